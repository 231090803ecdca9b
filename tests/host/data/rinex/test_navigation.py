import gzip

import pytest

from host.data.rinex.samples import labelled, read
from jlim.gnss.time import GpsTime

VALUES = [
    [1e-4, 2e-12, 0.0],
    [57, 30.0, 4e-9, 1.0],
    [1e-6, 0.01, 8e-6, 5153.6],
    [7200, 1e-7, -2.0, -1e-7],
    [0.96, 200.0, 0.5, -8e-9],
    [1e-10, 1, 2296, 0],
    [2.0, 0, -1e-8, 313],
    [18, 4, 0, 0],
]


def record(start="G05 2024 01 07 02 00 00", **changes):
    """`changes` such as at_3_0=value replace a value by its line and place. None is a blank."""
    lines = []
    for row, values in enumerate(VALUES):
        values = [changes.get(f"at_{row}_{place}", value) for place, value in enumerate(values)]
        text = "".join(" " * 19 if value is None else f"{value:19.12E}" for value in values)
        lines.append(((start if row == 0 else "    ") + text).rstrip() + "\n")
    return "".join(lines)


def navigation(*records, version=3.04):
    first = labelled(f"{version:9.2f}{'':11}N: GNSS NAV DATA    M", "RINEX VERSION / TYPE")
    return read(first + labelled("", "END OF HEADER") + "".join(records))


@pytest.mark.parametrize("stated_week", [2295, 2296, 2296 % 1024])
@pytest.mark.parametrize("start", ["G05 2024 01 07 00 00 00", "G05 2024 01 06 23 59 44"])
@pytest.mark.parametrize("sent_s", [597_600, -7200])
def test_a_toe_of_zero_sent_on_saturday_night_is_in_the_new_week(stated_week, start, sent_s):
    (ephemeris,) = navigation(record(start, at_3_0=0, at_5_2=stated_week, at_7_0=sent_s)).ephemerides
    assert (ephemeris.toe, ephemeris.transmitted) == (GpsTime(2296, 0), GpsTime(2295, 597_600))


def test_other_systems_are_stepped_over_unread():
    others = ["I03 2024 01 07 00 00 00 nonsense\n    more\n", "R01 2024\n    1\n    2\n    3\n    4\n"]
    reading = navigation(others[0], record(), others[1], record("G06 2024 01 07 02 00 00"), record("J01 2024"))
    assert ([ephemeris.prn for ephemeris in reading.ephemerides], reading.bad_frames) == ([5, 6], 0)


def test_rinex_4_gives_only_the_legacy_message():
    kinds = ["> EPH G05 CNAV\n", "> ION G05 LNAV\n", "> EPH J05 LNAV\n", "> EPH G05 LNAV\n"]
    reading = navigation(*(kind + record(at_1_0=iode) for iode, kind in enumerate(kinds)), version=4.0)
    assert ([ephemeris.iode for ephemeris in reading.ephemerides], reading.bad_frames) == ([3], 0)


def test_blank_fields_and_short_lines_are_allowed():
    blanks = dict.fromkeys(["at_0_2", "at_5_1", "at_5_2", "at_5_3", "at_7_0", "at_7_1", "at_7_2", "at_7_3"])
    whole, blank = navigation(record(), record(**blanks)).ephemerides
    assert (blank, blank.transmitted) == (whole, None)


def test_an_unknown_time_of_transmission_stays_unknown():
    assert navigation(record(at_7_0=0.9999e9)).ephemerides[0].transmitted is None


@pytest.mark.parametrize(
    "damaged",
    [
        record(at_6_1=None),
        record(at_2_3=0),
        record(at_2_1=1.5),
        record(at_3_0=300_000),
        record("G05 2024 13 07 02 00 00"),
        record().replace("5.153600", "5.15360"),
        record().replace("3.000000", "3.0000000"),
        record().replace(" 9.600000", "\n 9.600000"),
        "".join(record().splitlines(keepends=True)[:-1]),
    ],
    ids=range(9),
)
def test_a_damaged_record_costs_itself_alone(damaged):
    reading = navigation(damaged, record("G06 2024 01 07 02 00 00"))
    assert ([ephemeris.prn for ephemeris in reading.ephemerides], reading.bad_frames) == ([6], 1)
    assert "line 3: skipped a damaged record" in reading.notices


def test_files_joined_end_to_end(shared):
    text = gzip.decompress((shared / "data/rinex/brdc2420.18n.gz").read_bytes())
    twice = read(text + text)
    assert (twice.ephemerides, twice.bad_frames) == (read(text).ephemerides * 2, 0)
