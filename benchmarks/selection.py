"""The selection's guarantee and cost, by simulation against known means.

python benchmarks/selection.py normal skewed line million
"""

import argparse
import itertools
import resource
import time
import warnings

import numba
import numpy as np
from scipy import sparse

import raysopt as ro

DELTA = 0.25
QUIET = {"workers": 0, "progress": False}
#: The true throughput of the line's best candidate.
BEST_THROUGHPUT = 15.697585


@numba.njit
def normal_system(x, rng, means, deviations):
    return means[x[0]] + deviations[x[0]] * rng.normal()


@numba.njit
def lognormal_system(x, rng, means, deviations):
    return means[x[0]] + deviations[x[0]] * (rng.lognormal() - np.exp(0.5)) / 2.1612


@numba.njit
def system_with_losses(x, rng, means, deviations):
    """A loss comes in 5% of the replications."""
    loss = rng.exponential() if rng.random() < 0.05 else 0.0
    return means[x[0]] + deviations[x[0]] * (loss - 0.05) / 0.3122


def kim_nelson_observations(means, deviations, rng, n0=20, alpha=0.05):
    """Their procedure of 2001, which promises less: the best, if it leads by delta."""
    k = len(means)
    first = rng.normal(means, deviations, (n0, k))
    h2 = (n0 - 1) * ((2 * alpha / (k - 1)) ** (-2 / (n0 - 1)) - 1)
    covariance = np.cov(first.T)
    s2 = np.add.outer(covariance.diagonal(), covariance.diagonal()) - 2 * covariance
    alive, sums, r, made = np.arange(k), first.sum(axis=0), n0, k * n0
    while True:
        room = np.maximum(0, h2 * s2[np.ix_(alive, alive)] / (2 * DELTA) - r * DELTA / 2)
        alive = alive[(np.subtract.outer(sums[alive], sums[alive]) <= room).all(axis=1)]
        if len(alive) == 1:
            return made
        sums[alive] += rng.normal(means[alive], deviations[alive])
        r, made = r + 1, made + len(alive)


def row(name, system, means, trials):
    deviations = np.linspace(0.5, 1.5, len(means))  # the best is the noisiest
    problem = ro.Problem(system, ro.Finite(range(len(means))), args=(means, deviations))
    picks = [
        ro.select_best(problem, delta=DELTA, seed=s, crn=False, **QUIET) for s in range(trials)
    ]
    good = np.mean([means[pick.index] - means.min() < DELTA for pick in picks])
    ours, rng = np.mean([pick.observations for pick in picks]), np.random.default_rng(0)
    theirs = np.mean([kim_nelson_observations(means, deviations, rng) for _ in range(trials)])
    ratio = f"{ours / theirs:.2f}" if system is normal_system else ""
    print(f"| {name} | {len(means)} | {trials} | {good:.3f} | {ours:,.0f} | {ratio} |", flush=True)


def slipped(k):
    """All but the last are worse by a hair more than delta."""
    return 1.001 * DELTA * (np.arange(k) < k - 1)


def normal(trials):
    for k, share in ((2, 1), (10, 1), (100, 0.1)):
        row("normal, all `delta` behind", normal_system, slipped(k), int(trials * share))
    row("normal, within 2 `delta`", normal_system, np.linspace(2 * DELTA, 0, 30), trials // 4)
    for k, share in ((10, 0.25), (1000, 0.025)):
        means = DELTA * np.arange(k)[::-1]
        row("normal, `delta` apart", normal_system, means, int(trials * share))


def skewed(trials):
    for name, system in (("lognormal", lognormal_system), ("5% losses", system_with_losses)):
        row(f"{name}, all `delta` behind", system, slipped(5)[::-1].copy(), trials)


@numba.njit
def three_stations(x, rng):
    """50 over the time between the departures of jobs 2,000 and 2,050, with blocking."""
    left = np.zeros((3, 2051))
    for job in range(1, 2051):
        arrived = 0.0
        for station in range(3):
            done = max(arrived, left[station, job - 1]) + rng.exponential() / x[station]
            if station < 2 and job > x[3 + station]:
                done = max(done, left[station + 1, job - int(x[3 + station])])
            left[station, job] = arrived = done
    return 50 / (left[2, 2050] - left[2, 2000])


def throughput(x):
    """From the Markov chain of the jobs that are past station 1 and past station 2."""
    r1, r2, r3, b2, b3 = map(int, x)
    states = [(a, b) for a in range(b2 + 2) for b in range(b3 + 2) if a + (b > b3) <= b2 + 1]
    places = {state: i for i, state in enumerate(states)}
    rates = sparse.lil_array((len(states), len(states)))
    for (a, b), i in places.items():
        for target, rate in (((a + 1, b), r1), ((a - 1, b + 1), r2), ((a, b - 1), r3)):
            if target in places:
                rates[i, places[target]] += rate
                rates[i, i] -= rate
    balance = rates.T.toarray()
    balance[0] = 1
    shares = np.linalg.solve(balance, np.eye(len(states))[0])
    return r3 * sum(share for (_, b), share in zip(states, shares, strict=True) if b)


def line(trials):
    rates = [(a, b, 50 - a - b) for a in range(1, 49) for b in range(1, 50 - a)]
    points = [(*r, b, 50 - b) for r, b in itertools.product(rates, range(1, 50))]
    assert abs(throughput((17, 17, 16, 21, 29)) - BEST_THROUGHPUT) < 1e-6
    problem = ro.Problem(three_stations, ro.Finite(points), sense="max")
    for seed in range(max(trials // 40, 1)):
        pick = ro.select_best(problem, delta=0.1, seed=seed, **QUIET)
        behind = BEST_THROUGHPUT - throughput(pick.x)
        print(
            f"{len(points):,} candidates: {pick.observations:,} observations, {behind:.3f} behind"
        )


@numba.njit
def bowl(x, rng):
    distance = ((x[0] - 700) ** 2 + (x[1] - 200) ** 2) / 1000
    return distance + np.sqrt(1 + distance) * rng.normal() + rng.normal() * np.sin(x[0] + 3 * x[1])


def million(trials):
    problem = ro.Problem(bowl, ro.Finite(np.indices((1000, 1000)).reshape(2, -1).T))
    began = time.process_time()
    pick = ro.select_best(problem, delta=0.1, **QUIET)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{len(pick.table):,} candidates: {pick.x} after {pick.observations:,} observations, "
        f"in {time.process_time() - began:.0f} s of CPU and {megabytes:,.0f} MB"
    )


def main():
    parts = {part.__name__: part for part in (normal, skewed, line, million)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--trials", type=int, default=400)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ro.RaysoptWarning)
    for name in arguments.parts:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
