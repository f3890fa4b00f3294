"""The forms that a simulator may take."""

import os
import random
import threading
import time

import numpy as np
import pandas as pd
import pytest
from support import Tally

import raysopt as ro

LINE = ro.Box([0], [1])


def test_global_generators_are_seeded_and_then_put_back():
    problem = ro.Problem(lambda x: random.random() + np.random.random(), LINE)
    random.seed(5)
    table = ro.evaluate(problem, [[0], [1]], 400, workers=0)
    assert random.random() == random.Random(5).random()
    assert table["mean"][0] == table["mean"][1] == pytest.approx(1, abs=0.07)
    assert table.std_error[0] == pytest.approx(np.sqrt(2 / 12 / 400), rel=0.15)


def test_a_seed_is_a_plain_int():
    seeds = []
    problem = ro.Problem(lambda x, seed: seeds.append(seed) or 0, LINE)
    ro.evaluate(problem, [[0]], 50, workers=0)
    assert len(set(seeds)) == 50
    assert all(type(seed) is int and 1 <= seed < 2**31 for seed in seeds)


def test_outputs_are_summarised_and_names_that_collide_are_prefixed():
    def simulate(x, rng):
        return {"cost": x["n"], "late": rng.random() < 0.25, "mean": 7, "queue": [1, 2]}

    space = ro.Variables(n=ro.Integer(1, 9), rule=ro.Choice(["fifo", "edd"]))
    problem = ro.Problem(simulate, space, objective="cost")
    row = ro.evaluate(problem, [{"n": 3, "rule": "edd"}], 400, workers=0).iloc[0]
    assert (row.x_n, row.rule, row.n, row["mean"], row.output_mean) == (3, "edd", 400, 3, 7)
    assert row.cost == 3 and not any(name.startswith("queue") for name in row.index)
    assert row.late == pytest.approx(0.25, abs=3 * row.late_se)


def test_a_block_is_the_unit_of_address_budget_and_failure():
    calls = []

    def simulate(x, rng):
        calls.append(x)
        return np.append(rng.normal(size=9), np.nan if len(calls) == 2 else 0)

    problem = ro.Problem(simulate, LINE, block=10)
    with pytest.warns(ro.RaysoptWarning, match="10 observations failed"):
        row = ro.evaluate(problem, [[0]], 25, workers=0, on_error="skip").iloc[0]
    assert (len(calls), row.n, row.failures) == (3, 20, 10)


def test_set_up_runs_once_per_worker(tmp_path):
    def setup():
        Tally(tmp_path / str(os.getpid())).mark()
        return threading.Lock()

    def simulate(x, rng, lock, offset):
        with lock:
            time.sleep(0.005)
            return offset

    problem = ro.Problem(simulate, LINE, setup=setup, args=(4,))
    assert ro.evaluate(problem, [[0], [1]], 100, workers=2)["mean"].tolist() == [4, 4]
    assert {path.read_text() for path in tmp_path.iterdir()} == {"."}


def test_what_cannot_travel_is_refused_with_the_remedy():
    lock = threading.Lock()
    with pytest.raises(ro.RaysoptError, match=r"cannot be sent to a worker.*`setup`"):
        ro.evaluate(ro.Problem(lambda x: lock.locked(), LINE), [[0]], 1, workers=2)


@pytest.mark.parametrize("limit", [{"max_concurrent": 1}, {"resources": {"cpus": 2}}])
def test_calls_do_not_overlap_beyond_the_limit(tmp_path, limit):
    def licensed(x):
        (tmp_path / "seat").mkdir()
        time.sleep(0.02)
        (tmp_path / "seat").rmdir()
        return 1.0

    assert ro.evaluate(ro.Problem(licensed, LINE), [[0]], 50, workers=2, **limit).n[0] == 50


def test_a_resource_that_this_machine_lacks_is_refused():
    problem = ro.Problem(lambda x: 0, LINE, resources={"licence": 1})
    with pytest.raises(ro.RaysoptError, match="licence"):
        ro.evaluate(problem, [[0]], 1, workers=2)


class Forking(ro.Solver):
    def search(self, search):
        first = yield ro.Batch([[0.0], [1.0]], 2)
        second = yield ro.Batch([[1.0], [0.0]], 2, fork=True)
        third = yield ro.Batch([[0.0]])
        values = np.concatenate([seen.values.ravel() for seen in (first, second, third)])
        search.recommend([0], **{f"v{i}": value for i, value in enumerate(values)})


def test_state_is_carried_in_sequence_and_copied_for_a_fork():
    def counter(x, rng, state):
        state["total"] += 1 + 9 * x[0]
        return state["total"], state

    problem = ro.Problem(counter, LINE, state=lambda rng: {"total": 0})
    job = {"problems": [problem], "solvers": [Forking()], "budget": 9, "post_replications": 3}
    last = ro.run(job, workers=0).trace.iloc[-1]
    assert [last[f"v{i}"] for i in range(9)] == [1, 2, 12, 22, 32, 42, 23, 24, 43]
    assert last.objective == 2  # a fresh run: 1, 2, 3


def test_a_simulator_with_state_reports_its_own_cost():
    calls = []
    problem = ro.Problem(
        lambda x, rng, state: (calls.append(1) or 0.0, state, 10), LINE, state=lambda rng: 0
    )
    best = ro.optimize(problem, "spsa", budget=100, final_replications=0, workers=0)
    assert (len(calls), best.observations) == (10, 100)


@pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")
@pytest.mark.parametrize("gap", [np.ma.masked, np.ma.array([3], mask=True), pd.NA])
def test_a_masked_value_fails_and_a_masked_output_is_missing(gap, tmp_path):
    def simulate(x, rng):
        return {"objective": gap if x[0] else 1, "waits": np.ma.masked_less([1, 5], 2), "gap": gap}

    job = {"kind": "evaluate", "problems": [ro.Problem(simulate, LINE)], "points": [[0], [1]]}
    seen = ro.run(job, replications=1, on_error="skip", workers=0, out=tmp_path).observations
    assert seen.failure.fillna("").tolist() == ["", "nan"]
    assert seen.iloc[0].filter(regex="waits|gap").dropna().empty
    series = dict(pd.read_parquet(tmp_path / "observations").series[0])["waits"]
    assert np.isnan(series["values"][0]) and series["values"][1] == 5


def test_an_error_may_name_a_file_that_is_not_utf8():
    def simulate(x):
        raise OSError(b"caf\xe9".decode(errors="surrogateescape"))

    with pytest.raises(ro.SimulatorError, match=r"caf\\udce9"):
        ro.evaluate(ro.Problem(simulate, LINE), [[0]], 1, workers=0)
