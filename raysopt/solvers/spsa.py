"""Simultaneous perturbation stochastic approximation (Spall 1992)."""

from collections.abc import Iterator

import numpy as np

from raysopt.model.jit import compiled
from raysopt.model.link import Link, copy, drive, repair, waiting
from raysopt.model.schedules import Power, Schedule, Terms, term
from raysopt.model.search import Search
from raysopt.model.settings import Count
from raysopt.model.solver import Solver, Steps
from raysopt.model.spaces import Box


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
        return drive(
            search,
            lambda link: _spsa(
                link,
                search.rng,
                gain.terms,
                perturbation.terms,
                ones if self.gain else search.scale,
                ones if self.perturbation else search.scale,
                self.gain is None,
                self.replications,
                search.problem.defined_outside and search.problem.feasible is None,
                search.scale,
            ),
            groups=[i // 2 * 2 if self.crn else i for i in range(2 * self.q)],
            diagnostics=["iteration", "estimate"],
        )


@compiled
def _spsa(
    link: Link,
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
    x, points, y = link.x, link.points, link.means
    q, d = len(points) // 2, len(x)
    delta, gradient, moved, last_good = np.empty((q, d)), np.empty(d), np.empty(d), x.copy()
    mean_square, learnt, bits, k = 0.0, 0, 0, 0
    while True:
        k += 1
        c = term(perturbation, k)
        for i in range(q):
            for j in range(d):
                if bits <= 1:  # one draw makes 52 signs; the top bit marks their end
                    bits = int(rng.random() * 2.0**52) + 2**52
                delta[i, j] = (2 * (bits & 1) - 1) * c * probe_unit[j]
                bits >>= 1
                points[2 * i, j] = x[j] + delta[i, j]
                points[2 * i + 1, j] = x[j] - delta[i, j]
        if not probe_outside:
            for i in range(2 * q):
                repair(link, points[i], x)
        if waiting(link, 2 * q, replications):
            yield

        pairs, total = 0, 0.0
        for j in range(d):
            gradient[j] = 0.0
        for i in range(q):
            difference = y[2 * i] - y[2 * i + 1]
            if np.isfinite(difference):
                pairs += 1
                total += y[2 * i] + y[2 * i + 1]
                for j in range(d):
                    gradient[j] += difference * step_unit[j] / (2 * delta[i, j])
        if pairs == 0:
            # The simulator fails around here: move to a probe that worked, or back, or anywhere.
            if y.min() < np.inf:
                copy(points[y.argmin()], moved)
            elif learnt:
                copy(last_good, moved)
            else:
                copy(x + scale * (2 * rng.random(d) - 1), moved)
        else:
            learnt += 1
            step = term(gain, k) / pairs
            if normalised:
                square = 0.0
                for j in range(d):
                    square += (gradient[j] / pairs) ** 2 / d
                mean_square += (square - mean_square) / min(learnt, 20)
                step = step / np.sqrt(mean_square) if mean_square > 0 else 0.0
            for j in range(d):
                moved[j] = x[j] - step * gradient[j] * step_unit[j]
            copy(x, last_good)
            link.diagnostics[1] = total / (2 * pairs)
        repair(link, moved, x)
        copy(moved, x)
        link.diagnostics[0] = k
