"""Reads what one call of a simulator returns, as named outputs."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from raysopt.engine.request import Failed, Failure
from raysopt.model.problem import Problem
from raysopt.model.reductions import reduced, reduction_remedy
from raysopt.model.shapes import (
    MAX_OUTPUTS,
    Series,
    ShapeError,
    as_numbers,
    columns_of,
    has_length,
    named_outputs,
)
from raysopt.stats.terms import Term

#: The name of a series or a label that is returned by itself, outside a dict.
UNNAMED = "output"


def read(result: Any, problem: Problem, needs_objective: bool = True) -> dict[str, Any]:
    """A call's outputs by name, with the problem's terms, such as `max(queue)`, among them.

    With a block, each is an array with an item for each replication.
    """
    try:
        outputs = _outputs(result, problem)
        for term in problem.terms:
            if term.text not in outputs and term.output in outputs:
                _add_term(outputs, term, problem)
    except ShapeError as error:
        raise _wrong(str(error)) from None
    if names := objective_names(outputs, problem):
        for name in names:
            _check_objective(name, outputs[name], problem)
    elif needs_objective or problem.objective != "objective" or not outputs:
        raise _wrong(_lacks_objective(result, outputs, problem))
    return outputs


def objective_names(outputs: dict[str, Any], problem: Problem) -> list[str]:
    """The outputs that the objective is made of. There are none if one of them is lacking."""
    if problem.objective in outputs:
        return [problem.objective]
    names = [term.name_in(outputs) for term in problem.statistic.terms]
    return names if all(name in outputs for name in names) else []


def _add_term(outputs: dict[str, Any], term: Term, problem: Problem) -> None:
    output = outputs[term.output]
    items = [output] if problem.block == 1 else output
    if term.name_in(outputs) == term.output and not any(isinstance(i, Series) for i in items):
        return  # the mean of a number is that number
    numbers = [reduced(term, item, problem.after_end(term.output)) for item in items]
    outputs[term.text] = numbers[0] if problem.block == 1 else np.array(numbers)


def read_with_state(result: Any) -> tuple[Any, Any, int]:
    """The observation, the next state and the cost."""
    if not (isinstance(result, tuple) and len(result) in (2, 3)):
        raise _wrong(
            f"The simulator returned {repr(result)[:200]}. As it carries state, it should return "
            "(value, state) or (value, state, cost)."
        )
    cost = result[2] if len(result) == 3 else 1
    if not (isinstance(cost, int | np.integer) and cost >= 1):
        raise _wrong(f"The simulator's cost is {cost!r}. It should be a whole number from 1.")
    return result[0], result[1], int(cost)


def _outputs(result: Any, problem: Problem) -> dict[str, Any]:
    outputs: dict[str, Any] = {}
    for given, value in columns_of("", result) or _bare(result, problem):
        name = str(given)
        if name in (problem.output, problem.objective) and _is_one_number_each(value, problem):
            value = as_numbers(name, value).reshape(-1 if problem.block > 1 else ())
        parts = named_outputs(name, value) if problem.block == 1 else _block(name, value, problem)
        for part, output in parts:
            if part in outputs:
                raise ShapeError(f"The simulator returned two outputs called {part!r}: rename one.")
            outputs[part] = output
    if len(outputs) > MAX_OUTPUTS:
        raise ShapeError(
            f"The simulator returned {len(outputs):,} outputs, and a call may have "
            f"{MAX_OUTPUTS:,}. Return those that belong together as one series."
        )
    return outputs


def _bare(result: Any, problem: Problem) -> list[tuple[str, Any]]:
    """What is not in a dict or a table is the objective, if it can be."""
    if result is None or (isinstance(result, dict) and not result):
        return []
    if isinstance(result, str) or (has_length(result) and not _is_one_number_each(result, problem)):
        name = getattr(result, "name", None)
        return [(name if isinstance(name, str) else UNNAMED, result)]
    return [(problem.output, result)]


def _is_one_number_each(value: Any, problem: Problem) -> bool:
    """Whether an array, of whatever dimensions, has just a number for each replication."""
    if isinstance(value, list | tuple) and len(value) in (1, problem.block):
        value = np.array(value, object)
    if not getattr(value, "ndim", 0) or getattr(value, "size", 0) != problem.block:
        return False
    return not isinstance(np.asarray(value).flat[0], str)


def _block(name: str, value: Any, problem: Problem) -> Iterator[tuple[str, np.ndarray]]:
    """A vectorised simulator's output: its first dimension is the replication."""
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _block(f"{name}.{key}", part, problem)
        return
    if hasattr(value, "columns"):
        value = [row for _, row in value.iterrows()]
    if not has_length(value) or len(value) != problem.block:
        raise ShapeError(
            f"The simulator returned {repr(value)[:200]} for {name!r}. It should return "
            f"{problem.block} numbers (its block), or a dict of outputs with one for each "
            "replication."
        )
    if getattr(value, "ndim", 0) == 1 and value.dtype.kind in "biuf":
        is_flag = value.dtype == bool and not np.ma.is_masked(value)
        yield name, np.array(value) if is_flag else as_numbers(name, value)
        return
    columns: dict[str, np.ndarray] = {}
    for i, item in enumerate(value):
        for part, output in named_outputs(name, item):
            if part not in columns:
                columns[part] = np.full(problem.block, None, object)
            columns[part][i] = output
    yield from columns.items()


def _check_objective(name: str, output: Any, problem: Problem) -> None:
    if problem.block > 1 and output.dtype != object:
        values = [output.min(), output.max()]
    else:
        values = list(output) if problem.block > 1 else [output]
    for value in values:
        if isinstance(value, Series | str):
            raise _wrong(f"The objective {reduction_remedy(name, value)}.")
        if value is None or math.isnan(value):
            cause = "The simulator returned NaN, or a masked value."
            if any(term.text == name for term in problem.terms):
                cause = f"{name} has no value: the output is missing, or does not reach so far."
            raise Failed(Failure("nan", cause))
        if math.isinf(value):
            raise Failed(Failure("infinity", "The simulator returned an infinite value."))


def _lacks_objective(result: Any, outputs: dict[str, Any], problem: Problem) -> str:
    if outputs and list(outputs) != [UNNAMED]:
        place = (
            "under `objectives`" if problem.further_objectives else "as the problem's `objective`"
        )
        return (
            f"The simulator returned the outputs {', '.join(outputs)[:500]}, but not "
            f"{problem.output!r}. Name one of them {place}."
        )
    wanted = "a number" if problem.block == 1 else f"{problem.block} numbers (its block)"
    return (
        f"The simulator returned {repr(result)[:200]}. It should return {wanted}, "
        "or a dict of outputs."
    )


def _wrong(message: str) -> Failed:
    return Failed(Failure("type", message))
