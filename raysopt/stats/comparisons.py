"""Which solver is best on a problem, and which others cannot be told apart from it.

A solver's results are an array with a place for each run of the problem, and NaN where it has no
score. Two solvers' runs in one place had the same start and the same random numbers.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtr

from raysopt.stats.intervals import ROUNDING, Estimate, estimate
from raysopt.stats.known import Known

ALPHA = 0.05
TOO_FEW = "too few runs"
#: A solver that loses this many times what it wins, summed over the runs, is not called tied.
_LOPSIDED = 4
#: Enough of a sample's quantiles to say how it compares with another.
_MOST_QUANTILES = 200


def verdicts(costs: np.ndarray, barred: Sequence[str | None] | None = None) -> list[str | None]:
    """For each row of `costs`, "best", "tied", "worse" or `TOO_FEW`; None without a contest.

    A row that is `barred` takes no part, and has that for its verdict. The best is known only
    afterwards, so `ALPHA` is shared among all pairs of solvers (Bonferroni).
    """
    found = list(barred or [None] * len(costs))
    rivals = [i for i, row in enumerate(costs) if not found[i] and not np.isnan(row).all()]
    if len(rivals) == 1 and any(found):
        found[rivals[0]] = "best"
    if len(rivals) < 2:
        return found
    best = rivals[_lowest(costs[rivals])]
    level = ALPHA / (len(rivals) * (len(rivals) - 1) / 2)
    for i in rivals:
        found[i] = "best" if i == best else _against_the_best(costs[i], costs[best], level)
    return found


def are_paired(*results: np.ndarray) -> bool:
    """Whether they share at least half the runs of the one that has fewest."""
    scored = ~np.isnan(results)
    return bool(2 * scored.all(axis=0).sum() >= scored.sum(axis=1).min() > 0)


def difference(mine: np.ndarray, theirs: np.ndarray) -> Estimate:
    """The mean of `mine` less that of `theirs`, paired if they can be."""
    if are_paired(mine, theirs):
        return estimate(paired_differences(mine, theirs), known=Known(subtracted=0.0))
    a, b = estimate(mine), estimate(theirs)
    mean = a.mean - b.mean
    # Independent errors add as squares, on each side by itself (Zou and Donner).
    low = mean - math.hypot(a.mean - a.ci_low, b.ci_high - b.mean)
    high = mean + math.hypot(a.ci_high - a.mean, b.mean - b.ci_low)
    return Estimate(min(a.n, b.n), mean, math.hypot(a.std_error, b.std_error), low, high)


def paired_differences(mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """For each run that both have."""
    both = ~np.isnan(mine) & ~np.isnan(theirs)
    return _less(mine[both], theirs[both])


def _less(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    same = np.isclose(a, b, rtol=ROUNDING, atol=0)
    return np.subtract(a, b, out=np.zeros(same.shape), where=~same)


def _lowest(costs: np.ndarray) -> int:
    """On the runs that all have, or a solver would gain by failing from the hardest starts."""
    if are_paired(*costs):
        costs = costs[:, ~np.isnan(costs).any(axis=0)]
    return int(np.nanmean(costs, axis=1).argmin())


def _against_the_best(mine: np.ndarray, best: np.ndarray, level: float) -> str:
    paired = are_paired(mine, best)
    if paired:
        differences = paired_differences(mine, best)
        runs = len(differences)
    else:
        mine, best = np.sort(mine[~np.isnan(mine)]), np.sort(best[~np.isnan(best)])
        differences = _less(_quantiles(mine)[:, None], _quantiles(best))
        runs = min(len(mine), len(best))
    if runs < 2:
        return TOO_FEW
    lost, won = differences[differences > 0].sum(), -differences[differences < 0].sum()
    if lost > won and (p_value(differences) if paired else unpaired_p_value(mine, best)) <= level:
        return "worse"
    return TOO_FEW if lost > _LOPSIDED * won else "tied"


def _quantiles(ordered: np.ndarray) -> np.ndarray:
    places = np.linspace(0, len(ordered) - 1, min(len(ordered), _MOST_QUANTILES))
    return ordered[places.round().astype(int)]


def _scaled(values: np.ndarray) -> np.ndarray:
    """Into [-1, 1], where squares cannot overflow."""
    finite = np.nan_to_num(values, posinf=1e300, neginf=-1e300)
    return finite / np.abs(finite).max()


def p_value(differences: np.ndarray) -> float:
    """Two-sided, for two or more paired differences that are not all zero.

    One wild run inflates the variance and blinds Student's test, even to a solver that loses
    every run. The sign-flip test sees through that but needs more runs, so each gets half.
    """
    n, d = len(differences), _scaled(differences)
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


def unpaired_p_value(mine: np.ndarray, best: np.ndarray) -> float:
    """Two-sided, for independent samples of which `mine` has the greater mean.

    Welch's test and Mann and Whitney's each get half. The smaller sample sets Student's degrees of
    freedom, since a few runs of a skewed result can agree by chance.
    """
    from scipy.stats import mannwhitneyu  # which takes half a second to import

    a, b = map(estimate, np.split(_scaled(np.concatenate([mine, best])), [len(mine)]))
    ranks = 2 * mannwhitneyu(mine, best, alternative="greater").pvalue
    if min(a.std_error, b.std_error) < ROUNDING:  # Welch's test trusts such a sample too much
        return float(min(1.0, ranks))
    t = (a.mean - b.mean) / np.hypot(a.std_error, b.std_error)
    student = 2 * stdtr(min(a.n, b.n) - 1, -t)
    return float(min(1.0, 2 * student, 2 * ranks))
