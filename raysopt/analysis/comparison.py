"""Which solver is best on a problem, and which others cannot be told apart from it."""

import numpy as np
from scipy.special import stdtr

ALPHA = 0.05
#: A difference below this share of the values is rounding.
ROUNDING = 1e-11


def verdicts(costs: np.ndarray, alpha: float = ALPHA) -> list[str | None]:
    """For each row of `costs`, "best", "tied" or "worse"; None where there is no contest.

    `costs` has a row per solver and a column per run, with NaN for a run without a score. The
    best is known only afterwards, so `alpha` is shared among all pairs of solvers (Bonferroni).
    """
    scored = ~np.isnan(costs)
    rivals = np.flatnonzero(scored.any(axis=1))
    found: list[str | None] = [None] * len(costs)
    if len(rivals) < 2:
        return found
    best = rivals[np.nanmean(costs[rivals], axis=1).argmin()]
    level = alpha / (len(rivals) * (len(rivals) - 1) / 2)
    for i in rivals:
        mine, theirs = costs[[i, best]][:, scored[i] & scored[best]]
        same = np.isclose(mine, theirs, rtol=ROUNDING, atol=0)
        differences = np.subtract(mine, theirs, out=np.zeros(len(mine)), where=~same)
        found[i] = "worse" if differences.sum() > 0 and p_value(differences) <= level else "tied"
    found[best] = "best"
    return found


def p_value(differences: np.ndarray) -> float:
    """Two-sided, for paired differences that are not all zero.

    One wild run inflates the variance and blinds Student's test, even to a solver that loses
    every run. The sign-flip test sees through that but needs more runs, so each gets half.
    """
    n = len(differences)
    if n < 2:
        return 1.0
    d = np.nan_to_num(differences, posinf=1e300, neginf=-1e300)
    d = d / np.abs(d).max()
    if d.std() < ROUNDING:  # two equal solvers differ by a given amount in at most 1 run of 4
        return 2 * 0.25**n
    student = 2 * stdtr(n - 1, -abs(d.mean()) / d.std(ddof=1) * np.sqrt(n))
    return float(min(1.0, 2 * student, 2 * _sign_flip(d)))


def _sign_flip(d: np.ndarray) -> float:
    """Chernoff's bound on the chance that random signs give a sum as far from zero as d's."""
    sizes, against = np.abs(d), np.abs(d[d * d.sum() < 0]).sum()
    tilts = np.geomspace(0.01 / np.sqrt(len(d)), 1e12, 100)
    # The log of exp(-tilt |sum|) prod cosh(tilt d), in a form that cannot overflow.
    logs = [
        2 * some * against + np.log((1 + np.exp(-2 * some[:, None] * sizes)) / 2).sum(axis=1)
        for some in np.array_split(tilts, 1 + len(d) // 10_000)
    ]
    return 2 * float(np.exp(np.concatenate(logs).min()))
