"""What leaves the EXM. Every figure that an aircraft relies on is settled here, so that encoders only encode."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jlim.exm.candidates import Candidate
from jlim.exm.error_model import Variances
from jlim.formats.vdb.corrections import MAX_SIGMA_M
from jlim.gnss.arrays import Floats, Mask
from jlim.monitors.validated import RangingSource
from jlim.ranging.clock_adjustment import ClockAdjustment
from jlim.ranging.coverage import coverage_of
from jlim.ranging.smoothing import SHORT_NOISE_GAIN
from jlim.ranging.terms import Terms

_NOISE_GAINS = np.array([[1.0], [SHORT_NOISE_GAIN**2]])


class Corrections(NamedTuple):
    """One set's corrections. Arrays are by satellite, or [receiver, satellite]; a message rounds each sigma up."""

    chosen: Candidate
    used: Mask  # the set's channels
    sources: Sequence[RangingSource | None]
    # The set's satellites, less any whose sigma is too large for a message to state: for each of the two filters.
    satellites: Mask
    short_satellites: Mask
    terms: Terms
    sigma_m: Floats  # σ_pr_gnd, with the set's inflation
    short_sigma_m: Floats
    b_m: Floats  # zero where a channel is not used
    b_limit_m: Floats
    left_out: Collection[int] = ()  # satellites that passed, but whose ephemeris is unchecked

    @classmethod
    def of(
        cls,
        chosen: Candidate,
        used: Mask,
        adjustment: ClockAdjustment,
        b_limit_m: Floats,
        variances: Variances,
        sources: Sequence[RangingSource | None],
    ) -> "Corrections":
        random_m2 = chosen.inflation * variances.receiver_m2 / coverage_of(used).receivers
        sigmas_m = np.sqrt(random_m2 * _NOISE_GAINS + variances.shared_m2)
        (sigma_m, short_sigma_m), (satellites, short_satellites) = (
            sigmas_m,
            chosen.satellites & (sigmas_m <= MAX_SIGMA_M),
        )
        return cls(
            chosen=chosen,
            used=used,
            sources=sources,
            satellites=satellites,
            short_satellites=short_satellites,
            terms=adjustment.mean,
            sigma_m=sigma_m,
            short_sigma_m=short_sigma_m,
            b_m=adjustment.b_values.prc_m,
            b_limit_m=b_limit_m,
        )
