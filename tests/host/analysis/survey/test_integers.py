import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jlim_host.analysis.survey.integers import decorrelate, search, success_rates


def problem(seed, size, smallest=0.05):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return axes * np.geomspace(smallest, 1.5, size) ** 2 @ axes.T, rng.uniform(-50, 50, size)


@given(st.integers(0, 2**32), st.integers(1, 4))
def test_the_search_finds_the_same_two_as_brute_force(seed, size):
    covariance, centre = problem(seed, size)
    transform, triangle = decorrelate(covariance)
    found = search(triangle, transform @ centre)

    # Nothing outside this box can fit as well as the second.
    reach = np.sqrt(found[1].misfit * np.diag(covariance)) + 1
    spans = [range(int(low), int(high) + 1) for low, high in zip(centre - reach, centre + reach, strict=True)]
    grid = np.array(list(itertools.product(*spans)))
    misfits = np.einsum("ni,ij,nj->n", grid - centre, np.linalg.inv(covariance), grid - centre)
    for candidate, index in zip(found, np.argsort(misfits), strict=False):
        assert np.linalg.solve(transform, candidate.integers) == pytest.approx(grid[index])
        assert candidate.misfit == pytest.approx(misfits[index])


@given(st.integers(0, 2**32), st.integers(2, 12))
def test_decorrelation_keeps_the_integers_and_the_problem(seed, size):
    covariance, _ = problem(seed, size, smallest=0.005)
    transform, triangle = decorrelate(covariance)
    assert (transform == transform.round()).all()
    assert abs(np.linalg.det(transform)) == pytest.approx(1)
    assert triangle @ transform @ covariance @ transform.T @ triangle.T == pytest.approx(np.eye(size), abs=1e-6)
    assert (np.abs(np.triu(triangle, 1)) <= 0.5001 * np.abs(np.diag(triangle))[:, None]).all()


def test_the_success_rate_is_a_close_lower_bound():
    covariance, _ = problem(1, 5, smallest=0.04)
    transform, triangle = decorrelate(covariance)
    draws = np.random.default_rng(2).multivariate_normal(np.zeros(5), covariance, 2000)
    right = np.mean([not search(triangle, transform @ draw)[0].integers.any() for draw in draws])
    assert 0.5 < success_rates(triangle)[0] < 0.95
    assert -0.02 < right - success_rates(triangle)[0] < 0.06


def test_a_hopeless_search_is_given_up():
    assert search(np.eye(40), np.full(40, 0.499)) is None
