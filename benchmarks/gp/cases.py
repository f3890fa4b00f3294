"""The problems on which `gp` is measured. All are minimised, and all have an exact mean.

`tune` was in view while the method and its constants were chosen. `report` was not.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfc, gammaincc

#: An optimum away from the centre of [-5, 5].
SHIFT = np.array([1.9, -2.6, 0.7, 3.1, -1.2, -3.0, 2.3, -0.4, 1.4, -2.1])


@dataclass
class Case:
    name: str
    budget: int
    lower: np.ndarray
    upper: np.ndarray
    exact: Callable
    observe: Callable
    optimum: float
    #: Whether common random numbers cancel some of the noise.
    shared: bool
    #: The noise's standard deviation at the optimum.
    noise: float

    def start(self, seed):
        return np.random.default_rng([seed, 1]).uniform(self.lower, self.upper)


def private(x, rng):
    """A generator that depends on the point too, so that a shared stream cancels nothing."""
    return np.random.default_rng([rng.integers(2**62), zlib.crc32(np.asarray(x, float).tobytes())])


def noisy(name, budget, size, lower, upper, exact, sd, relative=0.0, skewed=False, shared=False):
    """A function plus noise with standard deviation `sd + relative * value`."""

    def observe(x, rng):
        value, z = exact(x), (rng if shared else private(x, rng)).normal()
        if skewed:
            z = (math.exp(z - 0.5) - 1) / math.sqrt(math.e - 1)
        return value + (sd + relative * abs(value)) * z

    lower, upper = lower * np.ones(size), upper * np.ones(size)
    return Case(f"{name}-{size}", budget, lower, upper, exact, observe, 0.0, shared, sd)


def model(name, budget, lower, upper, exact, observe):
    """A small simulation, whose optimum is found from its exact mean."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    found = minimize(lambda u: exact(lower + u * (upper - lower)), np.full(len(lower), 0.2),
                     bounds=[(0, 1)] * len(lower), tol=1e-13)  # fmt: skip
    rng = np.random.default_rng(0)
    sd = np.std([observe(lower + found.x * (upper - lower), rng) for _ in range(200)])
    return Case(f"{name}-{len(lower)}", budget, lower, upper, exact, observe, found.fun, True, sd)


def shifted(x):
    return x - SHIFT[: len(x)]


def rotated(x):
    turn = np.linalg.qr(np.random.default_rng(len(x)).normal(size=(len(x), len(x))))[0]
    return turn @ shifted(x)


def ellipsoid(z, condition):
    return np.geomspace(1, condition, len(z)) @ z**2


def branin(x):
    valley = x[1] - 5.1 * (x[0] / 2 / np.pi) ** 2 + 5 * x[0] / np.pi - 6
    return valley**2 + (10 - 1.25 / np.pi) * (np.cos(x[0]) + 1)


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def wells(x, seed):
    """Four Gaussian wells of unequal widths in the unit cube. The deepest reaches -3."""
    rng = np.random.default_rng(seed)
    centres, widths = rng.uniform(0.15, 0.85, (4, len(x))), rng.uniform(0.2, 0.6, (4, len(x)))
    return 3 - np.max([3, 2.4, 1.5, 1] * np.exp(-(((x - centres) / widths) ** 2).sum(axis=1)))


def peak(x, width):
    """A Gaussian dip in a plain of height 1."""
    return -np.expm1(-np.sum(rotated(x) ** 2 / np.square(width)))


def saturated(x, width):
    """A cost that levels off slowly, as a share of lost customers does."""
    return 1 - 1 / (1 + np.sum(rotated(x) ** 2 / np.square(width))) ** 2


def capped(x, cap):
    """A bowl that is cut off, as by a time limit."""
    return min(ellipsoid(rotated(x), 4), cap)


def ackley(x):
    z = shifted(x) * 3
    waves = np.exp(np.cos(2 * np.pi * z).mean())
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - waves


def waves(x):
    """A bowl with ripples along each axis, which grow with the distance from its centre."""
    z = shifted(x)
    return np.sum(z**2 * (0.1 + 0.8 * np.sin(0.9 * z + 0.5) ** 2) + 0.7 * np.sin(0.8 * z) ** 2)


def lopsided(x):
    return np.sum(np.expm1(shifted(x)) - shifted(x))


def decades(x):
    return ellipsoid(np.log10(x) - SHIFT[: len(x)] / 2, 4)


def face(x):
    """Half of the variables end on their lower bound, 0."""
    return np.sum(x[::2] + (x[1::2] - 3 - 0.5 * x[::2]) ** 2)


def camel(x):
    a, b = x
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + 4 * (b**2 - 1) * b**2 + 1.0316284535


def beale(x):
    return np.sum(([1.5, 2.25, 2.625] - x[0] * (1 - x[1] ** np.arange(1, 4))) ** 2)


def levy(x):
    w = 1 + shifted(x) / 4
    inner = (w[:-1] - 1) ** 2 @ (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def zakharov(x):
    lean = np.arange(1, len(x) + 1) @ x / 2
    return x @ x + lean**2 + lean**4


def trid(x):
    n = len(x)
    return np.sum((x - 1) ** 2) - x[1:] @ x[:-1] + n * (n + 4) * (n - 1) / 6


def griewank(x):
    z = 2 * shifted(x)
    return 1 + z @ z / 40 - np.prod(np.cos(z / np.sqrt(np.arange(1, len(x) + 1))))


def powers(x):
    return np.sqrt(np.sum(np.abs(rotated(x)) ** np.linspace(2, 6, len(x))))


def corner(x):
    """The centre of the bowl is outside [-2, 2] in some of the variables."""
    outside = np.maximum(np.abs(SHIFT[: len(x)]) - 2, 0)
    return ellipsoid(shifted(x), 5) - ellipsoid(outside, 5)


def kinetics(x):
    """The misfit of a curve with two rates and an amplitude, each known to a few decades."""
    times = np.geomspace(0.1, 100, 12)

    def curve(amplitude, rise, decay):
        return amplitude * -np.expm1(-rise * times) * np.exp(-decay * times)

    return np.sum((np.log1p(curve(*x)) - np.log1p(curve(12, 0.6, 0.03))) ** 2)


def inventory(shortage, setup, demand=200.0):
    """An (s, S) policy at x = (s, S - s), with exponential demands, over 50 settled periods."""

    def exact(x):
        s, top = x[0], x.sum()
        tail = (1 + shortage) * demand * np.exp(-np.array([s, top]) / demand)
        cycle = top - demand + tail[1] + (top**2 - s**2) / 2 / demand - x[1] + tail[0] - tail[1]
        return demand + (setup + cycle) / (1 + x[1] / demand)

    def observe(x, rng):
        level, costs = x.sum(), []
        for wanted in rng.exponential(demand, 100):
            costs.append(max(level, -shortage * level))
            if level < x[0]:
                costs[-1] += setup + x.sum() - level
                level = x.sum()
            level -= wanted
        return np.mean(costs[50:])

    return exact, observe


def newsvendors(size, shape, days):
    """Products with gamma demands of mean 1. A shortage costs 3, 4, ... times a leftover."""
    price = 3 + np.arange(size)

    def exact(x):
        short = gammaincc(shape + 1, shape * x) - x * gammaincc(shape, shape * x)
        return np.sum(x - 1 + (1 + price) * short)

    def observe(x, rng):
        left = x - rng.gamma(shape, 1 / shape, (days, size))
        return np.maximum(left, -price * left).sum() / days

    return exact, observe


def queues(size, customers):
    """M/M/1 stations in their steady state: the mean sojourns plus a price for each rate."""
    price = 1 / np.arange(1, size + 1) ** 2

    def observe(x, rng):
        wait, total = np.maximum(0, -np.log(x * rng.random(size)) / (x - 1)), 0
        for service, gap in rng.exponential(size=(customers, 2, size)):
            total += wait + service / x
            wait = np.maximum(0, wait + service / x - gap)
        return total.sum() / customers + price @ x

    return (lambda x: np.sum(1 / (x - 1)) + price @ x), observe


def replacement(size, parts):
    """Parts with Weibull lives, replaced at age x: a failure costs 10, and unused life 12."""

    def observe(x, rng):
        spare = rng.weibull(2, (parts, size)) - x
        return np.where(spare < 0, 10, 12 * spare).sum() / parts

    return (lambda x: np.sum(-10 * np.expm1(-(x**2)) + 6 * np.sqrt(np.pi) * erfc(x))), observe


TUNE = [
    noisy("sphere", 40, 2, -5, 5, lambda x: ellipsoid(shifted(x), 1), 2),
    noisy("branin", 50, 2, np.array([-5, 0]), np.array([10, 15]), branin, 1),
    noisy("rosenbrock", 100, 4, -2, 2, rosenbrock, 0.5),
    noisy("wells", 100, 6, 0, 1, lambda x: wells(x, 1), 0.1),
    noisy("rotated", 100, 6, -5, 5, lambda x: ellipsoid(rotated(x), 100), 1),
    noisy("ellipsoid", 120, 10, -5, 5, lambda x: ellipsoid(shifted(x), 10), 3),
    noisy("ackley", 80, 4, -5, 5, ackley, 0.5),
    noisy("waves", 90, 4, -8, 8, waves, 0.3),
    noisy("lopsided", 80, 5, -5, 5, lopsided, 0.3, 0.2, skewed=True),
    noisy("decades", 60, 4, 1e-3, 1e3, decades, 0.3),
    noisy("idle", 80, 10, -5, 5, lambda x: ellipsoid(rotated(x[:3]), 10), 1),
    noisy("face", 60, 6, 0, 10, face, 0.5),
    noisy("cone", 100, 8, -5, 5, lambda x: np.sqrt(ellipsoid(rotated(x), 30)), 0.1),
    model("inventory", 60, [0, 0], [2000, 4000], *inventory(10, 100)),
    model("newsvendors", 80, [0] * 4, [8] * 4, *newsvendors(4, 1, 10)),
    model("queues", 80, [1.1] * 4, [10] * 4, *queues(4, 50)),
]
REPORT = [
    noisy("camel", 40, 2, np.array([-3, -2]), np.array([3, 2]), camel, 0.1),
    noisy("beale", 60, 2, -4.5, 4.5, beale, 0.2, 0.05),
    noisy("wells", 50, 3, 0, 1, lambda x: wells(x, 2), 0.2),
    noisy("kinetics", 80, 3, 1e-3, 100, kinetics, 0.1, 0.1),
    noisy("zakharov", 80, 4, -5, 10, zakharov, 1, 0.2, skewed=True),
    noisy("levy", 100, 5, -10, 10, levy, 0.5),
    noisy("worst-of", 80, 5, -5, 5, lambda x: np.max([3 * shifted(x), -shifted(x)]), 0.3),
    noisy("griewank", 100, 6, -5, 5, griewank, 0.1),
    noisy("corner", 60, 7, -2, 2, corner, 1),
    noisy("trid", 120, 8, -30, 30, trid, 5),
    noisy("idle", 100, 9, -2, 2, lambda x: rosenbrock(x[[2, 6]]), 0.3),
    noisy("powers", 120, 10, -5, 5, powers, 0.5),
    model("inventory", 40, [0, 0], [2000, 4000], *inventory(100, 10_000)),
    model("replacement", 80, [0] * 3, [2] * 3, *replacement(3, 20)),
    model("newsvendors", 120, [0] * 8, [5] * 8, *newsvendors(8, 3, 5)),
]
PLATEAUS_TUNE = [
    noisy("peak", 40, 2, -5, 5, lambda x: peak(x, 1.2), 0.03),
    noisy("peak", 60, 3, -5, 5, lambda x: peak(x, 2), 0.05),
    noisy("needle", 60, 3, -5, 5, lambda x: peak(x, 1.5), 0.01),
    noisy("peak", 100, 5, -5, 5, lambda x: peak(x, 3), 0.02),
    noisy("saturated", 80, 4, -5, 5, lambda x: saturated(x, 2), 0.02),
    noisy("capped", 60, 3, -5, 5, lambda x: capped(x, 15), 0.3),
    noisy("shared-peak", 60, 3, -5, 5, lambda x: peak(x, 1.5), 0.02, shared=True),
    noisy("shared-capped", 60, 3, -5, 5, lambda x: capped(x, 15), 0.3, shared=True),
]
PLATEAUS = [
    noisy("ridge", 60, 3, -6, 4, lambda x: peak(x, [1.2, 2, 3]), 0.02),
    noisy("peak", 80, 4, -4, 6, lambda x: 50 * peak(x, 2.5), 2),
    noisy("saturated", 50, 2, -8, 8, lambda x: saturated(x, [1, 2]), 0.03),
    noisy("capped", 100, 5, -5, 5, lambda x: capped(x, 40), 0.2, 0.02),
    noisy("shared-ridge", 60, 3, -4, 6, lambda x: peak(x, [2.5, 1, 2]), 0.05, shared=True),
]
SETS = {"tune": TUNE, "plateaus-tune": PLATEAUS_TUNE, "report": REPORT + PLATEAUS}
