"""Choose among listed points: equal effort a round, and the best third go on."""

import math

import numpy as np

from raysopt.solvers.auto.observer import Asking, Observer


def race(observer: Observer, points: np.ndarray, budget: int) -> Asking[int]:
    """Returns the winner's row; the first row if `budget` does not buy a look at them all."""
    search = observer.search
    if len(points) > max(budget, 1):
        return 0
    units = search.space.to_unit(points)
    alive = search.rng.permutation(len(points))
    total, succeeded, tried = np.zeros(len(points)), np.zeros(len(points)), 0
    while 1 < len(alive) <= budget:
        rounds = math.ceil(math.log(len(alive) - 0.5, 3))
        size = min(max(budget // rounds, observer.width + len(alive) - 1), budget)
        replications = size // len(alive)
        means = yield from observer.observe(points[alive], replications, len(alive))
        budget, tried = budget - replications * len(alive), tried + replications
        fine = np.isfinite(means)
        if fine.any():  # without the round's level, a failure does not change what is compared
            total[alive[fine]] += replications * (means[fine] - np.median(means[fine]))
            succeeded[alive[fine]] += replications
        lost = 2 * succeeded[alive] < tried
        score = np.where(lost, np.inf, total[alive] / np.maximum(succeeded[alive], 1))
        # Rare events leave many ties. The leader's neighbours are the likeliest of those.
        distance = np.abs(units[alive] - units[alive[score.argmin()]]).sum(axis=1)
        alive = alive[np.lexsort((distance, score))][: -(-len(alive) // 3)]
        search.recommend(points[alive[0]])
    return int(alive[0])
