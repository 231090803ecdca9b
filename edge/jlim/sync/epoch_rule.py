"""The alignment rule: what a receiver gives to a frame, and which frames become epochs.

The live box and a replay both go by it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jlim.gnss.observation import Message, Observation
from jlim.sync.frame_number import frame_of, frames_in

# A faster receiver is thinned to the others' rate only if their epochs are at most this far apart. An aircraft keeps
# corrections for 3.5 s (from memory), so theirs then last from one epoch to the next.
_BRIDGED_FRAMES = frames_in(2.0)


@dataclass(slots=True)
class Contribution:
    """What one receiver gives to one frame."""

    frame: int
    observation: Observation  # its first in that frame
    lead: list[Message]  # whatever else it sent since its previous contribution, further observations included


@dataclass
class FrameSplitter:
    """Cuts one receiver's messages into contributions."""

    max_lead: int  # only the last messages of a longer lead are kept
    may_go_back: bool  # a tag that goes back to an earlier frame opens that frame again, and does not join the lead
    frame: int = -1  # of the previous contribution
    lead: list[Message] = field(default_factory=list)

    def take(self, message: Message) -> Contribution | None:
        """Returns the contribution that this message completes, if any."""
        if isinstance(message, Observation):
            frame = frame_of(message.time)
            if frame > self.frame or (self.may_go_back and frame < self.frame):
                self.frame, lead, self.lead = frame, self.lead, []
                return Contribution(frame, message, lead)
        self.lead.append(message)
        del self.lead[: -self.max_lead]
        return None


class Cadence(NamedTuple):
    """The frames in which a receiver, or a group of them, is expected."""

    last_frame: int
    step: int  # frames from one of its epochs to the next

    def rests_at(self, frame: int) -> bool:
        """Whether this frame lies between two of its epochs."""
        return (frame - self.last_frame) % self.step != 0


def is_surplus(frame: int, contributions: int, others: Sequence[Cadence | None]) -> bool:
    """Whether this is one receiver's frame between the epochs of the others, and so no epoch.

    An epoch there would have no corrections, and its empty Type 1 would cancel those that the others are keeping up.
    `others` are the receivers that are still expected, with None for one whose cadence is not yet known.
    """
    if contributions != 1:
        return False
    resting = [cadence for cadence in others if cadence and cadence.rests_at(frame)]
    return len(resting) == len(others) and any(cadence.step <= _BRIDGED_FRAMES for cadence in resting)
