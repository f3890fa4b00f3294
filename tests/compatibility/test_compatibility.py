"""Earlier releases' programs still run, and their results open and can be added to."""

import runpy
import shutil
from pathlib import Path

import pandas as pd
import pytest
from support import stored

import raysopt as ro
from raysopt.results.schema import TABLES

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("ignore:.* observations failed")


@pytest.mark.parametrize("program", sorted(HERE.glob("program_*.py")), ids=lambda path: path.name)
def test_programs_keep_working(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(program))["results"].runs.status.eq("done").all()


def test_every_public_name_is_in_a_program():
    programs = "".join(path.read_text() for path in HERE.glob("program_*.py"))
    assert [name for name in ro.__all__ if f"ro.{name}" not in programs] == []


@pytest.fixture
def format_1(tmp_path):
    return shutil.copytree(HERE / "format-1", tmp_path / "copy")


@pytest.mark.parametrize(
    ("kind", "rows"), [("study", [4, 12, 266, 0]), ("evaluate", [1, 0, 15, 3])]
)
def test_format_1_opens_whole(format_1, kind, rows):
    results = ro.load(format_1 / kind)
    assert [len(getattr(results, table)) for table in TABLES] == rows
    for table in TABLES:
        plain = stored(format_1 / kind, table).drop(
            columns=["outputs", "outputs_se", "diagnostics"], errors="ignore"
        )
        pd.testing.assert_frame_equal(getattr(results, table)[plain.columns], plain)
    assert set(results.observations.rule) == {"fifo", "edd"}
    assert results.observations.waste.notna().any()
    ro.write_report(results)
    assert "shop" in (format_1 / kind / "report.html").read_text()


def test_format_1_can_be_added_to(format_1):
    before = ro.load(format_1 / "study").runs
    after = ro.run(format_1 / "study.yaml", runs=3, out=format_1 / "study", workers=0).runs
    assert len(after) == 6
    assert after[after.run < 2].seconds.tolist() == before.seconds.tolist()
    job = format_1 / "evaluate.yaml"
    extended = ro.run(job, replications=8, out=format_1 / "evaluate", workers=0).points
    assert extended["mean"].equals(ro.run(job, replications=8, workers=0).points["mean"])
