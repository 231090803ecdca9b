"""Plain measurements for two receivers, for testing one stage at a time."""

import numpy as np

from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, PSEUDORANGE_M, Observation, blank_values
from jlim.gnss.systems import L2C
from jlim.ranging.tracks import Tracks
from jlim.sync.epoch import Epoch
from support.rig import START

SATELLITES = 7  # the first so many are tracked


def quiet_values():
    """L1 and L2 P, with no noise and no motion."""
    values = blank_values()
    values[[PSEUDORANGE_M, CARRIER_M, CN0_DBHZ], :L2C, :SATELLITES] = np.array([2e7, 1e3, 45])[:, None, None]
    return values


def tracked(times_s, change=None, *, absent_s=(), **settings):
    """Yields each time with its Channels. `change(values, at_s)` edits the second receiver's values."""
    tracks = Tracks(2, **{"l2_signal": None, "watch_lock": True} | settings)
    for at_s in times_s:
        values = quiet_values()
        if change:
            change(values, at_s)
        second = None if at_s in absent_s else Observation(START + at_s, values)
        yield at_s, tracks.update(Epoch(START + at_s, [Observation(START + at_s, quiet_values()), second]))
