"""Results come as they finish, and a resume or a redo takes them in the same order."""

import random
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BOWL, Tally, assert_same, bowl, wait_until

import raysopt as ro
from raysopt.engine.run import Run, Series
from raysopt.engine.simulator import Simulator
from raysopt.runner.jobs import single_job
from raysopt.runner.plan import make_plan

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore:.* (observations failed|set aside|workers waited)"),
    pytest.mark.filterwarnings("error:.*asked for other points"),
]


class Drifting(ro.Solver):
    """Keeps four batches out. Every point depends on all that it has seen, and in which order."""

    def search(self, search):
        level, asked = 0.0, {}
        while search.remaining >= 4 or search.outstanding:
            while search.remaining >= 4 and search.outstanding < 4:
                points = np.sin(level + search.rng.random((search.rng.integers(1, 3), 2)))
                asked[(yield ro.Batch(points, 2, wait=False))] = points
            seen = yield search.oldest()
            assert (seen.points == asked.pop(seen.ticket)).all()
            level = level / 2 + np.minimum(seen.means, 9).sum()
            search.recommend(seen.points[0])


def jammy(x, rng):
    return bowl(x, rng) / (x[0] < 0.97 or rng.random() > 0.3 or None)


@settings(max_examples=25)
@given(
    st.sampled_from([{}, {"deterministic": True}]),
    st.sampled_from([{}, {"patience": 30}, {"target": 0.5}]),
    st.booleans(),
    st.integers(0, 999),
)
def test_a_replay_of_any_order_gives_the_same_run(problem_keys, job_keys, skip, seed):
    keys = {"solvers": [Drifting()], "budget": 60, "record": "all", "asynchronous": True}
    problem = ro.Problem(jammy, BOWL.space, **problem_keys)
    [pair] = make_plan(single_job("optimize", problem, {}, None, keys | job_keys)).pairs
    order = random.Random(seed)

    def perform(earlier):
        run = Run(Series(pair.problem, pair.procedure, [0], 60, skip), 0, earlier)
        simulator, out = Simulator(pair.problem, skip), []
        while run.request is not None:
            while run.wanted:
                out.append(run.take(order.randint(1, 3)))
            number, piece = out.pop(order.randrange(len(out)))
            run.receive(number, piece, simulator.observe(piece))
        assert not out
        result = run.result
        return repr([result.run, result.trace, result.observations.to_pylist()]), run.take_log()

    first, log = perform(None)
    assert "AssertionError" not in first
    assert perform(log)[0] == first


def test_one_slow_call_holds_no_other_up(tmp_path):
    calls = Tally(tmp_path / "calls")

    class Ahead(ro.Solver):
        def search(self, search):
            yield ro.Batch([[0, 0]], wait=False)
            while search.remaining:
                yield ro.Batch([[1, 1]], wait=False)
                yield search.oldest()

    def simulate(x, rng):
        if x[0] == 0:
            wait_until(lambda: len(calls) == 9, 60)
        time.sleep(0.03)
        calls.mark()
        return rng.random()

    problem = ro.Problem(simulate, BOWL.space)
    keys = {"budget": 10, "workers": 2, "placement": "batches", "asynchronous": True}
    order = ro.optimize(problem, Ahead(), **keys).results.runs.arrival_order[0]
    assert list(order[:8]) == [1, 2, 3, 4, 5, 6, 7, 8]


def erratic(x, rng):
    time.sleep(random.SystemRandom().choice([0.001, 0.001, 0.02]))
    return bowl(x, rng)


def search(simulate, solver, out, **keys):
    problem = ro.Problem(simulate, BOWL.space, name="bowl", version=1)
    keys |= {"budget": 40, "parallelism": 3, "asynchronous": True, "out": out}
    return ro.optimize(problem, solver, **keys).results


@pytest.mark.parametrize("solver", [Drifting(), "gp"], ids=["own", "gp"])
def test_a_redo_repeats_the_stored_order_on_any_workers(tmp_path, solver):
    first = search(erratic, solver, tmp_path, workers=3, placement="batches")
    order = list(first.runs.arrival_order[0])
    assert order != sorted(order)
    for workers in (0, 2):
        assert_same(first, search(erratic, solver, tmp_path, workers=workers, redo=["bowl"]))


def test_a_resume_keeps_the_order_of_calls_too_cheap_to_journal(tmp_path, monkeypatch):
    def progressed(self, series, run, usage):
        self.stopping |= usage.observations > 15

    with monkeypatch.context() as patch:
        patch.setattr("raysopt.engine.run.COSTLY_SECONDS", 9)
        patch.setattr("raysopt.engine.dispatch.dispatcher.COSTLY_SECONDS", 9)
        patch.setattr("raysopt.engine.dispatch.dispatcher._CHORE_SECONDS", 0.001)
        patch.setattr("raysopt.engine.dispatch.dispatcher._SECONDS_PER_LIVE_RUN", 0)
        patch.setattr("raysopt.runner.recorder.Recorder.progressed", progressed)
        with pytest.warns(ro.RaysoptWarning, match="results so far"):
            begun = search(erratic, Drifting(), tmp_path, workers=3, placement="batches")
    resumed = search(erratic, Drifting(), tmp_path, workers=0)
    order = list(begun.runs.arrival_order[0])
    assert list(resumed.runs.arrival_order[0][: len(order)]) == order
    assert set(begun.observations.value) < set(resumed.observations.value)
