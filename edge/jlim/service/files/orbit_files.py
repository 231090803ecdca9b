"""The almanac and the navigation files that a site names, as jlimd takes them at its start."""

from typing import NamedTuple

from jlim.errors import InputError
from jlim.gnss.almanac import Almanac
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import FiledOrbits
from jlim.settings import Site


class OrbitFiles(NamedTuple):
    """What a site's files gave, and what the operator should hear about them."""

    orbits: FiledOrbits
    notes: tuple[str, ...]  # a few at most, each of which names its file


def load_orbit_files(site: Site) -> OrbitFiles:
    """Raises InputError for a bad almanac. A bad navigation file is only noted, since the receivers may do without."""
    almanacs = load_almanac(site)
    if not site.navigation:
        return OrbitFiles(FiledOrbits((), almanacs), ())
    # The readers are imported only for a site that needs them, to spare the box's memory.
    from jlim.io.navigation_files import read_newest

    filed, notes = read_newest(site.navigation, _reference(site), site.plan)
    return OrbitFiles(FiledOrbits(filed.ephemerides, almanacs + filed.almanacs), notes)


def load_almanac(site: Site) -> tuple[Almanac, ...]:
    """What `[site] almanac` names, or nothing if it is not set."""
    if not site.almanac:
        return ()
    from jlim.io.almanac_file import read_almanac

    try:
        return tuple(read_almanac(site.almanac, _reference(site)).almanacs)
    except InputError as error:
        raise InputError(f"[site]: almanac: {str(error).removesuffix('.')}, or remove the key.") from None


def _reference(site: Site) -> GpsTime | None:
    return GpsTime.noon_of(site.date) if site.date else None
