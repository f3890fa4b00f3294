"""Calls the simulator over the inputs' ranges, or takes a stored design, and finds the indices."""

import json
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.engine.run import Requests, Run
from raysopt.errors import RaysoptError, unknown
from raysopt.kinds.global_sensitivity.design import spend
from raysopt.kinds.global_sensitivity.indices import LEAST_POINTS, Responses, estimate
from raysopt.kinds.global_sensitivity.inputs import Input
from raysopt.model.expressions import read_statistic
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.reductions import reduction_remedy
from raysopt.procedures.calls import Calls
from raysopt.procedures.record import Common, Row, RunLog

MAX_OUTPUTS = 50
#: A main effect is stored at about this many places.
_PLACES = 128
#: The outputs are checked after so many calls, and the others are made in pieces of so many.
_FIRST, _PIECE = 8, 20_000


@dataclass(frozen=True)
class SobolIndices:
    common: Common
    inputs: list[Input]
    #: As many coordinates as the budget has calls, and the points there.
    units: np.ndarray
    points: np.ndarray
    #: Statistics of one replication. By default, every number and flag.
    outputs: list[str]

    def __call__(self, run: Run) -> Requests:
        calls = Calls(run, self.common)
        return calls.recorded(self._steps(run.problem, calls))

    def _observe(self, calls: Calls, rows: np.ndarray) -> Generator[Request, Outcome, Outcome]:
        return calls.observe(self.points[rows], draws=rows)

    def _steps(self, problem: Problem, calls: Calls) -> Generator[Request, Outcome, Any]:
        design = spend(self.inputs, self.units, problem.deterministic)
        rows = next(design)
        # A few calls show what the outputs are, so that a wrong name costs no more than those.
        first = yield from self._observe(calls, rows[:_FIRST])
        while len(first.failures) == len(first.values):
            more = yield from self._observe(calls, rows[calls.made :][:_FIRST])
            first = Outcome.joined([first, more])
        names = output_names(self.outputs, first)
        values, rows = [_call_means(problem, names, first)], rows[calls.made :]
        try:
            while True:
                for start in range(0, len(rows), _PIECE):
                    outcome = yield from self._observe(calls, rows[start : start + _PIECE])
                    values.append(_call_means(problem, names, outcome))
                rows, values = design.send(np.vstack(values)), []
        except StopIteration as end:
            responses = dict(zip(names, end.value, strict=True))
        units = self.units[: len(responses[names[0]].counts)]
        found = findings(
            self.inputs, units, responses, calls.rng, problem.deterministic, problem.block
        )
        return {"findings": json.dumps(found)}, []


@dataclass(frozen=True)
class Known:
    """Stores findings that needed no call."""

    common: Common
    findings: Row

    def __call__(self, run: Run) -> Requests:
        yield from ()
        row = {"status": "done", "observations": 0, "failures": 0}
        return RunLog(run, self.common).record(row | {"findings": json.dumps(self.findings)})


def output_names(asked: Sequence[str], outcome: Outcome) -> list[str]:
    """Those that are asked for, once they are known to exist, or else every number and flag."""
    known = [*outcome.outputs, *outcome.shaped]
    for name in asked:
        statistic = read_statistic(name).given(known)
        if not statistic.is_mean:
            raise RaysoptError(
                f"{name} is worked out over many replications, and indices are of a mean. Give a "
                "number that each replication has, such as `wait` or `max(queue)`."
            )
        for term in statistic.terms:
            if term.output not in known and term.text not in known:
                raise unknown("output", term.output, set(known))
    names = list(dict.fromkeys(asked or sorted(outcome.outputs)))
    if not names:
        name, items = next(iter(outcome.shaped.items()))
        remedy = reduction_remedy(name, next(item for item in items if item is not None))
        raise RaysoptError(f"Name the `outputs` whose indices are wanted. {remedy}.")
    if len(names) > MAX_OUTPUTS:
        raise RaysoptError(
            f"There are {len(names):,} outputs: name up to {MAX_OUTPUTS} as `outputs`."
        )
    return names


def values_of(name: str, outcome: Outcome, declared: Mapping[str, Output]) -> np.ndarray:
    """A statistic's number in each observation."""
    statistic = read_statistic(name).given([*outcome.outputs, *outcome.shaped])
    columns = {
        term.text: outcome.column(term, declared.get(term.output, Output()).after_end)
        for term in statistic.terms
    }
    return statistic.sum.values(columns)


def _call_means(problem: Problem, names: list[str], outcome: Outcome) -> np.ndarray:
    values = np.column_stack([values_of(name, outcome, problem.outputs) for name in names])
    return values.reshape(-1, problem.block, len(names)).mean(axis=1)


def findings(
    inputs: Sequence[Input],
    units: np.ndarray,
    responses: Mapping[str, Responses],
    rng: np.random.Generator,
    deterministic: bool,
    block: int = 1,
) -> Row:
    """What is stored, as docs/results.md describes it. Each response is a mean of `block`."""
    if (most := max((own.counts > 0).sum() for own in responses.values())) < LEAST_POINTS:
        raise RaysoptError(
            f"Only {most} points have a value for {next(iter(responses))}, and indices need "
            f"{LEAST_POINTS}. Make more calls, or narrow the bounds to where it has one."
        )
    shown = [np.unique(each.cells(np.linspace(0, 1, _PLACES))) for each in inputs]
    found: Row = {"inputs": [], "outputs": []}
    for each, cells in zip(inputs, shown, strict=True):
        values = [each.values[cell] for cell in cells] if len(each.values) else []
        found["inputs"].append({"name": each.name, "values": values, "log": each.log})
    for name, own in responses.items():
        seen = int((own.counts > 0).sum())
        indices = estimate(inputs, units, own, rng, deterministic)
        noise = block * indices.noise / (1 + (block - 1) * indices.noise)
        effects = zip(indices.effects, shown, strict=True)
        found["outputs"].append(
            {
                "name": name,
                "first_order": indices.first_order.tolist(),
                "total": indices.total.tolist(),
                "noise": None if np.isnan(noise) else noise,
                "unexplained": None if np.isnan(indices.unexplained) else indices.unexplained,
                "missing": 1 - seen / len(own.counts),
                "effects": [effect[:, cells].tolist() for effect, cells in effects],
            }
        )
    return found
