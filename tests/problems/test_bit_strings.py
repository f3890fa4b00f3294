import numpy as np
import pytest

import raysopt as ro

BEST_LOADS = [[1, 1, 1, 0, 0, 0, 0, 1], [1, 1, 1, 0, 0, 1, 0, 0], [1, 0, 1, 0, 1, 1, 0, 0]]


def test_the_knapsacks_best_loads():
    problem = ro.get_problem("knapsack")
    ranked = sorted(problem.space.points.tolist(), key=lambda x: -problem.exact(np.array(x)))
    assert ranked[:3] == BEST_LOADS
    values = [problem.exact(np.array(x)) for x in BEST_LOADS]
    assert values == pytest.approx([0.478156179914763, 0.4717666362765331, 0.4700389302853955])
    assert problem.optimum == pytest.approx(values[0])
    assert problem.exact(np.zeros(8)) == 0


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("knapsack", [*BEST_LOADS, [1, 1, 1, 0, 1, 0, 0, 0], [0, 1, 0, 1, 1, 0, 1, 0]]),
        ("onemax", [[0] * 6, [1, 0, 0, 1, 0, 0], [1] * 6]),
    ],
)
def test_the_simulator_agrees_with_the_exact_value(name, points):
    problem = ro.get_problem(name)
    table = ro.evaluate(problem, points, replications=20_000, seed=1, workers=0)
    exact = [problem.exact(np.array(x)) for x in points]
    assert (abs(table["mean"] - exact) < 4 * table["std_error"]).all()


def test_onemax_has_the_noise_that_is_asked_for():
    problem = ro.get_problem("onemax", bits=50, noise=0.3)
    rng, x = np.random.default_rng(1), np.arange(50) % 2
    values = [problem.simulate.py_func(x, rng, *problem.args) for _ in range(4000)]
    assert (np.mean(values), np.std(values)) == pytest.approx((0.5, 0.3), abs=0.02)


def test_a_large_knapsack_claims_no_optimum():
    assert ro.get_problem("knapsack", values=[1] * 50, weights=[2] * 50).optimum is None


def test_every_item_needs_a_value_and_a_weight():
    with pytest.raises(ro.RaysoptError, match="2 values and 8 weights"):
        ro.get_problem("knapsack", values=[1, 2])
