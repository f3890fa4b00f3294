"""The projected step x <- pi_X(x - rho xi) of Ermoliev and Gaivoronski (1991), equation (5).

`sqg` and `concurrent-approximation` differ in how they find xi, and share all of this.
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field, model_validator

from raysopt.model.jit import inlined
from raysopt.model.solving.schedules import Constant, Power, Schedule, Terms, term
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver
from raysopt.model.spaces.space import Box

#: Places in `Stepper.memory`.
STEPS, RHO, TYPICAL, PACE, AGE, LEG_END = range(6)
#: How far the adaptive rule first goes on one direction, as a share of the box.
FIRST_PACE = 0.1
#: The independent directions in one leg: enough to tell a slow drift from a zigzag.
LEG = 4
#: Tries at a step that a `feasible` rule forbids, before staying put.
DETOURS = 30


class Stepper(NamedTuple):
    """A step rule and what it remembers, in a form that compiled code can use."""

    adaptive: bool
    schedule: Terms
    normalise: bool
    max_norm: float
    start: np.ndarray
    unit: np.ndarray  # the box's widths, which along an open axis are a guess
    scale: np.ndarray  # the same, but open axes grow with the distance travelled
    open_axes: np.ndarray
    memory: np.ndarray
    marks: np.ndarray  # where the last leg and this one began


class Descent(Solver):
    """The settings of the step, and of the interval between steps."""

    spaces = (Box,)

    step: Schedule | None = None
    """The step size rho_s. By default it adapts, whatever the scale of the box and the objective:
    it grows while the search keeps its direction, and shrinks when the search turns back."""
    normalise: bool = False
    """Scale each direction to length 1, so that `step` is a distance."""
    max_norm: float | None = Field(None, gt=0)
    """Shorten any direction that is longer than this before applying `step`: C_0 in (27)."""
    averaging: bool | None = None
    """Recommend an average of the iterates that favours the later ones, instead of the last.
    By default on with the adaptive step, and off with a given `step`."""
    replications: Schedule | None = None
    """Observations of each probe at step s; by default 1. On a simulator that carries state this
    is the interval of Algorithm 1, which must grow or the result is biased; by default 4 + s."""

    @model_validator(mode="after")
    def _scaling_needs_a_step(self) -> "Descent":
        if self.step is None and (self.normalise or self.max_norm):
            raise ValueError(
                "normalise and max_norm need a `step`: the adaptive step scales directions itself"
            )
        return self

    def _interval(self, search: Search) -> Schedule:
        """Observations per probe. With state they grow, to outlast the system's memory of x."""
        growing = Power(exponent=1, offset=4)
        return self.replications or (Constant(1) if search.problem.state is None else growing)

    @property
    def _averages(self) -> bool:
        return self.step is None if self.averaging is None else self.averaging

    def _stepper(self, search: Search) -> Stepper:
        memory = np.zeros(6)
        memory[PACE], memory[LEG_END] = FIRST_PACE, LEG
        return Stepper(
            adaptive=self.step is None,
            schedule=self.step.terms if self.step else (1.0, 0.0, 0.0, 1.0),
            normalise=self.normalise,
            max_norm=self.max_norm or math.inf,
            start=search.start.copy(),
            unit=search.scale,
            scale=search.scale.copy(),
            open_axes=np.flatnonzero(np.isinf(search.space.upper - search.space.lower)),
            memory=memory,
            marks=np.array([search.start, search.start]),
        )


@inlined
def next_rho(stepper: Stepper, x: np.ndarray, novelty: float) -> float:
    """The size of the step from `x`, whose direction is new by the share `novelty`.

    The adaptive rule cuts the path into legs, and the angle between two legs sets the pace of the
    next. After k independent directions the pace is kept between multiples of 1/k and k^-0.6,
    so that the steps sum to infinity and their squares do not, as Theorem 1 requires.
    """
    memory, marks = stepper.memory, stepper.marks
    memory[STEPS] += 1
    if not stepper.adaptive:
        memory[RHO] = term(stepper.schedule, int(memory[STEPS]))
        return memory[RHO]
    if memory[AGE] >= memory[LEG_END]:
        inner = before = now = 0.0
        for j in range(len(x)):
            a = (marks[1, j] - marks[0, j]) / stepper.scale[j]
            b = (x[j] - marks[1, j]) / stepper.scale[j]
            inner, before, now = inner + a * b, before + a * a, now + b * b
            marks[0, j], marks[1, j] = marks[1, j], x[j]
        cosine = inner / math.sqrt(before * now) if before * now > 0 else 0.0
        k, pace = memory[AGE], memory[PACE] * math.exp(0.3 * cosine)
        memory[PACE] = min(max(pace, FIRST_PACE / k), 10 * FIRST_PACE / k**0.6)
        memory[LEG_END] = k + LEG
        _widen(stepper, x)
    memory[AGE] += novelty
    memory[RHO] = memory[PACE] * novelty
    return memory[RHO]


@inlined
def _widen(stepper: Stepper, x: np.ndarray) -> None:
    growth = 1.0
    for j in stepper.open_axes:
        growth = max(growth, max(stepper.scale[j], abs(x[j] - stepper.start[j])) / stepper.unit[j])
    for j in stepper.open_axes:
        stepper.scale[j] = growth * stepper.unit[j]


@inlined
def descend(
    stepper: Stepper, x: np.ndarray, xi: np.ndarray, novelty: float, target: np.ndarray
) -> None:
    """Write x - rho xi into `target`. The adaptive rule measures in widths of the box."""
    rho, length = next_rho(stepper, x, novelty), 0.0
    for j in range(len(x)):
        length = math.hypot(length, xi[j] * stepper.scale[j] if stepper.adaptive else xi[j])
    if not length < math.inf:
        divisor = 0.0
    elif stepper.adaptive:
        divisor = _typical_length(stepper.memory, length, novelty)
    elif stepper.normalise:
        divisor = length
    else:
        divisor = max(1.0, length / stepper.max_norm)  # 1 / gamma_s in (27)
    for j in range(len(x)):
        metric = stepper.scale[j] ** 2 if stepper.adaptive else 1.0
        target[j] = x[j] - (rho * metric * (xi[j] / divisor) if divisor > 0 else 0.0)


@inlined
def _typical_length(memory: np.ndarray, length: float, novelty: float) -> float:
    """The root mean square of the directions, over about the last fifth of the search.

    The memory must grow. A discontinuous simulator's gradient lies in rare, long directions,
    and a short memory would cut those down and so move the point where the search settles.
    """
    weight = max(1 / memory[STEPS], novelty / (10 + memory[AGE] / 5))
    if 0 < length < memory[TYPICAL] / 1000:  # a penalty or a steep start would linger for long
        memory[TYPICAL] /= 2
    older = math.sqrt(1 - weight) * memory[TYPICAL]
    memory[TYPICAL] = math.hypot(older, math.sqrt(weight) * length)
    return memory[TYPICAL]


@inlined
def detour(
    rng: np.random.Generator, x: np.ndarray, target: np.ndarray, scale: np.ndarray, out: np.ndarray
) -> None:
    """Write into `out` the step from `x` to `target`, projected on a random direction near it.

    A `feasible` rule offers no projection pi_X. Each detour still descends, and taking the first
    feasible one lets the search slide along the rule's boundary.
    """
    length = inner = square = 0.0
    for j in range(len(x)):
        length += ((target[j] - x[j]) / scale[j]) ** 2
    for j in range(len(x)):
        step = (target[j] - x[j]) / scale[j]
        out[j] = step + rng.standard_normal() * math.sqrt(length)
        inner, square = inner + step * out[j], square + out[j] ** 2
    for j in range(len(x)):
        out[j] = x[j] + (out[j] * scale[j] * inner / square if square > 0 else 0.0)


@inlined
def update_average(stepper: Stepper, average: np.ndarray, x: np.ndarray) -> None:
    """Weigh iterate s by about s^3, so that the way in from the start is soon forgotten."""
    weight = 4 / (max(stepper.memory[STEPS], 1) + 3)
    for j in range(len(x)):
        average[j] += weight * (x[j] - average[j])
