"""Holds the chance of a limit, and Sobol indices of uncertain inputs, against closed forms.

python benchmarks/fitting/uncertain.py
"""

import warnings

import numpy as np
from scipy import stats

import raysopt as ro

QUIET = {"workers": 0, "progress": False}
SEEDS = range(25)
#: An output given the input u, the input, a limit, and the chance that the limit holds.
LIMITS = {
    "counts": (
        lambda u, rng: rng.poisson(u),
        "gamma(20, scale=0.25)",
        "y <= 6",
        stats.gamma(20, scale=0.25).cdf(6),
    ),
    "skewed noise": (
        lambda u, rng: u * rng.lognormal(-0.32, 0.8),
        "uniform(1, 2)",
        "y >= 1.6",
        0.7,
    ),
    "a rare event": (
        lambda u, rng: bool(rng.random() < u),
        "beta(2, 48)",
        "y <= 0.05",
        stats.beta(2, 48).cdf(0.05),
    ),
    "three scenarios": (lambda u, rng: rng.normal(u, 2), [0, 0, 1, 5], "y <= 2", 0.75),
    "a quantile": (
        lambda u, rng: rng.exponential(u),
        "lognorm(0.3)",
        "quantile(y, 0.8) <= 2.2",
        stats.lognorm(0.3).cdf(2.2 / np.log(5)),
    ),
}


def chances(budget):
    for name, (output, given, limit, truth) in LIMITS.items():
        problem = ro.Problem(
            lambda x, rng, output=output: {"objective": rng.random(), "y": output(x[1], rng)},
            ro.Box([0], [1]),
            constraints=[limit],
            uncertain={"u": given},
        )
        keys = {"nested_replications": budget, "budget": budget + 100, **QUIET}
        picks = [ro.select_best(problem, [[0]], 1, seed=seed, **keys) for seed in SEEDS]
        found = np.array([pick.uncertainty.iloc[1, 1:4] for pick in picks], float)
        report(f"{name}, {budget:,} calls", *found.T, truth)


def indices(budget):
    """The mean is a * b + c, where a is a variable, and d does nothing."""
    problem = ro.Problem(
        lambda x, rng: x["a"] * x["b"] + x["c"] + rng.normal(),
        ro.Variables(a=ro.Real(0, 2)),
        uncertain={"b": "expon()", "c": lambda rng: rng.poisson(1), "d": "norm()"},
    )
    totals = {"a": 2 / 3, "b": 4 / 3, "c": 1, "d": 0}
    tables = [ro.global_sensitivity(problem, budget, seed=seed, **QUIET) for seed in SEEDS]
    found = np.vstack([table[["total", "total_low", "total_high"]] for table in tables])
    truth = np.array([totals[name] / (8 / 3) for table in tables for name in table["input"]])
    report(f"total indices, {budget:,} calls", *found.T, truth)


def report(name, estimates, lows, highs, truth):
    error = np.sqrt(np.mean((estimates - truth) ** 2))
    covered = np.mean((lows <= truth) & (truth <= highs))
    print(f"{name:30} error {error:.3f}, covered {covered:.0%}, width {np.mean(highs - lows):.2f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    for calls in (400, 4000):
        chances(calls)
        indices(calls)
