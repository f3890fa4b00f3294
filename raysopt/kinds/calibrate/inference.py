"""A calibration's rounds. Each learns the likelihood, and sends the next runs where it is high.

This is sequential likelihood estimation (Papamakarios and others, 2019), with regressions in place
of neural networks.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, expit, log_expit

from raysopt.errors import RaysoptError
from raysopt.kinds.calibrate.check import misfitting
from raysopt.kinds.calibrate.errors import Errors, without_noise
from raysopt.kinds.calibrate.features import SHORTEST_SERIES, compressed
from raysopt.kinds.calibrate.likelihood import Likelihood
from raysopt.kinds.calibrate.observed import Observed, side_by_side
from raysopt.kinds.calibrate.prior import Prior
from raysopt.kinds.calibrate.regression import highest_degree, polynomials, whitening
from raysopt.kinds.calibrate.sampling import draw
from raysopt.kinds.calibrate.summaries import summarise

DRAWS = 2000
#: Runs go where the likelihood to this power is high, which is wider than the posterior.
_POWER = 0.4
_MOST_RUNS = 20_000
_LEAST_RUNS = 20


@dataclass(frozen=True)
class Posterior:
    #: Equally likely points. They are the prior's if the model does not fit.
    draws: np.ndarray
    best: np.ndarray
    #: Data as the model would give them at some of the posterior's points, a row for each.
    predicted: np.ndarray
    #: The outputs whose data the model cannot make.
    misfits: list[str]
    #: The deviation of the error, for each output whose error had to be estimated.
    estimated: dict[str, float]


class Free(NamedTuple):
    """Runs that are there already."""

    points: np.ndarray
    values: np.ndarray
    #: Those that are not only guide the first rounds.
    trusted: np.ndarray


def infer(
    prior: Prior,
    data: Sequence[Observed],
    budget: int,
    rng: np.random.Generator,
    free: Sequence[Free] = (),
) -> Generator[np.ndarray, np.ndarray, Posterior]:
    """Yields points to simulate, and is sent their values side by side, with NaN for a failure."""
    checks = int(np.clip(budget // 12, 8, 200))
    pairs = 0 if all(each.deterministic for each in data) else int(np.clip(budget // 40, 4, 10))
    units = prior.sample(rng, pairs)
    first = second = np.empty((0, len(side_by_side(data))))
    if pairs:
        first, second = np.split((yield prior.points(np.vstack([units, units]))), 2)
    errors = Errors(data, without_noise(data, first, second), prior.dimension)
    runs = _Runs(prior, data, errors, rng)
    for points, values, trusted in free:
        runs.add(prior.units(points), values, trusted)
    runs.add(np.vstack([units, units]), np.vstack([first, second]))

    sizes = _round_sizes(budget - checks - 2 * pairs, prior.dimension)
    if sum(len(each.points) for each in free) >= sizes[0]:
        # A history may have looked in one place only, so a few runs still cover the whole prior.
        sizes = [sizes[0] // 4, sizes[0] - sizes[0] // 4, *sizes[1:]]
    units = prior.sample(rng, sizes[0])
    runs.add(units, (yield prior.points(units)))
    for done, size in enumerate(sizes[1:], 1):
        if done == max(len(sizes) // 2, 2):
            runs.forget_guides()
        units = runs.draw(runs.learn(fits=1), size, _POWER)
        runs.add(units, (yield prior.points(units)))

    runs.forget_guides()
    runs.learn(fits=1)
    likelihood = runs.learn(fits=3)
    draws = runs.draw(likelihood, DRAWS, 1.0)
    best = prior.points(draws[[likelihood(draws).argmax()]])[0]
    near = runs.measured[runs.made][-max(100 - checks, 1) :]
    predicted = yield prior.points(draws[:checks])
    predicted = predicted[np.isfinite(predicted).all(axis=1)]
    predicted = errors.added(predicted, rng) if len(predicted) else near
    judged = [each for each in data if each not in errors.unknown]
    misfits = misfitting(judged, np.vstack([near, predicted]), runs.measured[runs.made])
    if misfits:
        draws, best = prior.sample(rng, DRAWS), runs.nearest()
    estimated = {each.name: errors.deviations[each.columns].mean() for each in errors.unknown}
    return Posterior(prior.points(draws), best, predicted, misfits, estimated)


def _round_sizes(calls: int, dimension: int) -> list[int]:
    """The first round counts twice. The others are large enough to move the fit."""
    rounds = int(np.clip(calls // (20 + 6 * dimension), 3, 8))
    ends = np.linspace(0, calls, rounds + 1).astype(int)
    return np.diff(np.delete(ends, 1)).tolist()


class _Runs:
    """The runs so far, and which of them are near enough to the posterior to learn from."""

    def __init__(
        self, prior: Prior, data: Sequence[Observed], errors: Errors, rng: np.random.Generator
    ) -> None:
        self._prior, self._data, self._errors, self._rng = prior, data, errors, rng
        self._units = np.empty((0, prior.dimension))
        self._values = np.empty((0, len(side_by_side(data))))
        self._near, self._trusted = np.empty(0, bool), np.empty(0, bool)
        self._likelihood: Callable[[np.ndarray], np.ndarray] | None = None

    @property
    def made(self) -> np.ndarray:
        return np.all(np.isfinite(self._values), axis=1)

    def forget_guides(self) -> None:
        """What they have ruled out is judged afresh."""
        if not (kept := self._trusted).all():
            self._units, self._values = self._units[kept], self._values[kept]
            self._near, self._trusted, self._likelihood = kept[kept], kept[kept], None

    def add(self, units: np.ndarray, values: np.ndarray, trusted: Any = True) -> None:
        self._trusted = np.r_[self._trusted, np.broadcast_to(trusted, len(units))]
        values = np.where(np.isfinite(values), values, np.nan)
        self._units = np.vstack([self._units, units])
        self._values = np.vstack([self._values, values.clip(-1e100, 1e100)])
        self._near = np.r_[self._near, np.ones(len(units), bool)]

    def learn(self, fits: int) -> Callable[[np.ndarray], np.ndarray]:
        """The log likelihood of points of the cube. It also decides which runs are near."""
        prior, rng = self._prior, self._rng
        if self.made.sum() < _LEAST_RUNS:
            raise RaysoptError(
                f"Only {self.made.sum()} of {len(self.made)} calls gave a value for all of the "
                "data, which is too few to learn from. Narrow the bounds to where the simulator "
                "works, or raise the budget. If its series end early, say what follows with "
                "`after_end`."
            )
        self._errors.estimate(self._values[self.made])
        self.measured = self._errors.added(self._values, rng)
        inputs = prior.inputs(prior.points(self._units))
        near = np.flatnonzero(self._near)[-_MOST_RUNS:]
        alike = _alike(self._data, self.measured[near], 60 + 15 * prior.dimension)
        used = near[alike]
        summaries, observed = summarise(self._data, inputs[used], self.measured[used])
        success = _success(inputs[near], alike)
        fit = None
        if len(observed):
            fit = Likelihood(inputs[used], prior.floor, summaries, observed, rng, fits)
        elif self._likelihood and not self._near.all():
            # The runs show no difference within the region that earlier rounds have found.
            return self._likelihood

        def likelihood(units: np.ndarray) -> np.ndarray:
            inputs = prior.inputs(prior.points(units))
            return success(inputs) + (fit(inputs) if fit else 0)

        logs = likelihood(self._units)
        ranked = np.sort(logs[self.made])[::-1]
        least = min(len(ranked), max(len(ranked) // 4, 60 + 15 * prior.dimension))
        reach = chdtri(max(len(observed), 1), 0.02) / 2 / _POWER
        self._near = logs >= min(ranked[len(ranked) // 100] - reach, ranked[least - 1])
        self._likelihood = likelihood
        return likelihood

    def draw(
        self, likelihood: Callable[[np.ndarray], np.ndarray], n: int, power: float
    ) -> np.ndarray:
        starts = self._units[self._near]
        return draw(self._prior, lambda units: power * likelihood(units), starts, n, self._rng)

    def nearest(self) -> np.ndarray:
        """The point of the run that came nearest to the data, with each output counting alike."""
        values, misfits = self._values[self.made], 0.0
        for each in self._data:
            squares = ((values[:, each.columns] - each.values) ** 2).mean(axis=1)
            misfits += np.log(squares + np.quantile(squares, 0.02) + 1e-300)
        return self._prior.points(self._units[self.made][[np.argmin(misfits)]])[0]


def _alike(data: Sequence[Observed], values: np.ndarray, least: int) -> np.ndarray:
    """The runs that are of the data's kind at all, and not failures or epidemics that died out.

    The likelihood is then the chance of such a run, times the density of the summaries among them.
    """
    made, furthest = np.isfinite(values).all(axis=1), np.zeros(len(values))
    for each in data:
        if len(each.values) >= SHORTEST_SERIES:
            apart = compressed(each, values[made, each.columns]) - compressed(each, each.values)
            distances = np.sqrt(np.mean(apart**2, axis=1))
            usual = np.quantile(distances, 0.1) or np.inf
            furthest[made] = np.maximum(furthest[made], distances / usual)
    kept = np.sort(furthest[made])[: max(least, made.sum() // 2)]
    return made & (furthest <= max(3.0, kept[-1]))


def _success(inputs: np.ndarray, made: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The log chance that a call gives data at all, by logistic regression. 0 if it is even."""

    def even(inputs: np.ndarray) -> np.ndarray:
        return np.zeros(len(inputs))

    if made.all():
        return even
    centre, scaling = inputs.mean(axis=0), whitening(inputs)
    degree = highest_degree(scaling.shape[1], min(len(made) / 10, 60), 2)
    terms = polynomials((inputs - centre) @ scaling, degree)
    slopes = np.zeros(terms.shape[1])
    for _ in range(20):
        chances = expit(terms @ slopes)
        curvature = (terms.T * chances * (1 - chances)) @ terms + 0.01 * np.eye(len(slopes))
        slopes += np.linalg.solve(curvature, terms.T @ (made - chances) - 0.01 * slopes)
    fitted = log_expit(np.where(made, 1, -1) * (terms @ slopes)).sum()
    flat = np.log(np.where(made, made.mean(), 1 - made.mean())).sum()
    if 2 * (fitted - flat) < chdtri(len(slopes), 0.001):
        return even
    return lambda inputs: log_expit(polynomials((inputs - centre) @ scaling, degree) @ slopes)
