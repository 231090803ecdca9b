"""Plain measurements for two receivers, for testing one stage at a time."""

import numpy as np

from jlim.clock import Now
from jlim.gnss.geometry import Sky
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, PSEUDORANGE_M, Observation, blank_values
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.gnss.systems import L2C
from jlim.ranging.computed_ranges import EpochGeometry
from jlim.ranging.tracks import Tracks
from jlim.sync.epoch import Epoch
from support.rig import START

SATELLITES = 7  # the first so many are tracked
SHAPE = (2, 32)
GAMMA = (77 / 60) ** 2


def quiet_values():
    """L1 and L2 P, with no noise and no motion."""
    values = blank_values()
    values[[PSEUDORANGE_M, CARRIER_M, CN0_DBHZ], :L2C, :SATELLITES] = np.array([2e7, 1e3, 45])[:, None, None]
    return values


def new_tracks(second_signal=None, watch_lock=True):
    return Tracks(2, GPS_ONLY, second_signal=second_signal, watch_lock=watch_lock)


def now_at(seconds):
    """The station's time, that long after the start."""
    return Now(START + seconds, seconds)


def geometry(range_m=0.0, el_deg=45.0, handover_steps_m=0.0):
    sky = Sky(None, np.broadcast_to(el_deg, 32), np.broadcast_to(range_m, SHAPE))
    return EpochGeometry(sky, np.broadcast_to(handover_steps_m, 32))


def tracked(times_s, change=None, *, absent_s=(), **settings):
    """Yields each time with its Channels. `change(values, at_s)` edits the second receiver's values."""
    tracks = new_tracks(**settings)
    for at_s in times_s:
        values = quiet_values()
        if change:
            change(values, at_s)
        second = None if at_s in absent_s else Observation(START + at_s, values)
        yield at_s, tracks.update(Epoch(START + at_s, [Observation(START + at_s, quiet_values()), second]))
