"""Observations to make, each with its address, and what came of them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.reductions import AfterEnd, reduced
from raysopt.model.shapes import Series, ShapeError
from raysopt.model.streams import Purpose
from raysopt.stats.terms import Term


@dataclass(slots=True)
class Request:
    """Row i asks for `counts[i]` replications of `points[i]` on `streams[i]`, from `first[i]` on.

    Observations are numbered row by row; `cut` and `Outcome` go by those numbers.
    """

    purpose: Purpose
    key: np.ndarray
    points: np.ndarray
    streams: np.ndarray
    first: np.ndarray
    counts: np.ndarray
    size: int
    #: Whether `max_time` may abandon it.
    stoppable: bool = True
    # For a simulator that carries state: where it starts, as in `Batch`, and the cost allowed.
    state: Any = None
    fork: bool = False
    allowance: float = np.inf
    #: Whether a call fails if it lacks the objective. Otherwise its value is just NaN.
    needs_objective: bool = True
    #: Whether the procedure gets the outcome in consecutive parts, as soon as each is there. It
    #: yields the request again for each further part. A request with state has just one.
    in_parts: bool = False

    def cut(self, start: int, stop: int) -> "Request":
        """The request for observations `start` to `stop` alone."""
        if stop - start == self.size:
            return self
        ends = self.counts.cumsum()
        rows = slice(ends.searchsorted(start, "right"), ends.searchsorted(stop) + 1)
        begins = ends[rows] - self.counts[rows]
        low, high = np.maximum(begins, start), np.minimum(ends[rows], stop)
        return replace(
            self,
            points=self.points[rows],
            streams=self.streams[rows],
            first=self.first[rows] + low - begins,
            counts=high - low,
            size=stop - start,
        )

    def addresses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's row and replication."""
        rows = np.repeat(np.arange(len(self.counts)), self.counts)
        return rows, np.arange(self.size) + (self.first + self.counts - self.counts.cumsum())[rows]


@dataclass(frozen=True)
class Failure:
    """Why an observation has no value."""

    kind: str  # exception, nan, infinity, type, crash or timeout
    message: str
    files: dict[str, bytes] = field(default_factory=dict)
    #: The simulator's own exception, for a debugger. It stays in its process.
    exception: BaseException | None = None
    #: Whether the simulator says that another try would fail too.
    lasting: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", _storable(self.message))
        object.__setattr__(self, "files", {_storable(n): data for n, data in self.files.items()})

    def __reduce__(self) -> Any:
        return Failure, (self.kind, self.message, self.files, None, self.lasting)


def _storable(text: str) -> str:
    """A file's name that is not UTF-8 leaves characters that Parquet refuses."""
    return text.encode("utf-8", "backslashreplace").decode()


@dataclass(frozen=True)
class WithFiles:
    """A call's result, and files by name that are to be kept in the results folder."""

    result: Any
    files: dict[str, bytes]


class Failed(Exception):
    """Carries a failure out of a call of the simulator."""

    def __init__(self, failure: Failure) -> None:
        self.failure = failure


@dataclass(slots=True)
class Outcome:
    """The first `len(values)` observations of a request."""

    #: The objective's numbers. They are NaN at a failure, and if there is no objective.
    values: np.ndarray
    #: The other numbers, with flags as 0 and 1, and the problem's terms. NaN is missing.
    outputs: dict[str, np.ndarray]
    failures: dict[int, Failure]
    seconds: float = 0.0
    state: Any = None
    #: What a simulator with state says that they cost, if it does.
    cost: int | None = None
    #: The flags, labels and series, as arrays of bool, str and `Series` objects. None is missing.
    shaped: dict[str, np.ndarray] = field(default_factory=dict)
    #: The files that some calls ask to keep, by the place of the call's first observation.
    files: dict[int, dict[str, bytes]] = field(default_factory=dict)

    @classmethod
    def blank(cls, size: int) -> "Outcome":
        try:
            return cls(np.full(size, np.nan), {}, {})
        except MemoryError:
            raise RaysoptError(
                f"{size:,} observations were asked for at once, and their values do not fit in "
                "memory. Ask for fewer replications."
            ) from None

    @classmethod
    def joined(cls, parts: Sequence["Outcome"]) -> "Outcome":
        whole, start = cls.blank(sum(len(part.values) for part in parts)), 0
        for part in parts:
            whole.insert(start, part)
            start += len(part.values)
        return whole

    @property
    def flags(self) -> set[str]:
        """The names of the outputs that are bools."""
        return {name for name, items in self.shaped.items() if bool in map(type, items)}

    @property
    def series_values(self) -> int:
        columns = self.shaped.values()
        return sum(len(i.values) for items in columns for i in items if type(i) is Series)

    def insert(self, start: int, part: "Outcome") -> None:
        self.put(slice(start, start + len(part.values)), part)
        self.failures.update({start + i: failure for i, failure in part.failures.items()})
        if part.files:
            self.files.update({start + i: files for i, files in part.files.items()})

    def put(self, places: slice | np.ndarray, part: "Outcome") -> None:
        """Copy another's values and outputs to these places."""
        self.values[places] = part.values
        for name, numbers in part.outputs.items():
            self.numbers_of(name)[places] = numbers
        for name, items in part.shaped.items():
            self.shaped_of(name)[places] = items

    def numbers_of(self, name: str) -> np.ndarray:
        """A column of `outputs`, which is made if it is new."""
        if name not in self.outputs:
            self.outputs[name] = np.full(len(self.values), np.nan)
        return self.outputs[name]

    def shaped_of(self, name: str) -> np.ndarray:
        """A column of `shaped`, which is made if it is new."""
        if name not in self.shaped:
            self.shaped[name] = np.full(len(self.values), None, object)
        return self.shaped[name]

    def head(self, size: int) -> "Outcome":
        return self.cut(0, size)

    def cut(self, start: int, stop: int) -> "Outcome":
        """Observations `start` to `stop` alone."""
        return replace(
            self,
            values=self.values[start:stop],
            outputs={name: numbers[start:stop] for name, numbers in self.outputs.items()},
            failures={i - start: f for i, f in self.failures.items() if start <= i < stop},
            files={i - start: files for i, files in self.files.items() if start <= i < stop},
            shaped={name: items[start:stop] for name, items in self.shaped.items()},
        )

    def column(self, term: Term, after_end: AfterEnd = None) -> np.ndarray:
        """A term's number in each observation, such as `max(queue)`, or NaN where it has none.

        The objective's output is not here, but in `values`.
        """
        if term.text in self.outputs:
            return self.outputs[term.text]
        items = self.shaped.get(term.output, self.outputs.get(term.output))
        if items is None:
            return np.full(len(self.values), np.nan)
        try:
            return np.array([reduced(term, item, after_end) for item in items], float)
        except ShapeError as error:
            raise RaysoptError(str(error)) from None

    def digests(self, i: int) -> dict[str, str]:
        """For each label and series of observation i, a text that changes if it does."""
        digests = {}
        for name, items in self.shaped.items():
            if isinstance(item := items[i], Series):
                item = repr(item.index.tolist()) + item.values.tobytes().hex()
            if isinstance(item, str):
                digests[name] = hashlib.sha256(ascii(item).encode()).hexdigest()[:16]
        return digests
