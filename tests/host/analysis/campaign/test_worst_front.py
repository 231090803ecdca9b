"""The front that the ground cannot see: its edge keeps pace with the station's pierce point, on the aircraft's side."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.station import Station
from jlim.sync.align import align
from jlim_air import Aircraft as Avionics
from jlim_host.sim import AIRCRAFT, SCENARIOS, FlightPlan, Simulation
from jlim_host.sim.faults import Fault, Scene, inject
from jlim_host.sim.faults.stage import _earlier_ephemerides, simulated_site

DECISION_S = 399  # the aircraft is then 200 ft up


@pytest.mark.parametrize(
    ("start_s", "satellite", "speed_mps", "missing", "error_m", "vpl_m"),
    [(32_589, "G17", 31.94, [], 13.6, 4.2), (75_489, "G08", 28.96, ["G16", "G19"], 35.5, 9.2)],
    ids=["all in view", "two missing"],
)
def test_the_worst_known_fronts_are_as_the_manual_says(start_s, satellite, speed_mps, missing, error_m, vpl_m):
    approach, flight = SCENARIOS["approach"], FlightPlan(threshold_enu_m=(-5000, 0, -2))
    sky = Simulation(replace(approach, start=approach.start + start_s, duration_s=DECISION_S + 1, aircraft=flight))
    scene, front = Scene.of(sky), Fault("front", 425, satellite, azimuth_deg=90, speed_mps=speed_mps, distance_km=0.3)
    streams = {
        name: inject([*_earlier_ephemerides(sky.scenario), *sky.messages(name)], [front], scene, name)
        for name in scene.names
    }
    station, aircraft = Station(simulated_site(sky)), Avionics()
    for epoch, aloft in zip(align([streams[name] for name in scene.ground]), align([streams[AIRCRAFT]]), strict=True):
        outcome = station.step(epoch)
        assert not outcome.working.alarms
        for block in outcome.blocks:
            aircraft.hear(block, epoch.time)
        for _, ephemeris in aloft.ephemerides:
            aircraft.feed(ephemeris)
        (observation,) = aloft.observations
        values = observation.values.copy()
        values[:, :, [sky.scenario.plan.names.index(name) for name in missing]] = np.nan
        fix = aircraft.feed(replace(observation, values=values))
    found_m = abs(fix.errors_m(sky.flight.ecef_m(np.array([DECISION_S]))[0])[0])
    assert fix.available
    assert (found_m, fix.vpl_m) == pytest.approx((error_m, vpl_m), abs=0.1)
