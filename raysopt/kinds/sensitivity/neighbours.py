"""The points one step away from a given one, for a study of its sensitivity."""

from collections.abc import Iterable, Iterator
from itertools import islice, permutations

import numpy as np

from raysopt.errors import warn
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import ROUNDING, Allocation, Finite, Permutation, Space

#: A continuous variable's step, as a share of its range.
_SHARE = 0.05
MAX_SWAPS = 200


def neighbours(problem: Problem, x: np.ndarray) -> dict[str, np.ndarray]:
    """Those that the problem allows, each by what changes, such as "nurses +1"."""
    space = problem.space
    if isinstance(space, Permutation):
        points = [_exchanged(x, i) for i in range(space.dimension - 1)]
    elif isinstance(space, Finite):
        distances = np.abs(space.to_unit(space.points) - space.to_unit(x)).sum(axis=1)
        nearest = _allowed(problem, x, space.points[distances.argsort(kind="stable")])
        points = list(islice(nearest, 2 * space.dimension))
    else:
        points = [*_single_moves(space, x), *islice(_swaps(problem, x), MAX_SWAPS)]
        points = list(_allowed(problem, x, points))
        points += _joint_moves(problem, x, points)
    found = {_words(space, x, point): point for point in _allowed(problem, x, points)}
    if not found and space.size > 1:
        warn("The problem's rules allow no point next to this one, so no move is tried.")
    return found


def _allowed(problem: Problem, x: np.ndarray, points: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    return (point for point in points if (point != x).any() and _is_allowed(problem, x, point))


def _is_allowed(problem: Problem, x: np.ndarray, point: np.ndarray) -> bool:
    """A neighbour may break the constraints that `x` breaks already, and no others."""
    if not problem.space.contains(point[None])[0]:
        return False
    if problem.linear and (problem.linear.broken(point) & ~problem.linear.broken(x)).any():
        return False
    return problem.feasible is None or problem.meets_rule(problem.space.decode(point))


def _single_moves(space: Space, x: np.ndarray) -> Iterator[np.ndarray]:
    for i in range(space.dimension):
        if space.unordered[i]:
            values = np.arange(space.upper[i] + 1).tolist()
        else:
            values = [_stepped(space, x, i, direction) for direction in (-1, 1)]
        yield from (_with(x, i, value) for value in values)


def _swaps(problem: Problem, x: np.ndarray) -> Iterator[np.ndarray]:
    """Where a constraint forbids a step, another variable makes room for it."""
    space, linear = problem.space, problem.linear
    if isinstance(space, Allocation):
        for i, j in permutations(range(space.dimension), 2):
            if x[j]:
                yield _with(_with(x, i, x[i] + 1), j, x[j] - 1)
    elif linear is not None:
        for row, weights in enumerate(linear.matrix):
            for i, j in permutations(np.flatnonzero(weights * ~space.unordered).tolist(), 2):
                outwards = np.sign(weights[i]) * (1 if np.isfinite(linear.upper[row]) else -1)
                moved = _with(x, i, _stepped(space, x, i, int(outwards)))
                if linear.broken(moved)[row]:
                    total = linear.sums(moved)[row]
                    change = (total.clip(linear.lower[row], linear.upper[row]) - total) / weights[j]
                    if step := space.step[j]:
                        change = np.sign(change) * step * np.ceil(np.round(abs(change) / step, 9))
                    yield space.project(_with(moved, j, x[j] + change))


def _joint_moves(problem: Problem, x: np.ndarray, found: list[np.ndarray]) -> list[np.ndarray]:
    """For each step that no point in `found` makes, the nearest point that does make it.

    Under equalities that may take a longer step, and several other variables.
    """
    space, linear = problem.space, problem.linear
    if linear is None or not linear.holds(x):
        return []
    points = list(found)
    for moved in _single_moves(space, x):
        for i in np.flatnonzero(moved != x).tolist():
            if space.unordered[i]:
                made = any(point[i] == moved[i] for point in points)
            else:
                made = any((point[i] - x[i]) * (moved[i] - x[i]) > 0 for point in points)
            if made or (linear.holds(moved) and not isinstance(space, Allocation)):
                continue
            if narrower := linear.and_also(i, *_at_least_as_far(space, i, x[i], moved[i])):
                point = narrower.project(x[None])[0]
                points.append(np.where(np.isclose(point, x, rtol=ROUNDING, atol=0), x, point))
    return points[len(found) :]


def _at_least_as_far(space: Space, i: int, here: float, there: float) -> tuple[float, float]:
    if i in space.numbers:
        return space.numbers[i][int(there)], space.numbers[i][int(there)]
    return (there, np.inf) if there > here else (-np.inf, there)


def _stepped(space: Space, x: np.ndarray, i: int, direction: int) -> float:
    width = space.upper[i] - space.lower[i]
    if space.log[i]:
        size = abs(x[i] * (space.upper[i] / space.lower[i]) ** (direction * _SHARE) - x[i])
        size = max(size, space.step[i])
    else:
        size = space.step[i] or _SHARE * (width if np.isfinite(width) else 2 * max(abs(x[i]), 1))
    moved = _with(x, i, x[i] + direction * size)
    return float(moved[i] if isinstance(space, Allocation) else space.project(moved)[i])


def _with(x: np.ndarray, i: int, value: float) -> np.ndarray:
    changed = x.copy()
    changed[i] = value
    return changed


def _exchanged(x: np.ndarray, i: int) -> np.ndarray:
    return _with(_with(x, i, x[i + 1]), i + 1, x[i])


def _words(space: Space, x: np.ndarray, point: np.ndarray) -> str:
    changed = np.flatnonzero(point != x)
    if isinstance(space, Permutation):
        return "{:g} before {:g}".format(*point[changed])
    return ", ".join(
        f"{space.names[i]} = {space.plain(point)[space.names[i]]}"
        if space.unordered[i]
        else f"{space.names[i]} {point[i] - x[i]:+.6g}"
        for i in changed
    )
