"""Alert limits and deviations, against figures worked out by hand."""

import math

import numpy as np
import pytest

from jlim.broadcast.standing import standing_blocks
from jlim.formats.vdb.block import message_type
from jlim.formats.vdb.messages import decode_block
from jlim.gnss.frames import ecef_from_llh, enu_rotation
from jlim.settings import Approach, Pad, Receiver, Site
from jlim_air.heard import read_approaches

LLH = (-33.5, 151.0, 40.0)
ORIGIN_M = np.array(ecef_from_llh(*LLH))
EAST, NORTH, UP = enu_rotation(ORIGIN_M)
SLOPE = math.tan(math.radians(3))


def heard(identifier="test", **where):
    site = Site(id="TEST", receivers=(Receiver(name="a", position_ecef_m=tuple(ORIGIN_M)),) * 2, **where)
    fields = next(decode_block(block) for block in standing_blocks(site) if message_type(block) == 4)
    return next(iter(read_approaches(fields | {"block_identifier": identifier}).values()), None)


NORTHWARD = heard(
    approaches=(
        Approach(airport="TEST", runway="36", threshold_llh=LLH, end_lat_lon_deg=(-33.48, 151.0), crossing_height_m=15),
    )
)


@pytest.mark.parametrize(("height_ft", "val_m"), [(20, 10), (200, 10), (500, 18.775), (1340, 43.345), (3000, 43.35)])
def test_val_grows_with_the_path_s_height(height_ft, val_m):
    assert NORTHWARD.alert_limits_m((0.3048 * height_ft - 15) / SLOPE)[0] == pytest.approx(val_m, abs=0.006)


@pytest.mark.parametrize(("distance_m", "lal_m"), [(-5000, 40), (873, 40), (3000, 49.35), (7500, 69.15), (2e4, 69.15)])
def test_lal_grows_with_distance(distance_m, lal_m):
    assert NORTHWARD.alert_limits_m(distance_m)[1] == pytest.approx(lal_m)


def test_a_forbidden_approach_has_no_limit_at_any_distance():
    assert NORTHWARD._replace(val_m=0.0, lal_m=0.0).alert_limits_m(9000) == (0, 0)


def test_deviations_are_positive_to_the_right_and_above():
    found = NORTHWARD.deviations(tuple(ORIGIN_M - 2000 * NORTH + 30 * EAST + (15 + 2000 * SLOPE + 8) * UP))
    assert (found.distance_m, found.lateral_m, found.vertical_m) == pytest.approx((2000, 30, 8), abs=0.02)
    assert found.vertical_deg == pytest.approx(
        math.degrees(math.atan2(found.height_m, 2000 + 15 / SLOPE)) - 3, abs=1e-3
    )
    assert found.lateral_deg == pytest.approx(math.degrees(math.atan2(30, 2000 + 2218 + 305)), abs=1e-3)
    assert found.vertical_scale == pytest.approx(found.vertical_deg / 0.75)


@pytest.mark.parametrize("descent_deg", [45, 90])
def test_a_pad_s_path_ends_on_it_and_its_limits_are_fixed(descent_deg):
    pads = (Pad(name="PAD1", position_llh=LLH, descent_deg=descent_deg, bearing_deg=90, val_m=6, lal_m=4),)
    pad, angle = heard(pads=pads), math.radians(descent_deg)
    on_path_m = ORIGIN_M + 50 * (math.sin(angle) * UP - math.cos(angle) * EAST)
    found = pad.deviations(tuple(on_path_m - 2 * NORTH))
    assert (found.lateral_m, found.vertical_m) == pytest.approx((2, 0), abs=0.03)
    assert pad.alert_limits_m(5000) == pytest.approx((6, 4))
    assert heard("normal", pads=pads) is None
