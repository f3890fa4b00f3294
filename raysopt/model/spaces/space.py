"""Where a problem's points live.

Inside raysopt every point is a vector of doubles. `decode` turns it into what the simulator gets,
and `encode` turns what a user writes back into one.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from raysopt.errors import RaysoptError
from raysopt.model.jit import compiled_when_hot

MAX_DIMENSION = 100_000
#: The most points that a space will list, for solvers that keep a number per point.
MAX_LISTED = 1_000_000
#: Numbers that differ by this share are the same but for rounding, as 3 * 0.1 and 0.3 are.
ROUNDING = 1e-12
_MOST_SHOWN = 12


class Space:
    """What all spaces share: inclusive bounds, and which coordinates are whole numbers."""

    #: The dtype of the array that the simulator gets; None if it gets a dict.
    dtype: type | None = np.float64

    def __init__(
        self, lower: Any, upper: Any, integer: Any, names: Sequence[str] | None = None
    ) -> None:
        self.lower = np.array(lower, dtype=float)
        self.upper = np.array(upper, dtype=float)
        self.dimension = len(self.lower)
        self.integer = np.broadcast_to(integer, self.dimension).copy()
        #: The distance between each coordinate's values; 0 if it is continuous.
        self.step = self.integer.astype(float)
        #: Which coordinates are a Choice's index, and so have no order.
        self.unordered = np.zeros(self.dimension, bool)
        #: For each Choice of numbers, by its place: those numbers.
        self.numbers: dict[int, np.ndarray] = {}
        #: Which coordinates are searched on a log scale.
        self.log = np.zeros(self.dimension, bool)
        default = (f"x{i}" for i in range(self.dimension))
        self.names = tuple(default if names is None else map(str, names))
        if len(self.names) != self.dimension or len(set(self.names)) != self.dimension:
            given = abridged(map(repr, self.names))
            raise RaysoptError(f"Give {self.dimension} different names, not [{given}].")

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def size(self) -> float:
        """The number of points: infinite if any coordinate is continuous."""
        if not (self.step.all() and self.bounded):
            return math.inf
        return math.prod(round(steps) + 1 for steps in (self.upper - self.lower) / self.step)

    @cached_property
    def points(self) -> np.ndarray:
        """Every point, as rows in a fixed order."""
        if self.size > MAX_LISTED:
            raise RaysoptError(f"{self!r} has more than {MAX_LISTED:,} points: too many to list.")
        return np.array(self._listed(), dtype=float)

    def _listed(self) -> Any:
        axes = map(np.arange, self.lower, self.upper + self.step / 2, self.step)
        return self.project(np.array(list(itertools.product(*axes))))

    def is_quantity(self, name: str) -> bool:
        """Whether a linear constraint can name this variable."""
        i = self.names.index(name)
        return not self.unordered[i] or i in self.numbers

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Map onto [0, 1], where each discrete value owns an equal share. Open axes stay as is."""
        origin, width = self._frame
        return (points - origin) / width

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        """The points of the space that `to_unit` maps nearest to `units`."""
        origin, width = self._frame
        return self.project(origin + units * width)

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray]:
        width = self.upper - self.lower + self.step
        usable = np.isfinite(width) & (width > 0)
        return np.where(usable, self.lower - self.step / 2, 0.0), np.where(usable, width, 1.0)

    def project(self, points: np.ndarray) -> np.ndarray:
        """The nearest points of the space."""
        return np.clip(
            np.where(self.integer, np.rint(points) + 0.0, points), self.lower, self.upper
        )

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """`n` uniform points."""
        return self.from_unit(rng.random((n, self.dimension)))

    def contains(self, points: np.ndarray) -> np.ndarray:
        """For each row, whether it is a point of the space."""
        rows = np.ascontiguousarray(points, float)
        if rows.shape[-1] != self.dimension:
            raise RaysoptError(
                f"A point of {self!r} has {self.dimension} values, not {rows.shape[-1]}."
            )
        if rows.ndim != 2:
            return self.contains(rows.reshape(-1, self.dimension)).reshape(rows.shape[:-1])
        return _within(rows, self.lower, self.upper, self.integer)

    def decode(self, x: np.ndarray) -> Any:
        """A point as the simulator gets it."""
        return np.array(x, dtype=self.dtype)

    def plain(self, x: np.ndarray) -> Any:
        """A point in plain Python values, which `encode` reads back to the bit."""
        return self.decode(x).tolist()

    def decode_rows(self, points: np.ndarray) -> Any:
        """`decode` for many points that nothing else will use."""
        return points.astype(self.dtype, copy=False)

    def encode(self, point: Any) -> np.ndarray:
        """The vector for a point given as a sequence, or as a dict by name."""
        if isinstance(point, Mapping):
            if set(point) != set(self.names):
                given = abridged(f"{name!r}: {value!r}" for name, value in point.items())
                raise RaysoptError(f"The point {{{given}}} should name {abridged(self.names)}.")
            point = [point[name] for name in self.names]
        values = list(point) if np.iterable(point) and not isinstance(point, str) else [point]
        if len(values) != self.dimension:
            raise RaysoptError(
                f"The point [{abridged(values)}] has {len(values)} values, but {self!r} needs "
                f"{self.dimension}: {abridged(self.names)}."
            )
        x = np.array([self.coordinate(i, value) for i, value in enumerate(values)]) + 0.0
        if not self.contains(x[None])[0]:
            raise RaysoptError(f"The point [{abridged(values)}] is not in {self!r}.")
        return x

    def coordinate(self, i: int, value: Any) -> float:
        """What a user wrote for variable `i`, as a number of the space. Rounding is forgiven."""
        try:
            number = float(value)
        except (TypeError, ValueError):
            raise RaysoptError(f"{self.names[i]} should be a number, not {value!r}.") from None
        lower, upper = self.lower.item(i), self.upper.item(i)
        nearest = self._nearest_value(i, min(max(number, lower), upper))
        if abs(number - nearest) <= ROUNDING * (abs(nearest) or min(upper - lower, 1)):
            return nearest
        if not lower <= number <= upper:
            raise RaysoptError(
                f"{self.names[i]} should be from {lower:.15g} to {upper:.15g}, not {number:.15g}."
            )
        if self.integer[i] and not number.is_integer():
            raise RaysoptError(f"{self.names[i]} should be a whole number, not {number:.15g}.")
        return number

    def _nearest_value(self, i: int, number: float) -> float:
        return float(np.rint(number)) if self.integer[i] else number

    def describe(self) -> dict[str, Any]:
        """The space as JSON: enough to name and type the columns of stored points."""
        bounds = zip(
            self.names, self.lower.tolist(), self.upper.tolist(), self.integer, strict=True
        )
        return {
            "type": type(self).__name__,
            "variables": [
                {
                    "name": name,
                    "type": "integer" if integer else "real",
                    "lower": low if math.isfinite(low) else None,
                    "upper": high if math.isfinite(high) else None,
                }
                for name, low, high, integer in bounds
            ],
        }


class Box(Space):
    """Real vectors between two bounds.

    Args:
        lower: Each variable's least value. It may be infinite if the problem has a `start`.
        upper: Each one's greatest. Equal bounds pin a variable.
        names: What the results call the variables. By default x0, x1 and so on.

    Example:
        >>> Box([0, 0], [10, 500], names=["price", "stock"]).dimension
        2
    """

    def __init__(self, lower: Any, upper: Any, names: Sequence[str] | None = None) -> None:
        low, high = np.atleast_1d(_numbers(lower, "lower"), _numbers(upper, "upper"))
        if low.ndim != 1 or low.shape != high.shape or not 0 < low.size <= MAX_DIMENSION:
            raise RaysoptError(
                f"A Box needs two lists of equal length (1 to {MAX_DIMENSION:,}), but lower has "
                f"shape {low.shape} and upper {high.shape}."
            )
        super().__init__(low, high, False, names)
        for name, a, b in zip(self.names, low, high, strict=True):
            if not (a < b or (a == b and np.isfinite(a))):
                raise RaysoptError(f"{name}: the lower bound {a:g} must be below the upper {b:g}.")

    def __repr__(self) -> str:
        return f"Box([{abridged(self.lower.tolist())}], [{abridged(self.upper.tolist())}])"


class Finite(Space):
    """A list of points: numbers, or vectors of one length.

    Args:
        points: The points, none of them twice.
        names: The variables' names in tables. By default x0, x1 and so on.

    Example:
        >>> Finite([[1, 10], [2, 10], [2, 20]], names=["servers", "seats"]).size
        3
    """

    def __init__(self, points: Any, names: Sequence[str] | None = None) -> None:
        rows = _numbers(points, "points") + 0.0
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or not rows.size or len(rows) > MAX_LISTED or np.isinf(rows).any():
            raise RaysoptError(f"Finite needs 1 to {MAX_LISTED:,} finite numbers or vectors.")
        self.points = np.ascontiguousarray(rows)
        self._index = {row.tobytes(): i for i, row in enumerate(self.points)}
        if len(self._index) < len(rows):
            raise RaysoptError("Finite lists a point twice: remove the repeat.")
        integer = bool((rows == np.rint(rows)).all())
        self.dtype = np.int64 if integer else np.float64
        super().__init__(rows.min(axis=0), rows.max(axis=0), integer, names)

    @property
    def size(self) -> float:
        return len(self.points)

    def index(self, points: np.ndarray) -> np.ndarray:
        """Each row's place in the list, or -1."""
        return np.array([self._index.get(row.tobytes(), -1) for row in points + 0.0], dtype=int)

    def project(self, points: np.ndarray) -> np.ndarray:
        listed = self.to_unit(self.points)
        units = self.to_unit(np.atleast_2d(points))
        nearest = [((listed - unit) ** 2).sum(axis=1).argmin() for unit in units]
        return self.points[nearest].reshape(np.shape(points))

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        return self.points[rng.integers(len(self.points), size=n)]

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.index(points) >= 0

    def _nearest_value(self, i: int, number: float) -> float:
        values = self._sorted_columns[i]
        at = values.searchsorted(number)
        return float(min(values[max(at - 1, 0) : at + 1], key=lambda value: abs(value - number)))

    @cached_property
    def _sorted_columns(self) -> list[np.ndarray]:
        return [np.unique(column) for column in self.points.T]

    def __repr__(self) -> str:
        return f"Finite({len(self.points)} points)"


class Binary(Space):
    """Vectors of `n` zeros and ones.

    Args:
        n: The number of variables.
        names: The variables' names in tables. By default x0, x1 and so on.

    Example:
        >>> Binary(3).size
        8
    """

    dtype = np.int64

    def __init__(self, n: int, names: Sequence[str] | None = None) -> None:
        n = _count(n, "Binary's n", 1)
        super().__init__(np.zeros(n), np.ones(n), True, names)

    def __repr__(self) -> str:
        return f"Binary({self.dimension})"


class Allocation(Space):
    """The ways to share `total` units among `slots` places.

    Args:
        slots: The number of places.
        total: The number of units, all of which are used.
        names: The variables' names in tables. By default x0, x1 and so on.

    Example:
        >>> Allocation(slots=3, total=4).size
        15
    """

    dtype = np.int64

    def __init__(self, slots: int, total: int, names: Sequence[str] | None = None) -> None:
        self.slots = _count(slots, "Allocation's slots", 1)
        self.total = _count(total, "Allocation's total", 0)
        super().__init__(np.zeros(self.slots), np.full(self.slots, self.total), True, names)

    @property
    def size(self) -> float:
        return math.comb(self.total + self.slots - 1, self.slots - 1)

    def _from_dividers(self, dividers: Any) -> np.ndarray:
        return np.diff([-1, *dividers, self.total + self.slots - 1]) - 1.0

    def _listed(self) -> Any:
        places = range(self.total + self.slots - 1)
        return [self._from_dividers(d) for d in itertools.combinations(places, self.slots - 1)]

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        places = self.total + self.slots - 1
        draws = (np.sort(rng.choice(places, self.slots - 1, replace=False)) for _ in range(n))
        return np.array([self._from_dividers(d) for d in draws]).reshape(n, self.slots)

    def project(self, points: np.ndarray) -> np.ndarray:
        """Scale to the total, and round by largest remainder."""
        shares = np.maximum(points, 1e-12)
        shares = shares * self.total / shares.sum(axis=-1, keepdims=True)
        floor = np.floor(shares)
        rank = np.argsort(np.argsort(floor - shares, kind="stable"), kind="stable")
        return floor + (rank < self.total - floor.sum(axis=-1, keepdims=True))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return super().contains(points) & (points.sum(axis=-1) == self.total)

    def __repr__(self) -> str:
        return f"Allocation({self.slots}, {self.total})"


class Permutation(Space):
    """The orders of `n` items: `x[0]` is the number of the item that comes first, from 0.

    Args:
        n: The number of items.
        names: The variables' names in tables. By default x0, x1 and so on.

    Example:
        >>> Permutation(3).size
        6
    """

    dtype = np.int64

    def __init__(self, n: int, names: Sequence[str] | None = None) -> None:
        n = _count(n, "Permutation's n", 1)
        super().__init__(np.zeros(n), np.full(n, n - 1), True, names)

    @property
    def size(self) -> float:
        return math.factorial(min(self.dimension, 100))

    def _listed(self) -> Any:
        return list(itertools.permutations(range(self.dimension)))

    def is_quantity(self, name: str) -> bool:
        return False

    def to_unit(self, points: np.ndarray) -> np.ndarray:
        """Each item's place in the order, so that a small move shifts an item a little."""
        return (np.argsort(points, kind="stable") + 0.5) / self.dimension

    def from_unit(self, units: np.ndarray) -> np.ndarray:
        return np.argsort(units, kind="stable").astype(float)

    def project(self, points: np.ndarray) -> np.ndarray:
        return self.from_unit(self.to_unit(points))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return (np.sort(points) == np.arange(self.dimension)).all(axis=-1)

    def __repr__(self) -> str:
        return f"Permutation({self.dimension})"


@compiled_when_hot
def _within(
    rows: np.ndarray, lower: np.ndarray, upper: np.ndarray, integer: np.ndarray
) -> np.ndarray:
    inside = np.empty(len(rows), np.bool_)
    for i in range(len(rows)):
        inside[i] = True
        for j in range(len(lower)):
            x = rows[i, j]
            if not (lower[j] <= x <= upper[j] and np.isfinite(x)):
                inside[i] = False
            if integer[j] and x != np.rint(x):
                inside[i] = False
    return inside


def abridged(items: Iterable[Any]) -> str:
    """Items joined by commas, for a message. A long list is cut short."""
    texts = [str(item) for item in items]
    if len(texts) > _MOST_SHOWN:
        texts[_MOST_SHOWN // 2 :] = [f"... {len(texts):,} in all"]
    return ", ".join(texts)


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if np.isnan(numbers).any():
        raise RaysoptError(
            f"{what} should hold numbers only, not {repr(values)[:80]}. "
            "For named options, use Variables with a Choice."
        )
    return numbers


def _count(value: Any, what: str, least: int) -> int:
    if not isinstance(value, int | np.integer) or not least <= value <= MAX_DIMENSION:
        raise RaysoptError(
            f"{what} should be a whole number from {least} to {MAX_DIMENSION:,}, not {value!r}."
        )
    return int(value)
