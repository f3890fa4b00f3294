"""A failed call is made again, as if nothing had happened."""

import os
from types import SimpleNamespace

import numpy as np
import pytest
from support import Tally

import raysopt as ro
from raysopt.engine.calling import LastingError

LINE = ro.Box([0], [9])


@pytest.fixture
def waits(monkeypatch):
    waited = []
    monkeypatch.setattr("raysopt.engine.calling.time", SimpleNamespace(sleep=waited.append))
    return waited


def day(x, rng, state):
    x += 1
    state["days"] += 1
    return x[0] + state["days"] + rng.spawn(1)[0].random() + np.random.random(), state


@pytest.mark.parametrize("refusal", [lambda: 1 / 0, lambda: (np.nan, {})])
def test_it_meets_the_same_point_numbers_and_state_outside_the_budget(waits, refusal):
    calls = []

    def flaky(x, rng, state):
        result = day(x, rng, state)
        calls.append(1)
        return refusal() if len(calls) % 3 else result

    def best(simulate, **keys):
        problem = ro.Problem(simulate, LINE, name="day", state=lambda rng: {"days": 0})
        return ro.evaluate(problem, [[1]], 10, workers=0, **keys).iloc[0]

    retried, sound = best(flaky, retries=2), best(day)
    assert (retried["mean"], retried.n, retried.failures) == (sound["mean"], 10, 0)
    assert waits == [1, 2] * 10


def test_the_waits_grow_to_a_minute_and_then_the_failure_stands(waits):
    with pytest.raises(ro.SimulatorError, match="ZeroDivisionError"):
        ro.evaluate(ro.Problem(lambda x: 1 / 0, LINE), [[1]], 5, workers=0, retries=8)
    assert waits == [1, 2, 4, 8, 16, 32, 60, 60]


def bad_deck(x):
    raise LastingError("bad deck")


@pytest.mark.parametrize("simulate", [bad_deck, lambda x: None])
def test_what_would_fail_again_is_not_tried_again(waits, simulate):
    with pytest.raises(ro.SimulatorError):
        ro.evaluate(ro.Problem(simulate, LINE), [[1]], 5, workers=0, retries=3)
    assert not waits


def test_a_crash_on_a_worker_is_tried_again(tmp_path):
    tally = Tally(tmp_path / "calls")

    def crashes_once(x, rng):
        tally.mark()
        return rng.random() if len(tally) > 1 else os._exit(3)

    problem = ro.Problem(crashes_once, LINE)
    row = ro.evaluate(problem, [[1]], 1, workers=2, retries=1, timeout=60).iloc[0]
    assert (row.n, row.failures, len(tally)) == (1, 0, 2)
