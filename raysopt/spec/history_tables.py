"""Reads a table of earlier evaluations, also as Optuna, Ax and Ray Tune export them."""

from contextlib import suppress
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError, warn
from raysopt.inputs.headers import plain
from raysopt.inputs.tables import Table
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Space
from raysopt.procedures.history import History, Origin
from raysopt.spec.point_tables import coordinates, doubtful_rows, table_of_points

#: What the objective's column may be called, besides its own name.
_STAND_INS = ("objective", "value", "mean", "result", "y")
#: What Optuna puts before an output's name.
_PREFIXES = ("", "value_", "values_", "user_attrs_")
_STATE_COLUMNS = ("trial_status", "state", "status")
_FAILED = {"fail", "failed", "error"}
_UNFINISHED = {
    *("candidate", "staged", "dispatched", "waiting", "pending", "queued", "running", "paused"),
    *("pruned", "earlystopped", "stopped", "abandoned", "stale", "cancelled", "canceled"),
}
#: Of the rows that break a rule, so many are tried for a rounding error.
_MOST_MENDED = 10_000


def read_history(source: Any, problem: Problem) -> History:
    """The finished trials. Those beyond the space stay, since they can still inform a model."""
    space = problem.space
    others = [*problem.objectives[1:], *(limit.side for limit in problem.limits)]
    of_others = [name for statistic in others for name in statistic.lacking(())]
    of_objective = [problem.objective, problem.output, *problem.statistic.lacking(())]
    needed = list(dict.fromkeys([*of_objective, *of_others]))
    table, variables = table_of_points(source, space, needed)
    columns = {name: found for name in needed if (found := _column(table, name, variables))}
    taken = [*variables, *columns.values()]
    outputs = {name: table.numbers(column) for name, column in columns.items()}
    values, stand_in = problem.split(outputs), ""
    if values is None:
        stand_in = _stand_in(table, problem, taken)
        values = table.numbers(stand_in)
    if lacking := [name for name in of_others if name not in (*columns, problem.output)]:
        raise table.lacks(lacking)

    states = _states(table, taken)
    failed = ~np.isfinite(values) | np.isin(states, list(_FAILED))
    finished = ~np.isin(states, list(_UNFINISHED))
    points = vectors(table, variables, space)
    placed = np.isfinite(points).all(axis=1)
    if (lost := np.flatnonzero(finished & ~failed & ~placed)).size:
        name = space.names[np.isfinite(points[lost[0]]).argmin()]
        warn(
            f"{table.place(lost[0])}: {name} is empty, or none of its options. The history leaves "
            f"out such rows, of which there are {len(lost):,}."
        )
    if not (finished & placed).any():
        raise RaysoptError(f"{table.name} has no finished trial with a value for each variable.")
    history = History(
        points,
        np.where(failed, np.nan, values),
        {name: np.where(failed, np.nan, column) for name, column in outputs.items()},
        Origin.CLAIMED,
        "" if _is_optunas(table) else stand_in,
    ).take(finished & placed)
    _mend_rounding(history.points, problem)
    return history


def vectors(table: Table, columns: list[str], space: Space) -> np.ndarray:
    """The rows as vectors, within the space or not. NaN is what no vector can stand for."""
    points = np.empty((len(table), space.dimension))
    for i, column in enumerate(columns):
        points[:, i] = values = coordinates(table, column, space, i)
        for row in () if space.unordered[i] else doubtful_rows(values, space, i):
            with suppress(RaysoptError):
                points[row, i] = space.coordinate(i, values[row])
    return points


def _column(table: Table, name: str, variables: list[str]) -> str | None:
    """An output's column. Ray Tune writes the nested output a.b as a/b."""
    spellings = [*(prefix + name for prefix in _PREFIXES), name.replace(".", "/")]
    return next((s for s in spellings if s not in variables and table.find(s) is not None), None)


def _is_optunas(table: Table) -> bool:
    return any(name.startswith("params_") for name in table.header)


def _stand_in(table: Table, problem: Problem, taken: list[str]) -> str:
    """The column that holds the objective, though not under its name."""
    found = [name for name in _STAND_INS if name not in taken and table.find(name) is not None]
    if "mean" in found and "std_error" in table.header:  # an evaluation of ours
        return "mean"
    if not found:
        raise table.lacks([problem.output])
    if len(found) > 1 and found[0] != "objective":
        raise RaysoptError(
            f"{table.place()}: either {' or '.join(found)} could be the objective. Call its "
            f"column {problem.output}."
        )
    return found[0]


def _states(table: Table, taken: list[str]) -> np.ndarray:
    """Each trial's state in lower case, or "" if the table does not say."""
    if {"trial_id", "training_iteration"} <= set(table.header):  # Ray Tune's has no states
        iterations = np.nan_to_num(table.numbers("training_iteration"))
        return np.where(iterations < iterations.max(), "stopped", "")
    for name in _STATE_COLUMNS:
        if name not in taken and table.find(name) is not None:
            return np.array([plain(str(cell).rpartition(".")[2]) for cell in table.cells(name)])
    return np.full(len(table), "")


def _mend_rounding(points: np.ndarray, problem: Problem) -> None:
    """Put back the points that break a bound or a constraint only as their digits were cut."""
    space = problem.space
    rows = np.flatnonzero(~problem.allows(points))[:_MOST_MENDED]
    if not len(rows):
        return
    saved = points[rows]
    nearest = (problem.linear or space).project(saved)
    last_digit = np.full(len(rows), 1e-6) * np.abs(saved).max(axis=1)  # of a float32
    for digits in range(6, -1, -1):
        last_digit[(saved.round(digits) == saved).all(axis=1)] = 10.0**-digits
    slight = np.minimum(0.9 * last_digit[:, None], 0.01 * (space.upper - space.lower))
    near = (np.abs(nearest - saved) <= slight).all(axis=1)
    points[rows[near]] = nearest[near]
