"""Folders that the third release wrote: they open, need no work, and can be added to."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import stored

import raysopt as ro

TABLES = ("runs", "trace", "observations", "points")
ROWS = {
    "calibrate": [1, 0, 200, 2000],
    "evaluate": [1, 0, 10, 2],
    "global-sensitivity": [1, 0, 150, 0],
    "optimize": [3, 3, 623, 11],
    "pareto": [1, 2, 288, 24],
    "program": [1, 0, 4, 2],
    "select": [1, 0, 0, 3],
    "study": [4, 12, 0, 0],
}
pytestmark = pytest.mark.filterwarnings("error::raysopt.RaysoptWarning", "ignore:.*revision")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("format-3"), tmp_path / "copy"))


def run(name, **keys):
    return ro.run(f"{name}.yaml", **{"out": name, "workers": 0, "progress": False} | keys)


@pytest.mark.parametrize("name", ROWS)
def test_it_opens_whole(name):
    results = ro.load(name)
    assert [len(getattr(results, table)) for table in TABLES] == ROWS[name]
    for table in TABLES:
        numbers = stored(name, table).select_dtypes("number").dropna(axis=1, how="all")
        opened = getattr(results, table)
        shared = [column for column in numbers if column in opened]
        pd.testing.assert_frame_equal(opened[shared], numbers[shared])
    assert len(results.summary())


@pytest.mark.parametrize("name", ROWS)
def test_a_finished_job_returns_what_is_stored(name, no_report):
    before = ro.load(name).runs
    pd.testing.assert_frame_equal(run(name).runs, before)  # even the seconds


def test_outputs_keep_their_shapes():
    results = ro.load("evaluate")
    assert set(results.observations.fate) == {"grew", "shrank"}
    assert results.observations.thin.dtype == bool
    assert results.curves("fish")["index"].tolist() == [*range(6)] * 2
    assert len(list(Path("program/kept").rglob("weights.csv"))) == 4


def test_an_evaluation_can_be_extended(no_report):
    assert len(run("evaluate", replications=7).observations) == 14


def test_a_calibration_gives_uncertain_inputs():
    space, fit = ro.Variables(unused=ro.Real(0, 1)), "calibrate"
    problem = ro.Problem(lambda x, rng: x["stocked"], space, uncertain=fit)
    assert 25 < ro.evaluate(problem, [[0]], 50, workers=0, progress=False)["mean"][0] < 40


def test_a_killed_job_resumes(no_report):
    results = run("killed")
    assert len(results.observations) == 300
    if results.runs.platform[0] == ro.load("evaluate").runs.platform[0]:
        assert len(Path("calls.txt").read_text()) < 250
