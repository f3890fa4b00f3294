"""Smooth best response, UCB and random search, through ask and tell."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raysopt as ro
from raysopt.solvers.smooth_best_response import SmoothBestResponse

NAMES = ["smooth-best-response", "ucb", "random-search"]
every_solver = pytest.mark.parametrize("name", NAMES)
static_and_tracking = pytest.mark.parametrize("mu", [None, 0.01])


def play(solver, space, observe, budget, seed=0, **problem):
    """The session after its last step, and the first coordinate of each point observed."""
    problem = ro.Problem(lambda x: 0.0, space, **problem)
    session = ro.Session(solver, ro.Search(problem, budget, seed), [budget])
    asked = []
    while (batch := session.ask()) is not None:
        values = []
        for x in batch.points[:, 0]:
            values.append(observe(x, len(asked)))
            asked.append(int(x))
        session.tell(values)
    return session, np.array(asked)


def valley(seed, best=4):
    rng = np.random.default_rng(seed)
    return lambda x, n: abs(x - best) + 0.5 * rng.normal()


@every_solver
@static_and_tracking
def test_the_defaults_ignore_the_objectives_origin_unit_and_sense(name, mu):
    solver, space = ro.get_solver(name, mu=mu), ro.Finite(range(9))
    plain, asked = play(solver, space, valley(1), 600)
    cost = valley(1)
    scaled, again = play(solver, space, lambda x, n: 5e4 - 300 * cost(x, n), 600, sense="max")
    assert plain.x == scaled.x == 4
    assert asked.tolist() == again.tolist()


@every_solver
@pytest.mark.parametrize("budget", [1, 5, 400])
def test_only_feasible_points_are_observed_and_recommended(name, budget):
    odd = {"feasible": lambda x: x[0] % 2 == 1}
    session, asked = play(ro.get_solver(name), ro.Finite(range(9)), valley(2, 3), budget, **odd)
    assert len(asked) in (budget - 1, budget)
    assert all(asked % 2 == 1)
    assert session.x == 3 if budget == 400 else session.x % 2 == 1


@every_solver
def test_a_single_feasible_point(name):
    only = {"feasible": lambda x: x[0] == 2}
    assert play(ro.get_solver(name), ro.Finite(range(4)), valley(0), 10, **only)[0].x == 2


@every_solver
@static_and_tracking
def test_failing_points_are_avoided_and_stray_failures_forgiven(name, mu):
    rng, cost = np.random.default_rng(3), valley(3)

    def observe(x, n):
        return math.nan if x > 6 or n < 9 or rng.random() < 0.1 else cost(x, n)

    session, asked = play(ro.get_solver(name, mu=mu), ro.Finite(range(9)), observe, 2000, start=8)
    assert session.x == 4
    assert (asked > 6).sum() < 30


@every_solver
def test_a_best_point_that_begins_to_fail_is_given_up(name):
    def observe(x, n):
        return math.nan if x == 0 and n > 500 else x

    session, asked = play(ro.get_solver(name, mu=0.01), ro.Finite(range(4)), observe, 1500)
    assert session.x == 1
    assert (asked[500:] == 0).sum() < 30


@every_solver
def test_with_mu_a_rival_that_improves_unseen_is_found(name):
    def observe(x, n):
        return -2.0 if x == 3 and n > 2000 else -1.0 * (x == 1)

    space = ro.Finite(range(5))
    assert play(ro.get_solver(name, mu=0.02), space, observe, 2000)[0].x == 1
    assert play(ro.get_solver(name, mu=0.02), space, observe, 2500)[0].x == 3
    assert play(ro.get_solver(name, mu=0.02), space, lambda x, n: x, 9000)[0].x == 0  # rescaled


@every_solver
def test_ties_favour_no_point(name):
    solver, space = ro.get_solver(name), ro.Finite(range(3))
    picks = [play(solver, space, lambda x, n: 0.0, 8, seed)[0].x[0] for seed in range(150)]
    assert np.bincount(picks).min() > 30


@every_solver
def test_any_space_that_can_be_listed_and_no_other(name):
    solver = ro.get_solver(name)
    named = ro.Variables(n=ro.Integer(1, 5), rule=ro.Choice(["fifo", "edd"]))
    assert play(solver, named, valley(4, 2), 400)[0].x["n"] == 2
    assert play(solver, ro.Allocation(2, 5), valley(4, 2), 400)[0].x.tolist() == [2, 3]
    for space in (ro.Box([0], [1]), ro.Binary(50)):
        with pytest.raises(ro.RaysoptError, match="discrete space of at most 1,000,000"):
            solver.start(space)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(NAMES),
    mu=st.sampled_from([None, 0.01, 0.9]),
    values=st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=120),
)
def test_the_trace_holds_equations_13_and_15(name, mu, values):
    solver = ro.get_solver(name, mu=mu)
    session, asked = play(solver, ro.Finite(range(4)), lambda x, n: values[n], len(values))
    steps = np.arange(len(asked)) // (2 if name == "random-search" else 1)
    weights = (1 - (mu or 0)) ** (steps[-1] - steps)
    weights = weights / weights.sum()
    diagnostics = session.trace[-1].diagnostics
    assert diagnostics["realized"] == pytest.approx(weights @ values[: len(asked)], abs=1e-6)
    shares = [diagnostics[f"share[{i}]"] for i in range(4)]
    assert shares == pytest.approx(np.bincount(asked, weights, 4))


@pytest.mark.parametrize("size", [5, 200])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_regret_and_effort_are_measured_against_every_optimum(size, sense):
    sign = 1 if sense == "min" else -1

    def exact(x):
        return sign * (7 + abs(x[0] - 2.5))

    solver, space = ro.get_solver("ucb"), ro.Finite(range(size))
    session, asked = play(solver, space, lambda x, n: exact([x]), 500, sense=sense, exact=exact)
    last, problem = session.trace[-1], ro.Problem(exact, space, sense=sense, exact=exact)
    assert problem.truth(last.x, None, last.diagnostics)[0] == sign * 7.5
    assert last.diagnostics["regret"] == pytest.approx(np.mean(abs(asked - 2.5)) - 0.5)
    assert last.diagnostics["effort_off_optimum"] == pytest.approx(np.mean(abs(asked - 2.5) > 1))
    assert last.diagnostics["optimal_x[0]"] == 2
    assert sum(name.startswith("share") for name in last.diagnostics) == (5 if size == 5 else 0)


@static_and_tracking
def test_ucb_picks_the_least_lower_bound(mu):
    values = np.random.default_rng(5).random((300, 4)) * [1, 0.8, 0.6, 0.9]
    solver = ro.get_solver("ucb", scale=1, mu=mu)
    _, asked = play(solver, ro.Finite(range(4)), lambda x, n: values[n, int(x)], 300)
    assert sorted(asked[:4]) == [0, 1, 2, 3]
    for n in range(4, 300):
        weights = (1 - (mu or 0)) ** np.arange(n)[::-1]
        counts = np.bincount(asked[:n], weights)
        means = np.bincount(asked[:n], weights * values[np.arange(n), asked[:n]]) / counts
        assert asked[n] == np.argmin(means - np.sqrt(2 * np.log(counts.sum()) / counts))


@pytest.mark.parametrize(
    "options", [{}, {"mu": 0.05}, {"mu": 0.05, "mixing": 0.3}, {"mu": 0.05, "floor": 0.3}]
)
def test_weighted_beliefs_follow_equations_9_to_11(options):
    solver = ro.get_solver("smooth-best-response", beliefs="weighted", recommend="best", **options)
    session, rng = solver.start(ro.Finite(range(3)), seed=1), np.random.default_rng(6)
    mu, mixing, beliefs, seen = options.get("mu"), options.get("mixing", 0), np.zeros(3), set()
    for n in range(1, 400):
        s, value = int(session.ask().points[0, 0]), 0.1 * rng.normal()
        b = np.exp(-(beliefs - beliefs.min()) / (0.1 if mu else n**-0.2))
        b = (1 - mixing) * b / b.sum() + mixing / 3
        g = np.eye(3)[s] * value / max(b[s], options.get("floor", 0))
        beliefs += (mu or 1 / (n + 1)) * (g - beliefs)
        session.tell([value])
        seen.add(s)
        assert len(seen) < 3 or session.x == beliefs.argmin()
    assert len(seen) == 3


@numba.njit
def _halves(gaps):
    gaps[:] = 0.5**gaps


class Halving(SmoothBestResponse):
    def response(self):
        return _halves


@pytest.mark.parametrize(
    ("solver", "expected"),
    [
        (SmoothBestResponse(gamma=1, mixing=0), 1 / (1 + math.exp(-5 / 12))),
        (SmoothBestResponse(gamma=1, mixing=0.5), 0.25 + 0.5 / (1 + math.exp(-5 / 12))),
        # c = 5/4 solves c^-2 + (c + 5/12)^-2 = 1.
        (SmoothBestResponse(gamma=1, mixing=0, perturbation="tsallis"), 0.64),
        (Halving(gamma=5 / 24, mixing=0), 0.8),
    ],
)
def test_points_are_sampled_as_the_response_says(solver, expected):
    _, asked = play(solver, ro.Finite([0, 1]), lambda x, n: 5 * x / 12, 20_000)
    assert np.mean(asked == 0) == pytest.approx(expected, abs=0.011)


def test_extreme_beliefs_do_not_overflow():
    solver = ro.get_solver("smooth-best-response", beliefs="weighted", gamma=1e-3, mixing=0.1)
    assert play(solver, ro.Finite(range(3)), lambda x, n: -1e6 * x, 2000)[0].x == 2


def test_random_search_visits_points_as_its_markov_chain_does():
    rng = np.random.default_rng(7)
    _, asked = play(
        ro.get_solver("random-search"),
        ro.Finite(range(3)),
        lambda x, n: (x != 0) + rng.normal(),
        40_000,
    )
    assert all(asked[::2] != asked[1::2])
    assert np.bincount(asked[::2]) / 20_000 == pytest.approx([0.6132, 0.1934, 0.1934], abs=0.015)


@pytest.mark.parametrize("crn", [False, True])
def test_a_comparison_may_share_random_numbers(crn):
    session = ro.get_solver("random-search", crn=crn).start(ro.Finite(range(3)))
    session.ask()
    assert (session.streams[0] == session.streams[1]) == crn


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 1}, "mu cannot be 1"),
        ({"floor": 0.05}, "beliefs: weighted"),
        ({"gamma": 0}, "gamma"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ro.RaysoptError, match=message):
        ro.get_solver("smooth-best-response", **options)
