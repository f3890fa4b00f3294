"""Batch means, for observations that depend on those before them."""

import numpy as np

#: Post-replications are kept as this many batch means, for the bootstrap.
BATCHES = 20
#: One observation in so many belongs to the warm-up.
_WARM_UP = 10
#: A run is long enough if the means of so many short batches have at most this autocorrelation.
_SHORT_BATCHES, _MOST_CORRELATION = 80, 0.3
#: An interval then rests on so many long ones.
_LONG_BATCHES = 10
_FEWEST = 40
#: A run that only just passes was often a calm one, so its interval is widened at this rate.
_WIDENING = 3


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


def widening(values: np.ndarray) -> float | None:
    """By how much to widen the interval of the `long_batches`. None if the run is too short.

    So few cannot show that they are independent, so much shorter ones must be nearly so already.
    """
    if len(values) < _FEWEST:
        return None
    means = batch_means(values / np.abs(values).max(), _SHORT_BATCHES)
    deviations = means - means.mean()
    correlation = float(deviations[1:] @ deviations[:-1] / (deviations @ deviations or 1.0))
    return 1 + _WIDENING * max(correlation, 0.0) if correlation <= _MOST_CORRELATION else None
