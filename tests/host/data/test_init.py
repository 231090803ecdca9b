import json
import shutil
from datetime import date

import pytest

from host.data.rinex.samples import epoch, header, labelled, simple
from jlim.errors import InputError
from jlim.gnss.time import GpsTime
from jlim.service.files.site_file import load_site
from jlim_host.data.capture import first_time
from jlim_host.data.inventory import site_from_files

NEARBY = "  4000000.0000   500100.0000  4930000.0000"


def written(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


def pair(folder):
    return written(folder, a=simple(3.04, [0]), b=simple(2.11, [0], marker="TWO", position=NEARBY))


def test_files_are_sorted_by_content(shared):
    site = site_from_files(sorted((shared / "data/sites/upc").iterdir(), reverse=True))
    assert (site.names, [path.name for path in site.navigation]) == (("UPC2", "UPC1"), ["brdc0770.11n"])
    assert site.receivers[0].position_ecef_m == pytest.approx((4789031.33, 176583.40, 4195015.11), abs=0.01)
    assert not any(receiver.surveyed for receiver in site.receivers)


def test_rtcm_gives_its_own_position_and_date(shared):
    site = site_from_files(sorted((shared / "data/sites/stromlo").iterdir()))
    assert site.receivers[0].position_ecef_m == pytest.approx((-4467102.31, 2683039.53, -3666949.98), abs=0.01)
    assert (site.date, first_time(site.receivers[1].files)) == (None, GpsTime(2009, 604210))


def test_pieces_of_one_rtcm_stream_are_one_receiver_and_bare_ephemerides_are_navigation(shared, tmp_path):
    one, other = sorted((shared / "data/sites/stromlo").iterdir())
    (tmp_path / "x").write_bytes(one.read_bytes()[:100_000])
    (tmp_path / "y").write_bytes(one.read_bytes()[100_000:200_000])
    navigation = shared / "data/streams/rtcm3/wn-rollover2.rtcm"
    site = site_from_files([tmp_path / "x", other, navigation, tmp_path / "y"])
    assert ([len(receiver.files) for receiver in site.receivers], site.navigation) == ([2, 1], (navigation,))


def test_one_marker_is_one_receiver_unless_its_place_or_serial_number_differs(tmp_path):
    paths = written(
        tmp_path,
        a=simple(3.04, [0]),
        b=simple(3.04, [1], marker="one"),
        c=simple(3.04, [0], position=NEARBY),
        d=header(3.04, None, labelled("1234", "REC # / TYPE / VERS")) + epoch(3.04, 0),
    )
    site = site_from_files([*paths, paths[0]])
    assert site.names == ("ONE", "ONE-2", "ONE-3")
    assert site.receivers[0].files == tuple(paths[:2])


def test_what_stands_in_the_way_of_a_site(shared, tmp_path):
    with pytest.raises(InputError, match=r"log: it does not say where its antenna is.*jlim init"):
        site_from_files([*pair(tmp_path), shared / "data/streams/ubx/ublox-neo-m8t.log"])
    with pytest.raises(InputError, match="one receiver, but a station needs two"):
        site_from_files([shared / "data/rinex/delf0010.21d", shared / "data/rinex/delf0010.21o"])
    with pytest.raises(InputError, match="navigation data only"):
        site_from_files([shared / "data/rinex/14601736.18n"])
    with pytest.raises(InputError, match="km apart"):
        site_from_files(sorted((shared / "data/anomalies/halloween-2003").iterdir()))
    with pytest.raises(InputError, match="more than 12 receivers"):
        site_from_files(written(tmp_path, **{f"r{n}": simple(3.04, [0], marker=f"R{n}") for n in range(13)}))


def test_the_written_file_loads_as_the_same_site(shared, tmp_path, jlim):
    paths = sorted((shared / "data/sites/wettzell").iterdir())
    output = tmp_path / "site.toml"
    assert jlim("init", *paths, "-o", output) == (0, f"Wrote {output} for WTZR, WTZZ00DEU\n", "")
    loaded, direct = load_site(output), site_from_files(paths)
    assert (loaded.names, loaded.navigation[0].resolve()) == (direct.names, direct.navigation[0])
    for ours, theirs in zip(loaded.receivers, direct.receivers, strict=True):
        assert (ours.files[0].resolve(), ours.surveyed) == (theirs.files[0], False)
        assert ours.position_ecef_m == pytest.approx(theirs.position_ecef_m, abs=1e-4)


@pytest.mark.parametrize("name", ['a "b" \\ c', "Zürich [1]*", "\N{SATELLITE}"])
def test_awkward_paths_stay_text_and_move_with_the_site_file(tmp_path, jlim, name):
    (tmp_path / "old/data").mkdir(parents=True)
    first, second = pair(tmp_path / "old/data")
    first = first.rename(first.with_name(name))
    assert jlim("init", first, second, "-o", tmp_path / "old/site.toml").status == 0
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert load_site(tmp_path / "new/site.toml").receivers[0].files == (tmp_path / "new/data" / name,)


def test_a_path_that_a_site_file_cannot_hold_is_refused(tmp_path, jlim):
    first, second = pair(tmp_path)
    outcome = jlim("init", first.rename(tmp_path / "new\nline"), second)
    assert (outcome.status, outcome.out, "Rename the file" in outcome.err) == (2, "", True)


def test_nothing_is_overwritten(tmp_path, jlim):
    paths = pair(tmp_path)
    before = paths[0].read_text()
    outcome = jlim("init", *paths, "-o", paths[0])
    assert (outcome.status, paths[0].read_text()) == (2, before)
    assert "exists and is left alone" in outcome.err


def test_a_missing_position_is_a_marked_gap(shared, tmp_path, jlim):
    outcome = jlim("init", *sorted((shared / "data/sites/gavlab").glob("test2*.dat")))
    assert (outcome.status, outcome.out.count("# FILL IN")) == (0, 2)
    assert "the position of test2_rcvr1" in outcome.err
    (tmp_path / "site.toml").write_text(outcome.out)
    assert [receiver.position_ecef_m for receiver in load_site(tmp_path / "site.toml").receivers] == [None, None]


def test_a_date_is_asked_for_or_taken_from_the_navigation_file(shared, tmp_path, jlim):
    streams = [shared / "data/streams/rtcm3" / name for name in ("piksi-5Hz.rtcm3", "mixed-msm-legacy.rtcm")]
    assert json.loads(jlim("init", *streams, "--json").out)["missing"] == ["the date"]
    assert f"\ndate = {date(2021, 1, 1)}" in jlim("init", *streams, shared / "data/rinex/cbw10010.21n.gz").out
    assert "\ndate = 2019-01-15" in jlim("init", *streams, "--date", "2019-01-15").out


def test_the_comment_on_the_method_names_every_other_one(tmp_path, jlim):
    assert 'method = "max_all"  # or max_rx, max_sv, max_av, max_rb\n' in jlim("init", *pair(tmp_path)).out


@pytest.mark.parametrize(
    "words",
    ["calibrate a", "survey a b --anchor ONE", "inject a out --fault death", "campaign --site a", "predict b --site a"],
)
def test_a_capture_in_place_of_a_site_file_leads_to_init(tmp_path, jlim, monkeypatch, words):
    monkeypatch.chdir(pair(tmp_path)[0].parent)
    status, _, err = jlim(*words.split())
    assert status == 2
    assert "a: this is one receiver's capture" in err
    assert "jlim init" in err


def test_a_site_file_among_captures_is_called_one(tmp_path, jlim):
    jlim("init", *pair(tmp_path), "-o", tmp_path / "site.toml")
    status, _, err = jlim("replay", tmp_path / "site.toml", tmp_path / "a")
    assert status == 2
    assert "site.toml: a site file does not go with other files" in err


def test_p1_is_accepted_only_when_asked(tmp_path, jlim):
    paths = [*pair(tmp_path), *written(tmp_path, c=header(2.11, "P1 L1", marker="OLD") + epoch(2.11, 0))]
    assert "\n# allow_p1 = true" in jlim("init", *paths).out
    jlim("init", *paths, "--allow-p1", "-o", tmp_path / "site.toml")
    assert [receiver.allow_p1 for receiver in load_site(tmp_path / "site.toml").receivers] == [False, False, True]
