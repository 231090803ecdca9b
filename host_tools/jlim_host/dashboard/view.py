"""All that the page and the terminal show, as JSON. They only lay it out."""

from jlim.exm.methods import METHODS, TITLES
from jlim.gnss.time import GpsTime
from jlim_host.aircraft_text import level_text, place_text, ruling_text
from jlim_host.dashboard.findings import Json, described, exclusions, is_alarm, silent_receivers
from jlim_host.dashboard.headline import UNREADABLE_DATA, Headline, aircraft, alarms_in_force, headline, levels
from jlim_host.dashboard.history import gammas
from jlim_host.dashboard.state import UNREADABLE, MonitorState
from jlim_host.dashboard.status_text import receiver_details

# This long after the box's last message, the page must stop showing it as current.
_TRUSTED_S = 2.8
_LOW_DISK_BYTES = 200e6
_SUGGESTION = {
    "method": "max_rb",
    "text": "Interference can take satellites away at any moment. Max_RB picks the set that best survives losing one.",
}


def view(state: MonitorState, now_s: float) -> Json:
    try:
        top = headline(state, now_s)
        return _frame(state, top, now_s) | {"station": _station(state, now_s) if state.latest else None}
    except UNREADABLE:
        return _frame(state, UNREADABLE_DATA, now_s) | {"station": None}


def _frame(state: MonitorState, top: Headline, now_s: float) -> Json:
    return {
        "address": state.address,
        "headline": top._asdict(),
        "live": top.live,
        "trusted_s": _TRUSTED_S - (now_s - state.heard_s if top.live else 0.0),
        "no_control": _why_no_control(state, top, now_s),
        "log": [each.row for each in reversed(state.log)],
    }


def _why_no_control(state: MonitorState, top: Headline, now_s: float) -> str:
    if state.is_replay(now_s):
        return "A replay takes no orders."
    if not top.live:
        return "No orders can be given without a link to the box."
    if state.control_problem:
        return f"No orders can be given: {state.control_problem}"
    return "" if state.may_control else "Watching only. Orders need a key that is in the box's control folder."


def _station(state: MonitorState, now_s: float) -> Json:
    latest, epoch, about = state.latest, state.epoch, state.status or state.latest
    alarms, chosen = alarms_in_force(state), levels(state)
    jammed = any(each["reason"] == "interference" for each in alarms)
    return {
        "site": about.get("site"),
        "simulated": about.get("simulated"),
        "replay": state.is_replay(now_s),
        "time": None if latest["week"] is None else f"{GpsTime(latest['week'], latest['tow_s'])} GPS",
        "broadcasting": latest["broadcasting"],
        "method": latest["method"],
        "titles": TITLES,
        "val_m": float(latest["val_m"]),
        "vpl_m": chosen.get("vpl_m"),
        "vpl_1sv_m": chosen.get("vpl_1sv_m"),
        "aircraft": [_aircraft_point(each) for each in aircraft(state)],
        "gammas": {each: gammas(epoch["methods"].get(each), epoch["val_m"]) for each in METHODS} if epoch else {},
        "suggestion": _SUGGESTION if jammed and latest["method"] == "max_av" else None,
        "receivers": list(about["receivers"]),
        **_channels(epoch),
        "health": _box_health(state.status) if state.status else _replay_health(latest),
        "orders": about.get("orders"),
        "alarms": [described(each) for each in alarms],
        "notices": about["notices"],
    }


def _aircraft_point(point: Json) -> Json:
    terms = ""
    if point["vpl_m"] is not None:
        terms = f"H0 {point['h0_m']:.1f} m, H1 {point['h1_m']:.1f} m, ephemeris {point['ephemeris_m']:.1f} m"
    return {
        "place": f"{place_text(point)}, at {point['speed_mps']:g} m/s",
        "vpl_m": point["vpl_m"],
        "val_m": float(point["val_m"]),
        "ruling": ruling_text(point),
        "terms": terms,
        "text": level_text(point),
    }


def _channels(epoch: Json | None) -> Json:
    if not epoch:
        return {"satellites": [], "exclusions": []}
    failed = {(each["receiver"], each["satellite"]): each["reason"] for each in epoch["excluded"]}
    names = sorted({*epoch["sky"], *epoch["cn0_dbhz"], *(satellite for _, satellite in failed)})
    return {
        "satellites": [_satellite(name, epoch, failed) for name in names],
        "exclusions": exclusions(epoch, len(names)),
    }


def _satellite(name: str, epoch: Json, failed: dict[tuple[str, str], str]) -> Json:
    """One column of the matrix, with its channels in the order of the receivers."""
    chosen, correction = epoch["selected"], epoch["corrections"].get(name, {})
    used = chosen.get("channels", {}).get(name, chosen["receivers"]) if chosen and name in chosen["satellites"] else ()
    channels = []
    for receiver in epoch["receivers"]:
        reason = failed.get((receiver, name))
        kind = ("alarm" if is_alarm(reason) else "failed") if reason else "used" if receiver in used else "passed"
        channels.append(
            {
                "kind": kind,
                "reason": reason,
                "cn0_dbhz": epoch["cn0_dbhz"].get(name, {}).get(receiver),
                "b_m": correction.get("b_m", {}).get(receiver),
            }
        )
    kinds = {each["kind"] for each in channels}
    return {
        "name": name,
        "kind": min(kinds, key=("used", "passed", "alarm", "failed").index),
        "sky": epoch["sky"].get(name),
        "b_limit_m": correction.get("b_limit_m"),
        "channels": channels,
    }


def _part(name: str, good: bool | None, state: str, *details: str | None) -> Json:
    """One row of the health table. `good` is None where there is nothing to judge."""
    return {"name": name, "good": good, "state": state.replace("_", " "), "detail": ", ".join(filter(None, details))}


def _box_health(status: Json) -> list[Json]:
    parts = []
    for name, each in status["receivers"].items():
        parts.append(_part(name, each["state"] == "ok", each["state"], *receiver_details(each)))
    modem, latency_s, free_bytes = status["modem"], status["latency_s"], status["disk_free_bytes"]
    if modem:
        parts.append(_part("Modem", modem["state"] == "ok", modem["state"], modem["detail"]))
    else:
        parts.append(_part("Modem", None, "none", "the site has no modem"))
    if latency_s is not None:
        parts.append(_part("Latency", None, f"{latency_s * 1000:.0f} ms", "from the last byte to the blocks"))
    recording = "recording" if status["recording"] else "not recording"
    if free_bytes is None:
        return [*parts, _part("Disk", None, "unknown", recording)]
    return [*parts, _part("Disk", free_bytes > _LOW_DISK_BYTES, f"{free_bytes / 1e9:.1f} GB free", recording)]


def _replay_health(epoch: Json) -> list[Json]:
    silent, parts = silent_receivers(epoch), []
    for name in epoch["receivers"]:
        good, count = name not in silent, sum(name in each for each in epoch["cn0_dbhz"].values())
        parts.append(_part(name, good, "ok" if good else "no data", f"{count} satellites" if count else None))
    return [*parts, _part("Box", None, "none", "a replay has no modem, latency or disk to report")]
