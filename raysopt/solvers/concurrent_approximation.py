"""Concurrent approximation and optimization (Ermoliev and Gaivoronski 1991, Algorithm 2)."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from raysopt.model.jit import compiled
from raysopt.model.link import Link, copy, drive, feasible, repair, waiting
from raysopt.model.problem import Problem
from raysopt.model.schedules import Power, Schedule, Terms, term
from raysopt.model.search import Search
from raysopt.model.settings import Count
from raysopt.model.solver import Steps
from raysopt.solvers.descent import (
    RHO,
    STEPS,
    Descent,
    Stepper,
    descend,
    detour,
    next_rho,
    update_average,
)
from raysopt.solvers.plane import Plane, learn, new_plane, refit

#: The fit keeps a matrix of n^2 numbers.
MAX_DIMENSION = 2_000


class Plan(NamedTuple):
    """The settings, as compiled code reads them."""

    radius: Terms
    radius_unit: np.ndarray
    beta: Terms
    interval: Terms
    axes: bool
    to_minimum: bool
    averaging: bool
    confined: bool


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
    """Least squares, or least absolute deviations, which resist outliers and need a `window`."""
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
            confined=not problem.defined_outside or problem.feasible is not None,
        )
        window = min(self.window or 0, search.budget + 2 * n)
        plane = new_plane(n, window, self.fit == "l1")
        return drive(
            search,
            lambda link: _concurrent(link, search.rng, plan, plane, stepper),
            groups=[0 if self.crn else i for i in range(self.parallelism)],
            diagnostics=["iteration", "step", "estimate"],
        )


@compiled
def _concurrent(
    link: Link, rng: np.random.Generator, plan: Plan, plane: Plane, stepper: Stepper
) -> Iterator[None]:
    k, n = link.points.shape
    scale, unit, origin = stepper.scale, stepper.unit, stepper.start
    x, average, last_good = origin.copy(), origin.copy(), origin.copy()
    y, slope, target, moved = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    s = probed = learnt = failures = 0
    while True:
        s += 1
        for i in range(k):
            # The first 2n probes lie on the axes, which makes the first fit well posed.
            axis = probed % (2 * n) if plan.axes or probed < 2 * n else -1
            _probe(link, rng, plan, x, term(plan.radius, s), axis, link.points[i])
            probed += 1
        if waiting(link, k, max(1, math.ceil(term(plan.interval, s) * (1 - 1e-12)))):
            yield

        kept = 1.0
        for i in range(k):
            if np.isfinite(link.means[i]):
                learnt, failures = learnt + 1, 0
                for j in range(n):  # in widths of the box, which keeps the fit well conditioned
                    y[j] = (link.points[i, j] - origin[j]) / unit[j]
                beta = term(plan.beta, learnt)
                learn(plane, y, link.means[i], beta)
                kept *= 1 - beta
                copy(link.points[i], last_good)
            else:
                failures += 1
        if failures >= (8 if learnt else 2):
            # The simulator fails around here: go back to a probe that worked, or anywhere.
            for j in range(n):
                target[j] = last_good[j] if learnt else x[j] + scale[j] * (2 * rng.random() - 1)
        elif learnt < 2 * n:
            continue
        else:
            refit(plane)
            for j in range(n):
                slope[j] = plane.d[j] / unit[j]
            novelty = max(1 - kept, term(plan.beta, learnt))
            if plan.to_minimum:
                _towards_minimum(link, x, slope, next_rho(stepper, x, novelty), scale, target)
            else:
                descend(stepper, x, slope, novelty, target)  # (21), (27)
            _avoid_failures(link, x, scale, target)

        copy(target, moved)
        for _ in range(30):
            _clip(link, moved)
            if feasible(link, moved):
                copy(moved, x)
                break
            detour(rng, x, target, scale, moved)
        update_average(stepper, average, x)
        _clip(link, average)
        copy(average if plan.averaging and feasible(link, average) else x, link.x)
        link.diagnostics[0], link.diagnostics[1] = stepper.memory[STEPS], stepper.memory[RHO]
        link.diagnostics[2] = plane.centre[n] if learnt >= 2 * n else np.nan


@compiled
def _probe(
    link: Link,
    rng: np.random.Generator,
    plan: Plan,
    x: np.ndarray,
    r: float,
    axis: int,
    y: np.ndarray,
) -> None:
    """y = x + r v (24), where v has length 1: random, or along `axis`, which counts up to 2n."""
    n, square = len(x), 0.0
    for j in range(n):
        y[j] = rng.normal() if axis < 0 else 1.0 * (axis == j) - (axis == n + j)
        square += y[j] ** 2
    for j in range(n):
        y[j] = x[j] + r * plan.radius_unit[j] * y[j] / np.sqrt(square)
    if plan.confined:
        repair(link, y, x)


@compiled
def _towards_minimum(
    link: Link, x: np.ndarray, slope: np.ndarray, rho: float, scale: np.ndarray, target: np.ndarray
) -> None:
    """(20). Along an open axis, the corner is taken to be one `scale` away."""
    for j in range(len(x)):
        corner = link.lower[j] if slope[j] > 0 else link.upper[j] if slope[j] < 0 else x[j]
        target[j] = x[j] + min(rho, 1.0) * min(max(corner - x[j], -scale[j]), scale[j])


@compiled
def _avoid_failures(link: Link, x: np.ndarray, scale: np.ndarray, target: np.ndarray) -> None:
    """Push `target` away from failed probes, hard enough to hold it outside a failing region."""
    k, n = link.points.shape
    for i in range(k):
        if not np.isfinite(link.means[i]):
            step = distance = 0.0
            for j in range(n):
                step += ((target[j] - x[j]) / scale[j]) ** 2
                distance += ((x[j] - link.points[i, j]) / scale[j]) ** 2
            if distance > 0:
                push = min(4 * np.sqrt(n * step / distance), 1.0) / k
                for j in range(n):
                    target[j] += push * (x[j] - link.points[i, j])


@compiled
def _clip(link: Link, x: np.ndarray) -> None:
    for j in range(len(x)):
        x[j] = min(max(x[j], link.lower[j]), link.upper[j])
