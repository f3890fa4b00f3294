"""Several folders as one, and a subset of one."""

import json

import pandas as pd
import pytest
from report_jobs import QUIET, Page, Shrink, ending_at, line, shrinking, study, words
from scipy import stats
from support import assert_same
from typer.testing import CliRunner

import raysopt as ro
from raysopt.analysis import figures
from raysopt.cli import app

pytestmark = pytest.mark.usefixtures("no_report")

PROBLEMS = [{"use": line(exact=False), "label": "p"}, {"use": line(7), "label": "q"}]
A, B, C = shrinking("a", "b", "c")
GRID = {"use": Shrink, "label": "s", "grid": {"rate": [0.1, 0.2]}}


def timeless(results):
    return results.summary().drop(columns="seconds", errors="ignore")


def test_folders_of_one_seed_read_as_the_whole_job_and_equal_runs_count_once(tmp_path):
    study(PROBLEMS, [A, B], tmp_path / "1", runs=4, record="all")
    study(PROBLEMS, [B, C, A], tmp_path / "2", record="all")
    both = ro.load([tmp_path / "1", str(tmp_path / "2")])
    whole = study(PROBLEMS, [A, B, C], record="all")
    assert_same(both, whole)
    pd.testing.assert_frame_equal(timeless(both), timeless(whole))


def test_different_seeds_are_pooled_for_one_solver_and_never_paired():
    first, second = study(PROBLEMS[1:], [A, C]), study(PROBLEMS[1:], [B, C], seed=1, runs=9)
    both = ro.load([first, second])
    table = both.summary(reference="a").set_index("solver")
    assert dict(table.runs) == {"a": 6, "c": 15, "b": 9}
    assert dict(table.note) == {"a": "", "c": "", "b": "unpaired"}
    a, b = first.runs.query("solver == 'a'"), second.runs.query("solver == 'b'")
    welch = stats.ttest_ind(b.objective, a.objective, equal_var=False).confidence_interval()
    low, high = table.loc["b", ["difference_ci_low", "difference_ci_high"]]
    assert low <= welch.low < welch.high <= high < low + 2 * (welch.high - welch.low)
    assert [folder["run_offset"] for folder in both.study["folders"]] == [0, 6]
    assert "compared unpaired" in words(both, "a")
    assert_same(ro.load([both, second]).subset("b"), both.subset("b"))


@pytest.mark.parametrize(
    ("problems", "solver", "remedy"),
    [(PROBLEMS, B | {"label": "a"}, "solvers"), ([PROBLEMS[1] | {"label": "p"}], A, "problems")],
)
def test_one_label_for_two_things_is_refused_with_a_remedy_that_works(
    tmp_path, problems, solver, remedy
):
    study(PROBLEMS, [A], tmp_path / "1", runs=1)
    study(problems, [solver], tmp_path / "2", runs=1)
    with pytest.raises(ro.RaysoptError, match=rf"is not the same in .*subset\({remedy}=") as caught:
        ro.load([tmp_path / "1", tmp_path / "2"])
    assert "(2)" in eval(str(caught.value).partition("another name: ")[2]).table()


def test_a_subset_is_the_study_that_ran_only_those_under_those_names():
    some = study(PROBLEMS, [A, B, C]).subset({"c": "a", "b": "second"}, ["q", "p"])
    alone = study(PROBLEMS[::-1], [C | {"label": "a"}, B | {"label": "second"}])
    assert_same(some, alone)
    pd.testing.assert_frame_equal(timeless(some), timeless(alone))
    assert list(some.summary().verdict) == list(alone.summary().verdict) and "best" in some.table()
    [legend] = figures.progress(some).legends
    assert [text.get_text() for text in legend.get_texts()] == ["a", "second"]
    assert_same(some.subset("second", {"p": "r"}), alone.subset("second", {"p": "r"}))


def test_a_grids_label_stands_for_its_cases():
    some = study(PROBLEMS[:1], [A, GRID], runs=2).subset({"s": "Ours"})
    assert list(some.summary().solver) == ["Ours rate=0.1", "Ours rate=0.2"]
    [legend] = figures.against_setting(some, "rate").legends
    assert [text.get_text() for text in legend.get_texts()] == ["Ours"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.subset("ab"), "Unknown solver 'ab'"),
        (lambda r: r.subset(problems=["pp"]), "Unknown problem 'pp'"),
        (lambda r: r.subset([]), "solvers should be a label"),
        (lambda r: r.subset(3), "solvers should be a label"),
        (lambda r: r.subset({"a": "x", "d": "x"}), "same name"),
        (lambda r: r.subset("d", "p"), "None of these solvers"),
        (lambda r: ro.write_report(r.subset("a")), "no folder of its own"),
        (lambda r: ro.load([]), "Give a results folder"),
        (lambda r: ro.load([r, None]), "Give a results folder"),
        (
            lambda r: ro.load([r, ro.optimize(line(), Shrink(), budget=9, **QUIET).results]),
            "Only studies",
        ),
    ],
)
def test_bad_choices_are_explained(call, message):
    results = study(PROBLEMS, [A, ending_at("d", 1, problems=["q"])], runs=1)
    with pytest.raises(ro.RaysoptError, match=message):
        call(results)


def test_the_command_line_joins_chooses_and_renames(tmp_path):
    def said(command, *options):
        folders = [str(tmp_path / "1"), str(tmp_path / "2")]
        chosen = ["--solver", "s rate=0.2=slow, k=1", "--solver", "a", "--problem", "q=Q"]
        done = CliRunner().invoke(
            app, [command, *folders, *chosen, *options], catch_exceptions=False
        )
        return done.stdout

    study(PROBLEMS, [A, B], tmp_path / "1")
    study(PROBLEMS, [GRID], tmp_path / "2", seed=5)
    rows = json.loads(said("show", "--json", "--reference", "a"))
    assert [(row["problem"], row["solver"]) for row in rows] == [("Q", "slow, k=1"), ("Q", "a")]
    assert rows[0]["difference"] == pytest.approx(rows[0]["mean"] - rows[1]["mean"])
    assert r"problem & slow, k=1 & a \\" in said("report", "--table", "latex", "--wide")
    said("report", "--out", str(tmp_path / "report.html"))
    page = Page(tmp_path)
    assert "seeds 0 and 5" in page.text and "2 solvers" in page.text
    assert b"slow, k=1" in page.figures["progress"]
