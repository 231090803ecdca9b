"""Real almanacs and navigation files, against RTKLIB and against each other."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.errors import InputError
from jlim.formats.almanac_text import parse_almanac
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import GPS, Satellite
from jlim.gnss.time import GpsTime
from jlim_host.analysis.prediction.orbits import PredictedOrbits, load_orbits
from jlim_host.sim.constellation import as_new_upload
from support.almanacs import read_almanac
from support.rig import Rig

YUMA, SEM = "20160331.alm", "current.al3"


@pytest.fixture(scope="module")
def almanacs(shared):
    return shared / "data" / "almanacs"


@pytest.mark.parametrize(
    ("name", "count", "week", "unhealthy"),
    [
        ("almmops.txt", 24, 1727, []),
        ("almyuma_01jan2020.txt", 31, 2086, [4]),
        (YUMA, 31, 1890, []),
        (SEM, 31, 1886, [13, 32]),
    ],
)
def test_real_almanacs(almanacs, name, count, week, unhealthy):
    read = read_almanac(almanacs / name)
    assert (len(read), {each.toe.week for each in read}) == (count, {week})
    assert [each.prn for each in read if each.health] == unhealthy
    assert read_almanac(almanacs / name, GpsTime(week + 1000, 0.0))[0].toe.week == week + 1024


def test_a_full_week_is_kept(almanacs):
    almanac = parse_almanac((almanacs / SEM).read_text().replace(" 862 ", " 1886 "), "a", GpsTime(2900, 0.0))
    assert (almanac.almanacs[0].toa.week, almanac.short_week) == (1886, None)


@pytest.mark.parametrize("name", ["almmops.txt", "almyuma_01jan2020.txt", YUMA])
def test_yuma_positions_match_rtklib(almanacs, name):
    numbers = [float(line.split(":")[1]) for line in (almanacs / name).read_text().splitlines() if ":" in line]
    for row, ours in zip(np.reshape(numbers, (-1, 13)), read_almanac(almanacs / name), strict=True):
        alm, position, clock = rtk.alm_t(), rtk.Arr1Ddouble(3), rtk.Arr1Ddouble(1)
        alm.e, alm.toas, alm.i0, alm.OMGd, root, alm.OMG0, alm.omg, alm.M0 = row[2:10]
        alm.sat, alm.A, alm.toa = int(row[0]), root**2, rtk.gpst2time(ours.toe.week, row[3])
        rtk.alm2pos(rtk.gpst2time(ours.toe.week, row[3] + 200_000), alm, position, clock)
        assert satellite_state(ours, np.array(200_000.0))[0] == pytest.approx([position[i] for i in range(3)], abs=0.01)


def apart_km(old, new, time):
    now = np.zeros(1)
    both = old.records.keys() & new.records.keys()
    apart_m = np.array(
        [np.linalg.norm(old.positions_m(each, time, now) - new.positions_m(each, time, now)) for each in both]
    )
    return apart_m[np.isfinite(apart_m)] / 1000


def test_sem_foretells_the_yuma_almanac_of_a_month_later(almanacs):
    later = load_orbits(almanacs / YUMA)
    apart = apart_km(load_orbits(almanacs / SEM), later, later.time)
    assert len(apart) >= 28
    assert np.median(apart) < 175  # half a degree


def test_a_navigation_file_foretells_the_next_day(shared):
    today, tomorrow = (load_orbits(shared / f"data/anomalies/halloween-2003/brdc{day}0.03n.gz") for day in (302, 303))
    apart = apart_km(today, tomorrow, GpsTime.from_calendar(datetime(2003, 10, 30, 22)))
    assert len(apart) >= 26
    assert apart.max() < 7


def test_a_healthy_record_filed_under_an_unhealthy_satellite_is_skipped(shared):
    orbits = load_orbits(shared / "data/anomalies/unhealthy/brdc1820.10n")
    assert [notice.split(": ")[1] for notice in orbits.notices if "contradict" in notice] == ["G01"]
    assert np.isnan(orbits.positions_m(Satellite(GPS, 1), orbits.time, np.arange(0.0, 86_400, 600))).all()


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        (YUMA, lambda text: text[:3000], r"line \d+"),
        (YUMA, lambda text: text.replace("5153.602051", "51x3.6"), "line 8: '51x3.6' is not a number"),
        (YUMA, lambda text: text.replace("5153.602051", "nan"), "line 8: .* cannot be nan"),
        (YUMA, lambda text: text.replace("Health", "Helth", 1), "line 2: .* no 'Health'"),
        (YUMA, lambda text: text + "\n" + text, "satellite 1 is there twice"),
        (SEM, lambda text: text[: text.index("\n\n5\n")], "promises 31 satellites"),
        (SEM, lambda text: text.replace("\n63\n", "\n", 1), "where SEM has 1"),
        (SEM, lambda text: "hello", "neither a YUMA nor a SEM"),
    ],
)
def test_damage_is_named(almanacs, name, edit, message):
    with pytest.raises(InputError, match=message):
        parse_almanac(edit((almanacs / name).read_text()), name)


@given(st.sampled_from([YUMA, SEM]), st.integers(0, 700), st.integers(0, 40), st.text("0189.-E: \nx", max_size=6))
def test_any_slip_is_refused_or_leaves_an_orbit(almanacs, name, at, lost, added):
    text = (almanacs / name).read_text()
    try:
        first = parse_almanac(text[:at] + added + text[at + lost :], name).almanacs[0].as_ephemeris()
    except InputError:
        return
    assert 1e7 < np.linalg.norm(satellite_state(first, np.array(0.0))[0]) < 6e7


def test_an_unhealthy_upload_takes_out_the_issue_that_it_replaces():
    healthy = Rig().ephemeris(6)
    orbits = PredictedOrbits(
        "rinex_nav", {healthy.satellite: [replace(as_new_upload(healthy), health=63), healthy]}, None
    )
    assert np.isnan(orbits.positions_m(healthy.satellite, healthy.toe, np.array([-600.0, 600.0]))).all()
