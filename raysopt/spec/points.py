"""The points of an evaluation or a selection: a list, a table, a file or a design."""

import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.problem import Problem
from raysopt.model.settings import respelt, whole
from raysopt.model.spaces.space import Allocation, Finite, Permutation, Space
from raysopt.model.streams import generator, stream_key
from raysopt.spec.point_tables import MAX_POINTS, check_count, points_in, table_of_points

DESIGNS = ("grid", "latin_hypercube", "sobol")
_MAX_LABEL = 200


def read_labelled_points(
    given: Any, problem: Problem, seed: int
) -> tuple[np.ndarray, list[str] | None]:
    """The points, and their names if any has a `label`. One without a name has ""."""
    space = problem.space
    if isinstance(given, Mapping):
        return _design(given, problem, seed), None
    if isinstance(given, str | os.PathLike) or hasattr(given, "columns"):
        table, columns = table_of_points(given, space)
        points, place = points_in(table, columns, space), table.place
        is_named = table.find("label") not in (None, *map(table.find, columns))
        labels = table.cells("label") if is_named else ()
    elif np.iterable(given):
        (points, labels), place = _listed(given, space), _numbered
    else:
        raise RaysoptError(f"points should be a list, a table, a file or a design, not {given!r}.")
    for i in np.flatnonzero(~problem.allows(points)).tolist():
        if not space.contains(points[i : i + 1])[0]:
            fault = f"is not in {space!r}"
        elif problem.feasible is not None and not problem.meets_rule(space.decode(points[i])):
            fault = "breaks the problem's `feasible` rule"
        else:
            continue  # it breaks a linear constraint, and gets the verdict "broken"
        with within(i):
            raise RaysoptError(f"{place(i)}: {space.plain(points[i])} {fault}. Remove it.")
    return problem.as_simulated(points), _checked_labels(labels, points, place)


def _numbered(row: int = 0) -> str:
    return f"Point {row + 1}"


def _checked_labels(
    cells: Sequence[Any], points: np.ndarray, place: Callable[[int], str]
) -> list[str] | None:
    labels = ["" if cell is None else str(cell).strip() for cell in cells]
    first: dict[str, int] = {}
    for i, label in enumerate(labels):
        if len(label) > _MAX_LABEL:
            raise RaysoptError(f"{place(i)}: a label may have {_MAX_LABEL} characters. Shorten it.")
        if label and (points[first.setdefault(label, i)] != points[i]).any():
            raise RaysoptError(f"{place(i)}: another point is called {label!r} too. Rename one.")
    return labels if any(labels) else None


def _listed(given: Any, space: Space) -> tuple[np.ndarray, list[Any]]:
    listed = list(itertools.islice(given, MAX_POINTS + 1))
    check_count(len(listed), space)
    points, labels = np.empty((len(listed), space.dimension)), [None] * len(listed)
    for i, point in enumerate(listed):
        if hasattr(point, "keys") and set(space.names) <= set(point.keys()):  # also a Series
            point = dict(point)
            labels[i] = None if "label" in space.names else point.pop("label", None)
        try:
            points[i] = space.encode(point)
        except RaysoptError as error:
            with within(i):
                raise RaysoptError(f"{_numbered(i)}: {error}") from None
    return points, labels


def _design(given: Mapping[str, Any], problem: Problem, seed: int) -> np.ndarray:
    """Its infeasible and repeated points are left out."""
    given = respelt(given, DESIGNS)
    if len(given) != 1 or given.keys() <= set(problem.space.names) - set(DESIGNS):
        raise RaysoptError(
            "A design is {grid: levels}, {latin_hypercube: count} or {sobol: count}. Points go in "
            "a list, even a single one."
        )
    [(kind, size)] = given.items()
    if kind not in DESIGNS:
        raise unknown("design", kind, DESIGNS)
    space = problem.space
    with within(kind):
        if kind == "grid":
            points = _grid(space, size)
        else:
            count = _count(size, space)
            rng = generator(stream_key(seed, problem.name, 0, "start"), 1)
            points = space.from_unit(_units(kind, space.dimension, count, rng))
            if problem.linear is not None:
                points = problem.linear.sample(rng, points)
    points = problem.as_simulated(points[problem.allows(points)])
    if not len(points):
        raise RaysoptError(
            f"No point of this {kind} is feasible. Make it finer, or list the points."
        )
    return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]


def _units(kind: str, dimension: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """A design that fills the unit cube."""
    from scipy.stats.qmc import LatinHypercube, Sobol

    if kind == "latin_hypercube":
        return LatinHypercube(dimension, seed=rng).random(count)
    if dimension > Sobol.MAXDIM:
        raise RaysoptError(f"A Sobol design has up to {Sobol.MAXDIM:,} variables. Use another.")
    sequence = Sobol(dimension, rng=int(rng.integers(2**63)))
    return sequence.random_base2(math.ceil(math.log2(count)))[:count]


def _grid(space: Space, levels: Any) -> np.ndarray:
    """`levels` is a count for every variable, or by name a count or a list of values."""
    if not isinstance(levels, Mapping):
        listed = isinstance(space, Finite | Allocation | Permutation)
        if listed and _count(levels, space) ** space.dimension >= space.size:
            return space.points
        levels = dict.fromkeys(space.names, levels)
    for name in levels.keys() - set(space.names):
        with within(name):
            raise unknown("variable", name, space.names)
    axes = []
    for i, variable in enumerate(space.describe()["variables"]):
        if (name := space.names[i]) not in levels:
            raise RaysoptError(f"The grid lacks {name}: give it a count, or a list of values.")
        with within(name):
            axes.append(_axis(space, i, variable, levels[name]))
        check_count(math.prod(map(len, axes)), space, "The grid has")
    return np.array(list(itertools.product(*axes)), float)


def _axis(space: Space, i: int, variable: Mapping[str, Any], levels: Any) -> list[float]:
    if np.iterable(levels) and not isinstance(levels, str | Mapping):
        return [space.coordinate(i, v) + 0.0 for v in itertools.islice(levels, MAX_POINTS + 1)]
    low, high, count = space.lower[i], space.upper[i], _count(levels, space, i)
    if variable["type"] == "choice":
        return list(range(int(high) + 1))
    values = (np.geomspace if variable.get("log") else np.linspace)(low, high, count)
    if "step" in variable:
        on_steps = low + np.rint((values - low) / space.step[i]) * space.step[i]
        return np.unique([space.coordinate(i, min(value, high)) for value in on_steps]).tolist()
    return np.unique(np.rint(values) + 0.0 if space.integer[i] else values).tolist()


def _count(size: Any, space: Space, axes: int | slice = slice(None)) -> int:
    try:
        count = float(whole(size))
    except (TypeError, ValueError, OverflowError):
        count = 0
    if count % 1 or count < 1:
        raise RaysoptError(
            f"A design's size should be a whole number from 1, not {size!r}. A grid also takes "
            "lists of values, as in {grid: {price: [2, 2.5]}}."
        )
    if not np.isfinite(space.upper[axes] - space.lower[axes]).all():
        raise RaysoptError("A design needs finite bounds. List the values instead.")
    check_count(count, space, "The design has")
    return int(count)
