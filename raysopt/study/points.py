"""The points of an evaluation or a selection: a list, a table, a file or a design."""

import itertools
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.problem import Problem
from raysopt.model.settings import respelt, whole
from raysopt.model.spaces import Allocation, Finite, Space
from raysopt.model.streams import generator, stream_key

MAX_POINTS = 1_000_000
_DESIGNS = ("grid", "latin_hypercube")


def read_points(given: Any, problem: Problem, seed: int) -> np.ndarray:
    """Feasible points as rows, in the order given."""
    space = problem.space
    if isinstance(given, Mapping):
        return _design(given, problem, seed)
    if isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        from raysopt.study.point_tables import rows_of

        rows = rows_of(given, space)
    elif np.iterable(given):
        listed = list(itertools.islice(given, MAX_POINTS + 1))
        rows = [(f"Point {i + 1}", point) for i, point in enumerate(listed)]
    else:
        raise RaysoptError(f"points should be a list, a table, a file or a design, not {given!r}.")
    _check_count(len(rows))
    points = np.empty((len(rows), space.dimension))
    for i, (place, point) in enumerate(rows):
        with within(i):
            try:
                points[i] = space.encode(point)
            except RaysoptError as error:
                raise RaysoptError(f"{place}: {error}") from None
    for i in np.flatnonzero(~problem.allows(points))[:1].tolist():
        with within(i):
            raise RaysoptError(f"{rows[i][0]} breaks the problem's `feasible` rule: remove it.")
    return points


def _check_count(count: float) -> None:
    if not 1 <= count <= MAX_POINTS:
        raise RaysoptError(f"There are {count:,} points. Give from 1 to {MAX_POINTS:,}.")


def _design(given: Mapping[str, Any], problem: Problem, seed: int) -> np.ndarray:
    """Its infeasible and repeated points are left out."""
    given = respelt(given, _DESIGNS)
    if len(given) != 1:
        raise RaysoptError(
            "A design is {grid: levels} or {latin_hypercube: count}; points go in a list."
        )
    [(kind, size)] = given.items()
    if kind not in _DESIGNS:
        raise unknown("design", kind, _DESIGNS)
    space = problem.space
    with within(kind):
        if kind == "grid":
            points = _grid(space, size)
        else:
            from scipy.stats.qmc import LatinHypercube

            _check_count(count := _count(size, space))
            rng = generator(stream_key(seed, problem.name, 0, "start"), 1)
            points = space.from_unit(LatinHypercube(space.dimension, seed=rng).random(count))
    points = points[problem.allows(points)]
    if not len(points):
        raise RaysoptError(
            f"No point of this {kind} is feasible. Make it finer, or list the points."
        )
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _grid(space: Space, levels: Any) -> np.ndarray:
    """`levels` is a count for every variable, or by name a count or a list of values."""
    if not isinstance(levels, Mapping):
        if (
            isinstance(space, Finite | Allocation)
            and _count(levels, space) ** space.dimension >= space.size
        ):
            return space.points
        levels = dict.fromkeys(space.names, levels)
    if set(levels) != set(space.names):
        raise RaysoptError(
            f"A grid should give values or a count for each of {', '.join(space.names)}."
        )
    axes = [_axis(space, i, levels[name]) for i, name in enumerate(space.names)]
    _check_count(math.prod(map(len, axes)))
    return np.array(list(itertools.product(*axes)))


def _axis(space: Space, i: int, levels: Any) -> list[float]:
    if np.iterable(levels) and not isinstance(levels, str):
        return [space.coordinate(i, value) for value in levels]
    _check_count(count := _count(levels, space))
    low, high = space.lower[i], space.upper[i]
    variable = space.describe()["variables"][i]
    if variable["type"] == "choice":
        return list(range(int(high) + 1))
    values = (np.geomspace if variable.get("log") else np.linspace)(low, high, count)
    return np.unique(np.rint(values) + 0.0 if space.integer[i] else values).tolist()


def _count(size: Any, space: Space) -> int:
    count = whole(size) if isinstance(size, str) else size
    if not isinstance(count, int | float | np.integer) or count % 1 or count < 1:
        raise RaysoptError(f"A design's size should be a whole number from 1, not {size!r}.")
    if not space.bounded:
        raise RaysoptError("A design needs finite bounds. List the values instead.")
    return int(count)
