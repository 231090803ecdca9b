"""The entries of a record's `aircraft`, in words."""

from typing import Any

TERM_TITLES = {"h0": "H0", "h1": "H1", "ephemeris": "ephemeris"}


def place_text(point: dict[str, Any]) -> str:
    """An approach's or a pad's name says nothing of its distance, and a stated distance's does."""
    name, distance_m = point["name"], point["distance_m"]
    if point["selector"] is None:
        return f"{name} out"
    return f"{name}, {distance_m:.0f} m out" if distance_m < 100 else f"{name}, {distance_m / 1000:.1f} km out"


def ruling_text(point: dict[str, Any]) -> str:
    """Which term rules, with the receiver or satellite behind it; or why there is no level."""
    if point["vpl_m"] is None:
        return "no guidance" if point["in_range"] else "beyond the maximum use distance"
    term = point["term"]
    behind = {"h1": point["h1_receiver"], "ephemeris": point["ephemeris_satellite"]}.get(term)
    return f"{TERM_TITLES.get(term, term)}{f' ({behind})' if behind else ''} rules"


def level_text(point: dict[str, Any]) -> str:
    if point["vpl_m"] is None:
        return f"at {place_text(point)}: {ruling_text(point)}"
    level = f"VPL {point['vpl_m']:.1f} m{'' if point['available'] else ' (OVER VAL)'}, VAL {point['val_m']:.1f} m"
    return f"at {place_text(point)}: {level}, {ruling_text(point)}"
