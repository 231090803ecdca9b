"""Exclusions and alarms in plain words."""

from collections import defaultdict
from typing import Any

from jlim.gnss.time import GpsTime
from jlim.reasons import EXPLANATIONS, Reason

Json = dict[str, Any]

_REASONS = {reason.label: reason for reason in EXPLANATIONS}


def is_alarm(label: str) -> bool:
    """Whether a reason is evidence of a fault. An unknown one, from a newer box, is taken to be."""
    return _REASONS.get(label, Reason.INTERFERENCE).is_alarm


def described(finding: Json) -> Json:
    """A finding or an alarm event, with every part as text."""
    label = finding["reason"]
    text, unit = EXPLANATIONS[_REASONS[label]] if label in _REASONS else (label.replace("_", " "), "")
    return {
        "where": " ".join(filter(None, (finding["receiver"], finding["satellite"]))) or _whole(label),
        "text": str(finding.get("text") or text),
        "value": _figure(finding["value"], unit),
        "threshold": _figure(finding["threshold"], unit),
    }


def sentence(row: Json) -> str:
    figures = f" ({row['value']}, limit {row['threshold']})" if row["value"] and row["threshold"] else ""
    return f"{row['where']}: {row['text']}{figures}"


def log_row(event: Json) -> Json:
    time = "" if event["week"] is None else str(GpsTime(event["week"], event["tow_s"]))
    return described(event) | {"time": time, "raised": event["state"] == "raised"}


def silent_receivers(epoch: Json) -> set[str]:
    if not epoch["cn0_dbhz"]:
        return set(epoch["receivers"])
    return {each["receiver"] for each in epoch["excluded"] if each["reason"] == "no_data"}


def exclusions(epoch: Json, satellite_count: int) -> list[Json]:
    """The table of exclusions, with alarms first. Channels with the same reason and figures share a row."""
    satellites: dict[tuple[tuple[Any, ...], str], list[str]] = defaultdict(list)
    for prefix, findings in ("", epoch["excluded"]), ("on L2, ", epoch["excluded_l2"]):
        for finding in findings:
            row = described(finding)
            cause = is_alarm(finding["reason"]), prefix + row["text"], row["value"], row["threshold"]
            satellites[cause, finding["receiver"] or "all"].append(finding["satellite"] or "all")
    receivers: dict[tuple[tuple[Any, ...], str], list[str]] = defaultdict(list)
    for (cause, receiver), names in satellites.items():
        receivers[cause, _listed(names, satellite_count)].append(receiver)
    rows = [
        dict(zip(("alarm", "text", "value", "threshold"), cause, strict=True))
        | {"satellites": listed, "receivers": _listed(names, len(epoch["receivers"]))}
        for (cause, listed), names in receivers.items()
    ]
    return sorted(rows, key=lambda row: (not row["alarm"], row["satellites"] != "all", row["satellites"]))


def _whole(label: str) -> str:
    return "modem" if label == "modem" else "station"


def _listed(names: list[str], count: int) -> str:
    return "all" if len(names) == count > 1 else ", ".join(names)


def _figure(value: float | None, unit: str) -> str:
    if value is None:
        return ""
    number = f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
    return f"{number}°" if unit == "deg" else f"{number} {unit}".rstrip()
