"""The figures in Prometheus's text format. While the box is silent there are none, so none can pass for live."""

import math
from collections import Counter
from collections.abc import Iterator

from jlim.exm.aircraft_levels import TERMS
from jlim.exm.methods import METHODS
from jlim_host.dashboard.findings import Json
from jlim_host.dashboard.headline import aircraft, alarms_in_force, headline, levels, on_the_air
from jlim_host.dashboard.history import gammas
from jlim_host.dashboard.state import UNREADABLE, MonitorState

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
GAUGES = {
    "up": "1 while the box or replay is heard. At 0, no figure of its is given",
    "broadcasting": "1 if the station is giving corrections",
    "on_air": "1 if the modem is also sending them, and the Types 2 and 4 that an aircraft needs",
    "simulated": "1 if the data is made up",
    "method": "1 for the active method",
    "val_meters": "The vertical alert limit",
    "vpl_meters": "The protection level of the set being broadcast",
    "vpl_1sv_meters": "The same with the worst one satellite out",
    "aircraft_vpl_meters": "The protection level that an aircraft would compute, at a decision point, pad or distance",
    "aircraft_term_meters": "Its H0, H1 and ephemeris terms, of which it is the largest",
    "aircraft_val_meters": "The alert limit there",
    "aircraft_available": "1 if the aircraft's level is under that limit",
    "gamma_av": "VAL / VPL of each method's best set",
    "gamma_rb": "The same with the worst one satellite out",
    "satellites": "Satellites with a correction",
    "excluded_channels": "Channels left out, by reason",
    "alarms": "Alarms in force",
    "cn0_dbhz": "C/N0 on L1",
    "b_value_meters": "The B-values being broadcast",
    "b_limit_meters": "The tightest limit on a satellite's B-values",
    "receiver_ok": "1 if the receiver's state is ok",
    "modem_ok": "1 if the modem's state is ok",
    "latency_seconds": "From the last epoch's last byte to its blocks being published",
    "disk_free_bytes": "Room on the box's disk",
}

_Sample = tuple[str, dict[str, str], float | None]
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def metrics(state: MonitorState, now_s: float) -> str:
    try:
        if headline(state, now_s).live:
            return _text([("up", {}, 1), *_samples(state)])
    except UNREADABLE:
        pass
    return _text([("up", {}, 0)])


def _samples(state: MonitorState) -> Iterator[_Sample]:
    latest, chosen = state.latest, levels(state)
    yield "broadcasting", {}, latest["broadcasting"]
    yield "simulated", {}, (state.status or latest).get("simulated")
    yield "val_meters", {}, latest["val_m"]
    yield "vpl_meters", {}, chosen.get("vpl_m") or math.inf
    yield "vpl_1sv_meters", {}, chosen.get("vpl_1sv_m") or math.inf
    yield "alarms", {}, len(alarms_in_force(state))
    for point in aircraft(state):
        at = {"point": point["name"]}
        yield "aircraft_vpl_meters", at, point["vpl_m"] or math.inf
        yield "aircraft_val_meters", at, point["val_m"]
        yield "aircraft_available", at, point["available"]
        for term in TERMS:
            yield "aircraft_term_meters", at | {"term": term}, point[f"{term}_m"] or math.inf
    for method in METHODS:
        yield "method", {"method": method}, method == latest["method"]
    if state.epoch:
        yield from _epoch_samples(state.epoch)
    if status := state.status:
        yield "on_air", {}, on_the_air(state)
        yield "modem_ok", {}, status["modem"] and status["modem"]["state"] == "ok"
        yield "latency_seconds", {}, status["latency_s"]
        yield "disk_free_bytes", {}, status["disk_free_bytes"]
        for name, receiver in status["receivers"].items():
            yield "receiver_ok", {"receiver": name}, receiver["state"] == "ok"


def _epoch_samples(epoch: Json) -> Iterator[_Sample]:
    yield "satellites", {}, len(epoch["corrections"])
    for method, chosen in epoch["methods"].items():
        for name, gamma in zip(("gamma_av", "gamma_rb"), gammas(chosen, epoch["val_m"]), strict=True):
            yield name, {"method": method}, gamma
    for reason, count in Counter(each["reason"] for each in epoch["excluded"]).items():
        yield "excluded_channels", {"reason": reason}, count
    for satellite, by_receiver in epoch["cn0_dbhz"].items():
        for receiver, cn0_dbhz in by_receiver.items():
            yield "cn0_dbhz", {"receiver": receiver, "satellite": satellite}, cn0_dbhz
    for satellite, correction in epoch["corrections"].items():
        yield "b_limit_meters", {"satellite": satellite}, correction["b_limit_m"]
        for receiver, b_m in correction["b_m"].items():
            yield "b_value_meters", {"receiver": receiver, "satellite": satellite}, b_m


def _text(samples: list[_Sample]) -> str:
    lines = []
    for gauge, meaning in GAUGES.items():
        known = [_line(name, labels, value) for name, labels, value in samples if name == gauge and value is not None]
        if known:
            lines += [f"# HELP jlim_{gauge} {meaning}", f"# TYPE jlim_{gauge} gauge", *known]
    return "\n".join(lines) + "\n"


def _line(name: str, labels: dict[str, str], value: float) -> str:
    pairs = ",".join(f'{key}="{text.translate(_ESCAPES)}"' for key, text in labels.items())
    return f"jlim_{name}{'{' + pairs + '}' if pairs else ''} {'+Inf' if value == math.inf else f'{value:.15g}'}"
