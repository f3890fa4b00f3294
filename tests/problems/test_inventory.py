import numpy as np
import pytest
from scipy.optimize import minimize

import raysopt as ro


@pytest.mark.parametrize(
    ("case", "s", "S", "cost"),
    [(1, 341, 541, 740.9), (2, 0, 2000, 2200.0), (3, 784, 984, 1184.4), (4, 443, 2443, 2643.4)],
)
def test_table_2(case, s, S, cost):
    problem = ro.get_problem("inventory", case=case)
    found = minimize(lambda z: problem.exact(abs(z).cumsum()), [500, 1000], method="Nelder-Mead")
    assert abs(found.x).cumsum() == pytest.approx([s, S], abs=0.5)
    assert found.fun == pytest.approx(problem.optimum, abs=1e-3)
    assert problem.optimum == pytest.approx(cost, abs=0.05)


@pytest.mark.parametrize(
    ("case", "x", "cost"),
    [
        (1, [1000, 3000], 2101.347589399817),
        (2, [500, 500], 10680.586996972577),
        (3, [0, 4000], 3061.904761904762),
        (4, [1000, 3000], 3012.373320852866),
    ],
)
def test_the_simulation_agrees_with_the_long_run_cost(case, x, cost):
    problem, rng = ro.get_problem("inventory", case=case), np.random.default_rng(case)
    x = np.array(x, float)
    seen = np.array([problem.simulate(x, rng, *problem.args) for _ in range(10_000)])
    assert problem.exact(x) == pytest.approx(cost, rel=1e-12)
    assert seen.mean() == pytest.approx(cost, abs=4 * seen.std() / 100)


def test_s_may_not_exceed_capital_s():
    problem = ro.get_problem("inventory")
    assert problem.space.names == ("s", "S")
    assert problem.allows(np.array([[5, 5], [6, 5], [-1, 5.0]])).tolist() == [True, False, False]
