"""The state of the whole box: the `status` topic, the service's alarms, and the line that systemd shows."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from jlim.controls import Controls
from jlim.errors import InputError
from jlim.formats.advice import advice
from jlim.io.notify import notify
from jlim.io.ports import Port
from jlim.outcome import set_record
from jlim.service import orders
from jlim.service.cross_check.checker import CrossChecker
from jlim.service.disk.keeper import Keeper
from jlim.service.disk.space import FreeSpace
from jlim.service.disk.state_store import StateStore
from jlim.service.engine import Engine
from jlim.service.health import Alarms, ReceiverHealth, Troubles
from jlim.service.modem.delivery import why_not_on_air
from jlim.service.recordings.recorder import Recorder
from jlim.settings import Site

MODEM_SILENCE_S = 3.0  # jlim-modem reports every second, so one late report raises no alarm
ON_A_BENCH = "[test] bench is set, so old data may reach the modem. Remove it before any aircraft listens"

_EVERY_S = 0.5  # as often as the fastest broadcast
_EPHEMERIS_WAIT_S = 60.0  # the satellites send a whole one every 30 s
_NO_TIME = "no receiver has given a measurement yet"
_UNHEARD = (
    "some ephemerides on the air come from a file or an earlier run, and no receiver has sent them since the start: "
    "a satellite that turned unhealthy in between would not be known"
)
_NO_MODEM = {"state": "absent", "detail": "jlim-modem is not reporting: is it running?", "sending": False}
_MODEM_DUE = {"state": "opening", "detail": "waiting for jlim-modem's first report", "sending": False}
_log = logging.getLogger(__name__)


class StatusReporter:
    """Gathers the status from the service's parts, and raises the alarms that it calls for."""

    def __init__(
        self,
        site: Site,
        version: str,
        engine: Engine,
        ports: Sequence[Port],
        alarms: Alarms,
        recorder: Recorder | None,
        book: Keeper[Controls],
        store: StateStore,
        checker: CrossChecker | None,
        file_notes: Sequence[str],
    ) -> None:
        self.latency_s: float | None = None
        self._site, self._version, self._engine = site, version, engine
        self._alarms, self._recorder, self._book, self._checker = alarms, recorder, book, checker
        self._store, self._file_notes, self._space = store, file_notes, FreeSpace(site.service.folder)
        self._receivers = [
            ReceiverHealth(port, feed, allow_smoothed=receiver.allow_smoothed)
            for port, feed, receiver in zip(ports, engine.feeds, site.receivers, strict=True)
        ]
        self._modem: dict[str, Any] | None = _MODEM_DUE if site.modem.port else None
        self._modem_heard_s = 0.0
        self._published_s = -math.inf
        self._measuring_since_s = math.inf
        self._states = dict.fromkeys(site.names, "opening")
        self._noticed: set[str] = set()

    def hear_modem(self, health: object, now_s: float) -> None:
        if not isinstance(health, dict) or not all(isinstance(health.get(key), str) for key in ("state", "detail")):
            raise InputError("modem: health must be an object with a state and a detail, both text.")
        if not isinstance(health.get("missing", []), list):
            raise InputError("modem: in health, missing must be a list of message types.")
        self._modem, self._modem_heard_s = health, now_s

    def tend(self, now_s: float) -> dict[str, Any] | None:
        """Returns the status, if it is time to publish it. This is also the sign of life for the watchdog."""
        if now_s - self._published_s < _EVERY_S:
            return None
        # A report may be waiting unread after a pause of our own, so that time is not held against the modem.
        if now_s - self._published_s > MODEM_SILENCE_S / 2 and self._modem is not _NO_MODEM:
            self._modem_heard_s = now_s
        self._published_s = now_s
        status = self.status(now_s)
        notify(WATCHDOG=1, STATUS=_summary(status))
        return status

    def status(self, now_s: float) -> dict[str, Any]:
        """Raises and clears the service's alarms on the way, so that the two always agree."""
        site, engine, latest = self._site, self._engine, self._engine.latest
        present = engine.present(now_s)
        receivers = {name: each.status(now_s, present) for name, each in zip(site.names, self._receivers, strict=True)}
        if now_s - self._modem_heard_s > MODEM_SILENCE_S:
            self._modem = _NO_MODEM if site.modem.port else None
        # The station repeats the warnings on approaches, but only once it has data and a survey.
        notices = list(dict.fromkeys([*(latest.notices if latest else ()), *self._notices(now_s)]))
        self._alarms.set_troubles(self._troubles(receivers), latest.time if latest else None)
        if latest and (why_not := latest.why_not()):
            self._alarms.reword("not_broadcasting", why_not)
        self._log_changes(receivers, notices)
        on_air = latest.working.verdict.decision.chosen if latest and latest.broadcasting else None
        chosen = set_record(on_air, site.names, site.plan.names) or {}
        return {
            "site": site.id,
            "simulated": site.simulated,
            "version": self._version,
            "uptime_s": round(now_s, 1),
            "week": latest and latest.time.week,
            "tow_s": latest and latest.time.tow_s,
            "broadcasting": bool(chosen),
            "on_air": bool(chosen and self._modem and not why_not_on_air(self._modem)),
            "why_not": latest.why_not() if latest else engine.withheld or engine.controls.stopped or _NO_TIME,
            "method": engine.controls.method or site.exm.method,
            "val_m": site.exm.val_m,
            "vpl_m": chosen.get("vpl_m"),
            "vpl_1sv_m": chosen.get("vpl_1sv_m"),
            "aircraft": latest.aircraft_record() if latest else [],
            "satellites": len(chosen.get("satellites", ())),
            "receivers": receivers,
            "modem": self._modem,
            "cross_check": self._checker and self._checker.status(),
            "latency_s": self.latency_s,
            "disk_free_bytes": self._space.latest_bytes(),
            "recording": self._recorder is not None and not self._recorder.problem,
            "orders": orders.to_json(engine.controls),
            "alarms": self._alarms.in_force,
            "notices": notices,
        }

    def _troubles(self, receivers: dict[str, dict[str, Any]]) -> Troubles:
        troubles: dict[tuple[str, str | None], str] = {
            (f"receiver_{health['state']}", name): health["detail"]
            for name, health in receivers.items()
            if health["state"] not in ("ok", "opening")
        }
        if self._modem and self._modem["state"] not in ("ok", "opening"):
            troubles["modem", None] = f"{self._modem['state']}: {self._modem['detail']}"
        if self._recorder and self._recorder.problem:
            remedy = "Free some space, lower max_recordings_mb, or check the card"
            troubles["not_recording", None] = f"cannot record ({self._recorder.problem}). {remedy}"
        if self._book.problem:
            troubles["orders_not_saved", None] = f"a restart would lose the latest orders ({self._book.problem})"
        troubles |= {(reason, None): text for reason, text in self._store.troubles().items()}
        if self._checker:
            troubles |= {(reason, None): text for reason, text in self._checker.troubles.items()}
        return troubles

    def _notices(self, now_s: float) -> list[str]:
        feeds, notices = self._engine.feeds, []
        if self._checker:
            notices += self._checker.notices()
        notices += self._file_notes
        if self._site.test.bench and self._site.modem.port:
            notices.append(ON_A_BENCH)
        if any(feed.decoder.era_assumed for feed in feeds):
            notices.append("the data gives only ten bits of the week: if the year is wrong, set date under [site]")
        measuring = next((feed for feed in feeds if feed.latest), None)
        if measuring and not any(feed.ephemerides for feed in feeds):
            self._measuring_since_s = min(self._measuring_since_s, now_s)
            if now_s - self._measuring_since_s > _EPHEMERIS_WAIT_S:
                notices.append(f"no receiver sends ephemerides. {advice(measuring.decoder.format or '', 'ephemeris')}")
        if self._uses_unheard_ephemeris():
            notices.append(_UNHEARD)
        return notices

    def _uses_unheard_ephemeris(self) -> bool:
        latest, feeds = self._engine.latest, self._engine.feeds
        on_air = latest.working.rows.sources.values() if latest else ()
        return not all(any(source.satellite in feed.ephemerides for feed in feeds) for source in on_air)

    def _log_changes(self, receivers: dict[str, dict[str, Any]], notices: list[str]) -> None:
        for name, health in receivers.items():
            if health["state"] == "ok" and self._states[name] == "opening":
                _log.info("receiver %s is sending %s", name, health["format"])
            self._states[name] = health["state"]
        for notice in notices:
            if notice not in self._noticed:
                _log.warning("note: %s", notice)
        self._noticed = set(notices)


def _summary(status: dict[str, Any]) -> str:
    if status["why_not"]:
        return f"not broadcasting: {status['why_not']}"
    why = status["modem"] and why_not_on_air(status["modem"])
    return f"not on the air: {why}" if why else "broadcasting"
