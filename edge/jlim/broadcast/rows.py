"""Turns a checked fit into the rows of Types 1 and 11."""

from collections.abc import Sequence

import numpy as np

from jlim.broadcast.schedule import MOST_RECEIVERS
from jlim.exm.candidates import Candidate
from jlim.exm.error_model import Variances
from jlim.formats.vdb.corrections import MAX_SIGMA_M, Measurement, Measurement30
from jlim.gnss.arrays import Mask
from jlim.monitors.navigation import ValidatedEphemeris
from jlim.ranging.corrections import ClockAdjustment
from jlim.ranging.smoothing import SHORT_NOISE_GAIN

_NOISE_GAINS = np.array([[1.0], [SHORT_NOISE_GAIN**2]])


def b_value_slots(chosen: Candidate | None, receiver_count: int) -> tuple[int, ...]:
    """The receiver behind each slot: its place in the site file, or with more than four, its place in the set."""
    if receiver_count <= MOST_RECEIVERS:
        return tuple(range(receiver_count))
    return chosen.receivers if chosen else ()


def measurements(
    chosen: Candidate,
    used: Mask,
    fit: ClockAdjustment,
    variances: Variances,
    issues: Sequence[ValidatedEphemeris | None],
) -> tuple[list[Measurement], list[Measurement30]]:
    """Leaves out any satellite whose sigma is too large for a message to state."""
    columns = chosen.satellites.nonzero()[0]
    random_m2 = chosen.inflation * variances.receiver_m2 / np.maximum(np.add.reduce(used), 1)
    sigmas_m = np.sqrt(random_m2 * _NOISE_GAINS + variances.shared_m2)
    table = np.concatenate([fit.per_satellite, sigmas_m, np.where(used, fit.b_values[0], np.nan)]).take(columns, axis=1)
    slots = b_value_slots(chosen, len(used))
    spare = [None] * (MOST_RECEIVERS - len(slots))
    long, short = [], []
    for column, row in zip(columns.tolist(), table.T.tolist(), strict=True):
        prc_m, short_prc_m, rrc_mps, short_rrc_mps, sigma_m, short_sigma_m, *b_m = row
        issue = issues[column]
        if issue is None or not sigma_m <= MAX_SIGMA_M:
            continue
        slotted_m = [b_m[receiver] if b_m[receiver] == b_m[receiver] else None for receiver in slots] + spare
        long.append(Measurement(column + 1, issue.ephemeris.iode, prc_m, rrc_mps, sigma_m, slotted_m))
        if short_sigma_m <= MAX_SIGMA_M:
            short.append(Measurement30(column + 1, short_prc_m, short_rrc_mps, sigma_m, short_sigma_m))
    return long, short
