"""What `jlimd --check` says of approaches and pads, and the defaults of a short strip."""

import json
import math
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.approach_checks import doubts
from jlim.broadcast.standing import path_blocks
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.frames import ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.service.daemon import main
from jlim.service.files.site_file import load_site, parse_site
from support.rig import Rig

ROOT = Path(__file__).parents[1]
HERE = (37.4274123, -122.1733456, 300.0)


def moved(east_m, north_m, up_m=0.0, origin=HERE):
    origin_m = ecef_from_llh(*origin)
    lat_deg, lon_deg, _ = llh_from_ecef(origin_m + [east_m, north_m, 0] @ enu_rotation(origin_m))
    return [lat_deg, lon_deg, origin[2] + up_m]


def table(kind, **keys):
    return f"[[{kind}]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def antennas(origin=HERE, **keys):
    return "".join(
        table("receiver", source=f"tcp://127.0.0.1:{n}", position_llh=moved(east_m, 0, 0, origin), **keys)
        for n, east_m in ((1, -20), (2, 20))
    )


def runway(name="09", bearing_deg=90, length_m=2000, at=(-300, -400, -2), origin=HERE, **keys):
    threshold, bearing = moved(*at, origin), math.radians(bearing_deg)
    end = moved(length_m * math.sin(bearing), length_m * math.cos(bearing), 0, threshold)
    return table("approach", airport="TEST", runway=name, threshold_llh=threshold, end_lat_lon_deg=end[:2], **keys)


def pad(name="PAD1", at=(30, 40, -2), **keys):
    return table("pad", name=name, position_llh=moved(*at), **keys)


def variation(deg):
    return f"[broadcast]\nmagnetic_variation_deg = {deg}\n"


def site_of(text):
    return parse_site(text, Path("site.toml"))


@pytest.fixture
def check(tmp_path, capsys):
    def run(text):
        (tmp_path / "site.toml").write_text(text)
        status = main(["--check", str(tmp_path / "site.toml")])
        out, err = capsys.readouterr()
        return status, err if status else out

    return run


def test_check_prints_each_one(check):
    strip = runway("36", 359.97, 150, at=(600, 800, 1.5))
    status, said = check(antennas() + runway(selector=4) + strip + pad(descent_deg=60, bearing_deg=45, lal_m=3.3))
    assert status == 0
    assert said.splitlines()[1:] == [
        "approach TEST 09 (G09A): selector 4, bearing 090.0 deg true, length 2,000 m",
        "  threshold distance 500 m from the antennas, height 2.0 m below them",
        "  glide path 3 deg, crossing height 15 m, touchdown 286 m past the threshold",
        "  course width 105 m, VAL 10 m, LAL 40 m",
        "approach TEST 36 (G36A): selector 1, bearing 000.0 deg true, length 150 m",
        "  threshold distance 1,000 m from the antennas, height 1.5 m above them",
        "  glide path 3 deg, crossing height 2.6 m, touchdown 50 m past the threshold",
        "  course width 80 m, VAL 10 m, LAL 40 m",
        "  a short strip's defaults: crossing_height_m = 2.6, not 15; course_width_m = 80, not 105",
        "pad PAD1: selector 5, bearing 045.0 deg true, descent 60 deg",
        "  distance 50 m from the antennas, height 2.0 m below them",
        "  VAL 8 m, LAL 3.2 m",
    ]


MISTAKES = {
    "300 m below": (runway(at=(-300, -400, -300)), 2, "300.0 m below the antennas, at 500 m"),
    "300 m below, far off": (runway(at=(9000, 0, -300)), 2, "300.0 m below"),
    "27 points east": (runway("27"), 2, "as runway 09 would, not 27. Are the ends swapped"),
    "27 points east, by the compass": (variation(13) + runway("27"), 2, "077 magnetic.*swapped"),
    "the crossing runway's number": (runway("18"), 2, "not 18. Check the number"),
    "40 degrees off": (runway("13"), 0, "give magnetic_variation_deg"),
    "west for east": (variation(-14) + runway("08", 94), 0, "positive for east"),
    "sea level, near": (pad(at=(30, 40, 30)), 2, "330 above sea level"),
    "sea level, far": (runway(at=(3000, 0, -45)), 0, "255 above sea level"),
    "feet": (runway(at=(500, 0, 298 / 0.3048 - 300)), 2, "in feet"),
    "feet above the sea": (runway(at=(500, 0, 330 / 0.3048 - 300)), 2, "in feet"),
    "sign": (pad(at=(30, 40, -598)), 2, "wrong sign"),
    "beyond the end": (runway(length_m=150, crossing_height_m=15), 2, "286 m along a runway of 150 m.*= 2.6"),
    "to a hover": (runway(length_m=40, crossing_height_m=80, glide_path_deg=30), 0, "139 m along a runway of 40 m"),
    "a mountain strip": (runway(length_m=540, at=(-540, 0, -67), crossing_height_m=5), 0, "67.0 m below"),
    "in the far half": (runway(length_m=500, crossing_height_m=15), 0, "286 m along a runway of 500 m"),
    "crossing in feet": (runway(length_m=3000, crossing_height_m=50), 0, "crossing_height_m in feet"),
    "too long": (runway(length_m=9000), 0, "9,000 m long"),
    "far": (pad(at=(0, 11_000, 0)), 0, "11.0 km from the antennas"),
    "out of range": ("[model]\nmax_distance_km = 3.9\n" + pad(at=(0, 3000, 0)), 0, "allows 2 km"),
    "an antenna's position": (pad(at=(20, 0, 0)), 0, "on the antenna of 'rx2'"),
    "rough": (table("pad", name="PAD", position_llh=[37.428, -122.1735, 298]), 0, "at most 4 decimals"),
    "flat pad": (pad(descent_deg=1.57), 0, "descent_deg = 1.57 skims"),
    "flat runway": (runway(glide_path_deg=1), 0, "glide_path_deg = 1 skims"),
    "limits": (pad(val_m=0.5, lal_m=1), 0, "never meet val_m = 0.5 or lal_m = 1"),
    "copied pad": (pad() + pad("PAD2"), 0, r"place and the path of \[\[pad\]\] 1"),
    "one identifier": (runway() + runway(glide_path_deg=4), 0, "show it as G09A"),
    "left for right": (runway("09R") + runway("09L", at=(-300, -700, -2), path_id="G09B"), 2, "300 m to the right"),
    "no letters": (runway() + runway(at=(-300, -700, -2), path_id="G09B"), 0, "Add L or R"),
    "a step": (runway(length_m=99, at=(0, 50, 1)) + runway("27", 270, 99, at=(99, 50, -5)), 0, "differs by 6.0 m"),
}


@pytest.mark.parametrize(("tables", "status", "words"), MISTAKES.values(), ids=MISTAKES)
def test_each_mistake_is_named_and_its_own_advice_accepts_it(check, tables, status, words):
    found, said = check(antennas() + tables)
    (line,) = (each for each in said.splitlines() if "accept = " in each)
    assert found == status and re.search(words, line) and line.startswith("jlimd: " if status else "note: ")
    found, said = check(antennas() + tables + re.search(r"accept = \[.*\]", line)[0])
    assert found == 0 and "note: " not in said and "  accepted: " in said


def test_accepting_one_thing_accepts_no_other_and_every_refusal_is_listed(check):
    status, said = check(antennas() + runway("27", at=(0, 500, -300), accept="height") + pad(at=(30, 40, 90)))
    first, second = said.splitlines()
    assert status == 2 and 'accept = ["height", "bearing"]' in first and "90.0 m above" in second


@pytest.mark.parametrize(
    "tables",
    [
        runway("09L") + runway("09R", at=(-300, -700, -4), path_id="G09B") + runway("27R", 270, at=(1700, -400, 9)),
        runway() + runway(at=(0, -400, -2), path_id="G09B") + runway(glide_path_deg=5.5, path_id="G09C"),
        pad() + pad("PAD2", descent_deg=30) + pad("PAD3", descent_deg=30, bearing_deg=180),
        runway("36", 4) + runway("01", 356, at=(200, 0, -2)),
    ],
)
def test_a_sound_airfield_gets_no_warning(tables):
    assert not doubts(site_of(antennas() + tables))


# Latitude, longitude, the runway, its true bearing and the variation. All are from memory, to a few degrees.
@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "name", "bearing_deg", "variation_deg"),
    [
        (33.64, -84.43, "08L", 90, -5),  # Atlanta, where five parallel runways share three numbers
        (-43.49, 172.53, "02", 40, 24),  # Christchurch
        (-33.97, 18.60, "01", 345, -26),  # Cape Town
        (76.53, -68.70, "08", 85, -40),  # Pituffik, numbered from true north
        (-66.69, 111.52, "09", 348, -102),  # a compass near the south magnetic pole
        (-16.69, 179.999, "09", 103, 12),  # across the 180th meridian
    ],
)
def test_the_compass_is_allowed_for(lat_deg, lon_deg, name, bearing_deg, variation_deg):
    origin = (lat_deg, lon_deg, 50)
    text = antennas(origin) + runway(name, bearing_deg, origin=origin)
    assert not any(each.grave for each in doubts(site_of(text)))
    assert not doubts(site_of(text + variation(variation_deg)))


@given(st.floats(-88, 88), st.floats(-180, 180), st.floats(0, 360), st.floats(-20, 20), st.booleans())
def test_swapped_ends_never_pass_in_silence(lat_deg, lon_deg, bearing_deg, variation_deg, stated):
    origin, number = (lat_deg, lon_deg, 50), round((bearing_deg - variation_deg) / 10) % 36 or 36
    head = antennas(origin) + variation(variation_deg) * stated
    right, swapped = (
        [each for each in doubts(site_of(head + runway(str(number), deg, origin=origin))) if each.oddity == "bearing"]
        for deg in (bearing_deg, bearing_deg + 180)
    )
    assert not right and len(swapped) == 1
    assert swapped[0].grave or not (stated or -55 < lat_deg < 78)


@given(st.floats(5, 40_000), st.floats(21, 600), st.sampled_from([-1, 1]))
def test_a_height_that_is_21_m_out_never_passes_in_silence(distance_m, error_m, sign):
    (found,) = (
        each
        for each in doubts(site_of(antennas() + pad(at=(0, distance_m, sign * error_m))))
        if each.oddity == "height"
    )
    assert found.grave or error_m < 156


def test_a_site_may_record_for_its_survey_whatever_its_heights(check):
    status, said = check(antennas(surveyed=False) + pad(at=(30, 40, -300)))
    assert status == 0 and "note: [[pad]] 1 (PAD1): it is 300.0 m below" in said
    nowhere = re.sub("position_llh.*\n", "", antennas())
    status, said = check(nowhere + pad(at=(30, 40, -300)))
    assert status == 0 and "no antenna has a position yet" in said
    assert check(nowhere + runway("27"))[0] == 2


def test_jlimd_does_not_start_on_what_check_refuses(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("jlim.service.daemon._serve", lambda *_: 0)
    (tmp_path / "site.toml").write_text(antennas() + runway("27"))
    assert main([str(tmp_path / "site.toml")]) == 2 and "swapped" in capsys.readouterr().err


def test_a_replay_goes_on_and_says_what_jlimd_would_refuse():
    origin = llh_from_ecef(next(iter(Rig().antennas_m.values())))
    outcome = Rig().run(approaches=site_of(antennas(origin) + runway("27", origin=origin)).approaches)[-1]
    assert outcome.broadcasting and any("not 27" in each for each in outcome.notices)


@given(st.floats(31, 4000), st.floats(2, 45))
def test_the_default_path_touches_down_in_the_near_half_and_changes_only_where_it_did_not(length_m, glide_deg):
    site = site_of(antennas() + runway(length_m=length_m, glide_path_deg=glide_deg))
    (sent,) = decode_block(path_blocks(site)[0])["data_sets"]
    slope, shape = math.tan(math.radians(glide_deg)), (sent["tch_m"], sent["course_width_m"])
    assert 0.2 < sent["tch_m"] / slope / length_m < 0.501 or shape == (15, 105)
    assert sent["tch_m"] / slope < 0.501 * length_m
    assert shape == (15, 105) or 15 / slope > 0.499 * length_m
    assert not doubts(site)


@pytest.mark.parametrize(("keys", "shape"), [({"crossing_height_m": 2}, (2, 105)), ({"course_width_m": 90}, (2.6, 90))])
def test_a_short_strip_keeps_what_its_file_states(keys, shape):
    (approach,) = site_of(antennas() + runway(length_m=150, **keys)).approaches
    assert (approach.crossing_height_m, approach.course_width_m) == shape


def test_the_stored_site_and_the_examples_are_sound():
    card = re.sub(r"(?m)^# (\[\[|\w+ = )", r"\1", (ROOT / "edge/image/card/site.toml").read_text())
    assert not doubts(site_of(card)) and site_of(card).pads
    assert not doubts(load_site(ROOT / "tests/stored/v1/site.toml"))


def test_the_manual_shows_what_its_example_prints(check):
    example, printed = re.findall(r"```\w*\n(.*?)```", (ROOT / "docs/approaches.md").read_text(), re.DOTALL)[:2]
    status, said = check(antennas((37.4274, -122.1733, 12.0)) + example)
    assert (status, said.splitlines()[1:]) == (0, printed.splitlines()[2:])
