"""Folders that the first release wrote: they open, need no work, and can be added to."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from folders import kills
from support import stored

import raysopt as ro
from raysopt.procedures.repeats import KEPT
from raysopt.store import schema
from raysopt.store.folder import open_folder
from raysopt.store.writer import Writer

FORMAT_1 = Path(__file__).with_name("format-1")
TABLES = ("runs", "trace", "observations", "points")
ROWS = {
    "study": [4, 12, 266, 0],
    "evaluate": [1, 0, 15, 3],
    "select": [1, 0, 0, 3],
    "optimize": [1, 3, 200, 0],
    "bundled": [4, 12, 0, 0],
    "program": [2, 6, 26, 0],
    "switching": [2, 10, 0, 0],
    "auto": [2, 6, 0, 0],
    "simopt-problems": [4, 12, 0, 0],
}
pytestmark = pytest.mark.filterwarnings("ignore:.* observations failed")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FORMAT_1, tmp_path / "copy"))


def run(name, **keys):
    needs = {"simopt-problems": "simopt", "bundled": "simpy"}.get(name)
    if needs:
        pytest.importorskip(needs)
    return ro.run(f"{name}.yaml", workers=0, progress=False, **keys)


def assert_same_bits(old, new, columns):
    """Another processor or library may round otherwise, and there it can only be close."""
    same_platform = set(old.runs.platform) == set(new.runs.platform)
    for column in columns:
        before, now = (np.hstack(list(results.trace[column])) for results in (old, new))
        np.testing.assert_allclose(now, before, rtol=0 if same_platform else 1e-7, err_msg=column)


@pytest.mark.parametrize("name", ROWS)
def test_it_opens_whole(name):
    results = ro.load(name)
    assert [len(getattr(results, table)) for table in TABLES] == ROWS[name]
    for table in TABLES:
        maps = ["outputs", "outputs_se", "diagnostics"]
        plain = stored(name, table).drop(columns=maps, errors="ignore")
        pd.testing.assert_frame_equal(getattr(results, table)[plain.columns], plain)


@pytest.mark.parametrize("name", ["study", "evaluate", "optimize", "switching"])
def test_it_has_a_report(name):
    results = ro.load(name)
    page = Path(ro.write_report(results)).read_text()
    assert results.runs.problem[0] in page


def test_variables_and_outputs_get_their_columns():
    observations = ro.load("study").observations
    assert set(observations.rule) == {"fifo", "edd"}
    assert observations.waste.notna().any()


@pytest.mark.parametrize("name", ROWS)
def test_a_finished_job_returns_what_is_stored(name, no_report):
    before = ro.load(name).runs
    pd.testing.assert_frame_equal(run(name, out=name).runs, before)  # even the seconds


@pytest.mark.parametrize("name", ["study", "bundled", "program", "switching", "simopt-problems"])
def test_a_study_can_be_extended(name, no_report):
    before = ro.load(name).runs
    after = run(name, out=name, runs=3)
    assert after.runs[after.runs.run < 2].seconds.tolist() == before.seconds.tolist()
    assert_same_bits(after, run(name, runs=3), ["x", "objective"])


@pytest.mark.filterwarnings("ignore:.*revision")
def test_the_runs_of_auto_stay_when_more_are_added(no_report):
    before = ro.load("auto").runs
    after = run("auto", out="auto", runs=3).runs
    assert set(before.seconds) < set(after.seconds)
    assert after[after.solver == "auto"].objective.tolist() == list(
        run("auto", runs=3).runs.objective
    )


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.parquet")}


def test_reading_writes_nothing():
    before = contents("study")
    results = ro.load("study")
    assert results.runs.ended_by.isna().all() and results.study["format"] == 1
    assert contents("study") == before


def test_the_first_new_row_migrates_every_table(no_report):
    before = ro.load("evaluate").observations
    after = run("evaluate", out="evaluate", replications=8)
    assert after.study["format"] == schema.FORMAT
    for part in contents("evaluate"):
        assert pq.read_schema(part).names == schema.TABLES[part.parent.name].names
    assert set(before.value.dropna()) < set(after.observations.value)


@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_kill_during_the_migration_loses_nothing(no_report):
    before = ro.load("evaluate").observations.value.dropna()
    with kills("evaluate") as copies:
        expected = run("evaluate", out="evaluate", replications=8).points
    assert {ro.load(copy).study["format"] for copy in copies} == {1, schema.FORMAT}
    for copy in copies:
        assert set(before) <= set(ro.load(copy).observations.value)
        for table in TABLES:
            assert len({str(pq.read_schema(part)) for part in (copy / table).iterdir()}) <= 1
    for copy in copies[::4]:
        assert run("evaluate", out=copy, replications=8).points.equals(expected)


def test_repeating_decides_whether_the_model_has_changed(no_report):
    """Stored values that are 1 too high stand for a model that has changed since."""
    writer = Writer(open_folder("evaluate"), lambda: None)
    rows = writer.read("observations")
    writer.parts("observations").clear()
    writer.add("observations", rows.set_column(7, "value", pc.add(rows["value"], 1)))
    writer.commit()
    with pytest.raises(ro.RaysoptError, match="changed, and the observation at"):
        run("evaluate", out="evaluate", replications=8)


def test_an_evaluation_can_be_extended(no_report):
    extended = run("evaluate", out="evaluate", replications=8).points
    assert extended["mean"].equals(run("evaluate", replications=8).points["mean"])


def test_a_killed_job_resumes_from_its_journal(no_report):
    resumed = run("killed", out="killed")
    calls = len(Path("calls.txt").read_text())
    fresh = run("killed")
    assert_same_bits(resumed, fresh, ["x", "objective"])
    second = fresh.runs.iloc[1]
    if resumed.runs.platform.nunique() == 1:  # 210 of the second run's calls are in the journal
        assert calls == second.observations + second.scoring_observations - 210 + KEPT


def test_every_paper_solver_gives_its_bits():
    # The upgrade step for the paper functions' earlier noise.
    job = Path("papers.yaml")
    job.write_text(job.read_text().replace("dimension: 2", "dimension: 2, independent: false"))
    assert_same_bits(ro.load("papers"), run("papers"), ["x", "objective", "spent"])
