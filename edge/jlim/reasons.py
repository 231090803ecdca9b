"""Why a channel is left out."""

from enum import IntEnum
from typing import NamedTuple


class Reason(IntEnum):
    """Integers, so that a whole pass/fail matrix is one array. Only the names are ever published."""

    PASSED = 0
    # Unusable: left out while it lasts.
    NO_DATA = 1
    NOT_TRACKED = 2
    NO_CARRIER = 3
    NO_L2 = 4
    BELOW_MASK = 5
    LOW_CN0 = 6
    LOST_LOCK = 7
    FILLING = 8
    OPERATOR = 9
    NO_EPHEMERIS = 10
    OLD_EPHEMERIS = 11
    UNHEALTHY = 12
    POOR_URA = 13
    ALERT_FLAG = 14
    SMOOTHED_CODE = 15
    # Alarms: evidence of a fault.
    BAD_EPHEMERIS = 16
    EPHEMERIS_JUMP = 17
    EPHEMERIS_MISMATCH = 18
    BAD_PARITY = 19
    INNOVATION = 20
    DIVERGENCE = 21
    CARRIER_STEP = 22
    CARRIER_RAMP = 23
    CARRIER_ACCELERATION = 24
    IONOSPHERE = 25
    B_VALUE = 26
    SIGMA = 27
    MEAN = 28
    PRC_SIZE = 29
    RRC_SIZE = 30
    POSITION = 31
    INTERFERENCE = 32

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def is_alarm(self) -> bool:
        return self >= Reason.BAD_EPHEMERIS


class Finding(NamedTuple):
    """A reason, with the statistic and the threshold that it broke. NaN where there is none."""

    reason: Reason
    value: float = float("nan")
    threshold: float = float("nan")


# In plain words, and the unit of the statistic.
EXPLANATIONS = {
    Reason.NO_DATA: ("the receiver sent nothing for this epoch", ""),
    Reason.NOT_TRACKED: ("the receiver is not tracking the satellite", ""),
    Reason.NO_CARRIER: ("the carrier phase is missing or its half cycle is unresolved", ""),
    Reason.NO_L2: ("the smoothing mode needs a good L2 signal", ""),
    Reason.BELOW_MASK: ("the satellite is below the elevation mask", "deg"),
    Reason.LOW_CN0: ("the signal is too weak", "dB-Hz"),
    Reason.LOST_LOCK: ("the receiver lost lock, so smoothing restarted", ""),
    Reason.FILLING: ("the smoothing filter is still filling", "s"),
    Reason.OPERATOR: ("the operator excluded it", ""),
    Reason.NO_EPHEMERIS: ("no ephemeris has arrived", ""),
    Reason.OLD_EPHEMERIS: ("the ephemeris is out of date", "s"),
    Reason.UNHEALTHY: ("the satellite says that it is unhealthy", ""),
    Reason.POOR_URA: ("the satellite states too poor an accuracy index", ""),
    Reason.ALERT_FLAG: ("the satellite has set its alert flag", ""),
    Reason.SMOOTHED_CODE: ("the receiver smooths its pseudoranges, which hides faults from the monitors", ""),
    Reason.BAD_EPHEMERIS: ("the ephemeris is no GPS orbit, or its issue numbers disagree", ""),
    Reason.EPHEMERIS_JUMP: ("the new ephemeris is too far from the previous one", "m"),
    Reason.EPHEMERIS_MISMATCH: ("receivers decoded different bits for one ephemeris", ""),
    Reason.BAD_PARITY: ("the navigation data fails parity at every receiver that hears it well", ""),
    Reason.INNOVATION: ("the code jumped against the carrier", "m"),
    Reason.DIVERGENCE: ("code and carrier are drifting apart", "m/s"),
    Reason.CARRIER_STEP: ("the carrier stepped", "m"),
    Reason.CARRIER_RAMP: ("the carrier is running away from the orbit", "m/s"),
    Reason.CARRIER_ACCELERATION: ("the carrier is accelerating", "m/s²"),
    Reason.IONOSPHERE: ("the ionosphere is changing too fast", "m/s"),
    Reason.B_VALUE: ("the receivers disagree on the correction", "m"),
    Reason.SIGMA: ("the errors have been larger than the broadcast sigma allows", ""),
    Reason.MEAN: ("the errors have a lasting bias", ""),
    Reason.PRC_SIZE: ("the correction is too large", "m"),
    Reason.RRC_SIZE: ("the correction is changing too fast", "m/s"),
    Reason.POSITION: ("the antenna is not at its stated position: check the survey and the cables", "m"),
    Reason.INTERFERENCE: ("all signals weakened together, or the receiver reports jamming", "dB"),
}
