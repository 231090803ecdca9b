"""Lays `Corrections` out as the rows of Types 1 and 11."""

from typing import NamedTuple

from jlim.exm.corrections import Corrections
from jlim.formats.vdb.corrections import B_VALUE_SLOTS, Measurement, Measurement30
from jlim.gnss.systems import GPS
from jlim.monitors.validated import RangingSource


class Rows(NamedTuple):
    """One frame's measurements, in the order of their PRNs. These messages carry GPS alone."""

    sources: dict[int, RangingSource]  # by column
    type1: list[Measurement]
    type11: list[Measurement30]
    slots: tuple[int, ...]  # the receiver behind each B-value


def rows_of(corrections: Corrections | None) -> Rows:
    if corrections is None:
        return Rows({}, [], [], ())
    terms, receiver_count = corrections.terms, len(corrections.used)
    # A receiver's slot is its place in the site file, or if there are too few slots for that, its place in the set.
    slots = tuple(range(receiver_count)) if receiver_count <= B_VALUE_SLOTS else corrections.chosen.receivers
    spare = [None] * (B_VALUE_SLOTS - len(slots))
    prc_m, rrc_mps, sigma_m = terms.prc_m.tolist(), terms.rrc_mps.tolist(), corrections.sigma_m.tolist()
    short_prc_m, short_rrc_mps = terms.short_prc_m.tolist(), terms.short_rrc_mps.tolist()
    short_sigma_m, has_short = corrections.short_sigma_m.tolist(), corrections.short_satellites.tolist()
    b_m, used = corrections.b_m.tolist(), corrections.used.tolist()
    by_slot = [(b_m[receiver], used[receiver]) for receiver in slots]
    sources, type1, type11 = {}, [], []
    for at in corrections.satellites.nonzero()[0].tolist():
        if (source := corrections.sources[at]) is None:
            continue
        system, prn = source.satellite
        if system == GPS:
            sources[at], slotted_m = source, [own_m[at] if on[at] else None for own_m, on in by_slot] + spare
            type1.append(Measurement(prn, source.iod, prc_m[at], rrc_mps[at], sigma_m[at], slotted_m))
            if has_short[at]:
                type11.append(Measurement30(prn, short_prc_m[at], short_rrc_mps[at], sigma_m[at], short_sigma_m[at]))
    return Rows(sources, type1, type11, slots)
