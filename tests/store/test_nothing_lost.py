"""No row and no file of a user's is deleted, and no job's rows pass for another's."""

import os
import shutil
import time
from pathlib import Path

import pyarrow as pa
import pytest
from folders import LINE, contents, hops, run, set_aside
from support import assert_same

import raysopt as ro
from raysopt.runner.progress import describe
from raysopt.store import reader
from raysopt.store.folder import open_folder
from raysopt.store.schema import map_column, outputs_from

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_driver_writes_nothing_into_a_folder_that_was_replaced():
    replacement = {}

    def replacing(x, rng):
        if not replacement:
            shutil.rmtree("out")
            shutil.copytree("other", "out")
            replacement.update(contents("out"))
        time.sleep(0.001)
        return rng.normal()

    run("other", seed=5)
    with pytest.raises(ro.RaysoptError, match="moved, deleted or taken over"):
        run("out", problems=[ro.Problem(replacing, LINE)], runs=1)
    assert contents("out") == replacement


def test_parts_that_an_older_description_does_not_list_are_set_aside():
    run("out")
    shutil.copytree("out", "older")
    run("out", runs=4)
    newer = set(contents("out/runs").values())
    Path("out/runs/part-of-my-paper.csv").write_text("mine")
    shutil.copytree("older", "out", dirs_exist_ok=True)
    with pytest.warns(ro.RaysoptWarning, match="does not list.*set aside in set-aside/"):
        assert len(run("out").runs) == 4
    assert newer == set(contents(set_aside("out")[0] / "runs").values())
    assert Path("out/runs/part-of-my-paper.csv").read_text() == "mine"


@pytest.mark.parametrize("smaller", [{"solvers": hops("a")}, {"runs": 1}])
def test_a_missing_part_costs_no_run_that_the_job_would_not_redo(smaller):
    whole = run("out")
    [part] = Path("out/trace").iterdir()
    part.rename("late")
    with pytest.raises(ro.RaysoptError, match="would not redo"):
        run("out", **smaller)
    Path("late").rename(part)
    assert_same(ro.load("out"), whole)


def test_what_is_left_of_damaged_runs_is_set_aside():
    before = run("out").runs
    [part] = Path("out/trace").iterdir()
    part.write_text("torn")
    with pytest.warns(ro.RaysoptWarning, match="its runs are redone"):
        run("out")
    [aside] = set_aside("out")
    assert ro.load(aside).runs.equals(before)
    assert (aside / "damaged/trace" / part.name).read_text() == "torn"


def test_scores_from_more_replications_are_set_aside():
    before = run("out", post_replications=9).runs
    with pytest.warns(ro.RaysoptWarning, match="earlier scores are set aside"):
        assert_same(run("out"), run())
    assert ro.load(set_aside("out")[0]).runs.equals(before)


@pytest.mark.filterwarnings("ignore:.*runs failed")
def test_finished_runs_are_set_aside_if_scoring_them_again_fails():
    licence = {"valid": True}
    problem = ro.Problem(lambda x, rng: rng.normal() / licence["valid"], LINE, version=1)
    before = run("out", problems=[problem]).runs
    licence["valid"] = False
    with pytest.warns(ro.RaysoptWarning, match="as they were"), pytest.raises(ro.SimulatorError):
        run("out", problems=[problem], post_replications=5)
    assert ro.load(set_aside("out")[0]).runs.equals(before)


def test_a_small_table_outlasts_its_folder_and_a_large_one_is_never_anothers():
    before = run("out")
    small, large = (reader.Reader(open_folder("out")) for _ in range(2))
    small.hold()
    trace = before._table("trace")
    shutil.rmtree("out")
    with pytest.raises(ro.RaysoptError, match="removed since they were opened"):
        large.read("trace")
    run("out", seed=9)
    with pytest.raises(ro.RaysoptError, match="changed since they were opened"):
        large.read("trace")
    assert small.read("trace").equals(trace)


def test_a_reader_follows_a_job_that_adds_runs():
    run("out")
    opened = reader.Reader(open_folder("out"))
    run("out", runs=3)
    assert len(opened.read("runs")) == 6


@pytest.mark.filterwarnings("ignore:max_time is over")
def test_a_stopped_run_is_never_replaced_by_a_shorter_one(monkeypatch):
    clock = {"calls": 0}
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + clock["calls"] / 1000)

    def ticking(x, rng):
        clock["calls"] += 1
        return rng.normal()

    def search(seconds):
        problem = ro.Problem(ticking, LINE, version=1)
        keys = {"runs": 1, "budget": 10**4, "max_time": seconds}
        return run("out", problems=[problem], solvers=hops("a"), **keys)

    first = search(2).runs.observations[0]
    with pytest.warns(ro.RaysoptWarning, match="earlier result stays"):
        second = search(0.5)
    assert second.runs.observations[0] == first
    assert describe(second.study["progress"] | {"seconds_remaining": None}) == "20%"
    assert search(3).runs.observations[0] > first


@pytest.mark.parametrize("out", ["", " ", True])
def test_an_out_that_names_no_folder(out):
    with pytest.raises(ro.RaysoptError, match="names no folder"):
        run(out)
    assert not os.listdir()


def test_a_url_may_have_a_space_or_an_accent(tmp_path):
    folder = tmp_path / "my café 100% #1"
    run(f"file://{folder}")
    assert_same(ro.load(folder.as_uri()), ro.load(folder))


def test_azure_is_refused_before_any_work():
    with pytest.raises(ro.RaysoptError, match="cannot rename"):
        open_folder("abfs://container/study", writing=True)


def test_a_file_name_that_is_not_utf_8_can_be_stored():
    name = os.fsdecode(b"caf\xe9")

    class Broken(ro.Solver):
        def search(self, search):
            yield ro.Batch(search.start[None])
            raise OSError(name)

    problem = ro.Problem(lambda x, rng: {"objective": rng.random(), name: x[0]}, LINE)
    with pytest.warns(ro.RaysoptWarning, match="runs failed"):
        results = run("out", problems=[problem], solvers=[*hops("a"), Broken()], record="all")
    assert "caf\\udce9" in results.runs.error.iloc[-1]
    assert results.observations["caf\\udce9"].notna().all()


def test_outputs_are_read_a_chunk_at_a_time():
    chunks = [map_column({"a": [1.0, 2.0]}, 2), map_column({"a": [3.0], "b": [4.0]}, 1)]
    outputs = outputs_from(pa.chunked_array(chunks))
    assert outputs["a"].tolist() == [1, 2, 3]
    assert str(outputs["b"].tolist()) == "[nan, nan, 4.0]"


def test_a_variable_gives_way_to_a_column_of_its_name():
    space = ro.Variables(verdict=ro.Choice(["low", "high"]))
    runs = run(problems=[ro.Problem(lambda x, rng: rng.random(), space)]).runs
    assert set(runs.x_verdict) <= {"low", "high"}
    assert runs.verdict.isna().all()
