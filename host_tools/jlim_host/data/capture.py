"""One receiver's files as one stream in time order."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from jlim.errors import InputError
from jlim.gnss.almanac import Almanac
from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.observation import Message, Observation
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim.gnss.timetable import FiledOrbits, in_order_sent
from jlim.io.almanac_file import is_almanac_file, misfiled_almanac
from jlim_host.data.capture_file import RINEX_NAVIGATION, CaptureFile
from jlim_host.data.week_resolution import CaptureStart, era_notice, find_start

# Where files overlap, tags this close are one epoch, which two formats may have rounded differently.
_SAME_EPOCH_S = 0.005


class Capture:
    """One receiver's data. Files are ordered by their first epochs, and where they overlap the earlier one is used."""

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        reference: GpsTime | None = None,
        allow_p1: bool = False,
        plan: SignalPlan = GPS_ONLY,
    ) -> None:
        if not paths:
            raise InputError("a receiver has no capture file. Check its source")
        self._starts = _ordered_starts(paths, reference, plan)
        self._sizes = [start.path.stat().st_size for start in self._starts]
        self._allow_p1 = allow_p1
        self._plan = plan
        self._files: list[CaptureFile] = []  # of the latest pass
        self.format = self._starts[-1].format

    @property
    def fraction_read(self) -> float:
        return sum(file.fraction_read * size for file, size in zip(self._files, self._sizes, strict=False)) / sum(
            self._sizes
        )

    @property
    def bad_frames(self) -> int:
        return sum(file.bad_frames for file in self._files)

    @property
    def notices(self) -> list[str]:
        """Warnings so far. During a pass the list only grows at its end."""
        assumed = [era_notice(start.path, start.time) for start in self._starts if start.era_assumed and start.time]
        return assumed[:1] + [notice for file in self._files for notice in file.log.notices]

    def messages(self) -> Iterator[Message]:
        self._require_weeks()
        self._files = []
        last: GpsTime | None = None
        for start in self._starts:
            file = CaptureFile(start.path, reference=start.reference, allow_p1=self._allow_p1, plan=self._plan)
            self._files.append(file)
            given_until = last
            with closing(file.messages()) as messages:
                for message in messages:
                    if isinstance(message, Observation):
                        if given_until and message.time - given_until < _SAME_EPOCH_S:
                            continue
                        last, given_until = message.time, None
                    yield message
            if not self._starts[-1].time:
                raise file.no_observations()
            if not start.time:
                file.log.notice("it holds no GPS observations")

    def _require_weeks(self) -> None:
        for start in self._starts:
            if start.lacks_week:
                raise InputError(
                    f"{start.path}: its observations have no week number, and no ephemeris in it gives one. "
                    "Give its day with --date, or under [site], as in: date = 2024-01-31"
                )


def first_time(paths: Sequence[Path], plan: SignalPlan = GPS_ONLY) -> GpsTime | None:
    """The first observation's time, if the files give its week themselves."""
    return next((start.time for start in _ordered_starts(paths, None, plan) if start.time), None)


def is_capture(path: Path) -> bool:
    try:
        first_time([path])
    except InputError:
        return False
    return True


def is_navigation(path: Path) -> bool:
    try:
        return find_start(path, None).format == RINEX_NAVIGATION
    except InputError:
        return is_almanac_file(path)


def read_navigation(
    path: Path, *, reference: GpsTime | None = None, notices: list[str] | None = None, plan: SignalPlan = GPS_ONLY
) -> list[Ephemeris]:
    """The GPS ephemerides in a RINEX navigation file or a raw capture. Warnings are added to `notices`."""
    file = CaptureFile(path, reference=reference, allow_p1=True, plan=plan)
    if not (ephemerides := read_orbits(file, notices).ephemerides):
        raise file.no_ephemeris()
    return list(ephemerides)


def read_orbits(file: CaptureFile, notices: list[str] | None = None) -> FiledOrbits:
    """The ephemerides and almanacs of navigation data. Warnings are added to `notices`.

    An ephemeris that is listed again is kept only if its satellite had sent something else in between.
    """
    try:
        orbits = list(file.orbits())
    except InputError as error:
        raise misfiled_almanac(file.path) or error from None
    if notices is not None:
        notices += file.log.notices
    ephemerides = _without_repeats([each for each in orbits if isinstance(each, Ephemeris)])
    return FiledOrbits(tuple(ephemerides), tuple(each for each in orbits if isinstance(each, Almanac)))


def _without_repeats(ephemerides: Sequence[Ephemeris]) -> list[Ephemeris]:
    changes = {id(sent.ephemeris) for sent in in_order_sent(ephemerides)}
    return [each for each in ephemerides if id(each) in changes]


def _ordered_starts(paths: Sequence[Path], reference: GpsTime | None, plan: SignalPlan) -> list[CaptureStart]:
    """Files without observations come first, for their ephemerides. A file with no week takes it from the others."""
    starts = []
    for path in paths:
        starts.append(start := find_start(path, reference, plan))
        reference = reference and (start.time or reference)  # A series may last longer than half a week.
        if start.format == RINEX_NAVIGATION:
            raise InputError(
                f"{start.path}: line 1: this is a navigation file, not observations. List it under [site] as navigation"
            )
    near = next((start.time for start in starts if start.time), None)
    for index, start in enumerate(starts):
        if near and start.lacks_week:
            starts[index] = find_start(start.path, near, plan)
        near = starts[index].time or near
    return sorted(starts, key=lambda start: start.time or GpsTime(0, 0.0))
