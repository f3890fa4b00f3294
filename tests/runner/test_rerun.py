"""Running a job again into its folder does only what is missing, or is refused."""

import shutil

import pytest
from support import BOWL, SMALL_SMRAS, assert_same, bowl, study

import raysopt as ro
from raysopt.procedures.repeats import KEPT

pytestmark = pytest.mark.usefixtures("no_report")
calls = []


def counted(x, rng):
    calls.append(x)
    return bowl(x, rng)


JOB = study(problems=[ro.Problem(counted, BOWL.space)], solvers=["spsa"], record="all")


def calls_of(out, **changes):
    calls.clear()
    is_reused = (out / "study.json").exists()
    results = ro.run(JOB | changes, workers=0, out=out)
    made = len(calls) - (KEPT if is_reused else 0)  # those that test the model
    assert_same(results, ro.run(JOB | changes, workers=0))
    return made


def test_only_what_is_missing_is_done(tmp_path):
    assert calls_of(tmp_path) == 2 * (300 + 5 * 10)
    assert calls_of(tmp_path) == 0
    assert calls_of(tmp_path, runs=3) == 300 + 5 * 10
    assert calls_of(tmp_path, runs=3, post_replications=25) == 3 * 5 * 25
    assert calls_of(tmp_path, runs=3, solvers=[SMALL_SMRAS, "spsa"], post_replications=25) <= 3 * (
        300 + 5 * 25
    )


def test_a_label_is_for_display_only(tmp_path):
    calls_of(tmp_path)
    problems = [{"use": JOB["problems"][0], "label": "Bowl"}]
    assert calls_of(tmp_path, problems=problems, solvers=[{"use": "spsa", "label": "Mine"}]) == 0
    assert set(ro.load(tmp_path).trace.solver) == {"Mine"}


def test_what_the_job_no_longer_names_is_kept(tmp_path):
    calls_of(tmp_path)
    runs = ro.run(JOB, runs=1, solvers=[SMALL_SMRAS], workers=0, out=tmp_path).runs
    assert runs.solver.tolist() == ["smras", "spsa", "spsa"]


def test_stating_a_default_is_no_change(tmp_path):
    calls_of(tmp_path)
    assert calls_of(tmp_path, solvers=[{"use": "spsa", "with": {"q": 1}}], max_time=99) == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed was 3, and is now 4"),
        ({"budget": 400}, "budget was 300, and is now 400"),
        ({"checkpoints": 5}, "checkpoints has changed"),
        (
            {"solvers": [{"use": "spsa", "with": {"q": 2}}]},
            "setting q was the default, and is now 2",
        ),
        ({"problems": [ro.Problem(counted, ro.Box([0, 0], [5, 5]))]}, "space has changed"),
        ({"problems": [ro.Problem(bowl, BOWL.space, name="counted")]}, "source has changed"),
    ],
)
def test_a_conflict_is_named_and_nothing_is_overwritten(tmp_path, change, message):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    ro.run(JOB, workers=0, out=tmp_path)
    before = contents()
    with pytest.raises(ro.RaysoptError, match=message):
        ro.run(JOB | change, workers=0, out=tmp_path)
    assert contents() == before


MODEL = """
from pathlib import Path
import raysopt as ro
import helpers

RATES = {"arrival": 2.0}
DATA = Path(__file__).parent / "data.txt"
UNRELATED = 1
LAST = {"x": None, "bonus": 0.25}

class Shop:
    def __init__(self, size):
        self.size, self.calls = size, 0

    def __call__(self, x, rng):
        self.calls += 1
        LAST["x"] = x[0]
        noise = helpers.demand(rng) * RATES["arrival"] + LAST["bonus"]
        return self.size * x[0] + noise + float(DATA.read_text())

problem = ro.Problem(Shop(3), ro.Box([0], [1]), files=[DATA], feasible=lambda x: x[0] < 2)
"""
HELPERS = "def demand(rng):\n    return rng.normal()\n\ndef unused():\n    return 1\n"


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    job = "{problems: [model.py:problem], solvers: [spsa], budget: 20, post_replications: 2}"
    files = {"model.py": MODEL, "helpers.py": HELPERS, "data.txt": "5", "job.yaml": job}
    for name, text in files.items():
        (folder / name).write_text(text)
    ro.run(folder / "job.yaml", workers=0, out=tmp_path / "out")
    return folder


def edit_and_run(project, file, old, new):
    text = (project / file).read_text()
    assert old in text
    (project / file).write_text(text.replace(old, new))
    return ro.run(project / "job.yaml", runs=2, workers=0, out=project.parent / "out")


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("model.py", "self.calls += 1", '"""Says more."""\n\n        self.calls  +=  (1)  # so'),
        ("model.py", "UNRELATED = 1", "UNRELATED = 2"),
        ("model.py", ", files=[DATA], ", ",\n    files=[DATA],\n    "),
        ("helpers.py", "return 1", "return 2"),
    ],
)
def test_edits_that_cannot_matter_keep_results_valid(project, file, old, new):
    moved = shutil.move(project, project.with_name("moved"))
    assert len(edit_and_run(type(project)(moved), file, old, new).runs) == 2


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("model.py", "* x[0]", "+ x[0]", r"source has changed \(Shop.__call__\(\)\)"),
        ("model.py", "2.0", "2.5", "source has changed"),
        ("model.py", "0.25", "0.75", "source has changed"),
        ("model.py", "Shop(3)", "Shop(4)", "source has changed"),
        ("model.py", "< 2", "< 3", "source has changed"),
        ("helpers.py", "normal", "random", r"source has changed \(demand\(\)\)"),
        ("data.txt", "5", "6", "file data.txt has changed"),
    ],
)
def test_edits_that_may_matter_are_refused(project, file, old, new, message):
    with pytest.raises(ro.RaysoptError, match=message):
        edit_and_run(project, file, old, new)


def test_the_refusal_says_how_to_vouch_for_an_edit(project):
    with pytest.raises(ro.RaysoptError, match="version=") as refusal:
        edit_and_run(project, "helpers.py", "rng.normal()", "rng.normal() + 0")
    version = str(refusal.value).partition("version=")[2].partition(".")[0]
    results = edit_and_run(project, "model.py", "files=", f"version={version}, files=")
    assert len(results.runs) == 2


def test_workers_see_an_edit_between_two_jobs(project):
    before = ro.run(project / "job.yaml", workers=2).runs.objective[0]
    (project / "helpers.py").write_text(HELPERS.replace("rng.normal()", "rng.normal() + 50"))
    assert ro.run(project / "job.yaml", workers=2).runs.objective[0] == pytest.approx(before + 100)


def test_a_mended_simulator_replaces_runs_that_only_failed(tmp_path):
    with pytest.raises(ro.SimulatorError):
        ro.run(
            JOB,
            problems=[ro.Problem(lambda x: 1 / 0, BOWL.space, name="counted")],
            workers=0,
            out=tmp_path,
        )
    assert calls_of(tmp_path) + KEPT == 700  # none was stored to test it by
