"""Fits the shift of an antenna, and its receiver's clocks, to residuals of range."""

from typing import NamedTuple

import numpy as np

from jlim.gnss.arrays import Floats, median_over_satellites
from jlim.gnss.signal_plan import AXES
from jlim.reasons import Finding, Reason

_WITHOUT_ANY_ONE_CHI2 = 16.0  # the shift must still stand out by over three sigma, whichever satellite is left out
_MISFIT = 0.1  # the share of the disagreement that a shift may leave unexplained, beyond noise
_RIDGE = 1e-12  # lets a singular geometry be solved


class Shift(NamedTuple):
    """A least-squares shift, with the problem that it solves."""

    enu_m: Floats
    information: Floats  # the inverse of its covariance
    residual_m: Floats
    weight: Floats
    design: Floats  # [satellite, unknown]

    def chi2(self, supposed_enu_m: Floats | float = 0.0) -> float:
        offset_m = self.enu_m - supposed_enu_m
        return float(offset_m.dot(self.information).dot(offset_m))

    def finding(self, limit: float) -> Finding | None:
        """An alarm, if χ² is over the limit and the residuals look like a shift and not like bad ranges."""
        if not (self.chi2() > limit and self._explains()):
            return None
        distance_m = float(np.linalg.norm(self.enu_m))
        return Finding(Reason.POSITION, distance_m, distance_m * (limit / self.chi2()) ** 0.5)

    def _explains(self) -> bool:
        """Each satellite is left out in turn, so that one bad range cannot pass for a shift."""
        residual_m, weight, design = self.residual_m, self.weight, self.design
        without = weight - weight[:, :, None] * weight[:, None, :] / np.diag(weight)[:, None, None]
        weights = np.concatenate([weight[None], without])
        normal, pull = design.T @ weights @ design, weights @ residual_m @ design
        fitted = _fitted_chi2(normal, pull)
        explained = fitted - _fitted_chi2(normal[:, AXES:, AXES:], pull[:, AXES:])
        (fitted_to_all, *_), (explained_of_all, *_) = fitted, explained
        left = residual_m @ weight @ residual_m - fitted_to_all
        is_good_fit = left <= _MISFIT * explained_of_all + 2 * len(residual_m)
        return bool(is_good_fit and explained.min() > _WITHOUT_ANY_ONE_CHI2)


def fit_shift(residual_m: Floats, weight: Floats, design: Floats) -> Shift:
    """`weight` is the inverse of the residuals' covariance, and `design` is [unknown, satellite]."""
    residual_m = residual_m - median_over_satellites(residual_m)
    design = design[[*range(AXES), *(row for row in range(AXES, len(design)) if design[row].any())]]
    weighted = design.dot(weight)
    information = weighted.dot(design.T)
    solution = np.linalg.solve(information + _RIDGE * np.eye(len(design)), weighted.dot(residual_m))
    while len(information) > AXES:  # each turn eliminates one clock
        information = information[:-1, :-1] - information[:-1, -1:] * information[-1, :-1] / information[-1, -1]
    return Shift(solution[:AXES], information, residual_m, weight, design.T)


def _fitted_chi2(normal: Floats, pull: Floats) -> Floats:
    """For each of several problems, by how much its solution lowers χ²."""
    solutions = np.linalg.solve(normal + _RIDGE * np.eye(normal.shape[-1]), pull[:, :, None])
    chi2: Floats = (solutions.squeeze(axis=2) * pull).sum(axis=1)
    return chi2
