"""A box's status object, in a few lines."""

from typing import Any

from jlim.gnss.time import GpsTime
from jlim.service.modem.delivery import why_not_on_air
from jlim_host.aircraft_text import level_text
from jlim_host.terminal import table

_MOST_ALARMS = 8
_SHOWN_ABOVE = ("not_broadcasting", "receiver_", "modem", "cross_check_")


def going_out(status: dict[str, Any]) -> bool:
    """Whether corrections reach their users. A site with no modem delivers them by publishing them."""
    return bool(status["on_air"] if status["modem"] else status["broadcasting"])


def status_text(status: dict[str, Any]) -> str:
    name = status["site"] + " (simulated)" * bool(status["simulated"])
    rows = [("method", _selection(status))]
    rows += [("aircraft", level_text(each)) for each in _aircraft(status)]
    rows += [("receiver", f"{name}: {_receiver(each)}") for name, each in status["receivers"].items()]
    rows += [("modem", _health(status["modem"]) if status["modem"] else "none: the site has no modem")]
    if status["cross_check"]:
        rows += [("board", _health(status["cross_check"]))]
    rows += [("orders", orders_text(status["orders"])), ("box", _box(status))]
    alarms = [each for each in status["alarms"] if not each["reason"].startswith(_SHOWN_ABOVE)]
    rows += [("alarm", _alarm(each)) for each in alarms[:_MOST_ALARMS]]
    if (more := len(alarms) - _MOST_ALARMS) > 0:
        rows += [("alarm", f"and {more} more: see --json")]
    rows += [("note", notice) for notice in status["notices"]]
    return printable(f"{name}: {_headline(status)}") + "\n" + table([(label, printable(text)) for label, text in rows])


def orders_text(orders: dict[str, Any]) -> str:
    parts = [f"method {orders['method']}"] if orders["method"] else []
    if excluded := orders["satellites"] + orders["receivers"]:
        parts.append(f"excluded {', '.join(excluded)}")
    if orders["stopped"]:
        parts.append(orders["stopped"])
    return "; ".join(parts) or "none"


def receiver_details(receiver: dict[str, Any]) -> list[str]:
    counts = (f"{receiver[key]:,} {key.replace('_', ' ')}" for key in ("satellites", "bad_frames") if receiver[key])
    return [part for part in (receiver["format"], *counts, receiver["detail"]) if part]


def printable(text: str) -> str:
    """Replaces control characters, because what came over the network must not drive the terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def _headline(status: dict[str, Any]) -> str:
    if not status["broadcasting"]:
        return f"NOT BROADCASTING: {status['why_not']}"
    if not going_out(status):
        return f"NOT ON THE AIR: corrections are computed, but {why_not_on_air(status['modem'])}"
    if not all(each["available"] for each in _aircraft(status)):
        return "BROADCASTING, but an aircraft's VPL is over its limit"
    return "BROADCASTING"


def _aircraft(status: dict[str, Any]) -> list[dict[str, Any]]:
    """A box of an earlier version gives no such levels."""
    return status.get("aircraft", []) if status["broadcasting"] else []


def _selection(status: dict[str, Any]) -> str:
    if not status["broadcasting"]:
        return f"{status['method']}, VAL {_metres(status['val_m'])}"
    over = " (OVER VAL)" * (status["vpl_m"] is None or status["vpl_m"] > status["val_m"])
    return (
        f"{status['method']}, {status['satellites']} satellites, VPL {_metres(status['vpl_m'])}{over}, "
        f"{_metres(status['vpl_1sv_m'])} with one out, VAL {_metres(status['val_m'])}"
    )


def _metres(value_m: float | None) -> str:
    return "unbounded" if value_m is None else f"{value_m:.1f} m"


def _health(part: dict[str, Any]) -> str:
    return ", ".join(filter(None, (part["state"], part["detail"])))


def _receiver(receiver: dict[str, Any]) -> str:
    return ", ".join([receiver["state"], *receiver_details(receiver)])


def _box(status: dict[str, Any]) -> str:
    hours, seconds = divmod(int(status["uptime_s"]), 3600)
    parts = [f"up {hours}:{seconds // 60:02d}:{seconds % 60:02d}"]
    if status["week"] is not None:
        parts.append(f"{GpsTime(status['week'], status['tow_s'])} GPS")
    if status["latency_s"] is not None:
        parts.append(f"latency {status['latency_s'] * 1000:.0f} ms")
    parts.append("recording" if status["recording"] else "not recording")
    if status["disk_free_bytes"] is not None:
        parts.append(f"{status['disk_free_bytes'] / 1e9:.1f} GB free")
    return ", ".join(parts)


def _alarm(alarm: dict[str, Any]) -> str:
    where = " ".join(filter(None, (alarm.get("receiver"), alarm.get("satellite"))))
    return ": ".join(filter(None, (where, alarm.get("text") or alarm["reason"])))
