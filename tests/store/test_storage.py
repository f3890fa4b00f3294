"""The results folder, under kills, damage and competition."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time

import pandas as pd
import pyarrow.parquet as pq
import pytest
from support import assert_same, cli, stored, study

import raysopt as ro
from raysopt.runner import recorder
from raysopt.store import parts, writer
from raysopt.store.folder import LocalFolder
from raysopt.store.lease import LEASES, Lease
from raysopt.store.schema import TABLES

JOB = study(record="all", budget=120)
KEYS = {"runs": [], "trace": ["observations"]}
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_kill_after_any_write_leaves_no_duplicate_and_loses_nothing(tmp_path, monkeypatch):
    """Each copy is the folder as a kill at that moment would leave it."""
    out, copies = tmp_path / "out", []

    def and_copy(change):
        def changed(folder, *arguments):
            change(folder, *arguments)
            if "drafts" not in arguments[0]:
                copies.append(tmp_path / str(len(copies)))
                shutil.copytree(out, copies[-1], ignore=shutil.ignore_patterns("leases"))

        return changed

    ro.run(JOB, runs=1, post_replications=4, workers=0, out=out)
    with monkeypatch.context() as patch:
        patch.setattr(recorder, "_MOST_HELD_ROWS", 200)  # many commits, with compactions between
        patch.setattr(writer, "_MOST_SMALL_PARTS", 1)
        for name in ("write", "move", "delete"):
            patch.setattr(LocalFolder, name, and_copy(getattr(LocalFolder, name)))
        expected = ro.run(JOB, workers=0, out=out)

    assert len(copies) > 40
    committed = 2
    for copy in copies:
        for table, more in KEYS.items():
            rows = pd.read_parquet(copy / table)
            assert rows.empty or not rows.duplicated(["problem", "solver", "run", *more]).any()
        results = ro.load(copy)
        assert len(results.runs) >= committed
        committed = len(results.runs)
        assert len(results.trace) == 5 * committed
    for copy in copies[::3]:
        assert_same(ro.run(JOB, workers=0, out=copy), expected)
        assert stored(copy, "observations").equals(stored(out, "observations"))


def test_tables_have_one_schema_whatever_the_job(tmp_path):
    ro.run(JOB, workers=0, out=tmp_path / "a")
    ro.evaluate("inventory", [[100, 500]], 3, workers=0, out=tmp_path / "b")
    for table, schema in TABLES.items():
        a, b = (pq.read_table(tmp_path / name / table).schema for name in "ab")
        assert a == b
        assert a.names == schema.names


@pytest.mark.parametrize("table", ["runs", "trace", "observations"])
def test_a_damaged_part_is_named_and_only_its_runs_are_redone(tmp_path, monkeypatch, table):
    monkeypatch.setattr(parts, "PART_ROWS", 2)
    expected = ro.run(JOB, workers=0)
    before = ro.run(JOB, workers=0, out=tmp_path).runs
    part = min((tmp_path / table).iterdir())
    part.write_bytes(part.read_bytes()[:-20])
    with pytest.warns(ro.RaysoptWarning, match=f"{part.name} is damaged"):
        assert 0 < len(getattr(ro.load(tmp_path), table)) < len(getattr(expected, table))
    with pytest.warns(ro.RaysoptWarning, match="its runs are redone"):
        results = ro.run(JOB, workers=0, out=tmp_path)
    assert_same(results, expected)
    assert 0 < (results.runs.seconds != before.seconds).sum() < 4


def test_a_damaged_description_is_restored(tmp_path):
    before = ro.run(JOB, workers=0, out=tmp_path).runs
    (tmp_path / "study.json").write_text("{")
    with pytest.warns(ro.RaysoptWarning, match="restored from its spare"):
        assert ro.run(JOB, workers=0, out=tmp_path).runs.equals(before)
    assert next(tmp_path.glob("set-aside/*/damaged/study.json")).read_text() == "{"
    assert json.loads((tmp_path / "study.json").read_text())["format"] == 3


def test_a_full_disk_gets_a_clear_message_and_the_folder_resumes(tmp_path):
    def shrink_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    job = {"problems": ["pinter"], "solvers": ["spsa"], "budget": 400, "record": "all"}
    (tmp_path / "job.yaml").write_text(json.dumps(job))
    ro.run(job, workers=0, out=tmp_path / "out")
    arguments = ["run", "job.yaml", "--out", "out", "--workers", "0", "--set", "runs=20"]
    done = cli(*arguments, cwd=tmp_path, preexec_fn=shrink_the_disk)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "Cannot write to out" in done.stderr
    assert len(ro.load(tmp_path / "out").runs) == len(stored(tmp_path / "out", "runs")) >= 1
    resumed = ro.run(job, runs=20, workers=0, out=tmp_path / "out")
    assert_same(resumed, ro.run(job, runs=20, workers=0))


HOLDER = """
import pathlib, sys
from raysopt.store.folder import LocalFolder
from raysopt.store.lease import Lease
with Lease(LocalFolder(pathlib.Path(sys.argv[1]))):
    print(flush=True)
    sys.stdin.read()
"""


def test_two_drivers_cannot_write_one_folder_but_a_dead_one_gives_way(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(ro.RaysoptError, match=f"Process {holder.pid} .* is writing"):
            ro.run(JOB, workers=0, out=tmp_path)
        holder.kill()
    assert len(ro.run(JOB, workers=0, out=tmp_path).runs) == 4
    assert not os.listdir(tmp_path / LEASES)


def test_a_lease_from_another_machine_holds_until_it_expires(tmp_path):
    folder = LocalFolder(tmp_path)
    lease = {"host": "elsewhere", "process_table": "other", "pid": 1, "started": 0}
    folder.write(f"{LEASES}/a", json.dumps(lease | {"expires": time.time() + 50}).encode())
    with pytest.raises(ro.RaysoptError, match="on elsewhere"), Lease(folder):
        pass
    folder.write(f"{LEASES}/a", json.dumps(lease | {"expires": time.time() - 1}).encode())
    with Lease(folder):
        assert "a" not in folder.names(LEASES)


def test_other_peoples_files_are_left_alone(tmp_path):
    (tmp_path / "runs").mkdir()
    (tmp_path / "runs" / "part-0.parquet").write_text("mine")
    with pytest.raises(ro.RaysoptError, match="new or empty folder"):
        ro.run(JOB, workers=0, out=tmp_path)
    assert (tmp_path / "runs" / "part-0.parquet").read_text() == "mine"
    with pytest.raises(ro.RaysoptError, match="no results in"):
        ro.load(tmp_path)


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "study.json").write_text('{"format": 99}')
    with pytest.raises(ro.RaysoptError, match="Upgrade raysopt"):
        ro.load(tmp_path)
