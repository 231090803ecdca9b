"""What a report keeps of channels, on grids whose size does not grow with the capture."""

import numpy as np

from jlim.exm.candidates import Candidate
from jlim.exm.corrections import Corrections
from jlim.formats.vdb.corrections import MAX_B_M
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.frames import azimuth_elevation
from jlim.gnss.geometry import Sky
from jlim.outcome import Outcome
from jlim.reasons import Reason
from jlim.settings import Site

# The B-values' grid is about as fine as the points that the figure draws.
EL_STEP_DEG, B_STEP_M = 0.5, 0.01
B_ZERO = round(MAX_B_M / B_STEP_M) + 1  # the cell of a B-value of zero
_EL_CELLS = round(90 / EL_STEP_DEG) + 1


class Tallies:
    """Counts a site's exclusions and alarms, and marks where its satellites and B-values were."""

    def __init__(self, site: Site) -> None:
        receiver_count, satellite_count = site.shape
        self.satellite_names = site.plan.names
        self.channel_epochs = np.zeros(len(Reason), dtype=np.int64)  # by Reason
        self.alarms = np.zeros(len(Reason), dtype=np.int64)  # how many were raised, by Reason
        self.corrected = np.zeros((360, 91), dtype=bool)  # [azimuth, elevation], in whole degrees
        self.withheld = np.zeros((360, 91), dtype=bool)
        self.last_az_deg = np.full(satellite_count, np.nan)  # where each satellite was last seen
        self.last_el_deg = np.full(satellite_count, np.nan)
        self.b_cells = np.zeros((receiver_count, _EL_CELLS, 2 * B_ZERO + 1), dtype=bool)  # [receiver, el, B]
        # The widest threshold in force, by [number of receivers on the satellite, elevation].
        self.b_limit_m = np.full((receiver_count + 1, _EL_CELLS), np.nan)
        self.worst_b_share = np.zeros(receiver_count)  # of the threshold in force at the time

    def add(self, outcome: Outcome) -> int:
        """Counts an epoch as `jlim replay` does. Returns one bit for each Reason that a channel had."""
        evidence, verdict = outcome.working.evidence, outcome.working.verdict
        for key in outcome.raised:
            self.alarms[key.reason] += 1
        if np.count_nonzero(evidence.channels.present) < 2:
            return 0
        seen, decision = outcome.seen(), verdict.decision
        self._add_sky(evidence.sky, seen, decision.chosen)
        if decision.corrections is not None:
            self._add_b_values(decision.corrections, evidence.sky.el_deg)
        counts = np.bincount(verdict.matrix.reasons().compress(seen, axis=1).ravel(), minlength=len(Reason))
        self.channel_epochs += counts
        return sum(1 << reason for reason in counts.nonzero()[0].tolist())

    def _add_sky(self, sky: Sky, seen: Mask, chosen: Candidate | None) -> None:
        shown = np.flatnonzero(seen & (sky.el_deg >= 0))
        az_deg, el_deg = azimuth_elevation(sky.direction_enu.T[shown])
        self.last_az_deg[shown], self.last_el_deg[shown] = az_deg, el_deg
        az, el = np.rint(az_deg).astype(int) % 360, np.rint(el_deg).astype(int)
        sent = chosen.satellites[shown] if chosen else np.zeros(len(shown), dtype=bool)
        self.corrected[az[sent], el[sent]] = True
        self.withheld[az[~sent], el[~sent]] = True

    def _add_b_values(self, corrections: Corrections, el_deg: Floats) -> None:
        used = corrections.used
        receivers, satellites = at = used.nonzero()
        b_m, limit_m = corrections.b_m[at], corrections.b_limit_m[at]
        el = np.rint(el_deg[satellites] / EL_STEP_DEG).astype(int)
        self.b_cells[receivers, el, B_ZERO + np.rint(b_m / B_STEP_M).astype(int)] = True
        np.fmax.at(self.b_limit_m, (used.sum(axis=0)[satellites], el), limit_m)
        np.maximum.at(self.worst_b_share, receivers, np.abs(b_m) / limit_m)
