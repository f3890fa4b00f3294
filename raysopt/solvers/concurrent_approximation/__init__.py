"""Concurrent approximation and optimization (Ermoliev and Gaivoronski 1991, Algorithm 2)."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from raysopt.model.jit import compiled, inlined
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.buffers import Buffers, clip, copy, drive, feasible, repair, waiting
from raysopt.model.solving.schedules import Power, Schedule, Terms, term
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Steps
from raysopt.solvers.concurrent_approximation.plane import Plane, learn, new_plane, refit
from raysopt.solvers.parts.descent import (
    DETOURS,
    RHO,
    STEPS,
    Descent,
    Stepper,
    descend,
    detour,
    next_rho,
    update_average,
)

#: The fit keeps a matrix of n^2 numbers.
MAX_DIMENSION = 2_000


class Plan(NamedTuple):
    """The settings and the state of a search, as compiled code reads them."""

    radius: Terms
    radius_unit: np.ndarray
    beta: Terms
    interval: Terms
    axes: bool
    to_minimum: bool
    averaging: bool
    confined: bool
    x: np.ndarray
    target: np.ndarray
    average: np.ndarray
    last_good: np.ndarray  # the last probe that did not fail
    failures: np.ndarray  # and how many have failed since
    work: np.ndarray


class ConcurrentApproximation(Descent):
    """Descent on a plane fitted to recent observations, with one new observation a step."""

    name = "concurrent-approximation"

    radius: Schedule | None = None
    """The distance r_s of a probe from the iterate. By default 20% of the box, times s^-0.14."""
    beta: Schedule | None = None
    """The weight beta_s of observation s in the fit (25), below 1: older weights shrink by
    1 - beta_s. By default it starts at 1 / (2n + 2) in n dimensions, and falls as s^-0.7."""
    window: Count | None = None
    """Fit only the last so many observations, as in Appendix C. By default the fit takes all of
    them, by the recursion (26)."""
    fit: Literal["l2", "l1"] = "l2"
    """Least squares, or least absolute deviations, which resist outliers and need a `window`.
    One huge value, such as a penalty, can mislead least squares for a long time."""
    design: Literal["random", "axes"] = "random"
    """Where probes lie: in random directions (24), or along each axis in turn (Appendix C)."""
    move: Literal["gradient", "minimum"] = "gradient"
    """Step against the plane's slope (21), or go the share `step` of the way to the corner of
    the box where the plane is lowest (20)."""
    parallelism: Count = 1
    """Probes per step. They form one batch, which can be simulated in parallel."""
    crn: bool = False
    """Whether a step's probes share random numbers."""

    @model_validator(mode="after")
    def _consistent(self) -> "ConcurrentApproximation":
        if self.fit == "l1" and self.window is None:
            raise ValueError("the l1 fit needs a `window`, such as 50")
        if self.move == "minimum" and (self.normalise or self.max_norm):
            raise ValueError("normalise and max_norm need `move: gradient`")
        if self.beta and not self.beta(2) <= self.beta(1) <= 1 > self.beta(2):
            raise ValueError("beta should be below 1 and should not grow")
        return self

    def objection(self, problem: Problem) -> str | None:
        n = problem.space.dimension
        if n > MAX_DIMENSION:
            return f"it takes at most {MAX_DIMENSION:,} variables"
        if self.window is not None and self.window <= n:
            return f"it needs a `window` above {n} to fit a plane in {n} variables"
        return super().objection(problem)

    def search(self, search: Search) -> Steps:
        n, problem = search.space.dimension, search.problem
        delay = 20.0 * (n + 1)
        beta = self.beta or Power(scale=delay**0.7 / (2 * n + 2), exponent=-0.7, offset=delay)
        stepper = self._stepper(search)
        plan = Plan(
            radius=(self.radius or Power(scale=0.2, exponent=-0.14)).terms,
            radius_unit=np.ones(n) if self.radius else stepper.scale,
            beta=beta.terms,
            interval=self._interval(search).terms,
            axes=self.design == "axes",
            to_minimum=self.move == "minimum",
            averaging=self._averages,
            confined=not (problem.defined_outside and problem.unconstrained),
            x=search.start.copy(),
            target=np.empty(n),
            average=search.start.copy(),
            last_good=np.empty(n),
            failures=np.zeros(1, np.int64),
            work=np.empty(n),
        )
        window = min(self.window or 0, search.budget + 2 * n)
        plane = new_plane(n, window, self.fit == "l1")
        return drive(
            search,
            lambda buffers: _concurrent(buffers, search.rng, plan, plane, stepper),
            groups=[0 if self.crn else i for i in range(self.parallelism)],
            diagnostics=["iteration", "step", "estimate"],
        )


@compiled
def _concurrent(
    buffers: Buffers, rng: np.random.Generator, plan: Plan, plane: Plane, stepper: Stepper
) -> Iterator[None]:
    s = 0
    while True:
        s += 1
        _place_probes(buffers, rng, plan, s)  # step i of Algorithm 2
        interval = math.ceil(term(plan.interval, s) * (1 - 1e-12))
        if waiting(buffers, len(buffers.points), max(interval, 1)):
            yield
        novelty = _learn(buffers, plan, plane, stepper)  # ii
        if _aim(buffers, rng, plan, plane, stepper, novelty):  # iii and iv
            _move(buffers, rng, plan, stepper)


@inlined
def _place_probes(buffers: Buffers, rng: np.random.Generator, plan: Plan, s: int) -> None:
    """y = x + r v (24), where v has length 1."""
    (k, n), r = buffers.points.shape, term(plan.radius, s)
    for i in range(k):
        y, turn, square = buffers.points[i], (s - 1) * k + i, 0.0
        for j in range(n):
            # The first 2n probes lie on the axes, which makes the first fit well posed.
            if plan.axes or turn < 2 * n:
                y[j] = (turn % n == j) * (1.0 if turn % (2 * n) < n else -1.0)
            else:
                y[j] = rng.standard_normal()
            square += y[j] ** 2
        for j in range(n):
            y[j] = plan.x[j] + r * plan.radius_unit[j] * y[j] / math.sqrt(square)
        if plan.confined:
            repair(buffers, y, plan.x)


@inlined
def _learn(buffers: Buffers, plan: Plan, plane: Plane, stepper: Stepper) -> float:
    """Give the plane the new observations. Returns their share of its weight."""
    y, kept = plan.work, 1.0
    for i in range(len(buffers.points)):
        beta = term(plan.beta, plane.seen[0] + 1)
        kept *= 1 - beta
        if math.isfinite(buffers.means[i]):
            for j in range(len(y)):  # in widths of the box, which keeps the fit well conditioned
                y[j] = (buffers.points[i, j] - stepper.start[j]) / stepper.unit[j]
            learn(plane, y, buffers.means[i], beta)
            copy(buffers.points[i], plan.last_good)
            plan.failures[0] = 0
        else:
            plan.failures[0] += 1
    return 1 - kept


@inlined
def _aim(
    buffers: Buffers,
    rng: np.random.Generator,
    plan: Plan,
    plane: Plane,
    stepper: Stepper,
    novelty: float,
) -> bool:
    """Set the next iterate's `target`, unless it is too early to move."""
    x, target, slope, scale = plan.x, plan.target, plan.work, stepper.scale
    n, seen = len(x), plane.seen[0]
    if plan.failures[0] >= (8 if seen else 2):
        # The simulator fails around here: go back to a probe that worked, or anywhere.
        for j in range(n):
            target[j] = plan.last_good[j] if seen else x[j] + scale[j] * (2 * rng.random() - 1)
        return True
    if seen < 2 * n:
        return False
    refit(plane)
    for j in range(n):
        slope[j] = plane.d[j] / stepper.unit[j]
    if plan.to_minimum:
        _towards_minimum(buffers, x, slope, next_rho(stepper, x, novelty), scale, target)
    else:
        descend(stepper, x, slope, novelty, target)  # (21), (27)
    _avoid_failures(buffers, x, scale, target)
    buffers.diagnostics[0], buffers.diagnostics[1] = stepper.memory[STEPS], stepper.memory[RHO]
    buffers.diagnostics[2] = plane.centre[n]
    return True


@inlined
def _move(buffers: Buffers, rng: np.random.Generator, plan: Plan, stepper: Stepper) -> None:
    """Go to pi_X(target), and recommend."""
    x, candidate, average = plan.x, plan.work, plan.average
    copy(plan.target, candidate)
    for _ in range(DETOURS):
        clip(buffers, candidate)
        if feasible(buffers, candidate):
            copy(candidate, x)
            break
        detour(rng, x, plan.target, stepper.scale, candidate)
    update_average(stepper, average, x)
    clip(buffers, average)
    copy(average if plan.averaging and feasible(buffers, average) else x, buffers.x)


@inlined
def _towards_minimum(
    buffers: Buffers,
    x: np.ndarray,
    slope: np.ndarray,
    rho: float,
    scale: np.ndarray,
    target: np.ndarray,
) -> None:
    """(20). Along an open axis, the corner is taken to be one `scale` away."""
    for j in range(len(x)):
        corner = buffers.lower[j] if slope[j] > 0 else buffers.upper[j] if slope[j] < 0 else x[j]
        target[j] = x[j] + min(rho, 1.0) * min(max(corner - x[j], -scale[j]), scale[j])


@inlined
def _avoid_failures(buffers: Buffers, x: np.ndarray, scale: np.ndarray, target: np.ndarray) -> None:
    """Push `target` away from failed probes, hard enough to hold it outside a failing region."""
    k, n = buffers.points.shape
    for i in range(k):
        if not math.isfinite(buffers.means[i]):
            step = distance = 0.0
            for j in range(n):
                step += ((target[j] - x[j]) / scale[j]) ** 2
                distance += ((x[j] - buffers.points[i, j]) / scale[j]) ** 2
            if distance > 0:
                push = min(4 * math.sqrt(n * step / distance), 1.0) / k
                for j in range(n):
                    target[j] += push * (x[j] - buffers.points[i, j])
