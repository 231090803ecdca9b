"""What is excluded, why, and from when until when."""

from typing import NamedTuple


class Scope(NamedTuple):
    """A channel, or with None for one of the two, a whole satellite or receiver."""

    receiver: int | None
    satellite: int | None

    @property
    def where(self) -> tuple[int | slice, int | slice]:
        """Its index in a [receiver, satellite] array."""
        everything = slice(None)
        return (
            everything if self.receiver is None else self.receiver,
            everything if self.satellite is None else self.satellite,
        )


HOLD_S = 200.0
SATELLITE_HOLD_S = 600.0
