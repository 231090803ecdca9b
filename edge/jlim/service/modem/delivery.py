"""Whether an aircraft has been sent all that it needs. Every time is handed in."""

import math
from collections.abc import Mapping
from typing import Any

from jlim.broadcast.leads import ROUND_FRAMES
from jlim.formats.vdb.corrections import ALONE, FIRST_OF_PAIR
from jlim.formats.vdb.layout import Fields

_CORRECTIONS_LAST_S = 3.0  # An aircraft keeps them for 3.5 s (from memory), and they may leave 0.5 s old.
_LEAD_ROUNDS = 3  # A handover of ephemerides or a lost frame can make a satellite miss a round.
# Types 2 and 4 must come round this often, for an aircraft that has just tuned in (ICAO Annex 10, Table B-76; from
# memory for Type 2).
_ROUND_S = 10.0


class Delivery:
    """Remembers what the modem has taken and when, to tell which messages an aircraft lacks."""

    def __init__(self, approach_count: int) -> None:
        self._approach_count = approach_count
        self._corrections_s = self._station_s = -math.inf
        self._approaches_s: dict[int, float] = {}  # by selector
        self._unled: dict[int, int] = {}  # by PRN: the Type 1s that have had it since it last led one
        self._half_z_count_s: float | None = None  # of a pair's first Type 1

    def note(self, fields: Fields, now_s: float) -> None:
        """Takes the fields of a block that the modem has taken whole."""
        match fields["message_type"]:
            case 1:
                self._note_corrections(fields, now_s)
            case 2:
                self._station_s = now_s
            case 4:
                self._approaches_s |= {each["reference_path_data_selector"]: now_s for each in fields["data_sets"]}

    def missing(self, now_s: float) -> list[int]:
        """The message types that an aircraft lacks."""
        approach_count = sum(now_s - sent_s <= _ROUND_S for sent_s in self._approaches_s.values())
        lacks = {
            1: now_s - self._corrections_s > _CORRECTIONS_LAST_S or self._lacks_a_lead(),
            2: now_s - self._station_s > _ROUND_S,
            4: approach_count < self._approach_count,
        }
        return [message_type for message_type, lacking in lacks.items() if lacking]

    def _lacks_a_lead(self) -> bool:
        """Only a block's first satellite has its CRC and P stated, and regular losses can keep striking it."""
        return max(self._unled.values(), default=0) > max(_LEAD_ROUNDS * len(self._unled), ROUND_FRAMES)

    def _note_corrections(self, fields: Fields, now_s: float) -> None:
        flag, z_count_s = fields["additional_message_flag"], fields["modified_z_count_s"]
        prns = [each["ranging_source_id"] for each in fields["measurements"]]
        unled = {prn: self._unled.get(prn, 0) + 1 for prn in prns} | dict.fromkeys(prns[:1], 0)
        self._unled = unled if flag == ALONE else self._unled | unled
        if not prns:
            self._corrections_s = -math.inf
        elif flag == FIRST_OF_PAIR:
            self._half_z_count_s = z_count_s
        elif flag == ALONE or z_count_s == self._half_z_count_s:
            self._corrections_s = now_s


def why_not_on_air(health: Mapping[str, Any]) -> str:
    """Why the station's corrections are of no use to an aircraft, by the modem's report. Empty if they are of use."""
    if not health.get("sending"):
        return f"the modem is {health['state']}"
    if missing := health.get("missing"):
        return f"the modem has not lately sent {' or '.join(f'Type {each}' for each in missing)}"
    return ""
