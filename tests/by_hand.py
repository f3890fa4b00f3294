"""Drives a solver by ask and tell, on a plain function plus normal noise."""

import numpy as np

import raysopt as ro


def solve(solver, function, space, budget, noise=0.1, seed=0, **keywords):
    """The recommendation, and every batch that was asked for."""
    problem = ro.Problem(lambda x, rng: function(x), space, name="by-hand", **keywords)
    session, rng = solver.start(problem, budget=budget, seed=seed), np.random.default_rng(seed)
    batches = []
    while batch := session.ask():
        batches.append(ro.Batch(batch.points.copy(), batch.counts, batch.groups))
        values = np.repeat([function(space.decode(x)) for x in batch.points], batch.counts)
        session.tell([values + noise * rng.normal(size=batch.size)])
    return session.x, batches


def square(x):
    return float(np.dot(x, x))
