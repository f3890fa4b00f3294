"""An optimum on the edge of a region in which every call fails: 100 calls, 8 at a time.

    python benchmarks/gp/failing.py [--set tune]

`tune` was in view while the method was chosen, and `report` was not.
"""

import argparse
import warnings

import numpy as np
from cases import private
from scipy.optimize import minimize

import raysopt as ro

BUDGET, PARALLELISM = 100, 8
SEEDS = {"tune": range(4), "report": range(1000, 1006)}


def bowl(centre, weights=1, level=1):
    return lambda x: level + np.sum(np.multiply(weights, (x - centre) ** 2))


#: The variables in the unit cube, the mean, what is negative where calls fail, and the noise as a
#: share of the optimum. A noise of 0 is declared as `deterministic`.
SETS = {
    "tune": {
        "corner-2": (2, bowl([1, 1], 10), lambda x: 1.72 - x.sum(), 0.01),
        "ball-3": (3, bowl([0.55, 0.5, 0.4], 30), lambda x: np.sum((x - 0.5) ** 2) - 0.045, 0),
        "slab-4": (4, bowl([1, 0.3, 0.6, 0.4], [50, 5, 5, 5]), lambda x: 0.96 - x[0], 0.01),
        "thin-3": (3, lambda x: 0.3 + x @ [1, 2, 1.5], lambda x: (x + 0.1).prod() - 0.012, 0),
    },
    "report": {
        "wall-2": (2, lambda x: 1 + 5 * x[0] + 4 * (x[1] - 0.6) ** 2, lambda x: x[0] - 0.04, 0.01),
        "disc-2": (2, bowl([0.33, 0.7], [40, 20]), lambda x: np.hypot(*x - [0.3, 0.7]) - 0.113, 0),
        "corner-3": (3, bowl([0, 0.1, 0], [4, 8, 6]), lambda x: x.sum() - 0.62, 0.02),
        "ratio-4": (4, bowl([0.1, 0.9, 0.5, 0.3], 12), lambda x: x[0] - x[1] ** 2 + 0.62, 0),
        "cap-5": (5, bowl([0.9, 0.9, 0.9, 0.4, 0.2], 5), lambda x: 2.38 - x[:3].sum(), 0.01),
    },
}


def optimum(size, mean, room):
    starts, rule = np.random.default_rng(0).random((10, size)), {"type": "ineq", "fun": room}
    ends = [minimize(mean, x, bounds=[(0, 1)] * size, constraints=rule) for x in starts]
    return min(end.fun for end in ends if end.success)


def solve(name, size, mean, room, sd, seed):
    """The number of calls that failed, and the mean at the answer."""

    def simulate(x, rng):
        if room(x) < 0:
            raise RuntimeError("no convergence")
        return mean(x) + sd * private(x, rng).normal()

    space = ro.Box([0] * size, [1] * size)
    problem = ro.Problem(simulate, space, name=name, version=1, deterministic=not sd)
    keys = {"on_error": "skip", "max_failure_rate": 1, "workers": 0, "progress": False}
    best = ro.optimize(problem, budget=BUDGET, parallelism=PARALLELISM, seed=seed, **keys)
    return best.failures, mean(best.x) if room(best.x) >= 0 else np.inf


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", default="report", choices=SETS)
    half = parser.parse_args().set
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    for name, (size, mean, room, noise) in SETS[half].items():
        least = optimum(size, mean, room)
        runs = [solve(name, size, mean, room, noise * least, seed) for seed in SEEDS[half]]
        failed = " ".join(str(failures) for failures, _ in runs)
        above = " ".join(f"{value / least - 1:.1%}" for _, value in runs)
        print(f"{name}: failed {failed}; above the optimum by {above}", flush=True)
