"""What one file holds, and what the station would still need from its receiver."""

import heapq
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jlim.formats.advice import Missing, advice
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.observation import (
    CARRIER_M,
    CN0_DBHZ,
    DOPPLER_HZ,
    PSEUDORANGE_M,
    AntennaPosition,
    JammingStatus,
    Message,
    Observation,
    blank_values,
)
from jlim.gnss.signal_plan import GPS_ONLY
from jlim.gnss.systems import GPS, L1CA, L2C, L2P
from jlim.gnss.time import DEFAULT_REFERENCE_WEEK, WEEK_S, GpsTime
from jlim_host.data.capture_file import RINEX_NAVIGATION, CaptureFile
from jlim_host.data.week_resolution import era_notice, find_start
from jlim_host.terminal import Progress

_PLAN = GPS_ONLY  # No site says which systems to look for, and the summary names the signals of GPS.
_FIELD_NAMES = {PSEUDORANGE_M: "code", CARRIER_M: "carrier", DOPPLER_HZ: "doppler", CN0_DBHZ: "cn0"}
_JAMMING_NAMES = ("unknown", "ok", "warning", "critical")
# A step of one and a half intervals has lost at least one epoch.
_GAP_INTERVALS = 1.5
_LISTED_GAPS = 5
# Category I asks for corrections at 2 Hz (from memory).
_CATEGORY_I_INTERVAL_S = 0.5
# An ephemeris counts if its toe is within a four-hour fit interval of the observations.
_EPHEMERIS_REACH_S = 4 * 3600
# This lets epochs with no week be counted. It is never shown.
_ANY_WEEK = GpsTime(DEFAULT_REFERENCE_WEEK, WEEK_S / 2)


class _Step(NamedTuple):
    """The time from one epoch to the next."""

    length_s: float
    after: GpsTime


class _Tally:
    """What a file's messages have shown so far."""

    def __init__(self) -> None:
        self.epochs = 0
        self.smoothed_epochs = 0
        self.first: GpsTime | None = None
        self.last: GpsTime | None = None
        self.reported = np.zeros_like(blank_values(_PLAN), dtype=bool)
        self.steps_s: Counter[float] = Counter()
        self.longest_steps: list[_Step] = []  # a heap
        self.ephemerides: set[Ephemeris] = set()
        self.almanacs: dict[str, Almanac] = {}  # each satellite's newest
        self.position_m: Position | None = None
        self.jamming: JammingStatus | None = None  # the worst of each part

    def add(self, message: Message) -> None:
        if isinstance(message, Observation):
            self._add_epoch(message)
        elif isinstance(message, Ephemeris):
            self.ephemerides.add(message)
        elif isinstance(message, Almanac):
            if message.toa >= self.almanacs.get(message.satellite.name, message).toa:
                self.almanacs[message.satellite.name] = message
        elif isinstance(message, AntennaPosition):
            self.position_m = self.position_m or message.ecef_m
        elif isinstance(message, JammingStatus):
            worst = self.jamming or message
            self.jamming = JammingStatus(max(worst.state, message.state), max(worst.indicator, message.indicator))

    def _add_epoch(self, observation: Observation) -> None:
        if self.last:
            step_s = round(observation.time - self.last, 2)  # Tags wander by milliseconds.
            self.steps_s[step_s] += 1
            heapq.heappush(self.longest_steps, _Step(step_s, self.last))
            if len(self.longest_steps) > _LISTED_GAPS:
                heapq.heappop(self.longest_steps)
        self.epochs += 1
        self.smoothed_epochs += observation.smoothed
        self.first, self.last = self.first or observation.time, observation.time
        self.reported |= np.isfinite(observation.values)

    @property
    def interval_s(self) -> float | None:
        """The commonest step."""
        return next((step_s for step_s, _ in self.steps_s.most_common() if step_s > 0), None)

    def missing(self) -> list[Missing]:
        if not (self.first and self.last):
            return ["observations"]
        first, last = self.first + -_EPHEMERIS_REACH_S, self.last + _EPHEMERIS_REACH_S
        has: dict[Missing, object] = {
            "observations": self.reported[[PSEUDORANGE_M, CARRIER_M], L1CA].any(axis=1).all(),
            "ephemeris": any(first <= ephemeris.toe <= last for ephemeris in self.ephemerides),
            "position": self.position_m is not None,
            "cn0": self.reported[CN0_DBHZ, L1CA].any(),
            "l2": self.reported[CARRIER_M, [L2P, L2C]].any(),
            "rate": (self.interval_s or 0) <= _CATEGORY_I_INTERVAL_S,
            "raw_code": not self.smoothed_epochs,
        }
        return [name for name, present in has.items() if not present]


def summarise(path: Path, reference: GpsTime | None, progress: Progress) -> dict[str, Any]:
    """The object that `jlim inspect --json` prints."""
    start = find_start(path, reference, _PLAN)
    file = CaptureFile(path, reference=_ANY_WEEK if start.lacks_week else start.reference, allow_p1=True, plan=_PLAN)
    tally = _Tally()
    for message in file.messages():
        tally.add(message)
        progress.update(file.fraction_read)

    def stamp(time: GpsTime | None) -> dict[str, Any] | None:
        return {"week": None if start.lacks_week else time.week, "tow_s": round(time.tow_s, 9)} if time else None

    gap_s = _GAP_INTERVALS * (tally.interval_s or np.inf)
    jamming = tally.jamming
    dated = tally.first or min((ephemeris.toe for ephemeris in tally.ephemerides), default=None)
    return {
        "file": str(path),
        "format": file.format,
        "rinex_version": file.header and file.header.version,
        "packing": file.packing,
        "marker": (file.header and file.header.marker) or None,
        "position_ecef_m": tally.position_m and [round(part, 4) for part in tally.position_m],
        "epochs": tally.epochs,
        "first": stamp(tally.first),
        "last": stamp(tally.last),
        "span_s": round(tally.last - tally.first, 3) if tally.first and tally.last else None,
        "interval_s": tally.interval_s,
        "gaps": sum(count for step_s, count in tally.steps_s.items() if step_s > gap_s),
        "longest_gaps": [
            {"after": stamp(time), "length_s": step_s}
            for step_s, time in sorted(tally.longest_steps, key=lambda step: (-step.length_s, step.after))
            if step_s > gap_s
        ],
        "satellites": [_PLAN.names[column] for column in np.flatnonzero(tally.reported.any(axis=(0, 1)))],
        "signals": _signals(tally, file.uses_p1),
        "smoothed_epochs": tally.smoothed_epochs,
        "ephemerides": _ephemerides(tally.ephemerides),
        "almanac": _almanac(tally.almanacs),
        "jamming": jamming and {"state": _JAMMING_NAMES[jamming.state], "indicator": jamming.indicator},
        "messages": dict(sorted(file.decoder.message_counts.items())),
        "bad_frames": file.bad_frames,
        "skipped_bytes": file.decoder.skipped_bytes,
        "needs": _needs(file, tally, start.lacks_week),
        "notices": ([era_notice(path, dated)] if start.era_assumed and dated else []) + file.log.notices,
    }


def _signals(tally: _Tally, uses_p1: bool) -> dict[str, list[str]]:
    return {
        "L1 P" if uses_p1 and signal == L1CA else described.name: fields
        for signal, described in enumerate(GPS.signals)
        if (fields := [word for field, word in _FIELD_NAMES.items() if tally.reported[field, signal].any()])
    }


def _ephemerides(ephemerides: set[Ephemeris]) -> dict[str, Any]:
    toes = [{"week": toe.week, "tow_s": toe.tow_s} for toe in sorted(ephemeris.toe for ephemeris in ephemerides)]
    return {
        "count": len(ephemerides),
        "satellites": sorted({ephemeris.satellite.name for ephemeris in ephemerides}),
        "unhealthy": sorted({ephemeris.satellite.name for ephemeris in ephemerides if ephemeris.health}),
        "first_toe": toes[0] if toes else None,
        "last_toe": toes[-1] if toes else None,
    }


def _almanac(almanacs: dict[str, Almanac]) -> dict[str, Any]:
    toas = [{"week": toa.week, "tow_s": toa.tow_s} for toa in sorted(almanac.toa for almanac in almanacs.values())]
    return {
        "satellites": sorted(almanacs),
        "unhealthy": sorted(name for name, almanac in almanacs.items() if almanac.health),
        "first_toa": toas[0] if toas else None,
        "last_toa": toas[-1] if toas else None,
    }


def _needs(file: CaptureFile, tally: _Tally, lacks_week: bool) -> dict[str, str]:
    """How to get each thing that the file lacks."""
    if file.format == RINEX_NAVIGATION:
        return {} if tally.ephemerides else {"ephemeris": advice(file.format, "ephemeris")}
    needs: dict[str, str] = {missing: advice(file.format, missing) for missing in tally.missing()}
    if "ephemeris" in needs and tally.ephemerides and not lacks_week:
        needs["ephemeris"] = f"Its ephemerides are of another time. If you gave --date, check it. {needs['ephemeris']}"
    if lacks_week and tally.epochs:
        needs["date"] = "The data has no week number. Give the day with --date, or with date under [site]."
    elif lacks_week:
        needs["observations"] = "The receiver never knew the time. Record for longer, with a clear view of the sky."
    if file.uses_p1:
        needs["c1"] = "Log the C/A code, or accept P1 with allow_p1 = true under [[receiver]] or with --allow-p1."
    return needs
