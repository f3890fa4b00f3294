"""Folders that the second release wrote: they open, need no work, and can be added to."""

import json
import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
from folders import kills
from scipy import stats
from support import stored

import raysopt as ro
from raysopt.procedures.repeats import KEPT

TABLES = ("runs", "trace", "observations", "points")
ROWS = {
    "optimize": [3, 3, 327, 8],
    "sensitivity": [1, 0, 25, 5],
    "tradeoff": [1, 0, 595, 2],
    "evaluate": [1, 0, 15, 3],
    "select": [1, 0, 0, 3],
    "study": [4, 12, 2, 0],
    "redone": [8, 24, 0, 0],
    "arrays": [1, 0, 8, 2],
    "own-solver": [2, 6, 0, 0],
    "program": [2, 6, 26, 0],
}
pytestmark = pytest.mark.filterwarnings(
    "error::raysopt.RaysoptWarning", "ignore:.* observations failed", "ignore:.*revision"
)


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-2"), tmp_path / "copy"))


def run(name, **keys):
    return ro.run(f"{name}.yaml", out=name, workers=0, progress=False, **keys)


@pytest.mark.parametrize("name", ROWS)
def test_it_opens_whole(name):
    results = ro.load(name)
    assert [len(getattr(results, table)) for table in TABLES] == ROWS[name]
    for table in TABLES:
        opened, plain = getattr(results, table), stored(name, table)
        numbers = plain.select_dtypes("number").dropna(axis=1, how="all")
        pd.testing.assert_frame_equal(opened[numbers.columns], numbers)


@pytest.mark.parametrize("name", ["optimize", "tradeoff", "sensitivity"])
def test_its_report_has_its_constraint(name):
    assert "late / calls" in Path(ro.write_report(ro.load(name))).read_text("utf-8")


def test_a_decision_keeps_its_parts():
    results = ro.load("optimize")
    assert {"best", "baseline", "move", "scenario"} <= set(results.points.status)
    assert (results.observations.purpose == "history").sum() == 2


def test_what_was_set_aside_opens():
    [aside] = Path("redone/set-aside").iterdir()
    assert ro.load(aside).runs.solver.tolist() == ["spsa"] * 4


def test_old_outputs_and_differences_get_students_intervals():
    points = ro.load("sensitivity").points.dropna(subset="difference_se")
    reach = stats.t.ppf(0.975, points.n - 1) * points.difference_se
    assert reach.any()
    assert list(points.difference_ci_high - points.difference) == pytest.approx(list(reach))


@pytest.mark.parametrize("name", sorted(ROWS.keys() - {"redone"}))  # its problem has a new revision
def test_a_finished_job_returns_what_is_stored(name, no_report):
    before = ro.load(name).runs
    pd.testing.assert_frame_equal(run(name).runs, before)  # even the seconds


@pytest.mark.parametrize("name", ["study", "redone", "own-solver", "program"])
def test_a_study_can_be_extended(name, no_report):
    before = ro.load(name).runs
    after = run(name, runs=3).runs
    assert set(before.seconds) < set(after.seconds) and after.run.max() == 2


def test_a_killed_job_resumes_from_its_journal(no_report):
    runs = run("killed").runs
    calls = len(Path("calls.txt").read_text())
    if runs.platform.nunique() == 1:  # 53 of the second run's calls are in the journal
        assert calls == runs.observations[1] + runs.scoring_observations[1] - 53 + KEPT


def test_pairs_get_their_kinds():
    pairs = ro.load("optimize").study["pairs"]
    assert [pair["kind"] for pair in pairs] == ["optimize", "sensitivity", "sensitivity"]
    assert [pair.get("follows") for pair in pairs] == [None, "auto", "auto"]


def test_array_outputs_open_as_series():
    old = pd.read_parquet("arrays/observations").outputs.map(dict)
    results = ro.load("arrays")
    stored = [dict(row)["level"] for row in results._table("observations")["series"].to_pylist()]
    assert [series["values"] for series in stored] == [
        [outputs[f"level[{j}]"] for j in range(4)] for outputs in old
    ]
    assert not any("[" in name for name in [*results.observations, *results.summary()])


def edit(file, old, new):
    Path(file).write_text(Path(file).read_text().replace(old, new))


def test_repeating_decides_whether_a_model_has_changed(no_report):
    edit("desk.py", "200 *", "201 *")
    with pytest.raises(ro.RaysoptError, match="changed, and the observation at"):
        run("select")


def test_with_nothing_to_repeat_adding_work_needs_a_version(no_report):
    study = json.loads(Path("own-solver/study.json").read_text())
    del study["problems"]["year"]["samples"]
    Path("own-solver/study.json").write_text(json.dumps(study))
    assert len(run("own-solver").runs) == 2
    with pytest.raises(ro.RaysoptError, match="no stored observation") as refusal:
        run("own-solver", runs=3)
    version = str(refusal.value).partition("version='")[2].partition("'")[0]
    problem = {"use": "reservoir.py:problem", "version": version}
    assert len(run("own-solver", runs=3, problems=[problem]).runs) == 3


def test_an_old_folder_is_pooled_with_a_new_one(no_report):
    ro.run("own-solver.yaml", first_run=2, out="new", workers=0, progress=False)
    assert ro.load(["own-solver", "new"]).runs.run.tolist() == [0, 1, 2, 3]


def test_a_kill_during_the_migration_loses_nothing(no_report):
    before = ro.load("own-solver").runs.seconds.tolist()
    with kills("own-solver") as copies:
        expected = run("own-solver", runs=3).runs.objective
    for copy in copies:
        assert ro.load(copy).runs.seconds[:2].tolist() == before
    warnings.filterwarnings("ignore", ".*set aside")
    for copy in copies[:16:3]:
        resumed = ro.run("own-solver.yaml", runs=3, out=copy, workers=0, progress=False)
        assert resumed.runs.objective.equals(expected)


def test_repeating_a_run_decides_whether_a_solver_has_changed(no_report):
    edit("reservoir.py", "argmin", "argmax")
    with pytest.raises(ro.RaysoptError, match="Hop: a stored run on year now ends elsewhere"):
        run("own-solver", runs=3)


def test_an_old_folder_is_not_pooled_with_one_of_another_model(no_report):
    edit("reservoir.py", "3 - x[0]", "4 - x[0]")
    ro.run("own-solver.yaml", solvers=["spsa"], out="new", workers=0, progress=False)
    if len({ro.load(out).runs.platform[0].partition(",")[2] for out in ("own-solver", "new")}) == 1:
        with pytest.raises(ro.RaysoptError, match="'year' is not the same"):
            ro.load(["own-solver", "new"])
