"""Batch means, for observations that depend on those before them."""

import numpy as np

#: Post-replications are kept as this many batch means, for the bootstrap.
BATCHES = 20
#: One observation in so many belongs to the warm-up.
_WARM_UP = 10
#: A run is long enough if the means of so many short batches have at most this autocorrelation.
_SHORT_BATCHES, _MOST_CORRELATION = 80, 0.4
#: An interval then rests on so many long ones.
_LONG_BATCHES = 10
_FEWEST = 40


def after_warm_up(values: np.ndarray) -> np.ndarray:
    return values[len(values) // _WARM_UP :]


def batch_means(values: np.ndarray, count: int = BATCHES) -> np.ndarray:
    """The means of up to `count` consecutive stretches, of nearly equal length."""
    count = min(count, len(values))
    starts, present = np.arange(count) * len(values) // count, ~np.isnan(values)
    sizes = np.add.reduceat(present.astype(int), starts)
    sums = np.add.reduceat(np.where(present, values, 0), starts)
    return np.where(sizes > 0, sums / np.maximum(sizes, 1), np.nan)


def long_batches(values: np.ndarray) -> np.ndarray:
    return batch_means(values, _LONG_BATCHES)


def is_long_enough(values: np.ndarray) -> bool:
    """Whether the `long_batches` are as good as independent.

    So few cannot show that themselves, so much shorter batches must be nearly independent already.
    """
    if len(values) < _FEWEST:
        return False
    means = batch_means(values / np.abs(values).max(), _SHORT_BATCHES)
    deviations = means - means.mean()
    return bool(deviations[1:] @ deviations[:-1] <= _MOST_CORRELATION * (deviations @ deviations))
