"""The choice of channels, against the plain way: one matrix inversion for each subset."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from jlim.exm.candidates import Candidate, ProtectionLevels
from jlim.exm.error_model import ErrorModel, Variances, k_ffmd
from jlim.exm.methods import paper_choices, select
from jlim.formats.vdb.corrections import B_VALUE_SLOTS
from jlim.gnss.arrays import Floats, Mask
from jlim.gnss.frames import direction_enu
from jlim.settings import Exm, Method
from jlim_host.bench.row import Row, Target
from jlim_host.bench.timing import least_times_s

_SATELLITES = 12
_CASES = 20
_FAILED_SHARE = 0.05

_Case = tuple[Floats, Variances, Mask]
_Choice = tuple[tuple[int, ...], int, float, float]  # receivers, how many satellites, and both protection levels


def selection_rows() -> Iterator[Row]:
    cases = seeded_cases(4)
    for case in cases:
        ours, plain = four_methods(*case), four_methods_plainly(*case)
        assert all((each := ours[method]) and math.isclose(each.vpl_m, plain[method][2]) for method in plain)
    ours_s, plain_s = least_times_s(
        lambda: [four_methods(*case) for case in cases],
        lambda: [four_methods_plainly(*case) for case in cases],
        rounds=10,
        least_s=2,
    )
    scale = 1e6 / _CASES
    yield Row("four methods, 4 x 12", "us", ours_s * scale, "plain inversions", plain_s * scale, Target("faster", 30))

    counts = range(2, 9)
    times_s = least_times_s(*(partial(_five_methods, seeded_cases(count)) for count in counts), rounds=10, least_s=2)
    for count, time_s in zip(counts, times_s, strict=True):
        yield Row(f"five methods, {count} x 12", "us", time_s * scale)


def seeded_cases(receivers: int) -> list[_Case]:
    random, cases = np.random.default_rng(receivers), []
    for _ in range(_CASES):
        az_deg, el_deg = random.uniform(0, 360, _SATELLITES), random.uniform(5, 90, _SATELLITES)
        passed = random.random((receivers, _SATELLITES)) > _FAILED_SHARE
        cases.append((direction_enu(az_deg, el_deg).T.copy(), ErrorModel().variances(el_deg), passed))
    return cases


def four_methods(directions: Floats, variances: Variances, passed: Mask) -> dict[Method, Candidate | None]:
    return paper_choices(ProtectionLevels(directions, variances).common_sets(passed, B_VALUE_SLOTS))


def four_methods_plainly(directions: Floats, variances: Variances, passed: Mask) -> dict[Method, _Choice]:
    """Each group's common satellites, and that set with each satellite left out."""
    rows = np.column_stack([directions.T, np.ones(directions.shape[1])])

    def vpl_m(satellites: list[int], size: int) -> float:
        variance_m2 = variances.receiver_m2[satellites] / size + variances.shared_m2 + variances.air_m2[satellites]
        used = rows[satellites]
        return k_ffmd(size) * math.sqrt(np.linalg.inv(used.T / variance_m2 @ used)[2, 2])

    sets: list[_Choice] = []
    for size in range(len(passed), 1, -1):
        for group in combinations(range(len(passed)), size):
            common = np.flatnonzero(passed[list(group)].all(axis=0)).tolist()
            one_out_m = max(vpl_m([each for each in common if each != out], size) for out in common)
            sets.append((group, len(common), vpl_m(common, size), one_out_m))
    return {
        "max_rx": max(sets, key=lambda each: (len(each[0]), each[1])),
        "max_sv": max(sets, key=lambda each: each[1]),
        "max_av": min(sets, key=lambda each: each[2]),
        "max_rb": min(sets, key=lambda each: each[3]),
    }


def _five_methods(cases: list[_Case]) -> None:
    for directions, variances, passed in cases:
        select(ProtectionLevels(directions, variances), passed, Exm.val_m, B_VALUE_SLOTS)
