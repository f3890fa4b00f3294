"""Measure `auto` against its peers, and print the tables of docs/auto.md.

Scores are kept in scores.jsonl, and only the missing ones are computed:

    make .peers/ready
    .peers/bin/python benchmarks/auto/run.py                  the tables
    .peers/bin/python benchmarks/auto/run.py --again auto     after a change to the solver
    .peers/bin/python benchmarks/auto/run.py --again auto tbpsa --only report
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import numpy as np
from peers import PEERS, PYCMA, applies
from suite import CASES

import raysopt as ro

SCORES = Path(__file__).with_name("scores.jsonl")
SEEDS = range(1000, 1020)
HALVES = ("paper", "fresh", "report", "tune")


def auto(case, seed):
    """The whole budget goes to the search, as it does for the peers."""
    space, simulate = ro.Box(case.lower, case.upper), case.observed
    if case.integers:
        kinds = [ro.Integer if i < case.integers else ro.Real for i in range(space.dimension)]
        bounds = zip(space.names, kinds, case.lower, case.upper, strict=True)
        space = ro.Variables(**{name: kind(low, high) for name, kind, low, high in bounds})

        def simulate(x, rng):
            return case.observed(np.array([*x.values()], float), rng)

    problem = ro.Problem(simulate, space, name=case.name, version=1, start=case.fixed_start)
    quietly = {"workers": 0, "progress": False, "record": "summary", "checkpoints": 1}
    best = ro.optimize(problem, budget=case.budget, seed=seed, final_replications=0, **quietly)
    return space.encode(best.x)


def measure(again, only):
    rows = map(json.loads, SCORES.read_text().splitlines())
    scores = {(row["case"], row["solver"]): row["scores"] for row in rows}
    for case in sorted(CASES.values(), key=lambda case: (HALVES.index(case.half), case.budget)):
        for name, solve in ({"auto": auto} | PEERS).items():
            wanted = name in again or (case.name, name) not in scores
            chosen = not only or {case.name, case.half} & set(only)
            if wanted and chosen and (name == "auto" or applies(name, case)):
                began = time.process_time()
                points = [case.legal(solve(case, seed)) for seed in SEEDS]
                scores[case.name, name] = [float(f"{case.exact(x):.10g}") for x in points]
                seconds = (time.process_time() - began) / len(SEEDS)
                print(f"{case.name}, {name}: {seconds:.2f} s of CPU a run", flush=True)
                rows = ({"case": c, "solver": s, "scores": v} for (c, s), v in scores.items())
                SCORES.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return scores


def gaps_of(scores):
    """Each run's distance from the optimum or, where that is unknown, from the best run's score."""
    gaps = {}
    for (name, solver), values in scores.items():
        optimum = CASES[name].optimum
        if optimum is None:
            optimum = min(min(v) for (other, _), v in scores.items() if other == name)
        gaps.setdefault(name, {})[solver] = np.array(values) - optimum
    return gaps


def ratio(gaps, cases, peer):
    """The geometric mean of auto's mean gaps over the peer's, and the largest such ratio.

    So that no problem can dominate the mean, a ratio counts as at least 1/100.
    """
    ratios = [gaps[c.name]["auto"].mean() / gaps[c.name][peer].mean() for c in cases]
    return np.exp(np.log(np.maximum(ratios, 0.01)).mean()), max(ratios)


def table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def figure(gaps, error=False):
    if gaps is None:
        return ""
    mean = np.format_float_positional(gaps.mean(), 3, fractional=False, trim="-")
    return f"{mean} ({gaps.std(ddof=1) / len(gaps) ** 0.5:.2g})" if error else mean


def report(gaps, half):
    cases = [c for c in CASES.values() if c.half == half and "auto" in gaps.get(c.name, ())]
    if not cases:
        return
    print(f"## {half}\n")
    if half == "paper":
        rows = [[c.name, f"{c.budget:,}", figure(gaps[c.name]["auto"], True)] for c in cases]
        table(["Problem", "Budget", "auto"], rows)
        return
    best = max(PYCMA, key=lambda peer: ratio(gaps, cases, peer)[0])
    peers = [peer for peer in PEERS if any(peer in gaps[c.name] for c in cases)]
    others = [peer for peer in peers if peer not in PYCMA]
    for shared in (False, True):
        rows = [
            [
                c.name,
                f"{c.budget:,}",
                figure(gaps[c.name]["auto"], True),
                figure(gaps[c.name][best], True),
                figure(min((gaps[c.name][peer] for peer in PYCMA), key=np.mean)),
                *(figure(gaps[c.name].get(peer)) for peer in others),
            ]
            for c in cases
            if c.shared == shared
        ]
        table(["Problem", "Budget", "auto", best, "any pycma", *others], rows)
    rows = []
    for peer in peers:
        run = [c for c in cases if peer in gaps[c.name]]
        groups = [[c for c in run if not c.shared], [c for c in run if c.shared], run]
        means = [f"{ratio(gaps, group, peer)[0]:.2f}" if group else "" for group in groups]
        rows.append([peer, len(run), *means, f"{ratio(gaps, run, peer)[1]:.2f}"])
    table(["Peer", "Problems", "Independent noise", "Shared noise", "All", "Worst"], rows)


def poisson(runs=2000):
    """How often auto finds the likeliest demand among 101 states, and how often halving does."""
    rng, found, halved = np.random.default_rng(0), 0, 0
    for seed in range(runs):
        session = ro.get_solver("auto").start(ro.Finite(range(101)), budget=5000, seed=seed)
        while batch := session.ask():
            session.tell(-1.0 * (batch.points == rng.poisson(10, batch.replications)))
        found += session.x[0] in (9, 10)
        alive, hits = rng.permutation(101), np.zeros(101)
        for _ in range(7):
            demands = rng.poisson(10, (len(alive), 5000 // (7 * len(alive))))
            hits[alive] += (demands == alive[:, None]).sum(axis=1)
            alive = alive[np.argsort(-hits[alive], kind="stable")][: (len(alive) + 1) // 2]
        halved += alive[0] in (9, 10)
    print(f"Poisson, {runs} runs: auto {found / runs:.1%}, sequential halving {halved / runs:.1%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--again", nargs="+", default=[], choices=["auto", *PEERS])
    parser.add_argument("--only", nargs="+", choices=[*HALVES, *CASES], metavar="HALF_OR_PROBLEM")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", "This is taking a while")
    measured = gaps_of(measure(arguments.again, arguments.only))
    for half in HALVES:
        report(measured, half)
    poisson()
