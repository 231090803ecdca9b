"""A survey as text and as JSON."""

import math
import textwrap
from typing import Any

from jlim.gnss.arrays import Floats
from jlim.gnss.frames import Position, enu_rotation, llh_from_ecef
from jlim.settings import Site
from jlim_host.analysis.survey.network import Survey
from jlim_host.terminal import table

_FRAME = (
    "All positions are relative to the anchor. Any error in the anchor's own position shifts the aircraft's position "
    "by the same amount, and the station cannot see it. Approach points must be in the same frame: survey them from "
    "this anchor, or give the anchor a position in the frame of the published points."
)


def positions(site: Site, survey: Survey) -> dict[str, Position]:
    """The positions in the site's order, rounded as they are written. A stated anchor is kept exactly."""
    assert survey.anchor_m is not None
    found = {name: baseline.position_m for name, baseline in survey.baselines.items()}
    return {
        name: (name == survey.anchor and receiver.position_ecef_m) or _rounded(found.get(name, survey.anchor_m))
        for name, receiver in zip(site.names, site.receivers, strict=True)
    }


def record(site: Site, survey: Survey) -> dict[str, Any]:
    if survey.refusals:
        refused = {name: {"reason": each.reason, "text": str(each)} for name, each in survey.refusals.items()}
        return {"receivers": {}, "refused": refused, "simulated": site.simulated}
    positions_m = positions(site, survey)
    receivers = {}
    for receiver in site.receivers:
        position_m, before_m = positions_m[receiver.name], receiver.position_ecef_m
        entry: dict[str, Any] = {
            "position_ecef_m": position_m,
            "position_llh": llh_from_ecef(position_m),
            "sigma_m": round(survey.stand_alone_sigma_m, 1) if survey.stand_alone else 0.0,
            "moved_m": before_m and round(math.dist(position_m, before_m), 4),
        }
        if baseline := survey.baselines.get(receiver.name):
            entry |= {
                "sigma_m": round(baseline.sigma_m, 4),
                "baseline_m": round(math.dist(position_m, positions_m[survey.anchor]), 4),
                "duration_s": round(baseline.span_s, 1),
                "satellites": baseline.satellites,
                "l2": baseline.dual,
                "ratio": round(baseline.ratio, 1),
                "success_rate": baseline.success_rate,
            }
        receivers[receiver.name] = entry
    anchor = {
        "name": survey.anchor,
        "stand_alone": survey.stand_alone,
        "stand_alone_offset_m": round(survey.stand_alone_offset_m, 1),
    }
    return {"receivers": receivers, "refused": None, "simulated": site.simulated, "anchor": anchor, "note": _FRAME}


def text(site: Site, survey: Survey) -> str:
    if survey.refusals:
        lines = [f"{name}: {refusal}" for name, refusal in survey.refusals.items()]
        lines += [f"{name}: solved, but a site is surveyed whole or not at all." for name in survey.baselines]
        return "\n".join(["Refused. Nothing is written.", *(_wrapped(line) for line in lines)])
    positions_m = positions(site, survey)
    parts = [
        *(["Simulated data."] if site.simulated else []),
        _table(site, survey),
        table([["antenna", "position_ecef_m", "position_llh"], *map(_position_row, positions_m.items())]),
        _wrapped(_anchor_text(survey)),
        _wrapped(_FRAME),
    ]
    return "\n\n".join(parts)


def _table(site: Site, survey: Survey) -> str:
    assert survey.anchor_m is not None
    rows = [["antenna", "east m", "north m", "up m", "sigma m", "moved m", "data s", "satellites", "ratio", "signals"]]
    for name, entry in record(site, survey)["receivers"].items():
        if baseline := survey.baselines.get(name):
            enu_m = enu_rotation(survey.anchor_m) @ (baseline.position_m - survey.anchor_m)
            lengths = ["-" if each is None else f"{each:.3f}" for each in (*enu_m, baseline.sigma_m, entry["moved_m"])]
            quality = [f"{baseline.span_s:.0f}", str(baseline.satellites), f"{baseline.ratio:.1f}"]
            rows.append([name, *lengths, *quality, "L1+L2" if baseline.dual else "L1"])
    return f"From the anchor, {survey.anchor}:\n{table(rows, right=range(1, 9))}"


def _position_row(named: tuple[str, Position]) -> list[str]:
    name, position_m = named
    lat_deg, lon_deg, height_m = llh_from_ecef(position_m)
    return [name, str(list(_rounded(position_m))), f"[{lat_deg:.9f}, {lon_deg:.9f}, {height_m:.3f}]"]


def _anchor_text(survey: Survey) -> str:
    if survey.stand_alone:
        return (
            "The anchor had no position, so it has its stand-alone average. That is GOOD TO METRES ONLY "
            f"(sigma {survey.stand_alone_sigma_m:.0f} m): do not use it with published approach points."
        )
    return (
        f"The anchor's position is taken as given. It lies {survey.stand_alone_offset_m:.1f} m from its stand-alone "
        f"average, whose sigma is {survey.stand_alone_sigma_m:.0f} m."
    )


def _rounded(position_m: Position | Floats) -> Position:
    x, y, z = (round(float(part), 4) for part in position_m)
    return x, y, z


def _wrapped(paragraph: str) -> str:
    return textwrap.fill(paragraph, 100, break_on_hyphens=False)
