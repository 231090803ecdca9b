"""Data quality (DQM): satellites that set their alert flag, or whose navigation words cannot be read."""

from collections.abc import Collection

import numpy as np

from jlim.formats.subframe_watch import CURRENT_S
from jlim.gnss.arrays import Mask
from jlim.gnss.constants import SATELLITE_COUNT
from jlim.gnss.ephemeris import EPHEMERIS_LIFE_S
from jlim.gnss.observation import Subframe
from jlim.ranging.tracks import Channels
from jlim.reasons import Finding, Reason
from jlim.sync.epoch import Epoch

_HEARD_WELL_S = 2 * CURRENT_S  # from the start of a subframe until its reading lapses


class SubframeMonitor:
    def __init__(self, receiver_count: int) -> None:
        self._weak_at_s = np.zeros((receiver_count, SATELLITE_COUNT))
        self._standing: dict[int, tuple[Reason, float]] = {}  # by satellite, with when it was last seen

    def update(
        self,
        now_s: float,
        epoch: Epoch,
        channels: Channels,
        strong: Mask,
        ignored: Collection[int],
    ) -> dict[int, Finding]:
        """What stands against each satellite. It stands until a receiver reads a clear subframe.

        If none can, it lapses as an unhealthy ephemeris does.
        """
        self._weak_at_s[channels.present & ~strong] = now_s
        heard = dict(epoch.unused_subframes) | {i: each.subframes for i, each in enumerate(epoch.observations) if each}
        heard = {receiver: readings for receiver, readings in heard.items() if receiver not in ignored}
        suspects = {prn - 1 for each in heard.values() for prn, read in each.items() if read is not Subframe.CLEAR}
        for satellite in suspects | self._standing.keys():
            readings = {i: each[satellite + 1] for i, each in heard.items() if satellite + 1 in each}
            hears_well = strong[:, satellite] & (now_s - self._weak_at_s[:, satellite] >= _HEARD_WELL_S)
            if reason := self._judge(readings, hears_well):
                self._standing[satellite] = reason, now_s
            elif Subframe.CLEAR in readings.values():
                self._standing.pop(satellite, None)
        self._standing = {at: each for at, each in self._standing.items() if now_s - each[1] <= EPHEMERIS_LIFE_S}
        return {satellite: Finding(reason) for satellite, (reason, _) in sorted(self._standing.items())}

    @staticmethod
    def _judge(readings: dict[int, Subframe], hears_well: Mask) -> Reason | None:
        if Subframe.ALERT in readings.values():  # it passed parity, so one witness is enough
            return Reason.ALERT_FLAG
        witnesses = {reading for receiver, reading in readings.items() if hears_well[receiver]}
        if witnesses == {Subframe.GARBLED} and Subframe.CLEAR not in readings.values():
            return Reason.BAD_PARITY
        return None
