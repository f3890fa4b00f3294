"""What outputs cost: the memory and time of storing series, and ten named outputs against a loop.

    python benchmarks/outputs.py series [REPLICATIONS]    100,000 by default; it needs 3 kB of
                                                          disk for each
    python benchmarks/outputs.py named [REPLICATIONS]     200,000 by default

All runs in one process, and all times are CPU times.
"""

import resource
import sys
import tempfile
import time
from unittest import mock

import numpy as np
import pandas as pd

import raysopt as ro
from raysopt.analysis.report import refresh_report

DAYS, POINTS = 365, 10
HERE = {"workers": 0, "progress": False}
NAMES = [f"output{i}" for i in range(10)]


def seconds(work, *arguments, **keywords):
    began = time.process_time()
    work(*arguments, **keywords)
    return time.process_time() - began


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def year(x, rng):
    return {"level": rng.normal(x["drift"], 1, DAYS).cumsum()}


def bare_years(count):
    rng, x = np.random.Generator(np.random.SFC64(0)), {"drift": 0.0}
    for _ in range(count):
        year(x, rng)


def series(count=100_000):
    """Storing is all that a sweep takes beyond its simulator, but for drawing the report."""
    levels = {"drift": np.linspace(0, 1, POINTS)}
    with tempfile.TemporaryDirectory() as folder:
        with mock.patch("raysopt.runner.runner.refresh_report"):
            ro.sweep(year, levels, 1000, out=f"{folder}/warm-up", **HERE)
            whole = seconds(ro.sweep, year, levels, count // POINTS, out=f"{folder}/all", **HERE)
        storing = whole - seconds(bare_years, count)
        print(f"{count:,} replications of {DAYS} values")
        print(f"stored in {whole:.1f} s, with a peak of {peak_megabytes():.0f} MB")
        print(f"storing: {1e6 * storing / count / DAYS:.3f} microseconds a value")
        results = ro.load(f"{folder}/all")
        for name, work in [("curves", lambda r: r.curves("level")), ("report", refresh_report)]:
            print(f"{name}: {seconds(work, results):.1f} s, peak so far {peak_megabytes():.0f} MB")


def ten_outputs(x, rng):
    return dict(zip(NAMES, rng.random(10).tolist(), strict=True))


def loop(count):
    x = {"a": 0}
    return pd.DataFrame([ten_outputs(x, np.random.default_rng(seed)) for seed in range(count)])


def named(count=200_000):
    problem = ro.Problem(ten_outputs, ro.Variables(a=ro.Integer(0, 1)))
    ways = {
        "a loop, into a DataFrame": lambda: loop(count),
        "evaluate, to means and intervals": lambda: ro.evaluate(problem, [{"a": 0}], count, **HERE),
        "sweep, into a DataFrame": lambda: (
            ro.sweep(problem, {"a": [0]}, count, **HERE).observations
        ),
    }
    rounds = [[seconds(way) for way in ways.values()] for _ in range(3)]
    least = np.min(rounds, axis=0)
    for name, spent in zip(ways, least, strict=True):
        print(f"{name}: {1e6 * spent / count:.1f} microseconds a call, {spent / least[0]:.2f}x")


if __name__ == "__main__":
    {"series": series, "named": named}[sys.argv[1]](*(int(float(n)) for n in sys.argv[2:]))
