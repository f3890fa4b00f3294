"""How many tasks and results one driver handles in a second, and so how many cores it can feed.

    python benchmarks/driver.py [SECONDS]

The simulator costs nothing and two workers run it, so the driver sets the pace. The engine would
group such work into long tasks: here its grain and the depth of its queue are forced instead.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from unittest.mock import patch

import raysopt as ro
from raysopt.engine.dispatch.capacity import Capacity
from raysopt.engine.dispatch.placement import Placement
from raysopt.engine.ray.connection import connect

CORES = (100, 1_000, 10_000)


def free(x, rng):
    return 0.0


class OneLook(ro.Solver):
    def search(self, search):
        yield ro.Batch(search.start[None], 1)


PROBLEM = ro.Problem(free, ro.Box([0] * 5, [1] * 5), exact=lambda x: 0.0)


def observations(count):
    job = {"kind": "evaluate", "points": [[0] * 5], "replications": count}
    return job | {"problems": PROBLEM, "placement": "batches"}


def runs(count):
    job = {"solvers": OneLook, "budget": 1, "runs": count}
    return job | {"problems": PROBLEM, "placement": "runs"}


def rates(job, count, queued, grain):
    """Per second on the clock, and per second of the driver's CPU, all its threads together."""
    with ExitStack() as stack:
        stack.enter_context(patch.object(Capacity, "window", lambda *_: queued))
        for choice in ("piece_size", "runs_per_task"):
            stack.enter_context(patch.object(Placement, choice, lambda *_: grain))
        stack.enter_context(patch("raysopt.runner.runner.refresh_report"))  # drawn once, at the end
        out = stack.enter_context(tempfile.TemporaryDirectory())
        clock, cpu = time.perf_counter(), time.process_time()
        ro.run(job(count), out=out, workers=2, progress=False)
        return count / (time.perf_counter() - clock), count / (time.process_time() - cpu)


def main(seconds):
    connect(2, None)
    rates(observations, 100, 4, 1)  # starts the workers
    print("| What comes back | Tasks queued | Per second | Per second of the driver's CPU |")
    print("|---|--:|--:|--:|")
    cases = [
        *(("Tasks, of one observation each", observations, 2 * cores, 1) for cores in CORES),
        *(("Tasks, of one whole run each", runs, 2 * cores, 1) for cores in CORES),
        ("Runs, 100 to a task, with their traces", runs, 200, 100),
        ("Observations, 1,000 to a task, all stored", observations, 200, 1000),
    ]
    slowest = {}
    for label, job, queued, grain in cases:
        count = max(int(500 * seconds * grain**0.7), 2 * queued)
        clock, cpu = rates(job, count, queued, grain)
        print(f"| {label} | {queued:,} | {_rounded(clock)} | {_rounded(cpu)} |", flush=True)
        if grain == 1:
            slowest[queued // 2] = min(cpu, slowest.get(queued // 2, cpu))
    print("\n| Cores to keep busy | A task must last |\n|--:|--:|")
    for cores, rate in slowest.items():
        print(f"| {cores:,} | {_rounded(cores / rate)} s |")


def _rounded(value):
    return f"{float(f'{value:.2g}'):,g}"


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 10)
