"""Why a channel is left out."""

from enum import IntEnum
from typing import NamedTuple


class Reason(IntEnum):
    """The reasons are integers, so that a whole pass/fail matrix is one array. Only the names are ever published."""

    PASSED = 0
    # These make a channel unusable for as long as they last.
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
    UNCHECKED_ORBIT = 16
    STATE_LOST = 17
    MANOEUVRED = 18
    # These are alarms, which are evidence of a fault.
    BAD_EPHEMERIS = 19
    EPHEMERIS_JUMP = 20
    EPHEMERIS_MISMATCH = 21
    BAD_PARITY = 22
    INNOVATION = 23
    DIVERGENCE = 24
    CARRIER_STEP = 25
    CARRIER_RAMP = 26
    CARRIER_ACCELERATION = 27
    IONOSPHERE = 28
    B_VALUE = 29
    SIGMA = 30
    MEAN = 31
    PRC_SIZE = 32
    RRC_SIZE = 33
    POSITION = 34
    INTERFERENCE = 35
    ALMANAC_MISMATCH = 36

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


class Explanation(NamedTuple):
    """A reason in plain words."""

    text: str
    unit: str = ""  # of its statistic


EXPLANATIONS = {
    Reason.NO_DATA: Explanation("the receiver sent nothing for this epoch"),
    Reason.NOT_TRACKED: Explanation("the receiver is not tracking the satellite"),
    Reason.NO_CARRIER: Explanation("the carrier phase is missing or its half cycle is unresolved"),
    Reason.NO_L2: Explanation("the smoothing mode needs a good L2 signal"),
    Reason.BELOW_MASK: Explanation("the satellite is below the elevation mask", "deg"),
    Reason.LOW_CN0: Explanation("the signal is too weak", "dB-Hz"),
    Reason.LOST_LOCK: Explanation("the receiver lost lock, so smoothing restarted"),
    Reason.FILLING: Explanation("the smoothing filter is still filling", "s"),
    Reason.OPERATOR: Explanation("the operator excluded it"),
    Reason.NO_EPHEMERIS: Explanation("no ephemeris has arrived"),
    Reason.OLD_EPHEMERIS: Explanation("the ephemeris is out of date", "s"),
    Reason.UNHEALTHY: Explanation("the satellite says that it is unhealthy"),
    Reason.POOR_URA: Explanation("the satellite states too poor an accuracy index"),
    Reason.ALERT_FLAG: Explanation("the satellite has set its alert flag"),
    Reason.SMOOTHED_CODE: Explanation("the receiver smooths its pseudoranges, which hides faults from the monitors"),
    Reason.UNCHECKED_ORBIT: Explanation("nothing vouches for its ephemeris, which would raise the aircraft's VPL", "m"),
    Reason.STATE_LOST: Explanation("an exclusion from before the restart may be lost, so its time is waited out"),
    Reason.MANOEUVRED: Explanation("it seems to have manoeuvred, and nothing vouches for its new orbit yet", "m"),
    Reason.BAD_EPHEMERIS: Explanation("the ephemeris is no GPS orbit, or its issue numbers disagree"),
    Reason.EPHEMERIS_JUMP: Explanation("the new ephemeris is too far from the previous one", "m"),
    Reason.EPHEMERIS_MISMATCH: Explanation("receivers decoded different bits for one ephemeris"),
    Reason.BAD_PARITY: Explanation("the navigation data fails parity at every receiver that hears it well"),
    Reason.INNOVATION: Explanation("the code jumped against the carrier", "m"),
    Reason.DIVERGENCE: Explanation("code and carrier are drifting apart", "m/s"),
    Reason.CARRIER_STEP: Explanation("the carrier stepped", "m"),
    Reason.CARRIER_RAMP: Explanation("the carrier is running away from the orbit", "m/s"),
    Reason.CARRIER_ACCELERATION: Explanation("the carrier is accelerating", "m/s²"),
    Reason.IONOSPHERE: Explanation("the ionosphere is changing too fast", "m/s"),
    Reason.B_VALUE: Explanation("the receivers disagree on the correction", "m"),
    Reason.SIGMA: Explanation("the errors have been larger than the broadcast sigma allows"),
    Reason.MEAN: Explanation("the errors have a lasting bias"),
    Reason.PRC_SIZE: Explanation("the correction is too large", "m"),
    Reason.RRC_SIZE: Explanation("the correction is changing too fast", "m/s"),
    Reason.POSITION: Explanation("the antenna is not at its stated position: check the survey and the cables", "m"),
    Reason.INTERFERENCE: Explanation("all signals weakened together, or the receiver reports jamming", "dB"),
    Reason.ALMANAC_MISMATCH: Explanation("the ephemeris is too far from the almanac; if that is a file, renew it", "m"),
}
