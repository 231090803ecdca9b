"""What counts as rounding when a board's single precision is set against the station's double precision.

Each allowance is a design choice: well above the differences in docs/firmware.md, and well below a message's step.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jlim.formats.vdb.corrections import B_STEP_M, PRC_STEP_M, RRC_STEP_MPS, SIGMA_STEP_M, Measurement

VPL_SHARE = 1e-3
RANGE_M = 2e-3
RATE_MPS = 1e-4
SIGMA_M = 1e-4
USELESS_VPL_M = 1000.0  # beyond it single precision fails, and all values count as the same


class DisagreementError(Exception):
    """Ends a comparison at its first difference beyond rounding. The message describes it."""


class Difference(NamedTuple):
    """One field of a Type 1 row that is not what it should be. None stands for "not used"."""

    name: str
    encoded: float | None
    exact: float | None


def are_alike(first_m: float, second_m: float) -> bool:
    """Whether two protection levels differ by no more than rounding. A NaN is like nothing."""
    return math.isclose(min(first_m, USELESS_VPL_M), min(second_m, USELESS_VPL_M), rel_tol=VPL_SHARE)


def measurements_in(fields: dict[str, Any]) -> Sequence[Measurement]:
    """The rows of a decoded Type 1."""
    names = "ranging_source_id", "iod", "prc_m", "rrc_m_per_s", "sigma_pr_gnd_m", "b_m"
    return [Measurement(*(row[name] for name in names)) for row in fields["measurements"]]


def first_difference(encoded: Measurement, exact: Measurement) -> Difference | None:
    """Finds a value in `encoded` that the message's rounding of `exact` cannot explain. A NaN is like nothing."""
    half_step_m = SIGMA_STEP_M / 2  # a sigma is rounded up
    b_values = enumerate(zip(encoded.b_m, exact.b_m, strict=True), 1)
    for name, rounded, value, centre, within in [
        ("PRC", encoded.prc_m, exact.prc_m, 0.0, PRC_STEP_M / 2 + RANGE_M),
        ("RRC", encoded.rrc_mps, exact.rrc_mps, 0.0, RRC_STEP_MPS / 2 + RATE_MPS),
        ("sigma", encoded.sigma_m, exact.sigma_m, half_step_m, half_step_m + SIGMA_M),
        *((f"B{number}", *pair, 0.0, B_STEP_M / 2 + RANGE_M) for number, pair in b_values),
    ]:
        if rounded != value and (rounded is None or value is None or not abs(rounded - value - centre) <= within):
            return Difference(name, rounded, value and round(value, 4))
    return None
