"""What to turn on in a receiver when its stream lacks something. None of it has been tried on a live receiver."""

from typing import Literal

Missing = Literal["observations", "ephemeris", "cn0", "l2", "position", "rate", "raw_code"]

_SURVEY = "Give the surveyed antenna position as position_ecef_m or position_llh in the site file."
_UNSMOOTHED = "Turn off code smoothing in the receiver."
_NOVATEL: dict[Missing, str] = {
    "observations": "Turn on the RANGE or RANGECMP log: send `LOG RANGEB ONTIME 0.5`, then `SAVECONFIG`.",
    "ephemeris": "Turn on the RAWEPHEM or GPSEPHEM log: send `LOG RAWEPHEMB ONCHANGED`, then `SAVECONFIG`.",
    "cn0": "The RANGE log carries C/N0: send `LOG RANGEB ONTIME 0.5`.",
    "l2": "RANGE and RANGECMP carry L2 when it is tracked: check that the model and the antenna are dual-frequency.",
    "position": _SURVEY,
    "rate": "Send `LOG RANGEB ONTIME 0.5`, at 115200 baud or more.",
    "raw_code": "Send `DLLTIMECONST GPSL1CA 0`, or `CSMOOTH 2` to an older model.",
}
_ADVICE: dict[str, dict[Missing, str]] = {
    "novatel": _NOVATEL,
    "novatel_ascii": _NOVATEL,
    "rtcm3": {
        "observations": "Turn on RTCM message 1077 (or 1074, 1075, 1076 or 1004) in the receiver's RTCM 3 output.",
        "ephemeris": "Turn on RTCM message 1019 in the receiver's RTCM 3 output, every 30 s or faster.",
        "cn0": "Turn on RTCM message 1077 (or 1074), which carries C/N0, in the receiver's RTCM 3 output.",
        "l2": "Turn on GPS L2 tracking, and send RTCM message 1077 (or 1074 or 1004) with L2 in its signal mask.",
        "position": f"{_SURVEY} RTCM message 1005 or 1006 supplies an unsurveyed one.",
        "rate": "Set the interval of RTCM message 1077 (or 1074) to 0.5 s, at 115200 baud or more.",
        "raw_code": _UNSMOOTHED,
    },
    "ubx": {
        "observations": "Turn on UBX-RXM-RAWX: set CFG-MSGOUT-UBX_RXM_RAWX_UART1 (or _USB) to 1 on an F9, "
        "or send CFG-MSG 02 15 01 to an M8T or M8P.",
        "ephemeris": "Turn on UBX-RXM-SFRBX: set CFG-MSGOUT-UBX_RXM_SFRBX_UART1 (or _USB) to 1 on an F9, "
        "or send CFG-MSG 02 13 01 to an M8T or M8P. A whole ephemeris takes 30 s to arrive.",
        "cn0": "UBX-RXM-RAWX carries C/N0: set CFG-MSGOUT-UBX_RXM_RAWX_UART1 (or _USB) to 1.",
        "l2": "Set CFG-SIGNAL-GPS_L2C_ENA to 1 on an F9, with a dual-frequency antenna. An M8 has no L2.",
        "position": _SURVEY,
        "rate": "Set CFG-RATE-MEAS (CFG-RATE on an M8) to 500 ms, at 115200 baud or more.",
        "raw_code": _UNSMOOTHED,
    },
    "sbf": {
        "observations": "Turn on MeasEpoch (the Meas3 blocks are not read): "
        "send `setSBFOutput, Stream1, COM1, MeasEpoch+EndOfMeas, msec500`.",
        "ephemeris": "Turn on GPSNav or GPSRawCA: send `setSBFOutput, Stream2, COM1, GPSRawCA+GPSNav, OnChange`. "
        "`exeSBFOnce, COM1, GPSNav+GPSAlm` sends what it has stored at once.",
        "cn0": "MeasEpoch carries C/N0: send `setSBFOutput, Stream1, COM1, MeasEpoch+EndOfMeas, msec500`.",
        "l2": "Send `setSignalTracking, +GPSL2PY+GPSL2C`, and use a dual-frequency antenna.",
        "position": _SURVEY,
        "rate": "Send `setSBFOutput, Stream1, COM1, MeasEpoch+EndOfMeas, msec500`, at 115200 baud or more.",
        "raw_code": "Send `setSmoothingInterval, all, 0`.",
    },
}
_GENERAL: dict[Missing, str] = {
    "observations": "Log raw GPS L1 C/A code and carrier, as RTCM 3, UBX, SBF or NovAtel messages.",
    "ephemeris": "Add a RINEX navigation file for the same day under `navigation` in the site file.",
    "cn0": "Log or convert the data with signal strength (C/N0) included.",
    "l2": "Log GPS L2 as well, from a dual-frequency receiver and antenna.",
    "position": _SURVEY,
    "rate": "Log at 2 Hz (every 0.5 s).",
    "raw_code": _UNSMOOTHED,
}


def advice(format: str, missing: Missing) -> str:
    """Which message to turn on, and how. Any other format, such as RINEX, gets general advice."""
    return _ADVICE.get(format, _GENERAL)[missing]
