"""Each approach and pad in words, for the operator to compare with the field."""

from jlim.approach_checks import doubts
from jlim.approach_geometry import Landing, landings, length_m, short_strip_defaults, touchdown_m
from jlim.broadcast.standing import path_blocks
from jlim.formats.vdb.layout import Fields
from jlim.formats.vdb.messages import decode_block
from jlim.settings import Approach, Site


def approach_lines(site: Site) -> list[str]:
    """The path's shape and limits are read back from Type 4, so they are rounded as an aircraft gets them."""
    sent = [each for block in path_blocks(site) for each in decode_block(block)["data_sets"]]
    accepted = [each for each in doubts(site) if each.accepted]
    lines = []
    for landing, fields in zip(landings(site), sent, strict=True):
        keys = landing.keys
        head = f"selector {landing.selector}, bearing {round(landing.bearing_deg, 1) % 360:05.1f} deg true"
        if isinstance(keys, Approach):
            name = f"{landing.name} ({fields['reference_path_id']})"
            lines.append(f"approach {name}: {head}, length {length_m(keys):,.0f} m")
            details = [f"threshold {_from_antennas(landing)}", *_runway_path(keys, fields)]
        else:
            lines.append(f"pad {landing.name}: {head}, descent {fields['glide_path_angle_deg']:g} deg")
            details = [_from_antennas(landing), _limits(fields)]
        details += [f"accepted: {each.text.split('. ')[0]}" for each in accepted if each.landing == landing]
        lines += [f"  {detail}" for detail in details]
    return lines


def _from_antennas(landing: Landing) -> str:
    if landing.distance_m is None or landing.height_m is None:
        return "distance and height not checked, because no antenna has a position yet"
    side = "above" if landing.height_m > 0 else "below"
    return f"distance {landing.distance_m:,.0f} m from the antennas, height {abs(landing.height_m):.1f} m {side} them"


def _runway_path(approach: Approach, fields: Fields) -> list[str]:
    lines = [
        f"glide path {fields['glide_path_angle_deg']:g} deg, crossing height {fields['tch_m']:g} m, "
        f"touchdown {touchdown_m(approach):,.0f} m past the threshold",
        f"course width {fields['course_width_m']:g} m, {_limits(fields)}",
    ]
    short = {key: value for key, value in short_strip_defaults(approach).items() if getattr(approach, key) == value}
    if "crossing_height_m" in short:
        changes = (f"{key} = {value:g}, not {getattr(Approach, key):g}" for key, value in short.items())
        lines.append(f"a short strip's defaults: {'; '.join(changes)}")
    return lines


def _limits(fields: Fields) -> str:
    return f"VAL {fields['fasval_m']:g} m, LAL {fields['faslal_m']:g} m"
