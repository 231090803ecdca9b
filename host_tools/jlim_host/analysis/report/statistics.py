"""The figures of a report's tables, as counts, so that those of several sites add up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, Ints, Mask
from jlim_host.analysis.report.series import BROADCAST, CAUSES, SETS, Change, Series

# An approach needs its set to be available for this long. The length is customary, and from memory.
APPROACH_S = 150.0
# These are the bins of the paper's Tables 3 and 4, in metres, with two more. The first is for a level below the
# baseline's, and the last for epochs at which neither level is finite.
BINS = ("below_0", "0", "0_to_1", "1_to_2", "2_to_3", "3_to_4", "over_4", "neither")
# Each protection level is compared with that of the method that makes it least among common sets.
BASELINES = {"vpl": "max_av", "vpl_1sv": "max_rb"}

_SAME_M = 1e-6  # Levels that are closer than this differ only by rounding.
_UPPER_EDGES_M = (-_SAME_M, _SAME_M, 1.0, 2.0, 3.0, 4.0)


class Counts(NamedTuple):
    """How often each set was available, was robust or changed, at one site or several.

    Every array's first axis follows SETS. Only epochs with two receivers or more are counted.
    """

    epochs: int
    hours: float
    approaches: int
    available: Ints
    robust: Ints
    whole_approaches: Ints  # available throughout
    changes: Ints  # [set, Change]
    vpl: Ints  # [set, bin]
    vpl_1sv: Ints

    @classmethod
    def of(cls, series: Series) -> "Counts":
        paired = series.paired
        steps_s = np.diff(series.elapsed_s[paired], append=np.inf)
        whole = approaches(series)
        return cls(
            epochs=int(np.count_nonzero(paired)),
            hours=float(np.where(steps_s > series.hole_s, series.interval_s, steps_s).sum() / 3600),
            approaches=len(whole),
            available=series.available[paired].sum(axis=0),
            robust=series.robust[paired].sum(axis=0),
            whole_approaches=whole.sum(axis=0),
            changes=_histograms(series["change"].astype(np.int64), len(Change)),
            **{name: differences(series[f"{name}_m"][paired], SETS.index(best)) for name, best in BASELINES.items()},
        )

    @classmethod
    def total(cls, parts: Sequence["Counts"]) -> "Counts":
        return cls._make(map(sum, zip(*parts, strict=True)))

    def record(self) -> dict[str, dict[str, Any]]:
        """Each set's figures, as JSON. A ratio is None where there is nothing to divide by."""
        return {name: self._set_record(index) for index, name in enumerate(SETS)}

    def _set_record(self, index: int) -> dict[str, Any]:
        changes, is_broadcast = self.changes[index].tolist(), SETS[index] == BROADCAST
        return {
            "available_percent": _ratio(100 * self.available[index], self.epochs),
            "robust_percent": _ratio(100 * self.robust[index], self.epochs),
            "approaches_percent": _ratio(100 * self.whole_approaches[index], self.approaches),
            "changes_per_hour": _ratio(sum(changes[cause] for cause in CAUSES), self.hours),
            **{
                f"{name}_changes_per_hour": _ratio(changes[cause], self.hours) if is_broadcast else None
                for cause, name in CAUSES.items()
            },
            **{
                f"{level}_difference_percent": {
                    name: _ratio(100 * count, self.epochs)
                    for name, count in zip(BINS, getattr(self, level)[index], strict=True)
                }
                for level in BASELINES
            },
        }


def differences(levels_m: Floats, baseline: int) -> Ints:
    """[set, bin]: counts how far each of these [epoch, set] levels lies above that of the `baseline` set.

    An infinite level is more than 4 m above any finite one.
    """
    with np.errstate(invalid="ignore"):
        excess_m = levels_m - levels_m[:, [baseline]]
    return _histograms(
        np.where(np.isnan(excess_m), BINS.index("neither"), np.searchsorted(_UPPER_EDGES_M, excess_m)), len(BINS)
    )


def approaches(series: Series) -> Mask:
    """[approach, set]: whether the set was available throughout the approach.

    One starts at every paired epoch that has 150 s of the capture left, and runs to the first epoch at or after its
    end. An epoch with one receiver, or a hole in the data, breaks it.
    """
    elapsed_s = series.elapsed_s
    starts = np.flatnonzero(series.paired)
    ends = np.searchsorted(elapsed_s, elapsed_s[starts] + APPROACH_S - 0.01)
    fits = ends <= starts.max(initial=0)
    starts, ends = starts[fits], ends[fits]
    holes = np.cumsum(np.diff(elapsed_s, prepend=elapsed_s[0]) > series.hole_s)
    outages = np.cumsum(~series.available, axis=0)
    whole: Mask = (
        series.available[starts] & (outages[ends] == outages[starts]) & (holes[ends] == holes[starts])[:, None]
    )
    return whole


def _histograms(values: Ints, size: int) -> Ints:
    return np.array([np.bincount(column, minlength=size) for column in values.T])


def _ratio(part: float, whole: float) -> float | None:
    return round(float(part / whole), 4) if whole else None
