"""Whole captures, field by field, against pyrtcm, pyubx2, pysbf2, NovAtel's EDIE and RTKLIB."""

import io
import re
import subprocess
from datetime import datetime
from math import nan, sqrt

import numpy as np
import pytest
from novatel_edie.oem import FileParser
from pyrtcm import RTCMReader
from pysbf2 import SBFReader
from pyubx2 import UBXParseError, UBXReader

from jlim.gnss.constants import C_MPS, GPS_PI
from jlim.gnss.ephemeris import ura_index
from jlim.gnss.observation import (
    CARRIER_M,
    CN0_DBHZ,
    DOPPLER_HZ,
    HALF_CYCLE,
    LOST_LOCK,
    PSEUDORANGE_M,
    AntennaPosition,
    JammingStatus,
    blank_values,
)
from jlim.gnss.systems import L1CA, L2C, L2P
from jlim.gnss.time import GpsTime
from support.wire import WAVELENGTHS_M, capture
from support.wire_files import RAW_FILES

COMPARED = [PSEUDORANGE_M, CARRIER_M, DOPPLER_HZ, CN0_DBHZ, HALF_CYCLE]
RINEX_SIGNALS = {"1C": L1CA, "2P": L2P, "2W": L2P, "2S": L2C, "2L": L2C, "2X": L2C}
LIGHT_MS_M = C_MPS / 1000


def files(*formats, quick, without=()):
    return [
        pytest.param(file, id=name, marks=() if name in quick else pytest.mark.slow)
        for name, file in RAW_FILES.items()
        if file.format in formats and name not in without
    ]


class Epochs(dict):
    """The other decoder's values, by milliseconds of week."""

    def put(self, tow_s, signal, prn, code_m, cycles, doppler_hz, cn0_dbhz, half_cycle):
        if signal is not None and prn <= 32 and not (np.isnan(code_m) and np.isnan(cycles)):
            values = self.setdefault(round(tow_s * 1000), blank_values())
            half_cycle = nan if np.isnan(cycles) else half_cycle
            row = code_m, cycles * WAVELENGTHS_M[signal], doppler_hz, cn0_dbhz or nan, half_cycle
            values[COMPARED, signal, prn - 1] = row

    def check(self, observations, tolerance=1e-6, fields=COMPARED, wrap_cycles=0):
        assert [round(each.time.tow_s * 1000) for each in observations] == list(self)
        ours, theirs = np.array([each.values for each in observations]), np.array(list(self.values()))
        if wrap_cycles:
            wrap_m = wrap_cycles * np.array(WAVELENGTHS_M)[:, None]
            theirs[:, CARRIER_M] += wrap_m * np.nan_to_num(np.round((ours - theirs)[:, CARRIER_M] / wrap_m))
        np.testing.assert_allclose(ours[:, fields], theirs[:, fields], rtol=0, atol=tolerance)


def check_ephemeris(ours, theirs, rel=1e-12):
    for name, value in theirs.items():
        mine = getattr(ours, name)
        assert (mine.tow_s if isinstance(mine, GpsTime) else mine) == pytest.approx(value, rel=rel, abs=0), name


def fields_of(message, names):
    """`names` reads "ours=theirs ...". A star marks semicircles."""
    pairs = (word.split("=") for word in names.split())
    return {ours: getattr(message, theirs.rstrip("*")) * (GPS_PI if "*" in theirs else 1) for ours, theirs in pairs}


def numbered(message, index):
    return lambda name: getattr(message, f"{name}_{index:02d}")


def put_msm(epochs, message):
    fine, has_rates = message.identity >= "1076", message.identity in ("1075", "1077")
    satellites = {numbered(message, index + 1)("PRN"): numbered(message, index + 1) for index in range(message.NSat)}
    for index in range(message.NCell):
        cell = numbered(message, index + 1)
        satellite, signal = satellites[cell("CELLPRN")], RINEX_SIGNALS.get(cell("CELLSIG"))
        if signal is None or satellite("DF397") == 255:
            continue
        code_ms, carrier_ms, cn0 = map(cell, ("DF405", "DF406", "DF408") if fine else ("DF400", "DF401", "DF403"))
        rough_ms, wavelength_m = satellite("DF397") + satellite("DF398"), WAVELENGTHS_M[signal]
        has_rate = has_rates and satellite("DF399") != -8192 and cell("DF404") > -1.63835
        epochs.put(
            message.DF004 / 1000,
            signal,
            int(cell("CELLPRN")),
            (rough_ms + code_ms) * LIGHT_MS_M if code_ms > -(2**-10) else nan,
            (rough_ms + carrier_ms) * LIGHT_MS_M / wavelength_m if carrier_ms > -(2**-8) else nan,
            -(satellite("DF399") + cell("DF404")) / wavelength_m if has_rate else nan,
            cn0,
            cell("DF420"),
        )


def put_1004(epochs, message):
    for index in range(message.DF006):
        field = numbered(message, index + 1)
        l1_m = field("DF011") + field("DF014") * LIGHT_MS_M
        for signal, code_m, carrier_m, cn0 in (
            (L1CA, 0, field("DF012"), field("DF015")),
            (L2P if field("DF016") else L2C, field("DF017"), field("DF018"), field("DF020")),
        ):
            cycles = (l1_m + carrier_m) / WAVELENGTHS_M[signal] if carrier_m > -262.1439 else nan
            code_m = l1_m + code_m if code_m > -163.83 else nan
            epochs.put(message.DF004 / 1000, signal, field("DF009"), code_m, cycles, nan, cn0, 0)


RTCM_EPHEMERIS = """prn=DF009 ura_index=DF077 i_dot_radps=DF079* iode=DF071 toc=DF081 af2_sps2=DF082 af1_sps=DF083
    af0_s=DF084 iodc=DF085 crs_m=DF086 delta_n_radps=DF087* m0_rad=DF088* cuc_rad=DF089 eccentricity=DF090 cus_rad=DF091
    sqrt_a=DF092 toe=DF093 cic_rad=DF094 omega0_rad=DF095* cis_rad=DF096 i0_rad=DF097* crc_m=DF098 perigee_rad=DF099*
    omega_dot_radps=DF100* tgd_s=DF101 health=DF102"""
QUICK_RTCM = ("testglo.rtcm3", "piksi-5Hz.rtcm3", "mixed-msm-legacy.rtcm", "GMSD7_20121014.rtcm3")


@pytest.mark.parametrize("file", files("rtcm3", quick=QUICK_RTCM))
def test_rtcm_agrees_with_pyrtcm(shared, file):
    msm, legacy, ephemerides, positions = Epochs(), Epochs(), [], []
    for raw, _ in RTCMReader(io.BytesIO(capture(shared / "data" / file.path)), quitonerror=0, parsed=False):
        number = raw[3] << 4 | raw[4] >> 4
        if 1074 <= number <= 1077:
            put_msm(msm, RTCMReader.parse(raw))
        elif number == 1004:
            put_1004(legacy, RTCMReader.parse(raw))
        elif number == 1019:
            ephemerides.append(fields_of(RTCMReader.parse(raw), RTCM_EPHEMERIS))
        elif number in (1005, 1006):
            positions.append(list(fields_of(RTCMReader.parse(raw), "x=DF025 y=DF026 z=DF027").values()))
    ours = file.decoded(shared)
    (msm or legacy).check(ours.observations, wrap_cycles=0 if msm else 1500)
    for mine, theirs in zip(ours.ephemerides, ephemerides, strict=True):
        check_ephemeris(mine, theirs)
    np.testing.assert_allclose([each.ecef_m for each in ours.of(AntennaPosition)], positions, rtol=0, atol=1e-6)


def put_rawx(epochs, message):
    for index in range(message.numMeas):
        field = numbered(message, index + 1)
        if field("gnssId") == 0:
            epochs.put(
                message.rcvTow,
                {0: L1CA, 3: L2C, 4: L2C}.get(field("sigId")),
                field("svId"),
                field("prMes") if field("prValid") else nan,
                field("cpMes") if field("cpValid") and field("cpStd") != 15 else nan,
                field("doMes"),
                field("cno"),
                not field("halfCyc"),
            )


def put_raw(epochs, message):
    for index in range(message.numSV):
        field = numbered(message, index + 1)
        if field("mesQI") >= 4:
            cycles = field("cpMes") if field("mesQI") >= 5 and field("cpMes") else nan
            row = field("prMes"), cycles, field("doMes"), field("cno"), field("lli") >> 1 & 1
            epochs.put(message.iTOW / 1000, L1CA, field("sv"), *row)


@pytest.mark.parametrize("file", files("ubx", quick=("ubx_20080526.ubx", "ublox-neo-m8t.log", "20230919-114418.ubx")))
def test_ubx_agrees_with_pyubx2(shared, file):
    epochs, jamming = Epochs(), []
    data = capture(shared / "data" / file.path)
    # pyubx2's own framing gives up on the damaged files, so it is offered everything that starts like a frame.
    for start in re.finditer(rb"\xb5\x62(?:\x02[\x10\x15]|\x0a[\x09\x38])(..)", data, re.DOTALL):
        try:
            message = UBXReader.parse(data[start.start() : start.end() + int.from_bytes(start[1], "little") + 2])
        except UBXParseError:
            continue
        if message.identity == "MON-HW":
            jamming.append(JammingStatus(message.jammingState, message.jamInd))
        elif message.identity == "MON-RF":
            jamming.append(JammingStatus(message.jammingState_01, message.jamInd_01))
        else:
            (put_rawx if message.identity == "RXM-RAWX" else put_raw)(epochs, message)
    ours = file.decoded(shared)
    epochs.check(ours.observations)
    assert ours.of(JammingStatus) == jamming


NOVATEL_EPHEMERIS = """prn=prn health=health6 iode=iode1 toe=toe delta_n_radps=delta_n m0_rad=m0 eccentricity=ecc
    perigee_rad=omega cuc_rad=cuc cus_rad=cus crc_m=crc crs_m=crs cic_rad=cic cis_rad=cis i0_rad=i0 i_dot_radps=i_dot
    omega0_rad=omega0 omega_dot_radps=omega_dot iodc=iodc toc=toc tgd_s=tgd af0_s=af0 af1_sps=af1 af2_sps2=af2"""
OLD_RANGECMP = ("oemv_200911218.gps", "test2_rcvr1.dat", "test2_rcvr2.dat")  # EDIE leaves these compressed
QUICK_NOVATEL = ("20230819-061342qlnav.nov", "test1_rcvr2.dat", "test2_rcvr2.ASC")


@pytest.mark.parametrize("file", files("novatel", "novatel_ascii", quick=QUICK_NOVATEL, without=OLD_RANGECMP))
def test_novatel_agrees_with_edie(shared, file):
    epochs, ephemerides = Epochs(), []
    for message in FileParser(str(shared / "data" / file.path)):  # it turns RANGECMP into RANGE
        name = getattr(message, "name", None)
        if name == "GPSEPHEM":
            derived = {"sqrt_a": sqrt(message.a), "ura_index": ura_index(sqrt(message.eph_var))}
            ephemerides.append(fields_of(message, NOVATEL_EPHEMERIS) | derived)
        for each in message.obs if name == "RANGE" else ():
            status = each.c_status
            if status >> 16 & 7 == 0:
                epochs.put(
                    message.header.milliseconds / 1000,
                    {0: L1CA, 5: L2P, 9: L2P, 17: L2C}.get(status >> 21 & 31),
                    each.sv_prn,
                    each.psr if status >> 12 & 1 else nan,
                    -each.adr if status >> 10 & 1 else nan,
                    each.dop,
                    each.C_No,
                    not status >> 11 & 1,
                )
    ours, is_text = file.decoded(shared), file.format == "novatel_ascii"
    epochs.check(ours.observations, 1e-3 if is_text else 1e-6)  # EDIE prints text again, to three decimals
    if "GPSEPHEM" in ours.decoder.message_counts:
        for mine, theirs in zip(ours.ephemerides, ephemerides, strict=True):
            check_ephemeris(mine, theirs, rel=1e-5 if is_text else 1e-12)


SBF_EPHEMERIS = """prn=PRN ura_index=URA health=health iodc=IODC iode=IODE2 tgd_s=T_gd toc=t_oc af2_sps2=a_f2
    af1_sps=a_f1 af0_s=a_f0 crs_m=C_rs delta_n_radps=DEL_N* m0_rad=M_0* cuc_rad=C_uc eccentricity=e cus_rad=C_us
    sqrt_a=SQRT_A toe=t_oe cic_rad=C_ic omega0_rad=OMEGA_0* cis_rad=C_is i0_rad=i_0* crc_m=C_rc perigee_rad=omega*
    omega_dot_radps=OMEGADOT* i_dot_radps=IDOT*"""


def put_sbf_strengths(epochs, message):
    for index in range(message.N1):
        first = numbered(message, index + 1)
        others = [
            lambda name, n=n, i=index: getattr(message, f"{name}_{i + 1:02d}_{n + 1:02d}") for n in range(first("N2"))
        ]
        for field in [first, *others]:
            signal = {0: L1CA, 2: L2P, 3: L2C}.get(field("SigIdxLo"))
            cn0_dbhz = field("CN0") + (0 if signal == L2P else 10)
            epochs.put(message.TOW / 1000, signal, first("SVID"), 1, 1, nan, cn0_dbhz, field("HalfCycleAmbiguity"))


def test_sbf_strengths_and_ephemerides_agree_with_pysbf2(shared):
    file, epochs, ephemerides = RAW_FILES["log_0000.sbf"], Epochs(), []
    for _, message in SBFReader(io.BytesIO(capture(shared / "data" / file.path)), quitonerror=0):
        if message and message.identity == "GPSNav":
            ephemerides.append(fields_of(message, SBF_EPHEMERIS))
        elif message and message.identity == "MeasEpoch":
            put_sbf_strengths(epochs, message)
    ours = file.decoded(shared)
    epochs.check(ours.observations, fields=[CN0_DBHZ, HALF_CYCLE])
    assert len(ephemerides) == 18
    for mine, theirs in zip(ours.ephemerides, ephemerides, strict=True):
        check_ephemeris(mine, theirs)


def convbin(shared, file, folder):
    """The header and body lines of RTKLIB's RINEX 3 observations, and the body of its navigation file."""
    (folder / "raw").write_bytes(capture(shared / "data" / file.path))
    options = ["-r", {"novatel": "nov"}.get(file.format, file.format), "-v", "3.03", "-f", "3", "-od", "-os"]
    options += ["-tr", *f"{file.first.calendar():%Y/%m/%d %H:%M:%S}".split(), "-o", "obs", "-n", "nav"]
    subprocess.run(["convbin", *options, "raw"], cwd=folder, check=True, capture_output=True)
    header, body = (folder / "obs").read_text().split("END OF HEADER")
    navigation = (folder / "nav").read_text().split("END OF HEADER")[1] if (folder / "nav").exists() else ""
    return header.splitlines(), body.splitlines()[1:], navigation.splitlines()[1:]


def rinex_time(text):
    *date, seconds = text.split()[:6]
    return GpsTime.from_calendar(datetime(*map(int, date)), float(seconds))


def rinex_epochs(header, body):
    """The values, and every loss of lock as (milliseconds of the carrier before, milliseconds, signal, PRN)."""
    types = next(line[7:60].split() for line in header if line.startswith("G") and "OBS TYPES" in line)
    epochs, slips, seen = Epochs(), set(), {}
    for line in body:
        if line.startswith(">"):
            tow_s = rinex_time(line[1:]).tow_s
        elif line.startswith("G"):
            text = {name: line[3 + 16 * at : 19 + 16 * at].ljust(16) for at, name in enumerate(types)}
            for suffix in sorted({name[1:] for name in types} & RINEX_SIGNALS.keys()):
                code_m, cycles, doppler_hz = (float(text.get(kind + suffix, "")[:14].strip() or nan) for kind in "CLD")
                epochs.put(tow_s, RINEX_SIGNALS[suffix], int(line[1:3]), code_m, cycles, doppler_hz, nan, nan)
                if not np.isnan(cycles):
                    track = RINEX_SIGNALS[suffix], int(line[1:3])
                    if text["L" + suffix][14] in "13" and track in seen:
                        slips.add((seen[track], round(tow_s * 1000), *track))
                    seen[track] = round(tow_s * 1000)
    return epochs, slips


@pytest.mark.parametrize("name", ["log_0000.sbf", *OLD_RANGECMP])
def test_ranges_agree_with_rtklib(shared, rtklib, tmp_path, name):
    epochs, _ = rinex_epochs(*convbin(shared, RAW_FILES[name], tmp_path)[:2])
    epochs.check(RAW_FILES[name].decoded(shared).observations, 1e-3, [PSEUDORANGE_M, CARRIER_M, DOPPLER_HZ])


@pytest.mark.parametrize("name", ["ubx_20080526.ubx", "rover-20181004-1237.ubx.gz", "dropped-packets-STR24.rtcm3"])
def test_every_slip_that_rtklib_flags_is_flagged(shared, rtklib, tmp_path, name):
    _, theirs = rinex_epochs(*convbin(shared, RAW_FILES[name], tmp_path)[:2])
    observations = RAW_FILES[name].decoded(shared).observations
    ours = {
        (round(each.time.tow_s * 1000), int(signal), int(column) + 1)
        for each in observations
        for signal, column in np.argwhere(each.values[LOST_LOCK] == 1)
    }
    assert theirs
    for before_ms, at_ms, *track in theirs:  # RTKLIB drops noisy carriers, and flags the next one that it keeps
        assert any(before_ms < ms <= at_ms and other == track for ms, *other in ours)
    assert len(ours) < 0.01 * sum(np.isfinite(each.values[CARRIER_M]).sum() for each in observations)


RINEX_EPHEMERIS = """af0_s af1_sps af2_sps2 iode crs_m delta_n_radps m0_rad cuc_rad eccentricity cus_rad sqrt_a toe
    cic_rad omega0_rad cis_rad i0_rad crc_m perigee_rad omega_dot_radps i_dot_radps - week - accuracy_m health tgd_s
    iodc"""
FROM_SUBFRAMES = (
    *("ubx_20080526.ubx", "20230919-114418.ubx", "rover-20181004-1237.ubx.gz"),
    *("16dBatt_no_interference_coldstart.ubx.gz", "oemv_200911218.gps", "20230819-061342qlnav.nov"),
)


@pytest.mark.parametrize("name", FROM_SUBFRAMES)
def test_ephemerides_from_subframes_agree_with_rtklib(shared, rtklib, tmp_path, name):
    lines = convbin(shared, RAW_FILES[name], tmp_path)[2]
    ours = {(each.prn, each.iode): each for each in RAW_FILES[name].decoded(shared).ephemerides}
    seen = set()
    for at in (at for at, line in enumerate(lines) if line.startswith("G")):
        text = lines[at][23:] + "".join(line[4:].ljust(76) for line in lines[at + 1 : at + 7])
        numbers = (float(text[start : start + 19].replace("D", "E")) for start in range(0, len(text), 19))
        theirs = dict(zip(RINEX_EPHEMERIS.split(), numbers, strict=True))
        key = int(lines[at][1:3]), theirs["iode"]
        seen.add(key)
        del theirs["-"]
        assert (ours[key].toe.week, ours[key].toc) == (theirs.pop("week"), rinex_time(lines[at][4:23]))
        assert ours[key].ura_index == ura_index(theirs.pop("accuracy_m"))
        check_ephemeris(ours[key], theirs, rel=1e-11)
    assert seen and seen == ours.keys()
