"""Simulated annealing on sample means, as Hu, Fu and Marcus use it for comparison."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np

from raysopt.model.jit import compiled, compiled_if_it_pays
from raysopt.model.settings import Count
from raysopt.model.solving.buffers import Buffers, copy, drive, repair, waiting
from raysopt.model.solving.schedules import Power, Schedule, Terms, term
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver, Steps
from raysopt.model.spaces.space import Box


class Annealing(Solver):
    """A random walk that takes uphill steps less and less often."""

    name = "annealing"
    spaces = (Box,)

    temperature: Schedule | None = None
    """The temperature T_k. By default the recent size of the differences, times k^-0.5."""
    radius: Schedule | None = None
    """How far a step may go along each coordinate. By default half the box, times k^-0.5."""
    replications: Count | None = None
    """Observations L of both points at each step. By default 50, or fewer to allow 500 steps."""
    recommend: Literal["current", "best"] = "current"
    """The point that the walk is at, or the one with the best sample mean so far."""
    crn: bool = False
    """Whether the current point and its neighbour share random numbers."""

    def search(self, search: Search) -> Steps:
        replications = self.replications or min(max(search.budget // 1000, 1), 50)
        steps = search.budget // (2 * replications)
        anneal = compiled_if_it_pays(_anneal, steps * search.space.dimension)
        return drive(
            search,
            lambda buffers: anneal(
                buffers,
                search.rng,
                (self.temperature or Power(exponent=-0.5)).terms,
                self.temperature is None,
                (self.radius or Power(scale=0.5, exponent=-0.5)).terms,
                np.ones(search.space.dimension) if self.radius else search.scale,
                replications,
                self.recommend == "best",
                search.scale,
            ),
            groups=[0, 0 if self.crn else 1],
            diagnostics=["iteration", "estimate", "temperature"],
        )


@compiled
def _anneal(
    buffers: Buffers,
    rng: np.random.Generator,
    temperature: Terms,
    relative: bool,
    radius: Terms,
    radius_unit: np.ndarray,
    replications: int,
    keep_best: bool,
    scale: np.ndarray,
) -> Iterator[None]:
    current, neighbour, y = buffers.points[0], buffers.points[1], buffers.means
    copy(buffers.x, current)
    best, typical, compared, lost, k = np.inf, 0.0, 0, False, 0
    while True:
        k += 1
        step = term(radius, k)
        for j in range(len(current)):
            reach = scale[j] if lost else step * radius_unit[j]
            low = max(current[j] - reach, buffers.lower[j])
            high = min(current[j] + reach, buffers.upper[j])
            neighbour[j] = low + (high - low) * rng.random()
        repair(buffers, neighbour, current)
        # The current point is observed afresh, or one lucky mean would hold the walk for ever.
        if waiting(buffers, 2, replications):
            yield

        rise = y[1] - y[0]
        if np.isfinite(rise):
            compared += 1
            typical += (abs(rise) - typical) / min(compared, 5)
        heat = term(temperature, k) * (typical if relative else 1.0)
        at = 0
        if rise <= 0 or rng.random() < math.exp(-rise / heat):
            copy(neighbour, current)
            at = 1
        lost = y[at] == np.inf  # the simulator fails around here: look anywhere
        if not lost and (y[at] < best or not keep_best):
            best = buffers.diagnostics[1] = y[at]
            copy(current, buffers.x)
        buffers.diagnostics[0], buffers.diagnostics[2] = k, heat
