"""The default solver under constraints, against optima known in closed form."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm, poisson
from threadpoolctl import threadpool_limits

import raysopt as ro
from raysopt.solvers.auto.step import _minimum


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


def solve(simulate, space, constraints, budget, seed=0, **keywords):
    problem = ro.Problem(simulate, space, constraints=constraints, **keywords)
    best = ro.optimize(problem, budget=budget, seed=seed, workers=0, record="summary")
    return space.encode(best.x), best.verdict


def integers(n, upper):
    return ro.Variables(**{f"x{i}": ro.Integer(0, upper) for i in range(n)})


@pytest.mark.parametrize("seed", range(3))
def test_a_steps_quadratic_program_agrees_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    gradient, root = 3 * rng.normal(size=4), np.eye(4) + 0.3 * rng.normal(size=(4, 4))
    normals, room = rng.normal(size=(6, 4)), rng.random(6)
    hessian = np.linalg.inv(root @ root.T)
    expected = minimize(
        lambda z: gradient @ z + z @ hessian @ z / 2,
        np.zeros(4),
        constraints={"type": "ineq", "fun": lambda z: room - normals @ z},
        tol=1e-12,
    ).x
    z, binding = _minimum(gradient, root, normals, room, np.empty((6, 0)))
    assert z == pytest.approx(expected, abs=1e-5)
    assert binding.tolist() == np.isclose(normals @ z, room).tolist()


def test_a_limit_on_a_mean():
    """By Lagrange, the least x + 4y with 1/x + 1/y <= 1 is 9, at (3, 1.5)."""

    def simulate(x, rng):
        return {"objective": x[0] + 4 * x[1], "wait": rng.gamma(10, 0.1, 2) @ (1 / x)}

    x, verdict = solve(simulate, ro.Box([0.5] * 2, [10] * 2), ["wait <= 1"], 1500)
    assert verdict == "met"
    assert (1 / x).sum() <= 1
    assert x[0] + 4 * x[1] < 9 * 1.1


def test_a_limit_on_a_quantile_of_a_maximised_objective():
    def simulate(x, rng):
        return {"objective": x.sum(), "load": x @ x + rng.normal()}

    space = ro.Box([0] * 3, [5] * 3)
    x, _ = solve(simulate, space, ["quantile(load, 0.9) <= 10"], 1000, sense="max")
    assert x @ x <= 10 - norm.ppf(0.9)
    assert x.sum() > 0.95 * np.sqrt(3 * (10 - norm.ppf(0.9)))


def test_a_limit_that_does_not_bind_leaves_the_optimum_alone():
    def simulate(x, rng):
        return {"objective": ((x - 1) ** 2).sum() + rng.normal(), "heat": x[0] + rng.normal()}

    x, verdict = solve(simulate, ro.Box([-5] * 2, [5] * 2), ["heat <= 4"], 400)
    assert verdict == "met"
    assert x == pytest.approx([1, 1], abs=0.1)


def test_a_few_whole_numbers_are_all_tried():
    def simulate(x, rng):
        return {"objective": x["x0"], "served": float(rng.poisson(4) <= x["x0"])}

    assert poisson.cdf(5, 4) < 0.8 < poisson.cdf(6, 4) - 0.08
    found = [solve(simulate, integers(1, 20), ["served >= 0.8"], 2000, seed) for seed in range(3)]
    assert [(x[0], verdict) for x, verdict in found] == [(6, "met")] * 3


def test_a_list_of_points_with_a_noisy_objective_and_a_noisy_limit():
    def simulate(x, rng):
        cost, risk = rng.normal(0, 0.3, 2)
        return {"objective": x[0] * (1 + cost) / 10, "risk": 10 - x[0] + risk * (1 + x[0] % 3)}

    found = [solve(simulate, ro.Finite(range(40)), ["risk <= 0.5"], 600, seed) for seed in range(3)]
    assert [(x[0], verdict) for x, verdict in found] == [(10, "met")] * 3


def test_whole_numbers_under_both_kinds_of_constraint():
    def simulate(x, rng):
        a, b, c = x.values()
        return {"objective": 2 * a + 3 * b + 5 * c, "made": a + b + c + rng.normal(0, 0.5)}

    x, verdict = solve(simulate, integers(3, 30), ["made >= 19.5", "x0 + x1 <= 15", "x0 <= 8"], 800)
    assert (x.tolist(), verdict) == ([8, 7, 5], "met")


def test_the_cheapest_roster_is_the_answer_or_a_runner_up():
    demands, wages, space = np.array([9, 5, 3]), np.array([10, 12, 17]), integers(3, 20)

    def simulate(x, rng):
        staff = np.array([*x.values()])
        lost = (rng.poisson(demands, (7, 3)) - staff).clip(0).sum() / 7
        return {"objective": wages @ staff, "lost": lost}

    calls = np.arange(60)[:, None, None]
    lost = (poisson.pmf(calls, demands) * (calls - space.points).clip(0)).sum(axis=(0, 2))
    rosters = space.points[lost <= 1]
    cheapest = rosters[(rosters @ wages).argmin()].tolist()
    problem = ro.Problem(simulate, space, constraints=["lost <= 1"])
    for seed in range(2):
        best = ro.optimize(problem, budget=2000, seed=seed, workers=0, record="summary")
        listed = best.alternatives[list(space.names)].to_numpy().tolist()
        assert cheapest in [list(best.x.values()), *listed]


def test_log_shares_keep_their_scale():
    def miss(x):
        return (np.log10(x[0]) + 4) ** 2 + (np.log10(x[1]) + 3) ** 2

    space = ro.Variables(**dict.fromkeys("abc", ro.Real(1e-5, 1, log=True)))
    x, _ = solve(
        lambda x, rng: miss([*x.values()]) + 0.01 * rng.normal(), space, ["a + b + c == 1"], 400
    )
    assert miss(x) < 0.01


def test_a_limit_that_cannot_be_met_is_broken_least():
    def simulate(x, rng):
        return {"objective": x.sum(), "wait": 2 + ((x - 3) ** 2).sum() + rng.normal(0, 0.1)}

    with pytest.warns(ro.RaysoptWarning, match="wait <= 1"):
        x, verdict = solve(simulate, ro.Box([0] * 2, [5] * 2), ["wait <= 1"], 600)
    assert verdict == "broken"
    assert x == pytest.approx([3, 3], abs=0.4)


def test_a_limit_on_more_variables_than_a_surface_takes():
    def simulate(x, rng):
        return {"objective": x.sum(), "made": x[:10].sum() + rng.normal(0, 0.3)}

    x, _ = solve(simulate, ro.Binary(110), ["made >= 5.5"], 4000)
    assert x[:10].sum() >= 6
    assert x.sum() < 12


def test_shares_that_sum_to_one():
    """The nearest shares to a point are that point, lowered by a constant and cut off at 0."""
    wanted = np.array([0.6, 0.4, 0.3, 0.05, -0.2])

    def simulate(x, rng):
        assert x.sum() == pytest.approx(1)
        return ((x - wanted) ** 2).sum() + x @ rng.normal(0, 0.05, 5)

    x, _ = solve(simulate, ro.Box([0] * 5, [1] * 5), ["x0 + x1 + x2 + x3 + x4 == 1"], 800)
    assert x == pytest.approx([0.5, 0.3, 0.2, 0, 0], abs=0.03)


def test_whole_numbers_with_an_equality():
    def simulate(x, rng):
        return ((np.array([*x.values()]) - [9, 2, 5, 3]) ** 2).sum() * rng.normal(
            1, 0.2
        ) + rng.normal()

    x, _ = solve(simulate, integers(4, 20), ["x0 + 2 * x1 + x2 + 3 * x3 == 27"], 300)
    assert x.tolist() == [9, 2, 5, 3]


def test_a_corner_of_a_tiny_region():
    def simulate(x, rng):
        return -x @ rng.normal([1, 3, 2, 1], 0.3)

    x, _ = solve(simulate, ro.Box([0] * 4, [100] * 4), ["x0 + x1 + x2 + x3 <= 1", "x1 <= x2"], 600)
    assert x == pytest.approx([0, 0.5, 0.5, 0], abs=0.01)
