import numpy as np

import raysopt as ro


class Walk(ro.Solver):
    """A solver of the user's own, which has to travel too."""

    def search(self, search):
        x = search.start
        while True:
            points = np.array([x, *(search.repair(x + search.rng.normal(size=2), x) for _ in "ab")])
            x = points[(yield ro.Batch(points, 2)).means.argmin()]
            search.recommend(x)
