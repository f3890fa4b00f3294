"""Runs the peers on sets of cases, and adds their shortfalls to peers.jsonl.

python benchmarks/fronts/peers.py large small
"""

import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np
from cases import SETS

STORED = Path(__file__).with_name("peers.jsonl")
RUNS = 3
POPULATIONS, REPLICATIONS = (20, 50, 100), (2, 5, 15, 40)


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


def main(names):
    done = {(row["case"], row["seed"]) for row in stored()}
    for seed, name in itertools.product(range(RUNS), names):
        for case in SETS[name]:
            if (case.name, seed) in done:
                continue
            start = time.process_time()
            if case.budget > 1000:
                grid = itertools.product(POPULATIONS, REPLICATIONS)
                found = {f"NSGA-II {p} x {r}": nsga2(case, seed, p, r) for p, r in grid}
            else:
                found = {"Optuna": optuna_gp(case, seed)}
            scores = {peer: round(case.shortfall(points), 4) for peer, points in found.items()}
            row = {"case": case.name, "seed": seed, "shortfalls": scores}
            with STORED.open("a") as file:
                print(json.dumps(row | {"seconds": round(time.process_time() - start)}), file=file)


if __name__ == "__main__":
    main(sys.argv[1:])
