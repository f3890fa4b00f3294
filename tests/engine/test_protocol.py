"""Named streams, batches in flight, outputs and the bridge give the same bits everywhere."""

import random
import time
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Tally, assert_same

import raysopt as ro
from raysopt.engine.run import Run, Series
from raysopt.engine.simulator import Simulator
from raysopt.procedures.repeats import KEPT
from raysopt.runner.jobs import single_job
from raysopt.runner.plan import make_plan

BOX = ro.Box([-2, -2], [2, 2])
QUIET = {"progress": False, "record": "all"}
pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore:.* (observations|runs) failed"),
    pytest.mark.filterwarnings("error:.*asked for other points"),
]


def jammy(x, rng):
    if rng.random() < 0.02:
        raise ValueError("a jam")
    return {"objective": (x**2).sum() + rng.normal(), "wait": rng.random()}


def uneven(x, rng):
    time.sleep(random.SystemRandom().choice([0.0005, 0.0005, 0.004]))  # slow enough to journal
    return jammy(x, rng)


class Scripted(ro.Solver):
    """Repeats its script. Every point depends on all that it has seen, and in which order."""

    script: tuple[str, ...]

    def search(self, search):
        replications = count()
        level = 0.0

        def points():
            return np.sin(level + search.rng.random((search.rng.integers(1, 4), 2)))

        def learn(seen):
            nonlocal level
            waits = np.nan_to_num(seen.output_means.get("wait", 0))
            level = level / 2 + np.minimum(seen.means, 9).sum() + np.sum(waits)
            search.recommend(seen.points[0], level=level)

        def loop(observe):
            for _ in range(2):
                learn(observe(points() * np.random.random() * random.random(), 2, stream=1))

        while True:
            for move in (*self.script, "fresh"):
                if move == "fresh":
                    learn((yield ro.Batch(points(), 2, crn=True)))
                elif move == "again":  # the same address, time after time
                    learn((yield ro.Batch([search.start], 2, stream=0)))
                elif move == "more":
                    learn((yield ro.Batch([search.start], stream=0, first=next(replications))))
                elif move == "issue":
                    yield ro.Batch(points(), 2, wait=False)
                elif move == "issue named":
                    yield ro.Batch(points(), stream=2, first=next(replications), wait=False)
                elif move == "loop":
                    yield from ro.bridge(search, loop)
                elif search.outstanding:
                    learn((yield search.oldest()))


MOVES = ["fresh", "again", "more", "issue", "issue named", "loop", "take", "issue", "take"]
SOLVERS = st.lists(st.sampled_from(MOVES), min_size=2, max_size=8).map(
    lambda script: Scripted(script=script)
)


def study(simulate, solver, **keys):
    problem = ro.Problem(simulate, BOX, name="jammy", version=1)
    job = {"problems": [problem], "solvers": [solver], "budget": 60, "post_replications": 2}
    try:
        return ro.run(job, **QUIET, **keys)
    except ro.SimulatorError as error:
        return error.results


@given(SOLVERS, st.booleans(), st.randoms(use_true_random=False))
def test_any_order_and_size_of_pieces_gives_the_same_run(solver, skip, order):
    keys = {"solvers": [solver], "budget": 80, "record": "all", "seed": order.randrange(99)}
    [pair] = make_plan(single_job("optimize", ro.Problem(jammy, BOX), {}, None, keys)).pairs

    def perform(at_once, size):
        run = Run(Series(pair.problem, pair.procedure, [0], 80, skip), 0, None)
        simulator, out = Simulator(pair.problem, skip), []
        while run.request is not None:
            while run.wanted and len(out) < at_once:
                out.append(run.take(size()))
            start, piece = out.pop(order.randrange(len(out)))
            run.receive(start, piece, simulator.observe(piece))
        assert not out
        return repr([run.result.run, run.result.trace, run.result.observations.to_pylist()])

    assert perform(8, lambda: order.randint(1, 3)) == perform(1, lambda: 99)


@settings(max_examples=4)
@given(SOLVERS, st.sampled_from(["raise", "skip"]))
def test_any_placement_gives_the_same_study(solver, on_error):
    keys = {"runs": 3, "on_error": on_error}
    here = study(uneven, solver, workers=0, **keys)
    for placement in ("runs", "batches", "auto"):
        assert_same(here, study(uneven, solver, workers=2, placement=placement, **keys))


@settings(max_examples=10)
@given(SOLVERS, st.integers(5, 50))
def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path_factory, solver, last_call):
    folder, calls = tmp_path_factory.mktemp("resumed"), []

    def interrupted(x, rng):
        calls.append(x)
        if len(calls) == last_call:
            raise KeyboardInterrupt
        return uneven(x, rng)

    keys = {"workers": 0, "on_error": "skip"}
    with pytest.raises(KeyboardInterrupt):
        study(interrupted, solver, out=folder, **keys)
    resumed = study(interrupted, solver, out=folder, **keys)
    assert_same(resumed, study(jammy, solver, **keys))
    # Only the piece that was cut off is redone, besides the calls that test the model.
    assert len(calls) <= len(resumed.observations) + 6 + KEPT


def solver_of(steps):
    class Mine(ro.Solver):
        def search(self, search):
            return steps(search)

    return Mine()


def observations(steps, simulate=lambda x, rng: rng.random(), budget=100, **keys):
    problem = ro.Problem(simulate, BOX, name="uniform", **keys)
    options = {"budget": budget, "final_replications": 0, "workers": 0} | QUIET
    return ro.optimize(problem, solver_of(steps), **options).results.observations


def test_a_named_stream_keeps_its_numbers_and_never_meets_a_fresh_one():
    def steps(search):
        yield ro.Batch([[0, 0]], 4)
        yield ro.Batch([[0, 0]], 4, stream=0)
        yield ro.Batch([[1, 1], [1, 0]], 2, stream=[0, 1], first=[2, 0])

    values = observations(steps).value.tolist()
    assert values[8:10] == values[6:8]
    assert len(set(values)) == 10


def test_outstanding_batches_are_reserved_and_drained():
    def steps(search):
        points = np.zeros((1, 2))
        for k in range(5):
            points[0, 0] = k / 10  # the batch must not follow this array
            yield ro.Batch(points, 2, wait=False)
            assert (search.outstanding, search.remaining) == (k + 1, 7 - 2 * (k + 1))

    assert observations(steps, budget=7).x0.tolist() == [0, 0, 0.1, 0.1, 0.2, 0.2]


def test_batches_in_flight_are_observed_side_by_side(tmp_path):
    started = Tally(tmp_path / "started")

    def meet(x, rng):
        started.mark()
        deadline = time.monotonic() + 60
        while len(started) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return float(len(started))

    def steps(search):
        for _ in range(2):
            yield ro.Batch([search.start], wait=False)

    keys = {"budget": 2, "workers": 2, "placement": "batches"} | QUIET
    best = ro.optimize(ro.Problem(meet, BOX), solver_of(steps), **keys)
    assert best.results.observations.value.tolist() == [2, 2]


def test_ask_and_tell_serves_batches_in_flight():
    session = Scripted(script=["issue", "issue", "take", "loop"]).start(BOX, budget=50)
    told = 0
    while batch := session.ask():
        session.tell(np.ones(batch.size))
        told += batch.size
    assert 44 < told == session.observations <= 50


def test_a_loop_unwinds_and_leaves_the_global_generators_alone():
    events = []

    def loop(observe):
        try:
            while True:
                try:
                    observe([[np.random.random(), random.random()]])
                except Exception:
                    events.append("caught")
        finally:
            events.append("unwound")

    def reseeding(x, rng):
        np.random.seed(1)
        random.seed(1)
        return rng.random()

    np.random.seed(5)
    calm = observations(lambda search: ro.bridge(search, loop), budget=5)
    assert np.random.random() == np.random.RandomState(5).random()
    disturbed = observations(lambda search: ro.bridge(search, loop), reseeding, budget=5)
    assert calm[["x0", "x1"]].equals(disturbed[["x0", "x1"]])
    assert events == ["unwound"] * 2


@pytest.mark.parametrize(
    ("step", "keys", "mistake"),
    [
        (lambda s: s.oldest(), {}, "No batch is outstanding"),
        (lambda s: None, {}, "yielded None"),
        (lambda s: ro.Batch([s.start], first=3), {}, "`first` needs a named `stream`"),
        (lambda s: ro.Batch([s.start], stream=-1), {}, "whole number from 0"),
        (lambda s: ro.Batch([s.start], stream=[0, 1]), {}, "one for each of its 1 points"),
        (lambda s: ro.Batch([s.start], stream=0, first=0.5), {}, "`first` is a whole number"),
        (lambda s: ro.Batch([s.start], stream=0, crn=True), {}, "leave `crn` out"),
        (lambda s: ro.Batch([s.start], [1, 2]), {}, "needs rows of points"),
        (lambda s: ro.Batch([s.start], stream=0, first=1), {"block": 2}, "multiple"),
        (lambda s: ro.Batch([s.start], stream=0), {"state": lambda rng: 0}, "carries state"),
    ],
)
def test_misuse_names_the_solver_and_the_mistake(step, keys, mistake):
    def steps(search):
        yield step(search)

    with pytest.raises(ro.RaysoptError, match=f"Mine: .*{mistake}"):
        observations(steps, lambda *given: 0, **keys)
