"""Means, shares and quantiles, each with its standard error and interval."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, betaincinv, stdtrit

#: Post-replications are kept as this many batch means, for the bootstrap.
BATCHES = 20
#: The chance that a 95% interval misses on one side.
TAIL = 0.025
_HUGE = 1e305


class Estimate(NamedTuple):
    n: int
    mean: float
    std_error: float
    ci_low: float
    ci_high: float


def estimate(values: np.ndarray, correlated: bool = False, tail: float = TAIL) -> Estimate:
    """Student's interval, from the values that are not NaN. `correlated` uses batch means."""
    values = values[~np.isnan(values)]
    if len(values) < 2:
        return Estimate(len(values), float(values[0]) if len(values) else np.nan, *[np.nan] * 3)
    if np.isinf(values).any():  # one such value decides the mean
        mean = sum(set(values[np.isinf(values)].tolist()))
        return Estimate(len(values), mean, np.nan, mean, mean)
    # Scaling by a power of two changes no bit, and keeps the sums of huge values finite.
    unit = math.ldexp(1.0, math.frexp(np.abs(values).max())[1] - 1)
    values = values / unit
    mean = float(values.mean()) * unit
    units = batch_means(values) if correlated else values
    varies = not (values == values[0]).all()  # rounding must not pass for noise
    std_error = float(units.std(ddof=1) / np.sqrt(len(units))) * unit if varies else 0.0
    half_width = float(stdtrit(len(units) - 1, 1 - tail)) * std_error
    return Estimate(len(values), mean, std_error, mean - half_width, mean + half_width)


def skewed(found: Estimate, values: np.ndarray, freedom: float, tail: float = TAIL) -> Estimate:
    """Student's interval of skewed values, corrected by Hall's cubic transformation (1992)."""
    scores = (values[~np.isnan(values)] - found.mean) / found.std_error
    skewness = (scores**3).mean() / (scores**2).mean() ** 1.5 / math.sqrt(found.n)
    t = stdtrit(freedom, 1 - tail) * np.array([1, -1])
    if abs(skewness) > 1e-6:
        t = 3 / skewness * (np.cbrt(1 + skewness * (t - skewness / 6)) - 1)
    low, high = (found.mean - t * found.std_error).tolist()
    return found._replace(ci_low=low, ci_high=high)


def share_estimate(hits: int, n: int, tail: float = TAIL) -> Estimate:
    """Clopper and Pearson's interval, which has a width also if the event never happened."""
    share = hits / n
    low = float(betaincinv(hits, n - hits + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, n - hits, 1 - tail)) if hits < n else 1.0
    return Estimate(n, share, math.sqrt(share * (1 - share) / n), low, high)


def quantile_estimate(
    values: np.ndarray, level: float, tail: float = TAIL, correlated: bool = False
) -> Estimate:
    """The interval lies between two order statistics, and holds for any distribution.

    It is open on a side that has too few observations beyond the quantile.
    """
    finite = values.clip(-_HUGE, _HUGE)  # a quantile may exist although some values are infinite
    found = estimate(quantile_pseudo_values(finite, level), correlated, tail)
    if correlated or not found.n:
        return found
    ordered = np.concatenate([[-np.inf], np.sort(values[~np.isnan(values)]), [np.inf]])
    below = bdtr(np.arange(found.n + 1), found.n, level)  # the law of the count below the quantile
    low, high = below.searchsorted(tail, "right"), below.searchsorted(1 - tail) + 1
    middle = float(quantile(finite, level))
    return found._replace(
        mean=middle if abs(middle) < _HUGE else middle * math.inf,
        ci_low=float(ordered[low]),
        ci_high=float(ordered[high]),
    )


def quantile(values: np.ndarray, level: Any) -> Any:
    return np.quantile(values[~np.isnan(values)], level, method="median_unbiased")


def quantile_pseudo_values(values: np.ndarray, level: float) -> np.ndarray:
    """Numbers whose mean is the sample quantile, with its standard error: Bahadur's form."""
    present = ~np.isnan(values)
    if not present.any():
        return values
    reach = 2 * math.sqrt(level * (1 - level) / present.sum())
    levels = np.clip([level - reach, level, level + reach], 0, 1)
    low, middle, high = quantile(values, levels)
    beyond = np.where(present, values > middle, np.nan)
    return middle + (beyond - np.nanmean(beyond)) * (high - low) / (levels[2] - levels[0])


def batch_means(values: np.ndarray) -> np.ndarray:
    """The means of up to `BATCHES` consecutive stretches, of nearly equal length."""
    count = min(BATCHES, len(values))
    starts, present = np.arange(count) * len(values) // count, ~np.isnan(values)
    sizes = np.add.reduceat(present.astype(int), starts)
    sums = np.add.reduceat(np.where(present, values, 0), starts)
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), np.nan)
