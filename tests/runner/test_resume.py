"""Killed at any moment, the same command carries on and ends with the same bits."""

import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from support import BOWL, Tally, assert_same, bowl, stored, wait_until

import raysopt as ro
from raysopt.procedures.repeats import KEPT

pytestmark = pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")

MODEL = """
import os, time
import raysopt as ro

def simulate(x, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    with open("calls", "ab") as file:
        file.write(b".")
    if rng.random() < 0.02:
        raise ValueError("a jam")
    return {"objective": (x**2).sum() + rng.normal(), "wait": rng.random()}

problem = ro.Problem(simulate, ro.Box([-5, -5], [5, 5]))
"""
JOB = """
problems: [model.py:problem]
solvers: [{use: smras, with: {n0: 20, m: 3}}]
budget: 300
checkpoints: 2
post_replications: 5
on_error: skip
record: all
"""
# With no pause between writes, many of the kills fall into one.
ALWAYS_WRITING = """
import raysopt.cli, raysopt.engine.simulator as s, raysopt.runner.recorder as r
r.SAVE_SECONDS = s.PIECE_SECONDS = 0.005
raysopt.cli.main()
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "job.yaml").write_text(JOB)
    return tmp_path


def start(project, python, pause, *arguments):
    return subprocess.Popen(
        [sys.executable, *python, "run", "job.yaml", "--out", "out", *arguments],
        cwd=project,
        env=os.environ | {"PAUSE": str(pause)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell starts background jobs, such as CI, with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )


def test_a_journal_that_outlived_its_runs_is_cleared(project, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.002")
    with monkeypatch.context() as killed:  # as if killed right after the commit
        killed.setattr("raysopt.store.journal.Journal._delete", lambda *_: None)
        ro.run(project / "job.yaml", workers=0, out=project / "out")
    assert os.listdir(project / "out/_private/journal")
    ro.run(project / "job.yaml", workers=0, out=project / "out")
    assert not os.listdir(project / "out/_private/journal")


def test_kills_at_random_moments(project, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.002")
    rng, calls, kills = random.Random(1), Tally(project / "calls"), 10
    for kill in range(kills):
        driver = start(project, ["-c", ALWAYS_WRITING], 0.002, "--workers=0", "--set=runs=6")
        target = len(calls) + rng.randrange(20, 150)
        wait_until(lambda: len(calls) >= target or driver.poll() is not None)  # noqa: B023
        time.sleep(rng.random() * 0.01)
        driver.send_signal(signal.SIGINT if kill % 3 == 2 else signal.SIGKILL)
        errors = driver.communicate()[1].decode()
        assert driver.returncode == (130 if kill % 3 == 2 else -signal.SIGKILL), errors
        assert "Traceback" not in errors
        runs = stored(project / "out", "runs")
        assert runs.empty or runs.run.is_unique
    resumed = ro.run(project / "job.yaml", runs=6, workers=0, out=project / "out")
    made = len(calls)
    assert_same(resumed, ro.run(project / "job.yaml", runs=6, workers=0))
    assert 0 <= made - (len(calls) - made) <= (10 + KEPT) * kills
    assert not os.listdir(project / "out/_private/journal")


@pytest.mark.parametrize(
    ("placement", "how"), [("batches", signal.SIGINT), ("runs", signal.SIGKILL)]
)
def test_a_run_on_ray_carries_on_from_its_middle(project, placement, how):
    driver = start(project, ["-m", "raysopt"], 0.2, "--workers=2", f"--set=placement={placement}")
    calls = Tally(project / "calls")
    wait_until(lambda: list(project.glob("out/_private/journal/*")) or driver.poll() is not None)
    os.killpg(driver.pid, how)  # as a terminal does
    errors = driver.communicate()[1].decode()
    assert driver.returncode == (130 if how == signal.SIGINT else -how), errors
    assert "Traceback" not in errors
    before = len(calls)
    resumed = ro.run(project / "job.yaml", workers=0, out=project / "out")
    after = len(calls)
    assert_same(resumed, ro.run(project / "job.yaml", workers=0))
    repeated = after - (len(calls) - after)
    assert repeated < before
    assert repeated * 0.2 <= 2 * 10


class Interrupting:
    """A costly simulator that presses Ctrl-C at its `at`-th call."""

    def __init__(self, simulate):
        self.simulate, self.calls, self.at = simulate, 0, None

    def __call__(self, x, rng, *state):
        self.calls += 1
        if self.calls == self.at:
            raise KeyboardInterrupt
        time.sleep(0.001)
        return self.simulate(x, rng, *state)


def drifting(x, rng, state):
    level = 0.9 * state["level"] + rng.normal(size=1)
    return x[0] ** 2 + level[0], {"level": level}


@pytest.mark.parametrize(("kind", "again"), [(np.array, 3), (float, 150)])
def test_a_state_of_arrays_is_journalled_and_any_other_starts_again(tmp_path, kind, again):
    simulator = Interrupting(lambda x, rng, s: (drifting(x, rng, s)[0], {"level": kind(x[0])}))
    problem = ro.Problem(simulator, BOWL.space, state=lambda rng: {"level": kind(0.0)}, version=1)
    keys = {"budget": 200, "final_replications": 0, "workers": 0}
    expected = ro.optimize(problem, "spsa", **keys)
    simulator.calls, simulator.at = 0, 150
    with pytest.raises(KeyboardInterrupt):
        ro.optimize(problem, "spsa", out=tmp_path, **keys)
    assert ro.optimize(problem, "spsa", out=tmp_path, **keys).x.tolist() == expected.x.tolist()
    assert again - 3 <= simulator.calls - 200 <= again


def test_a_replay_that_meets_another_point_says_so_and_carries_on(tmp_path, monkeypatch):
    class Shifting(ro.Solver):
        def search(self, search):
            for k in range(50):
                yield ro.Batch([[k / 100, float(os.environ["SHIFT"]) * (k >= 10)]])

    simulator = Interrupting(bowl)
    problem = ro.Problem(simulator, BOWL.space, version=1)
    simulator.at = 31
    monkeypatch.setenv("SHIFT", "0")
    with pytest.raises(KeyboardInterrupt):
        ro.optimize(problem, Shifting(), budget=50, workers=0, out=tmp_path)
    monkeypatch.setenv("SHIFT", "1")
    with pytest.warns(ro.RaysoptWarning, match="asked for other points"):
        best = ro.optimize(problem, Shifting(), budget=50, workers=0, out=tmp_path)
    assert (best.observations, simulator.calls) == (50, 31 + KEPT + 40)


@pytest.mark.parametrize(("workers", "placement"), [(0, "auto"), (2, "runs"), (2, "batches")])
def test_max_time_stops_with_the_best_so_far_and_the_job_carries_on(tmp_path, workers, placement):
    def slow(x, rng):
        time.sleep(0.1 if (tmp_path / "slow").exists() else 0)
        return bowl(x, rng)

    problem, keys = ro.Problem(slow, BOWL.space), {"budget": 2000, "out": tmp_path / "out"}
    ro.evaluate(problem, [[0, 0]], 4, workers=workers)  # Ray is up before the clock starts
    (tmp_path / "slow").touch()
    with pytest.warns(ro.RaysoptWarning, match="max_time is over"):
        best = ro.optimize(
            problem, "spsa", max_time=2, workers=workers, placement=placement, **keys
        )
    assert best.status == "stopped"
    assert best.observations < 100
    assert best.interval[0] < best.estimate < best.interval[1]
    assert best.trace.observations.is_unique
    (tmp_path / "slow").unlink()
    resumed = ro.optimize(problem, "spsa", workers=0, **keys)
    assert_same(
        resumed.results, ro.optimize(problem, "spsa", budget=2000, workers=0, record="all").results
    )
