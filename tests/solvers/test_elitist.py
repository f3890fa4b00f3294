from collections import Counter

import numpy as np
import pytest
from by_hand import solve
from hypothesis import given, settings
from hypothesis import strategies as st

import raysopt as ro
from raysopt.solvers.elitist import BanditEC, GreedyEC

BOTH = pytest.mark.parametrize("kind", [GreedyEC, BanditEC])
THREE = ro.Finite([0, 1, 2])


def frozen(kind, **settings):
    """A solver whose population is always the points of THREE."""

    class Frozen(kind):
        def mutate(self, offspring, search):
            return THREE.points

        def select(self, costs, search):
            return np.arange(3, 6)

    return Frozen(population=3, **settings)


def elitists(solver, costs, generations):
    session, chosen = solver.start(THREE, seed=1), {}
    while len(chosen) < generations:
        session.tell([[costs[int(x)] for x in session.ask().points.ravel()]])
        chosen[session.diagnostics.get("generation")] = int(session.x[0])
    return np.array(list(chosen.values())[10:])


@pytest.mark.parametrize("solver", [GreedyEC(generations=300), BanditEC(generations=1000)])
@pytest.mark.parametrize("seed", range(3))
def test_six_noisy_bits_are_solved(solver, seed):
    x, _ = solve(solver, np.mean, ro.Binary(6), 10**6, seed=seed, sense="max")
    assert x.tolist() == [1] * 6


@BOTH
@pytest.mark.parametrize("exploration", ["epsilon", "boltzmann"])
def test_fifty_bits_are_searched_without_listing_them(kind, exploration):
    x, _ = solve(kind(exploration=exploration), np.sum, ro.Binary(50), 4000, noise=0.3)
    assert x.sum() <= 2


def test_a_greedy_generation_is_one_batch_of_distinct_solutions_on_one_stream():
    _, batches = solve(GreedyEC(population=30, generations=20), np.sum, ro.Binary(40), 10**6)
    assert len(batches) == 20
    assert len(batches[0].points) == 1
    for batch in batches[1:]:
        assert 15 < len(batch.points) == len(np.unique(batch.points, axis=0)) <= 31
        assert set(batch.groups) == {0} and set(batch.counts) == {1}


def test_the_bandit_plays_the_highest_upper_bound():
    costs = np.array([0.9, 0.2, 0.5])
    solver = frozen(BanditEC, epsilon=1e-12, reward_range=2, bonus=0.5)
    session, n, checked = solver.start(THREE), np.zeros(3), 0
    for _ in range(200):
        places = session.ask().points.ravel().astype(int)
        t = session.diagnostics.get("generation", 0) + 1
        if t > 3:
            assert places.tolist() == [np.argmin(costs - 2 * np.sqrt(0.5 * np.log(t) / n))]
            checked += 1
        n[places] += 1
        session.tell(costs[places])
    assert checked > 190 and n.min() > 5


@BOTH
def test_epsilon_is_the_chance_of_a_uniform_elitist(kind):
    more = {"bonus": 0} if kind is BanditEC else {}
    chosen = elitists(frozen(kind, epsilon=0.3, recommend="elitist", **more), [1, 0, 2], 1500)
    assert np.bincount(chosen) / len(chosen) == pytest.approx([0.1, 0.8, 0.1], abs=0.035)


def test_boltzmanns_rule_has_boltzmanns_law():
    solver = frozen(GreedyEC, exploration="boltzmann", temperature=2, recommend="elitist")
    chosen, law = elitists(solver, [1, 0, 4], 1500), np.exp(-np.array([1, 0, 4]) / 2)
    assert np.bincount(chosen) / len(chosen) == pytest.approx(law / law.sum(), abs=0.04)


def test_the_recommendation_ignores_exploration():
    assert set(elitists(frozen(GreedyEC, epsilon=0.9), [1, 0, 2], 100)) == {1}


def test_lucky_draws_do_not_win_the_knapsack():
    problem = ro.get_problem("knapsack")
    for seed in range(3):
        best = ro.optimize(problem, "greedy-ec", budget=4000, seed=seed, workers=0)
        assert problem.exact(best.x) > 0.45


@BOTH
@pytest.mark.parametrize(
    ("space", "cost", "best"),
    [
        (ro.Allocation(4, 12), lambda x: abs(x - [6, 0, 2, 4]).sum(), [6, 0, 2, 4]),
        (ro.Finite(np.arange(40) / 4), lambda x: abs(x[0] - 2.25), [2.25]),
        (ro.Finite([[i, i * i] for i in range(30)]), lambda x: abs(x[1] - 49), [7, 49]),
        (
            ro.Variables(n=ro.Integer(-500, 500), rule=ro.Choice(["a", "b", "c"])),
            lambda x: abs(x["n"] - 123) + (x["rule"] != "b"),
            [123, "b"],
        ),
    ],
)
def test_every_discrete_space_is_searched(kind, space, cost, best):
    x, _ = solve(kind(), cost, space, 1000, noise=0.01)
    assert list(x.values() if isinstance(x, dict) else x) == best


@BOTH
def test_a_rule_and_a_failing_region_are_respected(kind):
    def value(x):
        return np.nan if x[7] else 1e6 * x @ np.arange(8)

    x, batches = solve(
        kind(), value, ro.Binary(8), 600, sense="max", feasible=lambda x: sum(x) <= 2
    )
    assert x.tolist() == [0, 0, 0, 0, 0, 1, 1, 0]
    assert max(batch.points.sum(axis=1).max() for batch in batches) == 2


@BOTH
@settings(max_examples=15, deadline=None, derandomize=True)
@given(budget=st.integers(1, 60), bits=st.integers(1, 12), population=st.integers(2, 9))
def test_any_budget_is_used_up_and_the_best_seen_is_not_lost(kind, budget, bits, population):
    x, batches = solve(kind(population=population), np.sum, ro.Binary(bits), budget, noise=0)
    seen = Counter(tuple(point) for batch in batches for point in batch.points)
    assert seen.total() == budget
    assert x.sum() <= min((sum(point) for point in seen if seen[point] > 1), default=bits)


@pytest.mark.parametrize(
    "space", [ro.Binary(3), ro.Allocation(3, 2), THREE, ro.Variables(n=ro.Integer(1, 6))]
)
def test_one_mutation_can_reach_any_point(space):  # A2'
    search = ro.Search(ro.Problem(sum, space), budget=1, seed=1)
    mutants = GreedyEC().mutate(np.tile(space.points[0], (2000, 1)), search)
    assert np.array_equal(np.unique(mutants, axis=0), np.unique(space.points, axis=0))


def test_anyone_may_mate_and_survive_but_the_best_do_most():  # A1, A3
    solver, search = GreedyEC(population=4), ro.Search(ro.Problem(sum, THREE), budget=1, seed=1)
    costs = np.array([2, np.inf, 0, 1, *[np.nan] * 4])
    mates = np.bincount(np.ravel([solver.mate(costs[:4], search) for _ in range(1000)]))
    assert mates[[2, 3, 0, 1]] / 8000 == pytest.approx(np.array([37, 19, 7, 1]) / 64, abs=0.02)
    survivors = np.bincount(np.ravel([solver.select(costs, search) for _ in range(200)]))
    assert survivors.min() > 0 and len(survivors) == 8 and survivors[2] == 200


@pytest.mark.parametrize("operator", ["mate", "recombine", "mutate", "select"])
@pytest.mark.parametrize("result", [None, np.array([0, 1])])
def test_a_faulty_operator_is_named(operator, result):
    faulty = type("Faulty", (GreedyEC,), {operator: lambda *_: result, "__module__": __name__})
    with pytest.raises(ro.RaysoptError, match=f"`{operator}` should"):
        solve(faulty(), np.sum, ro.Binary(4), 100)


def test_a_continuous_space_is_refused():
    with pytest.raises(ro.RaysoptError, match="discrete space"):
        GreedyEC().start(ro.Box([0], [1]))
