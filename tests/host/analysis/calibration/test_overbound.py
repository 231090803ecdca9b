import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim_host.analysis.calibration import bins
from jlim_host.analysis.calibration.ground import envelope
from jlim_host.analysis.calibration.overbound import SIZES, Histograms, inflation, overbound


def sigma_of(samples):
    histograms = Histograms((1,))
    histograms.add((np.zeros(len(samples), dtype=int),), np.abs(samples), np.ones(len(samples)))
    return overbound(SIZES, histograms.counts[0])


def bounds(sigma, samples):
    """At every sample in the outer half, the Gaussian's two tails hold at least the share that lies as far out."""
    outer = np.sort(np.abs(samples))[::-1][: max(len(samples) // 2, 1)]
    shares = np.minimum(np.arange(1, len(outer) + 1) / len(samples), 0.5)
    return all(math.erfc(size / sigma / 2**0.5) >= share - 1e-12 for size, share in zip(outer, shares, strict=True))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_t(3, 20_000),
        lambda rng: rng.laplace(size=20_000),
        lambda rng: rng.normal(size=20_000) * np.where(rng.random(20_000) < 0.01, 8, 1),
        lambda rng: rng.normal(3, 1, 20_000),
    ],
    ids=["student", "laplace", "mixture", "biased"],
)
def test_tails_are_bounded_where_the_standard_deviation_fails(draw):
    samples = draw(np.random.default_rng(1))
    sigma = sigma_of(samples)
    assert bounds(sigma, samples)
    assert not bounds(sigma * 0.97, samples)
    assert not bounds(samples.std(), samples)


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=200))
def test_any_samples_are_bounded(samples):
    sigma = sigma_of(np.array(samples))
    assert bounds(sigma, samples)
    assert sigma >= np.sqrt(np.mean(np.square(samples)))


def test_a_gaussian_gets_about_its_own_sigma():
    assert 2.0 <= sigma_of(np.random.default_rng(2).normal(0, 2, 50_000)) < 2.3


@pytest.mark.parametrize(("count", "chi2"), [(10, 3.940), (30, 18.493), (100, 77.929)])
def test_inflation_matches_the_chi_square_table(count, chi2):
    assert inflation(count) == pytest.approx((count / chi2) ** 0.5, rel=0.002)


def test_few_samples_seldom_understate_the_true_sigma():
    sigmas = np.array([sigma_of(row) for row in np.random.default_rng(3).normal(size=(400, 12))])
    assert np.mean(sigmas < 1) > 0.1
    assert np.mean(sigmas * inflation(12) < 1) < 0.05


@given(st.lists(st.floats(0.02, 30), min_size=bins.BIN_COUNT, max_size=bins.BIN_COUNT))
def test_the_curve_is_nowhere_below_a_bin(sigmas_m):
    el_deg = np.arange(5.0, 91.0, 5.0)
    curve = envelope(el_deg, bins.spread(np.array(sigmas_m), el_deg), 0.08)
    between_deg = np.linspace(5, 90, 1000)
    fitted_m = curve.a0_m + curve.a1_m * np.exp(-between_deg / curve.theta0_deg)
    assert (fitted_m >= np.array(sigmas_m)[bins.bin_of(between_deg)] - 1e-9).all()


def test_the_curve_recovers_one_of_its_own_family():
    el_deg = np.arange(5.0, 91.0)
    curve = envelope(el_deg, 0.2 + 1.5 * np.exp(-el_deg / 12), 0.08)
    assert (curve.a0_m, curve.a1_m, curve.theta0_deg) == pytest.approx((0.2, 1.5, 12), rel=0.05)


def test_a_thin_bin_takes_the_worst_of_itself_and_its_full_neighbours():
    thin = np.array([True, False, True, True, False, True])
    assert bins.borrow(np.array([0.0, 2.0, 1.0, 5.0, 3.0, 0.5]), thin).tolist() == [2, 2, 3, 5, 3, 3]
    assert bins.label(thin) == "0-10, 20-45, 60-90 deg"
