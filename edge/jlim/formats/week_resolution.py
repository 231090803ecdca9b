"""Resolves which week a stream is in. Every assumption about that is here, and none reads the wall clock."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from jlim.gnss.time import DEFAULT_REFERENCE_WEEK, WEEK_S, GpsTime, full_week

REVOTE_S = 10.0  # A vote looks at every ephemeris, so it is not repeated at every epoch.

_SAME_WEEK_S = 4 * 3600.0  # A current ephemeris has its toe nearer than this, which is its whole fit interval.
_LAST_WEEK = 6400  # This is in the year 2102. A later week is taken for a damaged or unset field.
_HOUR_S = 3600


def checked_time(week: int, tow_s: float) -> GpsTime | None:
    """A receiver's tag, or None if it cannot be a time. A cold receiver says week 0."""
    if 0 < week < _LAST_WEEK and 0 <= tow_s < WEEK_S + 1:  # an unsteered clock can overrun the week
        return GpsTime(week, 0.0) + tow_s
    return None


def vote_on_week(tow_s: float, witnesses: Iterable[GpsTime]) -> GpsTime | None:
    """The time with these seconds of week that most witnesses are near. They are recent times that state a week."""
    nearest = ((witness.nearest(tow_s), witness) for witness in witnesses)
    votes = Counter(near for near, witness in nearest if abs(near - witness) <= _SAME_WEEK_S)
    return max(votes, key=lambda near: (votes[near], near), default=None)


@dataclass(slots=True)
class WeekState:
    """What a stream has told of its time."""

    present: GpsTime | None
    states_week: bool = False
    latest_toe: GpsTime | None = None  # a stand-in until the present is known
    week_is_guess: bool = False  # it rests on an ephemeris whose stated week can mean two things
    era_week: int | None = None
    era_assumed: bool = False  # a 10-bit week had to be placed near DEFAULT_REFERENCE_WEEK


class WeekResolver:
    """Keeps one stream's idea of the present, and uses it to complete times that lack their week or its era."""

    def __init__(self, reference: GpsTime | None) -> None:
        self.state = WeekState(reference)

    @property
    def time(self) -> GpsTime | None:
        """The best guess at the present, or None if the stream has given no clue."""
        return self.state.present or self.state.latest_toe

    def set_reference(self, reference: GpsTime) -> None:
        """Takes a time from outside, unless the stream states its own."""
        state = self.state
        if not state.states_week:
            state.present, state.week_is_guess = reference, False

    def note_era(self, stamp: GpsTime | None) -> None:
        """Takes the era from a message whose stamp has the full week but may be hours old."""
        if stamp:
            self.state.era_week = stamp.week

    def resolve(self, week: int, tow_s: float) -> GpsTime | None:
        """The time of an observation that states its full week."""
        state = self.state
        time = checked_time(week, tow_s)
        if time:
            state.present, state.states_week, state.week_is_guess = time, True, False
            if state.era_assumed and full_week(week, DEFAULT_REFERENCE_WEEK) == week:
                state.era_assumed = False  # the guess was right
        return time

    def resolve_weekless(self, tow_s: float) -> GpsTime | None:
        """The time of an observation that states only seconds of week."""
        state = self.state
        near = self.time
        if near is None or tow_s >= WEEK_S:
            return None
        time = near.nearest(tow_s)
        if state.present is None and abs(time - near) > 24 * _HOUR_S:
            return None  # an ephemeris left in the receiver from days ago says nothing about today
        if not 0 < time.week < _LAST_WEEK:
            return None
        if state.present is None:
            state.week_is_guess = near.tow_s < _HOUR_S
        state.present = time
        return time

    @property
    def near_week(self) -> int | None:
        """A week that is good enough to tell the era by."""
        return self.state.present.week if self.state.present else self.state.era_week

    def full_week(self, week_mod_1024: int) -> int:
        """A 10-bit week in the stream's era."""
        near_week = self.near_week
        if near_week is None:
            near_week, self.state.era_assumed = DEFAULT_REFERENCE_WEEK, True
        return full_week(week_mod_1024, near_week)

    def resolve_toe(self, week_mod_1024: int, toe_s: float) -> GpsTime:
        """The toe of an ephemeris that comes with a 10-bit week and no time of transmission.

        Around the week boundary senders differ: the week is that of the broadcast, of toe, or of the message. There
        the present decides. Anywhere else the stated week stands, so that an old ephemeris looks old.
        """
        state = self.state
        week = self.full_week(week_mod_1024)
        is_ambiguous = toe_s < _HOUR_S  # broadcast on the Saturday before, so most senders state that week
        toe = GpsTime(week + is_ambiguous, toe_s)
        if state.week_is_guess and state.present and not is_ambiguous:
            present = toe.nearest(state.present.tow_s)
            if abs(present - toe) <= 4 * _HOUR_S:
                state.present, state.week_is_guess = present, False
        if now := state.present:
            near = now.nearest(toe_s)
            sent_early = near.week == week + 1 and toe_s <= 2 * _HOUR_S
            sent_late = near.week == week - 1 and now.week == week and now - near <= 6 * _HOUR_S
            if near.week == week or sent_early or sent_late:
                toe = near
        state.latest_toe = toe
        return toe
