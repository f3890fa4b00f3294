"""Collects the results of a simulator's calls, and turns them into an `Outcome`'s columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from raysopt.engine.request import Failure, Outcome, WithFiles
from raysopt.engine.results import objective_names, read
from raysopt.model.problem import Problem
from raysopt.model.shapes import FLAGS, NUMBERS, Series, plain_series

#: A piece of work ends once its series have this many values, which bounds a worker's memory.
_PIECE_VALUES = 500_000


class _Group(NamedTuple):
    """The calls that gave the same outputs with the same types."""

    #: Where the outputs that make the objective stand among a call's.
    objective: list[int]
    places: list[int]
    #: The calls' outputs, one call after another.
    items: list[Any]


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
            # A dict of plain numbers and arrays, like one that was read before, needs no reading.
            row = tuple(result.values())
            group = self._groups.get((tuple(result), tuple(map(type, row))))
            if has_arrays := group is None:
                row = tuple(map(plain_series, row))
                group = self._groups.get((tuple(result), tuple(map(type, row))))
            if group and (not group.objective or _is_finite(row, group.objective)):
                if has_arrays:
                    self.room -= sum(map(_size, row))
                group.places.append(len(self.values))
                group.items.extend(row)
                return self.values.append(math.nan)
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
        self._groups[layout].places.append(len(self.values))
        self._groups[layout].items.extend(row)
        self.values += [math.nan] * self._problem.block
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
                part.values[:] = self._problem.split(part.outputs)
            if len(part.values) == len(self.values):  # all calls were alike
                part.files = self._files
                return part
            places = np.add.outer(group.places, np.arange(self._problem.block)).ravel()
            outcome.put(places, part)
        return outcome

    def _part(self, names: tuple[str, ...], types: tuple[type, ...], group: _Group) -> Outcome:
        block = self._problem.block
        part = Outcome.blank(block * len(group.places))
        for i, (name, kind) in enumerate(zip(names, types, strict=True)):
            items = group.items[i :: len(names)]
            column = np.concatenate(items) if block > 1 else _column(kind, items)
            if kind is Series:
                part.shaped[name] = column
            elif kind in NUMBERS:
                part.outputs[name] = column
            else:
                _put(part, name, np.arange(len(column)), column)
        return part


def _is_finite(row: tuple[Any, ...], places: list[int]) -> bool:
    return math.isfinite(row[places[0]] if len(places) == 1 else sum(row[i] for i in places))


def _size(output: Any) -> int:
    if type(output) is Series:
        return len(output.values)
    return sum(map(_size, output)) if type(output) is np.ndarray and output.dtype == object else 0


def _column(kind: type, items: list[Any]) -> np.ndarray:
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
            _put(outcome, name, places[chosen], _column(kind, list(column[chosen])))
