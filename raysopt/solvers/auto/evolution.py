"""Find a basin and its shape: CMA-ES, with the equation numbers of Hansen's tutorial (2016)."""

import math
from collections.abc import Generator

import numpy as np

from raysopt.model.batch import Batch, Observed
from raysopt.solvers.auto.cube import Cube, Gaussian
from raysopt.solvers.auto.tuning import P


def descend(
    cube: Cube, gaussian: Gaussian, population: int, budget: int
) -> Generator[Batch, Observed, tuple[np.ndarray, Gaussian]]:
    """Evolve until noise hides the progress or `budget` is spent. Returns a point near the mean."""
    search, n = cube.search, cube.dimension
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    w = np.maximum(raw, 0) / np.maximum(raw, 0).sum()
    mu_eff = 1 / (w @ w)
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
    d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    c_1 = 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, P["cmu"] * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    w_bad = np.minimum(raw, 0) / np.minimum(raw, 0).sum()
    w_bad *= min(1 + c_1 / c_mu, (1 - c_1 - c_mu) / (n * c_mu))
    chi = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

    p_sigma, p_c = np.zeros(n), np.zeros(n)
    levels: list[float] = []
    x = search.x
    for _ in range(budget // population):
        z = search.rng.standard_normal((population, n))
        z, points = cube.draw(gaussian, z, fold=True)
        means = yield from cube.observe(points, 1, population)
        order = np.argsort(means, kind="stable")
        z, x = z[order], points[order[0]]
        if means[order[0]] == means[order[-1]]:  # flat, or all failed: look further afield
            gaussian = cube.gaussian(gaussian.mean, 2 * gaussian.root @ gaussian.root.T)
        else:
            z_w = w @ z
            p_sigma = (1 - c_sigma) * p_sigma + math.sqrt(c_sigma * (2 - c_sigma) * mu_eff) * z_w
            p_c = (1 - c_c) * p_c + math.sqrt(c_c * (2 - c_c) * mu_eff) * gaussian.root @ z_w
            pull = w - w_bad * n / ((z * z).sum(axis=1) + 1e-12)
            kept = 1 - c_1 - c_mu * (1 - w_bad.sum())
            shape = kept * np.eye(n) + c_mu * (z.T * pull) @ z
            covariance = gaussian.root @ shape @ gaussian.root.T + c_1 * np.outer(p_c, p_c)
            growth = math.exp(min(1, c_sigma / d_sigma * (np.linalg.norm(p_sigma) / chi - 1)))
            p_c *= growth
            mean = gaussian.at(z_w)
            mean = np.where(cube.step > 0, mean.clip(cube.lower, cube.upper), mean)
            gaussian = cube.gaussian(mean, growth**2 * covariance)
        centre = cube.points(cube.fold(gaussian.mean)[None])
        if search.feasible(centre)[0] and np.isfinite(means).all():
            x = centre[0]
        if not cube.rivals and np.isfinite(means[order[0]]):
            search.recommend(x)
        levels.append(means[order[population // 4]])
        if _stalled(levels, int(P["win"] + P["wind"] * n)) or gaussian.sd.max() < 1e-12:
            break
    side = np.where(cube.fold(gaussian.mean) == gaussian.mean, 1, -1)
    return x, Gaussian(cube.units(x), gaussian.root * np.outer(side, side))


def _stalled(levels: list[float], window: int) -> bool:
    """Whether the last generations show no downward trend, by Kendall's count of pairs."""
    recent = np.array(levels[-window:])
    falls = np.triu(recent[:, None] > recent).sum()
    return len(recent) == window and falls < P["stall"] * window * (window - 1) / 2
