import numpy as np
import pytest
from scipy.optimize import minimize

import raysopt as ro

OPTIMUM = np.array([1, 2, 1, 0.5])
VALUES = [
    (OPTIMUM, 4.6),
    ([3, 3, 3, 3], 11.407777777777778),
    ([0.5, 0.5, 0.5, 0.2], 7.112333333333334),
    ([4, 4, 4, 4], 16.223333333333333),
    ([2, 1, 0.5, 4], 11.94923076923077),
]


@pytest.mark.parametrize(("x", "value"), VALUES)
def test_the_exact_value_is_the_papers_series(x, value):
    (x1, x2, x3, x4), k = x, np.arange(2000)
    chance = x1 * (1 + x1 / x3) ** -(k + 1.0) * (1 + x1 / x4) ** -(k + 0.0)
    ready = ((k + 1) / (x1 + x3) + k / (x1 + x4)) / x3
    waits = ((k + 1) / (x1 + x3) + (k + 1) / (x1 + x4) + 1 / x4) / (x1 + x4)
    running = 1.32 * x1 + 0.25 * x2 - 1.28 * x3 + 0.4 * x3**2 + 1.92 * x4 + 0.4
    assert 1 / x2 + chance @ (ready + waits) + running == pytest.approx(value)  # (C.2)
    assert ro.get_problem("two-machines").exact(np.array(x, float)) == pytest.approx(value)


def test_the_simulator_agrees_with_the_exact_value():
    points, values = zip(*VALUES, strict=True)
    problem = ro.get_problem("two-machines")
    table = ro.evaluate(problem, np.array(points), replications=50_000, seed=1, workers=0)
    assert (abs(table["mean"] - list(values)) < 4 * table["std_error"]).all()


def test_no_local_minimum_is_below_the_optimum():
    problem = ro.get_problem("two-machines")
    bounds = list(zip(problem.space.lower, problem.space.upper, strict=True))
    starts = [*problem.space.sample(np.random.default_rng(1), 10), [1, 2, 0.5, 0.4]]
    found = [minimize(problem.exact, x, bounds=bounds, tol=1e-12).fun for x in starts]
    assert set(np.round(found, 5)) == {problem.optimum, 4.60557}


def test_the_sample_derivative_is_each_paths_slope_and_yet_is_biased():
    simulate = ro.get_problem("two-machines", derivative=True).simulate
    for seed in range(20):
        here = simulate(OPTIMUM, np.random.default_rng(seed))
        near = [simulate(OPTIMUM + h, np.random.default_rng(seed)) for h in 1e-7 * np.eye(4)]
        slopes = [(there["objective"] - here["objective"]) / 1e-7 for there in near]
        assert here["gradient"] == pytest.approx(slopes, abs=1e-4)
    rng = np.random.default_rng(1)
    mean = np.mean([simulate(OPTIMUM, rng)["gradient"][0] for _ in range(10_000)])
    assert mean - 1.32 == pytest.approx(-0.44, abs=0.03)  # the true slope of F1 is -1.32


def test_a_rate_of_zero_fails_instead_of_running_for_ever():
    simulate = ro.get_problem("two-machines", outside=True).simulate
    assert np.isnan(simulate(np.array([1, 1, 1, -0.1]), np.random.default_rng(1)))
