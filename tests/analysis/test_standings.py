"""Verdicts of whole studies, and what the page says of them."""

from dataclasses import replace

import numpy as np
import pytest
from report_jobs import QUIET, Page, Walk, ending_at, line, noisy, shrinking, study, words
from scipy import stats
from typer.testing import CliRunner

import raysopt as ro
from raysopt.analysis import figures
from raysopt.cli import app
from raysopt.stats.ranks import mean_ranks


def verdicts(results):
    return dict(results.summary()[["solver", "verdict"]].to_numpy())


def test_a_solver_that_mostly_crashes_is_not_the_best_however_good_its_answers():
    frail = {"use": Walk(routes=[[0, -1]] * 3 + [[0]]), "label": "frail"}
    with pytest.warns(ro.RaysoptWarning):
        results = study([line()], [frail, ending_at("sound", 5)], runs=12)
    assert verdicts(results) == {"frail": "mostly fails", "sound": "best"}
    assert "sound is the best, since the other solvers mostly fail." in words(results)


def test_a_crashed_run_is_scored_at_its_last_recommendation():
    frail = {"use": Walk(routes=[[6, -1], [6, 2], [6, 2]]), "label": "frail"}
    with pytest.warns(ro.RaysoptWarning):
        results = study([line()], [frail], runs=12)
    [row] = results.summary().itertuples()
    assert row.runs == 12 and 0 < row.crashed == row.failed < 6
    assert row.mean == pytest.approx(2 + 4 * row.crashed / 12)
    [curve] = figures.progress(results).axes[0].lines
    assert curve.get_ydata()[-1] == pytest.approx(row.mean)


@pytest.mark.filterwarnings("ignore:.*makes no observation")
def test_a_pair_that_cannot_run_is_shown_as_such_and_kept_out_of_profiles():
    pytest.importorskip("simopt")  # whose solvers a wildcard can name
    listed = ro.Problem(noisy, ro.Finite([[0], [9]]), name="listed", start=[9])
    solvers = [ending_at("a", 0), ending_at("b", 9), "simopt:*"]
    whole = study([line(start=[10]), listed], solvers, runs=2)
    results = whole.subset(["a", "b", "simopt:NELDMD"])
    skipped = results.summary().iloc[-1]
    assert (skipped.problem, skipped.verdict, skipped.runs) == ("listed", "n/a", 0)
    assert skipped.note == results.study["skipped"][0]["reason"]
    assert results.table(wide=True).splitlines()[3].endswith("| n/a |")
    assert "1 of 2 problems" in figures.solvability_profile(results).axes[0].get_title("left")
    assert "too few runs to tell the solvers apart" in words(whole)


def test_runs_that_used_gradients_are_marked():
    pytest.importorskip("simopt")
    results = study(["simopt:CNTNEWS-1"], ["simopt:ADAM", "simopt:RNDSRCH"], runs=2, budget=60)
    assert list(results.summary().gradients) == [True, False]
    assert results.table(wide=True).splitlines()[2].count("†") == 1
    assert "simopt:ADAM used the simulator's gradients" in words(results)


def test_a_folder_from_which_everything_was_dropped_still_opens(tmp_path):
    study([line()], [ending_at("a", 0)], tmp_path, runs=1, checkpoints=1)
    CliRunner().invoke(app, ["drop", str(tmp_path), "a"], catch_exceptions=False)
    results = ro.load(tmp_path)
    assert results.summary().empty and results.table("latex") and results.table(wide=True)
    ro.write_report(results)
    assert "nothing to compare" in Page(tmp_path).text


def test_a_solver_whose_answers_mostly_make_the_simulator_fail_is_not_the_best():
    def cliff(x, rng):
        return float("nan") if x[0] < 1 else x[0] + rng.normal()

    class Leap(ro.Solver):
        def search(self, search):
            search.recommend([0.0 if search.rng.random() < 0.8 else 1.0])
            yield from ()

    problem = ro.Problem(cliff, ro.Box([0], [20]), start=[10])
    with pytest.warns(ro.RaysoptWarning):
        results = study([problem], [Leap(), ending_at("sound", 5)], runs=12, on_error="skip")
    assert verdicts(results) == {"Leap": "mostly fails", "sound": "best"}


def test_too_few_runs_are_not_a_tie():
    results = study([line()], [ending_at(f"at {end}", end) for end in range(10)], runs=3)
    assert list(verdicts(results).values()) == ["best"] + ["too few runs"] * 9
    assert words(results).startswith("There are too few runs to tell the solvers apart.")
    assert "**" not in results.table().splitlines()[-1]


@pytest.mark.parametrize("sense", ["min", "max"])
def test_differences_from_a_reference_are_paired(sense):
    results = study([line(sense=sense)], shrinking("a", "b", "c"), runs=10)
    scores = results.runs.pivot(index="run", columns="solver", values="objective")
    table = results.summary(reference="b").set_index("solver")
    for solver in "ac":
        row, paired = table.loc[solver], stats.ttest_rel(scores[solver], scores["b"])
        assert row.difference == pytest.approx((scores[solver] - scores["b"]).mean())
        low, high = paired.confidence_interval()
        ends = row.difference_ci_low, row.difference_ci_high
        assert ends[0] <= low + 1e-9 and high <= ends[1] + 1e-9  # skewness may widen one side
        assert ends[0] == pytest.approx(low) or ends[1] == pytest.approx(high)
    assert table.difference["b"] == 0 and "its 95% interval" in results.table(reference="b")


def test_a_reference_must_be_a_solver_of_a_study():
    with pytest.raises(ro.RaysoptError, match="Did you mean 'mine'"):
        study([line()], shrinking("mine"), runs=1).summary(reference="mien")
    with pytest.raises(ro.RaysoptError, match="solvers of a study"):
        ro.optimize(line(), Walk(), budget=9, **QUIET).results.summary(reference="Walk")


def test_unequal_budgets_are_named_with_every_verdict():
    solvers = [ending_at("a", 1), ending_at("b", 2), ending_at("c", 3, budget=2, problems=["line"])]
    results = study([line(), replace(line(), name="other")], solvers)
    table = results.summary()
    assert list(table.note) == ["unequal budgets"] * 3 + [""] * 2
    assert list(table.budget) == [4, 4, 2, 4, 4]
    assert "unequal budgets" in results.table("latex")
    assert "unequal budgets on line." in words(results)
    assert not {"note", "budget"} & set(results.subset(["a", "b"]).summary())


def test_the_page_says_when_paired_differences_have_no_variance():
    def said(problem):
        return "between points have no variance" in words(study([problem], shrinking("a"), runs=2))

    growing = ro.Problem(lambda x, rng: x[0] * rng.exponential(), ro.Box([0], [20]))
    assert said(line(exact=False)) and not said(growing)
    assert said({"use": "pinter", "with": {"independent": False}}) and not said("pinter")
    constant = "every run gave the same difference"
    assert constant in words(study([line()], [ending_at("a", 1), ending_at("b", 2)]))
    assert constant not in words(study([line()], shrinking("a", "b")))


def test_the_page_says_when_scores_are_too_noisy_for_a_profile():
    def said(replications):
        problems, solvers = [line(exact=False, start=[5])], [ending_at("a", 0)]
        return "too noisy" in words(study(problems, solvers, post_replications=replications))

    assert said(4) and not said(100)


def test_the_recommended_points_are_of_the_best_and_the_median_run():
    from raysopt.kinds.study.page.recommended import recommended

    results = study([line(sense="max")], shrinking("a"), runs=5)
    [listing] = recommended(results)
    best, _, median, *_ = results.runs.sort_values("x0").itertuples()
    assert list(listing.frame.run) == [best.run, median.run]
    assert list(listing.frame.point) == [f"x0={best.x0:.6g}", f"x0={median.x0:.6g}"]


def late_days(name="late"):
    def day(x, rng):  # the limit holds from x = 15 on
        return {"objective": x[0] + rng.normal(), "late": rng.random() < 0.2 - x[0] / 100}

    return ro.Problem(day, ro.Box([0], [20]), constraints=["late <= 0.05"], name=name, start=[20])


def test_feasibility_is_judged_on_all_runs_together():
    class Stay(Walk):
        handles_constraints = True

    ends = {"over": 13, "edge": 15, "under": 17.5}
    solvers = [{"use": Stay(routes=[[end]]), "label": label} for label, end in ends.items()]
    results = study([late_days()], solvers, runs=40, checkpoints=1, post_replications=100)
    table = results.summary().set_index("solver")
    assert list(table.verdict) == ["infeasible", "not shown feasible", "best"]
    assert list(table.feasible.round(1)) == [0, 0, 1] and table.met["under"] < 0.5
    assert list(table.undecided.round()) == [0, 1, 0]
    assert "under is the best, since the other solvers break" in words(results)


def test_the_headline_follows_the_ranks_where_no_problem_has_enough_runs():
    problems = [replace(line(), name=f"line {i}") for i in range(12)]
    results = study(problems, [ending_at("far", 9), ending_at("near", 1)], runs=2, checkpoints=1)
    assert set(results.summary().verdict) == {"best", "too few runs"}
    assert "near has the best mean rank (1), and is clearly ahead" in words(results)
    few = results.subset(problems=["line 0", "line 1", "line 2", "line 3"])
    assert "but cannot be told apart from far" in words(few)  # 4 wins of 4 have a chance of 1 in 8
    [ax] = figures.critical_difference(results).axes
    assert [mark.get_xdata()[0] for mark in ax.lines] == [1, 2]


def test_mean_ranks_agree_with_nemenyis_table():
    costs = np.random.default_rng(0).normal(size=(60, 5))
    costs[:, 4] = costs[:, 3]
    assert mean_ranks(costs).ranks == pytest.approx(stats.rankdata(costs, axis=1).mean(axis=0))
    costs[:, 4] += 0.01
    table = stats.studentized_range.ppf(0.95, 5, np.inf) * np.sqrt(5 * 6 / (12 * 60))
    assert mean_ranks(costs).critical_difference == pytest.approx(table, rel=0.04)


def test_the_wide_table_gives_gaps_and_marks_what_is_maximised():
    known = replace(line(sense="max"), name="known", optimum=7)
    unknown = replace(line(sense="max"), name="unknown", optimum=None)
    results = study([known, unknown], [ending_at("a", 3)], runs=2)
    mean = results.summary()["mean"][0]
    gap_row, mean_row = results.table(wide=True).splitlines()[2:4]
    assert gap_row.startswith(f"| known (gap) | {7 - mean:g}")
    assert mean_row.startswith(f"| unknown (max) | {mean:g}")
