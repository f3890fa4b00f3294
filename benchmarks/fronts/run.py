"""Runs `ro.pareto` on sets of cases, and compares its shortfalls with those in peers.jsonl.

python benchmarks/fronts/run.py large small --runs 3
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from cases import SETS
from peers import RUNS, stored

import raysopt as ro


def problem_of(case):
    names = [f"f{j}" for j in range(len(case.noise))]

    def simulate(x, rng):
        # The point is part of the seed, so that common random numbers are no help.
        own = np.random.default_rng([rng.integers(2**62), *x.view(np.uint64)])
        return dict(zip(names, case.observe(x[None], own)[0], strict=True))

    space = ro.Box([0] * case.dimension, [1] * case.dimension)
    limits = [f"{name} <= 0" for name in names[case.objectives :]]
    return ro.Problem(simulate, space, name=case.name, constraints=limits, version=1)


def ours(case, seed):
    """The shortfall, the number of points, and the share of intervals that hold the truth."""
    objectives = {f"f{j}": "min" for j in range(case.objectives)}
    front = ro.pareto(
        problem_of(case), objectives, budget=case.budget, seed=seed, workers=0, progress=False
    )
    points = front.iloc[:, : case.dimension].to_numpy()
    truth = case.function(points)[:, : case.objectives]
    low, high = (front[[name + end for name in objectives]] for end in ("_low", "_high"))
    covered = (low.to_numpy() <= truth) & (truth <= high.to_numpy())
    return case.shortfall(points), len(points), covered.mean()


def best_peer(case):
    rows = pd.DataFrame([row["shortfalls"] for row in stored() if row["case"] == case.name])
    return (rows.mean().idxmin(), rows.mean().min()) if len(rows) else ("no peer", np.nan)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("sets", nargs="+", choices=SETS)
    parser.add_argument("--runs", type=int, default=RUNS)
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    for name in arguments.sets:
        ratios = []
        for case in (case for case in SETS[name] if arguments.only in case.name):
            start = time.process_time()
            found = np.array([ours(case, seed) for seed in range(arguments.runs)])
            (shortfall, points, covered), (peer, theirs) = found.mean(axis=0), best_peer(case)
            ratios.append(shortfall / theirs)
            print(
                f"{case.name:22} {shortfall:6.1%} (worst {found[:, 0].max():6.1%})  {peer:17} "
                f"{theirs:6.1%}  {ratios[-1]:.2f}x  {points:3.0f} points, {covered:.0%} covered, "
                f"{(time.process_time() - start) / arguments.runs:.1f} s",
                flush=True,
            )
        print(f"{name}: {np.exp(np.nanmean(np.log(ratios))):.2f}x", flush=True)


if __name__ == "__main__":
    main()
