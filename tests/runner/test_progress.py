"""The time left, the bar in a notebook, and what is said when workers wait."""

import sys
from types import SimpleNamespace

import pytest
from support import BOWL, bowl, study

import raysopt as ro
from raysopt.engine.run import Series, Usage
from raysopt.runner.forecast import Forecast
from raysopt.runner.jobs import single_job
from raysopt.runner.plan import make_plan
from raysopt.runner.waiting import advice_on_waiting

TINY = {"use": "smras", "with": {"n0": 4, "m": 1}}
pytestmark = pytest.mark.usefixtures("no_report")


def used(observations, seconds):
    return Usage(observations, observations, seconds)


def test_each_pair_is_forecast_from_its_own_runs():
    cheap, costly = object(), object()
    problems = (cheap, costly, costly)
    forecast = Forecast([Series(problem, None, range(10), 100, False) for problem in problems])
    forecast.finish(0, 0, used(100, 5))  # which compiled
    forecast.finish(0, 1, used(100, 0.01))
    forecast.finish(1, 0, used(50, 50))  # which ended at its target
    forecast.update(1, 1, used(20, 20))
    *_, left = forecast.seconds()
    assert left == pytest.approx(8 * 0.01 + (9 * 50 - 20) + 10 * 100)


@pytest.mark.parametrize("workers", [0, 1])
def test_every_pair_has_a_run_early(monkeypatch, workers):
    finished = []
    monkeypatch.setattr(Forecast, "finish", lambda self, pair, run, usage: finished.append(pair))
    problems = [ro.Problem(bowl, BOWL.space, name=name) for name in "abc"]
    job = study(problems=problems, solvers=[TINY], budget=8)
    with pytest.warns(ro.RaysoptWarning, match="results so far"):  # as nothing is counted
        ro.run(job, runs=3, workers=workers, placement="runs")
    assert finished[:3] == [0, 1, 2]


def test_a_notebook_gets_one_bar_that_is_updated_in_place(monkeypatch, capsys):
    shown = []

    def display(data, raw, display_id):
        shown.append("new")
        return SimpleNamespace(update=lambda data, raw: shown.append(data.get("text/html")))

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr("raysopt.runner.progress._QUIET_SECONDS", 0)
    ro.evaluate(ro.Problem(bowl, BOWL.space), [[0, 0]], 5, workers=0, name="<b>")
    assert (shown.count("new"), shown[-1]) == (1, None)
    assert shown[1].startswith("&lt;b&gt; <progress value=")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "usage", "advice"),
    [
        ({}, {}, "75% of their time. Set parallelism=16"),
        ({"parallelism": 16}, {"overlaps": 9}, "Set asynchronous=True"),
        ({"parallelism": 16, "asynchronous": True}, {"overlaps": 9}, "timeout"),
        ({"parallelism": 16}, {"solving": 80}, "gp to think"),
        ({"solvers": ["smras"]}, {}, "larger batches"),
        ({}, {"simulating": 1100}, None),
        ({}, {"simulated": 10**6}, None),
    ],
)
def test_a_search_whose_workers_waited_says_what_would_help(keys, usage, advice):
    job = single_job("optimize", BOWL, {}, None, {"solvers": ["gp"], "budget": 400} | keys)
    usage = Usage(**{"simulated": 400, "simulating": 400.0} | usage)
    said = advice_on_waiting(make_plan(job).pairs, [usage], elapsed=100, available=1600)
    assert advice in said if advice else said is None


def test_a_problem_is_not_taken_up_again_after_another_set_up():
    shared = {}

    def problem(level):
        def simulate(x, rng, _):
            return shared["level"] + rng.random()

        return ro.Problem(simulate, BOWL.space, setup=lambda: shared.update(level=level))

    problems = [{"use": problem(level), "label": str(level)} for level in (10, 20)]
    runs = ro.run(study(problems=problems, solvers=[TINY], budget=8), workers=0).runs
    assert (runs.objective // 1).tolist() == [10, 10, 20, 20]
