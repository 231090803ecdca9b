"""Times the choice of channels against the plain way, which is one matrix inversion for each subset."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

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

# The cases are design choices: a full sky, with enough failed channels that the groups of receivers differ.
_SATELLITES = 12
_CASES = 20
_FAILED_SHARE = 0.05
_UP = 2  # among the unknowns: east, north, up and the clock


class SeededCase(NamedTuple):
    """A random sky and pass/fail matrix to choose from."""

    direction_enu: Floats  # [east north up, satellite]
    variances: Variances
    passed: Mask  # [receiver, satellite]


class PlainChoice(NamedTuple):
    """A common set, as the plain way rates it."""

    receivers: tuple[int, ...]
    satellite_count: int
    vpl_m: float
    vpl_1sv_m: float


def selection_rows() -> Iterator[Row]:
    """Checks that both ways agree and times them, then times all five methods for 2 to 8 receivers."""
    cases = seeded_cases(4)
    for case in cases:
        ours, plain = four_methods(*case), four_methods_plainly(*case)
        assert all((each := ours[method]) and math.isclose(each.vpl_m, plain[method].vpl_m) for method in plain)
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


def seeded_cases(receivers: int) -> list[SeededCase]:
    random, cases = np.random.default_rng(receivers), []
    for _ in range(_CASES):
        az_deg, el_deg = random.uniform(0, 360, _SATELLITES), random.uniform(5, 90, _SATELLITES)
        passed = random.random((receivers, _SATELLITES)) > _FAILED_SHARE
        cases.append(SeededCase(direction_enu(az_deg, el_deg).T.copy(), ErrorModel().variances(el_deg), passed))
    return cases


def four_methods(directions: Floats, variances: Variances, passed: Mask) -> dict[Method, Candidate | None]:
    """The paper's four choices, as the station makes them."""
    return paper_choices(ProtectionLevels(directions, variances).common_sets(passed, B_VALUE_SLOTS))


def four_methods_plainly(directions: Floats, variances: Variances, passed: Mask) -> dict[Method, PlainChoice]:
    """The baseline. It inverts a matrix for each group's common satellites, and again with each of them left out."""
    rows = np.column_stack([directions.T, np.ones(directions.shape[1])])

    def vpl_m(satellites: list[int], size: int) -> float:
        variance_m2 = variances.receiver_m2[satellites] / size + variances.shared_m2 + variances.air_m2[satellites]
        used = rows[satellites]
        return k_ffmd(size) * math.sqrt(np.linalg.inv(used.T / variance_m2 @ used)[_UP, _UP])

    sets: list[PlainChoice] = []
    for size in range(len(passed), 1, -1):
        for group in combinations(range(len(passed)), size):
            common = np.flatnonzero(passed[list(group)].all(axis=0)).tolist()
            one_out_m = max(vpl_m([each for each in common if each != out], size) for out in common)
            sets.append(PlainChoice(group, len(common), vpl_m(common, size), one_out_m))
    return {
        "max_rx": max(sets, key=lambda each: (len(each.receivers), each.satellite_count)),
        "max_sv": max(sets, key=lambda each: each.satellite_count),
        "max_av": min(sets, key=lambda each: each.vpl_m),
        "max_rb": min(sets, key=lambda each: each.vpl_1sv_m),
    }


def _five_methods(cases: list[SeededCase]) -> None:
    for directions, variances, passed in cases:
        select(ProtectionLevels(directions, variances), passed, Exm.val_m, B_VALUE_SLOTS)
