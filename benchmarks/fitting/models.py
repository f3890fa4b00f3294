"""Stochastic models whose likelihood is known, so that their exact posterior can be drawn.

Both `simulate` and `log_likelihood` take a row for each point. The method's settings were chosen
on the models of TUNING alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy


@dataclass(frozen=True)
class Model:
    #: Each parameter's bounds. Two ints make an integer.
    bounds: dict[str, tuple]
    simulate: Callable
    log_likelihood: Callable
    #: The parameters behind the data sets on which posteriors are compared.
    truth: tuple
    #: The number of series, which are equally long and stand side by side.
    series: int = 1

    def from_unit(self, units):
        columns = []
        for u, (low, high) in zip(units.T, self.bounds.values(), strict=True):
            if isinstance(low, int):
                columns.append(np.minimum(np.floor(low + u * (high - low + 1)), high))
            else:
                columns.append(low + u * (high - low))
        return np.column_stack(columns)

    def data(self, seed):
        return self.simulate(np.array([self.truth], float), np.random.default_rng(seed))[0]


def _binomial(k, n, p):
    possible = k <= n
    n = np.maximum(n, k)
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    return np.where(possible, ways + xlogy(k, p) + xlog1py(n - k, -p), -np.inf)


def _normal(y, mean, sd):
    return -0.5 * ((y - mean) / sd) ** 2 - np.log(sd)


def _columns(x):
    return x.T[:, :, None]


def counts(bounds, rate, truth):
    """Independent Poisson counts about a curve."""

    def log_likelihood(x, y):
        mean = rate(*_columns(x))
        return (xlogy(y, mean) - mean).sum(axis=1)

    return Model(
        bounds, lambda x, rng: rng.poisson(rate(*_columns(x))) + 0.0, log_likelihood, truth
    )


def measured(bounds, curve, sd, truth):
    """A curve with normal errors."""
    return Model(
        bounds,
        lambda x, rng: rng.normal(curve(*_columns(x)), sd),
        lambda x, y: _normal(y, curve(*_columns(x)), sd).sum(axis=1),
        truth,
    )


def reed_frost(people=500, generations=20):
    def simulate(x, rng):
        ill, well, cases = x[:, 1], np.full(len(x), people), []
        for _ in range(generations):
            ill = rng.binomial(well, -np.expm1(-x[:, 0] * ill / people))
            well = well - ill
            cases.append(ill)
        return np.column_stack(cases) + 0.0

    def log_likelihood(x, y):
        ill = np.column_stack([x[:, 1], np.tile(y[:-1], (len(x), 1))])
        well = people - y.cumsum() + y
        return _binomial(y, well, -np.expm1(-x[:, :1] * ill / people)).sum(axis=1)

    return Model({"r0": (0.8, 3.0), "initial": (1, 20)}, simulate, log_likelihood, (1.7, 4))


def sir(people=1000, days=40):
    """A chain-binomial epidemic, of which each day's infections and recoveries are seen."""

    def simulate(x, rng):
        ill, well = x[:, 2].astype(int), np.full(len(x), people)
        cases, recoveries = [], []
        for _ in range(days):
            cases.append(rng.binomial(well, -np.expm1(-x[:, 0] * ill / people)))
            recoveries.append(rng.binomial(ill, x[:, 1]))
            well, ill = well - cases[-1], ill + cases[-1] - recoveries[-1]
        return np.column_stack(cases + recoveries) + 0.0

    def log_likelihood(x, y):
        cases, recoveries = y[:days], y[days:]
        change = cases - recoveries
        ill = x[:, 2:] + change.cumsum() - change
        well = people - cases.cumsum() + cases
        chance = -np.expm1(-x[:, :1] * ill.clip(0) / people)
        return (_binomial(cases, well, chance) + _binomial(recoveries, ill, x[:, 1:2])).sum(axis=1)

    bounds = {"beta": (0.1, 0.9), "gamma": (0.05, 0.4), "initial": (1, 20)}
    return Model(bounds, simulate, log_likelihood, (0.45, 0.15, 2), series=2)


def autoregression(bounds, step, truth, length):
    """`step(x, last, before)` is the next value's mean. The last parameter is its deviation."""

    def simulate(x, rng):
        values = [np.zeros(len(x))] * 2
        for _ in range(length):
            values.append(rng.normal(step(x.T, values[-1], values[-2]), x[:, -1]))
        return np.column_stack(values[2:])

    def log_likelihood(x, y):
        padded = np.r_[0, 0, y]
        return _normal(y, step(_columns(x), padded[1:-1], padded[:-2]), x[:, -1:]).sum(axis=1)

    return Model(bounds, simulate, log_likelihood, truth)


def branching(length=60):
    """Counts with immigration, in which each count raises the next one's mean."""

    def simulate(x, rng):
        values = [np.zeros(len(x))]
        for _ in range(length):
            values.append(rng.poisson(x[:, 0] + x[:, 1] * values[-1]))
        return np.column_stack(values[1:]) + 0.0

    def log_likelihood(x, y):
        mean = x[:, :1] + x[:, 1:] * np.r_[0, y[:-1]]
        return (xlogy(y, mean) - mean).sum(axis=1)

    bounds = {"arrivals": (0.5, 10.0), "offspring": (0.0, 0.9)}
    return Model(bounds, simulate, log_likelihood, (3, 0.6))


T = np.arange(30.0)


def _peak(height, day, width):
    return height * np.exp(-0.5 * ((T - day) / width) ** 2)


TUNING = {
    "reed-frost": reed_frost(),
    "ar2": autoregression(
        {"drift": (-1.0, 1.0), "a1": (-0.5, 0.6), "a2": (-0.5, 0.35), "sd": (0.2, 3.0)},
        lambda x, last, before: x[0] + x[1] * last + x[2] * before,
        (0.3, 0.4, -0.2, 1.0),
        length=100,
    ),
    "seasons": counts(
        {
            "level": (0.0, 4.0),
            "trend": (-1.0, 1.0),
            "swing": (0.0, 1.0),
            "phase": (0.0, 3.0),
            "bend": (-1.0, 1.0),
        },
        lambda a, b, c, d, e: np.exp(a + b * T / 30 + c * np.sin(T / 2 + d) + e * (T / 30) ** 2),
        (2.5, 0.4, 0.5, 1.0, -0.3),
    ),
    "mirror": measured(
        {"a": (-2.0, 3.0), "b": (-2.0, 2.0)}, lambda a, b: a**2 + b * T / 30, 0.3, (1.2, 0.5)
    ),
    "ring": measured(
        {"a": (-2.0, 2.0), "b": (-2.0, 2.0)}, lambda a, b: a**2 + b**2 + 0 * T, 0.4, (1.0, 0.7)
    ),
}

REPORTED = {
    "branching": branching(),
    "sir": sir(),
    "ricker": autoregression(
        {"growth": (0.2, 1.8), "crowding": (0.2, 2.0), "sd": (0.05, 0.5)},
        lambda x, last, before: last + x[0] - x[1] * np.exp(last),
        (1.2, 0.6, 0.2),
        length=50,
    ),
    "logistic": measured(
        {"top": (50.0, 150.0), "rate": (0.1, 1.0), "middle": (5.0, 25.0), "base": (0.0, 20.0)},
        lambda top, rate, middle, base: base + top / (1 + np.exp(rate * (middle - T))),
        3.0,
        (90, 0.4, 14, 8),
    ),
    "two-waves": counts(
        {
            "height1": (10.0, 100.0),
            "day1": (4.0, 12.0),
            "width1": (1.0, 5.0),
            "height2": (10.0, 100.0),
            "day2": (16.0, 26.0),
            "width2": (1.0, 5.0),
        },
        lambda *x: 1 + _peak(*x[:3]) + _peak(*x[3:]),
        (60, 8, 2.5, 35, 20, 3.5),
    ),
    # The two rates can change places.
    "two-modes": counts(
        {"k1": (0.01, 1.0), "k2": (0.01, 1.0), "amount": (50.0, 300.0)},
        lambda k1, k2, amount: amount * (np.exp(-k1 * T) + np.exp(-k2 * T)),
        (0.08, 0.5, 200),
    ),
    # Only the product of the first two shows.
    "ridge": counts(
        {"contacts": (1.0, 20.0), "chance": (0.02, 1.0), "decay": (0.0, 0.2)},
        lambda contacts, chance, decay: 20 * contacts * chance * np.exp(-decay * T),
        (6, 0.4, 0.05),
    ),
}
MODELS = TUNING | REPORTED


def exact_posterior(model, data, size=4000):
    """Draws by sequential Monte Carlo on the true likelihood, tempered in small steps."""
    rng = np.random.default_rng(0)
    units = rng.random((size, len(model.bounds)))
    scores, power = model.log_likelihood(model.from_unit(units), data), 0.0
    while power < 1:
        step = 1 - power
        possible = np.isfinite(scores).sum()
        while True:
            weights = np.exp(step * (scores - scores.max()))
            if weights.sum() ** 2 / (weights**2).sum() > 0.6 * possible:
                break
            step *= 0.7
        power += step
        chosen = rng.choice(size, size, p=weights / weights.sum())
        units, scores = units[chosen], scores[chosen]
        for _ in range(60 if power >= 1 else 10):
            scale = rng.choice([0.03, 0.2, 0.6, 1.0], (size, 1))
            moved = units + scale * (rng.permutation(units) - rng.permutation(units))
            new = model.log_likelihood(model.from_unit(moved.clip(0, 1)), data)
            inside = ((moved > 0) & (moved < 1)).all(axis=1)
            taken = inside & (np.log(rng.random(size)) < power * (new - scores))
            units[taken], scores[taken] = moved[taken], new[taken]
    return model.from_unit(units)
