"""The warm-up of a series, by the marginal standard error rule (MSER-5)."""

import numpy as np

#: The rule needs a series of so many values.
SHORTEST = 50
_BATCH = 5
#: A random walk's spread grows by half from the second quarter of its run to the last.
_MOST_SPREADING = 1.3


def warm_up(means: np.ndarray, spreads: np.ndarray) -> int | None:
    """How many values to drop from a curve over replications. None if it has not settled.

    The rule drops what minimises the standard error of the rest. The run is too short if that is
    over half of it, or if the replications are still spreading out.
    """
    batches = means[: len(means) // _BATCH * _BATCH].reshape(-1, _BATCH).mean(axis=1)
    # The last few batches can agree by chance, so the last quarter is always kept.
    rests = [batches[dropped:] for dropped in range(3 * len(batches) // 4)]
    best = int(np.argmin([(rest - rest[-1]).var() / len(rest) for rest in rests]))
    _, second, _, last = (quarter.mean() for quarter in np.array_split(spreads, 4))
    has_settled = 2 * best <= len(batches) and last <= _MOST_SPREADING * second
    return best * _BATCH if has_settled else None
