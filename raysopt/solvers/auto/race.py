"""Choose among listed points by successive elimination."""

import math
from collections.abc import Generator

import numpy as np

from raysopt.model.batch import Batch, Observed
from raysopt.model.search import Search


def race(
    search: Search, points: np.ndarray, budget: int, crn: bool
) -> Generator[Batch, Observed, int]:
    alive = search.rng.permutation(len(points))
    totals = np.zeros(len(points))
    while len(alive) > 1 and budget >= len(alive):
        rounds = math.ceil(math.log2(len(alive)))
        replications = max(1, budget // (rounds * len(alive)))
        seen = yield Batch(points[alive], replications * search.block, crn)
        budget -= replications * len(alive)
        totals[alive] += replications * seen.means
        alive = alive[np.argsort(totals[alive], kind="stable")][: (len(alive) + 1) // 2]
        search.recommend(points[alive[0]])
    return int(alive[0])
