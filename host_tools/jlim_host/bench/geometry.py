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
from jlim.gnss.observation import Observation
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim_host.bench.row import Row, Target
from jlim_host.bench.timing import least_times_s
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers

_TIMED_EPOCHS = 3600  # An hour at 1 Hz includes the refitting that the cache must do as time passes.
_FLIGHT_S = 0.075  # A GPS signal takes about this long to reach the ground.
_UP = 2  # among east, north and up


def geometry_rows() -> Iterator[Row]:
    """Checks that both ways give the same computed ranges to 1 mm, and times them."""
    simulation = Simulation(
        replace(SCENARIOS["clean"], receivers=open_sky_receivers(4), satellites=GPS.satellite_count)
    )
    antennas_m = np.array(list(simulation.antennas_ecef_m.values()))
    leading = takewhile(lambda each: not isinstance(each, Observation), simulation.messages("north"))
    ephemerides = [each for each in leading if isinstance(each, Ephemeris)]
    plan = simulation.scenario.plan
    columns = [plan.columns(each.system)[each.prn] for each in ephemerides]
    times = [simulation.scenario.start + second for second in range(_TIMED_EPOCHS)]
    sent_s = np.full((len(antennas_m), plan.width), -_FLIGHT_S)

    def cached() -> Sky:
        cache = GeometryCache(antennas_m, mask_deg=5, plan=plan)
        for column, ephemeris in zip(columns, ephemerides, strict=True):
            cache.replace(column, ephemeris)
        return [cache.sky(time, sent_s) for time in times][-1]

    def direct() -> Sky:
        kepler, own_s = _Kepler(ephemerides, antennas_m), sent_s[:, columns]
        return [kepler.sky(time, own_s) for time in times][-1]

    assert np.allclose(cached().computed_range_m[:, columns], direct().computed_range_m, rtol=0, atol=0.001)
    ours_us, direct_us = (1e6 * each / _TIMED_EPOCHS for each in least_times_s(cached, direct, rounds=3))
    yield Row(f"geometry, 4 x {len(columns)}", "us", ours_us, "vectorised Kepler", direct_us, Target("faster", 3))


class _Kepler:
    """The baseline. It solves the orbit equations of IS-GPS-200 at every epoch, on arrays of [receiver, satellite]."""

    def __init__(self, ephemerides: Sequence[Ephemeris], antennas_m: Floats) -> None:
        names = [field.name for field in fields(Ephemeris) if field.type is float]
        self._elements = {name: np.array([getattr(each, name) for each in ephemerides]) for name in names}
        self._origin = ephemerides[0].toe
        self._toe_s = np.array([each.toe - self._origin for each in ephemerides])
        self._toc_s = np.array([each.toc - self._origin for each in ephemerides])
        self._axis_m = self._elements["sqrt_a"] ** 2
        self._motion_radps = np.sqrt(GM_M3PS2 / self._axis_m**3) + self._elements["delta_n_radps"]
        toe_tow_s = np.array([each.toe.tow_s for each in ephemerides])
        self._node_rad = self._elements["omega0_rad"] - EARTH_RATE_RADPS * toe_tow_s
        self._antennas_m = antennas_m.T[:, :, None]  # [x y z, receiver, 1]
        self._antenna_x_m, self._antenna_y_m, _ = self._antennas_m
        self._rotation = enu_rotation(antennas_m.mean(axis=0))

    def sky(self, time: GpsTime, sent_s: Floats) -> Sky:
        elements, eccentricity = self._elements, self._elements["eccentricity"]
        now_s = (time - self._origin) + sent_s
        since_toc_s = now_s - self._toc_s
        drift_sps = elements["af1_sps"] + elements["af2_sps2"] * since_toc_s
        clock_s = elements["af0_s"] + drift_sps * since_toc_s - elements["tgd_s"]
        since_toe_s = now_s - clock_s - self._toe_s
        mean_anomaly = elements["m0_rad"] + self._motion_radps * since_toe_s
        anomaly = mean_anomaly + eccentricity * np.sin(mean_anomaly)
        for _ in range(2):
            anomaly -= (anomaly - eccentricity * np.sin(anomaly) - mean_anomaly) / (1 - eccentricity * np.cos(anomaly))
        sin_e, cos_e = np.sin(anomaly), np.cos(anomaly)
        true_anomaly = np.arctan2(np.sqrt(1 - eccentricity * eccentricity) * sin_e, cos_e - eccentricity)
        latitude = true_anomaly + elements["perigee_rad"]
        sin_2, cos_2 = np.sin(2 * latitude), np.cos(2 * latitude)
        latitude += elements["cus_rad"] * sin_2 + elements["cuc_rad"] * cos_2
        radius_m = self._axis_m * (1 - eccentricity * cos_e) + elements["crs_m"] * sin_2 + elements["crc_m"] * cos_2
        inclination = elements["i0_rad"] + elements["i_dot_radps"] * since_toe_s
        inclination += elements["cis_rad"] * sin_2 + elements["cic_rad"] * cos_2
        node = self._node_rad + (elements["omega_dot_radps"] - EARTH_RATE_RADPS) * since_toe_s
        along_m, across_m = radius_m * np.cos(latitude), radius_m * np.sin(latitude)
        flat_m, sin_node, cos_node = across_m * np.cos(inclination), np.sin(node), np.cos(node)
        x_m, y_m = along_m * cos_node - flat_m * sin_node, along_m * sin_node + flat_m * cos_node
        sight_m = np.array([x_m, y_m, across_m * np.sin(inclination)]) - self._antennas_m
        range_m = np.sqrt((sight_m * sight_m).sum(axis=0))
        sagnac_m = EARTH_RATE_RADPS / C_MPS * (x_m * self._antenna_y_m - y_m * self._antenna_x_m)
        clock_s += RELATIVITY_F * eccentricity * elements["sqrt_a"] * sin_e
        # The directions are those from the first antenna, which is near enough to the others.
        direction = self._rotation @ (sight_m[:, 0] / range_m[0])
        return Sky(direction, np.degrees(np.arcsin(direction[_UP])), range_m + sagnac_m - C_MPS * clock_s)
