"""Settle a basin: sample in pairs, fit a surface, take its Newton step, adapt the sampling."""

import math
from collections.abc import Generator

import numpy as np
from scipy.optimize import lsq_linear

from raysopt.model.batch import Batch, Observed
from raysopt.solvers.auto.cube import Cube, Gaussian, Record
from raysopt.solvers.auto.surface import Surface
from raysopt.solvers.auto.tuning import P


def refine(cube: Cube, gaussian: Gaussian, budget: int) -> Generator[Batch, Observed, None]:
    search, n = cube.search, cube.dimension
    group = P["g2"] if n <= 2 else P["g"]
    least = max(group * -(-max(n + 2, cube.width) // group), 2 * group)
    most = max(P["most"], 8 * n, least)
    rounds = max(1, min(int(math.sqrt(budget) / P["rdiv"]), P["rmax"], budget // least))
    shares = np.geomspace(1, P["grow"], rounds)
    surface, end = None, cube.remaining - budget
    for k in range(rounds):
        left = cube.remaining - end
        size = min(max(int(left * shares[k] / shares[k:].sum()), least), left)
        replications = -(-size // most)
        count = size // max(replications, 1)
        count -= count % group if k < rounds - 1 else 0
        if count < 2:
            return
        z = search.rng.standard_normal((-(-count // 2), n))
        z = np.stack([z, -z], axis=1).reshape(-1, n)[:count]
        points = cube.draw(gaussian, z)[1]
        yield from cube.observe(points, replications, group)

        seen = cube.latest(P["keep"] * most)
        r2 = (gaussian.standardised(seen.units) ** 2).mean(axis=1)
        near = r2 < P["cut"] * P["kr"] * (1 + 2 / n**0.5)
        usable = near & np.isfinite(seen.means)
        if usable.sum() < 4:
            gaussian = cube.gaussian(gaussian.mean, 2 * gaussian.root @ gaussian.root.T)
            continue
        surface = Surface(gaussian, Record(*(column[usable] for column in seen)), surface)
        target, covariance = _newton(cube, gaussian, surface)
        x = _best_allowed(cube, gaussian, surface, target, Record(*(c[near] for c in seen)))
        search.recommend(x)
        gaussian = cube.gaussian(cube.units(x), covariance)


def _newton(cube, gaussian, surface):
    n, g = cube.dimension, surface.gradient
    whiten = np.linalg.inv(gaussian.root)
    curvature, axes = np.linalg.eigh(surface.hessian)
    floor = max(P["doubt"] * surface.doubt, P["floor"] * np.abs(curvature).mean(), 1e-12)
    curvature = np.maximum(np.abs(curvature), floor)
    sd = gaussian.sd
    reach = P["reach"] * math.sqrt(n + 2)
    bounds = ((cube.lower - gaussian.mean) / sd, (cube.upper - gaussian.mean) / sd)
    damping = 0.0
    while True:
        root = np.sqrt((curvature + damping) / curvature.mean())
        matrix = root[:, None] * axes.T @ whiten * sd
        solved = lsq_linear(matrix, -(axes.T @ g) / root / curvature.mean(), bounds, "bvls")
        z = whiten @ (sd * solved.x)
        if np.linalg.norm(z) <= reach:
            break
        damping = max(2 * damping, curvature.min() / 2)
    hessian = axes * curvature @ axes.T
    # A variable on its bound costs its slope rather than its curvature.
    slope = np.abs(sd * (whiten.T @ (g + hessian @ z))) * (solved.active_mask != 0)
    unit_axes = gaussian.root / sd[:, None]
    curvature, axes = np.linalg.eigh(hessian + P["slope"] * unit_axes.T * slope @ unit_axes)
    error = np.einsum("ij,ik,kj->j", axes, surface.gradient_covariance, axes) / curvature
    precision = math.sqrt(curvature.sum() / max(error.sum(), 1e-300))
    wanted = np.clip(P["kc"] / (surface.misfit + 1e-9), P["kmin"], P["kmax"])
    factor = np.clip((wanted / precision) ** P["kexp"], P["fmin"], P["fmax"])
    if damping:
        factor = max(factor, P["travel"])
    stretch = (curvature / np.exp(np.log(curvature).mean())).clip(1 / 8, 8) ** -P["eta"]
    root = gaussian.root @ axes
    if P["v"]:
        print(cube.remaining, np.round(gaussian.mean[:4], 3), np.round(sd[:4], 4), f"K={precision:.1f} want={wanted:.1f} mis={surface.misfit:.2f} step={np.linalg.norm(z):.2f} damp={damping>0} cond={curvature.max()/curvature.min():.1f}", P["v"](cube.search.x))
    return gaussian.at(z), factor**2 * root * stretch @ root.T


def _best_allowed(cube, gaussian, surface, target, seen):
    search, n = cube.search, cube.dimension
    failed = np.isinf(seen.means)
    known = gaussian.standardised(seen.units)

    def allowed(points):
        ok = search.feasible(points)
        if failed.any():
            z = gaussian.standardised(cube.units(points))
            distances = (known**2).sum(axis=1) - 2 * z @ known.T
            nearest = np.argsort(distances, axis=1)[:, :5]
            ok &= failed[nearest].mean(axis=1) <= failed.mean() / 2
        return ok

    first = cube.points(target[None])
    if not cube.step.any() and allowed(first)[0]:
        return first[0]
    reach = np.linalg.norm(gaussian.standardised(target)) + math.sqrt(n + 2) * P["dreach"]
    candidates, best = np.vstack([search.x, first]), search.x
    goal = gaussian.standardised(target)
    for k in range(12):
        z = gaussian.standardised(cube.units(candidates))
        cost = np.where(allowed(candidates) & (np.linalg.norm(z, axis=1) <= reach), surface.predict(z), np.inf)
        best = candidates[cost.argmin()]
        moves = search.rng.standard_normal((64, n)) @ gaussian.root.T
        moves *= 2 * 0.03 ** search.rng.random((64, 1))
        hops = search.rng.choice([-1, 0, 1], (64, n), p=[0.5 / (n + 1), 1 - 1 / (n + 1), 0.5 / (n + 1)])
        moves = np.where(cube.step > 0, 1.001 * hops * np.maximum(cube.step, np.abs(moves)), moves)
        candidates = np.vstack([best, cube.points(cube.units(best) + moves)])
    return best
