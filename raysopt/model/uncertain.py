"""Inputs that are not known: where they are drawn from, and the draw at each address.

A draw has a generator state of its own, so the simulator's random numbers are as they would be
without it. This is part of the stored format.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.streams import Cursor, states_at, stream_key

#: Each input's values, by name. An input that is itself an array has an array for each draw.
Draws = dict[str, np.ndarray]


class Source:
    """Some inputs that are drawn together, and independently of all others."""

    names: tuple[str, ...]
    #: What it is, in words. It stands for the source in a fingerprint.
    text: str

    def states(self, key: np.ndarray, streams: np.ndarray, replications: np.ndarray) -> np.ndarray:
        """All negative replications of a stream share one draw, which lets a draw be repeated."""
        own = np.array([key[0] ^ self._salt[0], key[1] ^ self._salt[1]])
        return states_at(own, streams, np.maximum(replications, -1))

    def at(self, states: np.ndarray) -> Draws:
        raise NotImplementedError

    @cached_property
    def _salt(self) -> np.ndarray:
        """By name, so that adding an input changes no other's draws."""
        return stream_key(0, min(self.names), 0, "uncertain")


def uniforms(states: np.ndarray) -> np.ndarray:
    """A number strictly between 0 and 1 for each generator state."""
    return ((states[:, 0] >> np.uint64(12)) + 0.5) / 2**52


@dataclass(frozen=True, eq=False)
class Distribution(Source):
    """One input, drawn by inversion: a block of draws then costs what one call of `rvs` does."""

    names: tuple[str]
    text: str
    quantile: Callable[[np.ndarray], np.ndarray]
    is_whole: bool

    def at(self, states: np.ndarray) -> Draws:
        values = self.quantile(uniforms(states))
        return {self.names[0]: values.astype(np.int64) if self.is_whole else values}


@dataclass(frozen=True, eq=False)
class Rows(Source):
    """A table whose rows are equally likely."""

    columns: Draws

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.columns)

    @property
    def size(self) -> int:
        return len(self.columns[self.names[0]])

    @cached_property
    def text(self) -> str:  # type: ignore[override]
        content = ascii([column.tolist() for column in self.columns.values()])
        if len(self.columns) == 1 and len(content) <= 60:
            return f"one of {content[2:-2]}"
        return f"one of {self.size:,} rows ({hashlib.sha256(content.encode()).hexdigest()[:12]})"

    def places(self, states: np.ndarray) -> np.ndarray:
        return (uniforms(states) * self.size).astype(np.int64)

    def at(self, states: np.ndarray) -> Draws:
        places = self.places(states)
        return {name: column[places] for name, column in self.columns.items()}


@dataclass(frozen=True, eq=False)
class Function(Source):
    """`draw(rng)` gives one input, or a dict of several."""

    names: tuple[str, ...]
    draw: Callable[[np.random.Generator], Any]
    text: str = "a function"

    def at(self, states: np.ndarray) -> Draws:
        cursor = Cursor()
        draws = {name: np.empty(len(states), object) for name in self.names}
        try:
            for i, state in enumerate(states):
                drawn = self.draw(cursor.move(state.tobytes()))
                for name, column in draws.items():
                    column[i] = drawn[name] if isinstance(drawn, Mapping) else drawn
        except Exception as error:
            names = ", ".join(self.names)
            raise RaysoptError(f"The function that draws {names} failed: {error!r}") from error
        return draws


@dataclass(frozen=True, eq=False)
class Uncertain:
    """A problem's uncertain inputs."""

    sources: tuple[Source, ...]
    #: The files and folders that were read, for a submission to take along.
    paths: tuple[Path, ...] = ()

    @property
    def names(self) -> list[str]:
        return [name for source in self.sources for name in source.names]

    def describe(self) -> dict[str, str]:
        return {", ".join(source.names): source.text for source in self.sources}

    def identity(self) -> dict[str, Any]:
        """For the walk: the words, and the code that they cannot tell."""
        functions = [source.draw for source in self.sources if isinstance(source, Function)]
        return {"sources": list(self.describe().items()), "functions": functions}

    def at(self, key: np.ndarray, streams: np.ndarray, replications: np.ndarray) -> Draws:
        """The draws at some addresses. `key` may have a column for each."""
        draws: Draws = {}
        for source in self.sources:
            draws |= source.at(source.states(key, streams, replications))
        return draws

    @cached_property
    def examples(self) -> Draws:
        """Some draws, to check them by."""
        return self.at(stream_key(0, "", 0, "uncertain"), np.arange(20), np.zeros(20, np.int64))

    @property
    def texts(self) -> dict[str, list[Any]]:
        """The values of the inputs that are text, as far as they are known."""
        columns = dict(self.examples)
        for source in self.sources:
            columns |= source.columns if isinstance(source, Rows) else {}
        return {name: list(dict.fromkeys(c)) for name, c in columns.items() if is_text(c)}

    def beside(self, variables: Sequence[str], as_array: bool) -> "Uncertain":
        """These inputs, once they are known to fit into `x` after the variables."""
        sources = (_without_pinned(source, variables) for source in self.sources)
        fitting = Uncertain(tuple(source for source in sources if source.names), self.paths)
        for i, name in enumerate(names := fitting.names or self.names):
            if name in variables:
                raise RaysoptError(
                    f"{name} is both a variable and an uncertain input. Keep it as a variable if "
                    "you choose its value, and else take it out of the space."
                )
            if name in names[:i]:
                raise RaysoptError(f"There are two uncertain inputs called {name}. Keep one.")
            if as_array and is_text(fitting.examples[name]):
                raise RaysoptError(
                    f"{name} is text, and this space gives the simulator an array of numbers. "
                    "Number its options, or use Variables."
                )
        return fitting


def _without_pinned(source: Source, variables: Sequence[str]) -> Source:
    """A decision that was pinned while the rest was calibrated is free to be a variable again."""
    if not isinstance(source, Rows):
        return source
    columns = source.columns.items()
    kept = {name: c for name, c in columns if name not in variables or (c != c[0]).any()}
    return source if len(kept) == len(columns) else Rows(kept)


def is_text(column: np.ndarray) -> bool:
    return column.dtype == object and any(isinstance(value, str) for value in column)


def as_numbers(column: np.ndarray) -> np.ndarray:
    """An input's draws as a matrix, with a row for each."""
    numbers = np.array(column.tolist(), float) if column.dtype == object else column.astype(float)
    return numbers.reshape(len(column), -1)


def with_draws(points: Any, draws: Draws, block: int = 1) -> Any:
    """Each call's `x`: its decoded point, and then its draws.

    A vectorised call gets an array of each input, with a draw for each of its replications. That
    has no place in an array of numbers, so its `x` is then a dict or a tuple.
    """
    is_array = isinstance(points, np.ndarray)
    if block == 1 and is_array:
        return np.hstack([points, *map(as_numbers, draws.values())])
    columns = [column.tolist() for column in draws.values()]
    if block > 1:
        columns = [[np.array(c[i : i + block]) for i in range(0, len(c), block)] for c in columns]
    if is_array:
        return [(*x, *drawn) for x, *drawn in zip(points.tolist(), *columns, strict=True)]
    for name, column in zip(draws, columns, strict=True):
        for x, value in zip(points, column, strict=True):
            x[name] = value
    return points


def split_draws(x: Any, uncertain: Uncertain, dtype: Any) -> tuple[Any, dict[str, Any]]:
    """Undoes `with_draws` for one call. `dtype` is that of the space's points."""
    names = uncertain.names
    if isinstance(x, dict):
        return {k: v for k, v in x.items() if k not in names}, {name: x[name] for name in names}
    if isinstance(x, tuple):
        return np.array(x[: -len(names)], dtype), dict(zip(names, x[-len(names) :], strict=True))
    drawn, end = {}, len(x)
    for name in reversed(names):
        example = np.asarray(uncertain.examples[name][0])
        own, end = x[end - example.size : end], end - example.size
        drawn[name] = own.reshape(example.shape).astype(example.dtype).tolist()
    return x[:end].astype(dtype), drawn
