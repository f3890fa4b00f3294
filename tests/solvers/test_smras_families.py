import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import raysopt as ro
from raysopt.model.solving.search import Search
from raysopt.solvers.smras.families import Allocations, Bernoulli, Categorical, Normal
from raysopt.solvers.smras.mixture import Mixture

OPEN = np.full(2, np.inf)


def test_the_normal_has_its_mean_and_covariance():
    covariance = np.array([[4.0, -1.5], [-1.5, 1.0]])
    draws = Normal(np.array([1.0, -2.0]), covariance, -OPEN, OPEN).sample(
        np.random.default_rng(1), 100_000, False
    )
    assert draws.mean(axis=0) == pytest.approx([1, -2], abs=0.03)
    assert np.cov(draws.T) == pytest.approx(covariance, rel=0.02)


def test_the_mixture_is_truncated_as_a_whole():
    def normal(mean, deviation):
        return Normal(np.array([mean]), np.array([deviation**2]), np.zeros(1), np.ones(1))

    def mass(x):
        return 0.3 * stats.norm.cdf(x, 0.2, 2) + 0.7 * stats.norm.cdf(x, 0.75, 0.1)

    problem = ro.Problem(lambda x: 0, ro.Box([0], [1]), feasible=lambda x: x[0] < 0.8)
    mixture = Mixture(Search(problem, 1, seed=1), normal(0.2, 2), 0.3)
    mixture.current = normal(0.75, 0.1)
    draws = np.concatenate([mixture.sample(20) for _ in range(500)])[:, 0]
    assert stats.kstest(draws, lambda x: (mass(x) - mass(0)) / (mass(0.8) - mass(0))).pvalue > 0.01


@pytest.mark.parametrize(
    "family",
    [Bernoulli(np.array([0.2, 0.9])), Categorical(np.array([[0.1, 0.6, 0.3], [0.8, 0.2, 0.0]]))],
)
def test_a_discrete_family_agrees_with_its_density_and_its_fit(family):
    draws = family.sample(np.random.default_rng(2), 50_000, False)
    rows, counts = np.unique(draws, axis=0, return_counts=True)
    assert counts / len(draws) == pytest.approx(np.exp(family.log_density(rows)), abs=0.01)
    assert np.array_equal(family.mode(), rows[counts.argmax()])
    refitted = family.updated(rows, np.exp(family.log_density(rows)), 0.7)
    assert refitted.log_density(rows) == pytest.approx(family.log_density(rows))
    assert np.exp(family.updated(rows[:1], np.ones(1), 1).log_density(rows[:1])) == 1


def test_allocations_fill_the_slots_in_random_order():
    P = np.random.default_rng(3).dirichlet(np.ones(4), size=3)
    draws = Allocations(P).sample(np.random.default_rng(4), 50_000, False)
    for x in ro.Allocation(3, 3).points.astype(int):
        chances = [
            P[i, x[i]] * P[j, x[j]] / P[j, : 4 - x[i]].sum()
            for i, j in itertools.permutations(range(3), 2)
        ]
        assert (draws == x).all(axis=1).mean() == pytest.approx(np.mean(chances), abs=0.008)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(1, 4), st.integers(0, 6), st.integers(0, 999), st.sampled_from([0.01, 1]))
def test_allocations_are_admissible_and_the_mode_is_the_likeliest(slots, total, seed, evenness):
    rng, space = np.random.default_rng(seed), ro.Allocation(slots, total)
    family = Allocations(rng.dirichlet(np.full(total + 1, evenness), size=slots))
    mode = family.mode()[None]
    assert space.contains(np.vstack([family.sample(rng, 20, False), mode])).all()
    assert family.log_density(mode)[0] == pytest.approx(family.log_density(space.points).max())
