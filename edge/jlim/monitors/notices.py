"""Says which protections are missing or reduced, so that none is lost in silence."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from jlim.approach_checks import approach_warnings
from jlim.gnss.signal_plan import FIRST_BAND
from jlim.gnss.time import FRAME_S
from jlim.monitors.almanac_check import OLDEST_ALMANAC_DAYS
from jlim.monitors.channel import ChannelReport
from jlim.monitors.navigation import AlmanacTroubles, NavigationReport
from jlim.monitors.position import CONFIRMED_M
from jlim.monitors.thresholds import Thresholds, suits
from jlim.ranging.tracks import Channels
from jlim.settings import Receiver, Site
from jlim.site_checks import antenna_positions

_SAME_ANTENNA_M = 0.1  # two antennas cannot stand closer


class Facts(NamedTuple):
    """What the station has found out about its data. All but the last three are by receiver."""

    intervals_s: Sequence[float]
    has_cn0: Sequence[bool]
    smoothed: Sequence[bool]
    withheld: Sequence[bool]  # for smoothing its pseudoranges
    rounded_ephemerides: bool
    unconfirmed_positions: Sequence[int]
    almanac: AlmanacTroubles = AlmanacTroubles()


class Notices:
    """Words the notices again only when the facts change."""

    def __init__(self, site: Site, thresholds: Thresholds) -> None:
        self._site, self._thresholds = site, thresholds
        self._on_approaches = tuple(approach_warnings(site))
        self._facts: Facts | None = None
        self._said: tuple[str, ...] = ()

    def update(
        self,
        channels: Channels,
        report: ChannelReport,
        navigation: NavigationReport,
        withheld: Sequence[bool],
        unconfirmed: Sequence[int],
    ) -> tuple[str, ...]:
        has_cn0 = report.has_cn0[FIRST_BAND].ravel().tolist()
        by_receiver = channels.usual_interval_s, has_cn0, channels.smoothed, withheld
        facts = Facts(*by_receiver, navigation.rounded, unconfirmed, navigation.almanac)
        if facts != self._facts:
            self._facts, self._said = facts, notices(self._site, facts, self._thresholds) + self._on_approaches
        return self._said


def notices(site: Site, facts: Facts, thresholds: Thresholds) -> tuple[str, ...]:
    said = []
    if site.monitors.off:
        said.append(f"the site file turns off these monitors: {', '.join(site.monitors.off)}")
    if site.test.allow_same_source:
        said.append("allow_same_source is set: receivers that share a source cannot check each other")
    elif any(math.dist(*pair) < _SAME_ANTENNA_M for pair in combinations(antenna_positions(site), 2)):
        said.append("two receivers have the same position: on one antenna they share errors, so sigma is too small")
    if facts.unconfirmed_positions:
        said.append(
            f"the satellites cannot yet rule out an error of {CONFIRMED_M:.0f} m in all positions together, which "
            "takes L2 and an open sky: make sure that heights are above the ellipsoid"
        )
    if site.smoothing.mode != "l1":
        said.append(f"{site.smoothing.mode} smoothing: standard avionics cannot use these corrections")
    if facts.rounded_ephemerides:
        said.append(
            "ephemerides from a text log round the satellite clock, which can put a correction 14 cm out and spoil "
            "its ephemeris CRC: log RAWEPHEM, or add a navigation file"
        )
    said += _almanac_notices(site, facts.almanac)
    known_s = sorted(interval_s for interval_s in facts.intervals_s if interval_s > 0)
    if len(known_s) >= 2 and known_s[1] > FRAME_S:
        said.append("the data is slower than 2 Hz, so corrections are below the Category I rate")
    for index, (receiver, interval_s) in enumerate(zip(site.receivers, facts.intervals_s, strict=True)):
        if not receiver.surveyed:
            said.append(f"{receiver.name}: its position is unsurveyed, and corrections made from it carry its error")
        if facts.smoothed[index]:
            said.append(f"{receiver.name}: {_smoothing_notice(receiver, withheld=facts.withheld[index])}")
        if not interval_s > 0:
            continue
        if not facts.has_cn0[index]:
            said.append(f"{receiver.name}: no C/N0, so the signal-power and interference monitors are off")
        if off := thresholds.off_for_rate(index):
            said.append(f"{receiver.name}: the data is too slow for these monitors, which are off: {', '.join(off)}")
        if site.calibration and not suits(site.calibration.receivers[receiver.name], interval_s):
            said.append(f"{receiver.name}: calibrated at another data rate, so the default thresholds apply")
    return tuple(said)


def _almanac_notices(site: Site, troubles: AlmanacTroubles) -> list[str]:
    def named(source: int | None) -> str:
        return "the almanac file" if source is None else f"the almanac from {site.names[source]}"

    said = [f"{named(each)} disagrees with most checked ephemerides, so it is not used" for each in troubles.set_aside]
    for source in troubles.contradicted:
        remedy = "renew it" if source is None else "exclude that receiver, or wait 13 minutes for the satellites' own"
        said.append(f"{named(source)} disagrees with most ephemerides, and nothing shows which is wrong: {remedy}")
    if days := troubles.older_than_days:
        effect = "checks no ephemeris" if days >= OLDEST_ALMANAC_DAYS else "may miss an error of 10 km, and P is larger"
        said.append(f"the almanac file is over {days:g} days from the receivers' time, so it {effect}: fetch today's")
    return said


def _smoothing_notice(receiver: Receiver, *, withheld: bool) -> str:
    said = "its pseudoranges are already smoothed, so the monitors see a code step late or never"
    if withheld:
        return f"{said}. It is left out: turn its smoothing off, or accept it with allow_smoothed = true"
    return said if receiver.allow_smoothed else f"{said}. The live box would leave it out: turn its smoothing off"
