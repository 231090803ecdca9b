"""RTKLIB, which shares no code with the simulator, positions the simulated antennas."""

import subprocess
import tomllib
from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.time import GpsTime
from jlim_host.sim import SCENARIOS, SimulatedReceiver, write_site

# Across the end of a week, a change of ephemeris and, at the second receiver, a clock step.
SCENARIO = replace(
    SCENARIOS["approach"],
    start=GpsTime(2295, 604_300.0),
    duration_s=900,
    rate_hz=0.5,
    receivers=(SimulatedReceiver("base"), SimulatedReceiver("rover", (80, -30, 1), clock_steps=True)),
)


@pytest.fixture(scope="module")
def site(rtklib, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    receivers = tomllib.loads(write_site(SCENARIO, folder).read_text())["receiver"]
    for name in ("base", "rover", "aircraft"):
        words = f"convbin -r rtcm3 -tr 2024/01/06 23:50:00 -o {name}.obs -n {name}.nav {name}.rtcm3"
        subprocess.run(words.split(), cwd=folder, check=True, capture_output=True)
    return folder, {receiver["name"]: receiver["position_ecef_m"] for receiver in receivers}


def solve(folder, words):
    """Rows of x, y, z and the quality, where 1 means fixed ambiguities."""
    done = subprocess.run(["rnx2rtkp", "-e", *words.split()], cwd=folder, check=True, capture_output=True, text=True)
    rows = np.loadtxt(done.stdout.splitlines(), comments="%", usecols=(2, 3, 4, 5))
    assert len(rows) == SCENARIO.epochs
    return rows


def test_a_receiver_alone_is_placed_within_metres(site):
    folder, antennas_m = site
    (folder / "alone.conf").write_text("pos1-ionoopt=dual-freq\npos1-tropopt=saas\n")
    errors_m = np.linalg.norm(
        solve(folder, "-k alone.conf -p 0 rover.obs rover.nav")[:, :3] - antennas_m["rover"], axis=1
    )
    print(f"alone: median {np.median(errors_m):.2f} m")
    assert np.median(errors_m) < 4


def test_the_baseline_is_found_to_a_centimetre(site):
    folder, antennas_m = site
    *found_m, quality = solve(folder, "-p 3 -r {} {} {} rover.obs base.obs base.nav".format(*antennas_m["base"]))[-1]
    error_m = np.linalg.norm(np.subtract(found_m, antennas_m["rover"]))
    print(f"baseline: {error_m:.4f} m")
    assert quality == 1 and error_m < 0.01


def test_the_aircraft_is_found_on_its_trajectory(site):
    folder, antennas_m = site
    words = "-p 2 -r {} {} {} aircraft.obs base.obs base.nav".format(*antennas_m["base"])
    found = solve(folder, words)
    truth_m = np.loadtxt(folder / "trajectory.csv", delimiter=",", skiprows=1)[:, 2:]
    errors_m = np.linalg.norm(found[:, :3] - truth_m, axis=1)
    print(f"aircraft: median {np.median(errors_m):.3f} m, 95 % {np.percentile(errors_m, 95):.3f} m")
    assert np.median(errors_m) < 0.1 and np.percentile(errors_m, 95) < 0.5
