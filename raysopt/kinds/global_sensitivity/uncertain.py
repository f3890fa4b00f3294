"""A problem's uncertain inputs as inputs. Those that are drawn together count as one."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtr

from raysopt.errors import RaysoptError
from raysopt.kinds.global_sensitivity.inputs import CELLS, Input
from raysopt.kinds.global_sensitivity.variables import MAX_INPUTS
from raysopt.model.uncertain import (
    Distribution,
    Draws,
    Rows,
    Source,
    Uncertain,
    as_numbers,
    is_text,
    uniforms,
)

#: So many draws stand for a function's distribution, or for a longer table.
_POPULATION = 2**16
_MOST_FUNCTIONS = 60
_DEGREE = 6


def with_uncertain(
    inputs: list[Input], units: np.ndarray, uncertain: Uncertain, key: np.ndarray
) -> tuple[list[Input], np.ndarray]:
    """Adds each source that varies. Row i of `units` gets the draw that stream i repeats."""
    found = (_input(source, key, len(units)) for source in uncertain.sources)
    varying = [(each, column) for each, column in found if len(each.weights) > 1]
    inputs = inputs + [each for each, _ in varying]
    if not 0 < len(inputs) <= MAX_INPUTS:
        raise RaysoptError(
            f"{len(inputs):,} variables and uncertain inputs can vary, and there should be 1 to "
            f"{MAX_INPUTS}. Inputs that are drawn together count as one."
        )
    return inputs, np.column_stack([units, *(column for _, column in varying)])


def _input(source: Source, key: np.ndarray, n: int) -> tuple[Input, np.ndarray]:
    streams = np.arange(max(n, _POPULATION))
    states = source.states(key, streams, np.full(len(streams), -1))
    if isinstance(source, Distribution):
        # The cells narrow towards the tails, which may hold much of the variance.
        edges = np.r_[0, ndtr(np.linspace(-4.5, 4.5, CELLS - 1)), 1]
        values = source.quantile((edges[:-1] + edges[1:]) / 2)
        is_last = np.r_[np.diff(values) > 0, True]
        return _ordered(source.names[0], edges[1:][is_last], values[is_last]), uniforms(states[:n])
    if isinstance(source, Rows) and source.size <= _POPULATION:
        draws, places = source.columns, source.places(states[:n])
    else:
        draws, places = source.at(states), np.arange(n)
    each, cells = _empirical(draws)
    return each, each.centres[cells[places]]


def _ordered(name: str, ends: np.ndarray, values: np.ndarray) -> Input:
    centred = values - values[ends.searchsorted(0.5)]
    return Input(name, ends, values=values.tolist(), shapes=np.column_stack([centred, centred**2]))


def _empirical(draws: Draws) -> tuple[Input, np.ndarray]:
    """An input with a cell for each distinct draw, and each draw's cell."""
    numbers = np.hstack(list(map(_numbers, draws.values())))
    levels, firsts, cells, counts = np.unique(numbers, True, True, True, axis=0)
    varying = {name: c for name, c in draws.items() if np.ptp(_numbers(c), axis=0).any()} or draws
    name, ends, cells = ", ".join(varying), counts.cumsum() / len(numbers), cells.ravel()
    levels = levels[:, np.ptp(levels, axis=0) > 0]
    [column, *others] = varying.values()
    if levels.shape[1] == 1 and not is_text(column):
        return _ordered(name, ends, levels[:, 0]), cells
    labels = list(map(str, column[firsts])) if is_text(column) and not others else []
    return Input(name, ends, False, labels, shapes=_polynomials(levels)), cells


def _numbers(column: np.ndarray) -> np.ndarray:
    """Texts become a column of zeros and ones for each of the commonest."""
    if not is_text(column):
        return as_numbers(column)
    _, codes, counts = np.unique(column.astype(str), return_inverse=True, return_counts=True)
    return (codes[:, None] == np.argsort(-counts, kind="stable")[:_MOST_FUNCTIONS]).astype(float)


def _polynomials(levels: np.ndarray) -> np.ndarray:
    """The columns' principal components, and then their products by rising degree."""
    scaled = (levels - levels.mean(axis=0)) / levels.std(axis=0)
    components, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    components = components[:, sizes > 1e-9 * sizes.max(initial=0)]
    functions = [np.empty((len(levels), 0))]
    for degree in range(1, _DEGREE + 1):
        for factors in combinations_with_replacement(range(components.shape[1]), degree):
            if len(functions) > _MOST_FUNCTIONS:
                break
            functions.append(components[:, factors].prod(axis=1, keepdims=True))
    return np.hstack(functions)
