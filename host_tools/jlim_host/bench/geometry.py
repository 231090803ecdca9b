"""Times the geometry cache, its own fitting included, against Kepler's equations for all satellites at once."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from itertools import takewhile

import numpy as np

from jlim.gnss.arrays import Floats
from jlim.gnss.constants import C_MPS, EARTH_RATE_RADPS, GM_M3PS2, RELATIVITY_F
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import enu_rotation
from jlim.gnss.geometry import GeometryCache, Sky
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim_host.bench.row import Row, Target
from jlim_host.bench.timing import least_times_s
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers

_EPOCHS = 3600
_FLIGHT_S = 0.075  # a typical signal's


def geometry_rows() -> Iterator[Row]:
    simulation = Simulation(
        replace(SCENARIOS["clean"], receivers=open_sky_receivers(4), satellites=GPS.satellite_count)
    )
    antennas_m = np.array(list(simulation.antennas_ecef_m.values()))
    leading = takewhile(lambda each: isinstance(each, Ephemeris), simulation.messages("north"))
    ephemerides = [each for each in leading if isinstance(each, Ephemeris)]
    plan = simulation.scenario.plan
    columns = [plan.columns(each.system)[each.prn] for each in ephemerides]
    times = [simulation.scenario.start + second for second in range(_EPOCHS)]
    sent_s = np.full((len(antennas_m), plan.width), -_FLIGHT_S)

    def cached() -> Sky:
        cache = GeometryCache(antennas_m, mask_deg=5)
        for column, ephemeris in zip(columns, ephemerides, strict=True):
            cache.replace(column, ephemeris)
        return [cache.sky(time, sent_s) for time in times][-1]

    def direct() -> Sky:
        kepler, own_s = _Kepler(ephemerides, antennas_m), sent_s[:, columns]
        return [kepler.sky(time, own_s) for time in times][-1]

    assert np.allclose(cached().computed_range_m[:, columns], direct().computed_range_m, rtol=0, atol=0.001)
    ours_us, direct_us = (1e6 * each / _EPOCHS for each in least_times_s(cached, direct, rounds=3))
    yield Row(f"geometry, 4 x {len(columns)}", "us", ours_us, "vectorised Kepler", direct_us, Target("faster", 3))


class _Kepler:
    """The baseline: the orbit equations of IS-GPS-200 at every epoch, on arrays of [receiver, satellite]."""

    def __init__(self, ephemerides: Sequence[Ephemeris], antennas_m: Floats) -> None:
        names = [field.name for field in fields(Ephemeris) if field.type is float]
        self._elements = {name: np.array([getattr(each, name) for each in ephemerides]) for name in names}
        self._origin = ephemerides[0].toe
        self._toe_s = np.array([each.toe - self._origin for each in ephemerides])
        self._toc_s = np.array([each.toc - self._origin for each in ephemerides])
        self._axis_m = self._elements["sqrt_a"] ** 2
        self._motion_radps = np.sqrt(GM_M3PS2 / self._axis_m**3) + self._elements["delta_n_radps"]
        self._node_rad = self._elements["omega0_rad"] - EARTH_RATE_RADPS * np.array([e.toe.tow_s for e in ephemerides])
        self._antennas_m = antennas_m.T[:, :, None]
        self._rotation = enu_rotation(antennas_m.mean(axis=0))

    def sky(self, time: GpsTime, sent_s: Floats) -> Sky:
        k, e = self._elements, self._elements["eccentricity"]
        now_s = (time - self._origin) + sent_s
        since_toc_s = now_s - self._toc_s
        clock_s = k["af0_s"] + (k["af1_sps"] + k["af2_sps2"] * since_toc_s) * since_toc_s - k["tgd_s"]
        t = now_s - clock_s - self._toe_s
        mean = k["m0_rad"] + self._motion_radps * t
        anomaly = mean + e * np.sin(mean)
        for _ in range(2):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
        latitude = np.arctan2(np.sqrt(1 - e * e) * sin_e, cos_e - e) + k["perigee_rad"]
        sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
        latitude += k["cus_rad"] * sin_2 + k["cuc_rad"] * cos_2
        radius_m = self._axis_m * (1 - e * cos_e) + k["crs_m"] * sin_2 + k["crc_m"] * cos_2
        tilt = k["i0_rad"] + k["i_dot_radps"] * t + k["cis_rad"] * sin_2 + k["cic_rad"] * cos_2
        node = self._node_rad + (k["omega_dot_radps"] - EARTH_RATE_RADPS) * t
        along_m, across_m = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
        flat_m, sin_node, cos_node = across_m * np.cos(tilt), np.sin(node), np.cos(node)
        x, y = along_m * cos_node - flat_m * sin_node, along_m * sin_node + flat_m * cos_node
        sight_m = np.array([x, y, across_m * np.sin(tilt)]) - self._antennas_m
        range_m = np.sqrt((sight_m * sight_m).sum(axis=0))
        turn_m = EARTH_RATE_RADPS / C_MPS * (x * self._antennas_m[1] - y * self._antennas_m[0])
        clock_s += RELATIVITY_F * e * k["sqrt_a"] * sin_e
        direction = self._rotation @ (sight_m[:, 0] / range_m[0])
        return Sky(direction, np.degrees(np.arcsin(direction[2])), range_m + turn_m - C_MPS * clock_s)
