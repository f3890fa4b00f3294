"""The two-level bootstrap: runs are drawn again, and within each its post-replications.

The draws depend only on the number of runs, so the solvers of a problem are resampled together.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, stdtrit

RESAMPLES = 500
#: How often each run's post-replications are drawn again. A resampled run takes one of these.
_VARIANTS = 32
_CELLS_AT_ONCE = 2_000_000

Statistic = Callable[[np.ndarray, int], np.ndarray]


def mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Of what is not NaN, and without numpy's warning if that is nothing."""
    missing = np.isnan(values)
    if not missing.any():
        return values.mean(axis)
    counts = (~missing).sum(axis)
    return np.where(missing, 0, values).sum(axis) / np.where(counts, counts, np.nan)


def quantile(level: float | np.ndarray) -> Statistic:
    """As `np.nanquantile`, which is far slower."""

    def statistic(values: np.ndarray, axis: int) -> np.ndarray:
        ordered = np.sort(values, axis)
        place = level * np.maximum((~np.isnan(values)).sum(axis, keepdims=True) - 1, 0)
        low, high = (
            np.take_along_axis(ordered, side(place).astype(int), axis)
            for side in (np.floor, np.ceil)
        )
        return (low + place % 1 * (high - low)).squeeze(axis)

    return statistic


def rescoring_errors(batches: np.ndarray) -> np.ndarray:
    """From batch means (runs, checkpoints, batches) to errors (runs, variants, checkpoints)."""
    runs, _, k = batches.shape
    deviations = batches - mean(batches, 2)[..., None]
    return _weights(runs, k) @ np.where(np.isnan(deviations), 0, deviations).transpose(0, 2, 1)


@lru_cache(1)
def _weights(runs: int, k: int) -> np.ndarray:
    return np.random.default_rng(1).multinomial(k, np.full(k, 1 / k), (runs, _VARIANTS)) / k


def resample(variants: np.ndarray, statistic: Statistic = mean) -> np.ndarray:
    """A statistic over runs, in each resample of `variants` (runs, variants, ...)."""
    runs, count = variants.shape[:2]
    outer, inner = np.random.default_rng(2), np.random.default_rng(3)
    step = max(1, _CELLS_AT_ONCE // variants[:, 0].size)
    found = []
    for first in range(0, RESAMPLES, step):
        shape = (min(step, RESAMPLES - first), runs)
        drawn = (outer.random(shape) * runs).astype(int), (inner.random(shape) * count).astype(int)
        found.append(statistic(variants[drawn], 1))
    return np.concatenate(found)


def band(resampled: np.ndarray, runs: int) -> np.ndarray:
    """The low and high ends of a pointwise 95% band.

    Plain percentiles are too narrow for few runs, so they are widened as Student's interval is.
    """
    if runs < 2:
        return np.full((2, *resampled.shape[1:]), np.nan)
    tail = ndtr(stdtrit(runs - 1, 0.025) * np.sqrt(runs / (runs - 1)))
    return np.array([quantile(level)(resampled, 0) for level in (tail, 1 - tail)])


def count(values: np.ndarray) -> int:
    """The runs that have any value."""
    return int((~np.isnan(values)).reshape(len(values), -1).any(axis=1).sum())
