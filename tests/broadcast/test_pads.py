import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.broadcast.standing import path_blocks
from jlim.errors import InputError
from jlim.formats.vdb.crc import with_crc
from jlim.formats.vdb.messages import decode_block, encode_block
from jlim.gnss.frames import ecef_from_llh, enu_rotation
from jlim.service.files.site_file import parse_site
from jlim.settings import Broadcast, Pad
from support.rig import Rig

RECEIVERS = "".join(f'[[receiver]]\nsource = "{n}.ubx"\nposition_llh = [50.000{n}, 8, 100]\n' for n in (1, 2))
RUNWAY = '[[approach]]\nairport = "TEST"\nrunway = "09"\nthreshold_llh = [50, 8, 98]\nend_lat_lon_deg = [50, 8.02]\n'


def pad(name="pad1", more=""):
    return f'[[pad]]\nname = "{name}"\nposition_llh = [50.0005, 8.0005, 98.26]\n{more}\n'


def site_of(*tables):
    return parse_site(RECEIVERS + "".join(tables), Path("site.toml"))


def test_a_pad_is_broadcast_in_the_fields_of_an_approach():
    runway, block = path_blocks(site_of(RUNWAY, pad(more="descent_deg = 60\nval_m = 6.55\nlal_m = 3.3")))
    (sent,) = decode_block(block)["data_sets"]
    assert list(sent) == list(decode_block(runway)["data_sets"][0])
    wanted = {"operation_type": 15, "runway_number": 0, "reference_path_id": "PAD1", "reference_path_data_selector": 1}
    wanted |= {"tch_m": 0, "glide_path_angle_deg": 60, "ltp_height_m": 98.3, "fasval_m": 6.5, "faslal_m": 3.2}
    assert sent.items() >= wanted.items()
    assert encode_block(decode_block(block)) == block


@given(st.floats(-89, 89), st.floats(-180, 180), st.floats(0, 360))
def test_the_point_and_the_direction_arrive_anywhere_on_earth(lat_deg, lon_deg, bearing_deg):
    llh = (lat_deg, lon_deg, 100.0)
    (block,) = path_blocks(replace(site_of(), pads=(Pad(name="PAD", position_llh=llh, bearing_deg=bearing_deg),)))
    (sent,) = decode_block(block)["data_sets"]
    lat, lon, height = sent["ltp_latitude_deg"], sent["ltp_longitude_deg"], sent["ltp_height_m"]
    point = ecef_from_llh(lat, lon, height)
    ahead = ecef_from_llh(lat + sent["delta_fpap_latitude_deg"], lon + sent["delta_fpap_longitude_deg"], height)
    east, north, _ = enu_rotation(point) @ [a - b for a, b in zip(ahead, point, strict=True)]
    assert math.dist(point, ecef_from_llh(*llh)) < 0.012
    assert abs((math.degrees(math.atan2(east, north)) - bearing_deg + 180) % 360 - 180) < 0.02
    assert sent["glide_path_angle_deg"] == 90


def test_pads_go_in_test_blocks_of_their_own_and_leave_the_approaches_alone():
    site = replace(site_of(RUNWAY, *(pad(f"PAD{n}") for n in range(6))), broadcast=Broadcast(test=False))
    blocks = path_blocks(site)
    assert blocks[:1] == path_blocks(replace(site, pads=()))
    kinds = [
        (fields["block_identifier"], [each["operation_type"] for each in fields["data_sets"]])
        for fields in map(decode_block, blocks)
    ]
    assert kinds == [("normal", [0]), ("test", [15] * 5), ("test", [15])]


def test_all_49_come_round_within_ten_seconds_and_each_has_its_level():
    site = site_of(RUNWAY * 23, *(pad(f"P{n:02}") for n in range(26)))
    runways = [replace(each, threshold_llh=(37, -122, 20), end_lat_lon_deg=(37, -121.99)) for each in site.approaches]
    pads = [replace(each, position_llh=(37.001, -122, 20)) for each in site.pads]
    outcomes = Rig(2, duration_s=112, rate_hz=2).run(approaches=tuple(runways), pads=tuple(pads))[-20:]
    sent = [decode_block(block).get("data_sets", []) for outcome in outcomes for block in outcome.blocks]
    assert {each["reference_path_data_selector"] for data_sets in sent for each in data_sets} == set(range(49))
    assert [each["selector"] for each in outcomes[-1].record()["aircraft"] if each["available"]] == list(range(49))


def test_a_pad_has_a_crc_of_its_own():
    body = bytearray(path_blocks(site_of(pad()))[0][:-4])
    body[20] ^= 1
    with pytest.raises(InputError, match="FAS CRC"):
        decode_block(with_crc(bytes(body)))


def test_selectors_follow_on_after_the_approaches():
    assert site_of(pad(), pad("two").replace("[[pad]]", "[[Pad]]")).pad_selectors == (0, 1)
    assert site_of(pad(), RUNWAY + "selector = 7\n", pad("two", "selector = 2"), pad("six")).pad_selectors == (8, 2, 10)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (pad("helipad"), r"pad\]\] 1: name must be three or four"),
        (pad() + pad("PAD1"), "another pad is named PAD1"),
        (RUNWAY + pad(more="selector = 0"), "another has selector 0"),
        (RUNWAY + "selector = 48\n" + pad(), "no selector is left"),
        (RUNWAY + "".join(pad(f"P{n:02}") for n in range(49)), "50 approaches and pads.*room for 49"),
        (pad().replace("50.0005, 8.0005", "8.0005, 50.0005"), "pad is beyond.*swapped"),
        (pad().replace("98.26", "9826"), "ellipsoidal height"),
        (pad(more="descent_deg = 91"), "descent_deg is 91"),
        (pad().replace("8.0005", "-8.0005"), r"at 1,14\d.\d km.*minus sign"),
        (pad().replace("50.0005, 8.0005", "50.0005N, 8.0005E"), "negative for south and west"),
        (pad().replace("50.0005,", "50° 0' 2,"), "decimal degrees"),
        (pad().replace("[[pad]]", "[pad]"), "double brackets"),
        (pad().replace("[[pad]]", "[pad]") * 2, "double brackets"),
        ('[[pad]]\nname = "PAD"', "'position_llh' is missing"),
    ],
    ids=range(14),
)
def test_each_mistake_is_named(tables, words):
    with pytest.raises(InputError, match=words):
        site_of(tables)
