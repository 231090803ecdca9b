"""Surveys every window of the real captures, and prints the table in docs/survey.md.

Run it as: PYTHONPATH=tests python tests/host/surveying/windows.py [WINDOW_S [STEP_S]]. A window of 0 is all the data.
It exits with 1 if an accepted position is over 5 cm off.
"""

import math
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from jlim.gnss.observation import Observation
from jlim.gnss.systems import L1CA
from jlim.service.files.site_file import load_site
from jlim_host.analysis.survey.network import survey
from jlim_host.data.sources import SiteCaptures
from jlim_host.terminal import table
from support.sites import ANTENNAS_M, real_site

SHARED = Path(__file__).resolve().parents[5] / "shared"
PAIRS = [
    ("stromlo", "STR1", "STR2"),
    ("upc", "UPC2", "UPC1"),
    ("gavlab1", "rcvr1", "rcvr2"),
    ("gavlab2", "rcvr1", "rcvr2"),
    ("wettzell", "WTZR", "WTZZ"),
    ("geonet", "3040", "0759"),
    ("galway", "GLW1", "rover"),
    ("galway", "GLW1", "base"),
    ("galway", "base", "rover"),
]


def without_l2(epoch):
    def cut(observation):
        values = observation.values.copy()
        values[:, L1CA + 1 :] = np.nan
        return Observation(observation.time, values)

    return replace(epoch, observations=[each and cut(each) for each in epoch.observations])


def windows(epochs, window_s, step_s):
    ephemerides = [each for epoch in epochs for each in epoch.ephemerides]
    shared = [epoch.time for epoch in epochs if all(epoch.observations)]
    span_s = shared[-1] - shared[0]
    window_s = min(window_s or span_s, span_s)
    for start_s in np.arange(0, span_s - window_s + 1, step_s):
        inside = [epoch for epoch in epochs if 0 <= epoch.time - shared[0] - start_s <= window_s]
        yield [replace(inside[0], ephemerides=ephemerides), *inside[1:]]


def measure(site, anchor, other, epochs, window_s, step_s):
    results = [survey(site, window, anchor) for window in windows(epochs, window_s, step_s)]
    found = [result.baselines[other] for result in results if not result.refusals]
    refused = Counter(refusal.reason for result in results for refusal in result.refusals.values())
    errors_m = np.array([math.dist(each.position_m, ANTENNAS_M[other]) for each in found])
    sigmas_m = np.array([each.sigma_m for each in found])
    figures = (
        [f"{100 * each:.1f}" for each in (np.median(errors_m), errors_m.max(), np.median(sigmas_m))] if found else []
    )
    figures += [f"{(errors_m / sigmas_m).max():.1f}"] if found else ["-"] * 4
    return [len(results), len(found), *figures, dict(refused) or ""], int((errors_m > 0.05).sum())


def main(window_s=300.0, step_s=30.0):
    rows = [["pair", "signals", "windows", "accepted", "median cm", "worst cm", "sigma cm", "worst/sigma", "refused"]]
    wrong = 0
    for name, anchor, other in PAIRS:
        with tempfile.TemporaryDirectory() as folder:
            site = load_site(real_site(SHARED, Path(folder), name, only=(anchor, other)))
        epochs = list(SiteCaptures(site).epochs())
        variants = {"L1+L2": epochs, "L1": [without_l2(epoch) for epoch in epochs]}
        for signals in ["L1"] if name == "galway" else variants:
            row, count = measure(site, anchor, other, variants[signals], window_s, step_s)
            rows.append([f"{name} {anchor}-{other}", signals, *row])
            wrong += count
    print(f"{table(rows)}\nAccepted and over 5 cm off: {wrong}")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
