"""A run in which every part of the station has something to remember."""

from dataclasses import replace
from functools import cache

from jlim.controls import Controls
from jlim.gnss.constants import C_MPS
from jlim.gnss.observation import CARRIER_M, HALF_CYCLE, JammingStatus, Observation, Subframe
from jlim.gnss.systems import L1CA, L2P
from support.rig import START, Rig

ORDERS = {
    150: Controls(satellites=frozenset({"G22"})),
    153: Controls(stopped="test"),
    156: Controls(method="max_rb"),
    159: Controls(),
}


def _edits(values, at_s):
    values[CARRIER_M, L2P, 4] += 2.0 * (at_s >= 125)
    values[HALF_CYCLE, L1CA, 8] = at_s < 35
    values[CARRIER_M] += C_MPS / 1000 * (at_s >= 60)


def _alert(message):
    is_set = isinstance(message, Observation) and 129.5 < message.time - START < 131.5
    return replace(message, subframes={8: Subframe.ALERT}) if is_set else message


@cache
def eventful(duration_s=420):
    """Returns the site and its epochs. The receivers fall silent for 40 s, which is a jump of the station's time."""
    rig = Rig(duration_s=duration_s).edit(_edits, "north")
    rig.edit(lambda values, _: values[HALF_CYCLE, L1CA].put(21, 1), "east")
    rig.fault(
        "cycle_slip:satellite=G06,receiver=east,at=110,size=3",
        "ephemeris:satellite=G05,at=20,size=30",
        "ephemeris:satellite=G02,at=115,size=900",
        "multipath:satellite=G09,receiver=west,at=0,size=0.5,period=400",
        "jamming:receiver=west,at=170,for=20,size=8",
        "death:receiver=east,at=240,for=8",
        "death:at=260,for=40",
    )
    rig.send(JammingStatus(3, 200), 140, "north")
    rig.streams = rig.streams | {"west": list(map(_alert, rig.streams["west"]))}
    return rig.site(method="max_all"), list(rig.epochs())


def step(station, epoch):
    """Gives the order that is due, if any, and steps."""
    station.controls = ORDERS.get(round(epoch.time - START), station.controls)
    return station.step(epoch)


def published(outcome):
    """All that leaves the box, as text: it tells 1 from 1.0, and NaN is like itself."""
    return repr((outcome.blocks, outcome.record(), outcome.events()))
