"""Pairs each cross-check request with its answer, in the newest version of the link that the board speaks."""

from typing import NamedTuple

from jlim.service.cross_check.frames import (
    FIRST_LINK_VERSION,
    LINK_VERSION,
    SEQUENCES,
    AnswerFinder,
    AnswerKind,
    BoardAnswer,
    encode_request,
)
from jlim.service.cross_check.request import CrossCheckRequest

OLD_FIRMWARE = (
    f"the board's firmware speaks version {FIRST_LINK_VERSION}, "
    "so the broadcast set is not checked until the board is flashed again: run make flash"
)


class Heard(NamedTuple):
    """What some bytes from a board call for."""

    answer: BoardAnswer | None = None  # to the request that was open
    to_send: bytes = b""  # that request again, in the version that the board has asked for


class Dialogue:
    """Keeps one request open at a time. The caller moves the bytes.

    A board states its own version whenever a request is in another. So older firmware makes this fall back, and newer
    firmware brings it forward again, with no probing.
    """

    def __init__(self) -> None:
        self.finder = AnswerFinder()
        self.waiting: CrossCheckRequest | None = None
        self.bad_frames = 0  # by the board's latest count
        self._sequence = 0
        self._asked_in = LINK_VERSION

    @property
    def version(self) -> int:
        """The version of the next request."""
        return FIRST_LINK_VERSION if self.finder.stated_version == FIRST_LINK_VERSION else LINK_VERSION

    def notices(self) -> list[str]:
        return [OLD_FIRMWARE] if self.version == FIRST_LINK_VERSION else []

    def ask(self, request: CrossCheckRequest) -> bytes:
        """Returns the bytes to send. An answer to any earlier request will be ignored."""
        self.waiting, self._asked_in = request, self.version
        self._sequence = (self._sequence + 1) % SEQUENCES
        return encode_request(request, self._sequence, self._asked_in)

    def hear(self, data: bytes) -> Heard:
        found = None
        for answer in self.finder.feed(data) if data else ():
            self.bad_frames = answer.bad_frames
            if self.waiting and (answer.kind, answer.sequence) == (AnswerKind.ANSWERED, self._sequence):
                found, self.waiting = answer, None
        if self.waiting and self.version < self._asked_in:
            return Heard(to_send=self.ask(self.waiting))  # at once, or a slow site's next epoch would come too late
        return Heard(found)

    def restart(self) -> None:
        """Forgets the open request and the board's version, since another board may be on the port when it reopens."""
        self.finder, self.waiting = AnswerFinder(), None
