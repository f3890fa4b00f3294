"""An optimization goes on to its sensitivity and a trade-off, and one page has them all."""

import pytest
from report_jobs import Page
from support import Tally

import raysopt as ro
from raysopt.analysis import figures


def desk(calls=None):
    def day(x, rng):
        if calls is not None:
            calls.mark()
        return {
            "cost": 10 * x["staff"] + rng.normal(),
            "wait": 12 / x["staff"] + rng.normal(0, 0.01),
        }

    space = ro.Variables(staff=ro.Integer(1, 12))
    return ro.Problem(day, space, objective="cost", constraints=["wait <= 3.5"], version=1)


def test_one_page_has_the_answer_the_baseline_the_sensitivity_and_the_price(tmp_path):
    tradeoff = {"output": "wait", "limits": [2.2, 3.5, 5]}
    keys = {"baseline": {"staff": 9}, "sensitivity": True, "tradeoff": tradeoff}
    best = ro.optimize(desk(), budget=900, out=tmp_path, workers=0, **keys)
    assert best.x == {"staff": 4}
    points = best.results.points
    assert points.staff[points.solver == "tradeoff"].tolist() == [6, 4, 3]
    assert {"sensitivity", "tradeoff"} <= set(Page(tmp_path).figures)
    assert figures.tradeoff(best.results).axes
    assert len(best.results.summary()) == 1


def test_a_bad_tradeoff_is_refused_before_the_search(tmp_path):
    calls = Tally(tmp_path / "calls")
    with pytest.raises(ro.RaysoptError, match="no single constraint on queue"):
        ro.optimize(desk(calls), budget=900, workers=0, tradeoff={"output": "queue", "limits": [1]})
    assert not len(calls)
