"""An engine that is restored from a snapshot goes on exactly as the one that made it would have."""

import copy
import gzip
import random

import pytest

from jlim import settings
from jlim.controls import Controls
from jlim.gnss.timetable import FiledOrbits
from jlim.service.engine import Engine
from jlim.settings import Receiver, Site
from support.live_engine import SKY, all_sent, make_site, play, sent, shifted
from support.sites import ANTENNAS_M


class Restless:
    """Stands in for an engine, and now and then swaps it for one that is restored from its snapshot."""

    def __init__(self, site, share, **more):
        self._new = lambda: Engine(site, Controls(), **more)
        self._engine, self._share, self._chance = self._new(), share, random.Random(0)
        self.swaps = 0

    def __getattr__(self, name):
        if name in ("receive", "step") and self._chance.random() < self._share:
            snapshot, self._engine = self._engine.snapshot(), self._new()
            self._engine.restore(snapshot)
            self.swaps += 1
        return getattr(self._engine, name)


def published(steps):
    return [(each.at_s, each.expires_s, each.outcome.record(), each.outcome.events()) for each in steps]


def in_halves(deliveries):
    return [
        (at_s + k * 0.004, receiver, half)
        for at_s, receiver, data in deliveries
        for k, half in enumerate((data[:150], data[150:]))
    ]


UNRULY = in_halves(
    [
        *all_sent(range(104)),
        *sent(0, range(104, 125)),
        *sent(1, range(104, 110), 0.3),
        *sent(1, range(112, 125)),
        *sent(2, range(104, 125), data=shifted(2, 60, range(113, 118))),
        *all_sent(range(12), 126),  # The capture is played again.
    ]
)


@pytest.mark.parametrize("extra", ["", '[modem]\nport = "modem"\n'])
def test_through_late_silent_and_wrong_receivers_and_a_rewind(extra):
    site, more = make_site(extra=extra), {"filed": FiledOrbits((), tuple(SKY.almanacs()))}
    restless = Restless(site, 0.05, **more)
    expected = published(play(UNRULY, 140, engine=Engine(site, Controls(), **more)))
    assert published(play(UNRULY, 140, engine=restless)) == expected
    assert restless.swaps > 30 and sum(record["broadcasting"] for _, _, record, _ in expected) > 10


@pytest.mark.parametrize(
    "files",
    [
        {"rover": "galway/rover-20181004-1237.ubx.gz", "base": "galway/rover-20181004-1237.ubx.gz"},
        {"STR1": "stromlo/week-rollover-STR17.rtcm3", "STR2": "stromlo/week-rollover-STR24.rtcm3"},
    ],
)
def test_on_real_bytes_cut_anywhere(shared, files):
    receivers = tuple(Receiver(name=name, position_ecef_m=ANTENNAS_M[name]) for name in files)
    site, deliveries = Site(receivers=receivers, test=settings.Testing(allow_same_source=True)), []
    for receiver, name in enumerate(files.values()):
        data = (shared / "data/sites" / name).read_bytes()
        data = gzip.decompress(data) if name.endswith(".gz") else data
        size = len(data) // 2400
        deliveries += [(k / 2, receiver, data[k * size : (k + 1) * size]) for k in range(300)]
    restless, expected = Restless(site, 0.03), published(play(deliveries, 150, site=site))
    assert published(play(deliveries, 150, engine=restless)) == expected and restless.swaps > 15 and len(expected) > 100


def test_nothing_outside_the_states_changes_while_it_runs():
    def others(engine):
        parts = [engine, engine._synchroniser, engine._continuity, *engine.feeds]
        stateful = [set(vars(part.state)) if part in engine.feeds else {"state"} for part in parts]
        return [
            {
                name: copy.copy(value) if isinstance(value, set | dict) else value
                for name, value in vars(part).items()
                if name not in own
            }
            for part, own in zip(parts, stateful, strict=True)
        ]

    engine = Engine(make_site(), Controls())
    before = others(engine)
    play(UNRULY, 120, engine=engine)
    changed = {
        name for old, new in zip(before, others(engine), strict=True) for name in new if old.get(name, ()) != new[name]
    }
    assert changed == {"latest"}  # which is only there to be shown
