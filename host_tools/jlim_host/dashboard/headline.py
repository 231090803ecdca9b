"""The one line that is read from across the room, and the reasons under it."""

from collections import defaultdict
from typing import Literal, NamedTuple

from jlim.service.modem.delivery import why_not_on_air
from jlim_host.aircraft_text import level_text
from jlim_host.dashboard.findings import Json, described, sentence, silent_receivers
from jlim_host.dashboard.state import SILENCE_S, MonitorState

Level = Literal["ok", "caution", "down", "waiting", "lost"]

# An aircraft may use corrections for this long (RTCA DO-253, from memory).
_CORRECTIONS_LAST_S = 3.5
_MOST_REASONS = 3
_MOST_NAMES = 4


class Headline(NamedTuple):
    """The station's state in a few words, and the reasons for it."""

    state: Level
    title: str
    reasons: list[str]

    @property
    def live(self) -> bool:
        return self.state not in ("waiting", "lost")


UNREADABLE_DATA = Headline(
    "lost", "UNREADABLE DATA", ["This jlim cannot read what is published there. Use the same version on both."]
)


def headline(state: MonitorState, now_s: float) -> Headline:
    if state.unreadable:
        return UNREADABLE_DATA
    if state.silent(now_s):
        return _silence(state, now_s)
    if not (state.status or state.is_replay(now_s)):
        return Headline("waiting", "CONNECTING", [f"Waiting for the status of {state.address}."])
    level, title, reasons = _on_air(state, now_s)
    if (more := len(reasons) - _MOST_REASONS) > 0:
        reasons = [*reasons[:_MOST_REASONS], f"and {more} more: see the alarms"]
    return Headline(level, title, reasons)


def alarms_in_force(state: MonitorState) -> list[Json]:
    """The alarms to show, with those on a whole receiver or on the station first."""
    alarms = (state.status or state.latest)["alarms"]
    others = (each for each in alarms if each["reason"] != "not_broadcasting")
    return sorted(others, key=lambda each: each["satellite"] is not None)


def on_the_air(state: MonitorState) -> bool:
    """Whether corrections are computed, and the modem is sending all that an aircraft needs to use them."""
    modem = state.status and state.status["modem"]
    return bool(state.latest["broadcasting"] and modem and not why_not_on_air(modem))


def levels(state: MonitorState) -> Json:
    """The object that holds the protection levels of the set being broadcast. It is empty if there is none."""
    chosen: Json = state.latest.get("selected", state.latest)
    return chosen if state.latest["broadcasting"] else {}


def aircraft(state: MonitorState) -> list[Json]:
    """The aircraft's level at each point. A box of an earlier version gives none."""
    points: list[Json] = state.latest.get("aircraft", [])
    return points


def _silence(state: MonitorState, now_s: float) -> Headline:
    if not state.latest:
        return Headline("waiting", "NO CONTACT", [state.control_problem or f"Nothing heard yet from {state.address}."])
    age_s = now_s - state.heard_s
    if not state.is_replay(now_s):
        return Headline("lost", "LINK LOST", [f"Nothing from the box for {age_s:.0f} s. It may still be broadcasting."])
    if state.epoch_gap_s > SILENCE_S and age_s < state.epoch_gap_s + SILENCE_S:
        was = "it was broadcasting" if state.latest["broadcasting"] else state.latest["why_not"]
        pace = f"The replay sends one every {state.epoch_gap_s:.0f} s."
        return Headline("waiting", "BETWEEN EPOCHS", [f"{pace} At the last, {was}."])
    return Headline("lost", "REPLAY SILENT", [f"No epoch for {age_s:.0f} s. It has ended, or its data is slow."])


def _modem_state(state: MonitorState) -> str | None:
    modem = state.status and state.status["modem"]
    return modem["state"] if modem else None


def _causes(alarms: list[Json]) -> list[str]:
    """One line for each cause, however many it strikes."""
    alike: dict[tuple[str, str], list[Json]] = defaultdict(list)
    for alarm in alarms:
        row = described(alarm)
        if alarm["reason"].startswith("receiver_"):
            row["text"] = f"{alarm['reason'].replace('_', ' ')} ({row['text']})"
        alike["Alarm on " if alarm["satellite"] else "", row["text"]].append(row)
    lines = []
    for (prefix, text), rows in alike.items():
        names = [row["where"] for row in rows]
        where = ", ".join(names[:_MOST_NAMES]) + " and more" * (len(names) > _MOST_NAMES)
        lines.append(prefix + (sentence(rows[0]) if len(rows) == 1 else f"{where}: {text}"))
    return lines


def _on_air(state: MonitorState, now_s: float) -> tuple[Level, str, list[str]]:
    alarms, modem = alarms_in_force(state), _modem_state(state)
    reasons = _causes(alarms)
    # A replay has no health to raise an alarm from.
    silent = sorted(silent_receivers(state.latest)) if not state.status else []
    if silent:
        reasons.insert(0, f"{', '.join(silent)}: no data at this epoch")
    if not state.latest["broadcasting"]:
        return "down", "NOT BROADCASTING", [str(state.latest["why_not"]), *reasons]
    if state.status and modem and not on_the_air(state):
        health = state.status["modem"]
        why = f"corrections are computed, but {why_not_on_air(health)}: {health['detail']}"
        return "down", "NOT ON THE AIR", [why, *(each for each in reasons if not each.startswith("modem: "))]
    if now_s - state.epoch_s > _CORRECTIONS_LAST_S:
        return "down", "NOT BROADCASTING", ["the last corrections are too old for an aircraft to use", *reasons]
    vpl_m = levels(state)["vpl_m"]
    over_val = vpl_m is None or not vpl_m < state.latest["val_m"]
    unavailable = [each for each in aircraft(state) if not each["available"]]
    if unavailable:
        more = f"; and at {len(unavailable) - 1} more" * (len(unavailable) > 1)
        reasons.insert(0, f"not available to an aircraft {level_text(unavailable[0])}{more}")
    if over_val:
        reasons.insert(0, "VPL is over VAL, so the approach is not available")
    if state.status and not modem:
        return "caution", "NO MODEM", ["corrections are published, but no modem reports sending them", *reasons]
    if over_val or unavailable or silent or modem == "dropping" or any(each["satellite"] is None for each in alarms):
        return "caution", "BROADCASTING, DEGRADED", reasons
    return "ok", "BROADCASTING", reasons
