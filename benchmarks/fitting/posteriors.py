"""Our posteriors' distance from the exact ones against pyABC's, and their intervals' coverage.

python benchmarks/fitting/posteriors.py distance [MODEL ...]
python benchmarks/fitting/posteriors.py coverage [--budget 300] [--sets 100] [MODEL ...]

It drives the method as a job does, but calls the models for many points at once.
"""

import argparse
import time

import numpy as np
from models import MODELS, REPORTED
from scoring import DATA_SETS, score, stored

import raysopt as ro
from raysopt.kinds.calibrate.inference import infer
from raysopt.kinds.calibrate.observed import Observed
from raysopt.kinds.calibrate.prior import Prior


def posterior(model, values, budget, seed):
    rng = np.random.default_rng([seed, budget])
    variables = {
        name: (ro.Integer if isinstance(low, int) else ro.Real)(low, high)
        for name, (low, high) in model.bounds.items()
    }
    prior = Prior(ro.Problem(lambda x, rng: 0, ro.Variables(**variables)))
    length = len(values) // model.series
    places = [slice(i * length, (i + 1) * length) for i in range(model.series)]
    data = [Observed(str(i), values[columns], columns) for i, columns in enumerate(places)]
    rounds, simulated = infer(prior, data, budget, rng), None
    try:
        while True:
            simulated = model.simulate(rounds.send(simulated), rng)
    except StopIteration as end:
        return end.value


def distance(names, budget):
    """pyABC gets the set-up that is best on each model in hindsight."""
    ratios = []
    print("model       distance  inside   pyABC  inside  ratio  CPU s")
    for name in names:
        model, began = MODELS[name], time.process_time()
        found = [posterior(model, model.data(seed), budget, seed) for seed in DATA_SETS]
        seconds = (time.process_time() - began) / len(found)
        scores = [score(name, s, f.draws).values() for s, f in zip(DATA_SETS, found, strict=True)]
        ours = np.mean([list(each) for each in scores], axis=0)
        setups = {}
        for row in stored("pyabc.jsonl"):
            if row["model"] == name:
                setup = setups.setdefault((row["population"], row["learned"]), [])
                setup.append((row["distance"], row["inside"]))
        peer = min((tuple(np.mean(rows, axis=0)) for rows in setups.values()), default=[np.nan] * 2)
        ratios.append(ours[0] / peer[0])
        print(
            f"{name:12}{ours[0]:8.3f}{ours[1]:8.2f}{peer[0]:8.3f}{peer[1]:8.2f}"
            f"{ratios[-1]:7.2f}{seconds:7.2f}",
            flush=True,
        )
    print(f"Geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {max(ratios):.2f}")


def coverage(names, budget, sets):
    print(
        "model       calls  covered  least  width  not fitting  (width: share of the prior's range)"
    )
    for name in names:
        model, rng = MODELS[name], np.random.default_rng(0)
        truths = model.from_unit(rng.random((sets, len(model.bounds))))
        data = model.simulate(truths, rng)
        found = [posterior(model, values, budget, seed) for seed, values in enumerate(data)]
        ends = [np.quantile(f.draws, [0.025, 0.975], axis=0, method="inverted_cdf") for f in found]
        low, high = np.transpose(ends, (1, 0, 2))
        covered = ((low <= truths) & (truths <= high)).mean(axis=0)
        width = np.mean((high - low) / np.ptp(list(model.bounds.values()), axis=1))
        refused = sum(bool(f.misfits) for f in found)
        print(
            f"{name:12}{budget:5}{covered.mean():9.2f}{covered.min():7.2f}{width:7.2f}"
            f"{refused:6} of {sets}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("measure", choices=["distance", "coverage"])
    parser.add_argument("models", nargs="*", default=list(REPORTED))
    parser.add_argument("--budget", type=int, default=5000)
    parser.add_argument("--sets", type=int, default=100)
    options = parser.parse_intermixed_args()
    if options.measure == "distance":
        distance(options.models, options.budget)
    else:
        coverage(options.models, options.budget, options.sets)
