import contextlib
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim.calibration import Calibration, GroundCurve, ReceiverCalibration
from jlim.errors import InputError
from jlim.service.files.calibration_file import (
    CALIBRATION_VERSION,
    calibration_text,
    load_calibration,
    parse_calibration,
)

NAME = 'nörd "1"'
CALIBRATION = Calibration(
    mode="divergence_free",
    ground=GroundCurve(a0_m=0.14, a1_m=2.074, theta0_deg=15.0, a2_m=0.08),
    receivers={
        NAME: ReceiverCalibration(
            interval_s=30.0,
            elevations_deg=(0.0, 45.0, 90.0),
            thresholds={"carrier_acceleration": (1e-4, 4e-5, 3e-5), "signal_power_l2": (9.0, 12.0, 14.0)},
        )
    },
)
TEXT = calibration_text(CALIBRATION, {"notes": ["for people"]})
RECEIVER = ("receivers", NAME)


def edited(keys, value):
    table = document = json.loads(TEXT)
    for key in keys[:-1]:
        table = table[key]
    table[keys[-1]] = value
    return json.dumps(document)


def places(table, keys=()):
    for key, value in table.items():
        yield (*keys, key)
        if isinstance(value, dict):
            yield from places(value, (*keys, key))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_round_trip(tmp_path, encoding):
    (tmp_path / "c.json").write_text(TEXT, encoding=encoding)
    assert load_calibration(tmp_path / "c.json") == CALIBRATION


def test_a_newer_version_is_refused_whatever_it_holds():
    with pytest.raises(InputError, match=rf"c\.json: calibration version {CALIBRATION_VERSION + 1}.*Upgrade jlim"):
        parse_calibration(json.dumps({"format": "jlim-calibration", "version": CALIBRATION_VERSION + 1}), "c.json")


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("", "line 1"),
        (TEXT[: len(TEXT) // 2], "line"),
        ("[" * 100_000, "not laid out"),
        ("[1]", "not a calibration"),
        (TEXT.replace('"a2_m"', '"a3_m"'), "'a2_m' is missing"),
        (edited(["version"], 0), "no version 0"),
        (edited(["ground"], 3), "not laid out"),
        (edited(["ground", "a0_m"], 0), "a0_m is 0"),
        (edited(["ground", "a1_m"], float("nan")), "a1_m must be a number"),
        (edited([*RECEIVER, "elevations_deg"], [0, 50, 40]), "must rise"),
        (edited([*RECEIVER, "thresholds", "innovation"], [1, 2]), "one value for each"),
        (edited([*RECEIVER, "thresholds", "innovation"], [1, 2, float("inf")]), "innovation must be a number"),
        (edited([*RECEIVER, "thresholds", "inovation"], [1, 2, 3]), "Did you mean 'innovation'"),
    ],
    ids=lambda value: value[:20],
)
def test_damage_gives_one_message(text, problem):
    with pytest.raises(InputError, match=r"^c\.json: damaged calibration: .*Run jlim calibrate again\.$") as caught:
        parse_calibration(text, "c.json")
    assert problem in str(caught.value)


@given(
    st.sampled_from(list(places(json.loads(TEXT)))),
    st.recursive(st.sampled_from([None, True, "", "l1", {}]) | st.floats() | st.integers(), st.lists, max_leaves=4),
)
def test_any_edit_is_refused_or_reads_back_as_written(keys, value):
    with contextlib.suppress(InputError):
        read = parse_calibration(edited(keys, value), "c.json")
        assert parse_calibration(calibration_text(read), "c.json") == read
