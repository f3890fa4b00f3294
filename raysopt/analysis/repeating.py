"""Makes a stored observation again, from its row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.dataset import Dataset
from raysopt.analysis.observations import address_of
from raysopt.analysis.uncertainty import uncertain_inputs
from raysopt.engine.calling import call_once
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.spaces.variables import Choice, Integer, Real, Variables
from raysopt.model.streams import stream_key

_NEEDED = ("problem", "solver", "run", "purpose", "stream", "replication", "x")


def repeat(data: Dataset, row: Any, model: Any, problems: Mapping[str, Problem]) -> Any:
    if isinstance(row, pd.DataFrame) and len(row) == 1:
        row = row.iloc[0]
    elif hasattr(row, "_asdict"):
        row = row._asdict()
    if not isinstance(row, pd.Series | Mapping) or not all(name in row for name in _NEEDED):
        raise RaysoptError(
            "Give one whole row of `observations`, or its number, as in "
            "results.repeat(results.observations.wait.idxmax())."
        )
    if row["purpose"] == "history":
        raise RaysoptError("This row is from the job's history, so it was never simulated here.")
    entry = data.study["problems"][row["problem"]]
    problem = _problem(problems.get(row["problem"]) if model is None else model, entry)
    seed, name, run = address_of(data.study, row["problem"], row["solver"], row["run"])
    key = stream_key(seed, name, run, row["purpose"])
    return call_once(problem, np.array(row["x"], float), key, row["stream"], row["replication"])


def _problem(model: Any, entry: Mapping[str, Any]) -> Problem:
    """A folder's own words never decide what code is run, so a loaded one needs its model."""
    if isinstance(model, Problem):
        return model
    if callable(model) and entry["space"]["type"] == "Variables" and not uncertain_inputs(entry):
        variables = {v["name"]: _variable(v) for v in entry["space"]["variables"]}
        start = {
            name: v.options[0] if isinstance(v, Choice) else 0 for name, v in variables.items()
        }
        return Problem(model, Variables(**variables), start=start)
    raise RaysoptError(
        f"A folder does not hold its simulator. Give the problem of {entry['name']} too, as in "
        "results.repeat(row, problem), or the function that was swept."
    )


def _variable(entry: Mapping[str, Any]) -> Real | Integer | Choice:
    if entry["type"] == "choice":
        return Choice(entry["options"])
    return (Integer if entry["type"] == "integer" else Real)(-np.inf, np.inf)
