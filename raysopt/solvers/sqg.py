"""Projected stochastic quasigradients (Ermoliev and Gaivoronski 1991, sections 2 and 3)."""

from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.schedules import Schedule
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.solvers.parts.descent import DETOURS, RHO, Descent, descend, detour, update_average

#: Coordinate differences take a batch of n^2 numbers.
MAX_DIMENSION = 5_000


class Probes(NamedTuple):
    """The points of one gradient estimate, which compares rows `ahead` with rows `behind`."""

    points: np.ndarray
    ahead: np.ndarray
    behind: np.ndarray
    delta: np.ndarray


class SQG(Descent):
    """Projected gradient descent on estimated gradients, also within one steady-state run."""

    name = "sqg"
    revision = 2

    estimator: Literal["smoothed", "forward", "central", "random", "supplied"] = "smoothed"
    """How the gradient is estimated in n dimensions. `smoothed`: central differences about a
    jittered point (18), 2n points, made for discontinuous simulators. `forward`: differences (13),
    n + 1 points. `central`: 2n points. `random`: differences along random directions (15),
    `directions` + 1 points. `supplied`: the simulator's own output `gradient`, one point."""
    delta: Schedule | None = None
    """The distance delta_s of the probes. By default 5% of the box, times s^-1/6 (for the
    one-sided `forward` and `random`, s^-1/4)."""
    directions: Count = 1
    """M, the number of directions of the `random` estimator."""
    crn: bool | None = None
    """Whether a step's probes share random numbers. By default they do for `smoothed`, and on a
    simulator that carries state. There, each probe starts from a copy of the state, and the run
    itself goes on at the iterate."""

    @model_validator(mode="after")
    def _directions_are_random(self) -> "SQG":
        if self.directions != 1 and self.estimator != "random":
            raise ValueError("directions needs `estimator: random`")
        return self

    def objection(self, problem: Problem) -> str | None:
        if problem.space.dimension > MAX_DIMENSION and self.estimator not in ("random", "supplied"):
            return f"beyond {MAX_DIMENSION:,} variables it needs `estimator: random`"
        return super().objection(problem)

    def search(self, search: Search) -> Steps:
        one_run = search.problem.state is not None  # Algorithm 1
        crn = (one_run or self.estimator == "smoothed") if self.crn is None else self.crn
        stepper, target = self._stepper(search), np.empty(search.space.dimension)
        x, average, last_good, wary = search.start, search.start.copy(), None, False
        for s, replications in zip(count(1), self._interval(search).counts()):
            probes = self._probes(search, x, s, stepper.scale)
            if one_run and not np.array_equal(probes.points[0], x):
                points = np.vstack([x, probes.points])
                probes = Probes(points, probes.ahead + 1, probes.behind + 1, probes.delta)
            seen = yield Batch(probes.points, replications, crn, fork=one_run)

            xi, worked = self._quasigradient(probes, seen), np.isfinite(seen.means)
            wary |= not worked.all()
            if worked.all():
                last_good = x
            elif worked.any():
                last_good = search.repair(probes.points[worked].mean(axis=0), x)
            if xi is not None:
                descend(stepper, x, xi, 1.0, target)  # (5), (10)
                if not worked.all():
                    target += _away_from_failures(probes, worked, target - x)
                x = _project(search, target, x)
            elif last_good is None:
                x = search.sample(1)[0]
            else:
                x = search.repair((x + last_good) / 2, last_good)
            if last_good is None or not worked.any():
                continue

            best = last_good if wary else x  # once anything has failed, only what was tried
            if self._averages:
                update_average(stepper, average, best)
                mean = average.clip(search.space.lower, search.space.upper)
                best = mean if _meets_rule(search, mean) else best
            estimate = seen.means[worked].mean()
            search.recommend(best, iteration=s, step=stepper.memory[RHO], estimate=estimate)

    def _probes(self, search: Search, x: np.ndarray, s: int, scale: np.ndarray) -> Probes:
        n, rng, space = len(x), search.rng, search.space
        one_sided = self.estimator in ("forward", "random")
        share = 0.05 * s ** (-1 / 4 if one_sided else -1 / 6)
        delta = np.full(n, self.delta(s)) if self.delta else share * scale
        confined = not (search.problem.defined_outside and search.problem.unconstrained)
        if self.estimator == "supplied":
            return Probes(x[None], np.arange(0), np.arange(0), delta)
        if self.estimator == "forward":  # (13), looking backwards where there is no room ahead
            moves = np.diag(delta)
            if confined:
                moves[~search.feasible(x + moves)] *= -1
            points = np.vstack([x, x + moves])
        elif self.estimator == "random":  # (15)
            v = rng.normal(size=(self.directions, n))
            moves = delta * v / np.linalg.norm(v, axis=1, keepdims=True)
            # Clipping would bend the directions, so the whole star moves in from the bounds.
            base = np.clip(x, space.lower + delta, space.upper - delta) if confined else x
            points = np.vstack([base, base + moves])
        elif self.estimator == "central":
            points = x + np.vstack([np.diag(delta), -np.diag(delta)])
        else:  # (18)
            u, v = rng.uniform(-1, 1, (2, n))
            moves = np.vstack([np.diag(delta * (1 - v)), -np.diag(delta * (1 + v))])
            points = x + delta * (u + v) + moves
        if confined:
            points = np.clip(points, space.lower, space.upper)
        if not search.problem.unconstrained:
            points = np.array([search.repair(point, x) for point in points])
        rows = np.arange(len(points))
        if one_sided:
            return Probes(points, rows[1:], 0 * rows[1:], delta)
        return Probes(points, rows[:n], rows[n:], delta)

    def _quasigradient(self, probes: Probes, seen: Observed) -> np.ndarray | None:
        """xi^s, from whatever did not fail; None if that is nothing."""
        points, ahead, behind, delta = probes
        if self.estimator == "supplied":
            return _supplied(seen, len(delta))
        worked = np.isfinite(seen.means)
        v = (points[ahead] - points[behind]) / delta
        square = (v * v).sum(axis=1)
        # Two probes that a boundary has pushed together would give nothing but noise.
        usable = worked[ahead] & worked[behind] & (square > 0.01)
        if not usable.any():
            return None
        differences = seen.means[ahead[usable]] - seen.means[behind[usable]]
        xi = (differences / square[usable]) @ v[usable] / delta
        # As printed, (15) lacks the factor n/M, and estimates M/n times the gradient.
        return xi * len(delta) / usable.sum() if self.estimator == "random" else xi


def _supplied(seen: Observed, n: int) -> np.ndarray | None:
    if not np.isfinite(seen.means[0]):
        return None
    names = [f"gradient[{j}]" for j in range(n)]
    if n == 1 and "gradient" in seen.outputs:
        names = ["gradient"]
    if not set(names) <= set(seen.outputs) or f"gradient[{n}]" in seen.outputs:
        raise RaysoptError(
            "`estimator: supplied` needs a simulator that returns "
            f"{{'objective': value, 'gradient': array}}, with {n} numbers in the array. "
            f"Its other outputs are: {', '.join(seen.outputs) or 'none'}."
        )
    gradients = np.array([seen.outputs[name][0] for name in names])
    usable = np.isfinite(gradients).all(axis=0) & ~seen.failed[0]
    return seen.sign * gradients[:, usable].mean(axis=1) if usable.any() else None


def _away_from_failures(probes: Probes, worked: np.ndarray, step: np.ndarray) -> np.ndarray:
    """A move as long as `step`, towards the probes that worked. Random failures cancel out."""
    away = probes.points[worked].mean(axis=0) - probes.points[~worked].mean(axis=0)
    distance = np.linalg.norm(away / probes.delta)
    return away * np.linalg.norm(step / probes.delta) / distance if distance else 0 * away


def _meets_rule(search: Search, x: np.ndarray) -> bool:
    return search.problem.unconstrained or bool(search.feasible(x[None])[0])


def _project(search: Search, target: np.ndarray, x: np.ndarray) -> np.ndarray:
    """pi_X(target), or the nearest to it that a `feasible` rule allows."""
    candidate = target.copy()
    for _ in range(DETOURS):
        candidate = candidate.clip(search.space.lower, search.space.upper)
        if _meets_rule(search, candidate):
            return candidate
        detour(search.rng, x, target, search.scale, candidate)
    return x
