"""Redoing, dropping and merging runs, and solvers that get a new revision."""

import time
from pathlib import Path

import pytest
from folders import LINE, Hop, contents, hops, kills, run, set_aside, valley
from support import assert_same, stored
from typer.testing import CliRunner

import raysopt as ro
from raysopt.cli.folders import commands
from raysopt.runner.drop import drop
from raysopt.runner.merge import merge

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore:.*set aside"),
]
GRID = [{"use": Hop, "label": "mine", "grid": {"points": [2, 4]}}, *hops("mine too")]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module in ("drop", "merge"):
        monkeypatch.setattr(f"raysopt.runner.{module}.refresh_report", lambda results: None)


def timings(folder):
    """Each run that was ever made has its own."""
    folders = [folder, *(aside for aside in set_aside(folder) if (aside / "study.json").exists())]
    return {seconds for place in folders for seconds in ro.load(place).runs.seconds}


def test_redo_makes_a_labels_runs_again_with_its_grids_cases():
    before = run("out", solvers=GRID).runs
    with pytest.warns(ro.RaysoptWarning, match="earlier runs of mine points=2 and mine points=4"):
        after = run("out", solvers=GRID, redo=["mine"])
    assert_same(after, run(solvers=GRID))
    assert (after.runs.seconds == before.seconds).tolist() == [False] * 4 + [True] * 2
    assert ro.load(set_aside("out")[0]).runs.equals(before[:4])


def test_the_refusal_of_a_changed_solver_names_redo_and_drop_and_redo_settles_it():
    run("out")
    changed = [{"use": Hop(points=7), "label": "a"}]
    with pytest.raises(ro.RaysoptError, match=r"--redo a (.|\n)*raysopt drop out a"):
        run("out", solvers=changed)
    assert_same(run("out", solvers=changed, redo="a"), run(solvers=[*changed, hops("a", "b")[1]]))


@pytest.mark.parametrize(("label", "message"), [("c", "Choose from: a, valley"), ("b", "drop")])
def test_redo_needs_a_label_of_the_job(label, message):
    run("out")
    with pytest.raises(ro.RaysoptError, match=message):
        run("out", solvers=hops("a"), redo=[label])


def test_redo_leaves_the_journal_behind_and_carries_on_if_it_is_interrupted():
    world = {"calls": 0, "stop at": 30, "bias": 100}

    def costly(x, rng):
        world["calls"] += 1
        if world["calls"] == world["stop at"]:
            raise KeyboardInterrupt
        time.sleep(0.001)
        return valley(x, rng) + world["bias"]

    keys = {"problems": [ro.Problem(costly, LINE, version=1)], "solvers": hops("a")}
    with pytest.raises(KeyboardInterrupt):
        run("out", record="all", **keys)
    world.update({"calls": 0, "bias": 0})
    with pytest.raises(KeyboardInterrupt):
        run("out", record="all", redo=["costly"], **keys)
    world["stop at"] = None
    with pytest.warns(ro.RaysoptWarning, match="carries it on"):
        results = run("out", record="all", redo=["costly"], **keys)
    assert world["calls"] <= len(results.observations) + 6
    assert_same(results, run(record="all", **keys))
    assert len(set_aside("out")) == 1


def test_drop_leaves_the_folder_of_the_job_without_that_solver():
    run("out", solvers=[*hops("a"), *GRID[:1]])
    said = CliRunner().invoke(commands, ["drop", "out", "mine"]).output
    assert set_aside("out")[0].name in said
    assert_same(ro.load("out"), run(solvers=hops("a")))
    assert ro.load("out").study["progress"]["runs"] == 2
    assert len(ro.load(set_aside("out")[0]).runs) == 4
    drop("out", ["valley"])
    assert_same(run("out", seed=8), run(seed=8))


def test_merged_folders_equal_the_whole_job_and_can_be_run_on():
    run("first", runs=2, record="all")
    run("second", first_run=1, runs=3, solvers=hops("a"), record="all")
    run("third", first_run=2, runs=2, solvers=hops("a", "b")[1:], record="all")
    merged = merge(["first", "second", "third"], "out")
    whole = run("whole", runs=4, record="all")
    assert_same(merged, whole)
    assert merged.study["progress"] == whole.study["progress"] | {"seconds_remaining": None}
    for table, parts in whole.study["manifest"].items():
        assert merged.study["manifest"][table].keys() == parts.keys()
    more = run("out", runs=5, record="all").runs
    assert more[more.run < 4].seconds.tolist() == merged.runs.seconds.tolist()


def test_one_label_for_two_solvers_is_refused_until_one_is_renamed():
    run("hers")
    run("his", solvers=[{"use": Hop(points=7), "label": "a"}])
    with pytest.raises(
        ro.RaysoptError, match=r"a, from hers to his: setting points(.|\n)*--rename"
    ):
        merge(["hers", "his"], "out")
    assert not Path("out").exists()
    CliRunner().invoke(commands, ["merge", "his", "--out", "hers", "--rename", "his:a=his a"])
    assert_same(
        ro.load("hers"), run(solvers=[*hops("a", "b"), {"use": Hop(points=7), "label": "his a"}])
    )


def test_folders_of_other_seeds_or_other_points_are_not_merged():
    run("a"), run("b", seed=1)
    with pytest.raises(ro.RaysoptError, match="from a to b: seed was 0, and is now 1"):
        merge(["a", "b"], "out")
    for out, other in (("c", 4), ("d", 5)):
        ro.evaluate(ro.Problem(valley, LINE), [[2], [other]], 3, out=out, workers=0)
    with pytest.raises(ro.RaysoptError, match="from c to d: run 0 on valley has other points"):
        merge(["c", "d"], "out")


CHANGES = {
    "redo": lambda out: run(out, redo=["a"]),
    "drop": lambda out: drop(out, ["a"]),
    "merge": lambda out: merge(["more"], out),
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_kill_after_any_write_loses_nothing(change):
    made = set(run("out").runs.seconds)
    run("more", first_run=2)
    with kills("out") as copies:
        change("out")
    assert len(copies) > 10
    for copy in copies:
        assert made <= timings(copy)
        rows = stored(copy, "runs")
        assert rows.empty or not rows.duplicated(["solver", "run"]).any()
    whole = run(runs=4)
    for copy in copies[::5]:
        assert sorted(run(copy, runs=4).runs.objective) == sorted(whole.runs.objective)


@pytest.mark.filterwarnings("ignore:These are the stored runs")
def test_runs_of_an_earlier_revision_are_returned_until_more_are_needed(monkeypatch):
    before = run("out", solvers=[Hop()]).runs
    parts = contents("out/runs")
    monkeypatch.setattr(Hop, "revision", 2, raising=False)
    assert run("out", solvers=[Hop()]).runs.equals(before)
    assert contents("out/runs") == parts
    with pytest.warns(ro.RaysoptWarning, match=r"stay, as 'hop \(revision 1\)'"):
        after = run("out", solvers=[Hop()], runs=3).runs
    assert after.solver.tolist() == ["hop"] * 3 + ["hop (revision 1)"] * 2
    assert after.seconds[3:].tolist() == before.seconds.tolist()


def test_a_new_problem_does_not_mix_revisions_under_one_label(monkeypatch):
    run("out", solvers=[Hop()], runs=1)
    monkeypatch.setattr(Hop, "revision", 2, raising=False)
    other = ro.Problem(valley, LINE, name="other")
    with pytest.warns(ro.RaysoptWarning, match="revision 1"):
        runs = run("out", problems=[other], solvers=[Hop()], runs=1).runs
    assert runs.solver.tolist() == ["hop", "hop (revision 1)"]


def test_a_killed_drop_is_finished_by_the_same_command():
    run("out")
    with kills("out") as copies:
        drop("out", ["a"])
    for copy in copies[-12::2]:
        assert drop(copy, ["a"])[0] == [("valley", "a")]
        assert set(stored(copy, "runs").solver) == {"b"}


def at_revision(revision):
    problem = ro.Problem(
        lambda x, rng: valley(x, rng) + revision, LINE, name="v", revision=revision
    )
    return {"problems": [problem], "solvers": hops("a")}


def test_runs_of_a_problems_earlier_revision_stay_under_their_own_label():
    before = run("out", **at_revision(1)).runs
    with pytest.warns(ro.RaysoptWarning, match=r"stay, as 'v \(revision 1\)'"):
        after = run("out", **at_revision(2), runs=3).runs
    assert after.problem.tolist() == ["v"] * 3 + ["v (revision 1)"] * 2
    assert after.objective[3:].tolist() == before.objective.tolist()
    assert after.objective[:2].tolist() == pytest.approx(list(before.objective + 1))
    assert run("out", **at_revision(2), runs=3).runs.equals(after)
