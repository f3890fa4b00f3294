"""The problems on which `auto` is measured. All are minimised.

`tune` was in view while the solver's constants were chosen. `report` was held out, but has led to
changes of method: the control of the step's length, the final challenge, and the square-root axes.
`fresh` has had no influence on the solver. Of `bbob` and `relative`, the instances 11 to 16 were in
view, and those here were not.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import functions as f
import numpy as np
from numba import njit

os.environ.setdefault("MRG32K3A_BACKEND", "rust")


@njit
def _replicate(observed, points, replications, rng):
    values = np.empty((len(points), replications))
    for i in range(len(points)):
        for r in range(replications):
            values[i, r] = observed(points[i], rng)
    return values


@dataclass
class Case:
    name: str
    half: str
    budget: int
    lower: np.ndarray
    upper: np.ndarray
    observed: Callable
    exact: Callable
    optimum: float | None = 0.0  # None: unknown, so the best score of any run stands in
    integers: int = 0  # how many of the leading variables are whole numbers
    shared: bool = False  # do common random numbers cancel some of the noise?
    fixed_start: np.ndarray | None = field(default=None)
    most_runs: int | None = None

    def start(self, seed):
        if self.fixed_start is not None:
            return self.fixed_start
        return self.legal(np.random.default_rng([seed, 1]).uniform(self.lower, self.upper))

    def legal(self, x):
        x = np.clip(np.asarray(x, float), self.lower, self.upper)
        x[..., : self.integers] = np.round(x[..., : self.integers])
        return x

    def region(self):
        """A finite box, for the peers that need one or take their first step from one."""
        if self.fixed_start is None:
            return self.lower, self.upper
        return self.lower, np.where(np.isinf(self.upper), 3 * self.fixed_start, self.upper)

    def simulate(self, points, replications, rng, crn=False):
        points = self.legal(np.atleast_2d(points))
        if crn:
            state, rows = rng.bit_generator.state, []
            for point in points:
                rng.bit_generator.state = state
                rows.append(self.simulate(point, replications, rng)[0])
            rng.bit_generator.advance(2**40)
            return np.array(rows)
        run = _replicate if hasattr(self.observed, "py_func") else _replicate.py_func
        return run(self.observed, points, replications, rng)


def _box(name, half, budget, size, lower, upper, observed, exact, **more):
    lower, upper = (np.broadcast_to(np.array(b, float), size).copy() for b in (lower, upper))
    return Case(name, half, budget, lower, upper, observed, exact, **more)


def _noisy(name, half, budget, size, lower, upper, mean, noise, **more):
    return _box(name, half, budget, size, lower, upper, f.with_noise(mean, *noise), mean, **more)


def _simopt(name, half, budget, start, lower, upper, exact=None, optimum=None, scored_on=500):
    @cache
    def load():
        from simopt.directory import problem_directory

        problem = problem_directory[name]()
        problem.model.model_created()
        return problem

    def observed(x, rng):
        from mrg32k3a.mrg32k3a import MRG32k3a

        problem, x = load(), tuple(x.tolist())
        seeds = rng.integers(1, 2**31, (problem.model.n_rngs, 6)).tolist()
        generators = [MRG32k3a(tuple(seed)) for seed in seeds]
        problem.model.factors.update(problem.vector_to_factor_dict(x))
        problem.model.before_replicate(generators)
        problem.before_replicate(generators)
        return -problem.minmax[0] * float(problem.replicate(x).objectives[0].value())

    def scored(x):
        rng = np.random.default_rng(2**40)
        return float(np.mean([observed(x, rng) for _ in range(scored_on)]))

    more = {"optimum": optimum, "shared": True, "fixed_start": np.array(start, float)}
    return _box(name, half, budget, len(start), lower, upper, observed, exact or scored, **more)


def _bbob(function, instance, half="bbob"):
    """One of COCO's functions in 10 variables, with independent noise.

    Its deviation is 1 in the set `bbob`, and otherwise a fifth of the height above the optimum.
    """

    @cache
    def load():
        import cocoex

        return cocoex.BareProblem("bbob", function, 10, instance)

    def gap(x):
        return load()(x) - load().best_value()

    def observed(x, rng):
        height = gap(x)
        return height + (1 if half == "bbob" else 0.2 * height) * f.own_normal(np.array(x), rng)

    return _box(f"{half}-{function}-{instance}", half, 8000, 10, -5, 5, observed, gap, most_runs=1)


def _gamma_likelihood(x):
    """PARAMESTI-1's mean: y2 is Gamma(5), and y1 is Gamma(2 y2)."""
    from scipy.special import digamma, gammaln
    from scipy.stats import gamma

    y = np.linspace(0.005, 40, 4000)
    first = -2 * y + (x[0] * y - 1) * digamma(2 * y) - gammaln(x[0] * y)
    second = -y + (x[1] - 1) * np.log(y) - gammaln(x[1])
    return -float(np.average(first + second, weights=gamma.pdf(y, 5)))


def _separable(exact, grids):
    """The least value of a sum of one-variable terms."""
    x = np.array([grid[0] for grid in grids], float)
    for i, grid in enumerate(grids):
        x[i] = min(grid, key=lambda value: exact(np.r_[x[:i], value, x[i + 1 :]]))
    return exact(x)


def _model(name, half, budget, size, lower, upper, observed, exact, optimum, **more):
    more |= {"optimum": optimum, "shared": True}
    return _box(name, half, budget, size, lower, upper, observed, exact, **more)


# fmt: off
_ALL = [
    _noisy("sphere-2", "tune", 300, 2, -5, 5, f.sphere, [3]),
    _noisy("sphere-30", "tune", 3000, 30, -5, 5, f.sphere, [3]),
    _noisy("ellipsoid-10", "tune", 30_000, 10, -5, 5, f.ellipsoid_10, [10]),
    _noisy("rastrigin-5", "tune", 100_000, 5, -5, 5, f.rastrigin, [3]),
    _noisy("rastrigin-10", "tune", 30_000, 10, -5, 5, f.rastrigin, [1]),
    _noisy("sawtooth-5", "tune", 3000, 5, -5, 5, f.sawtooth, [0.05]),
    _noisy("levy-10", "tune", 20_000, 10, -10, 10, f.levy, [1]),
    _noisy("face-6", "tune", 3000, 6, 0, 10, f.face, [1]),
    _noisy("skewed-sphere-8", "tune", 10_000, 8, -5, 5, f.sphere, [0.1, 1, True]),
    _noisy("absolute-20", "tune", 30_000, 20, -5, 5, f.absolute, [2]),
    _noisy("two-basins-4", "tune", 20_000, 4, -5, 5, f.two_basins, [0.2]),
    _noisy("mixed-6", "tune", 2000, 6, [0] * 3 + [-5] * 3, [20] * 3 + [5] * 3, f.mixed, [1],
           integers=3),
    _noisy("styblinski-tang-4", "tune", 3000, 4, -5, 5, f.styblinski_tang, [5]),
    _noisy("lopsided-5", "tune", 3000, 5, -5, 5, f.lopsided, [1]),
    _noisy("quiet-rosenbrock-8", "tune", 10_000, 8, -5, 5, f.rosenbrock, [0.01], optimum=1),
    _noisy("quiet-ridge-8", "tune", 5000, 8, -5, 5, f.ridge, [0.001]),
    _model("inventory-1", "tune", 1000, 2, 0, [2000, 4000], *f.inventory(10, 100), 740.94961845),
    _model("inventory-2", "tune", 300, 2, 0, [2000, 4000], *f.inventory(10, 10_000), 2200),
    _model("queues-4", "tune", 500, 4, 1.1, 10, f.queues_observed, f.queues,
           f.queues(2.0 + np.arange(4))),
    _model("newsvendors-10", "tune", 2000, 10, 0, 8 * f.UNITS, f.newsvendors_observed,
           f.newsvendors, f.newsvendors(f.UNITS * np.log(3 + np.arange(10)))),
    _simopt("SAN-1", "tune", 1000, [8] * 13, 0.01, math.inf),

    _noisy("branin-2", "report", 300, 2, [-5, 0], [10, 15], f.branin, [1, 0.2],
           optimum=5 / (4 * math.pi)),
    _box("miss-rate-3", "report", 2000, 3, -5, 5, f.miss_rate_observed, f.miss_rate, optimum=0.2),
    _noisy("skewed-rosenbrock-4", "report", 30_000, 4, -5, 5, f.rosenbrock, [0, 0.5, True],
           optimum=1),
    _noisy("worst-of-5", "report", 3000, 5, -5, 5, f.worst_of, [0.5]),
    _noisy("hartmann-6", "report", 5000, 6, 0, 1, f.hartmann, [0.3], optimum=-3.32236801),
    _noisy("unequal-units-8", "report", 10_000, 8, -5 * f.UNITS[:8], 5 * f.UNITS[:8],
           f.unequal_units, [5]),
    _noisy("integer-chain-8", "report", 1000, 8, 0, 20, f.integer_chain, [3], integers=8),
    _noisy("ackley-10", "report", 100_000, 10, -30, 30, f.ackley, [1]),
    _noisy("corner-12", "report", 10_000, 12, -2, 2, f.corner, [3]),
    _noisy("ellipsoid-30", "report", 1_000_000, 30, -5, 5, f.ellipsoid_30, [30]),
    _model("inventory-3", "report", 300, 2, 0, [2000, 4000], *f.inventory(100, 100), 1184.39472),
    _model("inventory-4", "report", 3000, 2, 0, [2000, 4000], *f.inventory(100, 10_000),
           2643.44505),
    _model("replacement-5", "report", 1000, 5, 0, 2.0 * np.arange(1, 6), f.replacement_observed,
           f.replacement, f.replacement(0.6 * np.arange(1, 6))),
    _model("base-stock-6", "report", 500, 6, 0, 40, f.base_stock_observed, f.base_stock,
           _separable(f.base_stock, [range(30)] * 6), integers=6),
    _simopt("PARAMESTI-1", "report", 1000, [1, 1], 0.1, 10, _gamma_likelihood,
            _gamma_likelihood([2, 5])),
    _simopt("SSCONT-1", "report", 1000, [600, 600], 0, math.inf, scored_on=1000),
    _simopt("DYNAMNEWS-1", "report", 1000, [3] * 10, 0, math.inf, scored_on=300),

    _noisy("ackley-3", "fresh", 2000, 3, -30, 30, f.ackley, [2]),
    _noisy("skewed-griewank-4", "fresh", 1000, 4, -6, 14, f.griewank, [0, 0.3, True], optimum=1),
    _noisy("schaffer-6", "fresh", 10_000, 6, -5, 5, f.schaffer, [0.1]),
    _noisy("zakharov-8", "fresh", 5000, 8, -5, 10, f.zakharov, [1, 0.1]),
    _noisy("dixon-price-5", "fresh", 3000, 5, -10, 10, f.dixon_price, [2]),
    _noisy("bohachevsky-12", "fresh", 20_000, 12, -15, 15, f.bohachevsky, [0.3]),
    _model("replacement-2", "fresh", 200, 2, 0, [3, 6], f.replacement_observed, f.replacement,
           f.replacement(np.array([0.6, 1.2]))),
    _model("queues-7", "fresh", 1000, 7, 1.05, 15, f.queues_observed, f.queues,
           f.queues(2.0 + np.arange(7))),
    _simopt("FIXEDSAN-1", "fresh", 1000, [10] * 13, 0.01, math.inf),
    _simopt("IRONORECONT-1", "fresh", 300, [80, 40, 100], 0, math.inf, scored_on=100),
]
# fmt: on
_ALL += [_bbob(function, instance) for instance in (1, 2, 3) for function in range(1, 25)]
_ALL += [_bbob(function, i, "relative") for i in (1, 2, 3) for function in range(1, 25)]
CASES = {case.name: case for case in _ALL}
