"""Every monitor catches its own fault, and misses it when switched off."""

from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1CA
from jlim.settings import Monitor
from support.rig import Rig, corrected, excluded

G06 = 5  # at 45 degrees


def weak():
    def change(values, at_s):
        values[CN0_DBHZ, L1CA, G06] -= 25 * (at_s >= 110)

    return Rig().edit(change, "north")


def lost_lock():
    def change(values, at_s):
        values[LOST_LOCK, L1CA, G06] = at_s == 110

    return Rig().edit(change, "north")


def unhealthy():
    return Rig().send(replace(Rig().ephemeris(6), health=63), 110, "north")


def carrier_ramp():
    def change(values, at_s):  # it builds up too gently for a step or an acceleration
        values[: CARRIER_M + 1, :, G06] += 0.001 * at_s**2 / 2

    return Rig().edit(change)


def biased(error_m):
    def change(values, at_s):
        values[PSEUDORANGE_M, L1CA, G06] += error_m(at_s)

    return Rig(duration_s=3000, rate_hz=1 / 30).edit(change, "north")


def displaced():
    rig = Rig()
    rig.antennas_m["north"] = tuple(np.add(rig.antennas_m["north"], (3, 0, 0)))
    return rig


def fault(spec):
    return lambda: Rig().fault(spec)


# The fault, the reason that it must give, and the epoch by which it must.
CASES = {
    "signal_power": (weak, "low_cn0", 111),
    "divergence": (fault("code_ramp:satellite=G06,at=60,size=0.05"), "divergence", 139),
    "navigation": (unhealthy, "unhealthy", 110),
    "new_ephemeris": (fault("ephemeris:satellite=G06,at=110,size=400"), "ephemeris_jump", 110),
    "ephemeris_agreement": (
        fault("ephemeris_bits:satellite=G06,receiver=east,at=110,size=5"),
        "ephemeris_mismatch",
        110,
    ),
    "lock": (lost_lock, "lost_lock", 110),
    "innovation": (fault("code_step:satellite=G06,at=110,size=5"), "innovation", 111),
    "carrier_step": (fault("cycle_slip:satellite=G06,receiver=north,at=110,size=1"), "carrier_step", 110),
    "carrier_ramp": (carrier_ramp, "carrier_ramp", 60),
    "carrier_acceleration": (fault("clock_acceleration:satellite=G06,at=110,size=0.02"), "carrier_acceleration", 116),
    "ionosphere": (fault("front:satellite=G06,at=0,size=100,speed=150,distance=15"), "ionosphere", 139),
    "b_value": (fault("code_step:satellite=G06,receiver=north,at=0,size=2"), "b_value", 100),
    "sigma": (lambda: biased(lambda at_s: 1.3 * (-1) ** ((at_s + 80) // 210)), "sigma", 99),
    "mean": (lambda: biased(lambda at_s: 0.7), "mean", 99),
    "size": (fault("clock_step:satellite=G06,at=0,size=200"), "prc_size", 100),
    "position": (displaced, "position", 100),
    "interference": (fault("jamming:at=110,size=8"), "interference", 110),
}


def first_report(outcomes, reason):
    for index, outcome in enumerate(outcomes):
        if excluded(outcome, reason) or any(found.label == reason for _, found in outcome.working.alarms):
            return index
    return None


def test_every_monitor_has_a_case():
    assert set(CASES) == set(get_args(Monitor))


@pytest.mark.parametrize("monitor", CASES)
def test_a_monitor_catches_its_fault_only_while_it_is_on(monitor):
    make, reason, by_epoch = CASES[monitor]
    rig = make()
    outcomes = rig.run()
    caught = first_report(outcomes, reason)
    assert caught is not None
    assert caught <= by_epoch
    for receiver, satellite in excluded(outcomes[caught], reason):
        assert receiver not in outcomes[caught].record()["corrections"].get(satellite, {"b_m": {}})["b_m"]
    assert len(corrected(outcomes[-1])) >= 6

    without = rig.run(off=[monitor])
    assert first_report(without, reason) is None
    assert any(monitor in notice for notice in without[-1].notices)


def test_with_no_fault_nothing_is_excluded_after_the_filters_fill():
    outcomes = Rig().run()
    assert not any(outcome.record()["excluded"] or outcome.record()["alarms"] for outcome in outcomes[100:])
