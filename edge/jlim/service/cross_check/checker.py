"""Asks a board for a second opinion on each epoch, once that epoch has gone out. Nothing here blocks."""

import math
import os
from pathlib import Path

from jlim.errors import InputError
from jlim.io.links import LinkError, SerialLink
from jlim.outcome import Outcome
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.frames import SEQUENCES, AnswerFinder, AnswerKind, encode_question
from jlim.service.cross_check.request import Asker, CrossCheckRequest
from jlim.settings import Site

SILENT, DISAGREES = "cross_check_silent", "cross_check_disagrees"

_ASK_AGAIN_S = 1.0  # until then, a board that is still working is not sent more
_SILENCE_S = 2.0
_REOPEN_S = 1.0
_AGREEMENTS_TO_CLEAR = 10


def check_board_port(site: Site, folder: Path) -> None:
    """Questions must never reach a transmitter or a receiver. `folder` is the site file's."""
    others = {f"receiver {each.name!r}": each.files[0] for each in site.receivers if each.files}
    if site.modem.port:
        others["the modem"] = folder / site.modem.port
    for name, path in others.items():
        if site.cross_check.port and os.path.realpath(site.cross_check.port) == os.path.realpath(path):
            raise InputError(f"[cross_check]: port is that of {name}. Give the board a port of its own.")
    if site.cross_check.stop and not site.cross_check.port:
        raise InputError("[cross_check]: stop is set, but no port names a board. Add port, or remove stop.")


class CrossChecker:
    """Times are those of any one monotonic clock."""

    def __init__(self, site: Site, port: Path) -> None:
        self.troubles: dict[str, str] = {}  # the alarms in force: the text, by reason
        self._settings = site.cross_check
        self._link, self._asker, self._finder = SerialLink(port, site.cross_check.baud), Asker(site), AnswerFinder()
        self._waiting: CrossCheckRequest | None = None
        self._sequence = self._agreements = self._checked = self._disagreements = self._bad_frames = 0
        self._asked_s = self._tried_s = -math.inf
        self._unanswered_since_s = math.inf

    @property
    def veto(self) -> str:
        """Unless empty, why corrections must be withheld."""
        if not (self._settings.stop and self.troubles):
            return ""
        return f"the cross-check board {'disagrees' if DISAGREES in self.troubles else 'is silent'}"

    def status(self) -> dict[str, object]:
        state = "disagrees" if DISAGREES in self.troubles else "silent" if self.troubles else "ok"
        return {
            "state": "opening" if state == "ok" and not self._checked else state,
            "detail": self.troubles.get(DISAGREES) or self.troubles.get(SILENT, ""),
            "checked": self._checked,
            "disagreements": self._disagreements,
            "bad_frames": self._bad_frames,
        }

    def fileno(self) -> int | None:
        return self._link.fileno()

    def ask(self, outcome: Outcome, now_s: float) -> None:
        if self.fileno() is None or (self._waiting and now_s - self._asked_s < _ASK_AGAIN_S):
            return
        self._waiting, self._asked_s = self._asker.question(outcome), now_s
        self._sequence = (self._sequence + 1) % SEQUENCES
        self._unanswered_since_s = min(self._unanswered_since_s, now_s)
        try:
            self._link.write(encode_question(self._waiting, self._sequence), self._settings.baud)
        except LinkError as error:
            self._lose(error)

    def tend(self, now_s: float) -> None:
        """Call it when the port is readable, and often besides."""
        try:
            if self.fileno() is None and now_s - self._tried_s >= _REOPEN_S:
                self._tried_s = now_s
                self._link.open()
            self._hear(self._link.read())
        except LinkError as error:
            self._lose(error)
        if now_s - self._unanswered_since_s > _SILENCE_S:
            self.troubles[SILENT] = f"the board on {self._link.name} does not answer: {self._finder.why_silent()}"

    def close(self) -> None:
        self._link.close()

    def _hear(self, data: bytes) -> None:
        for answer in self._finder.feed(data) if data else ():
            self._bad_frames = answer.bad_frames
            if self._waiting is None or (answer.kind, answer.sequence) != (AnswerKind.ANSWERED, self._sequence):
                continue
            problem = compare(self._waiting, answer).problem
            self._waiting, self._unanswered_since_s = None, math.inf
            self._checked += 1
            self._disagreements += bool(problem)
            self._agreements = 0 if problem else self._agreements + 1
            self.troubles.pop(SILENT, None)
            if problem:
                self.troubles.setdefault(DISAGREES, problem)
            elif self._agreements >= _AGREEMENTS_TO_CLEAR:
                self.troubles.pop(DISAGREES, None)

    def _lose(self, error: LinkError) -> None:
        self._link.close()
        self._waiting, self._unanswered_since_s = None, math.inf
        self.troubles[SILENT] = str(error)
