"""Collects the results of a simulator's calls, and turns them into an `Outcome`'s columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from raysopt.engine.request import Failure, Outcome, WithFiles
from raysopt.engine.results import objective_names, read
from raysopt.model.problem import Problem
from raysopt.model.shapes import FLAGS, NUMBERS, Series

#: A piece of work ends once its series have this many values, which bounds a worker's memory.
_PIECE_VALUES = 10**6


class _Group(NamedTuple):
    """The calls that gave the same outputs with the same types."""

    #: Where the outputs that make the objective stand in a row.
    objective: list[int]
    places: list[int]
    rows: list[tuple[Any, ...]]


class Collector:
    """`values` has an item for each observation so far. A bare number may be appended to it."""

    __slots__ = ("_files", "_groups", "_needs_objective", "_problem", "failures", "room", "values")

    def __init__(self, problem: Problem, needs_objective: bool) -> None:
        self._problem, self._needs_objective = problem, needs_objective
        self._groups: dict[tuple[tuple[str, ...], tuple[type, ...]], _Group] = {}
        self._files: dict[int, dict[str, bytes]] = {}
        self.values: list[float] = []
        self.failures: dict[int, Failure] = {}
        #: How many more values of series it should take.
        self.room = _PIECE_VALUES

    def add(self, result: Any) -> None:
        """Take one call's result. Raises `Failed` if it is no observation."""
        if type(result) is dict and self._problem.block == 1:
            # A dict of plain numbers, like one that was read before, needs no reading.
            row = tuple(result.values())
            group = self._groups.get((tuple(result), tuple(map(type, row))))
            if group and math.isfinite(sum([row[i] for i in group.objective])):
                return self._append(group, row)
        if isinstance(result, WithFiles):
            self._files[len(self.values)] = result.files
            self.room -= sum(map(len, result.files.values())) // 8
            return self.add(result.result)
        outputs = read(result, self._problem, self._needs_objective)
        names, row = tuple(outputs), tuple(outputs.values())
        layout = names, tuple(map(type, row))
        if layout not in self._groups:
            objective = [names.index(name) for name in objective_names(outputs, self._problem)]
            self._groups[layout] = _Group(objective, [], [])
        self._append(self._groups[layout], row)
        self.room -= sum(map(_size, row))

    def fail(self, failure: Failure) -> None:
        for _ in range(self._problem.block):
            self.failures[len(self.values)] = failure
            self.values.append(math.nan)

    def outcome(self) -> Outcome:
        outcome = Outcome(np.array(self.values, float), {}, self.failures, files=self._files)
        for (names, types), group in self._groups.items():
            part = self._part(names, types, group)
            if group.objective:
                part.values = self._problem.split(part.outputs)
            places = np.add.outer(group.places, np.arange(self._problem.block)).ravel()
            outcome.put(places, part)
        return outcome

    def _append(self, group: _Group, row: tuple[Any, ...]) -> None:
        group.places.append(len(self.values))
        group.rows.append(row)
        self.values += [math.nan] * self._problem.block

    def _part(self, names: tuple[str, ...], types: tuple[type, ...], group: _Group) -> Outcome:
        block = self._problem.block
        part = Outcome.blank(block * len(group.rows))
        for name, kind, items in zip(names, types, zip(*group.rows, strict=True), strict=True):
            column = np.concatenate(items) if block > 1 else _column(kind, items)
            _put(part, name, np.arange(len(column)), column)
        return part


def _size(output: Any) -> int:
    if isinstance(output, np.ndarray) and output.dtype == object:
        return sum(map(_size, output))
    return len(output.values) if isinstance(output, Series) else 0


def _column(kind: type, items: tuple[Any, ...]) -> np.ndarray:
    try:
        dtype = bool if kind in FLAGS else float if kind in NUMBERS else object
        return np.fromiter(items, dtype, len(items))
    except OverflowError:  # a whole number beyond all floats
        return np.array([float(format(item, "d")) for item in items])


def _put(outcome: Outcome, name: str, places: np.ndarray, column: np.ndarray) -> None:
    """A flag goes into both `outputs` and `shaped`."""
    if column.dtype != object:
        outcome.numbers_of(name)[places] = column
        if column.dtype == bool:
            outcome.shaped_of(name)[places] = column
        return
    kinds = [type(item) for item in column]
    for kind in dict.fromkeys(kinds):
        chosen = np.array([other is kind for other in kinds])
        if kind in (Series, str):
            outcome.shaped_of(name)[places[chosen]] = column[chosen]
        elif kind is type(None):
            outcome.numbers_of(name)
        else:
            _put(outcome, name, places[chosen], _column(kind, tuple(column[chosen])))
