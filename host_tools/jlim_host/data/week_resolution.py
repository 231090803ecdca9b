"""Finds when a file begins. RTCM observations have no week, so resolving it may take a look ahead."""

from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from jlim.gnss.observation import Observation
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.time import GpsTime
from jlim_host.data.capture_file import RINEX_NAVIGATION, CaptureFile

# An ephemeris further than a day from the observations is stale, and says nothing of their week.
_FRESH_S = 86_400


class CaptureStart(NamedTuple):
    """When a capture file begins, and how its week was resolved."""

    path: Path
    format: str
    time: GpsTime | None  # of the first GPS observation
    reference: GpsTime | None  # With this, the week is known from the file's first byte.
    lacks_week: bool  # It has observations, but no week for them.
    era_assumed: bool  # It gave only ten bits of the week.


def find_start(path: Path, reference: GpsTime | None, plan: SignalPlan = GPS_ONLY) -> CaptureStart:
    file, time = _first_observation(path, reference, plan)
    decoder = file.decoder
    if decoder.undated_epochs and decoder.time:
        _, resolved = _first_observation(path, decoder.time, plan)
        if time or (resolved and abs(resolved - decoder.time) < _FRESH_S):
            time, reference = resolved, decoder.time
    return CaptureStart(
        path, file.format, time, reference, not time and decoder.undated_epochs > 0, decoder.era_assumed
    )


def _first_observation(path: Path, reference: GpsTime | None, plan: SignalPlan) -> tuple[CaptureFile, GpsTime | None]:
    file = CaptureFile(path, reference=reference, allow_p1=True, plan=plan)
    with closing(file.messages(verify=False)) as messages:
        for message in messages:
            if isinstance(message, Observation):
                return file, message.time
            if file.format == RINEX_NAVIGATION:
                break
    return file, None


def era_notice(path: Path, time: GpsTime) -> str:
    return (
        f"{path}: the data gives only ten bits of the week, taken to mean {time.calendar():%Y-%m-%d}. "
        "If that is 19.6 years out, give the date, with --date or under [site]"
    )
