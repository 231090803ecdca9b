"""How often a pad's default limits are met. With -s it prints the table in docs/approaches.md."""

import json

import numpy as np
import pytest

from jlim.exm.error_model import ErrorModel
from jlim.gnss.frames import direction_enu, ecef_from_llh
from jlim.settings import Pad
from jlim_host.analysis.prediction.forecast import ForecastRequest, predict
from jlim_host.analysis.prediction.orbits import load_orbits

K_FFMD = 5.762  # for two receivers
IONOSPHERE_M = 4e-6 * (100 + 2 * 100 * 15)  # 100 m from the station, at 15 m/s


def levels_m(az_deg, el_deg):
    """The fault-free levels of the vertical and of the whole horizontal error, with two receivers."""
    errors, obliquity2 = ErrorModel(), 1 / (1 - (0.948 * np.cos(np.radians(el_deg))) ** 2)
    ground = errors.variances(el_deg)
    variance_m2 = ground.receiver_m2 / 2 + ground.shared_m2 + errors.air_m2(el_deg) + obliquity2 * IONOSPHERE_M**2
    rows = np.column_stack([direction_enu(az_deg, el_deg), np.ones(len(el_deg))])
    covariance = np.linalg.inv(rows.T / variance_m2 @ rows + 1e-12 * np.eye(4))
    # The aircraft's LPL at a pad is the hypotenuse of its levels along two horizontal axes.
    return K_FFMD * covariance[2, 2] ** 0.5, K_FFMD * np.trace(covariance[:2, :2]) ** 0.5


@pytest.mark.parametrize(
    ("almanac", "mask_deg", "least_percent"),
    [("almyuma_01jan2020.txt", 5, 99), ("almyuma_01jan2020.txt", 15, 99), ("almmops.txt", 15, 90)],
)
def test_the_default_limits_are_met_most_of_the_day(shared, almanac, mask_deg, least_percent):
    orbits, levels = load_orbits(shared / "data/almanacs" / almanac, None), []
    for lat_deg in 0, 20, 37, 52, 65:
        place = ecef_from_llh(lat_deg, -122, 30)
        request = ForecastRequest(position_ecef_m=place, start=orbits.time, duration_s=86_400, step_s=900, receivers=2)
        sky = predict(orbits, request)
        levels += [
            levels_m(az[el >= mask_deg], el[el >= mask_deg]) for az, el in zip(sky.az_deg, sky.el_deg, strict=True)
        ]
    percent = {
        limits: round(100 * float(np.less(levels, limits).all(axis=1).mean()), 1)
        for limits in [(3, 2), (5, 3), (Pad.val_m, Pad.lal_m)]
    }
    print(almanac, mask_deg, np.median(levels, axis=0).round(1), percent)
    assert percent[Pad.val_m, Pad.lal_m] >= least_percent


def test_predict_gives_the_level_at_a_pad(jlim, shared, tmp_path):
    receivers = "".join(f'[[receiver]]\nsource = "{n}"\nposition_llh = [37.000{n}, -122, 30]\n' for n in (1, 2))
    (tmp_path / "site.toml").write_text(f'{receivers}[[pad]]\nname = "PAD1"\nposition_llh = [37.001, -122, 28]\n')
    words = shared / "data/almanacs/almyuma_01jan2020.txt", "--site", tmp_path / "site.toml", "--hours", 1, "--json"
    (usual,), (tight,) = (json.loads(jlim("predict", *words, *more).out)["aircraft"] for more in ((), ("--val", 1)))
    assert (usual["name"], usual["val_m"], usual["available_percent"]) == ("pad PAD1", Pad.val_m, 100)
    assert (tight["val_m"], tight["available_percent"]) == (1, 0)
