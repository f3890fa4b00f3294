import numba
import numpy as np
import pandas as pd
import pytest

import raysopt as ro
from raysopt.stats.known import Known
from raysopt.stats.sequential import upper_bounds

pytestmark = pytest.mark.usefixtures("no_report")


@numba.njit
def system(x, rng, means, deviations, shared):
    """Normal, with a share of its variance that common random numbers cancel."""
    i, noise = x[0], rng.normal(size=len(means) + 1)
    return means[i] + deviations[i] * (np.sqrt(shared) * noise[-1] + np.sqrt(1 - shared) * noise[i])


def systems(means, deviations=1.0, shared=0.0, **keywords):
    means = np.array(means, dtype=float)
    args = (means, deviations * np.ones(len(means)), shared)
    return ro.Problem(system, ro.Finite(range(len(means))), args=args, **keywords)


def select(problem, delta, **keys):
    return ro.select_best(problem, delta=delta, **{"workers": 0} | keys)


def test_the_pick_is_within_delta_although_the_best_does_not_lead_by_it():
    means = np.array([0.51, 0.3, 0, 0.51, 0.45, 0.51])
    problem = systems(means, np.array([1, 0.7, 1.5, 1, 1, 1]), shared=0.3)
    picks = [select(problem, 0.5, alpha=0.2, replications=10, seed=seed) for seed in range(60)]
    assert all(pick.guaranteed and pick.margin <= 0.5 for pick in picks)
    assert np.mean([means[pick.index] < 0.5 for pick in picks]) >= 0.8
    estimates = [pick.table.iloc[pick.index] for pick in picks]
    covered = [
        e.ci_low <= means[p.index] <= e.ci_high for e, p in zip(estimates, picks, strict=True)
    ]
    assert np.mean(covered) >= 0.88


@pytest.mark.parametrize("law", ["normal", "exponential"])
def test_the_bound_holds_at_all_looks_together(law):
    draws = getattr(np.random.default_rng(1), law)(size=(2000, 400)) - (law == "exponential")
    looks = np.unique(np.ceil(20 * 1.08 ** np.arange(39)).astype(int))
    bounds = [
        upper_bounds(draws[:, :n], look, 0.05, 0.3, Known(subtracted=1.0))
        for look, n in enumerate(looks, 1)
    ]
    assert 0.005 < (np.min(bounds, axis=0) < 0).mean() <= 0.06


def test_a_difference_that_never_varied_counts_only_after_a_hundred_replications():
    pick = select(systems([3, 1, 1, 2], shared=1.0), 0.1)
    assert (pick.index, pick.guaranteed) == (1, True)
    assert (pick.table.n.drop(1) >= 100).all()


def test_copies_of_one_observation_guarantee_nothing():
    with pytest.warns(ro.RaysoptWarning):
        pick = select(systems([3, 1, 1, 2], deviations=0.0), 0.1)
    assert (pick.index, pick.guaranteed) == (1, False)


def test_a_deterministic_problem_takes_one_look():
    pick = select(systems([3, 1.05, 1, 2], deviations=0.0, deterministic=True), 0.1)
    assert (pick.index, pick.observations, pick.guaranteed) == (2, 4, True)


def test_noisy_ties_end_too():
    assert select(systems([0, 0, 0]), 0.5).guaranteed


@numba.njit
def slope(x, rng, own):
    return abs(x[0] - 7000) / 10 + rng.normal() + own * np.sin(x[0]) * rng.normal()


@pytest.mark.parametrize("own", [0.0, 1.0])
def test_many_candidates_cost_little_more_than_their_first_stage(own, monkeypatch):
    monkeypatch.setattr("raysopt.kinds.select.procedure._MOST_DETAILED", 50)
    pick = select(ro.Problem(slope, ro.Finite(range(10_000)), args=(own,)), 0.5)
    assert pick.guaranteed and abs(pick.index - 7000) <= 5 and pick.survivors == [pick.index]
    assert pick.observations < 350_000 and pick.table.x0.tolist() == list(range(10_000))
    assert pick.table["mean"][0] == pytest.approx(700, abs=1)


def test_a_small_budget_gives_the_margin_that_it_can():
    problem, margins = systems(np.linspace(0, 1, 8)), []
    for budget in (300, 3000):
        with pytest.warns(ro.RaysoptWarning, match="not reached. With probability 0.95"):
            pick = select(problem, 0.01, budget=budget)
        assert 0.9 * budget < pick.observations <= budget and not pick.guaranteed
        assert pick.index / 7 <= pick.margin and len(pick.survivors) > 1
        margins.append(pick.margin)
    assert margins[1] < margins[0] / 3


def test_a_tiny_budget_gives_a_good_guess_and_no_margin():
    with pytest.warns(ro.RaysoptWarning, match="do not bound"):
        pick = select(systems(np.linspace(0, 20, 100)), 0.05, budget=500)
    assert pick.index < 3 and pick.margin == np.inf and pick.observations <= 500


def test_the_cheapest_that_meets_the_limits_is_picked():
    def day(x, rng):
        return {"objective": x[0] + rng.normal(0, 1 + x[0] / 9), "wait": 10 - x[0] + rng.normal()}

    problem = ro.Problem(day, ro.Finite(range(10)), constraints=["wait <= 4.5"])
    pick = select(problem, 0.5)
    assert (pick.index, pick.guaranteed) == (6, True)
    assert pick.table.verdict[:7].tolist() == ["broken"] * 6 + ["met"]


def test_a_space_that_is_not_finite_needs_points():
    with pytest.raises(ro.RaysoptError, match="needs `points`"):
        select(ro.Problem(lambda x, rng: 0.0, ro.Box([0], [1])), 1)


def test_failures_void_the_guarantee():
    problem = ro.Problem(lambda x, rng: 1 / int(x[0]) + rng.normal(), ro.Finite([0, 1, -1]))
    with pytest.warns(ro.RaysoptWarning, match="guarantee does not hold"):
        pick = select(problem, 1, on_error="skip")
    assert (pick.index, pick.guaranteed) == (2, False)


def test_rounds_fan_out_without_changing_anything():
    problem = systems([0, 0.3, 0.6])
    here, there = select(problem, 0.3), select(problem, 0.3, workers=2, placement="batches")
    pd.testing.assert_frame_equal(here.table, there.table, check_exact=True)
