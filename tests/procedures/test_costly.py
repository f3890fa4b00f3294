"""History, deterministic simulators, targets and patience."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import raysopt as ro

HERE = {"workers": 0, "progress": False}
SPACE = ro.Variables(n=ro.Integer(0, 9), rule=ro.Choice(["fifo", "edd"]))
pytestmark = pytest.mark.usefixtures("no_report")


def true_cost(x):
    return (x["n"] - 6) ** 2 + 3 * (x["rule"] == "fifo")


class Counted:
    def __init__(self):
        self.calls = []

    def __call__(self, x):
        self.calls.append(tuple(x.values()))
        return true_cost(x)


class Blind(ro.Solver):
    """Observes random points, checks what it is told, and recommends nothing."""

    ahead: int = 1

    def search(self, search):
        while True:
            while search.outstanding < self.ahead:
                yield ro.Batch(search.sample(2), 3, wait=False)
            for seen in [(yield ro.Batch(search.sample(1))), (yield search.oldest())]:
                truth = [true_cost(search.space.decode(x)) for x in seen.points]
                assert seen.means.tolist() == pytest.approx(truth)


class Reader(ro.Solver):
    """Recommends the best point of its history."""

    def search(self, search):
        yield ro.Batch([search.start])
        history = search.history
        if history is not None:
            failed = np.isinf(history.means).sum()
            best = history.points[history.means.argmin()]
            search.recommend(best, rows=len(history.means), failed=failed)


@settings(max_examples=15)
@given(st.integers(1, 30), st.integers(1, 4), st.integers(0, 99))
def test_without_noise_no_point_is_repeated_and_the_best_one_wins(budget, ahead, seed):
    simulator = Counted()
    problem = ro.Problem(simulator, SPACE, deterministic=True, version=1)
    best = ro.optimize(problem, Blind(ahead=ahead), budget=budget, seed=seed, **HERE)
    assert len(simulator.calls) == len(set(simulator.calls)) == best.observations == min(budget, 20)
    least = min(true_cost({"n": n, "rule": rule}) for n, rule in simulator.calls)
    assert (true_cost(best.x), best.estimate, best.interval) == (least, least, (least, least))
    assert budget == 20 or best.ended_by == ("budget" if budget < 20 else "solver")


def test_history_is_free_marked_and_only_its_best_point_is_simulated(tmp_path):
    simulator = Counted()
    problem = ro.Problem(simulator, SPACE, deterministic=True, version=1)
    table = pd.DataFrame({"n": [6, 0], "rule": ["edd", "edd"], "objective": [0, 36]})
    best = ro.optimize(problem, Blind(), budget=50, history=table, out=tmp_path, **HERE)
    assert (len(simulator.calls), simulator.calls[0]) == (19, (6, "edd"))
    assert (0, "edd") not in simulator.calls
    assert best.x == {"n": 6, "rule": "edd"}
    assert best.results.observations.purpose.value_counts()["history"] == 2
    with pytest.raises(ro.RaysoptError, match="history"):
        ro.optimize(problem, Blind(), budget=50, history=table[:1], out=tmp_path, **HERE)


@pytest.mark.parametrize(
    "text",
    [
        "n,rule,cost\n1,fifo,2.5\n6,edd,\n4,edd,1.5\n4,edd,1.75\n",
        "\ufeffRuns of May\r\n\r\nRule;N;Cost;who\r\nFIFO;1;2,5;a\r\nedd;6;NA;b\r\nedd;4;1,5;c\r\n",
        "n\trule\tvalue\n1\tfifo\t2.5e0\n6\tedd\n4\tedd\t1.5\n",
    ],
)
def test_history_as_people_save_it(tmp_path, text):
    (tmp_path / "earlier.csv").write_bytes(text.encode())
    problem = ro.Problem(lambda x, rng: rng.normal(), SPACE, objective="cost")
    best = ro.optimize(problem, Reader(), budget=5, history=tmp_path / "earlier.csv", **HERE)
    assert best.x == {"n": 4, "rule": "edd"}
    assert (best.trace.rows.iloc[-1], best.trace.failed.iloc[-1]) == (3, 1)


def test_a_history_without_results_is_refused():
    with pytest.raises(ro.RaysoptError, match="no column called objective"):
        ro.optimize(
            ro.Problem(Counted(), SPACE), budget=9, history=pd.DataFrame({"n": [1], "rule": "edd"})
        )


def test_a_warm_start_brings_observations_of_the_same_model_only(tmp_path):
    def shifted(by):
        return ro.Problem(lambda x, rng, by: true_cost(x) + by + rng.normal(), SPACE, args=(by,))

    solver = ro.get_solver("smras", n0=20, m=1)
    first = ro.optimize(shifted(0), solver, budget=100, out=tmp_path, **HERE)
    same = ro.optimize(shifted(0), Reader(), budget=5, warm_start=tmp_path, **HERE)
    assert same.results.observations.value.tolist() == first.results.observations.value.tolist()
    other = ro.optimize(shifted(1), Reader(), budget=5, warm_start=tmp_path, **HERE)
    assert "rows" not in other.trace
    with pytest.warns(ro.RaysoptWarning, match="another model"):
        assert "rows" in ro.optimize(shifted(1), Reader(), budget=5, history=tmp_path, **HERE).trace


class Walk(ro.Solver):
    """Steps from 10 down to 0 and stays, whatever it sees."""

    def search(self, search):
        for x in np.r_[np.arange(10, 0, -0.1), np.zeros(10_000)]:
            yield ro.Batch([[x]])
            search.recommend([x])


def walk(noise, seed=0, sign=1, **keys):
    problem = ro.Problem(
        lambda x, rng: sign * (x[0] + noise * rng.normal()),
        ro.Box([0], [10]),
        deterministic=not noise,
        sense="min" if sign > 0 else "max",
    )
    return ro.optimize(problem, Walk(), budget=2000, seed=seed, **HERE | keys)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_target_is_reached_by_an_estimate_and_not_by_a_lucky_draw(sign):
    found = [walk(2, seed, sign, target=sign * 5) for seed in range(10)]
    assert {best.ended_by for best in found} == {"target"}
    assert max(best.x[0] for best in found) < 5  # single draws get there from 9 on
    assert walk(2, sign=sign, target=-sign).ended_by == "budget"
    exact = walk(0, sign=sign, target=sign * 4.95)
    assert (exact.ended_by, exact.observations) == ("target", 52)


def test_patience_ends_a_search_that_gains_no_more():
    noisy = walk(1, patience=30)
    assert (noisy.ended_by, noisy.status, noisy.x[0]) == ("patience", "done", 0)
    assert noisy.observations < 100 + 300
    assert walk(1, patience=30, min_gain=4).x[0] > 6
    assert walk(0, patience=30, min_gain=4).observations == 31
    assert walk(0, patience=30, min_gain=2).x[0] == 0
    unbeaten = pd.DataFrame({"x0": [0], "objective": [0]})
    assert walk(0, patience=30, history=unbeaten).observations == 1 + 30  # one checks the history


def service(x, rng):
    return {"cost": x["n"] + rng.normal(), "wait": 50 - 5 * x["n"] + rng.normal()}


def test_a_search_repeats_no_random_numbers_of_its_history(tmp_path):
    problem = ro.Problem(service, SPACE, objective="cost")
    first = ro.optimize(problem, budget=400, out=tmp_path / "first", **HERE).results.observations
    for history in (tmp_path / "first", first[["n", "rule", "value"]]):
        rows = ro.optimize(problem, budget=400, history=history, **HERE).results.observations
        assert not set(rows.value[rows.purpose != "history"]) & set(first.value)


def test_a_folder_serves_another_objective_of_its_model(tmp_path):
    def problem(objective):
        def simulate(x):
            return {"cost": x["n"] + 1, "wait": 50 - x["n"]}

        return ro.Problem(simulate, SPACE, objective=objective, deterministic=True)

    ro.optimize(problem("cost"), budget=20, out=tmp_path, **HERE)
    best = ro.optimize(problem("wait"), budget=20, history=tmp_path, **HERE)
    assert (best.x["n"], best.estimate, best.outputs) == (9, 41, {"cost": 10})


def test_a_row_that_lacks_a_limited_output_is_simulated():
    problem = ro.Problem(
        lambda x: {"objective": x["n"], "wait": 50 - x["n"]},
        ro.Variables(n=ro.Integer(0, 9)),
        constraints=["wait <= 45"],
        deterministic=True,
    )
    history = pd.DataFrame({"n": [5], "objective": [5], "wait": [None]})
    assert ro.optimize(problem, budget=20, history=history, **HERE).x == {"n": 5}


def test_without_noise_auto_spends_its_budget():
    costs = np.random.default_rng(1).random((6, 5))
    space = ro.Variables(**{name: ro.Choice(range(5)) for name in "abcdef"})
    problem = ro.Problem(lambda x: costs[range(6), [*x.values()]].sum(), space, deterministic=True)
    best = ro.optimize(problem, budget=100, **HERE)
    assert best.observations == 100 and best.estimate - costs.min(axis=1).sum() < 0.2


def test_a_target_waits_for_enough_replications_to_judge_a_quantile():
    problem = ro.Problem(
        service, SPACE, objective="cost", constraints=["quantile(wait, 0.9) <= 99"]
    )
    assert ro.optimize(problem, budget=2000, target=100, **HERE).ended_by == "target"


@pytest.mark.parametrize("key", ["warm_start", "history"])
def test_earlier_work_is_not_the_jobs_own_folder(key, tmp_path):
    problem = ro.Problem(service, SPACE, objective="cost")
    ro.optimize(problem, budget=40, out=tmp_path, **HERE)
    with pytest.raises(ro.RaysoptError, match="new folder"):
        ro.optimize(problem, budget=40, out=tmp_path, redo=["auto"], **{key: tmp_path}, **HERE)
