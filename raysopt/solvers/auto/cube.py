"""One view of every space: a unit cube with a Gaussian in it, and a record of what was seen."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from raysopt.model.batch import Batch, Observed
from raysopt.model.search import Search
from raysopt.model.spaces import Finite

#: The widest standard deviation, as a share of a variable's range.
WIDEST = 0.3


class Gaussian(NamedTuple):
    """The distribution of `mean + root @ z`, with z standard normal."""

    mean: np.ndarray
    root: np.ndarray

    @property
    def sd(self) -> np.ndarray:
        return np.linalg.norm(self.root, axis=1)

    def at(self, z: np.ndarray) -> np.ndarray:
        return self.mean + z @ self.root.T

    def standardised(self, units: np.ndarray) -> np.ndarray:
        return (units - self.mean) @ np.linalg.inv(self.root).T


class Record(NamedTuple):
    """Observed points, a row each. Those of one group shared their random numbers."""

    units: np.ndarray
    means: np.ndarray
    replications: np.ndarray
    groups: np.ndarray


class Cube:
    """Coordinates in which every range is 1, and each option of a Choice has an axis."""

    def __init__(self, search: Search, crn: bool, parallelism: int) -> None:
        self.search, self.crn = search, crn
        space = self._space = search.space
        #: The least width of a batch, in blocks. A small budget must still buy some batches.
        self.width = min(-(-parallelism // search.block), self.remaining // 10)
        self._seen: list[Record] = []
        self._groups = 0

        unordered = getattr(space, "unordered", np.zeros(space.dimension, bool))
        free = space.lower < space.upper
        self._axes = np.flatnonzero(free & ~unordered)
        self._choices = {i: int(space.upper[i]) + 1 for i in np.flatnonzero(free & unordered)}
        options = sum(self._choices.values())
        unbounded = np.isinf(space.upper - space.lower)
        self._scale = np.where(unbounded, search.scale, 1.0)
        self.lower, self.upper = (
            np.r_[(space.to_unit(bound) / self._scale)[self._axes], np.full(options, end)]
            for bound, end in ((space.lower, 0.0), (space.upper, 1.0))
        )
        self.dimension = len(self.lower)

        #: The distance between an axis's values; 0 if it is continuous.
        self.step = np.r_[(space.integer / (search.scale + ~unbounded))[self._axes], [1] * options]
        self._listed = KDTree(self.units(space.points)) if isinstance(space, Finite) else None
        if self._listed:
            self.step = np.array([np.median(np.diff(np.unique(u))) for u in self._listed.data.T])
        # However narrow the Gaussian gets, a draw still changes about one discrete variable.
        self._narrowest = self.step / 2 / -ndtri(1 / (2 + np.count_nonzero(self.step) or 1) * 0.6)

    @property
    def remaining(self) -> int:
        """The budget left, in blocks."""
        return self.search.remaining // self.search.block

    def units(self, points: np.ndarray) -> np.ndarray:
        ordered = (self._space.to_unit(points) / self._scale)[..., self._axes]
        options = [points[..., [i]] == np.arange(n) for i, n in self._choices.items()]
        return np.concatenate([ordered, *options], axis=-1)

    def points(self, units: np.ndarray) -> np.ndarray:
        """The nearest points of the space."""
        if self._listed:
            return self._space.points[self._listed.query(units)[1]]
        at = len(self._axes)
        full = np.zeros((len(units), self._space.dimension))
        full[:, self._axes] = units[:, :at]
        points = self._space.from_unit(full * self._scale)
        for i, n in self._choices.items():
            points[:, i], at = units[:, at : at + n].argmax(axis=1), at + n
        return points

    def fold(self, units: np.ndarray) -> np.ndarray:
        """Reflect in the bounds of continuous axes."""
        lower, upper = self.lower - self.step * 1e9, self.upper + self.step * 1e9
        for _ in range(2):
            units = units + 2 * np.maximum(lower - units, 0) - 2 * np.maximum(units - upper, 0)
        return units

    def gaussian(self, mean: np.ndarray, covariance: np.ndarray) -> Gaussian:
        """The Gaussian nearest to the given one that is neither too wide nor too narrow."""
        sd = np.sqrt(np.diag(covariance))
        widest = np.where(np.isinf(self.upper - self.lower), 1 + np.abs(mean), 1) * WIDEST
        cut = np.minimum(widest / sd, 1)
        lacking = np.maximum(self._narrowest**2 - (cut * sd) ** 2, 0)
        variances, axes = np.linalg.eigh(covariance * np.outer(cut, cut) + np.diag(lacking))
        lengths = np.sqrt(np.maximum(variances, max(1e-14 * variances[-1], 1e-28)))
        return Gaussian(mean, axes * lengths @ axes.T)

    def draw(
        self, gaussian: Gaussian, z: np.ndarray, fold: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Feasible points for `z`, and `z` with the infeasible rows redrawn, ever nearer."""
        z, wrong = z.copy(), np.arange(len(z))
        points = np.tile(self.search.x, (len(z), 1))
        for attempt in range(40):
            units = gaussian.at(z[wrong])
            drawn = self.points(self.fold(units) if fold else units)
            allowed = self.search.feasible(drawn)
            points[wrong[allowed]], wrong = drawn[allowed], wrong[~allowed]
            if not len(wrong):
                break
            nearer = 0.8 ** max(attempt - 15, 0)
            z[wrong] = nearer * self.search.rng.standard_normal(z[wrong].shape)
        return z, points

    def observe(
        self, points: np.ndarray, replications: int, group_size: int
    ) -> Generator[Batch, Observed, np.ndarray]:
        """Simulate and record the points, in groups on common random numbers; return the means."""
        groups = np.arange(len(points)) // group_size
        seen = yield Batch(points, replications * self.search.block, self.crn and groups)
        counts = np.full(len(points), replications)
        self._seen.append(Record(self.units(points), seen.means, counts, self._groups + groups))
        self._groups += groups[-1] + 1
        return seen.means

    def latest(self, rows: int) -> Record:
        """The last `rows` points that were observed."""
        joined = Record(*(np.concatenate(column)[-rows:] for column in zip(*self._seen, strict=True)))
        self._seen = [joined]
        return joined
