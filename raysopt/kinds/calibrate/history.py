"""Earlier calls, which a calibration learns from and does not pay for."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from raysopt.analysis.results import load
from raysopt.analysis.stored_calls import stored_calls
from raysopt.engine.request import Outcome
from raysopt.errors import RaysoptError, warn
from raysopt.kinds.calibrate.data import Data
from raysopt.kinds.calibrate.procedure import Earlier
from raysopt.model.problem import Problem
from raysopt.runner.earlier import in_space, is_folder, is_same_model
from raysopt.spec.entries import Resolved
from raysopt.spec.history_tables import vectors
from raysopt.spec.point_tables import table_of_points


def read_earlier(
    given: Any, problem: Resolved[Problem], described: Mapping[str, Any], data: Data
) -> Earlier:
    if not (isinstance(given, str | os.PathLike) or hasattr(given, "columns")):
        raise RaysoptError(
            f"history should be a results folder, or a table or its file, not {repr(given)[:80]}."
        )
    if not is_folder(given):
        return _from_table(given, problem.instance, data)
    results = load(given)
    calls = stored_calls(results, problem.label)
    points = in_space(calls.points, calls.problem["space"]["variables"], problem.instance.space)
    is_same = is_same_model(results, calls.label, problem.instance, described)
    if not is_same:
        warn(
            f"The history in {given} is of another model than {problem.label}, or of an earlier "
            "version. It guides the first calls, but only new ones decide."
        )
    return Earlier(points, calls.outcome, calls.independent & is_same)


def _from_table(given: Any, problem: Problem, data: Data) -> Earlier:
    """A table does not say which model or which random numbers made it, so it only guides."""
    names = [datum.name for datum in data.items]
    if any(datum.index is not None or isinstance(datum.category, str) for datum in data.items):
        raise RaysoptError(
            "A table holds only numbers, and the data have a series or a label. Give the folder of "
            "a job that ran with `record: all`."
        )
    table, variables = table_of_points(given, problem.space, names)
    outputs = {name: table.numbers(name) for name in names}
    outcome = Outcome(np.full(len(table), np.nan), outputs, {})
    return Earlier(vectors(table, variables, problem.space), outcome, np.zeros(len(table), bool))
