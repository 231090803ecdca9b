"""Thins a series for drawing, so that one bad epoch in a day still shows."""

import numpy as np

from jlim.gnss.arrays import Floats, Mask
from jlim_host.analysis.report.series import Series

COLUMNS = 900  # A figure has more pixels across than this, so every group can be seen.


class Timeline:
    """Groups the paired epochs up to `until_s` into at most COLUMNS equal spans of time."""

    def __init__(self, series: Series, until_s: float = np.inf) -> None:
        self.end_s = min(series.elapsed_s[series.paired][-1] + series.interval_s, until_s)
        self._shown = series.paired & (series.elapsed_s < self.end_s)
        elapsed_s = series.elapsed_s[self._shown]
        columns = (elapsed_s / self.end_s * COLUMNS).astype(int)
        self._firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        lasts = np.flatnonzero(np.diff(columns, append=COLUMNS + 1))
        next_s = np.append(elapsed_s, np.inf)[lasts + 1]
        self._before_hole = next_s - elapsed_s[lasts] > series.hole_s
        self._from_s = elapsed_s[self._firsts]
        self._to_s = np.where(self._before_hole, elapsed_s[lasts] + series.interval_s, next_s)

    def lowest(self, values: Floats) -> tuple[Floats, Floats]:
        """The times and heights of a staircase through each group's lowest value, broken by NaN at holes."""
        lowest = np.minimum.reduceat(values[self._shown], self._firsts)
        times_s = np.column_stack([self._from_s, self._to_s, self._to_s])
        return times_s.ravel(), np.column_stack([lowest, lowest, np.where(self._before_hole, np.nan, lowest)]).ravel()

    def spans(self, flags: Mask) -> Floats:
        """The start and length of each run of groups in which any epoch has its flag."""
        flagged = np.logical_or.reduceat(flags[self._shown], self._firsts)
        from_s, to_s = self._from_s[flagged], self._to_s[flagged]
        from_s, to_s = from_s[~np.isin(from_s, to_s)], to_s[~np.isin(to_s, from_s)]
        return np.column_stack([from_s, to_s - from_s])
