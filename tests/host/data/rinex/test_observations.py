import numpy as np
import pytest

from host.data.rinex.samples import epoch, event, fingerprints, header, labelled, read, simple, types_line
from jlim.errors import InputError
from jlim.gnss.frames import llh_from_ecef
from jlim.gnss.observation import CARRIER_M, CN0_DBHZ, HALF_CYCLE, LOST_LOCK, PSEUDORANGE_M
from jlim.gnss.systems import L1, L1CA, L2, L2C, L2P
from jlim.gnss.time import GpsTime

G05, G07 = 4, 6
versions = pytest.mark.parametrize("version", [2.11, 3.04, 4.01])


def series(reading, field, signal=L1CA, column=G05):
    return [observation.values[field, signal, column] for observation in reading.observations]


@versions
def test_values_times_and_units(version):
    reading = read(header(version) + epoch(version, 1.9990001, {"G05": [21e6, -0.25], "R05": [19e6, 5.0]}))
    (observation,) = reading.observations
    assert observation.time == GpsTime(2296, 1.9990001)
    assert list(observation.values[:2, L1CA, G05]) == [21e6, -0.25 * L1.wavelength_m]
    assert np.isfinite(observation.values[:4]).sum() == 2
    assert (reading.bad_frames, reading.notices) == (0, "")


@versions
def test_a_comment_in_mid_file_shifts_no_time_even_if_it_looks_like_an_epoch(version):
    comments = [labelled("spliced", "COMMENT"), labelled(epoch(version, 9).splitlines()[0], "COMMENT")]
    reading = read(header(version) + epoch(version, 0) + event(version, 4, *comments) + epoch(version, 30))
    assert fingerprints(reading) == fingerprints(read(simple(version, [0, 30])))
    assert (reading.seconds, reading.bad_frames) == ([0, 30], 0)


@versions
@pytest.mark.parametrize("joined", [False, True])
def test_the_types_may_change_in_mid_file(version, joined):
    swapped = "L1 C1" if version < 3 else "L1C C1C"
    change = header(version, swapped) if joined else event(version, 4, types_line(version, swapped))
    reading = read(simple(version, [0]) + change + epoch(version, 1, {"G05": [1e8, 23e6]}))
    assert (series(reading, PSEUDORANGE_M), reading.bad_frames) == ([2e7, 23e6], 0)


@versions
def test_a_power_failure_loses_lock_and_slip_records_are_not_measurements(version):
    slips = epoch(version, 1, {"G05": [None, 3.0]}, flag=6)
    reading = read(simple(version, [0]) + epoch(version, 1, flag=1) + slips + event(version, 5) + epoch(version, 2))
    assert (reading.seconds, series(reading, LOST_LOCK), reading.bad_frames) == ([0, 1, 2], [0, 1, 0], 0)


@versions
def test_a_moving_antenna_is_announced(version):
    assert "starts to move" in read(simple(version, [0]) + event(version, 2) + epoch(version, 1)).notices


@versions
def test_lock_and_half_cycle_are_separate_bits_and_anti_spoofing_is_neither(version):
    epochs = [epoch(version, digit, {"G05": [2e7, (1e8, f"{digit}8")]}) for digit in range(8)]
    reading = read(header(version) + "".join(epochs))
    assert series(reading, LOST_LOCK) == [0, 1] * 4
    assert series(reading, HALF_CYCLE) == [0, 0, 1, 1] * 2


def test_rinex_2_bit_1_turns_the_wavelength_factor_round():
    factors = [labelled(text, "WAVELENGTH FACT L1/2") for text in ("     1     2", "     1     1     1   G 7")]
    epochs = [epoch(2.11, n, {name: [2e7, 2e7, (1e8, lli)] for name in ("G05", "G07")}) for n, lli in enumerate(" 2")]
    reading = read(header(2.11, "C1 P2 L2", *factors) + "".join(epochs))
    assert (series(reading, HALF_CYCLE, L2P, G05), series(reading, HALF_CYCLE, L2P, G07)) == ([1, 0], [0, 1])


@versions
@pytest.mark.parametrize("nothing", ["0.000", ".000", "-0.000", "0.0", "0", "NaN", "*" * 14])
def test_zero_means_missing(version, nothing):
    reading = read(simple(version, [0]).replace(" 100000000.000", f"{nothing:>14}"))
    assert np.isnan(series(reading, CARRIER_M)).all()
    assert (series(reading, PSEUDORANGE_M), reading.bad_frames) == ([2e7], 0)


def test_rinex_2s_one_l2_carrier_goes_with_the_code_that_is_there():
    satellites = {"G05": [2e7, 21e6, 22e6, 9e7], "G07": [2e7, None, 22e6, 8e7]}
    (observation,) = read(header(2.11, "C1 P2 C2 L2") + epoch(2.11, 0, satellites)).observations
    carriers = observation.values[CARRIER_M, L2P:][:, [G05, G07]] / L2.wavelength_m
    np.testing.assert_allclose(carriers, [[9e7, np.nan], [np.nan, 8e7]])
    assert observation.values[PSEUDORANGE_M, L2C, G05] == 22e6


def test_a_change_of_tracking_mode_is_a_loss_of_lock():
    long, mixed = [2e7, 21e6, 9e7, None, None], [2e7, None, None, 22e6, 8e7]
    epochs = [epoch(3.04, n, {"G05": values}) for n, values in enumerate([long, long, mixed, mixed])]
    reading = read(header(3.04, "C1C C2L L2L C2X L2X") + "".join(epochs))
    assert series(reading, PSEUDORANGE_M, L2C) == [21e6, 21e6, 22e6, 22e6]
    assert series(reading, LOST_LOCK, L2C) == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("version", "types", "values"),
    [(2.11, "P1 L1", [21e6, 1e8]), (2.11, "P1 L1 C1", [21e6, 1e8, None]), (3.04, "C1W L1C", [21e6, 1e8])],
)
def test_p1_without_c1_needs_consent(version, types, values):
    text = header(version, types) + epoch(version, 0, {"G05": values})
    with pytest.raises(InputError, match=r"line 4: .*P1.*allow_p1 = true.*--allow-p1"):
        read(text)
    reading = read(text, allow_p1=True)
    assert (series(reading, PSEUDORANGE_M), series(reading, CARRIER_M)) == ([21e6], [1e8 * L1.wavelength_m])
    assert "P1 stands in" in reading.notices


def test_p1_never_fills_a_hole_in_c1():
    text = (
        header(2.11, "C1 P1")
        + epoch(2.11, 0, {"G05": [2e7, 21e6]})
        + epoch(2.11, 1, {"G05": [None, 21e6], "G07": [2e7]})
    )
    np.testing.assert_array_equal(series(read(text, allow_p1=True), PSEUDORANGE_M), [2e7, np.nan])


@pytest.mark.parametrize(
    ("strength", "digit", "unit", "is_cn0"),
    [(45, "7", "", True), (22, "3", "", True), (22, " ", "", True), (22, "7", "DBHZ", True),
     (22, "7", "", False), (220, "8", "", False), (8, "8", "", False), (45, "7", "AMU", False)],
)  # fmt: skip
def test_only_db_hz_is_passed_on_and_jamming_is_not_taken_for_another_unit(strength, digit, unit, is_cn0):
    text = header(3.04, "C1C L1C S1C", labelled(unit, "SIGNAL STRENGTH UNIT"))
    reading = read(text + epoch(3.04, 0, {"G05": [2e7, (1e8, f" {digit}"), strength]}))
    np.testing.assert_array_equal(series(reading, CN0_DBHZ), [strength if is_cn0 else np.nan])
    assert ("not in dB-Hz" in reading.notices) != is_cn0


@pytest.mark.parametrize(
    ("version", "line", "code_m", "cycles"),
    [
        (3.04, labelled("G   10   1 L1C", "SYS / SCALE FACTOR"), 2e7, 1e7),
        (3.04, labelled("G  100", "SYS / SCALE FACTOR"), 2e5, 1e6),
        (3.04, labelled("R   10   1 L1C", "SYS / SCALE FACTOR"), 2e7, 1e8),
        (2.20, labelled("    10     1    L1", "OBS SCALE FACTOR"), 2e7, 1e7),
    ],
)
def test_scale_factors(version, line, code_m, cycles):
    reading = read(header(version, None, line) + epoch(version, 0))
    assert (series(reading, PSEUDORANGE_M), series(reading, CARRIER_M)) == ([code_m], [cycles * L1.wavelength_m])


def time_system(name):
    return labelled(f"  2024     1     7     0     0    0.0000000     {name}", "TIME OF FIRST OBS")


@pytest.mark.parametrize(("system", "second"), [("GPS", 0), ("", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_time_systems(system, second):
    text = header(3.04, None, time_system(system), labelled("    18", "LEAP SECONDS")) + epoch(3.04, 0)
    assert read(text).seconds == [second]


def test_a_file_is_dated_by_its_own_calendar_across_the_week_boundary():
    text = simple(3.04, [0, 1]).replace("2024 01 07 00 00  0.0", "2024 01 06 23 59 59.0")
    assert [observation.time for observation in read(text).observations] == [GpsTime(2295, 604799), GpsTime(2296, 1)]


def test_the_antenna_offset_is_added_to_the_marker():
    marker, antenna = (
        llh_from_ecef(read(header(3.04, None, labelled(offset, "ANTENNA: DELTA H/E/N"))).messages[0].ecef_m)
        for offset in ("", "        2.0000        0.0000      111.0000")
    )
    assert np.subtract(antenna, marker) == pytest.approx([0.001, 0, 2], rel=0.005, abs=1e-9)
    assert read(header(3.04, position=f"{0:14.4f}" * 3)).messages == []


@versions
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.replace("\n", "\r\r\n").encode(),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("latin-1"),
        lambda text: (text + "\n\n\x1a").encode(),
        lambda text: "".join(f"{line:80}\n" for line in text.splitlines()).encode(),
    ],
)
def test_files_as_editors_save_them(version, saved):
    text = simple(version, range(3), marker="Tromsø")
    reading = read(saved(text))
    assert fingerprints(reading) == fingerprints(read(text))
    assert (reading.seconds, reading.notices) == ([0, 1, 2], "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (header(3.04)[:200], "line 3: the header has no END OF HEADER"),
        (header(5.0), "line 1: RINEX 5 is not read"),
        (header(3.04).replace("G    2", "G    3"), "line 4: 3 observation types are announced but 2 listed"),
        (header(3.04, position="  4000000.0000 x"), "line 3: cannot read this APPROX POSITION XYZ"),
        (header(3.04).replace("OBSERVATION", "METEOROLOGY"), "line 1: .*type 'M'"),
        (header(3.04, None, time_system("GLO")) + epoch(3.04, 0), "no LEAP SECONDS"),
        (header(3.04, None, time_system("TAI")) + epoch(3.04, 0), "unknown time system"),
        (header(3.04) + "9" * 20_000, "line 6: longer than"),
        (header(3.04) + "\n" * 20_000, "no record begins"),
        (simple(3.04, [0]) + simple(2.11, [1]), "separate files"),
        (header(3.04).replace("G    2", "G  999"), "line 4: over 256"),
    ],
    ids=range(11),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=f"sample: .*{message}"):
        read(text)
