"""The error of our Sobol indices against SALib's, and how often their intervals cover.

python benchmarks/fitting/indices.py [--tuning] [--seeds 10]

It drives the method as a job does, but calls the functions for many points at once.
"""

import argparse
import time

import numpy as np
from functions import BUDGETS, REPORTED, TUNING, error
from scoring import stored

from raysopt.kinds.global_sensitivity.design import sobol_points, spend
from raysopt.kinds.global_sensitivity.indices import estimate
from raysopt.kinds.global_sensitivity.inputs import Input


def indices(function, budget, seed):
    rng = np.random.default_rng(seed)
    inputs = [Input(str(i)) for i in range(function.inputs)]
    units = sobol_points(len(inputs), budget, rng)
    calls, values = spend(inputs, units, deterministic=False), None
    try:
        while True:
            values = function.simulate(units[calls.send(values)], rng)[:, None]
    except StopIteration as end:
        (responses,) = end.value
    return estimate(inputs, units[: len(responses.counts)], responses, rng)


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    peer = {(row["function"], row["budget"]): row["error"] for row in stored("salib.jsonl")}
    ratios = []
    print("function      inputs  calls   error   SALib  ratio  covered  width  CPU s")
    for name, function in (TUNING if options.tuning else REPORTED).items():
        for budget in BUDGETS:
            began = time.process_time()
            found = [indices(function, budget, seed) for seed in range(1, options.seeds + 1)]
            seconds = (time.process_time() - began) / options.seeds
            ours = np.mean([error(function, f.first_order[0], f.total[0]) for f in found])
            _, low, high = np.array([[f.first_order, f.total] for f in found]).transpose(2, 0, 1, 3)
            truth = np.array(function.exact[:2])
            # An index of 0 is too easy to cover, so only the others count.
            covered = ((low <= truth) & (truth <= high))[:, truth > 1e-6].mean()
            ratios.append(ours / peer[name, budget])
            print(
                f"{name:14}{function.inputs:6}{budget:7}{ours:8.4f}{peer[name, budget]:8.4f}"
                f"{ratios[-1]:7.2f}{covered:9.2f}{np.mean(high - low):7.2f}{seconds:7.2f}"
            )
    print(f"Geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
