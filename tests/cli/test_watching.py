"""Watching and stopping a job through its folder, from another thread or process."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from folders import LINE, Hop, valley
from support import wait_until

import raysopt as ro
from raysopt.cli.watching import stop_folder, view, watch_folder
from raysopt.store.folder import open_folder
from raysopt.store.lease import request_stop
from raysopt.store.reader import read_description

pytestmark = [
    pytest.mark.usefixtures("no_report"),
    pytest.mark.filterwarnings("ignore::raysopt.RaysoptWarning"),
]


def costly(x, rng):
    time.sleep(0.01)
    if rng.random() < 0.1:
        raise OSError("no licence")
    return valley(x, rng)


def optimize(out, budget=10**5):
    problem = ro.Problem(costly, LINE)
    return ro.optimize(problem, Hop(), budget=budget, on_error="skip", out=out, workers=0)


@pytest.fixture
def running(tmp_path, monkeypatch):
    """A search that would take a quarter of an hour, once it has something to show."""
    monkeypatch.setattr("raysopt.runner.recorder.SAVE_SECONDS", 0.1)
    folder = open_folder(tmp_path)
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(optimize, tmp_path)
        try:
            wait_until(lambda: read_description(folder).get("progress", {}).get("failures"), 60)
            yield job
        finally:
            request_stop(folder, finish=False)


def test_a_running_search_shows_its_answer_and_finishes_on_request(running, tmp_path, capsys):
    study = ro.load(tmp_path).study
    [so_far] = study["progress"]["so_far"]
    shown = view(study)
    assert f"of hop on costly: x0={so_far['x'][0]:.6g}" in shown
    assert "Busy workers: 1 of 1" in shown
    assert "exception" in shown
    stop_folder(str(tmp_path), finish=True)
    best = running.result()
    assert (best.status, best.results.runs.ended_by[0]) == ("stopped", "stop")
    assert best.interval[0] < best.estimate < best.interval[1]
    watch_folder(str(tmp_path))
    assert "The job has stopped" in capsys.readouterr().err


def test_a_plain_stop_is_a_ctrl_c_that_carries_the_answer_so_far(running, tmp_path):
    stop_folder(str(tmp_path), finish=False)
    assert isinstance(running.exception(), KeyboardInterrupt)
    assert "The best point so far of hop on costly" in running.exception().__notes__[0]
    assert ro.load(tmp_path).study["progress"]["state"] == "interrupted"


def test_a_request_never_reaches_a_later_job(tmp_path):
    with pytest.raises(ro.RaysoptError, match="No job is running"):
        stop_folder(str(tmp_path), finish=True)
    request_stop(open_folder(tmp_path), finish=False)
    assert optimize(tmp_path, budget=20).status == "done"
