"""What a report keeps of channels, on grids whose size does not grow with the capture."""

import numpy as np

from jlim.formats.vdb.corrections import MAX_B_M
from jlim.gnss.arrays import Mask
from jlim.gnss.frames import azimuth_elevation
from jlim.outcome import Outcome, Working
from jlim.reasons import Reason
from jlim.settings import Site

EL_STEP_DEG, B_STEP_M = 0.5, 0.01
B_ZERO = round(MAX_B_M / B_STEP_M) + 1  # the cell of a B-value of zero
_EL_CELLS = round(90 / EL_STEP_DEG) + 1


class Tallies:
    def __init__(self, site: Site) -> None:
        receiver_count, satellite_count = site.shape
        self.channel_epochs = np.zeros(len(Reason), dtype=np.int64)  # by Reason
        self.alarms = np.zeros(len(Reason), dtype=np.int64)  # raised
        self.corrected = np.zeros((360, 91), dtype=bool)  # [azimuth, elevation], in whole degrees
        self.withheld = np.zeros((360, 91), dtype=bool)
        self.last_seen_deg = np.full((satellite_count, 2), np.nan)  # azimuth and elevation
        self.b_cells = np.zeros((receiver_count, _EL_CELLS, 2 * B_ZERO + 1), dtype=bool)
        self.b_limit_m = np.full((receiver_count + 1, _EL_CELLS), np.nan)  # the widest, by receivers on the satellite
        self.worst_b_share = np.zeros(receiver_count)  # of the threshold in force at the time

    def add(self, outcome: Outcome) -> int:
        """Returns one bit for each Reason that a channel had. Counts as `jlim replay` does."""
        work = outcome.working
        for key in outcome.raised:
            self.alarms[key.reason] += 1
        if np.count_nonzero(work.evidence.channels.present) < 2:
            return 0
        seen = outcome.seen()
        self._add_sky(work, seen)
        self._add_b_values(work)
        counts = np.bincount(work.verdict.matrix.reasons().compress(seen, axis=1).ravel(), minlength=len(Reason))
        self.channel_epochs += counts
        return sum(1 << reason for reason in counts.nonzero()[0].tolist())

    def _add_sky(self, work: Working, seen: Mask) -> None:
        shown = (seen & (work.evidence.sky.el_deg >= 0)).nonzero()[0]
        az_deg, el_deg = azimuth_elevation(work.evidence.sky.direction_enu.T[shown])
        self.last_seen_deg[shown, 0], self.last_seen_deg[shown, 1] = az_deg, el_deg
        az, el = np.rint(az_deg).astype(int) % 360, np.rint(el_deg).astype(int)
        sent = (
            work.verdict.decision.chosen.satellites[shown]
            if work.verdict.decision.chosen
            else np.zeros(len(shown), dtype=bool)
        )
        self.corrected[az[sent], el[sent]] = True
        self.withheld[az[~sent], el[~sent]] = True

    def _add_b_values(self, work: Working) -> None:
        if (corrections := work.verdict.decision.corrections) is None:
            return
        used = corrections.used
        receivers, satellites = at = used.nonzero()
        b_m, limit_m = corrections.b_m[at], corrections.b_limit_m[at]
        el = np.rint(work.evidence.sky.el_deg[satellites] / EL_STEP_DEG).astype(int)
        self.b_cells[receivers, el, B_ZERO + np.rint(b_m / B_STEP_M).astype(int)] = True
        np.fmax.at(self.b_limit_m, (used.sum(axis=0)[satellites], el), limit_m)
        np.maximum.at(self.worst_b_share, receivers, np.abs(b_m) / limit_m)
