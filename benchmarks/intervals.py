"""How often intervals cover known truths, and how often verdicts are wrong.

python benchmarks/intervals.py [TRIALS] prints the tables of docs/intervals.md.
"""

import math
import sys
import warnings
from typing import ClassVar

import numpy as np
from scipy import stats

import raysopt as ro
from raysopt.model.expressions import read_statistic
from raysopt.model.limits import Limit
from raysopt.stats.intervals import TAIL
from raysopt.stats.replications import Replications

SIZES = (20, 50, 200)


def loss(chance):
    return lambda rng, n: (rng.random(n) < chance) * rng.exponential(100, n)


def share(chance):
    return lambda rng, n: (rng.random(n) < chance) * 1.0


def days_at_a_queue(rng, n):
    """The mean wait of 200 customers of an M/M/1 queue at load 0.8, from its steady state."""
    wait, total = (rng.random(n) < 0.8) * rng.exponential(4, n), 0
    for _ in range(200):
        total = total + wait
        wait = np.maximum(wait + rng.exponential(0.8, n) - rng.exponential(1, n), 0)
    return total / 200


def calls(mean, chance):
    def draw(rng, n):
        made = rng.poisson(mean, n)
        return {"y": 1.0 * rng.binomial(made, chance), "z": 1.0 * made}

    return draw


def skewed_ratio(rng, n):
    return {"y": rng.lognormal(0, 1, n), "z": rng.lognormal(0, 1, n)}


#: By name: what draws n replications, the statistic, and its true value.
LAWS = {
    "Normal": (lambda rng, n: rng.normal(size=n), "y", 0),
    "Exponential": (lambda rng, n: rng.exponential(size=n), "y", 1),
    "Lognormal, sigma 1": (lambda rng, n: rng.lognormal(0, 1, n), "y", math.exp(0.5)),
    "Lognormal, sigma 1.5": (lambda rng, n: rng.lognormal(0, 1.5, n), "y", math.exp(1.125)),
    "Pareto, shape 2.5": (lambda rng, n: rng.pareto(2.5, n), "y", 1 / 1.5),
    "Poisson, mean 0.3": (lambda rng, n: 1.0 * rng.poisson(0.3, n), "y", 0.3),
    "Geometric, mean 4": (lambda rng, n: rng.geometric(0.2, n) - 1.0, "y", 4),
    "Share of 1%": (share(0.01), "y", 0.01),
    "Share of 10%": (share(0.1), "y", 0.1),
    "Share of 50%": (share(0.5), "y", 0.5),
    "Loss in 1%": (loss(0.01), "y", 1),
    "Loss in 5%": (loss(0.05), "y", 5),
    "A day's wait in a queue": (days_at_a_queue, "y", 3.2),
    "Ratio: 2% of 2 calls": (calls(2, 0.02), "y / z", 0.02),
    "Ratio of lognormals": (skewed_ratio, "y / z", 1),
    "90% cvar, exponential": (
        lambda rng, n: rng.exponential(size=n),
        "cvar(y, 0.9)",
        1 + math.log(10),
    ),
    "90% cvar, loss in 5%": (loss(0.05), "cvar(y, 0.9)", 50),
    "Loss in 5%, hidden in noise": (
        lambda rng, n: loss(0.05)(rng, n) + rng.normal(0, 10, n),
        "y",
        5,
    ),
}


def samples(draw, rng, trials, n):
    drawn = draw(rng, trials * n)
    columns = drawn if isinstance(drawn, dict) else {"y": drawn}
    for i in range(0, trials * n, n):
        yield {name: values[i : i + n] for name, values in columns.items()}


def measure(draw, text, truth, rng, trials, n):
    """Coverage, the share of wrong `met` just past the limit, and the width beside Student's."""
    statistic = read_statistic(text)
    limit = Limit(text, statistic, truth - 1e-9)
    found = [Replications(own).estimate(statistic, TAIL) for own in samples(draw, rng, trials, n)]
    _, _, error, low, high = np.array(found).T
    student = 2 * stats.t.ppf(0.975, n - 1) * error
    with np.errstate(all="ignore"):
        widths = np.where(high - low > 0, (high - low) / student, np.inf)
    met = np.mean([limit.verdict(one) == "met" for one in found])
    return 1 - np.mean((low > truth) | (high < truth)), met, np.median(widths)


class Stay(ro.Solver):
    """Observes its start again and again."""

    handles_constraints: ClassVar[bool] = True

    def search(self, search):
        while True:
            yield ro.Batch([search.start], 5)


def wrong_targets(draw, truth, runs):
    """The share of searches that end at a target which is just out of reach."""
    problem = ro.Problem(lambda x, rng: draw(rng, 5), ro.Box([0], [1]), block=5, name="trial")
    job = {"problems": [problem], "solver": Stay(), "budget": 1000, "target": truth - 1e-9}
    results = ro.run(job, runs=runs, checkpoints=1, post_replications=5, workers=0, progress=False)
    return (results.runs.ended_by == "target").mean()


def independent(trials):
    sizes = ", ".join(map(str, SIZES))
    print(f"| Law | Covers, at {sizes} | Wrong `met`, at most | Wrong `target` | Width at 50 |")
    print("|---|---|---|---|---|")
    for seed, (name, (draw, text, truth)) in enumerate(LAWS.items(), 100):
        rng = np.random.default_rng(seed)
        covers, met, widths = np.array(
            [measure(draw, text, truth, rng, trials, n) for n in SIZES]
        ).T
        is_cheap = text == "y" and draw is not days_at_a_queue
        target = f"{wrong_targets(draw, truth, trials // 10):.1%}" if is_cheap else ""
        width = f"{widths[1]:.2f}" if np.isfinite(widths[1]) else "open"
        covers = ", ".join(f"{one:.1%}" for one in covers)
        print(f"| {name} | {covers} | {met.max():.1%} | {target} | {width} |", flush=True)


def one_long_run(rng, load, n):
    """The times in an M/M/1 queue that starts empty, by Lindley's recursion in closed form."""
    service = rng.exponential(load, n)
    walk = np.r_[0, np.cumsum(service - rng.exponential(1, n))[:-1]]
    return walk - np.minimum.accumulate(walk) + service


def with_state(trials):
    lengths, rng = (100, 500, 5000, 50_000), np.random.default_rng(99)
    print("| Load | " + " | ".join(f"{n:,} customers" for n in lengths) + " |")
    print("|---" * (len(lengths) + 1) + "|")
    for load in (0.5, 0.7, 0.9):
        cells, truth = [], load / (1 - load)
        for n in lengths:
            runs = ({"y": one_long_run(rng, load, n)} for _ in range(trials))
            *_, low, high = np.array(
                [Replications(run, correlated=True).mean("y") for run in runs]
            ).T
            wrong = np.mean((low > truth) | (high < truth))
            cells.append(f"{np.mean(low < high):.0%} / {wrong:.1%}")
        print(f"| {load} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    with_state(count)
    print()
    independent(count)
