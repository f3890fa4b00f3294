"""No placement, worker count or order of completion changes a result."""

import os
import random
import time

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL_SMRAS, Tally, assert_same, stored, study

import raysopt as ro
from raysopt.engine.request import Request
from raysopt.engine.simulator import Simulator
from raysopt.model.streams import stream_key

BOX = ro.Box([-2, -2], [2, 2])


def erratic(x, rng):
    time.sleep(random.SystemRandom().choice([0, 0, 0, 0, 0, 0.003]))  # tasks finish out of order
    arrivals, services = rng.spawn(2)
    if arrivals.random() < 0.03:
        raise ValueError("a jam")
    x -= 1  # its own copy
    return {"objective": (x**2).sum() + services.normal(), "wait": arrivals.random()}


def vectorised(x, rng):
    return (x**2).sum() + rng.normal(size=4)


def drifting(x, rng, level):
    level = 0.9 * level + rng.normal(size=1)
    return (x**2).sum() + level[0], level


def mixed_study():
    return study(
        problems=[
            ro.Problem(erratic, BOX),
            ro.Problem(vectorised, BOX, block=4),
            ro.Problem(drifting, BOX, state=lambda rng: rng.normal(size=1)),
            "inventory",
        ],
        solvers=[SMALL_SMRAS, {"use": "spsa", "with": {"q": 4, "crn": True}}],
        budget=200,
        record="all",
        on_error="skip",
    )


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    with pytest.warns(ro.RaysoptWarning, match="observations failed"):
        ro.run(mixed_study(), workers=0, out=folder)
    return folder


@pytest.mark.parametrize("placement", ["runs", "batches", "auto"])
def test_a_study_is_the_same_everywhere(reference, tmp_path, either_workers, placement):
    workers = 2 if either_workers == "ray" else {"runs": 1, "batches": 3, "auto": 2}[placement]
    with pytest.warns(ro.RaysoptWarning, match="observations failed"):
        ro.run(mixed_study(), workers=workers, placement=placement, out=tmp_path)
    assert_same(ro.load(reference), ro.load(tmp_path))
    for table in ("runs", "trace", "observations"):  # down to the files that hold it
        assert os.listdir(reference / table) == os.listdir(tmp_path / table)
        assert stored(reference, table).equals(stored(tmp_path, table))


@numba.njit
def sphere(x, rng):
    return (x**2).sum() + rng.normal()


@numba.njit
def sphere_by_seed(x, seed):
    return (x**2).sum() + seed / 2**31


@numba.njit
def sphere_by_global(x):
    return (x**2).sum() + np.random.random()


@pytest.mark.parametrize("simulate", [sphere, sphere_by_seed, sphere_by_global])
def test_the_compiled_path_gives_the_bits_of_the_python_path(simulate):
    problem = ro.Problem(simulate, BOX)
    assert Simulator(problem, False).loop is not None
    job = study(solvers=[SMALL_SMRAS, "spsa", {"use": "annealing", "with": {"replications": 3}}])
    compiled = ro.run(job, problems=[problem], workers=0)
    assert_same(compiled, ro.run(job, problems=[ro.Problem(simulate.py_func, BOX)], workers=0))


def test_a_compiled_solver_gives_the_same_bits_inline_and_fanned_out():
    job = study(problems=["rosenbrock", "inventory"], solvers=["spsa"], budget=60)
    assert_same(ro.run(job, workers=0), ro.run(job, workers=2, placement="batches"))


def test_a_run_that_moves_to_a_worker_repeats_no_call(tmp_path):
    tally = Tally(tmp_path / "calls")
    problem = ro.Problem(lambda x, rng: tally.mark() or x[0] + rng.normal(), BOX)
    best = ro.optimize(problem, "spsa", budget=2000, workers=2)
    assert len(tally) == best.observations == 2000


def test_a_batch_fans_out_over_points_and_replications():
    def whose(x, rng):
        time.sleep(0.02)
        return {"objective": 0, "process": os.getpid()}

    job = {"kind": "evaluate", "problems": [ro.Problem(whose, BOX)], "points": [[0, 0]]}
    assert ro.run(job, replications=300, workers=2).observations.process.nunique() > 1


def test_an_address_comes_from_what_a_run_is():
    alone = ro.run(study(solvers=["spsa"], runs=1), workers=0).trace
    trace = ro.run(study(problems=["pinter", *study()["problems"]], runs=2), workers=0).trace
    bowl = trace[trace.problem == "bowl"]
    same = bowl[(bowl.solver == "spsa") & (bowl.run == 0)]
    assert same.objective.tolist() == alone.objective.tolist()
    starts = bowl[bowl.observations == 0].groupby("run")[["x0", "objective"]].nunique()
    assert (starts == 1).all(axis=None)  # solvers share the start, and the numbers that score it
    assert bowl[bowl.observations == 0].x0.nunique() == 2


@given(st.lists(st.integers(1, 6), min_size=1, max_size=5), st.data())
def test_any_cut_of_a_request_has_the_same_values(counts, data):
    n, size = len(counts), sum(counts)
    points, streams = np.arange(2.0 * n).reshape(n, 2), np.arange(n)
    key = stream_key(0, "p", 0, "search")
    request = Request("search", key, points, streams, 3 * streams, np.array(counts), size)
    start = data.draw(st.integers(0, size - 1))
    stop = data.draw(st.integers(start + 1, size))
    simulator = Simulator(ro.Problem(sphere.py_func, BOX), False)
    whole, part = simulator.observe(request), simulator.observe(request.cut(start, stop))
    assert part.values.tolist() == whole.values[start:stop].tolist()


@pytest.mark.parametrize("surprise", ["slow", "failure"])
def test_a_cheap_python_simulator_is_called_once_for_each_observation(surprise):
    calls = []

    def cheap(x, rng):
        calls.append(x)
        if len(calls) == 701 and surprise == "failure":
            raise ArithmeticError
        if len(calls) == 701:
            time.sleep(1.1)  # which ends its piece in the middle of a batch
        return (x**2).sum() + rng.normal()

    def search(**keys):
        calls.clear()
        problem = ro.Problem(cheap, BOX, version=1)
        try:
            results = ro.optimize(problem, "spsa", budget=2000, workers=0, **keys).results
        except ro.SimulatorError as error:
            results = error.results
        assert len(calls) == results.runs.observations[0] == (2000 if surprise == "slow" else 701)
        return results

    assert_same(search(record="summary"), search(record="all"), ["runs", "trace"])
