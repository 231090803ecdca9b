"""What every output is, and the rule that they share: a fix is valid only while a fresh report says so."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from jlim_air.report import Report, Solution

REPORT_LIFE_S = 1.5  # A design choice: the slowest receiver that one can fly on gives an epoch each second.


class Sink(Protocol):
    """An output. No call blocks, or raises for I/O. Times are monotonic."""

    @property
    def problem(self) -> str:
        """The cause of any trouble and its remedy. It is empty when all is well."""

    def send(self, report: Report, now_s: float) -> None: ...

    def tend(self, now_s: float) -> None:
        """Call this at least every 0.05 s."""

    def close(self) -> None: ...


class GuardedSink(ABC):
    """Withdraws the fix by itself if reports stop, or if one that is available holds no position."""

    def __init__(self) -> None:
        self._report = Report(time=None, reason="starting", why_not="The program is starting.")
        self._report_at_s = -math.inf

    def send(self, report: Report, now_s: float) -> None:
        if report.available and not (report.solution and _is_sound(report.solution)):
            report = replace(report, reason="no_solution", why_not="The position is not a number.", solution=None)
        was_valid = self._report.available
        self._report, self._report_at_s = report, now_s
        self._publish(now_s, withdrawn=was_valid and not report.available)

    def tend(self, now_s: float) -> None:
        if self._report.available and now_s - self._report_at_s > REPORT_LIFE_S:
            why_not = f"There has been no new position for {REPORT_LIFE_S} s."
            self.send(replace(self._report, time=None, reason="no_report", why_not=why_not, solution=None), now_s)
        self._keep_up(now_s)

    @property
    def _fix(self) -> Solution | None:
        """The position that may go out. An unavailable report can hold one too, which must not."""
        return self._report.solution if self._report.available else None

    @abstractmethod
    def _publish(self, now_s: float, *, withdrawn: bool) -> None:
        """Puts out the latest report. `withdrawn` says that it ends a valid fix."""

    @abstractmethod
    def _keep_up(self, now_s: float) -> None:
        """Does whatever is due between reports."""


def _is_sound(fix: Solution) -> bool:
    return math.isfinite(
        sum(fix.llh)
        + sum(fix.velocity_enu_mps or ())
        + (fix.velocity_sigma_mps or 0.0)
        + fix.horizontal_sigma_m
        + fix.vertical_sigma_m
        + fix.hdop
        + fix.vdop
        + fix.correction_age_s
    )
