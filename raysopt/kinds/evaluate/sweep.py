"""`ro.sweep`, and the space that it makes for a bare function."""

import math
import os
from collections.abc import Callable, Mapping
from numbers import Integral
from numbers import Real as Number
from typing import Any

import numpy as np
import pandas as pd

from raysopt.analysis.results import Results
from raysopt.errors import RaysoptError
from raysopt.inputs.tables import read_table
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.spaces.variables import Choice, Integer, Real, Variables
from raysopt.runner.jobs import OnError, Out, run_job, single_job
from raysopt.runner.lists import FIRST_STAGE
from raysopt.spec.points import DESIGNS


def sweep(
    model: Callable[..., Any] | Problem | str,
    levels: Any,
    replications: int | None = None,
    *,
    outputs: Mapping[str, Output] | None = None,
    seed: int = 0,
    half_width: float | str | Mapping[str, float | str] | None = None,
    crn: bool = True,
    out: Out = None,
    workers: int | None = None,
    address: str | None = None,
    timeout: float | str | None = None,
    on_error: OnError = "raise",
    progress: bool = True,
    **keys: Any,
) -> Results:
    """Run a model at every combination of some levels, and keep every replication.

    It is an evaluation, so the other arguments are as in `evaluate`.

    Args:
        model: A function `model(x, rng)` or `model(x, seed)`, whose `x` is a dict. It needs no
            objective. A `Problem` or its name will do too.
        levels: For each variable, a list of its values. Or the points themselves, as a table, its
            file or a list of dicts, in which a column `label` names them.
        replications: Observations of each point. By default 20.
        outputs: For a function, what `Problem` takes under that name, such as `after_end`.

    Example:
        >>> def walk(x, rng):
        ...     return {"path": rng.normal(x["drift"], 1, size=50).cumsum()}
        >>> len(sweep(walk, {"drift": [0, 0.1]}, replications=5, workers=0).curves("path"))
        100
    """
    if isinstance(model, Problem | str):
        if outputs:
            raise RaysoptError("`outputs` is for a bare function. Declare them in the Problem.")
        is_design = isinstance(levels, Mapping) and len(levels) == 1 and levels.keys() <= {*DESIGNS}
        points = {"grid": levels} if isinstance(levels, Mapping) and not is_design else levels
    elif callable(model):
        model, points = _problem_of(model, levels, outputs or {})
    else:
        raise RaysoptError(f"The model should be a function such as model(x, rng), not {model!r}.")
    keys = {"record": "all"} | keys | {"seed": seed, "timeout": timeout, "on_error": on_error}
    keys |= {"points": points, "half_width": half_width, "crn": crn}
    keys["replications"] = FIRST_STAGE if replications is None else replications
    return run_job(single_job("evaluate", model, {}, out, keys), out, workers, address, progress)[1]


def _problem_of(model: Callable[..., Any], levels: Any, outputs: Any) -> tuple[Problem, Any]:
    """Its numbers have no bounds, so that a folder can take further levels later."""
    if isinstance(levels, Mapping):
        columns = {name: _as_list(name, values) for name, values in levels.items()}
        points = {"grid": columns}
    else:
        columns, points = _columns_of(levels), levels
    if not columns or not all(isinstance(name, str) for name in columns):
        raise RaysoptError('The levels should name the variables, as in {"birth": [0.04, 0.08]}.')
    variables = {name: _variable(name, values) for name, values in columns.items()}
    start = {name: v.options[0] if isinstance(v, Choice) else 0 for name, v in variables.items()}
    return Problem(model, Variables(**variables), start=start, outputs=outputs), points


def _as_list(name: str, values: Any) -> list[Any]:
    """A single value is the variable's only level."""
    if isinstance(values, set | frozenset):
        raise RaysoptError(f"The levels of {name} are a set, which has no order. Give a list.")
    if name in DESIGNS and isinstance(values, Mapping | int) and not isinstance(values, bool):
        raise RaysoptError(
            f"A design such as {name} needs the variables' bounds. Give the levels themselves, as "
            'in {"birth": [0.04, 0.08]}, or sweep an ro.Problem(model, ro.Variables(...)).'
        )
    return list(values) if np.iterable(values) and not isinstance(values, str | dict) else [values]


def _columns_of(points: Any) -> dict[Any, list[Any]]:
    if isinstance(points, str | os.PathLike):
        frame = read_table(points).frame()
        whole = [name for name, c in frame.items() if c.dtype == float and (c % 1 == 0).all()]
        frame = frame.astype(dict.fromkeys(whole, int))  # a file does not say that 3 is an int
    elif hasattr(points, "columns"):
        frame = points.to_pandas() if hasattr(points, "to_pandas") else points
    elif isinstance(points, list | tuple) and all(isinstance(p, Mapping) for p in points):
        frame = pd.DataFrame(points, dtype=object)
    else:
        raise RaysoptError(
            'The levels should be a dict such as {"birth": [0.04, 0.08]}, a table, or a list of '
            f"dicts, not {repr(points)[:200]}."
        )
    return {name: c.tolist() for name, c in frame.items() if str(name).strip().lower() != "label"}


def _variable(name: str, values: list[Any]) -> Real | Integer | Choice:
    if not values:
        raise RaysoptError(f"{name} has no levels. Give it at least one.")
    if all(isinstance(v, Number) and not isinstance(v, bool) and not math.isinf(v) for v in values):
        is_whole = all(isinstance(value, Integral) for value in values)
        return (Integer if is_whole else Real)(-math.inf, math.inf)
    return Choice({repr(value): value for value in values}.values())
