"""P bounds an orbit error that is shaped to be small wherever it is sampled."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.orbit import satellite_state
from jlim.monitors import orbit_check
from jlim.monitors.orbit_check import BETWEEN_SAMPLES, FIT_SAMPLES_S, decorrelation, distance_m
from jlim.monitors.validated import HANDOVER_S
from support.rig import Rig

METRE_RAD = 1 / 26_560e3
ANGLES = ("m0_rad", "omega0_rad", "perigee_rad", "i0_rad", "cuc_rad", "cus_rad", "cic_rad", "cis_rad", "eccentricity")
# A change of about a metre in each field.
STEPS = (
    dict.fromkeys(ANGLES, METRE_RAD)
    | dict.fromkeys(("delta_n_radps", "omega_dot_radps", "i_dot_radps"), METRE_RAD / 7200)
    | {"sqrt_a": 1e-4, "crc_m": 1.0, "crs_m": 1.0}
)


def changed(orbit, amounts):
    pairs = zip(STEPS.items(), amounts, strict=True)
    return replace(orbit, **{name: getattr(orbit, name) + step * amount for (name, step), amount in pairs})


def hidden_errors(true, samples_s, times_s, size_m):
    """For each time and axis, the error that is largest there for its size at the samples, by least squares."""

    def slopes(at_s):
        here_m = satellite_state(true, np.array(at_s))[0]
        return np.array(
            [(satellite_state(changed(true, each), np.array(at_s))[0] - here_m).ravel() for each in np.eye(len(STEPS))]
        )

    seen = slopes(samples_s)
    for ridge in 1e-2, 1e-3, 1e-4:
        for amounts in np.linalg.solve(seen @ seen.T + ridge * np.eye(len(STEPS)), slopes(times_s)).T:
            yield changed(true, amounts * size_m / np.linalg.norm((amounts @ seen).reshape(-1, 3), axis=1).max())


@pytest.mark.parametrize("prn", [6, 9])
def test_while_an_issue_is_sent(prn):
    true, times_s = Rig(duration_s=2).ephemeris(prn), tuple(np.linspace(-7200, HANDOVER_S, 38))
    errors = hidden_errors(true, orbit_check._WHILE_SENT.since_toe_s, times_s, 245)
    shares = [distance_m(each, true, times_s) / 20e6 / decorrelation(each, true).while_sent for each in errors]
    assert 0.8 < max(shares) <= 1


@pytest.mark.parametrize("prn", [6, 9])
def test_over_its_whole_life(prn):
    true, times_s = Rig(duration_s=2).ephemeris(prn), tuple(np.linspace(-EPHEMERIS_LIFE_S, EPHEMERIS_LIFE_S, 38))
    errors = hidden_errors(true, FIT_SAMPLES_S, times_s, 100)
    worst = max(distance_m(each, true, times_s) / distance_m(each, true, FIT_SAMPLES_S) for each in errors)
    assert 1 < worst <= BETWEEN_SAMPLES
