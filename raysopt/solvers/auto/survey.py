"""A first look around: where to begin, on what scale, and whether there is any noise."""

import math

import numpy as np

from raysopt.model.solving.search import Search
from raysopt.model.spaces.space import Box
from raysopt.model.spaces.variables import Variables
from raysopt.solvers.auto.observer import Asking, Observer
from raysopt.solvers.parts.cube import Cube
from raysopt.solvers.parts.record import Rows

#: A range of this many times a variable's size may only mean "no bound". With a start, and without.
HUGE, HUGE_WITHOUT_START = 1e4, 1e7
#: A range of this many times surely does, and its far parts are left alone.
BOUNDLESS = 1e13
_DECADES = 10
_FINALISTS = 3


def survey(observer: Observer) -> Asking[tuple[Cube, np.ndarray]]:
    """Observe the start and some other points. Returns the best, and the cube to search from it."""
    search = observer.search
    cube, (anchor, size, huge) = Cube(search), _huge_ranges(search)
    ladder, distances = _ladder(search, anchor, size, huge)
    parts = [search.start[None], ladder]
    if search.history is not None:
        groups = np.zeros_like(search.history.counts)  # no shared numbers, so one level serves all
        earlier = observer.add(Rows.of(search, search.history, groups))
        parts.append(earlier.points[earlier.order()[:_FINALISTS]])
    if not search.warm and (search.scale < BOUNDLESS * size)[huge].all():
        count = max(min(observer.remaining // 30, 30), 2, observer.width)
        parts += [cube.points(cube.centre[None]), cube.sample(count)]
    points = np.vstack(parts)
    rows = np.flatnonzero(search.feasible(points))[: observer.remaining // 3]
    best = rows[(yield from _best_of(observer, points[rows]))]
    observer.recommend(points[best] if search.problem.start is None else search.start)

    # If the start or a rung of the ladder won, its distance is the scale of the huge ranges.
    if best <= len(ladder) and (best > 0 or _has_start(search)):
        scale = 2 * size * np.r_[1, distances][best]
        opened = huge & (100 * scale < search.scale)
        opened |= _spans_decades(search) & (2 * scale < search.scale)
        unbounded = np.isinf(search.space.upper - search.space.lower)
        scale = np.where(unbounded, search.scale, np.where(opened, scale, np.inf))
        cube = Cube(search, points[best], scale)
    return cube, points[best]


def has_huge_range(search: Search) -> bool:
    return bool(_huge_ranges(search)[2].any())


def _spans_decades(search: Search) -> np.ndarray:
    """Which variables are like a rate from 0.01 to 100, of whose range little may matter."""
    space = search.space
    plain = isinstance(space, Box | Variables) & ~space.log & (space.step == 0)
    return plain & (space.lower > 0) & (space.upper >= 1000 * space.lower)


def _has_start(search: Search) -> bool:
    return search.warm or search.problem.start is not None


def _huge_ranges(search: Search) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The point to measure from, each variable's size there, and whose range dwarfs that."""
    space = search.space
    near = search.start if _has_start(search) else np.clip(0.0, space.lower, space.upper)
    size = np.maximum(np.abs(near), np.maximum(space.step, 1))
    width = space.upper - space.lower
    threshold = HUGE if _has_start(search) else HUGE_WITHOUT_START
    huge = np.isfinite(width) & (width / size >= threshold)
    huge &= isinstance(space, Box | Variables) & ~space.log & ~space.unordered
    return np.where(huge, near, search.start), size, huge


def _ladder(
    search: Search, anchor: np.ndarray, size: np.ndarray, huge: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mirrored pairs at 1, 10, 100... sizes from `anchor` along huge ranges, and those numbers."""
    if not huge.any():
        return np.empty((0, len(anchor))), np.empty(0)
    decades = min(int(math.log10((search.scale / size)[huge].max())), _DECADES)
    distances = np.repeat(10.0 ** np.arange(decades), 2)
    moves = np.repeat(search.rng.standard_normal((decades, len(anchor))), 2, axis=0)
    moves[1::2] *= -1
    return search.project(anchor + huge * size * moves * distances[:, None]), distances


def _best_of(observer: Observer, points: np.ndarray) -> Asking[int]:
    """The best row, after a second look at the few best. That look also shows the noise."""
    least = max(observer.width, 1)
    first = yield from observer.observe(points, math.ceil(least / len(points)))
    rows = first.order()[:_FINALISTS]
    first = first.take(rows)
    second = yield from observer.observe(first.points, math.ceil(least / len(rows)))
    # Counts and shares often repeat by chance, but seldom as several different values. A limit may
    # be noisy although the objective is not.
    if len(set(first.means)) == _FINALISTS and first.worked.all() and not first.excess.size:
        observer.noiseless |= np.allclose(first.means, second.means, rtol=1e-14, atol=0)
    return int(rows[first.pooled(second).order()[0]])
