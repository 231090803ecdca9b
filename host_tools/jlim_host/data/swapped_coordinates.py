"""Tells from a capture's first ranges whether latitude and longitude were given in the wrong order."""

from collections.abc import Iterable, Mapping

import numpy as np

from jlim.gnss.constants import C_MPS
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.frames import Position, ecef_from_llh, llh_from_ecef
from jlim.gnss.observation import PSEUDORANGE_M, Observation
from jlim.gnss.orbit import satellite_state
from jlim.gnss.systems import L1CA, Satellite
from jlim.sync.epoch import Epoch

_FEWEST_SATELLITES = 5
# This is well above what the rough ranges here leave out: the flight time and the Earth's turn.
_FITS_M = 1000.0
_MISFITS_M = 10_000.0


class SwapCheck:
    """Gives a notice for each antenna whose latitude and longitude are swapped.

    It only names the cause. The station's monitors are what withhold the corrections.
    """

    def __init__(self, names: Iterable[str], positions_m: Iterable[Position | None]) -> None:
        self.notices: list[str] = []
        self._ephemerides: dict[Satellite, Ephemeris] = {}
        self._waiting = {
            receiver: (name, position_m)
            for receiver, (name, position_m) in enumerate(zip(names, positions_m, strict=True))
            if position_m and abs(llh_from_ecef(position_m)[1]) <= 90
        }

    def add(self, epoch: Epoch) -> None:
        if not self._waiting:
            return
        self._ephemerides.update((each.satellite, each) for _, each in epoch.ephemerides if not each.health)
        for receiver, (name, position_m) in list(self._waiting.items()):
            observation = epoch.observations[receiver]
            if observation is None or (swapped := _is_swapped(position_m, observation, self._ephemerides)) is None:
                continue
            del self._waiting[receiver]
            if swapped:
                lon_deg, lat_deg, _ = llh_from_ecef(position_m)
                self.notices.append(
                    f"{name}: its latitude and longitude are swapped: the satellites put it at latitude {lat_deg:.2f}, "
                    f"longitude {lon_deg:.2f}. In position_llh, latitude is first"
                )


def _is_swapped(
    stated_m: Position, observation: Observation, ephemerides: Mapping[Satellite, Ephemeris]
) -> bool | None:
    """Whether the swapped position fits where the stated one does not. It is None until enough satellites show."""
    pseudoranges_m, time = observation.values[PSEUDORANGE_M, L1CA], observation.time
    usable = {
        column: each
        for satellite, each in ephemerides.items()
        if (column := observation.plan.column(satellite)) is not None
        and np.isfinite(pseudoranges_m[column])
        and abs(time - each.toe) <= EPHEMERIS_LIFE_S
    }
    if len(usable) < _FEWEST_SATELLITES:
        return None
    states = [satellite_state(each, np.array(time - each.toe)) for each in usable.values()]
    satellites_m = np.array([position_m for position_m, _ in states])
    ranges_m = pseudoranges_m[list(usable)] + C_MPS * np.array([clock_s for _, clock_s in states])

    def misfit_m(position_m: Position) -> float:
        residual_m = ranges_m - np.linalg.norm(satellites_m - position_m, axis=1)
        return float(np.median(np.abs(residual_m - np.median(residual_m))))

    lat_deg, lon_deg, height_m = llh_from_ecef(stated_m)
    return misfit_m(stated_m) > _MISFITS_M and misfit_m(ecef_from_llh(lon_deg, lat_deg, height_m)) < _FITS_M
