"""The time and size of a report on 10,000 runs: python benchmarks/report.py [DIR]

The study has 20 problems and 12 solvers, and its scores are estimated, so that the bootstrap has
both of its levels. It is run into DIR, or a temporary folder. Exits with 1 if a target is missed.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import psutil

import raysopt as ro

SECONDS, MEGABYTES = 30, 10


@numba.njit
def bowl(x, rng, noise):
    return (x**2).sum() + noise * rng.normal()


def problem(dimension: int, noise: float) -> ro.Problem:
    return ro.Problem(bowl, ro.Box([-5] * dimension, [5] * dimension), args=(noise,))


JOB = {
    "name": "large",
    "runs": 42,
    "budget": 400,
    "checkpoints": 20,
    "post_replications": 20,
    "problems": [
        {
            "use": problem,
            "label": "bowl",
            "grid": {"dimension": [2, 3, 5, 8], "noise": [1, 2, 4, 8, 16]},
        }
    ],
    "solvers": [
        {"use": "spsa", "grid": {"gain": [0.001, 0.002, 0.005, 0.01, 0.02, 0.05]}},
        {"use": "annealing", "grid": {"replications": [1, 2, 3, 5, 10, 20]}},
    ],
}


def measure(folder: str) -> bool:
    runs = len(ro.run(JOB, out=folder, workers=0).runs)
    began, before = time.perf_counter(), psutil.Process().cpu_times()
    subprocess.run([sys.executable, "-m", "raysopt", "report", folder], check=True)
    wall, after = time.perf_counter() - began, psutil.Process().cpu_times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    size = Path(folder, "report.html").stat().st_size / 1e6
    print(f"{runs:,} runs: {wall:.1f} s ({cpu:.1f} s of CPU), start-up included, and {size:.1f} MB")
    print(f"The targets are {SECONDS} s and {MEGABYTES} MB.")
    return wall < SECONDS and size < MEGABYTES


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not measure(sys.argv[1] if sys.argv[1:] else scratch))
