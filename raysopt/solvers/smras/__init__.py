"""Stochastic model reference adaptive search (Hu, Fu and Marcus), in its form for minimising."""

from collections import deque
from collections.abc import Generator
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from raysopt.errors import warn
from raysopt.model.failures import mostly_fails
from raysopt.model.problem import Problem
from raysopt.model.settings import Count
from raysopt.model.solving.batch import Batch, Observed
from raysopt.model.solving.schedules import Geometric, Schedule, round_up
from raysopt.model.solving.search import Search
from raysopt.model.solving.solver import Solver, Steps
from raysopt.model.spaces.space import Allocation, Binary, Finite
from raysopt.solvers.smras.mixture import Mixture, first_member

#: With reuse, further candidates cost no budget, so that it bounds neither N_k nor k. These do.
_MAX_REUSED_SAMPLE, _MAX_IDLE_ITERATIONS = 10_000, 100
_MAX_CORRELATED = 2000

Means = Generator[Batch, Observed, np.ndarray]
Positive = Annotated[float, Field(gt=0)]


def _as_tuple(value: Any) -> Any:
    return tuple(value) if np.iterable(value) and not isinstance(value, str) else (value,)


class SMRAS(Solver):
    """Global search on any space: fits a distribution to the best of each large sample."""

    name = "smras"
    signed = ("threshold",)

    n0: Count = Field(500, ge=2, le=10**6)
    """The first sample size N_0."""
    m: Schedule = Geometric(start=10, ratio=1.05)
    """The allocation rule M_k: observations of each candidate."""
    rho: float = Field(0.1, gt=0, le=1)
    """The share of a sample that is elite at first."""
    alpha: float = Field(1.04, ge=1, le=100)
    """The factor by which the sample grows when the threshold does not improve."""
    epsilon: Positive = 0.01
    """The least improvement of the threshold that counts, in the objective's units."""
    r: float = Field(0.01, ge=0)
    """Iteration k weighs a mean J by exp(-r k J), so r is per unit of the objective."""
    mixing: float = Field(0.01, gt=0, lt=1)
    """The share lambda of candidates that come from the first distribution."""
    smoothing: float = Field(0.5, gt=0, le=1)
    """The share v of the way that the parameters move to their new fit."""
    sigma0: Annotated[tuple[Positive, ...], BeforeValidator(_as_tuple)] | None = None
    """The normal's first standard deviation, or one per variable. By default half of each range."""
    normal: Literal["multivariate", "independent"] = "multivariate"
    """Whether the normal learns correlations."""
    covariance: Literal["new-mean", "old-mean"] = "new-mean"
    """The mean that the covariance is taken about. The old one delays its collapse."""
    reuse: bool = True
    """On a discrete space, count a point's earlier observations towards M_k. Not with `crn`."""
    crn: bool = False
    """Whether an iteration's candidates share random numbers."""
    tau: Positive | None = None
    """Stop once the thresholds' moving average has at most this variance. By default never."""
    window: Count = Field(5, ge=2, le=10**6)
    """The number l of thresholds in that moving average."""

    def objection(self, problem: Problem) -> str | None:
        space = problem.space
        if isinstance(space, Allocation) and space.slots * space.total**2 > 10**9:
            return "it needs slots x total^2 to be at most 10^9"
        if isinstance(space, Finite | Binary | Allocation):
            return None
        if self.sigma0 is not None and len(self.sigma0) not in (1, space.dimension):
            return f"its sigma0 should be one number or {space.dimension}, not {len(self.sigma0)}"
        if self.normal == "multivariate" and space.dimension > _MAX_CORRELATED:
            return f"it needs `normal: independent` for more than {_MAX_CORRELATED} variables"
        return None

    def search(self, search: Search) -> Steps:
        initial = first_member(
            search, self.sigma0, self.normal == "independent", self.covariance == "old-mean"
        )
        f = Mixture(search, initial, self.mixing)
        reusing = self._reuses(search.problem)
        observe = _Memory().means if reusing else self._fresh_means
        largest = max(self.n0, _MAX_REUSED_SAMPLE) if reusing else np.inf
        N, rho, gamma, x_star = self.n0, self.rho, np.inf, search.start
        thresholds: deque[float] = deque(maxlen=self.window)
        idle = 0
        for k, M in enumerate(self.m.counts()):
            spent, M = search.spent, -(-M // search.block) * search.block
            draws = f.sample(N)  # step 1
            points = f.points(draws)
            y = yield from observe(points, M)  # step 2
            if k == 0:
                self._check_units(y, search.problem)

            # Failed points have infinite means: they rank last, and improve on nothing.
            improving = int(np.count_nonzero((y <= gamma - self.epsilon) & (y < gamma)))
            if improving:
                rank = round_up(rho * N)  # step 3a
                if improving < rank:  # step 3b
                    rank, rho = improving, improving / N
                gamma = np.partition(y, rank - 1).item(rank - 1)
                x_star = points[(y == gamma).argmax()]
            elif gamma < np.inf:  # step 3c
                (again,) = yield from observe(x_star[None], M)
                gamma = again if again < np.inf else gamma
                N = int(min(round_up(self.alpha * N), largest))

            x, effective = search.x, 0.0
            elite = np.flatnonzero((y <= gamma + self.epsilon) & (y < np.inf))
            if len(elite):  # step 4
                weights = self._weights(k, y[elite], gamma, f.log_density(draws[elite]))
                f.current = f.current.updated(draws[elite], weights, self.smoothing)
                x, effective = f.points(f.current.mode()), 1 / (weights @ weights)
                if search.problem.feasible is not None:
                    likeliest = elite[f.current.log_density(draws[elite]).argmax()]
                    x = search.repair(x, points[likeliest])
            search.recommend(
                x,
                iteration=k + 1,
                N=len(points),
                M=M,
                rho=rho,
                threshold=gamma if gamma < np.inf else np.nan,
                effective_sample_size=effective,
            )

            thresholds.append(gamma)
            idle = idle + 1 if search.spent == spent else 0
            if self._settled(thresholds) or idle == _MAX_IDLE_ITERATIONS:
                return

    def _reuses(self, problem: Problem) -> bool:
        # Earlier observations had other random numbers, and saw the simulator in another state.
        discrete = problem.space.step.all() or isinstance(problem.space, Finite)
        return bool(self.reuse and discrete and not self.crn and problem.state is None)

    def _check_units(self, y: np.ndarray, problem: Problem) -> None:
        if y.min() < y.max() < y.min() + self.epsilon:
            warn(
                f"smras cannot tell the points of {problem.name} apart: they differ by less than "
                f"epsilon, {self.epsilon:g}. Lower `epsilon` and raise `r` to suit the objective."
            )

    def _fresh_means(self, points: np.ndarray, M: int) -> Means:
        return (yield Batch(points, M, self.crn)).means

    def _weights(self, k: int, y: np.ndarray, gamma: float, log_f: np.ndarray) -> np.ndarray:
        """S(y)^k chi(y, gamma) / f of (3), through logarithms, and scaled to sum to one."""
        chi = np.minimum(1 + (gamma - y) / self.epsilon, 1)
        logs = -self.r * k * (y - y.min()) - log_f + np.log(np.maximum(chi, 1e-300))
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def _settled(self, thresholds: deque[float]) -> bool:
        """The stopping rule of Remark 7."""
        if self.tau is None or len(thresholds) < self.window or thresholds[0] == np.inf:
            return False
        return bool(np.var(thresholds, ddof=1) / self.window <= self.tau)


class _Memory:
    """Remark 2: a point that was sampled before gets only the observations that it lacks."""

    def __init__(self) -> None:
        #: For each point: the observations made, how many of them worked, and their sum.
        self._tallies: dict[bytes, list[float]] = {}

    def means(self, points: np.ndarray, M: int) -> Means:
        keys = [point.tobytes() for point in points]
        rows = {key: row for row, key in enumerate(keys)}
        tallies = {key: self._tallies.setdefault(key, [0, 0, 0.0]) for key in rows}
        lacking = {key: M - tally[0] for key, tally in tallies.items() if tally[0] < M}
        if lacking:
            counts = np.array([*lacking.values()])
            seen = yield Batch(points[[rows[key] for key in lacking]], counts)
            worked = counts - seen.failed.sum(axis=1) if seen.failures else counts
            for key, n, mean in zip(lacking, worked.tolist(), seen.means.tolist(), strict=True):
                _, good, total = tallies[key]
                tallies[key][:] = (
                    (M, good + n, total + n * mean) if mean < np.inf else (M, good, total)
                )
        means = {
            key: np.inf if mostly_fails(made - good, made) else total / good
            for key, (made, good, total) in tallies.items()
        }
        return np.array([means[key] for key in keys])
