"""What several test files share."""

import os
import subprocess
import sys
import time

import pandas as pd
import psutil

import raysopt as ro


def bowl(x, rng):
    return ((x - 1) ** 2).sum() + (1 + abs(x[0])) * rng.normal()


BOWL = ro.Problem(bowl, ro.Box([-5, -5], [5, 5]))
SMALL_SMRAS = {"use": "smras", "with": {"n0": 20, "m": 3}}


def study(**keys):
    job = {"seed": 3, "runs": 2, "budget": 300, "checkpoints": 4, "post_replications": 10}
    return job | {"problems": [BOWL], "solvers": [SMALL_SMRAS, "spsa"]} | keys


def stored(folder, table):
    """A table as a reader without raysopt sees it, timings aside."""
    return pd.read_parquet(f"{folder}/{table}").drop(columns="seconds", errors="ignore")


def assert_same(first, second, tables=("runs", "trace", "observations", "points")):
    for table in tables:
        a, b = (getattr(r, table).drop(columns="seconds", errors="ignore") for r in (first, second))
        pd.testing.assert_frame_equal(a, b, check_exact=True)


def cli(*arguments, **options):
    command = [sys.executable, "-m", "raysopt", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Tally:
    """Counts calls across processes, in a file."""

    def __init__(self, path):
        self.path = str(path)

    def mark(self):
        with open(self.path, "ab") as file:
            file.write(b".")

    def __len__(self):
        return os.path.getsize(self.path) if os.path.exists(self.path) else 0

    def __bool__(self):
        return True
