"""Simulators that fail, crash and hang, in real processes."""

import ctypes
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numba
import numpy as np
import pytest
from support import BOWL, SMALL_SMRAS, assert_same, bowl, is_alive, study, wait_until

import raysopt as ro

LINE = ro.Box([0], [9])
pytestmark = pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning")


def messy(x, rng):
    if x[0] == 1:
        return 1 / 0
    if x[0] == 7:
        sys.exit(3)
    return [1.0, 0, np.nan, -np.inf, "7", None, {"cost": 1}, 0, [1, 2], np.int8(2)][int(x[0])]


def test_each_failure_is_stored_with_its_kind():
    problem = ro.Problem(messy, LINE, objective="loss")
    job = {"kind": "evaluate", "problems": [problem], "points": range(10)}
    seen = ro.run(job, replications=1, on_error="skip", workers=0).observations
    assert seen.failure.fillna("").tolist() == [
        *["", "exception", "nan", "infinity", "type", "type", "type", "exception", "type", ""]
    ]
    assert seen.value.dropna().tolist() == [1, 2]
    assert "ZeroDivisionError" in seen.message[1]
    assert "but not 'loss'" in seen.message[6]


def rarely_jams(x, rng):
    if (draw := rng.random()) < 0.01:
        raise ValueError(f"jammed at {draw}")
    return bowl(x, rng)


@pytest.mark.parametrize("placement", ["runs", "batches"])
def test_raise_gives_the_users_traceback_and_a_line_that_repeats_it(placement):
    problem = ro.Problem(rarely_jams, BOWL.space)
    messages = []
    for workers in (0, 2):
        with pytest.raises(ro.SimulatorError) as caught:
            ro.optimize(problem, "smras", budget=9000, workers=workers, placement=placement)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]  # the first failure in order, not the first to be noticed
    assert re.findall(r'File ".*/(.*)", line \d+, in (.*)', messages[0]) == [
        ("test_faults.py", "rarely_jams")
    ]
    with pytest.raises(ValueError, match="jammed") as repeated:
        eval(re.search(r"ro\.observe\(.*", messages[0])[0], {"ro": ro, "problem": problem})
    assert str(repeated.value) in messages[0]


def test_a_compiled_simulators_exception_is_reported_too():
    @numba.njit
    def fragile(x, rng):
        if rng.random() < 0.001:
            raise ValueError("a compiled jam")
        return x[0]

    with pytest.raises(ro.SimulatorError, match="a compiled jam") as caught:
        ro.optimize(ro.Problem(fragile, LINE), "spsa", budget=100_000, workers=0)
    assert isinstance(caught.value.__cause__, ValueError)


def test_one_failed_run_does_not_stop_the_others_and_is_retried(tmp_path):
    def needs_licence(x, rng):
        if not (tmp_path / "licence").exists():
            raise OSError("no licence")
        return bowl(x, rng)

    job = study(problems=[ro.Problem(needs_licence, BOWL.space), BOWL], solvers=["spsa"])
    with pytest.warns(ro.RaysoptWarning, match=r"(?s)2 of 4 runs failed.*no licence"):
        results = ro.run(job, workers=0, out=tmp_path / "out")
    assert results.runs.status.tolist() == ["failed", "failed", "done", "done"]
    assert results.summary().failed.tolist() == [2, 0]
    (tmp_path / "licence").touch()
    assert_same(ro.run(job, workers=0, out=tmp_path / "out"), ro.run(job, workers=0))


def unstable_on_the_left(x, rng):
    if x[0] < -1:
        raise OverflowError("the queue explodes")
    return ((x - 1) ** 2).sum() + 0.1 * rng.normal()


@pytest.mark.parametrize("solver", ["auto", "spsa", ro.get_solver("smras", n0=50, m=2)])
def test_a_good_answer_is_found_outside_a_failing_region(solver):
    problem = ro.Problem(unstable_on_the_left, BOWL.space, start=[-3, 0])
    best = ro.optimize(problem, solver, budget=3000, on_error="skip", workers=0, seed=2)
    assert best.failures > 0
    assert best.observations <= 3000
    assert best.x == pytest.approx([1, 1], abs=0.35)


class Stubborn(ro.Solver):
    def search(self, search):
        yield ro.Batch([[2.0, 2.0], [1.0, 1.0]])
        search.recommend([-4, 0])


def test_a_final_point_that_fails_gives_way():
    problem = ro.Problem(unstable_on_the_left, BOWL.space)
    best = ro.optimize(problem, Stubborn(), budget=400, on_error="skip", workers=0)
    assert (best.x.tolist(), best.failures, best.observations) == ([1, 1], 5, 22)
    assert best.interval[0] < 0 < best.interval[1]
    runs = ro.run(study(problems=[problem], solvers=[Stubborn()]), on_error="skip", workers=0).runs
    assert runs.x0.tolist() == [1, 1]


def test_a_run_gives_up_past_the_failure_rate():
    problem = ro.Problem(lambda x: 1 / 0, LINE)
    with pytest.raises(ro.SimulatorError, match="30 of 30 observations failed"):
        ro.optimize(problem, "spsa", budget=10**6, on_error="skip", workers=0)


def test_a_failure_value_stands_in():
    problem = ro.Problem(messy, LINE, failure_value=50)
    table = ro.evaluate(problem, [0, 1], 3, workers=0)
    assert (table["mean"].tolist(), table.failures.tolist()) == ([1, 50], [0, 3])


@pytest.mark.usefixtures("either_workers")
@pytest.mark.parametrize("placement", ["runs", "batches"])
def test_a_segfault_is_blamed_on_its_own_observation_only(placement):
    def crashing(x, rng):
        if x[0] == 4:
            ctypes.string_at(0)
        return x[0] + rng.random()

    job = {"kind": "evaluate", "points": range(9), "replications": 2, "on_error": "skip"}
    problem = ro.Problem(crashing, LINE, name="p")
    seen = ro.run(job, problems=[problem], workers=2, placement=placement).observations
    sound = ro.Problem(lambda x, rng: x[0] + rng.random(), LINE, name="p")
    expected = ro.run(job, problems=[sound], workers=0).observations
    assert seen.failure[seen.x0 == 4].tolist() == ["crash", "crash"]
    assert re.search(r"(?s)in crashing.*SIGSEGV", seen.message.dropna().iloc[0])
    assert seen.value[seen.x0 != 4].tolist() == expected.value[expected.x0 != 4].tolist()


def test_a_timeout_counts_from_the_real_start_and_ends_every_child(tmp_path):
    def hanging(x, rng, _):
        if x[0] == 9:
            detached = subprocess.Popen(["sleep", "600"], start_new_session=True)
            orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True)
            (tmp_path / "children").write_text(f"{detached.pid} {orphan.decode()}")
            Path(os.environ["TMPDIR"], "progress.log").write_text("step 7")
            ctypes.PyDLL(None).sleep(600)  # in C, holding the interpreter's lock
        time.sleep(0.5)
        return 1.0

    # The set-up, and the wait for a turn, are each longer than the timeout.
    problem = ro.Problem(hanging, LINE, setup=lambda: time.sleep(3.1))
    keys = {"timeout": 3, "on_error": "skip", "max_concurrent": 1, "out": tmp_path / "out"}
    assert ro.evaluate(problem, range(10), 1, workers=2, **keys).failures.tolist() == [0] * 9 + [1]
    failed = ro.load(tmp_path / "out").observations.iloc[-1]
    assert failed.failure == "timeout"
    assert "in hanging" in failed.message
    assert [p.read_text() for p in tmp_path.glob("out/failures/*/*/progress.log")] == ["step 7"]
    children = [int(pid) for pid in (tmp_path / "children").read_text().split()]
    wait_until(lambda: not any(map(is_alive, children)), 20)


def test_a_timeout_needs_a_worker():
    with pytest.raises(ro.RaysoptError, match="workers=0"):
        ro.optimize(BOWL, budget=10, timeout=1, workers=0)


@pytest.mark.parametrize(
    ("placement", "how"),
    [("runs", signal.SIGKILL), ("batches", signal.SIGKILL), ("batches", signal.SIGTERM)],
)
@pytest.mark.usefixtures("either_workers")
def test_a_worker_killed_by_the_system_changes_nothing(tmp_path, placement, how):
    def doomed(x, rng):
        value = bowl(x, rng)
        if 0 < value < 1 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), how)
            time.sleep(60)
        return value

    job = study(solvers=[SMALL_SMRAS], record="all")
    problem = ro.Problem(doomed, BOWL.space, name="bowl")
    results = ro.run(job, problems=[problem], workers=2, placement=placement)
    assert (tmp_path / "killed").exists()
    assert_same(results, ro.run(job, workers=0))
