"""Problems whose fronts are known, and the score of a set of points.

Each function takes rows of points in the unit cube. Its columns are the objectives, all minimised,
and then any limits, which hold at 0 or below.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np
from scipy.stats import qmc


def zdt1(u):
    f, g = u[:, 0], 1 + 9 * u[:, 1:].mean(axis=1)
    return np.c_[f, g - np.sqrt(f * g)]


def zdt2(u):
    f, g = u[:, 0], 1 + 9 * u[:, 1:].mean(axis=1)
    return np.c_[f, g - f**2 / g]


def zdt3(u):
    f, second = zdt1(u).T
    return np.c_[f, second - f * np.sin(10 * np.pi * f)]


def zdt4(u):
    x = 10 * u[:, 1:] - 5
    g = 1 + (10 + x**2 - 10 * np.cos(4 * np.pi * x)).sum(axis=1)
    return np.c_[u[:, 0], g * (1 - np.sqrt(u[:, 0] / g))]


def zdt6(u):
    f = 1 - np.exp(-4 * u[:, 0]) * np.sin(6 * np.pi * u[:, 0]) ** 6
    g = 1 + 9 * u[:, 1:].mean(axis=1) ** 0.25
    return np.c_[f, g * (1 - (f / g) ** 2)]


def dtlz2(u):
    a, b = u[:, :2].T * np.pi / 2
    radius = 1 + np.square(u[:, 2:] - 0.5).sum(axis=1, keepdims=True)
    return radius * np.c_[np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)]


def dtlz7(u):
    f, g = u[:, :2], 2 + 9 * u[:, 2:].mean(axis=1)
    return np.c_[f, 3 * g - (f * (1 + np.sin(3 * np.pi * f))).sum(axis=1)]


def branin_currin(u):
    a, b = u.T
    x, y = 15 * a - 5, 15 * b
    branin = (y - 5.1 * (x / 2 / np.pi) ** 2 + 5 * x / np.pi - 6) ** 2
    branin += 10 * (1 - 1 / (8 * np.pi)) * np.cos(x) + 10
    currin = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return np.c_[branin, currin * (1 - np.exp(-0.5 / np.maximum(b, 1e-9)))]


def constr(u):
    x, y = 0.1 + 0.9 * u[:, 0], 5 * u[:, 1]
    return np.c_[x, (1 + y) / x, (6 - y - 9 * x) / 9, (1 + y - 9 * x) / 9]


def fonseca(u):
    x, shift = 4 * u - 2, u.shape[1] ** -0.5
    return np.stack([1 - np.exp(-np.square(x - s).sum(axis=1)) for s in (shift, -shift)], axis=1)


def kursawe(u):
    x = 10 * u - 5
    first = -10 * np.exp(-0.2 * np.hypot(x[:, 1:], x[:, :-1])).sum(axis=1)
    return np.c_[first, (np.abs(x) ** 0.8 + 5 * np.sin(x**3)).sum(axis=1)]


def poloni(u):
    def waves(x):
        parts = np.c_[np.sin(x), np.cos(x)]
        return parts @ np.array([[0.5, 1, -2, -1.5], [1.5, 2, -1, -0.5]]).T

    x = np.pi * (2 * u - 1)
    first = 1 + np.square(waves(np.array([[1.0, 2.0]])) - waves(x)).sum(axis=1)
    return np.c_[first, np.square(x + np.array([3, 1])).sum(axis=1)]


def truss(u):
    """The volume and the displacement of four bars."""
    root = np.sqrt(2)
    lower = np.array([1, root, root, 1])
    x = lower + (3 - lower) * u
    return np.c_[200 * x @ [2, root, root, 1], 0.01 / x @ [2, 2 * root, -2 * root, 2]]


def tanaka(u):
    x, y = np.pi * u.T
    ripple = 1 + 0.1 * np.cos(16 * np.arctan2(x, y)) - x**2 - y**2
    return np.c_[x, y, ripple, (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.5]


def curve(t, dimension):
    return 0.5 + 0.3 * np.sin(np.pi * t + np.arange(1, dimension))


def bent(u):
    """Its best points lie on a curve through the inside of the cube."""
    off = np.square(u[:, 1:] - curve(u[:, :1], u.shape[1]))
    return np.c_[u[:, 0] + off[:, ::2].sum(axis=1), (1 - u[:, 0]) ** 2 + off[:, 1::2].sum(axis=1)]


def towns(dimension):
    return np.random.default_rng(0).uniform(0.15, 0.85, (4, dimension))


def depot(u):
    """The squared distances from four towns."""
    return np.square(u[:, None] - towns(u.shape[1])).sum(axis=2)


def anywhere(dimension):
    return np.clip(1.02 * qmc.Sobol(dimension, seed=0).random(2**19) - 0.01, 0, 1)


def along(free, rest):
    """The first `free` variables take all values, and the others are `rest`."""

    def points(dimension):
        head = anywhere(free)[: 2**15]
        return np.c_[head, np.full((len(head), dimension - free), rest)]

    return points


LINE = np.linspace(0, 1, 5000)[:, None]
#: For each function: its number of objectives, and points among which its front lies.
FRONTS = {
    **dict.fromkeys([zdt1, zdt2, zdt3, zdt6], (2, along(1, 0))),
    **dict.fromkeys([branin_currin, constr, poloni, tanaka], (2, anywhere)),
    zdt4: (2, along(1, 0.5)),
    dtlz2: (3, along(2, 0.5)),
    dtlz7: (3, along(2, 0)),
    fonseca: (2, lambda d: 0.5 + (LINE - 0.5) * np.full(d, d**-0.5) / 2),
    kursawe: (2, lambda d: np.clip(0.37 + 0.15 * anywhere(d), 0, 0.5)),
    truss: (2, lambda d: np.insert(anywhere(3), 2, 0, axis=1)),
    bent: (2, lambda d: np.c_[LINE, curve(LINE, d)]),
    depot: (4, lambda d: np.random.default_rng(0).dirichlet([0.7] * 4, 5000) @ towns(d)),
}


@dataclass(frozen=True)
class Case:
    function: Callable
    dimension: int
    budget: int

    @property
    def name(self):
        return f"{self.function.__name__}-{self.dimension}-{self.budget}"

    @property
    def objectives(self):
        return FRONTS[self.function][0]

    def feasible_values(self, points):
        values = self.function(np.reshape(points, (-1, self.dimension)))
        return values[(values[:, self.objectives :] <= 0).all(axis=1), : self.objectives]

    @cached_property
    def front(self):
        values = self.feasible_values(FRONTS[self.function][1](self.dimension))
        return moocore.filter_dominated(values)

    @cached_property
    def noise(self):
        """Each column's deviation: a share of the front's range, or of 1 for a limit."""
        limits = self.function(np.zeros((1, self.dimension))).shape[1] - self.objectives
        return (0.1 if self.budget > 1000 else 0.05) * np.r_[np.ptp(self.front, 0), np.ones(limits)]

    def observe(self, points, rng, replications=1):
        """The means of so many observations."""
        values = self.function(points)
        return values + self.noise * rng.standard_normal(values.shape) / np.sqrt(replications)

    def shortfall(self, points):
        """The share of the front's hypervolume that the points' true values lack.

        The reference point lies a tenth of the front's range beyond its worst values.
        """
        reference = self.front.max(axis=0) + 0.1 * np.ptp(self.front, axis=0)
        found = self.feasible_values(points)
        volume = moocore.hypervolume(found, ref=reference) if len(found) else 0
        return 1 - volume / moocore.hypervolume(self.front, ref=reference)


SETS = {
    "tuning-large": [
        Case(zdt1, 10, 5000),
        Case(zdt3, 6, 10_000),
        Case(dtlz2, 7, 10_000),
        Case(constr, 2, 5000),
        Case(zdt4, 4, 10_000),
    ],
    "tuning-small": [Case(zdt1, 4, 80), Case(branin_currin, 2, 60), Case(dtlz2, 4, 100)],
    "large": [
        Case(zdt2, 20, 10_000),
        Case(zdt6, 5, 5000),
        Case(fonseca, 5, 5000),
        Case(kursawe, 3, 10_000),
        Case(bent, 8, 10_000),
        Case(tanaka, 2, 5000),
        Case(dtlz7, 8, 10_000),
        Case(depot, 6, 5000),
    ],
    "small": [
        Case(zdt2, 5, 80),
        Case(fonseca, 2, 60),
        Case(poloni, 2, 80),
        Case(truss, 4, 80),
        Case(bent, 5, 120),
        Case(dtlz7, 4, 100),
    ],
}
