"""A simulator with array outputs, and a solver of the user's, behind stored folders."""

import numpy as np

import raysopt as ro


def year(x, rng):
    level = np.cumsum(rng.normal(3 - x[0], 1, size=4))
    return {"objective": float((level**2).mean()), "level": level, "dry": bool(level.min() < 0)}


problem = ro.Problem(year, ro.Box([0], [6]))


class Hop(ro.Solver):
    points: int = 3

    def search(self, search):
        while True:
            points = search.sample(self.points)
            seen = yield ro.Batch(points)
            search.recommend(points[seen.means.argmin()])
