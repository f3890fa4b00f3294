import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from report_jobs import Walk, ending_at, line, study
from scipy import stats

import raysopt as ro
from raysopt.analysis import figures
from raysopt.kinds.study.curves import contests_of
from raysopt.stats import bootstrap
from raysopt.stats.comparisons import _sign_flip, difference, p_value, verdicts

DRAWS = {
    "normal": lambda rng, size: rng.normal(size=size),
    "skewed": lambda rng, size: rng.lognormal(0, 2, size),
    "two values": lambda rng, size: (rng.random(size) < 0.5).astype(float),
}


@pytest.mark.parametrize("law", DRAWS)
@pytest.mark.parametrize(("solvers", "runs"), [(2, 3), (2, 20), (6, 10)])
def test_equal_solvers_are_called_different_no_more_often_than_alpha(law, solvers, runs):
    rng = np.random.default_rng(1)
    studies = DRAWS[law](rng, (1000, solvers, runs)) + rng.normal(size=(1000, 1, runs))
    assert np.mean(["worse" in verdicts(costs) for costs in studies]) <= 0.05


def apart(*samples):
    """As solvers that share no run."""
    costs = np.full((len(samples), sum(map(len, samples))), np.nan)
    for row, sample, end in zip(costs, samples, np.cumsum(list(map(len, samples))), strict=True):
        row[end - len(sample) : end] = sample
    return costs


@pytest.mark.parametrize("law", DRAWS)
@pytest.mark.parametrize("sizes", [(4, 4), (4, 40)])
def test_equal_solvers_that_share_no_run_are_as_rarely_called_different(law, sizes):
    rng = np.random.default_rng(1)
    studies = (apart(*(DRAWS[law](rng, size) for size in sizes)) for _ in range(300))
    assert np.mean(["worse" in verdicts(costs) for costs in studies]) <= 0.05


def test_a_difference_is_students_if_paired_and_near_welchs_if_not():
    rng = np.random.default_rng(6)
    a, b = (np.r_[half, -half] for half in rng.normal(0, [[3], [1]], (2, 6)))  # without skewness
    a += 5
    assert difference(a, b)[3:] == pytest.approx(stats.ttest_rel(a, b).confidence_interval()[:])
    welch = stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    assert difference(*apart(a, b))[3:] == pytest.approx(welch[:], rel=0.03)
    assert verdicts(apart(a, b[:7])) == ["worse", "best"]


def test_equal_solvers_with_many_runs_are_tied():
    studies = np.random.default_rng(7).normal(size=(200, 2, 30))
    assert np.mean(["tied" in verdicts(costs) for costs in studies]) >= 0.93


def test_pairing_finds_a_difference_that_the_starts_would_hide():
    rng = np.random.default_rng(2)
    costs = 100 * rng.normal(size=20) + rng.normal(size=(3, 20)) + np.array([[3], [0], [0.1]])
    assert stats.ttest_ind(costs[0], costs[1]).pvalue > 0.5
    found = verdicts(costs)
    assert (found[0], sorted(found[1:])) == ("worse", ["best", "tied"])


def test_one_wild_run_does_not_rescue_a_solver_that_always_loses():
    losses = np.append(np.linspace(1, 2, 19), 1e6)
    assert stats.ttest_1samp(losses, 0).pvalue > 0.3
    assert verdicts(np.array([losses, np.zeros(20)])) == ["worse", "best"]


def test_the_p_value_is_twice_students_on_tame_data():
    differences = np.random.default_rng(3).normal(0.5, 1, 30)
    assert p_value(differences) == pytest.approx(2 * stats.ttest_1samp(differences, 0).pvalue)


@given(arrays(float, st.integers(2, 9), elements=st.integers(-50, 50)).filter(np.any))
def test_the_sign_flip_bound_is_never_below_the_exact_chance(d):
    sums = np.array(list(itertools.product([-1, 1], repeat=len(d)))) @ d
    assert _sign_flip(d / 50) >= np.mean(np.abs(sums) >= abs(d.sum())) * (1 - 1e-3)


@pytest.mark.parametrize(
    ("costs", "expected"),
    [
        ([[1.0], [2.0]], ["best", "too few runs"]),
        ([[1, 1, 1], [2, 2, 2]], ["best", "worse"]),
        ([[0.3] * 9, [0.1 + 0.2] * 9], ["best", "tied"]),
        ([[1, 2, 3], [np.nan] * 3], [None, None]),
        ([[1, np.nan], [np.nan, 2]], ["best", "too few runs"]),
        ([[0, 0, 0], [1600, 900, -0.1]], ["best", "too few runs"]),
        ([[0] * 30, [0] * 28 + [1600] * 2], ["best", "too few runs"]),
        ([[0, 3, 1], [1, 2, 2]], ["best", "tied"]),
        ([[1, 1, 1, 1, 9, 9], [2, 2, 2, 2, np.nan, np.nan]], ["best", "worse"]),
        ([[1] * 4, [np.inf] * 4], ["best", "worse"]),
    ],
)
def test_degenerate_contests(costs, expected):
    assert verdicts(np.array(costs, float)) == expected


@pytest.mark.parametrize("statistic", [bootstrap.mean, bootstrap.quantile(0.5)])
@pytest.mark.parametrize("runs", [10, 30])
def test_bands_cover_the_truth(statistic, runs):
    values = np.random.default_rng(4).normal(size=(runs, 1, 1000))
    low, high = bootstrap.band(bootstrap.resample(values, statistic), runs)
    assert 0.93 <= np.mean((low < 0) & (high > 0)) <= 0.985


def test_the_summarys_intervals_cover_a_known_mean():
    """The scores are estimated, and each of 300 problems has random numbers of its own."""
    problems = [replace(line(exact=False), name=f"line {i}") for i in range(300)]
    table = study(problems, [Walk(routes=[[3]])], runs=4, budget=1, checkpoints=1).summary()
    assert 0.92 <= np.mean((table.ci_low < 3) & (table.ci_high > 3)) <= 0.98


def test_the_inner_level_has_the_variance_of_a_score_and_keeps_checkpoints_together():
    noise = np.random.default_rng(5).normal(size=(200, 1, 20))
    errors = bootstrap.rescoring_errors(noise + np.arange(3)[:, None])
    assert errors.var() == pytest.approx(1 / 20, rel=0.12)
    assert np.allclose(errors[..., 0], errors[..., 2])


def test_a_band_resamples_post_replications_only_where_scores_are_estimated():
    for exact in (True, False):
        [curves] = contests_of(study([line(exact=exact, start=[10])], [Walk()]))["line"].curves
        assert (curves.variants("objective").std(axis=1) > 0).all() != exact


@given(arrays(float, (7, 3), elements=st.floats(-9, 9) | st.just(np.nan)), st.floats(0, 1))
def test_quantiles_and_means_skip_nan_as_numpy_does(values, level):
    values[0] = 1
    assert np.allclose(bootstrap.quantile(level)(values, 0), np.nanquantile(values, level, axis=0))
    assert np.allclose(bootstrap.mean(values, 0), np.nanmean(values, axis=0))


# By hand. From a gap of 10, with a checkpoint at each quarter of the budget:
FAST, SLOW = (5, 0.5, 2, 0), (8, 6, 4, 1)
CURVES = {FAST: [1, 0.5, 0.05, 0.2, 0], SLOW: [1, 0.8, 0.6, 0.4, 0.1]}
AREAS = {FAST: 0.4375, SLOW: 0.7}
SOLVE_TIMES = {FAST: 0.5, SLOW: np.inf}  # 0.1 is not below 0.1


def by_hand(**problem):
    solvers = [{"use": Walk(routes=routes), "label": label} for label, routes in ROUTES.items()]
    return study([line(offset=4, start=[10], **problem)], solvers, runs=8)


ROUTES = {"fast": [FAST], "slow": [SLOW], "either": [FAST, SLOW]}


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize("known", [True, False])
def test_curves_areas_and_solve_times_match_a_case_worked_by_hand(sense, known):
    results = by_hand(sense=sense, known=known)
    for route, curves in zip([FAST, SLOW], contests_of(results)["line"].curves, strict=False):
        normalised = curves.values("normalised")
        assert np.allclose(normalised, CURVES[route])
        assert np.allclose(curves.areas(normalised), AREAS[route])
        assert (curves.solve_times(normalised, 0.1) == SOLVE_TIMES[route]).all()
    assert list(results.summary().verdict[:2]) == ["best", "worse"]


def test_the_figures_draw_the_case_worked_by_hand():
    results = by_hand()
    fast = (results.runs.query("solver == 'either'").gap == 0).mean()
    assert 0 < fast < 1

    def drawn(figure):
        return np.array([line.get_ydata() for line in figure.axes[0].lines[-3:]], object)

    mixed = fast * np.array(CURVES[FAST]) + (1 - fast) * np.array(CURVES[SLOW])
    assert list(drawn(figures.progress(results, "normalised"))[2]) == pytest.approx(mixed)
    step = np.array([0, 0, 1, 1, 1])
    for draw in (figures.solve_times, figures.solvability_profile):
        assert (drawn(draw(results)) == [step, 0 * step, fast * step]).all()
    nearly_all = drawn(figures.solvability_profile(results, quantile=0.99))
    assert (nearly_all == [step, 0 * step, 0 * step]).all()
    _, slow, either = figures.difference_profile(results).axes[0].lines
    assert (slow.get_ydata() == -step).all() and (either.get_ydata() == (fast - 1) * step).all()
    areas = [AREAS[FAST]] * round(8 * fast) + [AREAS[SLOW]] * round(8 - 8 * fast)
    [mark] = figures.area_scatter(results).axes[0].lines[2].get_xydata()
    assert mark == pytest.approx([np.mean(areas), np.std(areas, ddof=1)])


def test_areas_and_solve_times_are_simopts():
    simopt = pytest.importorskip("simopt.curve")
    curves = contests_of(by_hand(exact=False))["line"].curves[2]
    normalised = curves.values("normalised")
    theirs = [simopt.Curve(curves.fractions, run) for run in normalised]
    assert curves.areas(normalised) == pytest.approx([c.compute_area_under_curve() for c in theirs])
    assert list(curves.solve_times(normalised, 0.1)) == [
        c.compute_crossing_time(0.1) for c in theirs
    ]


def test_a_smaller_budget_holds_its_last_point_and_a_failed_run_is_never_solved():
    def fragile(x, rng):
        return float("nan") if rng.random() < 0.15 else x[0]

    solvers = [
        {"use": Walk(routes=[[5, 0]]), "label": "brief", "budget": 2},
        {"use": Walk(routes=[FAST]), "label": "brittle"},
    ]
    problem = replace(line(start=[10]), simulate=fragile)
    with pytest.warns(match="runs failed"):
        results = study([problem], solvers, checkpoints=[1, 2], runs=10)
    assert not results.summary().crashed.any()
    brief, brittle = contests_of(results)["line"].curves
    assert np.allclose(
        brief.areas(brief.values("normalised"))[~brief.failed], 0.25 * 1 + 0.25 * 0.5
    )
    solved = figures.solve_times(results).axes[0].lines[1].get_ydata()[-1]
    assert 0 < solved == (~brittle.failed).mean() < 1


@pytest.mark.parametrize("sense", ["min", "max"])
def test_noise_does_not_make_an_unknown_optimum_too_good(sense):
    """The truth is 0, half the runs reach it, and a score has a standard error of 0.3."""
    unknown = line(sense=sense, exact=False, known=False, start=[10])
    problems = [replace(unknown, name=f"line {i}") for i in range(10)]
    solvers = [Walk(routes=[[0], [5]])]
    results = study(problems, solvers, runs=30, budget=1, checkpoints=1, post_replications=10)
    contests = contests_of(results).values()
    least = [(contest.sign * contest.curves[0].objective).min() for contest in contests]
    assert np.mean(least) < -0.4
    assert abs(np.mean([contest._best_cost for contest in contests])) < 0.12


def test_a_profile_is_over_the_problems_that_every_solver_ran():
    hard = replace(line(start=[10]), name="hard", optimum=-10)
    twins = [ending_at("all", 0), ending_at("some", 0, problems=["line"])]
    results = study([line(start=[10]), hard], twins, runs=2)
    [ax] = figures.solvability_profile(results).axes
    assert [drawn.get_ydata()[-1] for drawn in ax.lines] == [1, 1]
    assert "1 of 2 problems" in ax.get_title("left")
    [alone] = figures.solvability_profile(results, solvers="all").axes[0].lines
    assert alone.get_ydata()[-1] == 0.5
    twins[0]["problems"] = ["hard"]
    with pytest.raises(ro.RaysoptError, match="no problem was run by all"):
        figures.solvability_profile(study([line(start=[10]), hard], twins, runs=2))
