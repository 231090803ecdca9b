"""The epoch synchroniser, fed in good time, against `align` on the same streams.

They share the rule but not the evidence for who is still expected: live it is each receiver's own cadence, and in a
replay that of the shared frames. So they may disagree on whether a lone receiver's frame is an epoch, and on no more.
"""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from jlim.formats.rtcm_writer import RtcmWriter
from jlim.formats.stream import StreamDecoder
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import CARRIER_M, LOST_LOCK, PSEUDORANGE_M, Observation, blank_values
from jlim.gnss.signal_plan import GPS_ONLY, plan_of
from jlim.gnss.systems import GPS, System
from jlim.settings import Receiver
from jlim.sync.align import align
from jlim.sync.frame_number import frame_of, time_of
from jlim.sync.synchroniser import EpochSynchroniser, SetBack
from support.live_data import START, messages, simulation

SECONDS = 40
EPHEMERIDES = [each for each in messages(simulation(2), "north") if isinstance(each, Ephemeris)]


def sent(tags_s, chance=None):
    """(seconds from the start, bytes) for each tag. With `chance`, there are slips and ephemerides too."""
    writer, pieces = RtcmWriter(), []
    for tag_s in tags_s:
        values = blank_values()
        values[[PSEUDORANGE_M, CARRIER_M], 0, :3] = 2e7 + tag_s
        values[LOST_LOCK, 0, :3] = [bool(chance) and chance.random() < 0.1 for _ in range(3)]
        lead = [chance.choice(EPHEMERIDES)] if chance and chance.random() < 0.1 else []
        pieces.append((tag_s, b"".join(map(writer.encode, [*lead, Observation(START + tag_s, values)]))))
    return pieces


def replayed(streams):
    return list(align([StreamDecoder(START).feed(b"".join(data for _, data in stream)) for stream in streams]))


def live(streams):
    """Delivers all of a frame at one moment. Epochs with no observation are left out: only a deadline makes those."""
    receivers = [Receiver(name=f"rx{at}", position_ecef_m=None) for at in range(len(streams))]
    synchroniser = EpochSynchroniser(receivers, START, SetBack.NOTHING, GPS_ONLY)
    deliveries = defaultdict(list)
    for receiver, stream in enumerate(streams):
        for tag_s, data in stream:
            deliveries[time_of(frame_of(START + tag_s)) - START].append((receiver, data))
    deliveries[max(deliveries) + 2] = []
    epochs, now_s = [], 0.0
    for at_s, pieces in sorted(deliveries.items()):
        while (due_s := synchroniser.due_s()) < at_s:
            now_s = max(now_s, due_s)
            if closed := synchroniser.close(now_s):
                epochs.append(closed.epoch)
        now_s = at_s
        for receiver, data in pieces:
            synchroniser.receive(receiver, data, now_s, old=False)
    return [epoch for epoch in epochs if any(epoch.observations)]


def random_streams(seed, *, intervals_s, gaps):
    chance, streams = random.Random(seed), []
    for _ in range(chance.randint(2, 4)):
        interval_s, off_s = chance.choice(intervals_s), chance.choice([0, 0, -0.008, -0.001, 0.005])
        tags_s = [count * interval_s + off_s for count in range(round(SECONDS / interval_s) + 1)]
        if gaps:
            start_s = chance.uniform(11, SECONDS)
            end_s = start_s + chance.choice([0, 1, 3, 8])
            tags_s = [each for each in tags_s if each < 11 or (not start_s < each < end_s and chance.random() > 0.05)]
        streams.append(sent(tags_s, chance))
    return streams


def seconds(epochs):
    return [epoch.time - START for epoch in epochs]


def content(epoch):
    """Within an epoch, live ephemerides come in the order of arrival, and replayed ones in that of the receivers."""
    observations = [each and (each.time, each.values.tobytes()) for each in epoch.observations]
    return epoch.time, observations, Counter(epoch.ephemerides)


def at_shared_epochs(epochs):
    """What the station has been told by each epoch that two receivers share, counting the lone ones before it."""
    told, slips, ephemerides = [], set(), Counter()
    for epoch in epochs:
        present = {receiver: each for receiver, each in enumerate(epoch.observations) if each}
        for receiver, each in present.items():
            slips |= {(receiver, column) for column in np.flatnonzero(each.values[LOST_LOCK, 0] == 1)}
        ephemerides.update(epoch.ephemerides)
        if len(present) >= 2:
            measured = {receiver: (each.time, each.values[:LOST_LOCK].tobytes()) for receiver, each in present.items()}
            due = {slip for slip in slips if slip[0] in present}
            told.append((epoch.time, measured, due, ephemerides.copy()))
            slips -= due
    return told


@pytest.mark.parametrize("intervals_s", [(0.2, 0.5, 1, 2), (0.2, 0.5, 1, 5)])
@pytest.mark.parametrize("seed", range(20))
def test_steady_receivers_give_the_same_epochs(seed, intervals_s):
    streams = random_streams(seed, intervals_s=intervals_s, gaps=False)
    expected = list(map(content, replayed(streams)))
    assert list(map(content, live(streams))) == expected and len(expected) > 8


@pytest.mark.parametrize("seed", range(60))
def test_any_rates_and_gaps_give_the_same_shared_epochs_and_lose_no_slip_or_ephemeris(seed):
    streams = random_streams(seed, intervals_s=(0.2, 0.5, 1, 1, 2, 5), gaps=True)
    expected = at_shared_epochs(replayed(streams))
    assert at_shared_epochs(live(streams)) == expected and len(expected) >= 2


@pytest.mark.parametrize(
    "tags_s, only_live, only_replayed",
    [
        # After one miss, a replay expects the pair only every 2 s, and overlooks a second miss in between.
        ([range(8), [0, 1, 2, 4, 6, 7]], [5], []),
        # After an outage, a replay needs two shared frames to thin the faster receiver again, and live needs one.
        ([np.arange(0, 9.1, 0.5), [0, 1, 2, 7, 8, 9]], [], [7.5]),
        # Rates that are not multiples of each other share frames too seldom for a replay to thin either.
        ([range(0, 21, 2), range(0, 21, 5)], [], [5, 15]),
    ],
)
def test_where_they_disagree_on_a_lone_frame(tags_s, only_live, only_replayed):
    streams = [sent(map(float, each)) for each in tags_s]
    live_s, replayed_s = set(seconds(live(streams))), set(seconds(replayed(streams)))
    assert (sorted(live_s - replayed_s), sorted(replayed_s - live_s)) == (only_live, only_replayed)


def test_live_observations_are_laid_out_by_the_plan_even_after_a_port_is_reopened():
    plan = plan_of((System("test", "X", 5, GPS.signals[:1]), GPS))
    synchroniser = EpochSynchroniser([Receiver(name="rx", position_ecef_m=None)], START, SetBack.NOTHING, plan)
    for tag_s, data in sent([0, 1]):
        synchroniser.receive(0, data, tag_s, old=False)
        [observation] = synchroniser.close(tag_s).epoch.observations
        assert observation.plan is plan
        assert np.flatnonzero(observation.values[PSEUDORANGE_M, 0] > 0).tolist() == [5, 6, 7]
        synchroniser.feeds[0].reopen()
