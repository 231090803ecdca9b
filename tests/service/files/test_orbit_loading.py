"""What jlimd takes from a site's almanac and navigation files, whatever they turn out to be."""

import gzip
import os
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.formats.almanac_text import parse_almanac, yuma_text
from jlim.formats.rtcm_writer import RtcmWriter
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import in_order_sent
from jlim.io import navigation_files
from jlim.io.almanac_file import is_almanac_file
from jlim.service.files.orbit_files import load_orbit_files
from jlim.service.files.site_file import parse_site
from jlim.settings import Site
from jlim_host.data.capture import read_navigation
from jlim_host.sim import SCENARIOS, Simulation
from jlim_host.sim.constellation import Constellation
from support.sites import site_text

YUMA = yuma_text(Simulation(SCENARIOS["clean"]).almanacs())
WEB_PAGE = b"<!DOCTYPE html>\n<html><body>Please log in</body></html>\n"
HEADER = f"{'     2.11           N':60}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"


def loaded(*navigation, almanac=None):
    return load_orbit_files(Site(receivers=(), navigation=navigation, almanac=almanac))


def parsed(folder, keys):
    text = site_text({"base": "a", "rover": "b"}).replace("navigation = []", keys)
    return parse_site(text, folder / "site.toml")


def record(day, hour, prn=1, health=0, sent_s=-7200):
    toe_s = GpsTime.noon_of(day).tow_s + (hour - 12) * 3600
    rows = [(0, 0, 0), (hour, 0, 0, 0), (0, 0.01, 0, 5153), (toe_s, 0, 0, 0), (1, 0, 0, 0), (0, 0, 0, 0)]
    rows += [(2, health, 0, hour), (toe_s + sent_s, 0, 0, 0)]
    lines = ["".join(f"{value:19.12E}" for value in row) for row in rows]
    return f"{prn:2} {day:%y %m %d} {hour:2}  0  0.0" + "\n   ".join(lines) + "\n"


def daily(folder, day, prns=(1, 2, 3)):
    path = folder / f"brdc{day:%j}0.{day:%y}n"
    path.write_text(HEADER + "".join(record(day, hour, prn) for hour in range(0, 24, 2) for prn in prns))
    return path


@pytest.mark.parametrize("typed", ["sky/Now.alm", "SKY/now.ALM", "sky\\\\Now.alm", "sky/*.ALM", "sky/now", "s[k]y/n*"])
def test_a_typed_path_is_forgiven(tmp_path, typed):
    (tmp_path / "sky").mkdir()
    path = tmp_path / ("sky/Now.txt" if typed == "sky/now" else "sky/Now.alm")
    for each in (path, tmp_path / "sky/Earlier.alm"):
        each.touch()
    site = parsed(tmp_path, f'almanac = "{typed}"\nnavigation = "{typed}"')
    assert site.almanac == site.navigation[-1] == path


def test_a_site_file_parses_without_its_almanac(tmp_path):
    site = parsed(tmp_path, 'almanac = "gone.alm"')
    with pytest.raises(InputError, match=r"\[site\]: almanac: .*gone.alm: no such file. Check the path, or remove"):
        load_orbit_files(site)


@pytest.mark.parametrize(
    "data",
    [
        YUMA.replace("\n", "\r\n").encode("utf-8-sig"),
        YUMA.encode("utf-16"),
        YUMA.encode("utf-16-be"),
        YUMA.encode("utf-32"),
        YUMA.replace("*\n", "*\0\n", 1).encode(),
        gzip.compress(YUMA.encode()),
        f"Für München\n{YUMA.rstrip()}".encode("cp1252"),
        f"<html><body><pre>\n{YUMA}</pre></body></html>".encode(),
    ],
    ids=range(8),
)
def test_an_almanac_is_read_however_it_was_saved(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    assert is_almanac_file(tmp_path / "a")
    assert loaded(almanac=tmp_path / "a").orbits.almanacs == tuple(parse_almanac(YUMA, "a").almanacs)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (WEB_PAGE, "a web page"),
        (b"", "empty"),
        (b"\n" * 1_000_000, "neither a YUMA nor a SEM"),
        (HEADER.encode(), "under navigation"),
        (gzip.compress(YUMA.encode())[:-4], "not whole"),
        (gzip.compress(b"0" * 5_000_000), "too large"),
    ],
    ids=range(6),
)
def test_a_bad_almanac_is_refused(tmp_path, data, words):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=words):
        loaded(almanac=tmp_path / "a")


@pytest.mark.parametrize("name", ["20160331.alm", "current.al3"])
def test_a_download_that_is_cut_anywhere_never_gives_a_wrong_almanac(shared, name):
    text = (shared / "data/almanacs" / name).read_text()
    whole = set(parse_almanac(text, name).almanacs)
    for size in [*range(1300), *range(len(text) - 60, len(text))]:
        try:
            assert set(parse_almanac(text[:size], name).almanacs) <= whole, size
        except InputError:
            continue


def test_the_box_reads_what_the_laptop_does(shared):
    for name in (
        "wettzell/ESBC00DNK_R_20201770000_01D_MN.rnx.gz",
        "upc/brdc0770.11n",
        "galway/base-20181004-1236.ubx.gz",
    ):
        path = shared / "data/sites" / name
        orbits, notes = loaded(path, path)
        assert (Counter(orbits.ephemerides), notes) == (Counter(read_navigation(path)), ())
    assert len({each.prn for each in orbits.almanacs}) == len(orbits.almanacs) >= 24


def test_of_a_year_of_files_only_the_newest_days_are_read(tmp_path):
    last = date(2024, 1, 2)  # By name and by time of writing, these files are in the wrong order.
    paths = [daily(tmp_path, last - timedelta(days), (1,)) for days in range(365)]
    paths[10].write_text(paths[10].read_text() + "a damaged record, which would be noted\n")
    orbits, notes = loaded(*sorted(paths))
    hours = sorted((each.toe - GpsTime.noon_of(last)) / 3600 for each in orbits.ephemerides)
    assert (hours, notes) == (list(range(-62, 11, 2)), ())


def test_a_stray_date_does_not_outdate_the_rest(tmp_path):
    path = daily(tmp_path, date(2024, 1, 2))
    path.write_text(path.read_text() + record(date(2044, 1, 1), 0))
    assert len(loaded(path).orbits.ephemerides) == 37


def test_no_file_gives_more_than_1500_records(tmp_path):
    start = SCENARIOS["clean"].start
    sky = Constellation(32, start, 0)
    first = [sky.broadcast(prn, start.week * 84 + 20) for prn in sky.prns]
    many = [replace(each, iode=n, iodc=n, toe=each.toe + 16 * n) for n in range(100) for each in first]
    (tmp_path / "a").write_bytes(b"".join(map(RtcmWriter().encode, many)))
    kept = loaded(tmp_path / "a").orbits.ephemerides
    assert 1400 < len(kept) <= 1500
    assert max(each.iode for each in kept) == 99


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 2)), min_size=1, max_size=8))
def test_dropping_duplicates_never_changes_the_health_that_was_sent_last(tmp_path_factory, flags):
    paths, day = [tmp_path_factory.getbasetemp() / f"flags{number}" for number in range(3)], date(2024, 1, 2)
    for number, path in enumerate(paths):
        own = (record(day, 12, 1, 63 * bad, 600 * at - 7200) for at, (bad, file) in enumerate(flags) if file == number)
        path.write_text(HEADER + "".join(own))
    assert bool(in_order_sent(loaded(*paths).orbits.ephemerides)[-1].ephemeris.health) == flags[-1][0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: None, "no such file"),
        (Path.mkdir, "folder"),
        (os.mkfifo, "device or a pipe"),
        (lambda path: path.symlink_to("/dev/zero"), "device or a pipe"),
        (lambda path: path.symlink_to(path), "cannot be read"),
        (lambda path: path.write_bytes(WEB_PAGE), "a web page"),
        (lambda path: path.write_bytes(b"\x1f\x9d\x90abc"), "gzip -d"),
        (lambda path: path.write_bytes(gzip.compress(bytes(40_000_000))), "200 times"),
        (
            lambda path: path.write_bytes(
                gzip.compress((HEADER + record(date(2024, 1, 3), 0) * 300).encode())[:-8] + bytes(8)
            ),
            "corrupt",
        ),
        (lambda path: path.write_text(YUMA), 'as almanac = "bad"'),
    ],
)
def test_a_bad_navigation_file_is_a_note_beside_the_good_ones(tmp_path, make, words):
    make(tmp_path / "bad")
    orbits, (note,) = loaded(tmp_path / "bad", daily(tmp_path, date(2024, 1, 2)))
    assert len(orbits.ephemerides) == 36
    assert note.startswith(f"{tmp_path / 'bad'}: ") and words in note


@pytest.mark.parametrize(("limit", "words"), [("FILE_S", "too long"), ("TOTAL_S", "no time was left")])
def test_reading_ends_when_its_time_is_up(tmp_path, monkeypatch, limit, words):
    monkeypatch.setattr(navigation_files, limit, 0.0)
    orbits, notes = loaded(*(daily(tmp_path, date(2024, 1, day)) for day in range(1, 9)))
    assert not orbits.ephemerides
    assert words in notes[0] and len(notes) <= 5


def test_a_site_without_such_files_imports_no_reader():
    code = (
        "import sys; from jlim.service.files.orbit_files import *; load_orbit_files(Site(receivers=())); "
        "print([name for name in sys.modules if name.startswith(('jlim.io', 'jlim.formats'))])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"
