"""What an evaluation keeps in memory of its replications: all but their series."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.shapes import Series
from raysopt.procedures.evidence import Evidence
from raysopt.procedures.point import Point
from raysopt.stats.terms import Term

#: The summary has the shares of an output's commonest labels, up to this many.
MOST_SHARES = 12


def without_series(outcome: Outcome, problem: Problem, terms: Iterable[Term]) -> Outcome:
    """The outcome's numbers, flags and labels, with a column for each of these terms."""
    outputs, columns = dict(outcome.outputs), dict(problem.columns(outcome.values, outcome.outputs))
    for term in terms:
        is_there = term.output in outcome.shaped or term.output in columns
        if is_there and term.name_in(columns) not in columns:
            whole = replace(outcome, outputs=columns)
            outputs[term.text] = whole.column(term, problem.after_end(term.output))
    shaped = {}
    for name, items in outcome.shaped.items():
        if Series not in map(type, items):
            seen: dict[object, object] = {}  # so that equal labels share their memory
            shaped[name] = np.array([seen.setdefault(item, item) for item in items], object)
    return Outcome(outcome.values, outputs, outcome.failures, shaped=shaped)


class Kept:
    """Each point's replications, in order."""

    def __init__(self, problem: Problem, points: np.ndarray, streams: np.ndarray) -> None:
        self._problem, self._points, self._streams = problem, points, streams
        self.counts = np.zeros(len(points), np.int64)
        #: None until an observation has worked.
        self.has_objective: bool | None = None
        #: What the replications show to be wrong in the problem's declarations.
        self.contradiction = ""
        #: Outcomes, each with its observations' points.
        self._parts: list[tuple[np.ndarray, Outcome]] = []

    def add(self, owners: np.ndarray, outcome: Outcome) -> None:
        """Only a failure is kept as NaN, so 0 stands in where there is no objective."""
        lacking = np.isnan(outcome.values)
        lacking[list(outcome.failures)] = False
        values = np.where(lacking, 0.0, outcome.values)
        self._parts.append((owners.astype(np.int32), replace(outcome, values=values, failures={})))
        np.add.at(self.counts, owners, 1)
        worked = len(values) - len(outcome.failures)
        if self.has_objective is None and worked:
            self.has_objective = not lacking.any()
        if lacking.sum() != (0 if self.has_objective else worked):
            raise RaysoptError(
                "The simulator gave an objective in one call, and none in another. Return a dict "
                "with the same outputs each time, with None for one that is missing."
            )

    def points(self, counts: np.ndarray) -> list[Point]:
        """From the first `counts` replications of each. Every label's share is an output too."""
        whole = self._sorted()
        if (counts < self.counts).any():
            starts = (self.counts.cumsum() - self.counts).repeat(self.counts)
            whole = _taken(whole, np.arange(len(starts)) - starts < counts.repeat(self.counts))
        whole = replace(whole, outputs=_shares(whole) | whole.outputs)
        evidence, points = self._evidence(whole, counts), []
        for x, stop, count in zip(self._points, counts.cumsum(), counts, strict=True):
            at = slice(stop - count, stop)
            outputs = {name: column[at] for name, column in whole.outputs.items()}
            points.append(Point(self._problem, x, whole.values[at], outputs, evidence=evidence))
        return points

    def _sorted(self) -> Outcome:
        """All as one outcome, point after point."""
        owners = np.concatenate([np.empty(0, np.int32), *(owners for owners, _ in self._parts)])
        if len(self._parts) != 1 or (np.diff(owners) < 0).any():
            order = owners.argsort(kind="stable")
            self._parts = [(owners, Outcome.joined([outcome for _, outcome in self._parts]))]
            self._parts = [(owners[order], _taken(self._parts[0][1], order))]
        return self._parts[0][1]

    def _evidence(self, whole: Outcome, counts: np.ndarray) -> Evidence:
        """It sees all at once, so that no interval depends on how the work was split."""
        evidence, size = Evidence(self._problem), len(whole.values)
        request = Request(
            "score", np.empty(0), self._points, self._streams, 0 * counts, counts, size
        )
        try:
            evidence.see(request, whole)
        except RaysoptError as error:
            self.contradiction = str(error)
        return evidence


def _taken(outcome: Outcome, places: np.ndarray) -> Outcome:
    outputs = {name: column[places] for name, column in outcome.outputs.items()}
    shaped = {name: items[places] for name, items in outcome.shaped.items()}
    return Outcome(outcome.values[places], outputs, {}, shaped=shaped)


def _shares(outcome: Outcome) -> dict[str, np.ndarray]:
    shares = {}
    for name, items in outcome.shaped.items():
        counts = Counter(items.tolist())
        labels = sorted(label for label in counts if isinstance(label, str))
        missing = np.equal(items, np.array(None)) if None in counts and labels else False
        for label in sorted(labels, key=counts.__getitem__, reverse=True)[:MOST_SHARES]:
            shares[Term(name, "is", label).text] = np.where(missing, np.nan, items == label)
    return shares
