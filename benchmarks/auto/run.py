"""Measure `auto` against its peers without constraints, and print the tables of docs/auto.md.

Scores are kept in scores.jsonl, and only the missing ones are computed. Run with an earlier release
installed, this script computes that release's.

    .peers/bin/python benchmarks/auto/run.py                       the tables
    .peers/bin/python benchmarks/auto/run.py --again auto-3        after a change to the solver
    .peers/bin/python benchmarks/auto/run.py --only tune --runs 20
"""

import argparse
import warnings

import numpy as np
from peers import BBOB, PEERS, PYCMA, applies
from scores import (
    AUTO,
    PREVIOUS,
    QUIETLY,
    Scores,
    figure,
    geometric_mean,
    rounded,
    space_of,
    table,
    vector,
)
from suite import CASES

import raysopt as ro

FIRST_SEED, RUNS = 1000, 8
SETS = ("fresh", "report", "bbob", "relative", "tune")


def auto(case, seed):
    """The whole budget goes to the search, as it does for the peers."""

    def with_names(x, rng):
        return case.observed(vector(x), rng)

    problem = ro.Problem(
        with_names if case.integers else case.observed,
        space_of(case.lower, case.upper, case.integers),
        name=case.name,
        version=1,
        start=case.fixed_start,
    )
    best = ro.optimize(problem, budget=case.budget, seed=seed, final_replications=0, **QUIETLY)
    return vector(best.x)


def measure(scores, cases, runs, again):
    """One run of every problem, and then the next, so that an interrupted measurement is even."""
    solvers = {AUTO: auto} | PEERS
    pairs = [(c, name) for c in cases for name in solvers if name == AUTO or applies(name, c)]
    for run in range(runs):
        for case, name in pairs:
            done = [] if name in again and not run else scores.get((case.name, name), [])
            if len(done) == run and run < (case.most_runs or runs):
                x = case.legal(solvers[name](case, FIRST_SEED + run))
                scores.keep(case.name, name, [*done, rounded(case.exact(x))])


def gaps_of(scores, cases, runs):
    """Each run's distance from the optimum or, where that is unknown, from the best run's score."""
    gaps = {}
    for case in cases:
        own = {solver: values for (name, solver), values in scores.items() if name == case.name}
        optimum = min(map(min, own.values())) if case.optimum is None else case.optimum
        gaps[case.name] = {solver: np.array(v[:runs]) - optimum for solver, v in own.items()}
    return gaps


def ratios(gaps, peer):
    """The mean gap of auto over the peer's, on each problem that the peer ran. Two zeros tie."""
    ran = [own for own in gaps.values() if peer in own]
    return [max(own[AUTO].mean(), 1e-12) / max(own[peer].mean(), 1e-12) for own in ran]


def pooled(gaps):
    """A bbob function's instances as the runs of one problem."""
    functions = {}
    for name, own in gaps.items():
        for solver, values in own.items():
            functions.setdefault(name.rpartition("-")[0], {}).setdefault(solver, []).extend(values)
    return {name: {s: np.array(v) for s, v in own.items()} for name, own in functions.items()}


def report(gaps, budgets):
    peers = [peer for peer in [PREVIOUS, *PEERS] if peer != AUTO and ratios(gaps, peer)]
    pycma = [peer for peer in peers if peer in PYCMA or peer == "pycma-40"]
    hardest = sorted(pycma, key=lambda peer: geometric_mean(ratios(gaps, peer)))[-1:]
    shown = [AUTO, *(peer for peer in peers if peer == PREVIOUS), *hardest]
    rows = [
        [name, f"{budgets[name]:,}", *(figure(own.get(solver), True) for solver in shown)]
        for name, own in gaps.items()
    ]
    table(["Problem", "Budget", *shown], rows)
    found = {peer: ratios(gaps, peer) for peer in peers}
    rows = [[p, len(r), f"{geometric_mean(r):.2f}", f"{max(r):.2f}"] for p, r in found.items()]
    table(["Peer", "Problems", "Geometric mean", "Worst"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--again", nargs="+", default=[], choices=[AUTO, *PEERS])
    parser.add_argument("--only", nargs="+", default=SETS[:4], choices=SETS)
    parser.add_argument("--runs", type=int, default=RUNS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    kept = Scores("scores.jsonl")
    measure(
        kept,
        [c for c in CASES.values() if c.half in arguments.only],
        arguments.runs,
        arguments.again,
    )
    for half in arguments.only:
        chosen = [case for case in CASES.values() if case.half == half]
        measured = gaps_of(kept, chosen, arguments.runs)
        print(f"## {half}\n")
        if half in BBOB:
            report(pooled(measured), dict.fromkeys(pooled(measured), chosen[0].budget))
        else:
            report(measured, {case.name: case.budget for case in chosen})
