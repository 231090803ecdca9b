"""How a set's channels cover its satellites."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Mask


class Coverage(NamedTuple):
    """The counts and masks that follow from a set's channels alone. M is the number of receivers on a satellite.

    Arrays are by satellite unless a field says otherwise. They are shared between epochs, so never write to one.
    """

    share: Floats  # [receiver, satellite]: one where the channel is used
    b_share: Floats  # the same over M − 1
    receivers: Floats  # M, or one for a satellite that is not in the set
    pairs: Floats  # M·(M − 1), or two
    seen: Mask  # the satellite is in the set
    seen_count: int
    shared: Mask  # every receiver of the set has it
    partial: Mask | None  # it has fewer receivers than some other. None for a common set


def coverage_of(used: Mask) -> Coverage:
    """A set stays on the air for minutes, so this is worked out once for each."""
    return _coverage(used.tobytes(), used.shape)


def shared_satellites(used: Mask) -> Mask:
    """The satellites that every receiver with any channel in `used` has. `used` may have leading axes."""
    shared: Mask = (used == used.any(axis=-1, keepdims=True)).all(axis=-2)
    return shared


@lru_cache(maxsize=32)
def _coverage(channels: bytes, shape: tuple[int, ...]) -> Coverage:
    used = np.frombuffer(channels, dtype=bool).reshape(shape)
    share = used.astype(np.float64)
    counts = np.add.reduce(share)
    seen, paired = counts > 0, np.maximum(counts, 2)
    partial = seen & (counts < counts.max())
    return Coverage(
        share=share,
        b_share=share / (paired - 1),
        receivers=np.maximum(counts, 1),
        pairs=paired * (paired - 1),
        seen=seen,
        seen_count=int(np.count_nonzero(seen)),
        shared=shared_satellites(used),
        partial=partial if partial.any() else None,
    )
