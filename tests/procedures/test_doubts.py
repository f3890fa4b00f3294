"""Where the observations give reason for doubt, the user is told; and otherwise not."""

import itertools
import random

import numpy as np
import pytest

import raysopt as ro

HERE = {"workers": 0, "progress": False}
LINE = ro.Box([0], [5])
pytestmark = pytest.mark.filterwarnings("error::raysopt.RaysoptWarning")


class Stay(ro.Solver):
    def search(self, search):
        while True:
            yield ro.Batch([search.start])


def reseeding(x):
    random.seed(3)
    return x[0] + random.random()


CALLS = {
    "evaluate": lambda p: ro.evaluate(p, [[1], [2]], 60, **HERE),
    "select": lambda p: ro.select_best(p, [[1], [2]], 0.5, replications=60, **HERE),
    "optimize": lambda p: ro.optimize(p, Stay(), budget=70, final_replications=60, **HERE),
    "study": lambda p: ro.run({"problems": [p], "solvers": [Stay()], "budget": 5}, **HERE),
}


@pytest.mark.parametrize("kind", CALLS)
def test_replications_that_are_all_the_same(kind):
    with pytest.warns(ro.RaysoptWarning) as told:
        answer = CALLS[kind](ro.Problem(reseeding, LINE))
    assert any("gave the same value" in str(warning.message) for warning in told)
    assert not getattr(answer, "guaranteed", False)
    answer = CALLS[kind](ro.Problem(reseeding, LINE, deterministic=True))
    assert getattr(answer, "guaranteed", True)


@pytest.mark.parametrize("kind", CALLS)
def test_replications_that_copy_their_neighbours(kind):
    ticks = itertools.count()

    def clocked(x, rng):
        return np.sin(next(ticks) // 25) + x[0]

    with pytest.warns(ro.RaysoptWarning, match="not independent"):
        CALLS[kind](ro.Problem(clocked, LINE))


@pytest.mark.parametrize("share", [0.002, 0.03, 0.5, 0.97])
def test_a_sound_model_with_few_values_gets_no_warning(share):
    problem = ro.Problem(lambda x, rng: float(rng.random() < share), LINE)
    ro.evaluate(problem, {"grid": 20}, 5000, crn=False, **HERE)


@pytest.mark.parametrize("missing", [{}, {"late": np.nan}, {"late": None}, {"late": np.ma.masked}])
@pytest.mark.parametrize("kind", CALLS)
def test_an_output_that_is_sometimes_missing(kind, missing):
    def day(x, rng):
        return {"objective": rng.normal() + x[0]} | ({"late": 1} if rng.random() < 0.3 else missing)

    with pytest.warns(ro.RaysoptWarning, match="no value for late"):
        answer = CALLS[kind](ro.Problem(day, LINE))
    if kind == "evaluate":
        assert 5 < answer.late_n[0] < 30


@pytest.mark.parametrize("final_replications", [0, 20])
def test_a_rare_failure_does_not_condemn_a_point(final_replications):
    class Alternate(ro.Solver):
        def search(self, search):
            while True:
                yield ro.Batch([[0], [1]])

    def flaky(x, rng):
        return np.nan if x[0] == 0 and rng.random() < 0.1 else x[0] + 9 * rng.normal()

    keys = {"budget": 100, "final_replications": final_replications, "on_error": "skip"} | HERE
    problem = ro.Problem(flaky, LINE, start=[0])
    with pytest.warns(ro.RaysoptWarning, match="observations failed"):
        found = {ro.optimize(problem, Alternate(), seed=s, **keys).x[0] for s in range(12)}
    assert found == {0}


def test_a_rule_that_allows_no_move():
    class Stuck(ro.Solver):
        def search(self, search):
            while True:
                yield ro.Batch(
                    [search.repair(search.start + search.rng.normal(0, 0.1, 2), search.start)]
                )

    def problem(**keys):
        return ro.Problem(
            lambda x, rng: rng.normal(), ro.Box([0, 0], [1, 1]), start=[0.5, 0.5], **keys
        )

    with pytest.warns(ro.RaysoptWarning, match="never left its start"):
        ro.optimize(problem(feasible=lambda x: abs(x.sum() - 1) < 1e-9), Stuck(), budget=30, **HERE)
    ro.optimize(problem(constraints=["x0 + x1 == 1"]), Stuck(), budget=30, **HERE)


def test_huge_bounds():
    with pytest.warns(ro.RaysoptWarning, match="stands for no bound"):
        CALLS["optimize"](ro.Problem(lambda x, rng: rng.normal(), ro.Box([-1e9], [1e9]), start=[1]))
    CALLS["optimize"](ro.Problem(lambda x, rng: rng.normal(), ro.Box([0], [1e9])))


@pytest.mark.parametrize("name", ["smras", "spsa", "annealing", "sqg", "concurrent-approximation"])
def test_equal_bounds_pin_a_variable(name):
    problem = ro.Problem(
        lambda x, rng: x[0] ** 2 + rng.normal(0, 0.01),
        ro.Box([-1, 0.1], [1, 0.1]),
        start=[0.9, 0.1],
    )
    solver = ro.get_solver(name, **({"n0": 30, "m": 2} if name == "smras" else {}))
    x = ro.optimize(problem, solver, budget=2000, **HERE).x
    assert (abs(x[0]) < 0.3, x[1]) == (True, 0.1)


def test_values_near_the_largest_double_have_an_interval():
    row = ro.evaluate(
        ro.Problem(lambda x, rng: 1e307 * (1 + rng.random()), LINE), [[1]], 50, **HERE
    )
    assert row.ci_low[0] < 1.5e307 < row.ci_high[0] < 2e307


def test_a_crashed_run_is_scored_at_its_last_recommendation():
    class Frail(ro.Solver):
        def search(self, search):
            yield ro.Batch([search.start], 2)
            search.recommend([3])
            raise ArithmeticError

    job = {"problems": [ro.Problem(lambda x, rng: x[0] + rng.normal(0, 0.01), LINE)], "budget": 9}
    with pytest.warns(ro.RaysoptWarning, match="ArithmeticError"):
        run = ro.run(job, solvers=[Frail(), Stay()], **HERE).runs.iloc[0]
    assert (run.status, run.ended_by, run.observations) == ("failed", "crash", 2)
    assert run.objective == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(("untried", "answer"), [(2.2, 2), (0.5, 0.5)])
def test_an_untried_answer_beside_a_failure_gives_way(untried, answer):
    class Guess(ro.Solver):
        def search(self, search):
            search.recommend([untried])
            yield ro.Batch([[0], [1], [2], [3]])

    problem = ro.Problem(lambda x, rng: np.nan if x[0] > 2.1 else rng.random() / 9 - x[0], LINE)
    with pytest.warns(ro.RaysoptWarning, match="failed"):
        assert ro.optimize(problem, Guess(), budget=4, on_error="skip", **HERE).x[0] == answer
