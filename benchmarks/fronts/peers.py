"""Runs the peers on sets of cases, and adds their shortfalls to peers.jsonl.

python benchmarks/fronts/peers.py large small
"""

import itertools
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
from cases import SETS

STORED = Path(__file__).with_name("peers.jsonl")
RUNS = 3
POPULATIONS, REPLICATIONS = (20, 50, 100, 200), (1, 2, 5, 15)


def nsga2(case, seed, population, replications):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    rng, m = np.random.default_rng(seed), case.objectives

    class Noisy(Problem):
        def _evaluate(self, x, out):
            values = case.observe(x, rng, replications)
            out["F"], out["G"] = values[:, :m], values[:, m:]

    problem = Noisy(n_var=case.dimension, n_obj=m, n_ieq_constr=len(case.noise) - m, xl=0, xu=1)
    generations = case.budget // replications // population
    # Its whole last population counts, which scores at least as well as its own front.
    return minimize(problem, NSGA2(population), ("n_gen", generations), seed=seed).pop.get("X")


def optuna_gp(case, seed):
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    rng = np.random.default_rng(seed)

    def objective(trial):
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(case.dimension)]
        return case.observe(np.array([x]), rng)[0].tolist()

    sampler = optuna.samplers.GPSampler(seed=seed)
    study = optuna.create_study(directions=["minimize"] * case.objectives, sampler=sampler)
    study.optimize(objective, case.budget)
    return [list(trial.params.values()) for trial in study.best_trials]


def stored():
    return [*map(json.loads, STORED.read_text().splitlines())] if STORED.exists() else []


def peers_of(case):
    if case.budget <= 1000:
        return {"Optuna": optuna_gp}
    grid = itertools.product(POPULATIONS, REPLICATIONS)
    return {f"NSGA-II {p} x {r}": partial(nsga2, population=p, replications=r) for p, r in grid}


def main(names):
    rows = {(row["case"], row["seed"]): row for row in stored()}
    for seed, name in itertools.product(range(RUNS), names):
        for case in SETS[name]:
            new = {"case": case.name, "seed": seed, "shortfalls": {}}
            scores = rows.setdefault((case.name, seed), new)["shortfalls"]
            for peer, search in peers_of(case).items():
                if peer not in scores:
                    scores[peer] = round(case.shortfall(search(case, seed)), 4)
            STORED.write_text("".join(json.dumps(row) + "\n" for row in rows.values()))


if __name__ == "__main__":
    main(sys.argv[1:])
