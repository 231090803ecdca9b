"""The essentials in a terminal. It needs no library beyond the box's own."""

import re
import shutil
import sys
import time
from collections.abc import Iterator, Sequence

from jlim_host.dashboard.findings import Json, sentence
from jlim_host.dashboard.link import Link
from jlim_host.dashboard.status_text import orders_text, printable
from jlim_host.dashboard.view import view
from jlim_host.terminal import print_json, table

_EVERY_S = 0.25
_MARKS = {"used": "[+]", "passed": " + ", "failed": " - ", "alarm": " X "}
_MOST_ROWS = 6
_ENTER, _LEAVE = "\x1b[?1049h\x1b[?25l\x1b[?7l", "\x1b[?7h\x1b[?25h\x1b[?1049l"  # own screen, no cursor, no wrapping


def redraw(link: Link) -> None:
    """Fills the terminal until interrupted."""
    print(_ENTER, end="")
    try:
        for shown in _views(link):
            first, *rest = lines(shown)[: shutil.get_terminal_size().lines]
            screen = "\x1b[K\n".join([f"\x1b[1;7m {first} \x1b[0m", *rest])
            print(f"\x1b[H{screen}\x1b[J", end="", flush=True)
    finally:
        print(_LEAVE, end="", flush=True)


def print_changes(link: Link, *, as_json: bool) -> None:
    """Prints whenever the headline or the method changes, until interrupted. It suits a pipe or a log."""
    last = None
    for shown in _views(link):
        top, method = shown["headline"], shown["station"]["method"] if shown["live"] else None
        # Figures that tick, such as the length of a silence, are no change.
        gist = top["title"], method, [re.sub(r"\b\d[\d.,]*", "", reason) for reason in top["reasons"]]
        if gist != last:
            if as_json:
                print_json(top | {"method": method})
            else:
                print("\n".join(lines(shown)), end="\n\n")
            sys.stdout.flush()
        last = gist


def lines(shown: Json) -> list[str]:
    """The screen, most urgent line first, since a small terminal cuts the rest. Stale figures are left out."""
    top, station = shown["headline"], shown["station"]
    said = [top["title"], *(f"  {reason}" for reason in top["reasons"])]
    if shown["live"]:
        said += ["", *_summary(station, shown["address"]), "", *_matrix(station), "", *_details(station, shown["log"])]
    return [printable(line) for line in said]


def _views(link: Link) -> Iterator[Json]:
    while True:
        time.sleep(_EVERY_S)
        yield link.read(view)


def _summary(station: Json, address: str) -> Iterator[str]:
    tags = [tag.upper() for tag in ("simulated", "replay") if station[tag]]
    yield "  ".join(filter(None, (station["site"], *tags, address, station["time"])))
    parts = [station["titles"].get(station["method"], station["method"]), f"VAL {station['val_m']:.1f} m"]
    if station["broadcasting"]:
        for name, level_m in ("VPL", station["vpl_m"]), ("one satellite out", station["vpl_1sv_m"]):
            over = " (OVER VAL)" * (level_m is None or level_m >= station["val_m"])
            parts.append(f"{name} {'unbounded' if level_m is None else f'{level_m:.1f} m'}{over}")
    yield ", ".join(parts)
    if station["broadcasting"]:
        yield from (f"Aircraft {each['text']}" for each in station["aircraft"])
    if suggestion := station["suggestion"]:
        yield f"Interference: a robust method is advised. Run jlim ctl {address} method {suggestion['method']}"


def _matrix(station: Json) -> list[str]:
    satellites = station["satellites"]
    if not satellites:
        return ["No satellites are measured."]
    rows = [["", *(each["name"] for each in satellites)]]
    for index, name in enumerate(station["receivers"]):
        rows.append([name, *(_MARKS[each["channels"][index]["kind"]] for each in satellites)])
    return [*_table(rows), "[+] in the set   + passed   - unusable   X alarm"]


def _details(station: Json, log: list[Json]) -> list[str]:
    rows = [(each["name"], ", ".join(filter(None, (each["state"], each["detail"])))) for each in station["health"]]
    if station["orders"]:
        rows.append(("Orders", orders_text(station["orders"])))
    out = [sentence(each | {"where": f"{each['satellites']} on {each['receivers']}"}) for each in station["exclusions"]]
    rows += [("Out", text) for text in out[:_MOST_ROWS]]
    if len(out) > _MOST_ROWS:
        rows.append(("Out", f"and {len(out) - _MOST_ROWS} more"))
    for each in log[:_MOST_ROWS]:
        rows.append(("Raised" if each["raised"] else "Cleared", f"{each['time'][-8:]} {sentence(each)}".lstrip()))
    return _table(rows + [("Note", notice) for notice in station["notices"]])


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    return table([[printable(cell) for cell in row] for row in rows]).split("\n")
