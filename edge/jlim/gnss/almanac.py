"""One satellite's almanac: a coarse orbit that stays good to some kilometres for days."""

from dataclasses import dataclass, replace
from typing import ClassVar

from jlim.gnss.ephemeris import Ephemeris
from jlim.gnss.systems import GPS, Satellite, System
from jlim.gnss.time import GpsTime, full_week


@dataclass(frozen=True, slots=True, kw_only=True)
class Almanac:
    """A page of subframe 4 or 5 of the L1 C/A message, in SI units and radians."""

    system: ClassVar[System] = GPS

    prn: int  # of the satellite that it describes
    health: int  # 0 is healthy
    toa: GpsTime
    sqrt_a: float  # √m
    eccentricity: float
    m0_rad: float
    omega0_rad: float
    omega_dot_radps: float
    perigee_rad: float
    i0_rad: float  # the whole inclination, where the message has an offset
    af0_s: float
    af1_sps: float

    @property
    def satellite(self) -> Satellite:
        return Satellite(self.system, self.prn)

    def in_era_of(self, time: GpsTime) -> "Almanac":
        """Files and messages state ten bits of the week or fewer, so the era is that of whatever it is used with."""
        week = full_week(self.toa.week, time.week)
        return self if week == self.toa.week else replace(self, toa=GpsTime(week, self.toa.tow_s))

    def as_ephemeris(self) -> Ephemeris:
        """The same orbit and clock, with zero for the terms that an almanac lacks."""
        return Ephemeris(
            prn=self.prn,
            iode=0,
            iodc=0,
            health=self.health,
            ura_index=0,
            toe=self.toa,
            toc=self.toa,
            af0_s=self.af0_s,
            af1_sps=self.af1_sps,
            af2_sps2=0.0,
            tgd_s=0.0,
            sqrt_a=self.sqrt_a,
            eccentricity=self.eccentricity,
            m0_rad=self.m0_rad,
            delta_n_radps=0.0,
            omega0_rad=self.omega0_rad,
            omega_dot_radps=self.omega_dot_radps,
            perigee_rad=self.perigee_rad,
            i0_rad=self.i0_rad,
            i_dot_radps=0.0,
            cuc_rad=0.0,
            cus_rad=0.0,
            cic_rad=0.0,
            cis_rad=0.0,
            crc_m=0.0,
            crs_m=0.0,
            rounded=True,
        )
