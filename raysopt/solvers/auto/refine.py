"""Settle in a basin: sample around the centre, fit surfaces, step to their optimum, and repeat."""

import math

import numpy as np

from raysopt.solvers.auto.allowed import RETREATS, Neighbourhood
from raysopt.solvers.auto.explore import Basin
from raysopt.solvers.auto.gaussian import Gaussian, draw
from raysopt.solvers.auto.margins import USUAL
from raysopt.solvers.auto.model import Model, is_paired
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.step import Step, newton
from raysopt.solvers.auto.surface import Surface, nearness
from raysopt.solvers.parts.cube import Cube
from raysopt.solvers.parts.record import Rows

MAX_ROUNDS = 40
#: Every other group is drawn this much nearer, which shows how the noise depends on distance.
INNER = 0.45
#: An open axis is explored more warily than in evolution, unless all looks flat.
REACH = 0.6


def most_points(axes: int) -> int:
    """The most points of a round. A larger round has replications."""
    return max(120, 8 * axes)


def refine(
    observer: Observer, cube: Cube, basin: Basin
) -> Asking[tuple[Basin, Neighbourhood | None]]:
    """Spend the rest of the budget, in rounds that grow. Also returns the last round's model."""
    search, n, x = observer.search, cube.dimension, basin.x
    gaussian = Gaussian.within(cube, cube.units(x), basin.covariance)
    group = 4 if n <= 2 else observer.tactics.group  # mirrored pairs on one stream
    least = group * max(2, math.ceil(max(n + 2, observer.width) / group))
    rounds = max(1, min(math.isqrt(observer.remaining), MAX_ROUNDS, observer.remaining // least))
    shares = np.geomspace(1, 3, rounds)
    near: Neighbourhood | None = None
    reach, reserve, trust = REACH, 0, 1.0
    moved, prices = np.zeros(n), np.zeros(len(search.problem.limits))
    for k in range(rounds):
        left = observer.remaining - reserve
        size = max(int(left * shares[k] / shares[k:].sum()), least)
        size = left if left - size < least else size
        if size < 2:
            break
        yield from _sample(observer, cube, gaussian, x, size, left, group, k)

        fitted = fit(observer, cube, gaussian, near, prices)
        if fitted is None:
            reach *= 1.4
            gaussian = Gaussian.within(cube, gaussian.mean, 2 * gaussian.covariance, reach)
            continue
        near, model = fitted, fitted.model
        step = newton(cube, gaussian, model, trust, USUAL)
        prices = (prices + step.prices) / 2 if prices.any() else step.prices
        # Kesten's rule: a step that turns back shows that the last one went too far.
        onward = step.z @ (gaussian.inverse @ moved) >= 0
        trust = min(1.5 * trust, 1) if onward else max(0.6 * trust, 0.2)
        step = step._replace(travelling=step.travelling and onward)
        moved = gaussian.root @ step.z
        best = near.best(step.z, x, USUAL)
        if not near.failed.any():
            x = best
        else:
            x = yield from near.proven(observer, best, x)
            reserve = max(len(RETREATS), observer.width)
        observer.recommend(x, model.estimate(cube.units(x)))
        to_come = observer.remaining / near.observations
        covariance = _next_covariance(gaussian, model.lagrangian, step, to_come)
        reach *= 1.4 if model.objective.flat else 1
        gaussian = Gaussian.within(cube, cube.units(x), covariance, reach)
    return Basin(x, gaussian.covariance), near


def fit(
    observer: Observer,
    cube: Cube,
    gaussian: Gaussian,
    previous: Neighbourhood | None,
    prices: np.ndarray,
) -> Neighbourhood | None:
    """A model of the observations near a Gaussian, or None if they show no way to go."""
    seen = observer.rows
    seen = seen.take(nearness(gaussian.standardised(cube.units(seen.points))) > 0.1)
    units, worked = cube.units(seen.points), seen.take(seen.worked)
    if _shows_no_way(worked):
        return None
    model = Model(
        gaussian, units[seen.worked], worked, prices, previous.model if previous else None
    )
    return Neighbourhood(cube, gaussian, model, units, ~seen.worked, seen.replications.sum())


def _sample(
    observer: Observer,
    cube: Cube,
    gaussian: Gaussian,
    x: np.ndarray,
    size: int,
    most: int,
    group: int,
    turn: int,
) -> Asking[None]:
    """Make about `size` observations and at most `most`, as whole groups of mirrored pairs."""
    replications = math.ceil(size / most_points(cube.dimension))
    total = size // replications
    central = int(observer.tactics.at_centre * total)
    count = min(group * math.ceil((total - central) / group), most // replications - central)
    z = observer.search.rng.standard_normal((math.ceil(count / 2), gaussian.rank))
    z = np.stack([z, -z], axis=1).reshape(-1, gaussian.rank)[:count]
    groups = np.arange(count) // group
    z[(groups + turn) % 2 == 1] *= INNER
    points = np.vstack([draw(cube, gaussian, z, x)[0], np.tile(x, (central, 1))])
    groups = np.r_[groups, groups[-1] + 1 + np.arange(central)]
    yield from observer.observe(points, replications, groups)


def _shows_no_way(seen: Rows) -> bool:
    """Whether the rows are too few or all alike, or all break some limit by the same amount."""
    if is_paired(seen).sum() < 4:
        return True
    level = np.ptp(seen.overshoot, axis=0) == 0
    return bool((np.ptp(seen.means) == 0 and level.all()) or (seen.excess[0, level] > 0).any())


def _next_covariance(
    gaussian: Gaussian, surface: Surface, step: Step, to_come: float
) -> np.ndarray:
    """Turn towards the shape of the contours, and towards the width that the data call for.

    Width is measured in standard errors of the minimum. A wide sample rises above the noise, so
    it is best if the surface is a quadratic and the noise does not grow with distance.
    """
    curvature, axes = np.linalg.eigh(step.curvature)
    error = np.einsum("ij,ik,kj->j", axes, surface.gradient_covariance, axes) / curvature
    width = math.sqrt(curvature.sum() / max(error.sum(), 1e-200)) * (1 + to_come) ** 0.25
    wanted = min(
        np.clip(6 / (surface.misfit + 1e-9), 4, 80),
        100 * math.exp(-3.7 * np.clip(surface.elasticity, 0, 3)),
    )
    growth = np.clip((wanted / width) ** 0.3, 1 if step.travelling else 0.6, 1.5)
    stretch = (curvature / np.exp(np.log(curvature).mean())).clip(1 / 8, 8) ** -0.3
    root = gaussian.root @ axes
    return growth**2 * root * stretch @ root.T
