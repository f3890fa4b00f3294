"""Simultaneous perturbation stochastic approximation (Spall 1992)."""

from collections.abc import Iterator

import numpy as np

from raysopt.model.jit import compiled, compiled_if_it_pays, inlined
from raysopt.model.settings import Count
from raysopt.model.solving.buffers import Buffers, copy, drive, repair, waiting
from raysopt.model.solving.schedules import Power, Schedule, Terms, term
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver, Steps
from raysopt.model.spaces.space import Box


class SPSA(Solver):
    """Gradient descent on two observations a step, whatever the dimension."""

    name = "spsa"
    spaces = (Box,)

    gain: Schedule | None = None
    """The step a_k. By default steps start at 5% of the box, whatever the objective's scale."""
    perturbation: Schedule | None = None
    """The distance c_k of the probes. By default 5% of the box, times k^-0.101."""
    q: Count = 1
    """Gradient estimates averaged per step."""
    replications: Count = 1
    """Observations of each probe."""
    crn: bool = False
    """Whether the two probes of an estimate share random numbers."""

    def search(self, search: Search) -> Steps:
        # Spall's exponents, with the gain held up over the first 1% of the steps.
        delay = min(search.budget / (200 * self.q * self.replications), 1000)
        gain = self.gain or Power(scale=0.05 * (1 + delay) ** 0.602, exponent=-0.602, offset=delay)
        perturbation = self.perturbation or Power(scale=0.05, exponent=-0.101)
        ones = np.ones(search.space.dimension)
        spsa = compiled_if_it_pays(_spsa, search.budget // (2 * self.replications) * len(ones))
        return drive(
            search,
            lambda buffers: spsa(
                buffers,
                search.rng,
                gain.terms,
                perturbation.terms,
                ones if self.gain else search.scale,
                ones if self.perturbation else search.scale,
                self.gain is None,
                self.replications,
                search.problem.defined_outside and search.problem.unconstrained,
                search.scale,
            ),
            groups=[i // 2 * 2 if self.crn else i for i in range(2 * self.q)],
            diagnostics=["iteration", "estimate"],
        )


@compiled
def _spsa(
    buffers: Buffers,
    rng: np.random.Generator,
    gain: Terms,
    perturbation: Terms,
    step_unit: np.ndarray,
    probe_unit: np.ndarray,
    normalised: bool,
    replications: int,
    probe_outside: bool,
    scale: np.ndarray,
) -> Iterator[None]:
    q, d = len(buffers.points) // 2, len(buffers.x)
    delta, gradient, last_good = np.empty((q, d)), np.empty(d), buffers.x.copy()
    mean_square, learnt, bits, k = 0.0, 0, 0, 0
    while True:
        k += 1
        bits = _draw_signs(rng, bits, term(perturbation, k), probe_unit, delta)
        _place_probes(buffers, delta, probe_outside)
        if waiting(buffers, 2 * q, replications):
            yield

        pairs, estimate = _sum_gradients(buffers, delta, step_unit, gradient)
        if pairs == 0:
            _escape(buffers, rng, last_good, learnt > 0, scale)
        else:
            learnt += 1
            step = term(gain, k) / pairs
            if normalised:
                mean_square += (_mean_square(gradient, pairs) - mean_square) / min(learnt, 20)
                step = step / np.sqrt(mean_square) if mean_square > 0 else 0.0
            _descend(buffers, step, gradient, step_unit, last_good)
        _note(buffers, k, estimate)


@inlined
def _draw_signs(
    rng: np.random.Generator, bits: int, c: float, unit: np.ndarray, delta: np.ndarray
) -> int:
    """Fill `delta` with +c or -c. One draw makes 52 signs: `bits` holds those left, below a 1."""
    for i in range(delta.shape[0]):
        for j in range(delta.shape[1]):
            if bits <= 1:
                bits = int(rng.random() * 2.0**52) + 2**52
            delta[i, j] = (2 * (bits & 1) - 1) * c * unit[j]
            bits >>= 1
    return bits


@inlined
def _place_probes(buffers: Buffers, delta: np.ndarray, outside: bool) -> None:
    x, points = buffers.x, buffers.points
    for i in range(len(delta)):
        for j in range(len(x)):
            points[2 * i, j] = x[j] + delta[i, j]
            points[2 * i + 1, j] = x[j] - delta[i, j]
    if not outside:
        for i in range(len(points)):
            repair(buffers, points[i], x)


@inlined
def _sum_gradients(
    buffers: Buffers, delta: np.ndarray, unit: np.ndarray, gradient: np.ndarray
) -> tuple[int, float]:
    """Returns how many pairs of probes worked, and their mean."""
    y, pairs, total = buffers.means, 0, 0.0
    for i in range(len(delta)):
        difference = y[2 * i] - y[2 * i + 1]
        if np.isfinite(difference):
            for j in range(len(gradient)):
                earlier = gradient[j] if pairs else 0.0
                gradient[j] = earlier + difference * unit[j] / (2 * delta[i, j])
            pairs += 1
            total += y[2 * i] + y[2 * i + 1]
    return pairs, total / (2 * pairs) if pairs else np.nan


@inlined
def _mean_square(gradient: np.ndarray, pairs: int) -> float:
    square = 0.0
    for j in range(len(gradient)):
        mean = gradient[j] / pairs
        square += mean * mean / len(gradient)
    return square


@inlined
def _descend(
    buffers: Buffers, step: float, gradient: np.ndarray, unit: np.ndarray, before: np.ndarray
) -> None:
    x = buffers.x
    for j in range(len(x)):
        before[j] = x[j]
        x[j] -= step * gradient[j] * unit[j]
    repair(buffers, x, before)


@inlined
def _note(buffers: Buffers, k: int, estimate: float) -> None:
    buffers.diagnostics[0] = k
    if not np.isnan(estimate):
        buffers.diagnostics[1] = estimate


@inlined
def _escape(
    buffers: Buffers,
    rng: np.random.Generator,
    last_good: np.ndarray,
    go_back: bool,
    scale: np.ndarray,
) -> None:
    """The simulator fails around here: move to a probe that worked, or back, or anywhere."""
    best = 0
    for i in range(len(buffers.means)):
        if buffers.means[i] < buffers.means[best]:
            best = i
    moved = buffers.points[best]
    if buffers.means[best] == np.inf:
        for j in range(len(moved)):
            moved[j] = last_good[j] if go_back else buffers.x[j] + scale[j] * (2 * rng.random() - 1)
    repair(buffers, moved, buffers.x)
    copy(moved, buffers.x)
