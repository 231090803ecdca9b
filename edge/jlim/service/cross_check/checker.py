"""Asks a board for a second opinion on each epoch, once that epoch has gone out. Nothing here blocks."""

import math
import os
from pathlib import Path

from jlim.errors import InputError
from jlim.io.links import LinkError, SerialLink
from jlim.outcome import Outcome
from jlim.service.cross_check.comparison import compare
from jlim.service.cross_check.dialogue import Dialogue
from jlim.service.cross_check.request import TOO_LARGE, request_for, size_notices
from jlim.settings import Site

SILENT, DISAGREES = "cross_check_silent", "cross_check_disagrees"

_ASK_AGAIN_S = 1.0  # Until then, a board that is still working is not sent more.
_SILENCE_S = 2.0  # This leaves time to ask a second time, so that one damaged frame need not raise an alarm.
_REOPEN_S = 1.0  # An absent port is tried this often, so that it costs the loop little.
_AGREEMENTS_TO_CLEAR = 10  # A fault that comes and goes should not make the broadcast come and go with it.


def check_board_port(site: Site, folder: Path) -> None:
    """Refuses a port on which requests would reach a transmitter or a receiver. `folder` is the site file's."""
    others = {f"receiver {each.name!r}": each.files[0] for each in site.receivers if each.files}
    if site.modem.port and not site.modem.is_network:
        others["the modem"] = folder / site.modem.port
    for name, path in others.items():
        if site.cross_check.port and os.path.realpath(site.cross_check.port) == os.path.realpath(path):
            raise InputError(f"[cross_check]: port is that of {name}. Give the board a port of its own.")
    if site.cross_check.stop and not site.cross_check.port:
        raise InputError("[cross_check]: stop is set, but no port names a board. Add port, or remove stop.")


class CrossChecker:
    """Keeps the port to a board, and the alarms that its answers call for. Times are those of one monotonic clock."""

    def __init__(self, site: Site, port: Path) -> None:
        self.troubles: dict[str, str] = {}  # the alarms in force: the text, by reason
        self._site, self._settings = site, site.cross_check
        self._link, self._dialogue = SerialLink(port, site.cross_check.baud), Dialogue()
        self._agreements = self._checked = self._disagreements = 0
        self._broadcasts = self._broadcasts_checked = 0  # epochs with corrections on the air
        self._too_large = False  # the latest set did not fit the board
        self._asked_s = self._tried_s = -math.inf
        self._unanswered_since_s = math.inf

    @property
    def veto(self) -> str:
        """Says why corrections must be withheld, and is empty if they need not be."""
        if not (self._settings.stop and self.troubles):
            return ""
        return f"the cross-check board {'disagrees' if DISAGREES in self.troubles else 'is silent'}"

    def status(self) -> dict[str, object]:
        state = "disagrees" if DISAGREES in self.troubles else "silent" if self.troubles else "ok"
        waiting = self._dialogue.waiting
        pending = bool(waiting and waiting.station.on_air)
        return {
            "state": "opening" if state == "ok" and not self._checked else state,
            "detail": self.troubles.get(DISAGREES) or self.troubles.get(SILENT, ""),
            "checked": self._checked,
            "disagreements": self._disagreements,
            "bad_frames": self._dialogue.bad_frames,
            "broadcasts_checked": self._broadcasts_checked,
            "broadcasts_unchecked": self._broadcasts - self._broadcasts_checked - pending,
        }

    def notices(self) -> list[str]:
        """Says what the board is not checking."""
        return [*size_notices(self._site), *self._dialogue.notices(), *([TOO_LARGE] if self._too_large else [])]

    def fileno(self) -> int | None:
        return self._link.fileno()

    def ask(self, outcome: Outcome, now_s: float) -> None:
        """Call it with every outcome, so that those which the board has no time for are counted too."""
        self._broadcasts += outcome.broadcasting
        if self.fileno() is None or (self._dialogue.waiting and now_s - self._asked_s < _ASK_AGAIN_S):
            return
        request = request_for(outcome)
        self._too_large, self._asked_s = request.too_large, now_s
        self._unanswered_since_s = min(self._unanswered_since_s, now_s)
        try:
            self._link.write(self._dialogue.ask(request), self._settings.baud)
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
            why = self._dialogue.finder.why_silent()
            self.troubles[SILENT] = f"the board on {self._link.name} does not answer: {why}"

    def close(self) -> None:
        self._link.close()

    def _hear(self, data: bytes) -> None:
        request = self._dialogue.waiting
        answer, to_send = self._dialogue.hear(data)
        if to_send:
            self._link.write(to_send, self._settings.baud)
        if request is None or answer is None:
            return
        result = compare(request, answer)
        self._unanswered_since_s = math.inf
        self._checked += 1
        self._broadcasts_checked += result.broadcast_checked
        self._disagreements += bool(result.problem)
        self._agreements = 0 if result.problem else self._agreements + 1
        self.troubles.pop(SILENT, None)
        if result.problem:
            self.troubles.setdefault(DISAGREES, result.problem)
        elif self._agreements >= _AGREEMENTS_TO_CLEAR:
            self.troubles.pop(DISAGREES, None)

    def _lose(self, error: LinkError) -> None:
        self._link.close()
        self._dialogue.restart()
        self._unanswered_since_s = math.inf
        self.troubles[SILENT] = str(error)
