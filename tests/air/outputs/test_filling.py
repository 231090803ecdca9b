"""The positions that ArduPilot gets between a slow receiver's epochs."""

import itertools
import math
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.listeners import Pty, frames, opened
from support.reports import LLH, START, VELOCITY, good, over_limit, silent

# Metres in a degree of latitude and of longitude at LLH, from WGS 84's radii of curvature.
_W = math.sqrt(1 - 0.00669438 * math.sin(math.radians(LLH[0])) ** 2)
NORTH_M = math.radians(6_378_137 * (1 - 0.00669438) / _W**3 + LLH[2])
EAST_M = math.radians(6_378_137 / _W + LLH[2]) * math.cos(math.radians(LLH[0]))


def flown(reports, end_s, kind="GPS_INPUT"):
    """`reports` are by the tick of 0.05 s at which each is sent. Returns each message with its own tick."""
    heard = []
    with Pty() as port, opened(mavlink=port.path) as sink:
        for tick in range(round(end_s * 20)):
            now_s = tick / 20 + tick * 1e-6
            if tick in reports:
                sink.send(reports[tick], now_s)
            sink.tend(now_s)
            heard += [(tick, each) for each in frames(port.read(), kind)]
    return heard


@cache
def filled(**changes):
    return [each for tick, each in flown({0: good(-1), 20: good(**changes)}, 2.4) if tick > 20]


@pytest.mark.parametrize("rate_hz, sent_hz", [(1, 5), (2, 6), (4, 8), (5, 5), (10, 10)])
def test_ardupilot_gets_5_hz_or_more_in_order_of_time(rate_hz, sent_hz):
    heard = flown({tick: good(tick / 20) for tick in range(0, 100, 20 // rate_hz)}, 5)
    times_ms = [each.time_week_ms for tick, each in heard if tick >= 20]
    assert len(times_ms) == 4 * sent_hz
    assert all(0 < later - earlier <= 200 for earlier, later in itertools.pairwise(times_ms))


def test_px4_gets_only_measured_positions():
    heard = flown({0: good(), 20: good(1), 40: good(2)}, 3, "GLOBAL_POSITION_SENSOR")
    assert [tick for tick, _ in heard] == [0, 20, 40]


@pytest.mark.parametrize("tick", range(21, 40, 3))
@pytest.mark.parametrize("withdrawal", [over_limit(1.5), silent()], ids=["over_limit", "silent"])
def test_filling_stops_at_once_when_the_fix_is_withdrawn(tick, withdrawal):
    heard = flown({0: good(), 20: good(1), tick: withdrawal}, 3)
    assert [at for at, each in heard if each.fix_type > 1] == [0, *range(20, tick, 4)]
    assert min(at for at, each in heard if each.fix_type == 1) == tick


def test_a_missing_epoch_is_not_made_up():
    heard = flown({0: good(), 20: good(1), 60: good(3)}, 4)
    assert [at for at, each in heard if each.fix_type > 1] == [0, *range(20, 40, 4), *range(60, 80, 4)]


@given(st.floats(0, 2 * math.pi), st.floats(-1, 1), st.floats(-1, 1))
def test_the_stated_accuracy_grows_by_more_than_the_error_of_a_half_g_manoeuvre(bearing, climb, speed_error):
    level = math.sqrt(1 - climb**2)
    towards = level * math.sin(bearing), level * math.cos(bearing), climb
    messages = filled()
    assert len(messages) == 4
    for each in messages:
        ahead_s = each.time_week_ms / 1000 - START.tow_s
        off_m = 4.9 * ahead_s**2 / 2 + 0.05 * speed_error * ahead_s
        east_m, north_m, up_m = (mps * ahead_s + share * off_m for mps, share in zip(VELOCITY, towards, strict=True))
        said_m = (each.lon / 1e7 - LLH[1]) * EAST_M, (each.lat / 1e7 - LLH[0]) * NORTH_M
        assert math.dist(said_m, (east_m, north_m)) <= each.horiz_accuracy - 0.3 + 0.008  # MAVLink rounds to 1 cm.
        assert abs(each.alt - 485.095 - up_m) <= each.vert_accuracy - 0.55 + 0.001
        assert each.speed_accuracy >= 0.05 + 4.9 * ahead_s


@pytest.mark.parametrize(
    "changes, count",
    [
        ({"vpl_m": 9.95, "vpl_front_m": 20.0}, 0),
        ({"vpl_m": 9.0, "vpl_front_m": 20.0}, 2),
        ({"vpl_front_m": 9.0}, 2),
        ({"lpl_m": 39.0, "lpl_front_m": 50.0}, 2),
        ({"vpl_front_m": 20.0}, 4),
        ({"velocity_sigma_mps": 1.0}, 1),
        ({"velocity_sigma_mps": None}, 0),
        ({"velocity_enu_mps": None}, 0),
    ],
)
def test_a_position_is_carried_only_while_its_levels_stay_within_their_limits(changes, count):
    assert len(filled(**changes)) == count


def test_a_receiver_slower_than_1_hz_gets_no_filling():
    assert [at for at, each in flown({0: good(), 40: good(2)}, 4) if each.fix_type > 1] == [0, 40]
