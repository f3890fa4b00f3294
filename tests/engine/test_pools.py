"""Simulators with processes of their own."""

import json
import sys

import pytest
from support import cli

import raysopt as ro

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")

MODEL = """
import multiprocessing, time
from dataclasses import dataclass

FACTOR = 0

@dataclass
class Load:
    tons: int

def prepare(factor):
    global FACTOR
    FACTOR = factor

def scale(load):
    return Load(FACTOR * load.tons)

def pooled(x, rng):
    with multiprocessing.get_context(x["how"]).Pool(1, prepare, (10,)) as pool:
        loads = pool.map(scale, [Load(2), Load(3)])
    return sum(load.tons for load in loads if type(load) is Load)

def terminated(x, rng):
    child = multiprocessing.get_context(x["how"]).Process(target=time.sleep, args=(100,))
    child.start()
    child.terminate()
    child.join(20)
    child.kill()
    return child.exitcode or 0
"""


def job_of(folder, name, methods):
    (folder / "pooling.py").write_text(MODEL)
    problem = {"use": f"{folder}/pooling.py:{name}", "variables": {"how": {"choice": methods}}}
    return {"kind": "evaluate", "problem": problem, "points": {"grid": 3}, "replications": 1}


@pytest.mark.parametrize("keys", [{}, {"timeout": 100}])
def test_a_pool_takes_the_users_functions_classes_and_globals(tmp_path, either_workers, keys):
    methods = ["fork"] if keys else ["fork", "spawn" if either_workers == "ray" else "forkserver"]
    results = ro.run(job_of(tmp_path, "pooled", methods), workers=2, **keys)
    assert results.points["mean"].tolist() == [50] * len(methods)


@pytest.mark.usefixtures("either_workers")
def test_a_child_can_be_terminated_on_a_worker(tmp_path):
    results = ro.run(job_of(tmp_path, "terminated", ["fork"]), workers=2)
    assert results.points["mean"].tolist() == [-15]


def test_and_under_the_command(tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(job_of(tmp_path, "terminated", ["fork"])))
    done = cli("run", "job.json", "--workers", 0, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)[0]["mean"] == -15
