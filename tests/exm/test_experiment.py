"""The methods on the standard 24-slot constellation, over a day at 37° N, with channels dropped at random."""

from collections import Counter

import numpy as np
import pytest

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel
from jlim.exm.methods import METHODS, select
from jlim.gnss.frames import azimuth_elevation, direction_enu, ecef_from_llh, enu_rotation
from jlim.gnss.orbit import satellite_state
from support.almanacs import read_almanac


def percentages(shared, p, seed=0, lon_deg=-122.0):
    site_m, times_s = np.array(ecef_from_llh(37.0, lon_deg, 0.0)), np.arange(0.0, 86_400, 30)
    orbits_m = np.stack(
        [satellite_state(each, times_s)[0] for each in read_almanac(shared / "data/almanacs/almmops.txt")], 1
    )
    rng, available, robust = np.random.default_rng(seed), Counter(), Counter()
    for az_deg, el_deg in zip(*azimuth_elevation((orbits_m - site_m) @ enu_rotation(site_m).T), strict=True):
        az_deg, el_deg = az_deg[el_deg >= 5], el_deg[el_deg >= 5]
        passed = rng.random((3, len(el_deg))) >= np.where(el_deg < 20, 2 * p, 0.7 * p)
        levels = ProtectionLevels(direction_enu(az_deg, el_deg).T, ErrorModel().variances(el_deg))
        for method, choice in select(levels, passed, 10.0, 4).choices.items():
            available[method] += bool(choice and choice.vpl_m < 10)
            robust[method] += bool(choice and choice.vpl_1sv_m < 10)
    return {method: (100 * available[method] / len(times_s), 100 * robust[method] / len(times_s)) for method in METHODS}


@pytest.mark.parametrize(("p", "least_robust", "common_set"), [(0.05, 95, 94.5), (0.1, 93, 86.9), (0.2, 78, 54.2)])
def test_max_all_beats_the_best_common_set(shared, p, least_robust, common_set):
    found = percentages(shared, p)
    print(p, {method: f"{a:.1f} / {r:.1f}" for method, (a, r) in found.items()})
    assert found["max_all"][1] >= least_robust
    assert found["max_rb"][1] == pytest.approx(
        common_set, abs=2.5
    )  # an independent implementation's, within sampling error
    assert found["max_all"][0] >= found["max_av"][0] > found["max_rx"][0]
