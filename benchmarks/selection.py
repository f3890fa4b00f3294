"""The selection's guarantee by simulation, and its cost beside Rinott's two-stage procedure."""

import argparse

import numba
import numpy as np
from scipy import optimize, stats

import raysopt as ro

ALPHA, FIRST_STAGE, DELTA = 0.05, 20, 0.25


@numba.njit
def system(x, rng, means, deviations):
    return means[x[0]] + deviations[x[0]] * rng.normal()


def rinott_observations(deviations):
    """The expected total of max(n0, (h S / delta)^2), with h from Rinott's integral."""
    k, freedom = len(deviations), FIRST_STAGE - 1
    chi2 = stats.chi2.ppf((np.arange(400) + 0.5) / 400, freedom)
    spread = np.sqrt(freedom * (1 / chi2[:, None] + 1 / chi2))

    def shortfall(h):
        return (stats.norm.cdf(h / spread).mean(axis=1) ** (k - 1)).mean() - (1 - ALPHA)

    h = optimize.brentq(shortfall, 1, 20)
    sizes = np.ceil(h**2 * np.outer(deviations**2, chi2 / freedom) / DELTA**2)
    return np.maximum(FIRST_STAGE, sizes).mean(axis=1).sum()


def row(name, means, deviations, trials):
    problem = ro.Problem(system, ro.Finite(range(len(means))), args=(means, deviations))
    keys = {"crn": False, "workers": 0, "progress": False}
    picks = [
        ro.select_best(problem, problem.space.points, DELTA, ALPHA, seed=seed, **keys)
        for seed in range(trials)
    ]
    right = np.mean([pick.index == means.argmin() for pick in picks])
    ours, theirs = np.mean([pick.observations for pick in picks]), rinott_observations(deviations)
    error = np.sqrt(right * (1 - right) / trials)
    print(
        f"| {name} | {len(means)} | {trials} | {right:.3f} ({error:.3f}) | {ours:,.0f} "
        f"| {theirs:,.0f} | {1 - ours / theirs:.0%} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    print("| Means | Candidates | Trials | Correct (s.e.) | Observations | Rinott | Saved |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for k, share in ((2, 1), (10, 1), (100, 0.2)):
        deviations = np.linspace(0.5, 1.5, k)  # the best is the noisiest
        row("least favourable", DELTA * (np.arange(k) < k - 1), deviations, int(trials * share))
    for k, share in ((10, 0.2), (1000, 0.05)):
        means = DELTA * np.arange(k)[::-1]
        row("`delta` apart", means, np.linspace(0.5, 1.5, k), int(trials * share))


if __name__ == "__main__":
    main()
