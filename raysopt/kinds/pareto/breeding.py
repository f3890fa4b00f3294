"""New points from good ones, in any space."""

import numpy as np

from raysopt.model.spaces.space import Permutation
from raysopt.solvers.parts.cube import Cube


def offspring(cube: Cube, parents: np.ndarray, n: int) -> np.ndarray:
    """Up to `n` different feasible points. The parents should be in order along the front."""
    search, rng = cube.search, cube.search.rng
    own = rng.integers(len(parents), size=n)
    apart = rng.choice([-1, 1], n) * np.exp(rng.uniform(0, np.log(len(parents)), n))
    first, second = parents[own], parents[(own + apart.astype(int)) % len(parents)]
    if isinstance(search.space, Permutation):
        children = np.array([_reordered(rng, *pair) for pair in zip(first, second, strict=True)])
    else:
        children = cube.points(_mutated(cube, _crossed(rng, cube.units(first), cube.units(second))))
    children = distinct(children)
    return children[search.feasible(children)]


def distinct(points: np.ndarray) -> np.ndarray:
    """Each row once, in their order."""
    return points[list({(x + 0.0).tobytes(): i for i, x in enumerate(points)}.values())]


def _crossed(rng: np.random.Generator, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A third stay as the first parent, a third lie on the line through both, and a third take
    each coordinate from either."""
    n = len(first)
    on_line, either = rng.uniform(-0.7, 1, (n, 1)), rng.integers(2, size=first.shape)
    shares: list[np.ndarray] = [np.zeros(1), on_line, either]
    return first + np.choose(rng.integers(3, size=(n, 1)), shares) * (second - first)


def _mutated(cube: Cube, units: np.ndarray) -> np.ndarray:
    """Steps of every size, mostly along a few axes. A discrete one moves by whole values."""
    rng, n = cube.search.rng, len(units)
    share = np.exp(
        rng.uniform(-np.log(max(cube.dimension, 1)), 0, (n, 1)) * rng.random((n, 1)) ** 0.3
    )
    sizes = np.maximum(np.exp(rng.uniform(np.log(0.002), np.log(0.5), (n, 1))), 1.2 * cube.step)
    steps = (rng.random(units.shape) < share) * sizes * rng.standard_normal(units.shape)
    return (units + steps).clip(cube.lower, cube.upper)


def _reordered(rng: np.random.Generator, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A stretch is reversed, turned by one, has its ends swapped, or takes the mate's order."""
    start, last = np.sort(rng.choice(len(first), 2, replace=len(first) < 2))
    child = first.copy()
    stretch, move = child[start : last + 1], rng.integers(4)
    if move == 0:
        stretch[:] = stretch[::-1]
    elif move == 1:
        stretch[:] = np.roll(stretch, rng.choice([-1, 1]))
    elif move == 2:
        stretch[[0, -1]] = stretch[[-1, 0]]
    else:
        stretch[:] = second[np.isin(second, stretch)]
    return child
