"""Test functions and small simulation models, compiled, each with its exact mean.

`name(x)` is the mean and `name_observed(x, rng)` one observation.
"""

import math

import numpy as np
from numba import njit

compiled = njit(cache=True)


def _rotation(n):
    return np.ascontiguousarray(np.linalg.qr(np.random.RandomState(n).randn(n, n))[0])


TURN_8, TURN_10, TURN_30 = _rotation(8), _rotation(10), _rotation(30)
UNITS = 10.0 ** np.array([-4, 3, 0, -2, 5, 1, -1, 2, 4, -3])
HARTMANN_A = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMANN_P = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
SHIFT = 2.5 * np.sin(1.0 + 2.4 * np.arange(30))  # an optimum away from the centre


@compiled
def _mix(h):
    h = (h ^ (h >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    h = (h ^ (h >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return h ^ (h >> np.uint64(31))


@compiled
def own_uniform(x, rng):
    """A uniform variate hashed with the point, so that a shared stream cancels nothing."""
    h = np.uint64(rng.random() * 2.0**53)
    for coordinate in x:
        h = _mix(h ^ np.float64(coordinate + 0.0).view(np.uint64))
    return (np.float64(_mix(h) >> np.uint64(11)) + 0.5) / 2.0**53


@compiled
def own_normal(x, rng):
    radius = math.sqrt(-2 * math.log(own_uniform(x, rng)))
    return radius * math.cos(2 * math.pi * own_uniform(x, rng))


@compiled
def _turned(x, turn, condition):
    n, total, weight = len(x), 0.0, 1.0
    ratio = condition ** (1 / (n - 1))
    for i in range(n):
        along = 0.0
        for j in range(n):
            along += turn[i, j] * (x[j] - SHIFT[j])
        total += weight * along**2
        weight *= ratio
    return total


@compiled
def rosenbrock(x):
    total = 1.0
    for i in range(len(x) - 1):
        total += 100 * (x[i + 1] - x[i] ** 2) ** 2 + (x[i] - 1) ** 2
    return total


@compiled
def griewank(x):
    squares, product = 0.0, 1.0
    for i in range(len(x)):
        squares += x[i] ** 2
        product *= math.cos(x[i] / math.sqrt(i + 1))
    return squares / 40 - product + 2


@compiled
def sphere(x):
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - SHIFT[i]) ** 2
    return total


@compiled
def ellipsoid_10(x):
    return _turned(x, TURN_10, 1e4)


@compiled
def ellipsoid_30(x):
    return _turned(x, TURN_30, 1e3)


@compiled
def unequal_units(x):
    return _turned(x / UNITS[:8], TURN_8, 1e3)


@compiled
def rastrigin(x):
    total = 0.0
    for i in range(len(x)):
        z = x[i] - SHIFT[i]
        total += z * z + 10 - 10 * math.cos(2 * math.pi * z)
    return total


@compiled
def ackley(x):
    waves = 0.0
    for i in range(len(x)):
        waves += math.cos(2 * math.pi * (x[i] - 4 * SHIFT[i])) / len(x)
    radius = 4 * math.sqrt(sphere(x / 4) / len(x))
    return 20 + math.e - 20 * math.exp(-0.2 * radius) - math.exp(waves)


@compiled
def sawtooth(x):
    z = x - SHIFT[: len(x)]
    return np.sum(0.1 * z * z + z % 1.0)


@compiled
def levy(x):
    w = 1 + (x - 1) / 4
    inner = (w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)
    last = (w[-1] - 1) ** 2 * (1 + math.sin(2 * math.pi * w[-1]) ** 2)
    return math.sin(math.pi * w[0]) ** 2 + inner.sum() + last


@compiled
def schaffer(x):
    z = x - SHIFT[: len(x)]
    s = np.sqrt(z[:-1] ** 2 + z[1:] ** 2)
    return np.mean(np.sqrt(s) * (1 + np.sin(50 * s**0.2) ** 2)) ** 2


@compiled
def zakharov(x):
    lean = np.sum(0.5 * np.arange(1, len(x) + 1) * x)
    return np.sum(x * x) + lean**2 + lean**4


@compiled
def dixon_price(x):
    return (x[0] - 1) ** 2 + np.sum(np.arange(2, len(x) + 1) * (2 * x[1:] ** 2 - x[:-1]) ** 2)


@compiled
def bohachevsky(x):
    z = x - SHIFT[: len(x)]
    a, b = z[:-1], z[1:]
    waves = 0.3 * np.cos(3 * np.pi * a) + 0.4 * np.cos(4 * np.pi * b)
    return np.sum(a * a + 2 * b * b + 0.7 - waves)


@compiled
def face(x):
    """Half of the variables end on their lower bound, 0."""
    total = 0.0
    for i in range(0, len(x), 2):
        total += x[i] + (x[i + 1] - 3 - 0.5 * x[i]) ** 2
    return total


@compiled
def corner(x):
    """The centre of the bowl is outside [-2, 2] in some of the variables."""
    total = 0.0
    for i in range(len(x)):
        centre = 1.5 * SHIFT[i]
        total += (1 + i % 3) * ((x[i] - centre) ** 2 - max(abs(centre) - 2, 0) ** 2)
    return total


@compiled
def absolute(x):
    total = 0.0
    for i in range(len(x)):
        total += (1 + i % 4) * abs(x[i] - SHIFT[i])
    return total


@compiled
def worst_of(x):
    worst = 0.0
    for i in range(len(x)):
        worst = max(worst, 3 * (x[i] - SHIFT[i]), SHIFT[i] - x[i])
    return worst


@compiled
def two_basins(x):
    """A wide basin of depth 0.7 and a narrower one of depth 1."""
    return 1 - max(math.exp(-sphere(x) / 8), 0.7 * math.exp(-sphere(-x) / 20))


@compiled
def styblinski_tang(x):
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2 + 39.16616570377 * len(x)


@compiled
def lopsided(x):
    z = x - SHIFT[: len(x)]
    return np.sum(np.exp(z) - z - 1)


@compiled
def ridge(x):
    return math.sqrt(_turned(x, TURN_8, 1e3))


@compiled
def branin(x):
    valley = x[1] - 5.1 / (4 * math.pi**2) * x[0] ** 2 + 5 / math.pi * x[0] - 6
    return valley**2 + 10 * (1 - 1 / (8 * math.pi)) * math.cos(x[0]) + 10


@compiled
def hartmann(x):
    total = 0.0
    for i, depth in enumerate((1.0, 1.2, 3.0, 3.2)):
        exponent = 0.0
        for j in range(6):
            exponent += HARTMANN_A[i, j] * (x[j] - HARTMANN_P[i, j]) ** 2
        total -= depth * math.exp(-exponent)
    return total


@compiled
def mixed(x):
    """Three integers, then three reals whose best values depend on them."""
    total = 0.0
    for i in range(3):
        total += 0.3 * (x[i] - 3 - 4 * i) ** 2 + (x[3 + i] - 0.2 * x[i]) ** 2
    return total


@compiled
def integer_chain(x):
    total, before = 0.0, 0.0
    for i in range(len(x)):
        z = x[i] - round(10 + 3 * SHIFT[i])
        total += 0.2 * z * z + 0.5 * (z - before) ** 2
        before = z
    return total


@compiled
def miss_rate(x):
    return 1 - 0.8 / (1 + sphere(x) / 6)


@compiled
def miss_rate_observed(x, rng):
    return 1.0 if own_uniform(x, rng) < miss_rate(x) else 0.0


def with_noise(mean, sd=0.0, relative=0.0, skewed=False):
    """Add noise of standard deviation `sd + relative * mean`, normal or lognormal."""

    @njit(cache=False)
    def observed(x, rng):
        value, z = mean(x), own_normal(x, rng)
        if skewed:
            z = (math.exp(z - 0.5) - 1) / math.sqrt(math.e - 1)
        return value + (sd + relative * abs(value)) * z

    return observed


def inventory(shortage, setup):
    """The (s, S) system of Fu and Healy, at x = (s, S - s): 50 periods after 50 of warm-up."""
    m = 200.0

    @njit(cache=False)
    def observed(x, rng):
        s, top = x[0], x[0] + x[1]
        level, total = top, 0.0
        for period in range(100):
            cost = max(level, 0.0) + shortage * max(-level, 0.0)
            if level < s:
                cost, level = cost + setup + top - level, top
            total += cost if period >= 50 else 0.0
            level -= m * rng.standard_exponential()
        return total / 50

    def mean(x):
        s, top = x[0], x[0] + x[1]

        def integral(y):
            return y * y / 2 - m * y + (1 + shortage) * m * m * (1 - math.exp(-y / m))

        first = top - m + (1 + shortage) * m * math.exp(-top / m)
        return m + (setup + first + (integral(top) - integral(s)) / m) / (1 + x[1] / m)

    return observed, mean


def queues(x):
    """M/M/1 stations with arrival rate 1: mean sojourn plus a price for each service rate."""
    return float(np.sum(1 / (x - 1) + x / (1 + np.arange(len(x))) ** 2))


@compiled
def queues_observed(x, rng):
    total = 0.0
    for i, rate in enumerate(x):
        wait = max(0.0, -math.log(rate * (1 - rng.random())) / (rate - 1))  # the steady state
        for _ in range(20):
            sojourn = wait + rng.standard_exponential() / rate
            total += sojourn / 20
            wait = max(0.0, sojourn - rng.standard_exponential())
        total += rate / (1 + i) ** 2
    return total


def newsvendors(x):
    """Exponential demands, each in its own unit; a shortage costs 2 to 11 times a leftover."""
    z = x / UNITS
    return float(np.sum(z - 1 + (3 + np.arange(10)) * np.exp(-z)))


@compiled
def newsvendors_observed(x, rng):
    total = 0.0
    for i in range(10):
        left = x[i] / UNITS[i] - rng.standard_exponential()
        total += max(left, -(2 + i) * left)
    return total


def replacement(x):
    """Parts with Weibull lives, replaced at age x: a failure costs 10, a mean life lost 12."""
    lives = 1.0 + np.arange(len(x))
    z = x / lives
    unused = np.array([math.sqrt(math.pi) / 2 * math.erfc(age) for age in z])
    return float(np.sum(10 * (1 - np.exp(-(z**2))) + 12 * unused))


@compiled
def replacement_observed(x, rng):
    total = 0.0
    for i, age in enumerate(x):
        spare = math.sqrt(rng.standard_exponential()) - age / (1 + i)
        total += 10.0 if spare < 0 else 12 * spare
    return total


def base_stock(x):
    """Whole units of stock against Poisson demands; a shortage costs 9 times a leftover."""
    total = 0.0
    for i, stock in enumerate(x):
        rate = 2.0 + 3 * i
        for demand in range(80):
            chance = math.exp(demand * math.log(rate) - rate - math.lgamma(demand + 1))
            total += chance * max(stock - demand, 9 * (demand - stock))
    return total


@compiled
def base_stock_observed(x, rng):
    total = 0.0
    for i, stock in enumerate(x):
        demand = rng.poisson(2.0 + 3 * i)
        total += max(stock - demand, 9 * (demand - stock))
    return total
