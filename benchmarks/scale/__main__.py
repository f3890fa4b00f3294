"""How busy one driver keeps a cluster.

    python benchmarks/scale simulated [ROW...]   an hour's work for 10,000 simulated cores
    python benchmarks/scale check                the simulation against real Ray, at 32 CPUs
    python benchmarks/scale in-flight            one search with 32 calls outstanding, on real Ray

On real Ray the simulators sleep, so that its logical CPUs fit on a small, quiet machine.
"""

import sys
import time
import warnings

import numpy as np
from shapes import Counting, evaluation, study
from simulated import SimulatedWorkers

import raysopt as ro
from raysopt.engine.dispatch.dispatcher import Dispatcher
from raysopt.engine.execute import execute
from raysopt.engine.options import Options
from raysopt.engine.ray.connection import connect

CORES = 10_000
HOUR = {
    "One evaluation: 1,000 points x 36,000": lambda spread: evaluation(1000, 36_000, 1, spread),
    "360,000 runs of 100, in batches of 2": lambda spread: study(360_000, 100, 2, 1, spread),
    "36,000 runs of 1,000, in batches of 2": lambda spread: study(36_000, 1000, 2, 1, spread),
    "3,600 runs of 10,000, in batches of 100": lambda spread: study(3600, 10_000, 100, 1, spread),
}
SMALL = {
    "One evaluation, 0.1 s each": evaluation(32, 100, 0.1, 1),
    "One evaluation, varying tenfold": evaluation(32, 100, 0.1, 10),
    "160 runs of 20, varying tenfold": study(160, 20, 2, 0.1, 10),
    "4 runs of 800, in batches of 20": study(4, 800, 20, 0.1, 1),
}


def simulate(job, cores, **keys):
    """The share of the cores' time that went into observations, each counted once."""
    series, work = job
    workers, listener = SimulatedWorkers(cores, [series], **keys), Counting()
    Dispatcher([series], workers, Options(), listener).run()
    assert sorted(listener.runs) == list(series.runs)
    return work / workers.available, workers


def simulated(*rows):
    print(
        "| Job (simulated) | Durations | Cores busy | Driver busy | Tasks |\n|---|---|--:|--:|--:|"
    )
    for row in map(int, rows or range(len(HOUR))):
        label, job = list(HOUR.items())[row]
        for durations, spread, loss in (("equal", 1, None), ("tenfold, nodes lost", 10, 60)):
            busy, run = simulate(job(spread), CORES, loading=5, loss_every=loss, own_time=True)
            cells = f"{busy:.1%} | {run.driving / run.now:.0%} | {run.tasks:,}"
            print(f"| {label} | {durations} | {cells} |", flush=True)


def check():
    connect(32, None)

    def real(job):
        began = time.perf_counter()
        execute([job[0]], Options(workers=32), Counting())
        return job[1] / (32 * (time.perf_counter() - began))

    # Until every worker has loaded its code, for pieces and for whole runs.
    for job in [study(64, 10, 2, 0.2, 1)] * 3 + [study(320, 4, 2, 0.1, 1)] * 2:
        real(job)
    print("| Job, on 32 CPUs | Real Ray | Simulated |\n|---|--:|--:|")
    for label, job in SMALL.items():
        print(f"| {label} | {real(job):.1%} | {simulate(job, 32)[0]:.1%} |", flush=True)


def uneven(x, rng):
    """Sleeps for 0.3 to 3 s, log-uniformly, and reports how long."""
    began = time.perf_counter()
    time.sleep(0.3 * 10 ** rng.random())
    return {"objective": x[0] + rng.normal(), "seconds": time.perf_counter() - began}


class RandomSearch(ro.Solver):
    def search(self, search):
        best = np.inf
        while search.remaining or search.outstanding:
            while search.remaining and search.outstanding < 32:
                yield ro.Batch(search.sample(1), wait=False)
            seen = yield search.oldest()
            if seen.means[0] < best:
                best = seen.means[0]
                search.recommend(seen.points[0])


def in_flight():
    problem = ro.Problem(uneven, ro.Box([0], [1]))
    job = {"problems": [problem], "solvers": [RandomSearch()], "post_replications": 0}
    for budget in (100, 100, 800):  # the first two start the workers
        began = time.perf_counter()
        results = ro.run(job, budget=budget, record="all", workers=16, progress=False)
        busy = results.observations.seconds.sum() / (16 * (time.perf_counter() - began))
    print(f"800 calls of 0.3 to 3 s, 32 outstanding, on 16 CPUs: {busy:.1%} busy (target 85%).")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    commands = {"simulated": simulated, "check": check, "in-flight": in_flight}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
