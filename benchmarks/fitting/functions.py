"""Functions on the unit cube whose Sobol indices are known in closed form.

Each is a sum of products of functions of one input, so every variance follows from integrals in
one dimension. The method's settings were chosen on the functions of TUNING alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np


@dataclass(frozen=True)
class Function:
    inputs: int
    #: Each product has a function for some of the inputs, by their places.
    products: list[dict]
    #: The noise's variance over the mean's.
    noise: float = 1.0
    #: Whether the noise is skewed, and grows with the last input.
    uneven: bool = False

    def mean(self, units):
        factors = ([f(units[:, i]) for i, f in product.items()] for product in self.products)
        return sum(np.prod(each, axis=0) for each in factors)

    def simulate(self, units, rng):
        noise = rng.normal(size=len(units))
        if self.uneven:
            noise = (rng.exponential(size=len(units)) - 1) * np.sqrt(3) * units[:, -1]
        return self.mean(units) + np.sqrt(self.noise * self.exact[2]) * noise

    @cached_property
    def exact(self):
        """The first-order indices, the total ones, and the variance."""
        grid = (np.arange(20_000) + 0.5) / 20_000
        joint, apart = [], []
        for i in range(self.inputs):
            values = np.array([p.get(i, np.ones_like)(grid) for p in self.products], float)
            joint.append(values @ values.T / len(grid))
            apart.append(np.outer(values.mean(axis=1), values.mean(axis=1)))

        def explained(known):
            given = np.prod(np.where(known[:, None, None], joint, apart), axis=0)
            return (given - np.prod(apart, axis=0)).sum()

        alone = np.eye(self.inputs, dtype=bool)
        variance = explained(alone.any(axis=0))
        first = np.array([explained(known) for known in alone]) / variance
        total = 1 - np.array([explained(~known) for known in alone]) / variance
        return first, total, variance


class Oblique(Function):
    """A jump across the diagonal of the first two inputs, and a slope in the third."""

    def mean(self, units):
        return (units[:, 0] + units[:, 1] > 1) + units[:, 2]

    @cached_property
    def exact(self):
        rest = [0] * (self.inputs - 3)
        return np.array([1 / 4, 1 / 4, 1 / 4, *rest]), np.array([1 / 2, 1 / 2, 1 / 4, *rest]), 1 / 3


def line(slope, offset=0.0):
    return lambda u: offset + slope * (2 * u - 1)


def wave(height, periods=1.0, power=1):
    return lambda u: height * np.sin(np.pi * periods * (2 * u - 1)) ** power


def step(place, height=1.0):
    return lambda u: height * (u > place)


def kink(a):
    return lambda u: (abs(4 * u - 2) + a) / (1 + a)


def growth(rate):
    return lambda u: np.exp(rate * u)


def bell(centre, width):
    return lambda u: 1 / (1 + ((u - centre) / width) ** 2)


_ISHIGAMI = [{0: wave(1), 2: lambda u: 1 + 0.1 * (np.pi * (2 * u - 1)) ** 4}, {1: wave(7, power=2)}]

TUNING = {
    "ishigami": Function(4, _ISHIGAMI),
    "sobol-g": Function(8, [dict(enumerate(map(kink, [0, 1, 4.5, 9, 99, 99, 99, 99])))], 0.25),
    "slopes": Function(
        15,
        [{i: line(0.75**i)} for i in range(12)] + [{0: line(1), 5: line(1)}],
        uneven=True,
    ),
    "steps": Function(5, [{0: step(0.3, 2), 1: step(0.6)}, {2: line(0.5)}], 0.1),
}

REPORTED = {
    "peak": Function(4, [{0: bell(0.3, 0.2), 1: bell(0.6, 0.3), 2: bell(0.5, 0.8)}], 0.25),
    "bratley": Function(
        8,
        [
            {0: line((-1) ** k / 2, (-1) ** k / 2)} | dict.fromkeys(range(1, k), line(0.5, 0.5))
            for k in range(1, 9)
        ],
    ),
    "growth": Function(10, [{i: growth(2 * 0.7**i) for i in range(8)}], uneven=True),
    "pairs": Function(
        20,
        [{i: line(1 - i / 10)} for i in range(10)]
        + [{i: line(0.8), j: line(1)} for i, j in combinations(range(4), 2)]
        + [{10: wave(0.8)}, {11: wave(1), 12: line(1)}],
        0.25,
    ),
    "jumps": Function(
        6, [{0: step(0.45, 2)}, {1: step(0.7, 3), 2: step(0.2), 3: line(0.5, 1)}], 0.25
    ),
    "oblique-jump": Oblique(5, [], 0.25),
}
FUNCTIONS = TUNING | REPORTED
BUDGETS = (500, 4000, 20_000)


def error(function, first, total):
    """The root mean square error of all the indices."""
    return float(np.sqrt(np.mean(np.square(np.array([first, total]) - function.exact[:2]))))
