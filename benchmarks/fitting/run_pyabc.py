"""Scores pyABC in several set-ups, and adds what is missing to pyabc.jsonl.

python benchmarks/fitting/run_pyabc.py [MODEL ...]
"""

import logging
import sys

import numpy as np
import pyabc
from models import MODELS, REPORTED
from pyabc.predictor import LinearPredictor
from pyabc.sumstat import PredictorSumstat
from scoring import DATA_SETS, score, store, stored

BUDGET = 5000
#: The population, and how many powers of each parameter are regressed on the data for summaries.
SETUPS = [(100, 0), (100, 1), (100, 4), (50, 1)]


class Simulator:
    """Simulates proposals ahead, many at once. pyABC counts only those that it asks for.

    This class and the next three do what pyABC's own parts do, in less time.
    """

    def __init__(self, model, seed):
        self.model, self.rng, self.names = model, np.random.default_rng(seed), list(model.bounds)

    def ahead(self, units):
        values = self.model.simulate(self.model.from_unit(units.clip(0, 1)), self.rng)
        self.values = dict(zip(map(tuple, units), values, strict=True))
        return [pyabc.Parameter(dict(zip(self.names, row, strict=True))) for row in units]

    def simulate(self, units):
        return {"y": self.values[tuple(units[name] for name in self.names)]}

    def __deepcopy__(self, memo):
        return self


class Cube(pyabc.DistributionBase):
    def __init__(self, simulator):
        self.simulator, self.names, self.ready = simulator, simulator.names, []

    def rvs(self):
        self.ready = self.ready or self.simulator.ahead(np.random.rand(200, len(self.names)))
        return self.ready.pop()

    def pdf(self, x):
        return float(all(0 <= x[name] <= 1 for name in self.names))

    def get_parameter_names(self):
        return self.names


class Perturbation(pyabc.MultivariateNormalTransition):
    def __init__(self, simulator):
        super().__init__()
        self.simulator = simulator

    def fit(self, X, w):
        super().fit(X, w)
        self.ready = []

    def rvs_single(self):
        if not self.ready:
            self.ready = self.simulator.ahead(super().rvs(200)[self.simulator.names].to_numpy())
        return self.ready.pop()


class Regression(LinearPredictor):
    def fit(self, x, y, w=None):
        self.lines = {}
        super().fit(x, y, w)

    def predict(self, x, normalize=False):
        if normalize not in self.lines:
            origin = super().predict(np.zeros(x.shape[-1]), normalize)
            self.lines[normalize] = origin, super().predict(np.eye(x.shape[-1]), normalize) - origin
        origin, slopes = self.lines[normalize]
        return origin + x @ slopes


def posterior(model, data, population, learned, seed):
    """The generation that crosses the budget is finished and kept, which favours pyABC."""
    np.random.seed(seed)
    simulator, names = Simulator(model, seed + 100), list(model.bounds)
    powers = pyabc.util.ParTrafo([lambda x, k=k: x**k for k in range(1, learned + 1)])
    summaries = PredictorSumstat(Regression(), {1, 3, 5, 7}, par_trafo=powers) if learned else None
    abc = pyabc.ABCSMC(
        simulator.simulate,
        Cube(simulator),
        pyabc.AdaptivePNormDistance(p=1, scale_function=pyabc.distance.mad, sumstat=summaries),
        population_size=population,
        transitions=Perturbation(simulator),
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.model_prior.pmf = lambda model: 1.0  # there is one model, and scipy is slow to say so
    abc.new("sqlite://", {"y": data})
    abc.history.stores_sum_stats = False
    history = abc.run(max_total_nr_simulations=BUDGET)
    units, weights = history.get_distribution()
    return model.from_unit(units[names].to_numpy()), weights, history.total_nr_simulations


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    done = {(r["model"], r["seed"], r["population"], r["learned"]) for r in stored("pyabc.jsonl")}
    for seed in DATA_SETS:
        for name in sys.argv[1:] or REPORTED:
            for population, learned in SETUPS:
                if (name, seed, population, learned) in done:
                    continue
                model = MODELS[name]
                draws, weights, calls = posterior(
                    model, model.data(seed), population, learned, seed
                )
                row = {"model": name, "seed": seed, "population": population, "learned": learned}
                store("pyabc.jsonl", row | {"calls": calls} | score(name, seed, draws, weights))
