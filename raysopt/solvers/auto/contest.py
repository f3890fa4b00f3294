"""On a grid under limits: observe the points that may be the cheapest within the limits.

Many points of a grid lie near a limit, too many to race. So the surfaces are drawn at random from
what is known of them, and each draw's optimum is a contender, as in Thompson sampling.
"""

import numpy as np

from raysopt.solvers.auto.allowed import Neighbourhood
from raysopt.solvers.auto.gaussian import Gaussian
from raysopt.solvers.auto.margins import USUAL, Margin, shortlist
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.refine import fit, most_points

ROUNDS, DRAWS = 8, 200
#: Each round tries so many random moves from the contenders, twice over.
MOVES = 600
#: This share of the points have a stream of their own, to learn the limits' levels.
ALONE = 0.4
#: The best points with these margins are observed too, since the short list needs them.
SAFER = (USUAL, Margin(USUAL.errors, 0.25), Margin(USUAL.errors, 0.4))
#: The surfaces describe the points within about so many steps.
WIDTH = 1.0


def contest(observer: Observer, near: Neighbourhood, x: np.ndarray) -> Asking[None]:
    """Spend the rest of the budget, and recommend a point with its short list."""
    cube, rng = near.cube, observer.search.rng
    points, chances = _contenders(near, x[None], np.ones(1))
    for to_come in range(ROUNDS, 0, -1):
        size = min(max(observer.remaining // to_come, observer.width), observer.remaining)
        if size < observer.tactics.group:
            break
        replications = -(-size // most_points(cube.dimension))
        shares = np.sqrt(chances) / np.sqrt(chances).sum()  # the root gives outsiders more
        shares[[_choice(near, points, margin) for margin in SAFER]] += 0.06
        chosen = rng.choice(len(points), size // replications, p=shares / shares.sum())
        turns, alone = np.arange(len(chosen)), int(ALONE * len(chosen))
        groups = np.where(turns < alone, turns, alone + (turns - alone) // observer.tactics.group)
        yield from observer.observe(points[chosen], replications, groups)

        centre = chances @ cube.units(points)
        covariance = np.diag(WIDTH * cube.step_at(centre)) ** 2
        gaussian = Gaussian.within(cube, centre, covariance)
        near = fit(observer, cube, gaussian, near, np.zeros(len(near.model.limits))) or near
        points, chances = _contenders(near, points, chances)
        x = points[_choice(near, points, USUAL)]
        observer.recommend(x, near.model.estimate(cube.units(x)))
    shortlist(observer.search, lambda m: points[_choice(near, points, m)], points, chances)


def _contenders(
    near: Neighbourhood, points: np.ndarray, chances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The earlier contenders and their neighbours, with each one's chance of being the optimum."""
    cube, rng = near.cube, near.cube.search.rng
    for _ in range(2):
        parents = np.r_[np.flatnonzero(chances), [_choice(near, points, m) for m in SAFER]]
        units = cube.units(points[parents])
        steps = np.vstack([np.zeros(cube.dimension), 1.001 * np.diag(cube.step_at(units[0]))])
        up, down = steps[rng.integers(len(steps), size=(2, MOVES))]
        moved = np.unique(cube.rounded(rng.choice(units, MOVES) + up - down), axis=0)
        reach = np.abs(cube.units(moved) - near.gaussian.mean) / near.gaussian.sd
        moved = moved[(reach.max(axis=1) <= 2.5) & near.allows(moved)]
        points = np.unique(np.vstack([points[parents], moved]), axis=0)
        winners = near.model.optima(cube.units(points), DRAWS, rng)
        chances = np.bincount(winners, minlength=len(points)) / DRAWS
    return points, chances


def _choice(near: Neighbourhood, points: np.ndarray, margin: Margin) -> int:
    """The cheapest point that keeps the margin, or else the one that comes nearest."""
    units = near.cube.units(points)
    return int(
        np.lexsort((near.model.objective.predict(units), near.model.violation(units, margin)))[0]
    )
