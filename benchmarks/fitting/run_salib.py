"""Scores SALib's Sobol analysis at several numbers of replications, into salib.jsonl.

python benchmarks/fitting/run_salib.py
"""

import warnings

import numpy as np
from functions import BUDGETS, FUNCTIONS, error
from SALib.analyze import sobol as analysis
from SALib.sample import sobol as design
from scoring import store, stored

SEEDS = 10


def indices(function, rows, replications, seed):
    """The estimates are cut to the range 0 to 1, which favours SALib."""
    d, rng = function.inputs, np.random.default_rng(seed)
    problem = {"num_vars": d, "names": list(map(str, range(d))), "bounds": [[0, 1]] * d}
    units = design.sample(problem, rows, calc_second_order=False, seed=seed)
    values = np.mean([function.simulate(units, rng) for _ in range(replications)], axis=0)
    found = analysis.analyze(problem, values, calc_second_order=False, num_resamples=2)
    return found["S1"].clip(0, 1), found["ST"].clip(0, 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    done = {(row["function"], row["budget"]) for row in stored("salib.jsonl")}
    for name, function in FUNCTIONS.items():
        for budget in BUDGETS:
            if (name, budget) in done:
                continue
            errors, most = {}, budget // (function.inputs + 2)
            # Sobol points are best in powers of 2, so those are tried too.
            setups = {(most // r, r) for r in (1, 2, 4, 8, 16, 32) if most // r >= 8}
            setups |= {(2**k, most // 2**k) for k in range(3, 13) if 1 <= most // 2**k <= 64}
            for setup in setups:
                found = [indices(function, *setup, seed) for seed in range(1, SEEDS + 1)]
                errors[setup] = np.mean([error(function, *each) for each in found])
            best = min(errors, key=errors.get)
            row = {"function": name, "budget": budget, "rows": best[0], "replications": best[1]}
            store("salib.jsonl", row | {"error": round(errors[best], 5)})
