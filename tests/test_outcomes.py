"""What holds of every outcome of an eventful run."""

from collections.abc import Mapping
from dataclasses import FrozenInstanceError, fields, is_dataclass

import numpy as np
import pytest

from jlim.exm.matrix import Gates
from jlim.formats.vdb.messages import decode_block
from jlim.reasons import Reason
from jlim.station import Station
from support.eventful import eventful, step
from support.rig import Rig

SITE, EPOCHS = eventful()


def content(value):
    """A copy of everything that can be reached from an outcome, but for the site, which is frozen."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, Gates):
        return content(vars(value))
    if is_dataclass(value):
        return None if value is SITE else [content(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, Mapping):
        return content(list(value.items()))
    return [content(each) for each in value] if isinstance(value, list | tuple) else repr(value)


@pytest.fixture(scope="module")
def run():
    """Each outcome, with what it held when it was made."""
    station = Station(SITE)
    return [(outcome := step(station, epoch), content(outcome)) for epoch in EPOCHS]


def test_no_later_step_alters_an_outcome_and_nor_does_publishing_it(run):
    for outcome, as_made in run:
        outcome.record(), outcome.events(), outcome.unsent()
        assert content(outcome) == as_made
    with pytest.raises(FrozenInstanceError):
        outcome.blocks = []


def test_a_channel_passes_just_when_it_has_no_reason_and_only_such_channels_are_used(run):
    found = set()
    for outcome, _ in run:
        matrix, decision = outcome.working.verdict.matrix, outcome.working.verdict.decision
        assert ((matrix.reasons() == Reason.PASSED) == matrix.passed).all()
        assert (decision.passed == matrix.passed).all()
        assert decision.corrections is None or not (decision.corrections.used > matrix.passed).any()
        found |= {Reason(each).label for each in np.unique(matrix.reasons())}
    assert {"operator", "no_data", "no_carrier", "filling", "alert_flag", "ephemeris_jump", "carrier_step"} <= found


def test_the_air_carries_the_sigmas_that_left_the_exm_rounded_up(run):
    inflated = 0
    for outcome, _ in run:
        corrections = outcome.working.verdict.decision.corrections
        type1, type11 = map(decode_block, outcome.blocks[:2])
        for rows, field, name in [(type1, "sigma_pr_gnd_m", "sigma_m"), (type11, "sigma_pr_gnd_30_m", "short_sigma_m")]:
            for row in rows["measurements"]:
                assert -1e-9 <= row[field] - getattr(corrections, name)[row["ranging_source_id"] - 1] < 0.02
                inflated += corrections.chosen.inflation > 1
    assert inflated


def test_the_executive_removes_one_culprit_in_each_round():
    faults = "code_step:satellite=G06,receiver=north,size=3", "code_step:satellite=G09,size=200"
    decision = Rig(duration_s=101).fault(*faults).run()[100].working.verdict.decision
    assert [(*scope, finding.reason.label) for scope, finding in decision.culprits.items()] == [
        (0, 5, "b_value"),
        (None, 8, "prc_size"),
    ]
    assert [int(each.passed.sum()) for each in decision.rounds] == [30, 29, 26]
    assert decision.corrections is decision.rounds[-1].attempt.corrections
