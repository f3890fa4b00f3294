"""What an optimization takes from earlier work: its `warm_start` and its `history`."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from raysopt.analysis.described import main_pairs, objective_of
from raysopt.analysis.results import Results, load
from raysopt.errors import RaysoptError, warn, within
from raysopt.inputs.files import typed_path
from raysopt.inputs.tables import Table
from raysopt.model.expressions import read_statistic
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Box, Space
from raysopt.model.spaces.variables import Variables
from raysopt.procedures.history import History, Origin
from raysopt.spec.entries import Resolved
from raysopt.spec.history_tables import read_history, vectors
from raysopt.spec.point_tables import MAX_POINTS
from raysopt.store.comparing import changed_hints, differences
from raysopt.store.layout import DESCRIPTION
from raysopt.store.schema import matrix_from, outputs_from

#: How far from the middle of a range a row may be, in widths of that range.
_REACH = 2.5


def earlier_work(
    warm_start: Any, history: Any, problem: Resolved[Problem], described: Mapping[str, Any]
) -> tuple[tuple[np.ndarray, int] | None, History | None]:
    """The point to start from with the number of searches before, and the earlier observations."""
    warm, parts = None, []
    if warm_start:
        with within("warm_start"):
            earlier = load(warm_start)
            label, x = _only_result(earlier, problem, warm_start)
            warm = x, 1 + max(pair.get("warm_starts", 0) for pair in earlier.study["pairs"])
            if is_same_model(earlier, label, problem.instance, described):
                parts += _observations(earlier, label, problem.instance, Origin.CLAIMED)
    if history is not None:
        with within("history"):
            parts += _history(history, problem, described)
    if len(parts) == 2:
        parts[1] = _without_repeats(*parts)
    return warm, _informative(History.joined(parts), problem.instance.space) if parts else None


def history_digest(history: Any) -> str:
    arrays = [
        history.points,
        history.values,
        *(history.outputs[n] for n in sorted(history.outputs)),
    ]
    data = b"".join(np.nan_to_num(array, nan=np.inf).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:16]


def _only_result(
    earlier: Results, problem: Resolved[Problem], folder: Any
) -> tuple[str, np.ndarray]:
    solvers = [solver for _, solver in main_pairs(earlier.study)]
    runs = earlier.runs[earlier.runs.x.notna() & earlier.runs.solver.isin(solvers)]
    if problem.label in set(runs.problem):
        runs = runs[runs.problem == problem.label]
    if len(runs) != 1:
        raise RaysoptError(
            f"warm_start needs a folder with one result for {problem.label}, but {folder} has "
            f"{len(runs)}. An interrupted optimization has none until it is resumed."
        )
    label, x = runs.problem.iloc[0], runs.x.iloc[0]
    variables = earlier.study["problems"][label]["space"]["variables"]
    values = {
        variable["name"]: variable["options"][int(value)] if "options" in variable else value
        for variable, value in zip(variables, x, strict=True)
    }
    try:
        start = problem.instance.space.encode(values)
    except RaysoptError as error:
        raise RaysoptError(
            f"The result in {folder} cannot be the start: {error} Give that folder as `history` "
            "instead."
        ) from None
    if rule := problem.instance.rule_broken(start):
        raise RaysoptError(f"The result in {folder}, {values}, breaks {rule}.")
    return label, start


def _history(given: Any, problem: Resolved[Problem], described: Mapping[str, Any]) -> list[History]:
    if not (isinstance(given, str | os.PathLike) or hasattr(given, "columns")):
        raise RaysoptError(
            f"history should be a table, its file or a results folder, not {repr(given)[:80]}."
        )
    if not is_folder(given):
        return [read_history(given, problem.instance)]
    earlier = load(given)
    labels = list(earlier.study["problems"])
    if problem.label not in labels and len(labels) > 1:
        raise RaysoptError(
            f"{given} has several problems, and none is {problem.label}: label it so."
        )
    label = problem.label if problem.label in labels else labels[0]
    is_same = is_same_model(earlier, label, problem.instance, described)
    origin = Origin.CLAIMED if is_same else Origin.OTHER_MODEL
    found = _observations(earlier, label, problem.instance, origin)
    if not found:
        raise RaysoptError(
            f"{given} holds no observations of this problem's points. A job keeps them with "
            "`record: all`."
        )
    if not is_same:
        warn(
            f"The history in {given} is of another model than {problem.label}, or of an earlier "
            "version. It guides the search, but only new observations decide."
        )
    return found


def is_folder(given: Any) -> bool:
    """Whether it names a results folder."""
    if not isinstance(given, str | os.PathLike):
        return False
    return "://" in str(given) or os.path.isfile(typed_path(given) / DESCRIPTION)


def is_same_model(
    earlier: Results, label: str, problem: Problem, described: Mapping[str, Any]
) -> bool:
    """Whether a point's observations are the same as they were. The bounds may have changed."""
    goals = ("sense", "objective", "further_objectives", "constraints")
    aside = ("space", "start", "optimum", "outputs", *goals)
    before = earlier.study["problems"][label]
    then, now = before["digests"], described["digests"]
    doubts = [] if "version" in now else changed_hints(then, now)
    return not doubts and not differences(before, described, aside)


def _observations(earlier: Results, label: str, problem: Problem, origin: Origin) -> list[History]:
    """Those of the pairs that recorded all of theirs."""
    pairs = [pair for pair in earlier.study["pairs"] if pair["problem"] == label]
    complete = [pair["solver"] for pair in pairs if pair["record"] == "all"]
    if not complete:
        return []
    mine = (pc.field("problem") == label) & pc.field("solver").isin(complete)
    is_nested = (pc.field("purpose") == "score") & (pc.field("replication") < 0)  # no fair sample
    rows = earlier._table("observations").filter(mine & ~is_nested)
    if not len(rows):
        return []
    rows = rows.slice(max(len(rows) - MAX_POINTS, 0))
    before = earlier.study["problems"][label]
    points = in_space(matrix_from(rows["x"]), before["space"]["variables"], problem.space)
    values, outputs = rows["value"].to_numpy(), outputs_from(rows["outputs"])
    if outputs and (objective := objective_of(before)) != problem.objective:
        statistic = read_statistic(objective)
        if statistic.function != "mean":
            outputs[statistic.terms[0].text] = values
        elif statistic.over is None or statistic.lacking(outputs):
            outputs[objective] = values
        values = problem.split(outputs)
        if values is None:
            raise RaysoptError(f"Its objective is {objective}, and it has no {problem.output}.")
    history = History(points, values, outputs, origin).take(np.isfinite(points).all(axis=1))
    return [history] if history else []


def in_space(stored: np.ndarray, variables: list[dict[str, Any]], space: Space) -> np.ndarray:
    """Stored points as today's vectors, by their values, since a variable may have changed kind."""
    names = [variable["name"] for variable in variables]
    if sorted(names) != sorted(space.names):
        raise RaysoptError(
            f"Its variables are {', '.join(names)}, and should be {', '.join(space.names)}."
        )
    columns = []
    for variable, column in zip(variables, stored.T, strict=True):
        if "options" in variable:
            columns.append([variable["options"][int(place)] for place in column])
        else:
            columns.append([int(x) if x.is_integer() else x for x in column.tolist()])
    return vectors(Table("The folder", names, columns, names), list(space.names), space)


def _without_repeats(first: History, second: History) -> History:
    """The rows of the second history that the first does not have too."""

    def identities(history: History) -> pd.MultiIndex:
        rows = pd.DataFrame(np.column_stack([history.points, history.values]))
        hashes = pd.util.hash_pandas_object(rows, index=False)
        return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])

    return second.take(~identities(second).isin(identities(first)))


def _informative(history: History, space: Space) -> History:
    """Without rows so far beyond the bounds, or so unlike any point, that no model can use them."""
    kept = space.contains(history.points)
    if isinstance(space, Box | Variables):
        with np.errstate(all="ignore"):  # as for the logarithm of 0
            units = space.to_unit(history.points)
        near = (np.abs(units - 0.5) <= _REACH) | np.isinf(space.upper - space.lower)
        kept |= near.all(axis=1) & ~np.isnan(history.values)
    return history.take(kept)
