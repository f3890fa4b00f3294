"""A problem's variables as inputs. Sobol's indices exist only if each can move by itself."""

import math

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.kinds.global_sensitivity.inputs import CELLS, Input
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Allocation, Finite, Permutation, Space

MAX_INPUTS = 100
MAX_OPTIONS = 100
TIED = (
    "A share of the variance belongs to an input only if the inputs vary independently. Write the "
    "model in variables that do, such as a total and a share of it."
)


def inputs_of(space: Space, least: int = 1) -> list[Input]:
    """One for each variable that is not pinned."""
    if not space.bounded:
        raise RaysoptError("Each variable is varied over its whole range: give finite bounds.")
    if isinstance(space, Allocation | Permutation) or not _is_a_grid(space):
        raise RaysoptError(f"The variables of {space!r} are tied to each other. {TIED}")
    varying = np.flatnonzero(space.lower < space.upper)
    if not least <= len(varying) <= MAX_INPUTS:
        raise RaysoptError(
            f"{len(varying):,} variables can vary, and there should be 1 to {MAX_INPUTS}. Equal "
            "bounds pin a variable."
        )
    return [_input(space, i) for i in varying.tolist()]


def points_at(space: Space, inputs: list[Input], units: np.ndarray) -> np.ndarray:
    """The points at these coordinates, which have a column for each of `inputs_of(space)`."""
    varying = space.lower < space.upper
    full = np.tile(space.lower, (len(units), 1))
    if not isinstance(space, Finite):
        full[:, varying], full[:, ~varying] = units, 0.5
        return space.from_unit(full)
    for i, each, column in zip(np.flatnonzero(varying), inputs, units.T, strict=True):
        full[:, i] = np.take(each.values, each.cells(column))
    return full


def refuse_ties(problem: Problem, points: np.ndarray) -> None:
    """A rule that all these points meet ties nothing."""
    allowed = problem.allows(points)
    if not allowed.all():
        rule = problem.rule_broken(points[allowed.argmin()])
        raise RaysoptError(
            f"{1 - allowed.mean():.1%} of the points within the bounds break {rule}. {TIED} Or "
            "narrow the bounds until every point is allowed."
        )


def _is_a_grid(space: Space) -> bool:
    if not isinstance(space, Finite):
        return True
    return math.prod(len(np.unique(column)) for column in space.points.T) == space.size


def _input(space: Space, i: int) -> Input:
    name, variable = space.names[i], space.describe()["variables"][i]
    if isinstance(space, Finite):
        levels = np.unique(space.points[:, i])
        return Input(name, np.arange(1, len(levels) + 1) / len(levels), values=levels.tolist())
    if options := variable.get("options"):
        if len(options) > MAX_OPTIONS:
            raise RaysoptError(f"{name} may have {MAX_OPTIONS} options. Group them.")
        ends = np.arange(1, len(options) + 1) / len(options)
        return Input(name, ends, ordered=False, values=list(map(str, options)))
    log, step = bool(variable.get("log")), space.step[i]
    if step and (count := round((space.upper[i] - space.lower[i]) / step) + 1) <= CELLS:
        points = np.tile(space.lower, (count, 1))
        points[:, i] = levels = space.lower[i] + step * np.arange(count)
        points[:, i] += step / 2
        return Input(name, space.to_unit(points)[:, i], values=levels.round(12).tolist(), log=log)
    units = np.tile(Input(name).centres[:, None], space.dimension)
    return Input(name, values=space.from_unit(units)[:, i].tolist(), log=log)
