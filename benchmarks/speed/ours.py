"""raysopt's side of each row, and the bare baselines. Each runs in a fresh process, in a scratch
folder, and prints its result as JSON."""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
from simulators import burn, free, sleep, ten_outputs

import raysopt as ro

BOX = ro.Box([-5, -5], [5, 5])
QUIET = {"progress": False}


def timed(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def command(*arguments):
    """Seconds from typing a command to its end."""
    return timed(
        lambda: subprocess.run(
            [sys.executable, "-m", "raysopt", *arguments], check=True, capture_output=True
        )
    )


def warm_up(workers):
    problem = ro.Problem(sleep, BOX, args=(0.2, 0.2))
    for _ in range(2):
        ro.evaluate(problem, [[0, 0]], 5 * workers, workers=workers, **QUIET)


@numba.njit
def bare_loop(simulate, points, counts, rng, noise):
    total = 0.0
    for i in range(len(points)):
        x = points[i]
        for _ in range(counts[i]):
            total += simulate(x, rng, noise)
    return total


def bare_calls(name, points, counts):
    problem = ro.get_problem(name, independent=False)
    return bare_loop(problem.simulate, points, counts, np.random.default_rng(0), *problem.args)


def table1():
    """A shared machine's speed drifts by a third within minutes, so the two sides take turns."""
    rounds = [table1_once(f"out{i}") for i in range(3)]
    return {key: min(r[key] for r in rounds) for key in rounds[0]}


def table1_once(out):
    """The study, and then as many calls at its trace's points by a compiled loop on two cores."""
    ro.run("smras-functions", runs=1, workers=0, **QUIET)  # fills numba's disk cache
    warm_up(2)
    study = timed(lambda: ro.run("smras-functions", workers=2, out=out, **QUIET))
    trace = ro.load(out).trace
    trace["calls"] = trace.groupby(["problem", "solver", "run"]).spent.diff().fillna(0).astype(int)
    work = [
        (name, np.stack(rows.x), rows.calls.to_numpy().copy())
        for (name, _), rows in trace.groupby(["problem", trace.run // 2])
    ]
    for name, points, counts in work:  # compiled before the clock starts, and before the fork
        bare_calls(name, points, 0 * counts)
    with ProcessPoolExecutor(2) as pool:
        bare = timed(lambda: list(pool.map(bare_calls, *zip(*work, strict=True))))
    return {"study": study, "bare": bare, "observations": int(trace.calls.sum())}


def overhead(replications):
    """Seconds per observation of a whole `optimize` call: the best of three."""
    solver, budget = (
        ro.get_solver("spsa", replications=replications),
        100_000 * min(replications, 10),
    )
    keys = {"budget": budget, "final_replications": 0, "workers": 0, **QUIET}
    return (
        min(timed(lambda: ro.optimize(ro.Problem(free, BOX), solver, **keys)) for _ in range(3))
        / budget
    )


def named_outputs(calls=100_000):
    """Seconds per call in one process, up to a DataFrame of all calls: the best of three."""

    def ours():
        job = {"kind": "evaluate", "problems": [ro.Problem(ten_outputs, BOX)], "points": [[0, 0]]}
        return ro.run(job, replications=calls, record="all", workers=0, **QUIET).observations

    def loop():
        return pd.DataFrame([ten_outputs([0, 0], np.random.default_rng(i)) for i in range(calls)])

    rounds = [(timed(ours), timed(loop)) for _ in range(3)]
    return dict(zip(("ours", "loop"), np.min(rounds, axis=0) / calls, strict=True))


def inventory():
    solvers = [{"use": "spsa", "with": {"replications": 30}}]
    job = {"problems": ["inventory"], "solvers": solvers, "runs": 100, "budget": 100_000}
    with open("job.yaml", "w") as file:
        json.dump(job, file)
    ro.run(job, runs=1, workers=0, **QUIET)
    return command("run", "job.yaml", "--workers", "2")


def busy_on_two_cores():
    """One SMRAS run of 3,000 observations, and the same calls through a process pool."""
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(burn, range(4), range(4)))
        pooled = timed(lambda: list(pool.map(burn, range(3000), range(3000))))
    solver, problem = ro.get_solver("smras", n0=100, m=3, alpha=1), ro.Problem(burn, BOX)
    ro.optimize(problem, solver, budget=400, workers=2, **QUIET)
    best = []
    ours = timed(lambda: best.append(ro.optimize(problem, solver, budget=3000, workers=2, **QUIET)))
    return {"ours": best[0].observations * 0.01 / (2 * ours), "pool": 3000 * 0.01 / (2 * pooled)}


def busy_on_32_cpus():
    """The share of 32 logical CPUs spent in a sleeping simulator."""

    def busy(durations, **job):
        problem = ro.Problem(sleep, BOX, args=durations)
        job |= {"problems": [problem], "record": "all", "post_replications": 0, "checkpoints": 1}
        results = []
        for _ in range(3):  # 32 workers on two real cores can take two jobs to load everything
            seconds = timed(lambda: results.append(ro.run(job, workers=32, **QUIET)))
        return results[-1].observations.seconds.sum() / (32 * seconds)

    warm_up(32)
    smras = {"use": "smras", "with": {"n0": 100, "m": 5}}
    return {
        "one": busy((0.2, 0.2), solvers=[smras], budget=3200),
        "many": busy((0.2, 0.2), solvers=["spsa"], runs=200, budget=20),
        "uneven": busy((0.04, 0.4), solvers=["spsa"], runs=200, budget=20),
    }


def short_runs(runs):
    """Call it twice: the second time the folder is there, with the last 1% of the runs to do."""
    job = {"problems": ["goldstein-price"], "solvers": ["spsa"], "budget": 20, "checkpoints": 2}
    ro.run(job, runs=8, workers=2, **QUIET)
    runs += runs // 100 * os.path.exists("out")
    seconds = timed(lambda: ro.run(job, runs=runs, workers=2, out="out", **QUIET))
    return {"seconds": seconds, "megabytes": peak_megabytes()}


def journalled(observations):
    """Call it twice: the first time it is interrupted just before its end.

    The threshold for journalling is lifted, so that the simulator's own time hides nothing.
    """
    import raysopt.engine.run

    raysopt.engine.run.COSTLY_SECONDS = 0.0
    calls, resumed = [0], os.path.exists("out")

    def simulate(x, rng):
        calls[0] += 1
        if calls[0] == observations - 1000:
            raise KeyboardInterrupt
        return x[0] ** 2 + rng.normal()

    problem, solver = (
        ro.Problem(simulate, BOX, version=1),
        ro.get_solver("smras", n0=100, m=1, alpha=1),
    )
    ro.optimize(ro.Problem(free, BOX), solver, budget=200, workers=0, out=f"warm{resumed}", **QUIET)
    began = time.perf_counter()
    try:
        ro.optimize(
            problem,
            solver,
            budget=observations,
            final_replications=0,
            workers=0,
            out="out",
            **QUIET,
        )
    except KeyboardInterrupt:
        assert not resumed
    assert calls[0] < 2000 or not resumed
    return {"seconds": time.perf_counter() - began, "megabytes": peak_megabytes()}


def memory(budget):
    job = {"problems": ["goldstein-price"], "solvers": ["smras", "spsa"], "runs": 4}
    ro.run(job, budget=budget, workers=2, out=f"out{budget}", **QUIET)
    return peak_megabytes()


def start_up():
    os.environ["NUMBA_CACHE_DIR"] = os.path.abspath("empty-cache")
    return {
        "cold": command("run", "quickstart", "--out", "first"),
        "quickstart": min(command("run", "quickstart", "--out", f"again{i}") for i in range(3)),
        "help": min(command("--help") for _ in range(3)),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    print(json.dumps(globals()[sys.argv[1]](*map(int, sys.argv[2:]))))
