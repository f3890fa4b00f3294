"""Indices from a stored design. Each input is distributed as it is in the design."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from raysopt.analysis.described import is_deterministic
from raysopt.analysis.stored_calls import StoredCalls
from raysopt.engine.in_process import one_blas_thread
from raysopt.errors import RaysoptError
from raysopt.kinds.global_sensitivity.indices import Responses
from raysopt.kinds.global_sensitivity.inputs import Input
from raysopt.kinds.global_sensitivity.procedure import findings, output_names, values_of
from raysopt.kinds.global_sensitivity.variables import MAX_INPUTS, MAX_OPTIONS, TIED
from raysopt.model.outputs import Output
from raysopt.model.streams import generator, stream_key
from raysopt.procedures.record import Row

#: A design with fewer points than this has its replications fitted two by two.
_FEW_POINTS = 300


def stored_findings(
    calls: StoredCalls, outputs: Sequence[str], declared: Mapping[str, Output], seed: int
) -> Row:
    inputs, units, rows = _design(calls)
    responses = {
        name: Responses.of(rows, values_of(name, calls.outcome, declared), len(units))
        for name in output_names(outputs, calls.outcome)
    }
    rng = generator(stream_key(seed, calls.label, 0, "solver"))
    with one_blas_thread():
        return findings(inputs, units, responses, rng, is_deterministic(calls.problem))


def _design(calls: StoredCalls) -> tuple[list[Input], np.ndarray, np.ndarray]:
    """The inputs, each point's coordinates, and each call's point."""
    if not calls.independent.all():
        raise RaysoptError(
            "The stored points share their random numbers, so their noise would be taken for the "
            "inputs' effects. Run the design again with `crn: false`, or give a `budget` instead."
        )
    points, rows = np.unique(calls.points, axis=0, return_inverse=True)
    variables = zip(calls.problem["space"]["variables"], points.T, strict=True)
    found = [_input(variable, column) for variable, column in variables if np.ptp(column)]
    if not 0 < len(found) <= MAX_INPUTS:
        raise RaysoptError(f"The design varies {len(found):,} variables, not 1 to {MAX_INPUTS}.")
    inputs, units = [each for each, _ in found], np.column_stack([u for _, u in found])
    _refuse_ties(inputs, units)
    rows = rows.ravel()
    if len(points) < _FEW_POINTS:
        order = rows.argsort(kind="stable")
        pairs = np.empty(len(rows), int)
        pairs[order] = (np.arange(len(rows)) - rows[order].searchsorted(rows[order])) // 2
        kept, rows = np.unique(pairs * len(points) + rows, return_inverse=True)
        units = units[kept % len(points)]
    return inputs, units, rows


def _input(variable: dict, column: np.ndarray) -> tuple[Input, np.ndarray]:
    """The input, and each point's coordinate, which is its rank."""
    levels, places, counts = np.unique(column, return_inverse=True, return_counts=True)
    ends = counts.cumsum() / len(column)
    units = (ends - counts / len(column) / 2)[places]
    name, options, log = variable["name"], variable.get("options"), bool(variable.get("log"))
    if options is None:
        return Input(name, ends, values=levels.tolist(), log=log), units
    if len(levels) > MAX_OPTIONS:
        raise RaysoptError(f"{name} may have {MAX_OPTIONS} options. Group them.")
    return Input(name, ends, False, [str(options[int(i)]) for i in levels]), units


def _refuse_ties(inputs: list[Input], units: np.ndarray) -> None:
    """Each pair's quarters must be crossed evenly, and no input may follow from the others."""
    n, d = units.shape
    remedy = f"{TIED} A full grid, a Latin hypercube or a Sobol design over them will do."
    quarters = [np.unique((4 * u).astype(int), return_inverse=True)[1] for u in units.T]
    for i, j in combinations(range(d), 2):
        table = np.zeros((quarters[i].max() + 1, quarters[j].max() + 1))
        np.add.at(table, (quarters[i], quarters[j]), 1)
        even = np.outer(table.sum(axis=1), table.sum(axis=0)) / n
        excess = ((table - even) ** 2 / even).sum()
        freedom = (len(table) - 1) * (table.shape[1] - 1)
        # Chance can leave a random design uneven, but it does not put points on a few levels.
        has_levels = 3 * max(len(inputs[i].weights), len(inputs[j].weights)) <= n
        is_chance = chdtrc(freedom, excess) > (0.01 if has_levels else 1e-4) / d**2
        if excess > 0.02 * n and not is_chance:
            names = f"{inputs[i].name} and {inputs[j].name}"
            raise RaysoptError(f"In the stored design, {names} go together. {remedy}")
    least = np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(units.T)))[0]
    if least < 0.7 * max(1 - np.sqrt(d / n), 0) ** 2:
        raise RaysoptError(f"In the stored design, the variables go together. {remedy}")
