"""Hypervolume as a sum over rays, and the choice of points by it.

Rays leave a reference point that is worse than the whole front. A set's hypervolume is in
proportion to the mean, over the rays, of the m-th power of how far it dominates each (Golovin and
Zhang, "Random hypervolume scalarizations", 2020). Unlike weights, rays reach concave parts too.

Costs have a row for each point, and a column for each objective, signed so that less is better.
"""

from functools import cache

import numpy as np
from scipy.special import ndtri

#: How far the reference point lies beyond the front, as a share of the front's span.
BEYOND = 0.15
#: An end of the front that gains less than this for each unit that it loses is not in its span.
LEAST_TRADE = 0.04


def undominated(costs: np.ndarray) -> np.ndarray:
    """The places of the rows that no other beats, by their first cost. Of equals, the first."""
    left, found = np.lexsort(costs.T[::-1]), []
    while len(left):
        found.append(left[0])
        left = left[(costs[left] < costs[left[0]]).any(axis=1)]
    return np.array(found, int)


def extent(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The best costs on the front, and its span, which is never 0."""
    quartiles = np.quantile(costs, [0.25, 0.75], axis=0)
    least = np.maximum(0.1 * np.ptp(quartiles, axis=0), 1e-12 * np.abs(quartiles).max(axis=0))
    least[least == 0] = 1e-12
    front = costs[undominated(costs)]
    for _ in range(2):
        scaled = (front - front.min(axis=0)) / np.maximum(np.ptp(front, axis=0), least)
        front = front[undominated(scaled + LEAST_TRADE * scaled.sum(axis=1, keepdims=True))]
    return front.min(axis=0), np.maximum(np.ptp(front, axis=0), least)


@cache
def _rays(objectives: int, count: int) -> np.ndarray:
    """Directions that are spread evenly over the positive part of the sphere, a column each."""
    steps = np.arange(count) + 0.5
    if objectives == 2:
        return np.array([np.cos(steps / count * np.pi / 2), np.sin(steps / count * np.pi / 2)])
    normal = ndtri((1 + np.outer(np.sqrt([2, 3, 5, 7][:objectives]), steps) % 1) / 2)
    return normal / np.linalg.norm(normal, axis=0)


def reaches(costs: np.ndarray, frame: tuple[np.ndarray, np.ndarray], rays: int) -> np.ndarray:
    """Points by rays: how far each point dominates each ray, for a front whose `extent` is `frame`.

    It is negative for a point beyond the reference.
    """
    best, span = frame
    room, directions = 1 + BEYOND - (costs - best) / span, _rays(costs.shape[1], rays)
    found = room[:, :1] / directions[0]
    for j in range(1, len(directions)):
        np.minimum(found, room[:, j, None] / directions[j], out=found)
    return found


def greedy(gains: np.ndarray, n: int) -> list[int]:
    """Up to `n` rows in turn, each of which adds the most to the columns' maxima so far."""
    picks: list[int] = []
    covered = np.zeros(gains.shape[1])
    while len(picks) < n:
        added = np.maximum(gains - covered, 0).sum(axis=1)
        added[picks] = 0
        if added.any():
            picks.append(int(added.argmax()))
            covered = np.maximum(covered, gains[picks[-1]])
        elif covered.any():  # go on with the next layer
            covered[:] = 0
        else:
            break
    return picks


def fittest(costs: np.ndarray, shortfall: np.ndarray, n: int) -> np.ndarray:
    """The places of the `n` best rows: by hypervolume if they meet the limits, and then by how
    far they fall short."""
    order = np.argsort(shortfall, kind="stable")
    met = order[shortfall[order] == 0]
    if len(met):
        m = costs.shape[1]
        reach = reaches(costs[met], extent(costs[met]), 128 * (m - 1))
        picks = greedy(reach.clip(min=0) ** m, n)
        order = np.r_[met[picks], met[np.argsort(-reach.max(axis=1), kind="stable")], order]
    return order[np.sort(np.unique(order, return_index=True)[1])][:n]


def survivors(costs: np.ndarray, shortfall: np.ndarray, n: int) -> np.ndarray:
    """As `fittest`, but whole layers of undominated rows go first, as in NSGA-II.

    Far from the front its span is unknown, and hypervolume alone would narrow a population.
    """
    left, kept = np.arange(len(costs)), np.empty(0, int)
    while len(met := left[shortfall[left] == 0]) and len(kept) < n:
        layer = met[undominated(costs[met])]
        left = np.setdiff1d(left, layer)
        if len(kept) + len(layer) > n:
            layer = layer[fittest(costs[layer], shortfall[layer], n - len(kept))]
        kept = np.r_[kept, layer]
    return np.r_[kept, left[np.argsort(shortfall[left], kind="stable")]][:n]


def spread(costs: np.ndarray, shortfall: np.ndarray, n: int) -> np.ndarray:
    """The places of up to `n` undominated rows that together have the most hypervolume.

    If no row meets the limits, they are those that come nearest.
    """
    met = np.flatnonzero(shortfall == 0)
    if not len(met):
        return np.argsort(shortfall, kind="stable")[: min(n, 3)]
    front, m = met[undominated(costs[met])], costs.shape[1]
    if len(front) <= n:
        return front
    front = front[:: -(-len(front) // max(1000, 4 * n))]
    volumes = reaches(costs[front], extent(costs[front]), 512 * (m - 1)).clip(min=0) ** m
    picks = greedy(volumes, n)
    for i in [*range(len(picks))] * 2:  # an early pick may be better moved, now that it has company
        others = picks[:i] + picks[i + 1 :]
        added = np.maximum(volumes - volumes[others].max(axis=0, initial=0), 0).sum(axis=1)
        picks[i] = int(added.argmax()) if added.any() else picks[i]
    return front[picks]
