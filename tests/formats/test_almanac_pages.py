"""The almanac, from the broadcast and from the receivers' stores, and u-blox's stored ephemerides."""

import struct
from collections import Counter
from dataclasses import replace
from math import nan

import numpy as np
import pytest
from novatel_edie import ENCODE_FORMAT
from novatel_edie.oem import Decoder
from pysbf2 import SBFReader
from pyubx2 import UBXReader

from jlim.gnss.almanac import Almanac
from jlim.gnss.orbit import satellite_state
from jlim.gnss.time import GpsTime
from support import stored_orbits as stored
from support.stored_orbits import BROADCASTS, PI, TOA_S, WEEK, bits, broadcast, edited, epoch, sent_s
from support.wire import decode, decode_file, ubx_frame

ROVER = "sites/galway/rover-20181004-1237.ubx.gz"
STORES = {
    "AID-ALM": lambda pages, week: b"".join(stored.aid_alm(page, week) for page in pages),
    "RXM-ALM": lambda pages, week: b"".join(stored.aid_alm(page, week, 0x0230) for page in pages),
    "GPSAlm": lambda pages, week: b"".join(stored.gps_alm(page, week) for page in pages),
    "RAWALMB": stored.rawalm,
    "RAWALMA": lambda pages, week: stored.rawalm(pages, week, text=True),
    "ALMANACB": stored.almanac_log,
    "ALMANACA": lambda pages, week: stored.almanac_log(pages, week, text=True),
}


@pytest.fixture
def sky(shared):
    return stored.galway(shared)


@pytest.fixture
def page(sky):
    return sky.pages[5]


def almanacs(*chunks):
    decoding = decode(*chunks)
    assert decoding.decoder.bad_frames == 0
    return decoding.of(Almanac)


def heard(kind, page, sender=4, week=WEEK):
    return almanacs(epoch(sent_s(page) + 6, week), broadcast(kind, sender, page, week))


def assert_as_the_pages_say(found, pages):
    assert len(found) == len(pages) == 31
    for almanac, page in zip(found, pages, strict=True):
        theirs = dict(stored.reading(page))
        assert almanac.toa == GpsTime(WEEK, theirs.pop("toa_s"))
        assert {name: getattr(almanac, name) for name in theirs} == pytest.approx(theirs, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("path", "satellites", "compared"),
    [
        (ROVER, 31, 14),
        ("sites/galway/base-20181004-1236.ubx.gz", 31, 13),
        ("streams/ubx/ubx_20080526.ubx", 11, 2),
        ("streams/ubx/16dBatt_no_interference_coldstart.ubx.gz", 25, 9),
        ("galileo/gnss_1730.ubx", 3, 1),
        ("streams/sbf/log_0000.sbf", 2, 1),
    ],
)
def test_a_real_streams_almanac_agrees_with_its_ephemerides(shared, path, satellites, compared):
    decoding = decode_file(shared / "data" / path)
    found, errors_m = decoding.of(Almanac), {}
    ephemerides = {each.prn: each for each in decoding.ephemerides}
    for almanac in found:
        if ephemeris := ephemerides.get(almanac.prn):
            exact_m, exact_s = satellite_state(ephemeris, np.zeros(1))
            rough_m, rough_s = satellite_state(almanac.as_ephemeris(), np.array([ephemeris.toe - almanac.toa]))
            errors_m[almanac.prn] = max(np.linalg.norm(exact_m - rough_m), errors_m.get(almanac.prn, 0))
            assert abs(exact_s - rough_s) < 2e-6
    assert (len({each.prn for each in found}), len(errors_m)) == (satellites, compared)
    if path == ROVER:  # G09 had just been moved: its pseudoranges fit its ephemeris, and not the almanac.
        assert 28_000 < errors_m.pop(9) < 29_000
    assert max(errors_m.values()) < 4000


@pytest.mark.parametrize("kind", BROADCASTS)
def test_every_formats_pages_are_read_exactly(sky, kind):
    pages = list(sky.pages.values())
    assert_as_the_pages_say([each for page in pages for each in heard(kind, page)], pages)


@pytest.mark.parametrize("name", STORES)
def test_every_stored_almanac_equals_the_broadcast_one(sky, name):
    pages = list(sky.pages.values())
    found = almanacs(STORES[name](pages, WEEK))
    assert_as_the_pages_say(found, pages)
    assert found == [each for page in pages for each in heard("sfrb", page)]


@pytest.mark.parametrize("build", [stored.rawalm, stored.almanac_log])
def test_novatels_own_decoder_turns_each_form_into_the_other(sky, build):
    pages = list(sky.pages.values())
    as_text = Decoder().decode(build(pages)).encode(ENCODE_FORMAT.ASCII).message
    as_binary = Decoder().decode(build(pages, text=True)).encode(ENCODE_FORMAT.BINARY).message
    assert_as_the_pages_say(almanacs(as_text), pages)
    assert_as_the_pages_say(almanacs(as_binary), pages)


def test_the_vendors_decoders_find_the_fields_where_we_do(page):
    (ours,) = almanacs(stored.gps_alm(page, health6=9))
    sbf = SBFReader.parse(stored.gps_alm(page, health6=9))
    assert (sbf.PRN, sbf.WN_a, sbf.t_oa, sbf.health8, sbf.health6) == (5, WEEK % 256, TOA_S, 0, ours.health)
    log = Decoder().decode(stored.almanac_log([page], health6=9)).sv_alm_data[0]
    assert (log.prn, log.wn, log.toa, log.health8, log.health6) == (5, WEEK, TOA_S, 0, 9)
    assert almanacs(stored.almanac_log([page], health6=9)) == [ours]
    angles = ours.i0_rad - 0.3 * PI, ours.omega_dot_radps, ours.omega0_rad, ours.perigee_rad, ours.m0_rad
    expected = pytest.approx([*angles, ours.eccentricity, ours.sqrt_a, ours.af0_s, ours.af1_sps], rel=1e-6, abs=0)
    semicircles = sbf.delta_i, sbf.OMEGADOT, sbf.OMEGA_0, sbf.omega, sbf.M_0
    assert [*(each * PI for each in semicircles), sbf.e, sbf.SQRT_A, sbf.a_f0, sbf.a_f1] == expected
    assert [log.di, log.omega_dot, log.omega0, log.omega, log.mo, log.ecc, log.a**0.5, log.af0, log.af1] == expected
    ubx = UBXReader.parse(stored.aid_alm(page, number=0x0230))  # It fails on AID-ALM, which has the same fields.
    assert (ubx.identity, ubx.svid, ubx.week, ubx.dwrd_01 & 0xFFFFFF) == ("RXM-ALM", 5, WEEK, bits(page, 48, 24))


@pytest.mark.parametrize("name", STORES)
@pytest.mark.parametrize("age_weeks", [-1, 1, 30, 200])
def test_an_old_stored_almanac_looks_as_old_as_it_is(page, name, age_weeks):
    (almanac,) = almanacs(epoch(391_000), STORES[name]([page], WEEK - age_weeks))
    assert almanac.toa == GpsTime(WEEK - age_weeks, TOA_S)


def test_a_short_week_needs_the_streams_time(page):
    unstamped = stored.gps_alm(page, WEEK - 3, stamp=(2**32 - 1, 2**16 - 1))
    for frame in unstamped, stored.aid_alm(page, (WEEK - 3) % 256), stored.aid_alm(page, (WEEK - 3) % 1024):
        assert almanacs(frame) == []
        assert [each.toa.week for each in almanacs(epoch(391_000), frame)] == [WEEK - 3]


def test_rawalm_dates_each_page_by_its_own_toa_and_drops_one_that_it_cannot(page):
    next_week, days_off = edited(page, 72, 8, 15), edited(page, 72, 8, 80)
    assert [each.toa for each in almanacs(stored.rawalm([next_week, days_off]))] == [GpsTime(WEEK + 1, 61_440)]


@pytest.mark.parametrize("kind", BROADCASTS)
def test_a_page_is_dated_within_half_a_week_of_its_transmission(page, kind):
    on_saturday, on_sunday = edited(page, 24, 17, 100_000), edited(page, 24, 17, 10)
    assert heard(kind, edited(on_saturday, 72, 8, 57))[0].toa == GpsTime(WEEK + 1, 233_472)
    assert heard(kind, on_sunday)[0].toa == GpsTime(WEEK - 1, TOA_S)


@pytest.mark.parametrize("kind", [kind for kind in BROADCASTS if kind != "sbf"])  # GPSRawCA has a time of its own.
def test_a_page_is_dropped_unless_the_streams_time_is_that_of_its_transmission(page, kind):
    frame = broadcast(kind, 4, page)
    assert almanacs(frame) == []
    assert decode(frame, reference=GpsTime(WEEK, 43_200)).of(Almanac) == []
    assert len(almanacs(frame, epoch(sent_s(page)), frame)) == 1


@pytest.mark.parametrize("kind", BROADCASTS)
def test_no_satellite_vouches_for_itself(sky, kind):
    for prn, page in sky.pages.items():
        assert heard(kind, page, sender=prn) == []
    own, other = broadcast(kind, prn, page), broadcast(kind, 4, page)
    assert len(almanacs(epoch(sent_s(page)), own, other)) == 1


@pytest.mark.parametrize("kind", BROADCASTS)
@pytest.mark.parametrize(
    "edit",
    [
        pytest.param((50, 6, 0), id="dummy"),
        pytest.param((50, 6, 51), id="health page"),
        pytest.param((50, 6, 56), id="ionosphere page"),
        pytest.param((48, 2, 3), id="QZSS"),
        pytest.param((56, 184, 0), id="blank"),
        pytest.param((56, 184, int("AA" * 23, 16)), id="filler"),
        pytest.param((120, 24, 6493 << 11), id="geosynchronous"),
        pytest.param((72, 8, 148), id="toa beyond the week"),
        pytest.param((43, 3, 2), id="subframe 2"),
        pytest.param((0, 8, 0x74), id="no preamble"),
    ],
)
def test_what_is_no_gps_almanac_is_dropped(page, kind, edit):
    assert heard(kind, page) and not heard(kind, edited(page, *edit))


@pytest.mark.parametrize("kind", BROADCASTS)
def test_another_systems_satellite_is_not_heard(page, kind):
    assert heard(kind, page, sender=193) == []


@pytest.mark.parametrize("kind", ["sfrbx", "sbf"])
def test_a_page_with_any_data_bit_wrong_is_dropped(page, kind, monkeypatch):
    words = stored.with_parity(page)
    for place in range(10):
        for bit in range(6, 30):
            damaged = [word ^ (at == place) << bit for at, word in enumerate(words)]
            monkeypatch.setattr(stored, "with_parity", lambda _, damaged=damaged: damaged)
            assert heard(kind, page) == []


def test_blank_records_are_passed_over_and_impossible_ones_are_bad(page):
    blank = stored.gps_alm(page, sqrt_a=0.0), stored.gps_alm(page, prn=33), stored.almanac_log([page], sqrt_a=0.0)
    empty = [ubx_frame(number, payload) for number in (0x0B30, 0x0B31) for payload in (b"\5", struct.pack("<II", 5, 0))]
    zeros = ubx_frame(0x0B30, b"\5" + bytes(39)), ubx_frame(0x0B31, b"\5" + bytes(103))
    decoding = decode(epoch(391_000), *blank, *empty, *zeros, stored.aid_alm(page, week=0), stored.rawalm([page], 0))
    assert (decoding.messages, decoding.decoder.bad_frames) == ([], 0)
    wrong = stored.gps_alm(page, m0_rad=nan), stored.almanac_log([page], eccentricity=0.5), ubx_frame(0x0B30, bytes(12))
    decoding = decode(*wrong)
    assert (decoding.messages, decoding.decoder.bad_frames) == ([], 3)


def test_equal_copies_count_once_in_each_cycle(shared, sky):
    copies = {(sent_s(each), bits(each, 48, 192)) for prn, each in sky.heard if bits(each, 43, 3) > 3}
    expected = Counter(page >> 184 & 63 for _, page in copies)
    found = Counter(each.prn for each in decode_file(shared / "data" / ROVER).of(Almanac))
    assert all(count <= expected[prn] for prn, count in found.items())
    cycles = [edited(sky.pages[5], 24, 17, 65_000 + 125 * cycle) for cycle in range(3)]
    frames = [epoch(sent_s(page)) + broadcast("sfrb", prn, page) for page in cycles for prn in range(6, 16)]
    assert len(almanacs(*frames)) == 3


@pytest.mark.parametrize("number", [0x0B31, 0x0231])
def test_a_ublox_gives_its_stored_ephemerides_as_they_were_broadcast(shared, sky, number):
    sent = {replace(each, transmitted=None) for each in decode_file(shared / "data" / ROVER).ephemerides}
    frames = [stored.aid_eph(prn, subframes, number) for prn, subframes in sky.subframes.items()]
    assert set(decode(epoch(391_000), *frames).ephemerides) == sent


def test_a_stored_ephemeris_keeps_its_week_and_must_be_of_one_issue(sky):
    one, two, three = sky.subframes[1]
    (old,) = decode(epoch(391_000), stored.aid_eph(1, [edited(one, 48, 10, (WEEK - 2) % 1024), two, three])).ephemerides
    assert (old.toe.week, old.toc.week) == (WEEK - 2, WEEK - 2)
    assert not decode(stored.aid_eph(1, [one, two, three ^ 1 << 16])).ephemerides
