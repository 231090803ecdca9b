"""A site's captures as streams that carry all their own ephemerides, so that a fault can reach those too."""

from collections.abc import Iterator
from dataclasses import replace

from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import Timetable
from jlim.settings import Site
from jlim.site_checks import antenna_positions
from jlim_host.data.sources import SiteCaptures
from jlim_host.sim.faults.scene import Scene

# A text log rounds af0 by at most this much.
_PRINTED_CLOCK_S = 1e-9


class CapturedStreams:
    """Real captures in the form that faults are injected into. The scene starts at their earliest observation."""

    def __init__(self, site: Site) -> None:
        sources = SiteCaptures(site)
        self._captures = dict(zip(site.names, sources.captures, strict=True))
        decoded: dict[Ephemeris, None] = {}
        almanacs = list(sources.almanacs)
        spans: list[tuple[GpsTime, GpsTime]] = []
        for capture in sources.captures:
            times: list[GpsTime] = []
            for message in capture.messages():
                if isinstance(message, Ephemeris):
                    decoded[message] = None
                elif isinstance(message, Almanac):
                    almanacs.append(message)
                elif isinstance(message, Observation):
                    times[1:] = [message.time]
            spans.append((times[0], times[-1]))
        # A file may have rounded an ephemeris, and beside the exact one it would pass for a receiver's error.
        received = {(each.satellite, each.iode, each.toe) for each in decoded}
        self._filed = [each for each in sources.navigation if (each.satellite, each.iode, each.toe) not in received]
        self._exact = {(each.satellite, each.iode, each.toe): each for each in decoded if not each.rounded}
        start = min(first for first, _ in spans)
        self._filed_almanacs = sources.almanacs
        by_age = sorted((each.in_era_of(start) for each in almanacs), key=lambda each: each.toa)
        self.almanacs = tuple({each.satellite: each for each in by_age}.values())  # the newest of each satellite
        self.duration_s = max(last for _, last in spans) - start
        self.scene = Scene(
            start, dict(zip(site.names, antenna_positions(site), strict=True)), [*decoded, *self._filed], site.plan
        )
        self.notices = sources.notices

    def messages(self, name: str) -> Iterator[Message]:
        """One receiver's messages. Filed almanacs come first, and each filed ephemeris when its satellite sent it."""
        yield from self._filed_almanacs
        timetable = Timetable(self._filed)
        for message in self._captures[name].messages():
            if isinstance(message, Observation):
                yield from timetable.due(message.time)
            yield self._unrounded(message) if isinstance(message, Ephemeris) and message.rounded else message

    def _unrounded(self, ephemeris: Ephemeris) -> Ephemeris:
        """Takes the exact clock from another receiver.

        RTCM cannot say that a text log rounded the clock, so the two ephemerides would otherwise seem to disagree.
        """
        exact = self._exact.get((ephemeris.satellite, ephemeris.iode, ephemeris.toe))
        if exact is None or abs(exact.af0_s - ephemeris.af0_s) >= _PRINTED_CLOCK_S:
            return ephemeris
        return replace(ephemeris, af0_s=exact.af0_s, rounded=False)
