"""Whole jobs that must work on Linux, macOS and Windows, with Ray and without."""

import subprocess
import sys
from pathlib import Path

import pytest
from raysopt.problems.program import program_problem

import raysopt as ro

STUCK = """
import sys, time
if sys.argv[1] == "2.0":
    open("part", "w").write("half")
    print("stuck", end="", file=sys.stderr, flush=True)
    time.sleep(600)
print(5)
"""
JOB = """
kind: evaluate
name: CON
problems:
  - command: '"{python}" -S "my models\\model.py" {a} {seed}'
    variables: {a: {real: [0, 9]}}
points: [[1], [2]]
replications: 2
"""
WITHOUT_RAY = """
import sys
sys.modules["ray"] = None  # as if it were not installed
import raysopt as ro, raysopt.cluster.submit
for replications in (2, 3):
    results = ro.run("job.yaml", replications=replications, out="out", progress=False)
print(*results.points["mean"], *results.points["n"])
"""


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch, no_report):
    monkeypatch.chdir(tmp_path)


def test_a_timeout_brings_back_what_the_program_had_written():
    problem = program_problem(["{python}", "-S", "-c", STUCK, "{x0}"], ro.Box([0], [9]))
    keys = {"timeout": 5, "on_error": "skip", "workers": 1, "progress": False}
    with pytest.warns(ro.RaysoptWarning):
        table = ro.evaluate(problem, [[2], [1]], 1, out="out", **keys)
    assert table.failures.tolist() == [1, 0] and table["mean"][1] == 5
    stored = {p.name: p.read_text() for p in Path("out/failures").rglob("*") if p.is_file()}
    assert stored.items() >= {"part": "half", "stderr.txt": "stuck"}.items()


def test_a_job_written_on_windows_runs_and_grows_without_ray():
    Path("my models").mkdir()
    Path("my models/model.py").write_text("import sys; print(2 * float(sys.argv[1]))")
    Path("job.yaml").write_text(JOB, encoding="utf-8-sig", newline="\r\n")
    done = subprocess.run([sys.executable, "-c", WITHOUT_RAY], capture_output=True, text=True)
    assert done.stdout.split() == ["2.0", "4.0", "3", "3"], done.stderr
