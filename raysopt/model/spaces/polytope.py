"""The geometry of linear constraints: nearest points, also on steps, and random ones."""

from functools import cached_property

import numpy as np

#: A projection aims this far inside, as a share of the ranges, so that rounding stays inside too.
_MARGIN = 1e-12
_TINY = 1e-9
#: Branch and bound ends after so many nodes, since the clock must not decide a result.
_MOST_NODES = 20_000
_SWEEPS = 30


class Polytope:
    """The x with `lower <= matrix @ x <= upper` and `least <= x <= most`.

    A variable whose `step` is above 0 takes values that far apart. Distances are in multiples of
    `unit`, which by default is each variable's range.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        lower: np.ndarray,
        upper: np.ndarray,
        least: np.ndarray,
        most: np.ndarray,
        step: np.ndarray,
        unit: np.ndarray | None = None,
    ) -> None:
        self._matrix, self._lower, self._upper = matrix, lower, upper
        self._least, self._most, self._step = least, most, step
        width = most - least
        self.bounded = bool(np.isfinite(width).all())
        unit = width if unit is None else unit
        self._unit = np.where(np.isfinite(unit) & (unit > 0), unit, 1.0)
        # Every side of the region, as sides @ x <= room.
        sides = np.vstack([matrix, -matrix, np.eye(len(step)), -np.eye(len(step))])
        room = np.concatenate([upper, -lower, most, -least])
        slanted = np.concatenate([lower < upper, lower < upper, np.zeros(2 * len(step), bool)])
        finite = np.isfinite(room) & sides.any(axis=1)
        size = np.linalg.norm(sides[finite] * self._unit, axis=1)
        self._sides, self._room = sides[finite] / size[:, None], room[finite] / size
        self._margin = _MARGIN * slanted[finite]

    def nearest(self, x: np.ndarray, free: np.ndarray | None = None) -> np.ndarray:
        """The nearest point, steps aside, moving only the `free` variables. `x` if there is none.

        This is Lawson and Hanson's least distance programming.
        """
        from scipy.optimize import nnls  # which takes half a second to import

        unit = self._unit if free is None else self._unit * free
        # Later passes remove the first one's rounding. A flat region has no room for a margin.
        for margin in (self._margin, self._margin, 0.0):
            excess = self._sides @ x - self._room + margin
            size = excess.max()
            if size <= _MARGIN / 100:
                break
            # Opposite sides of an equality must leave some room between them.
            system = np.vstack([-(self._sides * unit).T, excess / size - _TINY])
            target = np.append(np.zeros(len(x)), 1.0)
            residual = system @ nnls(system, target, maxiter=100 * len(excess))[0] - target
            if residual[-1] < -_TINY:
                x = x - size * unit * residual[:-1] / residual[-1]
        x = np.where(x < self._least + _MARGIN * self._unit, self._least, x)
        return np.where(x > self._most - _MARGIN * self._unit, self._most, x)

    def nearest_in_ratio(self, x: np.ndarray, log: np.ndarray) -> np.ndarray:
        """As `nearest`, but a `log` variable moves in proportion to its value."""
        unit = self._unit.copy()
        unit[log] = x[log] * np.log(self._most[log] / self._least[log])
        limits = self._matrix, self._lower, self._upper, self._least, self._most
        return Polytope(*limits, self._step, unit).nearest(x)

    def with_reals_fitted(self, x: np.ndarray) -> np.ndarray:
        return x if self._step.all() else self.nearest(x, free=self._step == 0)

    def improved(self, x: np.ndarray, wanted: np.ndarray) -> np.ndarray | None:
        """`x` nearer the region: by its reals, or one step of a variable towards `wanted`."""
        excess = self._excess(x)
        if self._excess(fitted := self.with_reals_fitted(x)) < excess / 2:
            return fitted
        moves = np.diag(self._step)[self._step > 0]
        moved = np.round(x + np.vstack([moves, -moves]), 12)
        moved = moved[((moved >= self._least) & (moved <= self._most)).all(axis=1)]
        moved = moved[self._excess(moved) < excess * (1 - _TINY)]
        if not len(moved):
            return None
        return moved[(((moved - wanted) / self._unit) ** 2).sum(axis=1).argmin()]

    def nearest_on_steps(self, x: np.ndarray | None) -> np.ndarray | None:
        """The nearest point by integer programming, or without `x` any. None if there is none."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        n, stepped = len(self._step), self._step > 0
        # The unknowns are k, where the point is origin + scale * k, and its distances d from x.
        origin = np.where(np.isfinite(self._least), self._least, 0.0)
        scale = np.where(stepped, self._step, self._unit)
        rows = np.hstack([self._matrix * scale, np.zeros_like(self._matrix)])
        sums = self._matrix @ origin
        constraints = [LinearConstraint(rows, self._lower - sums, self._upper - sums)]
        if x is not None:
            k, eye = (x - origin) / scale, np.eye(n)
            constraints.append(LinearConstraint(np.block([[eye, eye], [-eye, eye]]), np.r_[k, -k]))
        least, most = (self._least - origin) / scale, (self._most - origin) / scale
        found = milp(
            np.r_[np.zeros(n), scale / self._unit],
            integrality=np.r_[stepped, np.zeros(n)],
            bounds=Bounds(
                np.r_[least, np.zeros(n)],
                np.r_[np.where(stepped, np.rint(most), most), np.full(n, np.inf)],
            ),
            constraints=constraints,
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.1},
        )
        if found.x is None:
            return None
        return origin + scale * np.where(stepped, np.rint(found.x[:n]), found.x[:n])

    def sample(self, rng: np.random.Generator, n: int) -> np.ndarray:
        """Nearly uniform points, steps aside: hit-and-run, along the region's own long axes."""
        centre = self._outline.mean(axis=0)
        spokes = self._outline - centre
        x = np.tile(centre, (n, 1))
        for _ in range(20 + 10 * len(centre)):
            direction = rng.standard_normal((n, len(spokes))) @ spokes
            speed = direction @ self._sides.T
            room = np.maximum(self._room - x @ self._sides.T, 0)
            fast = np.abs(speed) > _TINY * np.abs(speed).max(axis=1, keepdims=True)
            reach = room / np.where(fast, speed, 1.0)
            ahead = np.where(fast & (speed > 0), reach, 1e6).min(axis=1)
            behind = np.where(fast & (speed < 0), reach, -1e6).max(axis=1)
            x += (behind + (ahead - behind) * rng.random(n))[:, None] * direction
        return x

    def scattered(self, rng: np.random.Generator, x: np.ndarray, log: np.ndarray) -> np.ndarray:
        """Move points of the region by Gibbs sampling, to be uniform on `log` variables' scale.

        It draws one variable at a time, so those in an equality stay as they are.
        """
        x = x.copy()
        for j in np.tile(np.arange(len(log)), _SWEEPS):
            slopes = self._sides[:, j]
            room = np.maximum(self._room - x @ self._sides.T, 0)
            high = x[:, j] + (room[:, slopes > 0] / slopes[slopes > 0]).min(axis=1)
            low = x[:, j] + (room[:, slopes < 0] / slopes[slopes < 0]).max(axis=1)
            low, share = np.maximum(low, self._least[j]), rng.random(len(x))
            x[:, j] = low * (high / low) ** share if log[j] else low + (high - low) * share
        return x

    @cached_property
    def _outline(self) -> np.ndarray:
        """Points all around the region's edge."""
        n = len(self._step)
        centre = self.nearest(self._least + self._unit / 2)
        directions = np.random.default_rng(0).standard_normal((10 + 2 * n, n)) * self._unit
        return np.array([self.nearest(centre + far) for far in (*directions, *-directions)])

    def _excess(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(points @ self._sides.T - self._room, 0).sum(axis=-1)
