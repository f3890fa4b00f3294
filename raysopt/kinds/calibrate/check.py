"""Whether the model can make such data: a posterior predictive check of each output."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from raysopt.kinds.calibrate.features import averaged, compressed, roughness
from raysopt.kinds.calibrate.observed import Observed

_MOST_RUNS = 1000


def misfitting(data: Sequence[Observed], near: np.ndarray, every: np.ndarray) -> list[str]:
    """The outputs whose data stand apart from the runs `near` the posterior.

    One such output drags the others with it. So those that also stand apart from `every` run,
    wherever it was made, are named alone.
    """
    apart = [each for each in data if _stands_apart(each, near[:, each.columns])]
    every = every[:: -(-len(every) // _MOST_RUNS)]
    alone = [each for each in apart if _stands_apart(each, every[:, each.columns])]
    return [each.name for each in alone or apart]


def _stands_apart(observed: Observed, runs: np.ndarray) -> bool:
    """Whether the data are much further from the runs than those are from each other."""
    values = np.vstack([runs, observed.values])
    if observed.categorical:
        return not (runs == observed.values).all(axis=1).any() and runs.shape[1] == 1
    # Counts that were 0 in every run could still be 1 in the next.
    resolution = 0.5 if (values == values.round()).all() else 0.0
    logs = compressed(observed, values)
    step = compressed(observed, np.abs(values[-1]) + resolution) - np.abs(logs[-1])
    views = [(logs, step)]
    if values.shape[1] >= 12:
        views.append((averaged(logs, 6), averaged(step[None], 6)[0]))
        views.append((roughness(logs, 2)[:, None], np.array([0.2])))
    return any(_is_outlier(view, least) for view, least in views)


def _is_outlier(rows: np.ndarray, least: np.ndarray) -> bool:
    """Whether the last row is one, by its distance from the second nearest of the others."""
    deviations = rows[:-1].std(axis=0)
    floor = 0.05 * deviations.mean() + 1e-9 * np.abs(rows).max() + 1e-300
    rows = rows / np.maximum(np.maximum(deviations, least), floor)
    distances = np.sort(cdist(rows, rows[:-1]), axis=1)
    usual, found = distances[:-1, 2], distances[-1, 1]
    middle, high = np.quantile(usual, [0.5, 0.95])
    return bool(found > max(high + 2 * (high - middle), 1.1 * usual.max(), 2.0))
