"""Which message blocks go out at each epoch."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jlim.broadcast.leads import InUse, Leads
from jlim.broadcast.rows import Rows, rows_of
from jlim.broadcast.standing import measurement_type, site_block, standing_blocks
from jlim.clock import Now
from jlim.exm.corrections import Corrections
from jlim.exm.unchecked import is_unchecked
from jlim.formats.vdb.block import z_count_s
from jlim.formats.vdb.corrections import Lead, encode_type1, encode_type11
from jlim.gnss.geometry import GeometryCache
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim.ranging.smoothing import TAU_S
from jlim.settings import Site

# Types 2, 4 and 5 must each come round within 10 s. Twice as often allows for a lost block.
_REPEAT_S = 5.0
_OVERDUE_S = 9.0
# The most that the fields of Types 5 and 1 can state.
_LONGEST_FORECAST_S = 1270.0
_MOST_FORECASTS = 31
_LONGEST_AVAILABILITY_S = 2540.0


class Transmission(NamedTuple):
    """One frame's blocks, with Type 1 first, and the rows that went into them."""

    blocks: list[bytes]
    rows: Rows


@dataclass
class ScheduleState:
    """When the last frame, and each periodic block, went out."""

    last_s: float = -math.inf
    sent_s: dict[int, float] = field(default_factory=dict)  # by turn: each standing block, and then Type 5


class Scheduler:
    """Encodes each frame's corrections, and adds the other messages in their turns."""

    def __init__(self, site: Site, geometry: GeometryCache, leads: Leads) -> None:
        self._site = site
        self._geometry = geometry
        self._leads = leads
        self._columns = site.plan.columns(GPS)
        self._standing = standing_blocks(site)
        self._marks: dict[str, Any] = {
            "gbas_id": site.id,
            "test": site.broadcast.test,
            "measurement_type": measurement_type(site),
        }
        self.state = ScheduleState()

    def transmit(self, now: Now, corrections: Corrections | None, in_use: InUse) -> Transmission:
        """With no corrections there is still a Type 1, whose emptiness tells aircraft to drop their last ones."""
        time, rows = now.time, rows_of(corrections)
        validated = in_use.validated
        sent = {at: each for at in rows.sources if (each := validated[at]) is not None}
        lead = self._leads.choose(sent, corrections.left_out if corrections else ())
        first = 0 if lead is None else list(rows.sources).index(lead)
        ordered = [*rows.type1[first:], *rows.type1[:first]]
        blocks = encode_type1(
            tow_s=time.tow_s, measurements=ordered, describe=lambda prn: self._lead(prn, rows, time), **self._marks
        )
        if self._site.broadcast.type11:
            split = sum(each.prn < ordered[0].prn for each in rows.type11)
            blocks += encode_type11(
                tow_s=time.tow_s,
                measurements=[*rows.type11[split:], *rows.type11[:split]],
                describe=lambda prn: Lead(rows.sources[self._columns[prn]].decorrelation_m_per_m, 0, None),
                **self._marks,
            )
        return Transmission(blocks + self._periodic(now, rows, in_use), rows)

    def _lead(self, prn: int, rows: Rows, time: GpsTime) -> Lead:
        column = self._columns[prn]
        source, crossing = rows.sources[column], self._geometry.next_crossings([column], time).get(column)
        lasts_s = crossing.in_s if crossing and not crossing.rising else _LONGEST_AVAILABILITY_S
        return Lead(source.decorrelation_m_per_m, source.ephemeris_crc, lasts_s)

    def _periodic(self, now: Now, rows: Rows, in_use: InUse) -> list[bytes]:
        """One block in a frame, to spare the link, unless waiting for the next epoch would make another late."""
        state = self.state
        interval_s, state.last_s = now.elapsed_s - state.last_s, now.elapsed_s
        blocks: list[bytes] = []
        for turn in range(len(self._standing) + 1):
            waited_s = now.elapsed_s - state.sent_s.get(turn, -math.inf)
            if waited_s >= _REPEAT_S and (not blocks or waited_s + interval_s > _OVERDUE_S):
                state.sent_s[turn] = now.elapsed_s
                blocks += self._standing[turn : turn + 1] or self._forecast(now.time, rows, in_use)
        return blocks

    def _forecast(self, time: GpsTime, rows: Rows, in_use: InUse) -> list[bytes]:
        """Type 5: corrections that will cease as a satellite sets, or start once one has risen and been smoothed.

        An unchecked satellite that rises among checked ones may be left out, so its start is not promised.
        """
        corrected = {measurement.prn for measurement in rows.type1}
        any_checked = not all(map(is_unchecked, rows.sources.values()))
        crossings, sources = self._geometry.next_crossings(self._columns.values() if corrected else (), time), []
        for prn, column in self._columns.items():
            crossing, source = crossings.get(column), in_use.sources[column]
            if crossing and crossing.rising and any_checked and source and is_unchecked(source):
                continue
            if crossing and crossing.in_s < _LONGEST_FORECAST_S and crossing.rising != (prn in corrected):
                sense, wait_s = ("will_start", TAU_S) if crossing.rising else ("will_cease", 0.0)
                sources.append({"ranging_source_id": prn, "sense": sense, "duration_s": crossing.in_s + wait_s})
        if not sources:
            return []
        fields = {"modified_z_count_s": z_count_s(time.tow_s), "impacted_sources": sources[:_MOST_FORECASTS]}
        return [site_block(self._site, 5, fields | {"obstructed_approaches": []})]
