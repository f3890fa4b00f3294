import numpy as np
import pytest
from scipy import stats

import raysopt as ro

TEN = [3, -4.5, 0, 1, 2, -2, 0.5, 7, -9, 0.25]
VALUES = [
    ("goldstein-price", [0.5, 0.25], 994.5282135009766),
    ("goldstein-price", [1.8, 0.2], 84),
    ("rosenbrock", [0.5, -0.25, 1.5, 2, -1], 2741.953125),
    ("pinter", [0.5, -0.25, 1.5, 2, -1], 223.9007422085549),
    ("pinter", [9, -7.5, 3.25, 0.1, -4], 578.0372353422146),
    ("griewank", TEN, 5.930610160650637),
]


@pytest.mark.parametrize(("name", "x", "value"), VALUES)
def test_an_observation_is_the_exact_value_plus_noise_of_variance_100(name, x, value):
    problem, x = ro.get_problem(name, independent=False), np.array(x)
    assert problem.exact(x) == pytest.approx(value, rel=1e-12)
    seen = problem.simulate(x, np.random.default_rng(1), *problem.args)
    assert seen == pytest.approx(value + 10 * np.random.default_rng(1).normal(), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "settings", "best"),
    [
        ("goldstein-price", {}, [0, -1]),
        ("rosenbrock", {"dimension": 3}, [1] * 3),
        ("pinter", {"dimension": 2}, [0] * 2),
        ("griewank", {}, [0] * 10),
    ],
)
def test_the_optimum(name, settings, best):
    problem, rng = ro.get_problem(name, noise=0, **settings), np.random.default_rng(2)
    assert problem.simulate(problem.space.encode(best), rng, *problem.args) == problem.optimum
    assert min(map(problem.exact, problem.space.sample(rng, 500))) > problem.optimum


@pytest.mark.parametrize("name", ["goldstein-price", "rosenbrock", "pinter", "griewank"])
def test_common_random_numbers_do_not_cancel_independent_noise(name):
    problem = ro.get_problem(name, noise=3)
    here = np.zeros(problem.space.dimension)
    near = here + np.eye(len(here))[-1] * 1e-9

    def noise(x):
        rng = np.random.default_rng(3)
        seen = [problem.simulate.py_func(x, rng, *problem.args) for _ in range(1000)]
        return np.array(seen) - problem.exact(x)

    assert stats.kstest(noise(here), stats.norm(0, 3).cdf).pvalue > 0.001
    assert abs(np.corrcoef(noise(here), noise(near))[0, 1]) < 0.12
    assert noise(here).tolist() == noise(-here).tolist()
