"""What a station knows that must outlast it: exclusions, validated ephemerides, the almanac and position findings.

Receivers and satellites go by name, so the site file may change between the station that knew it and the next.
Filters and statistics are left out: they say nothing once the tracks under them have broken.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from jlim.exclusions import SATELLITE_EXCLUSION_S, Exclusion, Scope
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S, Ephemeris
from jlim.gnss.frames import Position
from jlim.gnss.time import GpsTime, full_week
from jlim.monitors.ephemeris_history import EphemerisHistory
from jlim.monitors.position import Misplacement
from jlim.plain_data import PlainReader, PlainWriter
from jlim.reasons import Finding, Reason
from jlim.settings import Monitor, Site

_SAME_ANTENNA_M = 1.0  # a better survey moves an antenna by less, and the position monitor would not notice that
_FORMER_RECEIVER = -1  # the source of whatever came from a receiver that the site no longer has
_ORBIT_MONITORS: frozenset[Monitor] = frozenset({"navigation", "new_ephemeris"})


class Subject(NamedTuple):
    """What an exclusion is of, and which stage keeps it. None stands for every receiver, or every satellite."""

    stage: Literal["isolation", "subframes"]
    receiver: str | None
    satellite: str | None


class KeptExclusion(NamedTuple):
    """An exclusion that can be dated again under a time that has jumped, or is not yet to be trusted."""

    subject: Subject
    finding: Finding
    length_s: float  # from its start to its end
    left_s: float  # when it was kept
    until: GpsTime | None  # None if it is to run from whenever it is recalled

    def at(self, time: GpsTime) -> Exclusion:
        """Time that has passed counts, since it has passed for the aircraft too. Time that went back adds nothing."""
        until = time + self.left_s
        if self.until:
            until = min(until, GpsTime(full_week(self.until.week, time.week), self.until.tow_s))
        return Exclusion(self.finding, until + -self.length_s, until)


class Findings(NamedTuple):
    """The same knowledge as the stages hold it, by the site's own numbers."""

    exclusions: Mapping[Scope, Exclusion]
    flagged: Mapping[int, Exclusion]  # for what their subframes showed
    histories: Sequence[EphemerisHistory]
    misplaced: Mapping[int, Misplacement]


@dataclass(frozen=True, kw_only=True)
class Memory:
    """Nothing alters one, so a thread may write it out while the station goes on."""

    antennas: Mapping[str, Position | None] = field(default_factory=dict)  # in the order of the histories' sources
    simulated: bool = False
    off: frozenset[Monitor] = frozenset()
    exclusions: tuple[KeptExclusion, ...] = ()  # one subject may have several, dated by different clocks
    histories: Mapping[str, EphemerisHistory] = field(default_factory=dict)
    misplaced: Mapping[str, Misplacement] = field(default_factory=dict)

    @classmethod
    def blank(cls, site: Site) -> "Memory":
        antennas = {each.name: each.position_ecef_m for each in site.receivers}
        return cls(antennas=antennas, simulated=site.simulated, off=frozenset(site.monitors.off))

    @classmethod
    def of(cls, site: Site, time: GpsTime, found: Findings) -> "Memory":
        """What a station holds after the epoch at this time."""
        return replace(
            cls.blank(site),
            exclusions=kept_exclusions(site, time, found),
            histories=dict(zip(site.plan.names, found.histories, strict=True)),
            misplaced={site.names[receiver]: each for receiver, each in found.misplaced.items()},
        )

    @property
    def newest_toe(self) -> GpsTime | None:
        """A time near the end of the station's run, whose week a satellite has stated."""
        return max((each.accepted.toe for each in self.histories.values() if each.accepted), default=None)

    def with_exclusions_lost(self, site: Site) -> "Memory":
        """Any satellite may have been excluded just now, so each one waits for as long as that would last."""
        finding, wait_s = Finding(Reason.STATE_LOST), SATELLITE_EXCLUSION_S
        lost = (
            KeptExclusion(Subject("isolation", None, name), finding, wait_s, wait_s, None) for name in site.plan.names
        )
        return replace(self, exclusions=(*self.exclusions, *lost))

    def for_site(self, site: Site) -> "Memory":
        """What still holds under this site file. A satellite's faults are the same from any antenna."""
        blank = Memory.blank(site)
        if self.simulated != site.simulated:
            return blank
        names = _same_antennas(self.antennas, blank.antennas)
        # What a receiver has heard from the satellites does not depend on where its antenna stood.
        heard_by = {name: name for name in site.names} | names
        sources = {old: site.names.index(heard_by[name]) for old, name in enumerate(self.antennas) if name in heard_by}
        histories = {name: _renumbered(each, sources) for name, each in self.histories.items()}
        if (self.off ^ blank.off) & _ORBIT_MONITORS:
            histories = {name: _judged_again(each, site) for name, each in histories.items()}
        # A wrong baseline is blamed on both its ends, so a change to any position may be the cure. The check runs
        # again before any channel is used.
        keeps_positions = "position" not in blank.off
        is_unmoved = keeps_positions and dict(self.antennas) == dict(blank.antennas)
        exclusions = tuple(
            each._replace(subject=each.subject._replace(receiver=names.get(each.subject.receiver or "")))
            for each in self.exclusions
            if each.subject.receiver in (None, *names) and each.subject.satellite in (None, *site.plan.names)
            if is_unmoved or each.finding.reason != Reason.POSITION
            if each.subject.stage != "subframes" or "navigation" not in blank.off
        )
        misplaced = {
            names[name]: each
            for name, each in self.misplaced.items()
            if keeps_positions and name in names and _is_near(self.antennas.get(name), blank.antennas[names[name]])
        }
        return replace(blank, exclusions=exclusions, histories=histories, misplaced=misplaced)

    def findings(self, site: Site, time: GpsTime) -> Findings:
        """For a new station whose first epoch is at this time. The memory must be this site's."""
        exclusions: dict[Scope, Exclusion] = {}
        flagged: dict[int, Exclusion] = {}
        dated = sorted(((each.subject, each.at(time)) for each in self.exclusions), key=lambda pair: pair[1].until)
        for (stage, receiver, satellite), exclusion in dated:  # of two on one subject, the longer comes last
            column = None if satellite is None else site.plan.names.index(satellite)
            if stage == "isolation":
                exclusions[Scope(None if receiver is None else site.names.index(receiver), column)] = exclusion
            elif column is not None and exclusion.until > time:
                flagged[column] = exclusion
        histories = [_in_era_of(self.histories.get(name, EphemerisHistory()), time) for name in site.plan.names]
        misplaced = {site.names.index(name): each for name, each in self.misplaced.items()}
        return Findings(exclusions, flagged, histories, misplaced)


def kept_exclusions(site: Site, time: GpsTime, found: Findings) -> tuple[KeptExclusion, ...]:
    subjects = [(Subject("subframes", None, site.plan.names[at]), each) for at, each in found.flagged.items()]
    for (receiver, satellite), each in found.exclusions.items():
        names = (
            None if receiver is None else site.names[receiver],
            None if satellite is None else site.plan.names[satellite],
        )
        subjects.append((Subject("isolation", *names), each))
    return tuple(
        # The wait for a lost state began at a first epoch, whose time nothing had checked.
        KeptExclusion(
            subject, finding, until - since, until - time, None if finding.reason == Reason.STATE_LOST else until
        )
        for subject, (finding, since, until) in subjects
    )


def _same_antennas(old: Mapping[str, Position | None], new: Mapping[str, Position | None]) -> dict[str, str]:
    """The present name of each receiver that is still on its antenna. A new anchor shifts them all, and moves none."""
    shifts_m = {name: np.subtract(now_m, then_m) for name, then_m in old.items() if then_m and (now_m := new.get(name))}
    names: dict[str, str] = {}
    for name, then_m in old.items():
        if name in new:
            others_m = [each for other, each in shifts_m.items() if other != name and name in shifts_m]
            if _is_near(then_m, new[name]) or any(
                math.dist(shifts_m[name], each) <= _SAME_ANTENNA_M for each in others_m
            ):
                names[name] = name
        else:
            free = {each: at_m for each, at_m in new.items() if each not in (*old, *names.values())}
            if found := next((each for each, at_m in free.items() if then_m and at_m and _is_near(then_m, at_m)), None):
                names[name] = found
    return names


def _is_near(then_m: Position | None, now_m: Position | None) -> bool:
    return then_m is None or now_m is None or math.dist(then_m, now_m) <= _SAME_ANTENNA_M


def _in_era_of(history: EphemerisHistory, time: GpsTime) -> EphemerisHistory:
    """The week of RTCM and of subframes has ten bits, so a change to the site's date can move it by 1024."""

    def moved(data: object) -> object:
        if isinstance(data, dict):
            week = {"week": full_week(data["week"], time.week)} if "week" in data else {}
            return {name: moved(each) for name, each in data.items()} | week
        return [moved(each) for each in data] if isinstance(data, list) else data

    times = [each.toe for each in (history.accepted, *history.latest.values()) if each]
    if all(each.week == full_week(each.week, time.week) for each in times):
        return history
    same: EphemerisHistory = PlainReader().read(moved(PlainWriter().write(history, EphemerisHistory)), EphemerisHistory)
    return same


def _renumbered(history: EphemerisHistory, sources: Mapping[int, int]) -> EphemerisHistory:
    """What a receiver has heard from a satellite still counts when that receiver has gone from the site.

    Its almanac goes with it, since that may be why it went. An almanac file is read again at each start.
    """
    latest: dict[int | None, Ephemeris] = {
        new: history.latest[old] for old, new in sources.items() if old in history.latest
    }
    warnings = sorted(history.warnings.items(), key=lambda pair: pair[1].until)
    return replace(
        history,
        latest=latest,
        warnings={None if at is None else sources.get(at, _FORMER_RECEIVER): each for at, each in warnings},
        almanacs={new: history.almanacs[old] for old, new in sources.items() if old in history.almanacs},
    )


def _judged_again(history: EphemerisHistory, site: Site) -> EphemerisHistory:
    """What passed while a check was off must not be taken to have passed it, nor the reverse."""
    fresh, held = EphemerisHistory(almanacs=dict(history.almanacs)), history.in_use or history.waiting
    heard = [(None, held.ephemeris)] if held else []
    for source, ephemeris in (*heard, *history.latest.items()):
        fresh.receive(source, ephemeris, ephemeris.toe + -EPHEMERIS_LIFE_S, site.monitors.off)
    if "navigation" not in site.monitors.off:
        until = {source: each.toe + EPHEMERIS_LIFE_S for source, each in fresh.latest.items()}
        fresh.warnings = {at: each._replace(until=until[at]) for at, each in fresh.warnings.items()} | history.warnings
    return fresh
