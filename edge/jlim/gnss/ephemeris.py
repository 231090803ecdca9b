"""One satellite's broadcast orbit and clock."""

from dataclasses import dataclass, field
from typing import ClassVar

from jlim.gnss.systems import GPS, Satellite, System
from jlim.gnss.time import GpsTime

# The upper end of the accuracy that each URA index promises (IS-GPS-200, from memory).
# Index 15 promises nothing.
URA_LIMITS_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24.0, 48.0, 96.0, 192.0, 384.0, 768.0, 1536.0, 3072.0, 6144.0)

# Toe is on the hour, but for the first one or two issues of an upload (IS-GPS-200, from memory). In real files, most of
# those have it 16 to 48 s before the toe of the issue that they replace.
_HOUR_S = 3600
UPLOAD_OFFSET_S = 120.0

# How far from its toe an ephemeris is used: half of its four-hour fit (IS-GPS-200, from memory), and three minutes
# for the next issue to arrive and wait its turn.
EPHEMERIS_LIFE_S = 7380.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Ephemeris:
    """Subframes 1 to 3 of the L1 C/A message, in SI units and radians. It is only ever replaced whole."""

    system: ClassVar[System] = GPS

    prn: int
    iode: int
    iodc: int
    health: int  # 0 is healthy
    ura_index: int
    toe: GpsTime
    toc: GpsTime
    af0_s: float
    af1_sps: float
    af2_sps2: float
    tgd_s: float
    sqrt_a: float  # √m
    eccentricity: float
    m0_rad: float
    delta_n_radps: float
    omega0_rad: float
    omega_dot_radps: float
    perigee_rad: float
    i0_rad: float
    i_dot_radps: float
    cuc_rad: float
    cus_rad: float
    cic_rad: float
    cis_rad: float
    crc_m: float
    crs_m: float
    transmitted: GpsTime | None = field(default=None, compare=False)  # if its source says when it was sent
    rounded: bool = field(default=False, compare=False)  # a text log printed af0 with too few digits

    @property
    def satellite(self) -> Satellite:
        return Satellite(self.system, self.prn)

    @property
    def before_hour_s(self) -> float:
        """How far toe is from the next whole hour. Anything but zero marks the start of an upload."""
        return -self.toe.tow_s % _HOUR_S

    def is_of_a_later_upload_than(self, other: "Ephemeris") -> bool:
        """Whether this one opens an upload, and the other came before it. False where that cannot be told."""
        return bool(self.before_hour_s) and not other.before_hour_s and other.toe - self.toe <= UPLOAD_OFFSET_S


def ura_index(accuracy_m: float) -> int:
    """The index for an accuracy in metres, as RINEX and NovAtel give it."""
    return next((index for index, limit_m in enumerate(URA_LIMITS_M) if accuracy_m <= limit_m + 1e-3), 15)
