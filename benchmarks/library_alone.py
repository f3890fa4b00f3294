"""Each adapter beside its library alone, on awkward ranges. It needs the extra `libraries`.

    python benchmarks/library_alone.py [SOLVER ...]

The problem is a bowl with a little noise. The library alone gets the variables in their own units,
its default settings and one call for each point. A cell has the share of the start's gap that is
left, as the median of five seeds: first through raysopt, then alone. A few minutes of one core.
"""

import logging
import sys
import warnings
from functools import partial

import numpy as np

import raysopt as ro

INF, SEEDS, BEST = np.inf, 5, 3.0
#: The lower bounds, the upper bounds and the start.
CASES = {
    "open above": ([0] * 3, [INF] * 3, [6] * 3),
    "mixed": ([0, -INF, -INF], [10, 10, INF], [6] * 3),
    "one variable": ([0], [10], [8]),
    "one, open": ([0], [INF], [0]),
    "on lower": ([2] * 3, [30] * 3, [2] * 3),
    "on upper": ([0] * 3, [10] * 3, [10] * 3),
}


def gap(x):
    return float(((np.asarray(x) - BEST) ** 2).sum())


def bowl(x, rng):
    return gap(x) + 0.01 * rng.normal()


def through_raysopt(name, lower, upper, start, budget, seed):
    problem = ro.Problem(bowl, ro.Box(lower, upper), start=start)
    keys = {"workers": 0, "progress": False, "final_replications": 0}
    return ro.optimize(problem, name, budget=budget, seed=seed, **keys).x


def scipy_alone(method, f, lower, upper, start, budget, seed):
    """The best point within the budget, since some methods cannot be told a budget."""
    from scipy import optimize

    seen, bounds = [], optimize.Bounds(lower, upper)

    def recorded(x):
        seen.append((f(x), x.tolist()))
        return seen[-1][0]

    if hasattr(optimize, method):
        getattr(optimize, method)(recorded, bounds, x0=start, maxiter=budget // 5, rng=seed)
    else:
        optimize.minimize(recorded, start, method=method, bounds=bounds)
    return min(seen[:budget])[1]


def pycma_alone(_, f, lower, upper, start, budget, seed):
    import cma

    options = {"bounds": [lower, upper], "maxfevals": budget, "seed": seed + 1, "verbose": -9}
    strategy = cma.CMAEvolutionStrategy(start, 2, options | {"verb_log": 0})
    return strategy.optimize(f).result.xfavorite


def nevergrad_alone(method, f, lower, upper, start, budget, seed):
    import nevergrad as ng

    def scalar(low, high, x):
        return ng.p.Scalar(x, lower=low if low > -INF else None, upper=high if high < INF else None)

    parameters = ng.p.Tuple(*map(scalar, lower, upper, map(float, start)))
    parameters.random_state.seed(seed)
    return ng.optimizers.registry[method](parameters, budget=budget).minimize(f).value


def optuna_alone(method, f, lower, upper, start, budget, seed):
    import optuna

    def objective(trial):
        return f([trial.suggest_float(str(i), lower[i], upper[i]) for i in range(len(start))])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, method)(seed=seed))
    study.optimize(objective, n_trials=budget)
    return list(study.best_params.values())


def pybads_alone(_, f, lower, upper, start, budget, seed):
    from pybads import BADS

    options = {"uncertainty_handling": True, "noise_final_samples": 0, "display": "off"}
    options |= {"max_fun_evals": budget, "random_seed": seed}
    plausible = np.maximum(lower, 0), np.minimum(upper, 30)
    return BADS(f, start, lower, upper, *plausible, options=options).optimize()["x"]


#: SimOpt's solvers are held against SimOpt bit for bit in the tests, so here they need only move.
ALONE = {"scipy": scipy_alone, "pycma": pycma_alone, "nevergrad": nevergrad_alone}
ALONE |= {"optuna": optuna_alone, "pybads": pybads_alone}
METHODS = {
    "scipy": "Nelder-Mead Powell COBYLA COBYQA differential_evolution dual_annealing",
    "nevergrad": "OnePlusOne TwoPointsDE PSO TBPSA CMA ScrHammersleySearch",
    "optuna": "TPESampler",
    "simopt": "ASTRODF STRONG NELDMD RNDSRCH SPSA ADAM ALOE",
}


def alone(name, lower, upper, start, budget, seed):
    library, _, method = name.partition(":")
    f = partial(bowl, rng=np.random.default_rng(seed))
    return ALONE[library](method, f, lower, upper, start, budget, seed)


def cell(search, name, case):
    library = name.partition(":")[0]
    if search is alone and library not in ALONE:
        return "-"
    budget = {"pybads": 50, "optuna": 60, "simopt": 1000}.get(library, 150)
    try:
        gaps = [gap(search(name, *case, budget, seed)) for seed in range(SEEDS)]
    except Exception as error:
        return "n/a" if "cannot search" in str(error) else "error"
    return f"{np.median(gaps) / gap(case[2]):.0e}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    every = [f"{library}:{m}" for library, methods in METHODS.items() for m in methods.split()]
    print(" " * 30, *(f"{title:>13}" for title in CASES))
    for name in sys.argv[1:] or ["pycma", *every, "pybads"]:
        pairs = [[cell(s, name, case) for s in (through_raysopt, alone)] for case in CASES.values()]
        print(f"{name:30}", *(f"{ours:>7} {theirs:5}" for ours, theirs in pairs), flush=True)
