"""What the first two hours after a start are worth to an aircraft 6 km out."""

from dataclasses import replace

import numpy as np
import pytest

from jlim.gnss.observation import Observation
from jlim.settings import Exm, Receiver, Site
from jlim.station import Station
from jlim.sync.align import align
from jlim_air import Aircraft
from jlim_host.sim import SCENARIOS, Simulation, open_sky_receivers
from jlim_host.sim.scenario import SimulatedReceiver

FAR = SimulatedReceiver("far", (6000.0, 0.0, 61.0))


def shares_under_10_m(*, almanac, late_h=0, rate_hz=0.1):
    """By the station's figure for an aircraft at 70 m/s, and by what the airborne code computes standing there."""
    clean, ground = SCENARIOS["clean"], open_sky_receivers(3)
    changes = {"start": clean.start + late_h * 3600, "duration_s": 7200, "rate_hz": rate_hz, "cold_start": True}
    sky = Simulation(replace(clean, receivers=(*ground, FAR), **changes))
    receivers = tuple(Receiver(name=each.name, position_ecef_m=sky.antennas_ecef_m[each.name]) for each in ground)
    epochs = align([sky.messages(each.name) for each in ground], almanacs=sky.almanacs() if almanac else ())
    station, aircraft = Station(Site(receivers=receivers, exm=Exm(aircraft_distance_km=6))), Aircraft()
    outcomes = {round(epoch.time - sky.scenario.start): station.step(epoch) for epoch in epochs}
    flown = []
    for message in sky.messages(FAR.name):
        if isinstance(message, Observation) and (outcome := outcomes.get(round(message.time - sky.scenario.start))):
            for block in outcome.blocks:
                aircraft.hear(block, outcome.time)
        flown.append(getattr(aircraft.feed(message), "vpl_m", np.inf) < 10)
    shown = [outcome.aircraft_record()[0]["available"] for outcome in outcomes.values()]
    return sum(shown) / sky.scenario.epochs, sum(flown) / sky.scenario.epochs


@pytest.mark.parametrize("late_h", [0, 7])
def test_with_an_almanac_its_vpl_is_under_10_m_for_95_percent_of_them(late_h):
    with_one, without = (shares_under_10_m(almanac=each, late_h=late_h) for each in (True, False))
    print(f"with an almanac: {with_one[0]:.1%} and {with_one[1]:.1%}; without: {without[0]:.1%} and {without[1]:.1%}")
    assert min(with_one) >= 0.95 and max(without) < 0.7
