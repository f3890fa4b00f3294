"""The real dispatcher on a simulated cluster and clock."""

import importlib
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from raysopt.engine.dispatch.dispatcher import Dispatcher
from raysopt.engine.options import Options

with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[3] / "benchmarks" / "scale")
    shapes, simulated = map(importlib.import_module, ["shapes", "simulated"])


def dispatch(series, cores, **keys):
    workers, listener = simulated.SimulatedWorkers(cores, [series], **keys), shapes.Counting()
    Dispatcher([series], workers, Options(), listener).run()
    assert sorted(listener.runs) == list(series.runs)
    return workers


@pytest.mark.parametrize(
    "job",
    [
        lambda: shapes.evaluation(1000, 360, mean=1, spread=10),
        lambda: shapes.study(3600, 100, width=2, mean=1, spread=10),
    ],
)
def test_a_driver_with_a_hundredth_of_the_speed_fills_a_hundredth_of_10_000_cores(monkeypatch, job):
    for cost in ("PIECE", "TASK_OF_RUNS", "FINISHED_RUN", "OBSERVATION"):
        monkeypatch.setattr(simulated, cost, 100 * getattr(simulated, cost))
    monkeypatch.setattr(simulated, "NODE_CORES", 1)
    monkeypatch.setattr("raysopt.engine.dispatch.placement.DRIVER_SECONDS", 0.25)
    series, work = job()
    assert 0.9 < work / dispatch(series, 100, loss_every=120).available < 1


@dataclass(frozen=True)
class Thinking(shapes.Search):
    first: float = 0.0
    each: float = 0.0

    def __call__(self, run):
        for step, request in enumerate(super().__call__(run)):
            run.usage.solving += self.first if step == 1 else self.each
            yield request


@pytest.mark.parametrize(
    ("runs", "first", "each", "goes_whole"),
    [
        (4, 5, 5, True),
        (1, 5, 5, False),  # it has the driver to itself
        (4, 60, 0.01, False),  # that was compiling
    ],
)
def test_runs_that_think_longer_than_they_simulate_go_whole(runs, first, each, goes_whole):
    series, _ = shapes.study(runs, 200, width=4, mean=1, spread=1)
    series = replace(series, procedure=Thinking(200, 4, 1, 1, first, each))
    tasks = dispatch(series, 16).tasks
    assert tasks < 0.2 * 200 * runs if goes_whole else tasks == 200 * runs
