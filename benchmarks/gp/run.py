"""Measure `gp` against its peers, for docs/gp.md.

Gaps are kept in gaps.jsonl, and only the missing ones are computed. The peers need
`pip install pybads optuna torch`.

    python benchmarks/gp/run.py               the table
    python benchmarks/gp/run.py --again gp-2  after a change to the solver
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from cases import SETS
from rivals import optuna_gp, pybads

import raysopt as ro

GAPS = Path(__file__).with_name("gaps.jsonl")
SEEDS = {"tune": range(4), "plateaus-tune": range(8), "report": range(1000, 1008)}
#: The name under which the installed `gp` is kept.
GP = f"gp-{ro.get_solver('gp').revision}"
#: Optuna's sampler is slow, so it gets only the first seed.
OPTUNA_RUNS = 1


def ours(solver, case, seed, **keys):
    """The whole budget goes to the search, as it does for the peers."""
    space = ro.Box(case.lower, case.upper)
    problem = ro.Problem(case.observe, space, name=case.name, version=1, start=case.start(seed))
    keys |= {"workers": 0, "progress": False, "record": "summary", "checkpoints": 1}
    return ro.optimize(
        problem, solver, budget=case.budget, seed=seed, final_replications=0, **keys
    ).x


SOLVERS = {
    GP: lambda case, seed: ours("gp", case, seed),
    "pybads": pybads,
    "optuna": optuna_gp,
}


def kept():
    rows = map(json.loads, GAPS.read_text().splitlines())
    return {(row["set"], row["case"], row["solver"]): row["gaps"] for row in rows}


def measure(half, solvers, again):
    for case in SETS[half]:
        for name in solvers:
            if name not in again and (half, case.name, name) in kept():
                continue
            seeds = SEEDS[half][: OPTUNA_RUNS if name == "optuna" else None]
            began = time.process_time()
            found = [case.exact(SOLVERS[name](case, seed)) - case.optimum for seed in seeds]
            seconds = (time.process_time() - began) / len(seeds)
            print(f"{case.name}, {name}: {seconds:.2f} s of CPU a run", flush=True)
            gaps = kept() | {(half, case.name, name): [float(f"{gap:.4g}") for gap in found]}
            rows = ({"set": s, "case": c, "solver": n, "gaps": v} for (s, c, n), v in gaps.items())
            GAPS.write_text("".join(json.dumps(row) + "\n" for row in rows))


def show(half):
    """The mean gaps that are kept, and their ratios on the problems that each peer has run."""
    means = {}
    for (own_half, case, solver), gaps in kept().items():
        if own_half == half:
            means.setdefault(solver, {})[case] = np.mean(gaps)
    print("| Problem | Calls | " + " | ".join(means) + " |\n" + "|---" * (2 + len(means)) + "|")
    for case in SETS[half]:
        figures = " | ".join(f"{own.get(case.name, np.nan):.3g}" for own in means.values())
        print(f"| {case.name} | {case.budget} | {figures} |")
    own = means.pop(GP, {})
    for peer, theirs in means.items() if own else ():
        logs = np.log([own[case] / gap for case, gap in theirs.items()])
        print(f"Over {peer}: {np.exp(logs.mean()):.2f} in all, {np.exp(logs.max()):.2f} at worst")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--set", default="report", choices=SETS)
    parser.add_argument("--solvers", nargs="+", default=[GP, "pybads"], choices=SOLVERS)
    parser.add_argument("--again", nargs="+", default=[], choices=SOLVERS)
    given = parser.parse_args()
    measure(given.set, given.solvers, given.again)
    show(given.set)
