import json
import math
import re

import numpy as np
import pytest

from jlim.exm.candidates import ProtectionLevels
from jlim.exm.error_model import ErrorModel, k_ffmd
from jlim.exm.methods import select
from jlim.gnss.frames import direction_enu
from support import brute_force

SKY = {"G01": (20, 70), "G02": (110, 35), "G03": (200, 48), "G04": (300, 25), "G05": (60, 14)}
CASE = {
    "sky": {name: {"az_deg": az, "el_deg": el} for name, (az, el) in SKY.items()},
    "passed": {"a": list(SKY), "b": list(SKY), "c": list(SKY)[:4]},
}


def choose(az_deg, el_deg, passed, most=99):
    az_deg, el_deg = np.array(az_deg, dtype=float), np.array(el_deg, dtype=float)
    return select(
        ProtectionLevels(direction_enu(az_deg, el_deg).T, ErrorModel().variances(el_deg)), passed, 10.0, most
    ).choices


@pytest.fixture
def run_case(jlim, tmp_path):
    def run(case, *flags):
        (tmp_path / "case.json").write_text(case if isinstance(case, str) else json.dumps(case))
        return jlim("select", tmp_path / "case.json", *flags)

    return run


def test_every_published_case(shared, run_case):
    cases = json.loads((shared / "vectors/selection.json").read_text())
    assert len(cases) == 8
    for case in cases:
        found = json.loads(run_case(case, "--json").out)["methods"]
        for method, expected in case["methods"].items():
            close = expected and {
                key: pytest.approx(value, abs=6e-5, rel=1e-7) if isinstance(value, float) else value
                for key, value in expected.items()
            }
            assert found[method] == close, (case["name"], method)


@pytest.mark.parametrize("most", [4, 99])
def test_random_skies_agree_with_brute_force(most):
    rng = np.random.default_rng(most)
    solved = 0
    for _ in range(120):
        count, receivers = rng.integers(3, 12), rng.integers(2, 7)
        az_deg, el_deg = rng.uniform(0, 360, count), rng.uniform(5, 90, count)
        passed = rng.random((receivers, count)) > rng.choice([0, 0.1, 0.3])
        sky = dict(enumerate(zip(az_deg, el_deg, strict=True)))
        found = choose(az_deg, el_deg, passed, most)
        for method, best in brute_force.choices(sky, [set(np.flatnonzero(row)) for row in passed], most).items():
            if best is None:
                assert found[method] is None
                continue
            solved += 1
            choice = found[method]
            assert (choice.receivers, list(np.flatnonzero(choice.satellites))) == best[:2]
            assert (choice.vpl_m, choice.vpl_1sv_m) == pytest.approx(best[2:], rel=1e-3)
    assert solved > 300


@pytest.mark.parametrize(
    ("az_deg", "el_deg"),
    [([0, 70, 150, 220, 300], [30] * 5), ([0, 0, 180, 180, 0], [20, 50, 30, 60, 80]), ([10] * 5, [45] * 5)],
    ids=["one cone", "one plane", "one point"],
)
def test_a_singular_geometry_is_never_available(az_deg, el_deg):
    choice = choose(az_deg, el_deg, np.ones((2, 5), dtype=bool))["max_av"]
    assert (choice.vpl_m, choice.vpl_1sv_m) == (math.inf, math.inf)


def test_a_satellite_that_alone_breaks_a_cone_cannot_be_spared():
    choice = choose([0, 70, 150, 220, 300, 0], [30] * 5 + [85], np.ones((2, 6), dtype=bool))["max_rb"]
    assert choice.vpl_m < 10
    assert choice.vpl_1sv_m == math.inf


def test_k_follows_the_published_table():
    assert [round(k_ffmd(count), 3) for count in (2, 3, 4)] == [5.762, 5.810, 5.847]


def test_designator_c_is_flat_up_to_35_degrees():
    variances = ErrorModel("C").variances(np.array([10.0, 35.0, 60.0]))
    assert np.sqrt(variances.receiver_m2) == pytest.approx([0.24, 0.24, 0.15 + 0.84 * math.exp(-60 / 15.5)])


def test_people_see_every_candidate(run_case):
    rows = run_case(CASE).out.split("Chosen by\n")[1].splitlines()
    assert [re.split(r"\s\s+", row.strip())[2] for row in rows if "all channels" not in row] == [
        "a, b, c",
        "a, b",
        "a, c",
        "b, c",
    ]
    assert "Max_Rx" in rows[0]
    assert "Max_SV" in rows[1]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("{", "not valid JSON"),
        ([], '"sky" and "passed"'),
        (CASE | {"passed": {"a": []}}, "1 receiver"),
        (CASE | {"passed": {"a": ["G09"], "b": []}}, "'G09', which is not in"),
        (CASE | {"sky": {"G01": {"az_deg": 1, "el_deg": 95}}}, "el_deg is 95"),
        (CASE | {"sky": {"G01": {"az_deg": math.nan, "el_deg": 5}}}, "must be a number"),
        ('{"sky": {}, "passed": {"a": [], "a": []}}', "given twice"),
    ],
)
def test_a_bad_case_gets_one_message(run_case, case, words):
    status, out, err = run_case(case)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
