"""An ephemeris and an almanac as the satellite sends them: scaled integers in subframes of 240 data bits."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jlim.gnss.almanac import Almanac
from jlim.gnss.constants import GPS_PI
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.time import GpsTime

SUBFRAME_BITS = 240
PAGE_BITS = 192  # words 3 to 10, which follow the telemetry and handover words


class LnavField(NamedTuple):
    """Where one field lies in the legacy navigation message (LNAV), and what one count of it is worth."""

    subframe: int
    bit: int  # from the start of the subframe, parity removed
    width: int
    signed: bool
    scale: float


# The layout is that of IS-GPS-200, as RTKLIB and gpsd both read it.
# Keys are the attributes of Ephemeris. IODC's two high bits and the second IODE lie elsewhere.
FIELDS = {
    "ura_index": LnavField(1, 60, 4, False, 1),
    "health": LnavField(1, 64, 6, False, 1),
    "tgd_s": LnavField(1, 160, 8, True, 2.0**-31),
    "iodc": LnavField(1, 168, 8, False, 1),
    "toc": LnavField(1, 176, 16, False, 16),
    "af2_sps2": LnavField(1, 192, 8, True, 2.0**-55),
    "af1_sps": LnavField(1, 200, 16, True, 2.0**-43),
    "af0_s": LnavField(1, 216, 22, True, 2.0**-31),
    "iode": LnavField(2, 48, 8, False, 1),
    "crs_m": LnavField(2, 56, 16, True, 2.0**-5),
    "delta_n_radps": LnavField(2, 72, 16, True, 2.0**-43 * GPS_PI),
    "m0_rad": LnavField(2, 88, 32, True, 2.0**-31 * GPS_PI),
    "cuc_rad": LnavField(2, 120, 16, True, 2.0**-29),
    "eccentricity": LnavField(2, 136, 32, False, 2.0**-33),
    "cus_rad": LnavField(2, 168, 16, True, 2.0**-29),
    "sqrt_a": LnavField(2, 184, 32, False, 2.0**-19),
    "toe": LnavField(2, 216, 16, False, 16),
    "cic_rad": LnavField(3, 48, 16, True, 2.0**-29),
    "omega0_rad": LnavField(3, 64, 32, True, 2.0**-31 * GPS_PI),
    "cis_rad": LnavField(3, 96, 16, True, 2.0**-29),
    "i0_rad": LnavField(3, 112, 32, True, 2.0**-31 * GPS_PI),
    "crc_m": LnavField(3, 144, 16, True, 2.0**-5),
    "perigee_rad": LnavField(3, 160, 32, True, 2.0**-31 * GPS_PI),
    "omega_dot_radps": LnavField(3, 192, 24, True, 2.0**-43 * GPS_PI),
    "i_dot_radps": LnavField(3, 224, 14, True, 2.0**-43 * GPS_PI),
}
_WEEK = LnavField(1, 48, 10, False, 1)
_IODC_HIGH = LnavField(1, 70, 2, False, 1)
_IODE_AGAIN = LnavField(3, 216, 8, False, 1)

# An almanac page, which is the same in subframe 4. Keys are the attributes of Almanac, but for the inclination.
ALMANAC_FIELDS = {
    "eccentricity": LnavField(5, 56, 16, False, 2.0**-21),
    "toa": LnavField(5, 72, 8, False, 4096.0),
    "delta_i_rad": LnavField(5, 80, 16, True, 2.0**-19 * GPS_PI),
    "omega_dot_radps": LnavField(5, 96, 16, True, 2.0**-38 * GPS_PI),
    "health": LnavField(5, 112, 8, False, 1),
    "sqrt_a": LnavField(5, 120, 24, False, 2.0**-11),
    "omega0_rad": LnavField(5, 144, 24, True, 2.0**-23 * GPS_PI),
    "perigee_rad": LnavField(5, 168, 24, True, 2.0**-23 * GPS_PI),
    "m0_rad": LnavField(5, 192, 24, True, 2.0**-23 * GPS_PI),
    "af0_s": LnavField(5, 216, 11, True, 2.0**-20),  # Only its eight high bits are here.
    "af1_sps": LnavField(5, 224, 11, True, 2.0**-38),
}
_AF0_LOW = LnavField(5, 235, 3, False, 1)
_REFERENCE_INCLINATION_RAD = 0.3 * GPS_PI


def to_counts(ephemeris: Ephemeris) -> dict[str, int]:
    """Every field rounded to its broadcast unit. `iodc` has all ten bits."""
    counts = {}
    for name, field in FIELDS.items():
        value = getattr(ephemeris, name)
        counts[name] = round((value.tow_s if isinstance(value, GpsTime) else value) / field.scale)
    return counts


def from_counts(prn: int, counts: Mapping[str, int], near: GpsTime, transmitted: GpsTime | None = None) -> Ephemeris:
    """The inverse of `to_counts`. toe and toc are put within half a week of `near`."""
    values: dict[str, Any] = {name: counts[name] * field.scale for name, field in FIELDS.items()}
    values["toe"], values["toc"] = near.nearest(values["toe"]), near.nearest(values["toc"])
    return Ephemeris(prn=prn, transmitted=transmitted, **values)


def to_subframes(ephemeris: Ephemeris) -> tuple[int, int, int]:
    """Words 3 to 10 of each subframe, as 240-bit integers. Bits that an Ephemeris does not keep are zero."""
    counts = to_counts(ephemeris)
    placed = [(field, counts[name]) for name, field in FIELDS.items()]
    week = (ephemeris.transmitted or ephemeris.toe).week
    placed += [(_WEEK, week), (_IODC_HIGH, ephemeris.iodc >> 8), (_IODE_AGAIN, ephemeris.iode)]
    subframes = [0, 0, 0]
    for field, count in placed:
        subframes[field.subframe - 1] |= (count & ((1 << field.width) - 1)) << _shift(field)
    return subframes[0], subframes[1], subframes[2]


def week_mod_1024(subframes: Sequence[int]) -> int:
    """The week of transmission that subframe 1 states."""
    return subframes[_WEEK.subframe - 1] >> _shift(_WEEK) & (1 << _WEEK.width) - 1


def counts_in(subframes: Sequence[int]) -> dict[str, int] | None:
    """The fields of subframes 1 to 3, or None if they belong to different issues."""
    counts = {name: (subframes[index] >> shift & mask ^ sign) - sign for name, index, shift, mask, sign in _PLACES}
    if not counts["iode"] == counts["iodc"] == counts.pop("iode_again"):
        return None
    counts["iodc"] |= counts.pop("iodc_high") << 8
    return counts


def almanac_counts_in(page: int) -> dict[str, int]:
    """The fields of an almanac page. It may come with or without the first two words of its subframe."""
    counts = {name: (page >> shift & mask ^ sign) - sign for name, _, shift, mask, sign in _ALMANAC_PLACES}
    counts["af0_s"] = counts["af0_s"] >> _AF0_LOW.width << _AF0_LOW.width | counts.pop("af0_low")
    return counts


def almanac_from_counts(prn: int, counts: Mapping[str, int], week: int) -> Almanac:
    """`week` is that of toa, in full."""
    values: dict[str, Any] = {name: counts[name] * field.scale for name, field in ALMANAC_FIELDS.items()}
    values["toa"] = GpsTime(week, values["toa"])
    return Almanac(prn=prn, i0_rad=_REFERENCE_INCLINATION_RAD + values.pop("delta_i_rad"), **values)


def _shift(field: LnavField) -> int:
    return SUBFRAME_BITS - field.bit - field.width


def _places(fields: Mapping[str, LnavField]) -> list[tuple[str, int, int, int, int]]:
    return [
        (name, field.subframe - 1, _shift(field), (1 << field.width) - 1, field.signed << (field.width - 1))
        for name, field in fields.items()
    ]


_PLACES = _places(FIELDS | {"iode_again": _IODE_AGAIN, "iodc_high": _IODC_HIGH})
_ALMANAC_PLACES = _places(ALMANAC_FIELDS | {"af0_low": _AF0_LOW})
