"""Measure `auto` under limits on outputs, for docs/decisions.md.

Results are kept in constrained.jsonl, and only the missing ones are computed.

    python benchmarks/auto/constrained.py [--again] [--half tune]
"""

import argparse
import warnings

import numpy as np
from limited import CASES
from scores import AUTO, PREVIOUS, QUIETLY, Scores, figure, rounded, space_of, table, vector

import raysopt as ro

BUDGETS = (200, 1000, 5000)
SEEDS = range(1000, 1010)


def solve(case, budget, seed):
    """The answer's cost over the optimum in percent, whether it is feasible, and its verdict."""
    problem = ro.Problem(
        lambda x, rng: case.simulate(vector(x), rng),
        space_of(case.lower, case.upper, case.whole * len(case.lower)),
        name=case.name,
        version=1,
        objective="cost",
        constraints=case.constraints,
    )
    best = ro.optimize(problem, budget=budget, seed=seed, **QUIETLY)
    x = vector(best.x)
    return [rounded(100 * (case.cost(x) / case.optimum - 1)), case.is_feasible(x), best.verdict]


def report(scores, names):
    rows, ratios, every = [], [], []
    for name in names:
        costs, feasible, verdicts = zip(*scores[name, AUTO], strict=True)
        before = [cost for cost, _, _ in scores.get((name, PREVIOUS), [])] or None
        counts = sum(feasible), verdicts.count("met")
        rows.append([*name.split(" at "), *counts, figure(costs, True), figure(before, True)])
        ratios += [np.mean(costs) / np.mean(before)] if before else []
        every += scores[name, AUTO]
    table(["Problem", "Budget", "Feasible", "Met", "Excess cost, %", PREVIOUS], rows)
    met = [feasible for _, feasible, verdict in every if verdict == "met"]
    print(f"Feasible: {sum(run[1] for run in every)} of {len(every)}.")
    print(f"Met: {len(met)}, of which {met.count(False)} wrongly.")
    if ratios:
        mean = np.exp(np.log(ratios).mean())
        print(f"Excess cost over that of {PREVIOUS}: {mean:.2f}, at worst {max(ratios):.2f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--again", action="store_true")
    parser.add_argument("--half", default="report", choices=["report", "tune"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    kept = Scores("constrained.jsonl")
    chosen = [case for case in CASES.values() if case.half == arguments.half]
    cells = {f"{case.name} at {budget}": (case, budget) for case in chosen for budget in BUDGETS}
    for label, cell in cells.items():
        if arguments.again or (label, AUTO) not in kept:
            kept.keep(label, AUTO, [solve(*cell, seed) for seed in SEEDS])
    report(kept, cells)
