"""An observation file as a stream of messages."""

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from jlim.formats.rinex.header import RinexHeader
from jlim.formats.rinex.text import NumberedLine, ReadLog
from jlim.gnss.observation import FIELD_COUNT, LOST_LOCK, AntennaPosition, Observation
from jlim.gnss.signal_plan import GPS_ONLY, SignalPlan
from jlim.gnss.systems import GPS
from jlim.gnss.time import GpsTime
from jlim_host.data.rinex.epochs import RinexEpoch, RinexEvent, read_epochs
from jlim_host.data.rinex.fields import parse_fields
from jlim_host.data.rinex.signals import ObservationTypes

# This is enough to spread NumPy's cost for each call, and few enough to stay in the cache.
_BATCH_EPOCHS = 128
_MOVES = {2: "the antenna starts to move", 3: "the antenna is set up on a new site"}

_Numbered = tuple[int, Observation]


class ObservationReader:
    """Turns the lines after the header into observations, laid out by a signal plan. It reads them once."""

    def __init__(self, header: RinexHeader, log: ReadLog, *, allow_p1: bool, plan: SignalPlan = GPS_ONLY) -> None:
        self._header = header
        self._log = log
        self._plan = plan
        columns = plan.columns(GPS)
        self._column_of_prn = np.zeros(GPS.prns.stop, dtype=np.intp)
        self._column_of_prn[list(columns)] = list(columns.values())
        self.signals = ObservationTypes(header, log, allow_p1)
        if header.version < 3 and not header.types:
            raise log.error("the header has no # / TYPES OF OBSERV line. Copy the file anew, or add the line")

    def messages(self, lines: Iterable[NumberedLine]) -> Iterator[Observation | AntennaPosition]:
        """The header's position, then every epoch that has GPS, in rising time."""
        if position_m := self._header.antenna_m():
            yield AntennaPosition(position_m)
        yield from _in_order(self._observations(lines), self._log)

    def _observations(self, lines: Iterable[NumberedLine]) -> Iterator[_Numbered]:
        batch: list[RinexEpoch] = []
        for item in read_epochs(self._header, lines, self._log):
            if isinstance(item, RinexEpoch):
                batch.append(item)
            if isinstance(item, RinexEvent) or len(batch) == _BATCH_EPOCHS:
                yield from self._convert(batch)
                batch = []
            if isinstance(item, RinexEvent):
                self._apply(item)
        yield from self._convert(batch)

    def _apply(self, event: RinexEvent) -> None:
        before_m = self._header.antenna_m()
        self._header.update(event.header_lines)
        if event.flag in _MOVES:
            self._log.notice(f"an event says that {_MOVES[event.flag]}, but a reference antenna must stay in place")
        elif before_m and self._header.antenna_m() != before_m:
            self._log.notice("the header's antenna position changes in mid-file; only the first one is reported")

    def _convert(self, batch: list[RinexEpoch]) -> Iterator[_Numbered]:
        rows = [row for epoch in batch for row in epoch.rows]
        if not rows or not self._header.types or GPS not in self._plan.systems:
            return
        line_numbers, prns, texts = zip(*rows, strict=True)
        fields = parse_fields(texts, len(self._header.types))
        for index in np.flatnonzero(fields.damaged.any(axis=1)):
            self._log.damage(line_numbers[index], "a value is not a number in its columns")
            fields.values[index] = np.nan
        prn_of_row = np.array(prns)
        epoch_of_row = np.repeat(np.arange(len(batch)), [len(epoch.rows) for epoch in batch])
        measured = self.signals.convert(fields, prn_of_row)
        values = np.full((len(batch), FIELD_COUNT, self._plan.signal_count, self._plan.width), np.nan)
        values[epoch_of_row, :, : len(GPS.signals), self._column_of_prn[prn_of_row]] = measured
        has_gps = np.bincount(epoch_of_row, np.isfinite(measured).any(axis=(1, 2)), len(batch)).tolist()
        behind_s = self._header.behind_gps_s()
        for epoch, epoch_values, wanted in zip(batch, values, has_gps, strict=True):
            if epoch.power_failed:
                epoch_values[LOST_LOCK][np.isfinite(epoch_values[LOST_LOCK])] = 1
            if wanted:
                time = epoch.time + behind_s if behind_s else epoch.time
                yield epoch.line_number, Observation(time, epoch_values.copy(), plan=self._plan)


def _in_order(observations: Iterable[_Numbered], log: ReadLog) -> Iterator[Observation]:
    """Drops epochs whose time is out of line. One wrong digit must not put all later epochs in the past."""
    last: GpsTime | None = None
    source = iter(observations)
    ahead: deque[_Numbered] = deque()
    while True:
        while len(ahead) < 3 and (item := next(source, None)):
            ahead.append(item)
        if not ahead:
            return
        number, observation = ahead.popleft()
        time = observation.time
        if last is not None and time - last <= 0:
            log.damage(number, "its time is not after the previous epoch's")
        elif ahead and all(time - later.time > 0 and (last is None or later.time > last) for _, later in ahead):
            log.damage(number, "its time is after the next epochs'")
        else:
            last = time
            yield observation
