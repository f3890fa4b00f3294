"""How far draws are from an exact posterior, and the peers' stored scores."""

import json
import tempfile
from pathlib import Path

import numpy as np
from models import MODELS, exact_posterior
from scipy.stats import wasserstein_distance

HERE = Path(__file__).parent
DATA_SETS = (1, 2)


def exact(name, seed):
    path = Path(tempfile.gettempdir()) / f"raysopt-exact-{name}-{seed}.npy"
    if not path.exists():
        np.save(path, exact_posterior(MODELS[name], MODELS[name].data(seed)))
    return np.load(path)


def score(name, seed, draws, weights=None):
    """`distance` is Wasserstein's, in exact deviations, averaged over the parameters.

    Margins can be right while a ridge is missed, so `inside` is the share of the draws that lie
    in the exact 95% region of highest density.
    """
    model, truth = MODELS[name], exact(name, seed)
    # An integer may be known for certain, and then counts as spread evenly over its step.
    steps = [isinstance(low, int) for low, _ in model.bounds.values()]
    deviations = np.sqrt(truth.var(axis=0) + np.array(steps) / 12)
    pairs = zip(draws.T, truth.T, strict=True)
    distances = [wasserstein_distance(ours, theirs, weights) for ours, theirs in pairs]
    level = np.quantile(model.log_likelihood(truth, model.data(seed)), 0.05)
    inside = np.average(model.log_likelihood(draws, model.data(seed)) >= level, weights=weights)
    return {"distance": round(np.mean(distances / deviations), 4), "inside": round(inside, 3)}


def stored(name):
    path = HERE / name
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def store(name, row):
    with (HERE / name).open("a") as file:
        print(json.dumps(row), file=file)
