"""What every output is, and the rule that they share: a fix is valid only while a fresh report says so."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

from jlim_air.report import Report, Solution

REPORT_LIFE_S = 1.5  # A design choice: the slowest receiver that one can fly on gives an epoch each second.
_LARGEST = 1e7  # No figure of a true fix is larger than the Earth, and MAVLink's fields would overflow.


class Sink(Protocol):
    """An output. No call blocks, or raises for I/O. Times are monotonic."""

    @property
    def problem(self) -> str:
        """The cause of any trouble and its remedy. It is empty when all is well."""

    def send(self, report: Report, now_s: float) -> None: ...

    def tend(self, now_s: float) -> None:
        """Call this at least every 0.05 s."""

    def close(self) -> None:
        """Withdraws any fix that still stands."""


class GuardedSink(ABC):
    """Withdraws the fix by itself if reports stop, if an available one holds no position, and when it is closed."""

    def __init__(self) -> None:
        self._report = Report(time=None, reason="starting", why_not="The program is starting.")
        self._report_at_s = self._now_s = -math.inf

    def send(self, report: Report, now_s: float) -> None:
        if report.available and not (report.solution and _is_sound(report.solution)):
            report = replace(report, reason="no_solution", why_not="The position is not a number.", solution=None)
        was_valid = self._report.available
        self._report, self._report_at_s, self._now_s = report, now_s, now_s
        self._publish(now_s, withdrawn=was_valid and not report.available)

    def tend(self, now_s: float) -> None:
        self._now_s = now_s
        if now_s - self._report_at_s > REPORT_LIFE_S:
            self._withdraw("no_report", f"There has been no new position for {REPORT_LIFE_S} s.")
        self._keep_up(now_s)

    def close(self) -> None:
        self._withdraw("stopping", "The program is stopping.")
        self._release()

    def _withdraw(self, reason: str, why_not: str) -> None:
        if self._report.available:
            self.send(replace(self._report, time=None, reason=reason, why_not=why_not, solution=None), self._now_s)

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

    @abstractmethod
    def _release(self) -> None:
        """Lets go of the port or the terminal."""


def _is_sound(fix: Solution) -> bool:
    lat_deg, lon_deg, height_m = fix.llh
    figures = (
        height_m,
        *fix.ecef_m,
        *(fix.velocity_enu_mps or ()),
        fix.velocity_sigma_mps or 0.0,
        fix.horizontal_sigma_m,
        fix.vertical_sigma_m,
        fix.hdop,
        fix.vdop,
        fix.correction_age_s,
    )
    return abs(lat_deg) <= 90 and abs(lon_deg) <= 180 and all(abs(each) < _LARGEST for each in figures)
