"""Which message blocks go out at each epoch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jlim.broadcast.leads import Leads
from jlim.formats.vdb.block import z_count_s
from jlim.formats.vdb.corrections import Lead, Measurement, Measurement30, encode_type1, encode_type11
from jlim.formats.vdb.crc import ephemeris_crc
from jlim.formats.vdb.messages import encode_block
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.gnss.frames import llh_from_ecef
from jlim.gnss.geometry import GeometryCache
from jlim.gnss.time import GpsTime
from jlim.monitors.navigation import ValidatedEphemeris
from jlim.ranging.smoothing import TAU_S
from jlim.settings import Approach, Site
from jlim.site_checks import antenna_positions

MOST_RECEIVERS = 4  # a measurement has room for four B-values
KMD_E = 5.1

# Type 0 is L1 C/A. The others are spare codes, so standard avionics cannot mistake these corrections for theirs.
MEASUREMENT_TYPES = {"l1": 0, "divergence_free": 5, "ionosphere_free_p": 6, "ionosphere_free_c": 7}

_REPEAT_S = 5.0
_OVERDUE_S = 9.0  # Types 2, 4 and 5 must each come round within 10 s
_APPROACHES_IN_BLOCK = 5
_LONGEST_FORECAST_S = 1270.0
_LONGEST_AVAILABILITY_S = 2540.0


def measurement_type(site: Site) -> int:
    mode = site.smoothing.mode
    return MEASUREMENT_TYPES[f"{mode}_{site.smoothing.l2_signal}" if mode == "ionosphere_free" else mode]


class Scheduler:
    def __init__(self, site: Site, geometry: GeometryCache) -> None:
        self._site = site
        self._geometry = geometry
        self._kind = measurement_type(site)
        self.standing_blocks = [self._encode(2, _station_fields(site))]
        data_sets = [_approach_fields(approach, place) for place, approach in enumerate(site.approaches)]
        for start in range(0, len(data_sets), _APPROACHES_IN_BLOCK):
            self.standing_blocks.append(self._encode(4, {"data_sets": data_sets[start : start + _APPROACHES_IN_BLOCK]}))
        self._sent_s = [-math.inf] * (len(self.standing_blocks) + 1)  # the last is Type 5's
        self._last_s = -math.inf
        self.leads = Leads()
        self._crcs: dict[int, tuple[ValidatedEphemeris, int]] = {}

    def blocks(
        self,
        time: GpsTime,
        now_s: float,
        measurements: Sequence[Measurement],
        short: Sequence[Measurement30],
        issues: Sequence[ValidatedEphemeris | None],
    ) -> list[bytes]:
        """Type 1 first, empty if need be. Both sets of measurements come in the order of their PRNs."""
        aired = {each.prn - 1: _issue(each.prn, issues) for each in measurements}
        lead = self.leads.choose(aired)
        first = 0 if lead is None else list(aired).index(lead)
        ordered = [*measurements[first:], *measurements[:first]]
        head: dict[str, Any] = {
            "gbas_id": self._site.id,
            "test": self._site.broadcast.test,
            "tow_s": time.tow_s,
            "measurement_type": self._kind,
        }
        blocks = encode_type1(measurements=ordered, describe=lambda prn: self._lead(prn, issues, time), **head)
        if self._site.broadcast.type11:
            split = sum(each.prn < ordered[0].prn for each in short)
            blocks += encode_type11(
                measurements=[*short[split:], *short[:split]],
                describe=lambda prn: Lead(_issue(prn, issues).decorrelation, 0, None),
                **head,
            )
        return blocks + self._periodic(time, now_s, measurements)

    def _lead(self, prn: int, issues: Sequence[ValidatedEphemeris | None], time: GpsTime) -> Lead:
        issue = _issue(prn, issues)
        if prn not in self._crcs or self._crcs[prn][0] is not issue:
            self._crcs[prn] = issue, ephemeris_crc(issue.ephemeris)
        until_s, rising = self._geometry.next_crossing(prn - 1, time) or (_LONGEST_AVAILABILITY_S, False)
        return Lead(issue.decorrelation, self._crcs[prn][1], _LONGEST_AVAILABILITY_S if rising else until_s)

    def _periodic(self, time: GpsTime, now_s: float, measurements: Sequence[Measurement]) -> list[bytes]:
        """One block in a frame, to spare the link, unless waiting for the next epoch would make another late."""
        interval_s, self._last_s = now_s - self._last_s, now_s
        blocks: list[bytes] = []
        for turn, sent_s in enumerate(self._sent_s):
            waited_s = now_s - sent_s
            if waited_s >= _REPEAT_S and (not blocks or waited_s + interval_s > _OVERDUE_S):
                self._sent_s[turn] = now_s
                blocks += self.standing_blocks[turn : turn + 1] or self._forecast(time, measurements)
        return blocks

    def _forecast(self, time: GpsTime, measurements: Sequence[Measurement]) -> list[bytes]:
        """Type 5: corrections that will cease as a satellite sets, or start once one has risen and been smoothed."""
        corrected = {measurement.prn for measurement in measurements}
        sources = []
        for prn in range(1, SATELLITE_COUNT + 1) if corrected else ():
            until_s, rising = self._geometry.next_crossing(prn - 1, time) or (math.inf, False)
            if until_s < _LONGEST_FORECAST_S and rising != (prn in corrected):
                sense, duration_s = ("will_start", until_s + TAU_S) if rising else ("will_cease", until_s)
                sources.append({"ranging_source_id": prn, "sense": sense, "duration_s": duration_s})
        if not sources:
            return []
        fields = {"modified_z_count_s": z_count_s(time.tow_s), "impacted_sources": sources[:31]}
        return [self._encode(5, fields | {"obstructed_approaches": []})]

    def _encode(self, message_type: int, fields: dict[str, Any]) -> bytes:
        identifier = "test" if self._site.broadcast.test else "normal"
        return encode_block(
            {"block_identifier": identifier, "gbas_id": self._site.id, "message_type": message_type, **fields}
        )


def _issue(prn: int, issues: Sequence[ValidatedEphemeris | None]) -> ValidatedEphemeris:
    issue = issues[prn - 1]
    assert issue is not None  # no correction exists without one
    return issue


def _station_fields(site: Site) -> dict[str, Any]:
    lat_deg, lon_deg, height_m = llh_from_ecef(np.mean(antenna_positions(site), axis=0))
    return {
        "reference_receivers": min(len(site.receivers), MOST_RECEIVERS),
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


def _approach_fields(approach: Approach, place: int) -> dict[str, Any]:
    runway = approach.runway.upper()
    number = int(runway.rstrip("LCR"))
    lat_deg, lon_deg, height_m = approach.threshold_llh
    return {
        "operation_type": 0,
        "sbas_provider": 14,  # GBAS only
        "airport_id": approach.airport.upper(),
        "runway_number": number,
        "runway_letter": runway.lstrip("0123456789"),
        "approach_performance_designator": 1,
        "route_indicator": " ",
        "reference_path_data_selector": place if approach.selector is None else approach.selector,
        "reference_path_id": approach.path_id.upper() or f"G{number:02d}A",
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


def _wrapped_deg(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
