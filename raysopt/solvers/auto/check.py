"""A cycle's last stage, which checks what refinement found: against a rival, or against limits."""

import math

import numpy as np
from scipy.special import stdtrit

from raysopt.solvers.auto.allowed import Neighbourhood
from raysopt.solvers.auto.contest import contest
from raysopt.solvers.auto.margins import USUAL, Margin, shortlist
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.auto.race import race
from raysopt.solvers.auto.step import newton
from raysopt.solvers.auto.surface import MAX_SURFACE_AXES
from raysopt.solvers.parts.cube import Cube

_MOST_PAIRS = 20
#: Under limits, shares of a cycle's budget: for a contest on a grid, or a race without a surface.
CONTEST, RACE = 0.6, 0.35
_LEAST_CONTEST, _PER_RIVAL = 120, 20
#: A safer point may be this much farther away than a step goes.
_TRUST = 1.5


def check_size(observer: Observer, cube: Cube) -> int:
    """The part of a cycle's budget to keep for `check`."""
    budget = observer.remaining
    if not observer.search.problem.limits:  # a hundredth, in whole pairs
        each = max(budget // 200, 5 if budget >= 100 else 2, math.ceil(observer.width / 2))
        pairs = min(each, _MOST_PAIRS)
        return 2 * pairs * math.ceil(each / pairs)
    if cube.dimension > MAX_SURFACE_AXES:
        return int(RACE * budget)
    return int(CONTEST * budget) if cube.step.all() and CONTEST * budget >= _LEAST_CONTEST else 0


def check(observer: Observer, x: np.ndarray, near: Neighbourhood | None) -> Asking[None]:
    """Recommend `x` or a better point. `near` is refinement's last model, if it made one."""
    search = observer.search
    if not search.problem.limits:  # a surface smooths over jumps and ripples
        observer.conclude((yield from challenge(observer, x, observer.lowest)))
        return
    observer.conclude(x)
    if near is None:
        tried = observer.rows.points
        some = tried[np.linspace(0, len(tried) - 1, observer.remaining // _PER_RIVAL, dtype=int)]
        if len(some):
            yield from choose(observer, np.unique(np.vstack([x, search.start, some]), axis=0))
    elif near.cube.step.all() and observer.remaining >= _LEAST_CONTEST / 2:
        yield from contest(observer, near, x)
    else:
        shortlist(search, lambda margin: _safer(near, x, margin))


def choose(observer: Observer, points: np.ndarray) -> Asking[None]:
    """Spend what remains on choosing one of the points."""
    standings = yield from race(observer, points, observer.remaining)
    observer.conclude(points[standings.choice(USUAL)])
    chances = np.exp(standings.promise(Margin(0)))
    shortlist(observer.search, lambda margin: points[standings.choice(margin)], points, chances)


def challenge(observer: Observer, x: np.ndarray, rival: np.ndarray) -> Asking[np.ndarray]:
    """`x`, unless a paired t-test at the 0.1% level finds `rival` better, or only `x` fails."""
    pairs = min(observer.remaining // 2, _MOST_PAIRS)
    if pairs < 2:
        return x
    points, groups = np.tile([x, rival], (pairs, 1)), np.arange(2 * pairs) // 2
    seen = yield from observer.observe(points, observer.remaining // len(points), groups)
    own, rivals = seen.means[::2], seen.means[1::2]
    observer.noiseless &= bool((rivals == rivals[0]).all())
    if not seen.worked.all():
        return rival if np.isinf(own).all() and np.isfinite(rivals).all() else x
    gains = own - rivals
    gains /= np.abs(gains).max() or 1.0
    needed = stdtrit(pairs - 1, 0.999) * gains.std(ddof=1) / math.sqrt(pairs)
    return rival if gains.mean() > needed else x


def _safer(near: Neighbourhood, x: np.ndarray, margin: Margin) -> np.ndarray:
    """The model's best point with a margin. If it has none, the user's start may be safe."""
    cube, model, search = near.cube, near.model, near.cube.search
    step = newton(cube, near.gaussian, model, _TRUST, margin)
    if step.prices.any() or cube.step.any():
        x = near.best(step.z, x, margin)
    unmet = model.violation(cube.units(x[None]), Margin(0))[0] > 0
    return search.start if unmet and search.problem.start is not None else x
