"""Calibration takes its columns and clocks from the site's signal plan."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from jlim.gnss.signal_plan import GPS_ONLY, plan_of
from jlim.gnss.systems import GPS, System
from jlim.gnss.time import GpsTime
from jlim.settings import Receiver, Site
from jlim.sync.align import align
from jlim_host.analysis.calibration.measuring import calibrate
from jlim_host.analysis.calibration.samples import GroundSamples
from jlim_host.sim import SCENARIOS, Simulation
from jlim_host.sim.faults.stage import simulated_site

MADE_UP = System("test", "X", 5, GPS.signals)
WIDE = plan_of((MADE_UP, GPS))
MADE_UP_COLUMNS, GPS_COLUMNS = WIDE.clocks


def histograms(made_up_satellites, bias_m):
    """One epoch of two receivers, of which one measures the made-up system `bias_m` longer than it measures GPS."""
    site = Site(receivers=tuple(Receiver(name=name, position_ecef_m=None) for name in "ab"), systems=WIDE.systems)
    rng = np.random.default_rng(0)
    prc_m, el_deg = rng.normal(0, 0.2, site.shape), rng.uniform(5, 90, WIDE.width)
    prc_m[0, MADE_UP_COLUMNS] += bias_m
    offered = np.zeros(site.shape, dtype=bool)
    offered[:, MADE_UP_COLUMNS][:, :made_up_satellites] = offered[:, GPS_COLUMNS][:, :6] = True
    smoothed, sky = SimpleNamespace(raw=SimpleNamespace(prc_m=prc_m)), SimpleNamespace(el_deg=el_deg)
    evidence, verdict = SimpleNamespace(smoothed=smoothed, sky=sky), SimpleNamespace(offered=offered)
    samples = GroundSamples(site)
    samples.add(SimpleNamespace(time=GpsTime(2295, 0.0), working=SimpleNamespace(evidence=evidence, verdict=verdict)))
    return samples.errors.counts


def test_a_bias_between_two_systems_is_not_learnt_as_noise():
    assert histograms(5, 30.0).sum() == 11
    np.testing.assert_array_equal(histograms(5, 30.0), histograms(5, 0.0))


def test_a_clock_with_under_four_common_satellites_gives_no_sample():
    assert histograms(3, 30.0).sum() == 6
    np.testing.assert_array_equal(histograms(3, 30.0), histograms(0, 0.0))


def test_another_system_ahead_of_gps_changes_no_figure():
    def calibrated(plan):
        simulation = Simulation(replace(SCENARIOS["clean"], duration_s=2400, rate_hz=0.1, plan=plan))
        site = simulated_site(simulation)
        result = calibrate(site, align([simulation.messages(name) for name in site.names]))
        return result.calibration, result.remarks

    assert calibrated(WIDE) == calibrated(GPS_ONLY)
