"""The comparison of a whole replay."""

from dataclasses import dataclass, field
from typing import Any

from jlim.gnss.time import GpsTime
from jlim.service.cross_check.comparison import CrossCheckResult
from jlim.service.cross_check.frames import BoardAnswer
from jlim.service.cross_check.request import CrossCheckRequest
from jlim_host.terminal import table

_EXAMPLES = 10


@dataclass
class Tally:
    """Counts how a board's answers compared, and gives the result as text or JSON."""

    board: str
    epochs: int = 0
    with_corrections: int = 0  # the board found a common set. An all-channel fit can go out where there is none
    broadcasts_checked: int = 0
    broadcasts_unchecked: int = 0
    too_large: int = 0  # epochs whose broadcast set did not fit the board
    reselected: int = 0
    reduced: int = 0
    near_ties: int = 0
    disagreements: int = 0
    unanswered: int = 0
    bad_frames: int = 0
    vpl_difference: float = 0.0
    prc_difference_m: float = 0.0
    work_s: float = 0.0  # over the epochs with corrections
    longest_work_s: float = 0.0
    examples: list[tuple[GpsTime, str]] = field(default_factory=list)

    @property
    def why_failed(self) -> str:
        if self.disagreements:
            return f"the board disagrees with NumPy at {self.disagreements:,} of {self.epochs:,} epochs"
        if self.unanswered:
            return f"the board left {self.unanswered:,} of {self.epochs:,} epochs unanswered"
        if not (self.with_corrections or self.broadcasts_checked):
            return "no epoch had corrections, so nothing was compared. jlim replay says why"
        return ""

    def add(self, time: GpsTime, request: CrossCheckRequest, answer: BoardAnswer, result: CrossCheckResult) -> None:
        self.epochs += 1
        self.with_corrections += answer.chosen is not None
        self.broadcasts_checked += result.broadcast_checked
        self.broadcasts_unchecked += request.station.on_air and not result.broadcast_checked
        self.too_large += request.too_large
        self.reselected += int(answer.kept.sum()) < int(request.passed.sum())
        self.reduced += request.reduced
        self.near_ties += result.near_tie
        self.disagreements += bool(result.problem)
        self.bad_frames = answer.bad_frames
        self.vpl_difference = max(self.vpl_difference, result.vpl_difference)
        self.prc_difference_m = max(self.prc_difference_m, result.prc_difference_m)
        self.work_s += answer.work_s if answer.chosen else 0.0
        self.longest_work_s = max(self.longest_work_s, answer.work_s)
        if result.problem and len(self.examples) < _EXAMPLES:
            self.examples.append((time, result.problem))

    def add_silence(self, request: CrossCheckRequest) -> None:
        self.epochs += 1
        self.broadcasts_unchecked += request.station.on_air
        self.unanswered += 1

    def record(self) -> dict[str, Any]:
        return {
            "agrees": not self.why_failed,
            "why_not": self.why_failed or None,
            "epochs": self.epochs,
            "with_corrections": self.with_corrections,
            "broadcasts_checked": self.broadcasts_checked,
            "broadcasts_unchecked": self.broadcasts_unchecked,
            "reselected": self.reselected,
            "reduced": self.reduced,
            "near_ties": self.near_ties,
            "disagreements": self.disagreements,
            "unanswered": self.unanswered,
            "bad_frames": self.bad_frames,
            "vpl_difference_percent": round(100 * self.vpl_difference, 6),
            "prc_difference_m": round(self.prc_difference_m, 6),
            "mean_work_s": round(self._mean_work_s, 6),
            "longest_work_s": self.longest_work_s,
            "examples": [{"week": time.week, "tow_s": time.tow_s, "text": text} for time, text in self.examples],
        }

    def text(self) -> str:
        work = f"{self._mean_work_s * 1000:.1f} ms, longest {self.longest_work_s * 1000:.0f} ms"
        rows = [
            ("Epochs", f"{self.epochs:,}"),
            ("  with corrections", f"{self.with_corrections:,}"),
            ("  re-selected after a check", f"{self.reselected:,}"),
            ("  cut down to fit the board", f"{self.reduced:,}"),
            ("  another set, at a near-tie", f"{self.near_ties:,}"),
            ("  disagreeing", f"{self.disagreements:,}"),
            ("  unanswered", f"{self.unanswered:,}"),
            ("Broadcasts checked", f"{self.broadcasts_checked:,}"),
            ("Broadcasts not checked", f"{self.broadcasts_unchecked:,}"),
            ("Bad frames at the board", f"{self.bad_frames:,}"),
            ("Largest VPL difference", f"{100 * self.vpl_difference:.5f} %"),
            ("Largest PRC difference", f"{self.prc_difference_m * 1000:.1f} mm (a Type 1 rounds by up to 5)"),
            ("Work for an epoch", work),
        ]
        examples = [f"{time}  {text}" for time, text in self.examples]
        verdict = f"FAIL: {self.why_failed}." if self.why_failed else "PASS: the two agree at every epoch."
        return "\n".join([f"NumPy against {self.board}", "", table(rows), "", *examples, verdict])

    @property
    def _mean_work_s(self) -> float:
        return self.work_s / max(self.with_corrections, 1)
