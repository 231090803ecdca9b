"""Numbers the broadcast's frames from the start of GPS time. The station has at most one epoch in each."""

from jlim.gnss.time import FRAME_S, WEEK_S, GpsTime

# Tags are rounded to tenths of a second, the resolution of a message's Z-count.
_TENTHS_IN_SECOND = 10
_TENTHS_IN_FRAME = round(FRAME_S * _TENTHS_IN_SECOND)
_TENTHS_IN_WEEK = WEEK_S * _TENTHS_IN_SECOND


def frame_of(time: GpsTime) -> int:
    """The frame that a tag belongs to. One that is up to 50 ms early counts as on time."""
    return _tenths(time) // _TENTHS_IN_FRAME


def time_of(frame: int) -> GpsTime:
    """When a frame begins."""
    return GpsTime(0, 0.0) + frame * FRAME_S


def frames_in(duration_s: float) -> int:
    return round(duration_s / FRAME_S)


def epoch_time(tag: GpsTime) -> GpsTime:
    """The tag rounded as `frame_of` rounds it, so that an epoch's time lies in the epoch's own frame."""
    week, tenths = divmod(_tenths(tag), _TENTHS_IN_WEEK)
    return GpsTime(week, tenths / _TENTHS_IN_SECOND)


def _tenths(time: GpsTime) -> int:
    return time.week * _TENTHS_IN_WEEK + round(time.tow_s * _TENTHS_IN_SECOND)
