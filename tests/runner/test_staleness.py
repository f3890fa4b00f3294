"""A model that changed where its fingerprint cannot see never gets the old results in silence."""

import os
import threading
import time
from collections import deque
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from folders import LINE, contents, run
from scipy import interpolate, stats

import raysopt as ro
from raysopt.procedures.repeats import KEPT

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("error::raysopt.RaysoptWarning"),
]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MADE_UP_PRICE", "0")


def mean(problem, out="out", replications=4):
    return ro.evaluate(problem, [[1], [2]], replications, out=out, workers=0)["mean"][0]


class Tank:
    def __init__(self, level):
        self.level, self.lock = level, threading.Lock()

    def __call__(self, x, rng):
        self.level = float(self.level)
        return self.level + rng.random()


def with_memo(price):
    memo = {"price": price}

    def cost(x, rng):
        memo["last"] = x[0]
        return memo["price"] + rng.random()

    return ro.Problem(cost, LINE)


def reading(path):
    return ro.Problem(
        lambda x, rng, p: float(Path(p).read_text()) + rng.random(), LINE, args=[path]
    )


def file(name, number):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(str(number))
    return Path(name).absolute()


def with_literal(number):
    file("price.txt", number)
    return ro.Problem(lambda x, rng: float(Path("price.txt").read_text()) + rng.random(), LINE)


def calling(function):
    return ro.Problem(lambda x, rng: float(function(x[0])) + rng.random(), LINE)


MODELS = {
    "attribute": lambda k: ro.Problem(Tank(k), LINE),
    "written dict": with_memo,
    "path": lambda k: reading(file(f"{k}/price.txt", k)),
    "path as text": lambda k: reading(str(file(f"{k}/price.txt", k))),
    "file named in the code": with_literal,
    "ufunc": lambda k: calling([np.sqrt, np.exp][k]),
    "distribution": lambda k: calling([stats.expon, stats.norm][k]().cdf),
    "spline": lambda k: calling(interpolate.CubicSpline([0, 1, 3], [0, k, 1])),
    "deque": lambda k: calling(lambda x, s=SimpleNamespace(q=deque([k])): s.q[0]),  # noqa: B008
}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_a_hidden_change_is_refused_and_no_change_is_not(model):
    assert mean(model(0)) == mean(model(0))
    before = contents("out")
    with pytest.raises(ro.RaysoptError, match=r"changed(.|\n)*--redo(.|\n)*raysopt drop"):
        mean(model(1))
    assert contents("out") == before


def test_a_study_that_stores_no_observations_is_checked_too():
    run("out", problems=[ro.Problem(Tank(1), LINE)])
    with pytest.raises(ro.RaysoptError, match=r"level changed, and the observation at .* now"):
        run("out", problems=[ro.Problem(Tank(2), LINE)], runs=3)


def test_a_counter_and_a_log_are_no_change():
    log, calls = Path("log.txt"), []

    def cost(x, rng):
        calls.append(x)
        with log.open("a") as file:
            file.write("called\n")
        return rng.normal()

    for _ in range(3):
        mean(ro.Problem(cost, LINE))
    calls.clear()  # as in a new process
    mean(ro.Problem(cost, LINE))
    assert log.read_text().count("called") == 8 + 3 * KEPT


def test_an_output_that_differs_every_time_is_no_mismatch():
    problem = ro.Problem(lambda x, rng: {"objective": rng.random(), "t": time.time()}, LINE)
    assert mean(problem) == mean(problem)


def test_a_version_vouches_for_a_model_with_state():
    def problem(step, **keys):
        seen = SimpleNamespace(steps=[step])
        return ro.Problem(
            lambda x, rng, s: (s + rng.random(), s + seen.steps[0]),
            LINE,
            state=lambda rng: 0,
            **keys,
        )

    first = mean(problem(1))
    with pytest.raises(ro.RaysoptError, match="source has changed") as refusal:
        mean(problem(2))
    version = str(refusal.value).partition("version='")[2].partition("'")[0]
    assert mean(problem(2, version=version)) == first


def test_a_job_that_was_interrupted_in_its_first_run_is_checked_by_its_journal():
    def problem(price):
        memo = {"calls": 0}
        os.environ["MADE_UP_PRICE"] = str(price)

        def cost(x, rng):
            memo["calls"] += 1
            if memo["calls"] == 10:
                raise KeyboardInterrupt
            time.sleep(0.001)
            return float(os.environ["MADE_UP_PRICE"]) + rng.random()

        return ro.Problem(cost, LINE)

    with pytest.raises(KeyboardInterrupt):
        run("out", problems=[problem(1)])
    with pytest.raises(ro.RaysoptError, match="now gives"):
        run("out", problems=[problem(2)])


def solver_at(place):
    class Base(ro.Solver):
        def search(self, search):
            yield ro.Batch(search.start[None])
            search.recommend(np.array([place]))

    class Mine(Base):
        pass

    return Mine()


def test_a_solver_counts_with_its_base_classes():
    run("out", solvers=[solver_at(1.0)])
    run("out", solvers=[solver_at(1.0)], runs=3)
    with pytest.raises(ro.RaysoptError, match="source has changed"):
        run("out", solvers=[solver_at(2.0)])
    both = run("out", solvers=[{"use": solver_at(2.0), "label": "new"}]).runs
    assert dict(zip(both.solver, both.x0, strict=True)) == {"Mine": 1, "new": 2}
