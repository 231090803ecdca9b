"""RTCM 3: gathers an epoch from its messages, and reads ephemerides and the antenna position.

The layouts are those of RTKLIB's rtcm3.c and pyrtcm. The standard was not consulted.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from jlim.formats.carrier_lock import RawEpoch, RawMeasurement
from jlim.formats.decoder import Decoded, Decoder
from jlim.formats.ephemerides import is_whole
from jlim.formats.framing import rtcm_message_number, rtcm_payload
from jlim.formats.malformed import MalformedError
from jlim.formats.rtcm_observations import LEGACY_NUMBERS, Bits, read_legacy, read_msm, readable_messages
from jlim.formats.subframe_watch import SubframeWatch
from jlim.formats.week_resolution import WeekResolver
from jlim.gnss import lnav
from jlim.gnss.observation import AntennaPosition
from jlim.gnss.signal_plan import SignalPlan

if TYPE_CHECKING:
    from jlim.plain_data import Stateful

_FIRST_MSM = 1071
_MAX_MEASUREMENTS = 256  # This bounds one system's part of an epoch whose tag never changes. GPS needs 96.

# Where every system's observation messages say whether more follow for the same epoch.
_MORE_BIT = {
    **dict.fromkeys(range(1001, 1005), 54),
    **dict.fromkeys(range(1009, 1013), 51),
    **{system + level: 54 for system in range(1070, 1140, 10) for level in range(1, 8)},
}
_OBSERVATION_NUMBERS = {str(number): number for number in _MORE_BIT}  # by name

# Message 1019 from bit 34 on. The fields have the widths and scales of the broadcast.
_EPHEMERIS_ORDER = (
    *("i_dot_radps", "iode", "toc", "af2_sps2", "af1_sps", "af0_s", "iodc", "crs_m", "delta_n_radps", "m0_rad"),
    *("cuc_rad", "eccentricity", "cus_rad", "sqrt_a", "toe", "cic_rad", "omega0_rad", "cis_rad", "i0_rad", "crc_m"),
    *("perigee_rad", "omega_dot_radps", "tgd_s", "health"),
)
# The satellites split IODC over two words, and the message has it whole.
EPHEMERIS_WIDTHS = {name: 10 if name == "iodc" else lnav.FIELDS[name].width for name in _EPHEMERIS_ORDER}


@dataclass(slots=True)
class _SystemPart:
    """One system's measurements for the epoch under way."""

    number: int  # of the best message so far: a higher number has the finer resolution
    measurements: list[RawMeasurement]
    smoothed: bool


@dataclass(slots=True)
class _OpenEpoch:
    """An epoch of which more messages may come."""

    tow_ms: int
    parts: dict[str, _SystemPart]  # by the system's name


@dataclass(slots=True)
class RtcmState:
    """The epoch under way, and how the latest ones came."""

    open: _OpenEpoch | None = None
    tow_ms: int | None = None
    msm_now: bool = False  # this tag came as MSM
    msm_before: bool = False  # and so did the one before


class RtcmDecoder(Decoder):
    """Reads RTCM 3 messages. It keeps an epoch open until a message says that no more follow, or a new tag comes."""

    def __init__(self, weeks: WeekResolver, watch: SubframeWatch, plan: SignalPlan) -> None:
        super().__init__(weeks, watch, plan)
        self._systems = readable_messages(plan)
        self.state = RtcmState()

    def stages(self) -> "dict[str, Stateful]":
        return {"epoch": self}

    def name(self, frame: bytes) -> str:
        number = rtcm_message_number(frame)
        return "empty" if number is None else str(number)

    def decode(self, frame: bytes, name: str) -> list[Decoded]:
        if name == "1019":
            return self._ephemeris(Bits(rtcm_payload(frame)))
        if name in ("1005", "1006"):
            return _position(Bits(rtcm_payload(frame)))
        if (number := _OBSERVATION_NUMBERS.get(name)) is None:
            return []
        payload = rtcm_payload(frame)
        if len(payload) < 7:
            raise MalformedError("no room for the header")
        closed = self._gather(number, Bits(payload)) if number in self._systems else []
        more = payload[6] >> (55 - _MORE_BIT[number]) & 1
        # The older messages may end their own sequence before the MSM for the same epoch start.
        awaits_msm = number < _FIRST_MSM and self.state.msm_before and not self.state.msm_now
        return closed if more or awaits_msm else closed + self.close_epoch()

    def close_epoch(self) -> list[Decoded]:
        epoch, self.state.open = self.state.open, None
        if epoch is None:
            return []
        measurements, smoothed = [], False
        for part in epoch.parts.values():
            measurements += part.measurements
            smoothed |= part.smoothed
        return [RawEpoch(self._weeks.resolve_weekless(epoch.tow_ms / 1000), measurements, smoothed)]

    def _gather(self, number: int, bits: Bits) -> list[Decoded]:
        """Adds a message to its epoch. Returns the previous epoch if that was still open."""
        state = self.state
        _, station, tow_ms, _more = bits.unsigned(12), bits.unsigned(12), bits.unsigned(30), bits.unsigned(1)
        is_msm = number not in LEGACY_NUMBERS
        measurements, smoothed = (read_msm if is_msm else read_legacy)(bits, number, station, self._plan)
        closed = []
        if tow_ms != state.tow_ms:
            closed = self.close_epoch()
            state.tow_ms, state.msm_before, state.msm_now = tow_ms, state.msm_now, False
            state.open = _OpenEpoch(tow_ms, {})
        state.msm_now |= is_msm
        if state.open and measurements:
            system = self._systems[number]
            part = state.open.parts.get(system)
            if part is None or number > part.number:
                state.open.parts[system] = _SystemPart(number, measurements, smoothed)
            elif number == part.number and len(part.measurements) < _MAX_MEASUREMENTS:
                part.measurements += measurements
                part.smoothed |= smoothed
        return closed

    def _ephemeris(self, bits: Bits) -> list[Decoded]:
        bits.unsigned(12)
        prn, week, counts = bits.unsigned(6), bits.unsigned(10), {"ura_index": bits.unsigned(4)}
        bits.unsigned(2)
        for name, width in EPHEMERIS_WIDTHS.items():
            counts[name] = (bits.signed if lnav.FIELDS[name].signed else bits.unsigned)(width)
        if not is_whole(prn, counts):
            return []
        toe = self._weeks.resolve_toe(week, float(counts["toe"] * lnav.FIELDS["toe"].scale))
        return [lnav.from_counts(prn, counts, toe)]


def _position(bits: Bits) -> list[Decoded]:
    bits.unsigned(32)
    axes_m = []
    for _ in range(3):
        bits.unsigned(2)
        axes_m.append(bits.signed(38) / 10_000)
    x_m, y_m, z_m = axes_m
    return (
        [AntennaPosition((x_m, y_m, z_m))] if any(axes_m) else []
    )  # A base that was never told its position sends zeros.
