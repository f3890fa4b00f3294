"""An evaluation stores its observations as they come, and carries on from them."""

import time

import numpy as np
import pandas as pd
import pytest

import raysopt as ro
from raysopt.engine import collector
from raysopt.kinds.evaluate import replicating
from raysopt.runner import recorder, saver
from raysopt.store import parts
from raysopt.store.folder import open_folder
from raysopt.store.journal import Journal

pytestmark = pytest.mark.usefixtures("no_report")
LEVELS = {"drift": [0.0, 1.0]}


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(parts, "PART_ROWS", 50)
    monkeypatch.setattr(collector, "_PIECE_VALUES", 250)


def sweep(out, interrupt_at=None, replications=30, calls=None, pause=0.0, **keys):
    calls = [] if calls is None else calls

    def walk(x, rng):
        calls.append(x)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        time.sleep(pause)
        path = rng.normal(x["drift"], size=100).cumsum()
        return {"end": path[-1], "path": path, "side": "up" if path[-1] > 0 else "down"}

    problem = ro.Problem(walk, ro.Variables(drift=ro.Real(0, 1)), version=1)
    keys = {"workers": 0, "progress": False} | keys
    return ro.sweep(problem, LEVELS, replications, out=out, **keys)


def files(folder):
    return {
        path.name for table in ("observations", "points") for path in (folder / table).iterdir()
    }


@pytest.mark.parametrize("keys", [{}, {"half_width": {"max(path)": 3}, "replications": 10}])
def test_an_interrupted_evaluation_shows_what_it_has_and_carries_on(tmp_path, keys):
    whole = sweep(tmp_path / "whole", **keys)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path / "broken", interrupt_at=35, **keys)
    so_far = ro.load(tmp_path / "broken")
    assert 30 <= len(so_far.observations) == so_far.summary().n.sum() < 35
    assert len(so_far.curves("path")) == 200 and so_far.runs.status[0] == "stopped"

    calls = []
    sweep(tmp_path / "broken", calls=calls, **keys)
    assert len(calls) <= len(whole.observations) - 30 + 3  # three are repeated as a check
    assert files(tmp_path / "broken") == files(tmp_path / "whole")
    sizes = [len(pd.read_parquet(p)) for p in (tmp_path / "whole" / "observations").iterdir()]
    assert max(sizes) == 10


def test_workers_store_the_same_files(tmp_path):
    sweep(tmp_path / "here")
    for placement in ("batches", "runs"):
        sweep(tmp_path / placement, workers=2, placement=placement)
        assert files(tmp_path / placement) == files(tmp_path / "here")


def test_the_journal_keeps_only_what_is_not_stored(tmp_path, monkeypatch):
    monkeypatch.setattr(replicating, "SUMMARY_SECONDS", 0)
    monkeypatch.setattr(recorder, "SAVE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, interrupt_at=20, pause=0.001)
    assert len(ro.load(tmp_path).observations) >= 15
    assert not Journal(open_folder(tmp_path)).earlier


def test_a_lost_part_is_made_again(tmp_path):
    before = sweep(tmp_path).series("path")
    min((tmp_path / "observations").iterdir()).unlink()
    with pytest.warns(ro.RaysoptWarning, match="damaged or missing"):
        pd.testing.assert_frame_equal(sweep(tmp_path).series("path"), before)


def test_a_failure_is_tried_again_and_stored_once(tmp_path):
    def run(fails):
        def model(x, rng):
            if fails and rng.random() > 0.9:
                raise ZeroDivisionError
            return {"u": x["drift"]}

        problem = ro.Problem(model, ro.Variables(drift=ro.Real(0, 1)), version=1)
        return ro.sweep(problem, LEVELS, 40, out=tmp_path, workers=0, progress=False)

    with pytest.raises(ro.SimulatorError, match="ZeroDivisionError"):
        run(fails=True)
    assert ro.load(tmp_path).observations.failure.notna().sum() == 1
    with pytest.warns(ro.RaysoptWarning, match="gave the same value"):
        seen = run(fails=False).observations
    assert sorted(seen.replication) == sorted(2 * [*range(40)]) and seen.failure.isna().all()


def test_limits_count_the_values(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(saver, "memory_bytes", lambda: 10**6)
    with pytest.raises(ro.RaysoptError, match=r"2.0e\+05 values in all.*Give the job a folder"):
        sweep(None, replications=1000, calls=calls)
    monkeypatch.setattr(replicating, "MAX_SERIES_VALUES", 10**5)
    with pytest.raises(ro.SimulatorError, match="shorter series"):
        sweep(tmp_path, replications=1000, calls=calls)
    monkeypatch.setattr(replicating, "memory_bytes", lambda: 10**10)
    with pytest.raises(ro.SimulatorError, match="GB of memory"):
        sweep(None, replications=4 * 10**9, calls=calls, record="summary")
    assert len(calls) < 20 and np.sum(ro.load(tmp_path).points.n) > 0
