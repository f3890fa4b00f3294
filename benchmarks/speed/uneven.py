"""gp on 16 workers whose calls last a lognormal time, with a median of 0.6 s and a sigma of 1."""

import heapq
import json
import sys
import time
import warnings

import numpy as np

import raysopt as ro

WORKERS, CALLS = 16, 400
KEYS = {"budget": CALLS, "parallelism": WORKERS, "final_replications": 0}


def branin(x):
    a, b = 15 * x[0] - 5, 15 * x[1]
    ridge = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return ridge**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 0.397887


def tilted_bowl(x):
    return 10 * (np.cumsum(x - 0.3) ** 2).sum()


def rosenbrock(x):
    z = 4 * x - 2
    return np.log1p((100 * (z[1:] - z[:-1] ** 2) ** 2 + (1 - z[:-1]) ** 2).sum())


#: The gap at a point of the unit cube, its dimension, and the noise.
FUNCTIONS = [(branin, 2, 2.0), (tilted_bowl, 6, 0.5), (rosenbrock, 4, 0.2)]


def sleeping(x, rng):
    """Its duration depends on the point too, or points on one stream would end together."""
    began = time.time()
    time.sleep(0.6 * np.random.default_rng([rng.integers(2**32), *x.view(np.uint32)]).lognormal())
    return {"objective": tilted_bowl(x) + 0.5 * rng.normal(), "began": began, "ended": time.time()}


def busy(asynchronous):
    """The share of the workers' time in the simulator, from the first call to the last's start."""
    problem = ro.Problem(sleeping, ro.Box([0] * 6, [1] * 6))
    ro.evaluate(problem, [[0] * 6], 4 * WORKERS, workers=WORKERS, progress=False)  # starts them
    keys = KEYS | ({"asynchronous": True} if asynchronous else {})
    best = ro.optimize(problem, "gp", workers=WORKERS, record="all", progress=False, **keys)
    calls = best.results.observations
    first, last = calls.began.min(), calls.began.max()
    return (calls.ended.clip(upper=last) - calls.began).sum() / (WORKERS * (last - first))


def gaps(seeds):
    """For each function, the geometric mean gap with `asynchronous`, over that without."""
    return {
        function.__name__: np.exp(
            np.mean(
                [
                    np.log(gap(function, *rest, s, True) / gap(function, *rest, s, False))
                    for s in range(seeds)
                ]
            )
        )
        for function, *rest in FUNCTIONS
    }


def gap(function, dimension, noise, seed, asynchronous):
    """A real run, whose calls end on a simulated clock, so that nothing has to sleep."""
    from raysopt.engine.in_process import one_blas_thread
    from raysopt.engine.run import Run, Series
    from raysopt.engine.simulator import Simulator
    from raysopt.runner.jobs import single_job
    from raysopt.runner.plan import make_plan

    def simulate(x, rng):  # its noise depends on the point, so common numbers cannot remove it
        own = np.random.default_rng([rng.integers(2**32), *x.view(np.uint32)])
        return function(x) + noise * own.normal()

    problem = ro.Problem(simulate, ro.Box([0] * dimension, [1] * dimension))
    keys = KEYS | {"solvers": ["gp"], "seed": seed, "asynchronous": asynchronous}
    [pair] = make_plan(single_job("optimize", problem, {}, None, keys)).pairs
    simulator, durations = Simulator(pair.problem, False), np.random.default_rng(seed)
    now, running = 0.0, []
    with one_blas_thread():
        run = Run(Series(pair.problem, pair.procedure, [0], CALLS, False), 0, None)
        while run.request is not None:
            while run.wanted and len(running) < WORKERS:
                heapq.heappush(running, (now + 0.6 * durations.lognormal(), *run.take(1)))
            now, number, piece = heapq.heappop(running)
            run.receive(number, piece, simulator.observe(piece))
    return function(np.array(run.result.run["x"]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    print(json.dumps(globals()[sys.argv[1]](int(sys.argv[2]))))
