"""Ermoliev and Gaivoronski: the gradient estimators, Appendix C and Algorithm 1."""

from dataclasses import replace

import numpy as np
from _markdown import estimate, table

import raysopt as ro

OPTIMUM = np.array([1, 2, 1, 0.5])


def tables(run):
    return {
        "two-machines": _appendix_c(run("two-machines").trace),
        "two-machines-gradients": _gradients(),
        "steady-state": _algorithm_1(run("steady-state").runs),
    }


def _appendix_c(trace, checkpoints=(100, 500, 1000, 2500)):
    rows = [
        [solver, *(estimate(own.objective[own.observations == n], 2) for n in checkpoints)]
        for solver, own in trace.groupby("solver", sort=False, observed=True)
    ]
    return table(["F(x) after so many observations", *checkpoints], rows)


def _gradients(runs=10, steps=1500, step=1e-9):
    """Each estimator at the optimum, read off steps too small to leave it."""
    cases = [
        ("Forward differences (13)", {"estimator": "forward"}, 5, (0.2, 0.05)),
        ("Random direction (15), times n/M", {"estimator": "random"}, 2, (0.05,)),
        ("Smoothed differences (18)", {"estimator": "smoothed"}, 8, (0.1, 0.05)),
        ("Sample derivative (B.6)", {"estimator": "supplied"}, 1, (None,)),
    ]
    rows = []
    for label, settings, points, deltas in cases:
        problem = ro.get_problem("two-machines", outside=True, derivative=points == 1)
        problem = replace(problem, start=OPTIMUM)
        for delta in deltas:
            solver = ro.get_solver("sqg", step=step, delta=delta, **settings)
            paths = [_path(solver, problem, steps, seed) for seed in range(runs)]
            xi = -np.diff(paths, axis=1) / step
            slope, variance = xi[:, :, 0].mean(axis=1), xi.var(axis=1, ddof=1).sum(axis=1)
            rows.append([label, delta or "", points, estimate(slope, 2), estimate(variance, 1)])
    return table(["Estimator", "δ", "Observations", "Mean of ξ₁", "Variance of ξ"], rows)


def _path(solver, problem, steps, seed):
    session, path = solver.start(problem, seed=seed), [OPTIMUM]
    rng = np.random.Generator(bits := np.random.PCG64(seed))
    origin = bits.state
    for _ in range(steps):
        batch, seen = session.ask(), []
        for x, stream in zip(batch.points, session.streams.tolist(), strict=True):
            bits.state = origin
            bits.advance(1000 * stream)
            seen.append(problem.simulate(x, rng))
        if isinstance(seen[0], dict):
            outputs = {f"gradient[{j}]": slope for j, slope in enumerate(seen[0]["gradient"])}
            session.tell(seen[0]["objective"], outputs)
        else:
            session.tell([seen])
        path.append(session.x)
    return path


def _algorithm_1(runs):
    rows = [
        [
            solver,
            f"{own.observations.max():,}",
            estimate(own.rate, 3),
            f"{own.rate.std():.3f}",
            estimate(own.objective, 4),
        ]
        for solver, own in runs.groupby("solver", sort=False, observed=True)
    ]
    return table(["Interval s", "Customers", "Final rate", "Its spread", "Cost"], rows)
