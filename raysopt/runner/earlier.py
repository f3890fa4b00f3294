"""What an optimization takes from earlier work: its `warm_start` and its `history`."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from raysopt.analysis.described import main_pairs, objective_of
from raysopt.analysis.results import Results, load
from raysopt.errors import RaysoptError, warn, within
from raysopt.identity.values import changed_values, problem_values
from raysopt.inputs.files import typed_path
from raysopt.model.expressions import read_statistic
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Space
from raysopt.procedures.history import History
from raysopt.spec.entries import Resolved
from raysopt.spec.point_tables import MAX_POINTS, points_in, table_of_points
from raysopt.store.layout import DESCRIPTION
from raysopt.store.schema import matrix_from, outputs_from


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
            if _is_same_model(earlier, label, problem.instance, described):
                parts += _observations(earlier, label, problem.instance)
    if history is not None:
        with within("history"):
            parts += _history(history, problem, described)
    return warm, History.joined(parts) if parts else None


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
    is_path = isinstance(given, str | os.PathLike)
    if not (is_path and ("://" in str(given) or os.path.isfile(typed_path(given) / DESCRIPTION))):
        return [_table(given, problem.instance)]
    earlier = load(given)
    labels = list(earlier.study["problems"])
    if problem.label not in labels and len(labels) > 1:
        raise RaysoptError(
            f"{given} has several problems, and none is {problem.label}: label it so."
        )
    label = problem.label if problem.label in labels else labels[0]
    found = _observations(earlier, label, problem.instance)
    if not found:
        raise RaysoptError(
            f"{given} holds no observations within this problem's bounds. A job keeps them with "
            "`record: all`."
        )
    if not _is_same_model(earlier, label, problem.instance, described):
        warn(
            f"The history in {given} is of another model than {problem.label}, or of an earlier "
            "version. The search takes its values as true of this one."
        )
    return found


def _table(given: Any, problem: Problem) -> History:
    needed = dict.fromkeys(name for limit in problem.limits for name in limit.names)
    outputs = [name for name in needed if name != problem.output]
    table, columns = table_of_points(given, problem.space, [problem.output, *outputs])
    names = [problem.output, "objective", "value", "mean", "result", "y"]
    free = (name for name in names if name not in (*columns, *outputs))
    values = table.numbers(next((n for n in free if table.find(n) is not None), problem.output))
    values[np.isinf(values)] = np.nan
    others = {name: np.where(np.isnan(values), np.nan, table.numbers(name)) for name in outputs}
    return History(points_in(table, columns, problem.space), values, others)


def _is_same_model(
    earlier: Results, label: str, problem: Problem, described: Mapping[str, Any]
) -> bool:
    """Whether a point's observations are the same as they were. The bounds may have changed."""

    def model(entry: Mapping[str, Any]) -> dict[str, Any]:
        aside = ("space", "start", "optimum", "constraints", "sense", "objective")
        return {
            key: value for key, value in entry.get("fingerprint", {}).items() if key not in aside
        }

    before = earlier.study["problems"][label]
    if model(before) != model(described):
        return False
    if problem.version is not None or "values" not in before:
        return True
    return not changed_values(before["values"], problem_values(problem, Path.cwd()).digests)


def _observations(earlier: Results, label: str, problem: Problem) -> list[History]:
    """Those that lie in the space, from the pairs that recorded all of theirs."""
    pairs = [pair for pair in earlier.study["pairs"] if pair["problem"] == label]
    complete = [pair["solver"] for pair in pairs if pair["record"] == "all"]
    if not complete:
        return []
    mine = (pc.field("problem") == label) & pc.field("solver").isin(complete)
    rows = earlier._table("observations").filter(mine)
    if not len(rows):
        return []
    rows = rows.slice(max(len(rows) - MAX_POINTS, 0))
    before = earlier.study["problems"][label]
    points = _in_space(matrix_from(rows["x"]), before["space"]["variables"], problem.space)
    inside = problem.space.contains(points)
    if not inside.any():
        return []
    outputs = {name: values[inside] for name, values in outputs_from(rows["outputs"]).items()}
    values, objective = rows["value"].to_numpy()[inside], objective_of(before)
    statistic = read_statistic(objective)
    stored = objective if statistic.function == "mean" else statistic.terms[0].text
    if outputs and stored != problem.output:  # the same model, with another objective
        if problem.output not in outputs:
            raise RaysoptError(f"Its objective is {stored}, and it has no output {problem.output}.")
        values, outputs[stored] = outputs.pop(problem.output), values
    return [History(points[inside], values, outputs)]


def _in_space(stored: np.ndarray, variables: list[dict[str, Any]], space: Space) -> np.ndarray:
    """Stored points by their variables' names and options' labels. An unknown option is NaN."""
    names = [variable["name"] for variable in variables]
    if sorted(names) != sorted(space.names):
        raise RaysoptError(
            f"Its variables are {', '.join(names)}, and should be {', '.join(space.names)}."
        )
    points = stored[:, [names.index(name) for name in space.names]]
    for i, now in enumerate(space.describe()["variables"]):
        if options := variables[names.index(now["name"])].get("options"):
            places = pd.Index(list(map(str, now.get("options", ())))).get_indexer(
                list(map(str, options))
            )
            points[:, i] = np.where(places < 0, np.nan, places)[points[:, i].astype(int)]
    return points
