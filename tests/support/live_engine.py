"""Drives the live engine on a clock of the test's own, so that every time is exact."""

import heapq
from pathlib import Path
from typing import NamedTuple

from jlim.controls import Controls
from jlim.gnss.observation import Observation
from jlim.service.engine import Engine
from jlim.service.files.site_file import parse_site
from support.live_data import NAMES, START, encode, messages, pieces, simulation, site_text

SKY = simulation()
LATENCY_S = 0.05


class Step(NamedTuple):
    at_s: float
    second: float  # of the data
    present: str  # the initials of the receivers in the epoch
    corrections: int
    outcome: object
    expires_s: float


def make_site(names=NAMES, sky=SKY, **more):
    return parse_site(site_text(sky, names, **more), Path("site.toml"))


def sent(receiver, seconds, delay_s=0.0, *, data=None, rate_hz=1):
    """(when, receiver, bytes) for these epochs, in real time."""
    data = data or pieces(SKY, NAMES[receiver])
    return [(k / rate_hz + LATENCY_S + delay_s + receiver * 0.001, receiver, data[k]) for k in seconds]


def all_sent(seconds, delay_s=0.0, receivers=(0, 1, 2)):
    return [each for receiver in receivers for each in sent(receiver, seconds, delay_s)]


def shifted(receiver, shift_s, seconds):
    """The receiver's bytes, with its time tags wrong in these seconds."""
    return encode(
        Observation(each.time + shift_s, each.values)
        if isinstance(each, Observation) and round(each.time - START) in seconds
        else each
        for each in messages(SKY, NAMES[receiver])
    )


def play(deliveries, until_s, *, site=None, engine=None, pause=(0, 0)):
    """Drives the engine as jlimd does: it feeds whoever has room, then steps if that is due."""
    engine = engine or Engine(site or make_site(), Controls())
    ports = [[] for _ in engine.feeds]
    for order, (at_s, receiver, data) in enumerate(deliveries):
        heapq.heappush(ports[receiver], (at_s, order, data))
    steps, now_s = [], 0.0
    while True:
        ready_s = [port[0][0] for port, feed in zip(ports, engine.feeds, strict=True) if port and feed.hungry]
        now_s = max(now_s, min([engine.due_s(), *ready_s]))
        now_s = pause[1] if pause[0] < now_s < pause[1] else now_s
        if now_s > until_s:
            return steps
        for receiver, (port, feed) in enumerate(zip(ports, engine.feeds, strict=True)):
            while port and port[0][0] <= now_s and feed.hungry:
                at_s, _, data = heapq.heappop(port)
                engine.receive(receiver, data, now_s, old=pause[0] < at_s < pause[1])
        if engine.due_s() <= now_s and (result := engine.step(now_s)):
            outcome = result.outcome
            present = "".join(
                initial for initial, on in zip("news", outcome.working.evidence.channels.present, strict=False) if on
            )
            count = len(outcome.working.rows.type1)
            steps.append(Step(now_s, outcome.time - START, present, count, outcome, result.expires_s))
        now_s += 1e-4


def after(steps, second):
    return [step for step in steps if step.second >= second]


def waited_s(step):
    return step.at_s - step.second - LATENCY_S
