"""What the site's settings put on the air: Type 2, Type 4, and the marks that every block carries."""

import math
from typing import Any

import numpy as np

from jlim.approach_geometry import NARROWEST_COURSE_M, path_id, runway_number
from jlim.exm.error_model import KMD_E
from jlim.formats.vdb.approaches import PAD, STRAIGHT_IN
from jlim.formats.vdb.corrections import B_VALUE_SLOTS
from jlim.formats.vdb.messages import encode_block
from jlim.gnss.frames import ecef_from_llh, enu_rotation, llh_from_ecef
from jlim.settings import Approach, Pad, Site
from jlim.site_checks import antenna_positions

# Type 0 is L1 C/A. The others are spare codes, so standard avionics cannot mistake these corrections for theirs.
MEASUREMENT_TYPES = {"l1": 0, "divergence_free": 5, "ionosphere_free_p": 6, "ionosphere_free_c": 7}

_APPROACHES_IN_BLOCK = 5  # as many as 222 bytes hold
_PAD_AXIS_M = 100.0  # from a pad to the point that gives its direction, which then rounds by under 0.02°


def measurement_type(site: Site) -> int:
    mode = site.smoothing.mode
    return MEASUREMENT_TYPES[f"{mode}_{site.smoothing.l2_signal}" if mode == "ionosphere_free" else mode]


def standing_blocks(site: Site) -> list[bytes]:
    """The blocks that say the same at every epoch: Type 2, and then Type 4 in as many blocks as it takes."""
    return [site_block(site, 2, _station_fields(site)), *path_blocks(site)]


def path_blocks(site: Site) -> list[bytes]:
    """Type 4. Pads have test blocks of their own, so standard avionics ignore them and lose no approach."""
    approaches = [_approach_fields(*each) for each in zip(site.approaches, site.approach_selectors, strict=True)]
    pads = [_pad_fields(*each, site.id) for each in zip(site.pads, site.pad_selectors, strict=True)]
    return [
        site_block(site, 4, {"data_sets": data_sets[start : start + _APPROACHES_IN_BLOCK]}, standard=standard)
        for data_sets, standard in ((approaches, True), (pads, False))
        for start in range(0, len(data_sets), _APPROACHES_IN_BLOCK)
    ]


def site_block(site: Site, message_type: int, fields: dict[str, Any], *, standard: bool = True) -> bytes:
    identifier = "normal" if standard and not site.broadcast.test else "test"
    return encode_block({"block_identifier": identifier, "gbas_id": site.id, "message_type": message_type, **fields})


def _station_fields(site: Site) -> dict[str, Any]:
    lat_deg, lon_deg, height_m = llh_from_ecef(np.mean(antenna_positions(site), axis=0))
    return {
        "reference_receivers": min(len(site.receivers), B_VALUE_SLOTS),
        "accuracy_designator": site.model.ground_accuracy,
        "gcid": 1,
        "magnetic_variation_deg": site.broadcast.magnetic_variation_deg,
        "sigma_vert_iono_gradient_m_per_m": site.model.sigma_vig_mm_per_km * 1e-6,
        "refractivity_index": site.model.refractivity,
        "scale_height_m": site.model.scale_height_m,
        "refractivity_uncertainty": math.ceil(site.model.refractivity_sigma),
        "latitude_deg": lat_deg,
        "longitude_deg": lon_deg,
        "ellipsoid_height_m": height_m,
        "additional_block_1": {
            "reference_station_data_selector": None,  # approaches only: no positioning service
            "max_use_distance_m": site.model.max_distance_km * 1000,
            "kmd_e_pos_gps": 0.0,
            "kmd_e_gps": KMD_E,
            "kmd_e_pos_glonass": 0.0,
            "kmd_e_glonass": 0.0,
        },
    }


def _approach_fields(approach: Approach, selector: int) -> dict[str, Any]:
    lat_deg, lon_deg, height_m = approach.threshold_llh
    return {
        "operation_type": STRAIGHT_IN,
        "sbas_provider": 14,  # GBAS only
        "airport_id": approach.airport.upper(),
        "runway_number": runway_number(approach),
        "runway_letter": approach.runway.upper().lstrip("0123456789"),
        "approach_performance_designator": 1,
        "route_indicator": " ",
        "reference_path_data_selector": selector,
        "reference_path_id": path_id(approach),
        "ltp_latitude_deg": lat_deg,
        "ltp_longitude_deg": _wrapped_deg(lon_deg),
        "ltp_height_m": height_m,
        "delta_fpap_latitude_deg": approach.end_lat_lon_deg[0] - lat_deg,
        "delta_fpap_longitude_deg": _wrapped_deg(approach.end_lat_lon_deg[1] - lon_deg),
        "tch_unit": "m",
        "tch_m": approach.crossing_height_m,
        "glide_path_angle_deg": approach.glide_path_deg,
        "course_width_m": approach.course_width_m,
        "delta_length_offset_m": None,
        "fasval_m": approach.val_m,
        "faslal_m": approach.lal_m,
    }


def _pad_fields(pad: Pad, selector: int, site_id: str) -> dict[str, Any]:
    lat_deg, lon_deg, height_m = pad.position_llh
    pad_m, bearing = ecef_from_llh(*pad.position_llh), math.radians(pad.bearing_deg)
    ahead = np.array([math.sin(bearing), math.cos(bearing), 0.0]) @ enu_rotation(pad_m)
    ahead_lat_deg, ahead_lon_deg, _ = llh_from_ecef(pad_m + _PAD_AXIS_M * ahead)
    return {
        "operation_type": PAD,
        "sbas_provider": 14,
        "airport_id": site_id,
        "runway_number": 0,
        "runway_letter": "",
        "approach_performance_designator": 1,
        "route_indicator": " ",
        "reference_path_data_selector": selector,
        "reference_path_id": pad.name.upper(),
        "ltp_latitude_deg": lat_deg,
        "ltp_longitude_deg": _wrapped_deg(lon_deg),
        "ltp_height_m": height_m,
        "delta_fpap_latitude_deg": ahead_lat_deg - lat_deg,
        "delta_fpap_longitude_deg": _wrapped_deg(ahead_lon_deg - lon_deg),
        "tch_unit": "m",
        "tch_m": 0.0,
        "glide_path_angle_deg": pad.descent_deg,
        "course_width_m": NARROWEST_COURSE_M,
        "delta_length_offset_m": None,
        "fasval_m": pad.val_m,
        "faslal_m": pad.lal_m,
    }


def _wrapped_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
