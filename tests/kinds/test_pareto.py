"""Fronts against closed forms and enumeration."""

import numpy as np
import pandas as pd
import pytest
from report_jobs import Page
from support import Tally

import raysopt as ro
from raysopt.kinds.pareto.hypervolume import spread

BOTH = {"cost": "min", "risk": "min"}
SQUARE = ro.Box([0, 0], [1, 1], ["size", "tuning"])


def concave(x, rng):
    """The front is risk = 1 - cost**2, at a tuning of 0.3."""
    noise = rng.normal(0, 0.05, 2)
    return {"cost": x[0] + noise[0], "risk": 1 - x[0] ** 2 + 4 * (x[1] - 0.3) ** 2 + noise[1]}


def convex(x, rng):
    return {"cost": x[0], "risk": (1 - x[0]) ** 2 + (x[1] - 0.3) ** 2}


def front_of(problem, objectives=BOTH, **keys):
    return ro.pareto(problem, objectives, **{"workers": 0, "progress": False} | keys)


def widest_gap(values, low=0, high=1):
    return np.diff(np.sort([low, *values, high])).max()


@pytest.mark.parametrize(("budget", "gap", "off"), [(60, 0.45, 0.12), (20_000, 0.25, 0.06)])
def test_a_concave_front_is_covered(budget, gap, off):
    front = front_of(ro.Problem(concave, SQUARE), budget=budget)
    assert widest_gap(front["size"]) < gap
    assert np.median(np.abs(front.tuning - 0.3)) < off
    assert (front.cost_low < front.cost_high).all()
    assert front.cost.is_monotonic_increasing


def with_own_noise(function, deviation):
    def simulate(x, rng):
        own = np.random.default_rng([rng.integers(2**62), *x.view(np.uint64)])
        return dict(zip(BOTH, own.normal(function(x), deviation), strict=True))

    return ro.Problem(simulate, ro.Box([0] * 5, [1] * 5, list("abcde")))


@pytest.mark.parametrize("seed", range(6, 10))
def test_a_front_that_looks_like_one_point_from_afar_is_found_whole(seed):
    def zdt2(x):
        distance = 1 + 9 * x[1:].mean()
        return x[0], distance - x[0] ** 2 / distance

    front = front_of(with_own_noise(zdt2, 0.05), budget=80, seed=seed)
    assert widest_gap(front.a) < 0.45


@pytest.mark.parametrize("seed", range(4))
def test_a_front_in_the_middle_of_a_plateau_is_found(seed):
    def wells(x):
        return [1 - np.exp(-np.square(5 * x - 2.5 - centre).sum()) for centre in (-0.45, 0.45)]

    front = front_of(with_own_noise(wells, 0.1), budget=5000, seed=seed)
    assert min(front.cost.min(), front.risk.min()) < 0.2


def test_by_default_a_limit_on_a_chance_can_be_decided():
    def risky(x, rng):
        return concave(x, rng) | {"fails": bool(rng.random() < x[0] - 0.7)}

    front = front_of(ro.Problem(risky, SQUARE, constraints=["fails <= 0.05"]), budget=2000)
    assert (front.verdict[front["size"] < 0.7] == "met").all()
    assert (front.verdict == "met").sum() >= 5


def test_the_intervals_are_fresh_and_within_the_budget(tmp_path, no_report):
    def independent(x, rng):
        return concave(x, np.random.default_rng([rng.integers(2**62), *x.view(np.uint64)]))

    front = front_of(ro.Problem(independent, SQUARE), budget=600, out=tmp_path)
    risk = 1 - front["size"] ** 2 + 4 * (front.tuning - 0.3) ** 2
    assert risk.between(front.risk_low, front.risk_high).mean() > 0.85
    assert front["size"].between(front.cost_low, front.cost_high).mean() > 0.85
    observations = ro.load(tmp_path).observations
    assert 570 < len(observations) <= 600
    fresh = observations[observations.purpose == "score"]
    assert np.isclose(fresh.groupby("size").value.mean()[front["size"]], front.cost).all()


def test_the_choice_of_points_has_the_most_hypervolume():
    # On a straight front, the best points are evenly spaced (Auger and others, 2009).
    line = np.linspace(0, 1, 401)
    picks = spread(np.c_[line, 1 - line], np.zeros(401), 6)
    assert np.ptp(np.diff(np.sort(line[picks]))) < 0.07


def test_it_resumes_and_is_the_same_on_workers(tmp_path, no_report):
    calls = Tally(tmp_path / "calls")

    def interrupted(x, rng):
        calls.mark()
        if len(calls) == 25:
            raise KeyboardInterrupt
        return concave(x, rng)

    problem = ro.Problem(interrupted, SQUARE, version=1)
    keys = {"budget": 40, "parallelism": 4}
    with pytest.raises(KeyboardInterrupt):
        front_of(problem, out=tmp_path / "out", **keys)
    resumed = front_of(problem, out=tmp_path / "out", **keys)
    pd.testing.assert_frame_equal(resumed, front_of(problem, workers=2, **keys), check_exact=True)
    stored = ro.load(tmp_path / "out").summary()
    pd.testing.assert_frame_equal(stored.drop(columns="problem"), resumed)


def test_the_page_has_the_knee_and_the_baseline(tmp_path):
    problem = ro.Problem(convex, SQUARE, deterministic=True)
    front_of(problem, budget=30, baseline=[0.8, 0.9], out=tmp_path)
    page = Page(tmp_path)
    assert list(page.figures) == ["front", "front-variables"]
    assert "At the knee" in page.text
    assert "The baseline is beaten" in page.text
