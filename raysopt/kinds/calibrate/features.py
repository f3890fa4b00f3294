"""Features of simulated data, from which summaries are learned. A row is a run."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from raysopt.kinds.calibrate.observed import Observed

#: A longer series is averaged over this many stretches before its shape is looked at.
_LONGEST = 128
#: The principal components come in groups, each of which is weighed by itself.
_COMPONENTS = (4, 12, 28)
SHORTEST_SERIES = 6
_MOST_PAIRS = 10


def feature_groups(data: Sequence[Observed], values: np.ndarray) -> list[np.ndarray]:
    """Groups of features. `values` has the outputs side by side."""
    numbers, shapes, groups, series = [], [], [], []
    for observed in data:
        plain = values[:, observed.columns]
        logs = compressed(observed, plain)
        if plain.shape[1] < SHORTEST_SERIES:
            numbers += [plain, logs]
            continue
        shapes.append([averaged(v, _LONGEST) for v in (plain, logs, _roots(plain))])
        if len(data) <= 4:
            groups += [*_dynamics(plain), *_dynamics(logs), *_spread(plain, logs)]
        else:
            groups.append(np.hstack(_dynamics(logs)[:1] + _spread(plain, logs)[:1]))
        series.append(logs)
    for scale in zip(*shapes, strict=True):
        groups += _components(np.hstack([v / (v.std(axis=0).mean() + 1e-300) for v in scale]))
    pairs = [(a, b) for a, b in combinations(series, 2) if a.shape == b.shape]
    groups += [_together(a, b) for a, b in pairs[:_MOST_PAIRS]]
    return groups + numbers


def compressed(observed: Observed, values: np.ndarray) -> np.ndarray:
    """Like a logarithm for values that are large beside the data's small ones, and of any sign."""
    sizes = np.abs(observed.values[observed.values != 0])
    return np.arcsinh(values / (np.quantile(sizes, 0.1) if len(sizes) else 1.0))


def averaged(values: np.ndarray, stretches: int) -> np.ndarray:
    length = values.shape[1]
    if length <= stretches:
        return values
    edges = np.linspace(0, length, stretches + 1).astype(int)
    return np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)


def roughness(values: np.ndarray, order: int) -> np.ndarray:
    return _log(np.mean(np.diff(values, order, axis=1) ** 2, axis=1))


def _roots(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _log(sizes: np.ndarray) -> np.ndarray:
    return np.log(sizes + 1e-3 * np.median(sizes[sizes > 0] if sizes.any() else 1.0))


def _components(values: np.ndarray) -> list[np.ndarray]:
    """The principal components, and the size of what they leave, which tells of the noise."""
    centred = values - values.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred)
    scores = centred @ axes[:, variances > 1e-14 * variances[-1]][:, ::-1]
    left = [_log((scores[:, k:] ** 2).sum(axis=1)) for k in _COMPONENTS[:2]]
    return [*np.split(scores, _COMPONENTS, axis=1)[:-1], np.column_stack(left)]


def _spread(plain: np.ndarray, logs: np.ndarray) -> list[np.ndarray]:
    """What does not depend on the order of the values, and where in time their mass lies."""
    length = plain.shape[1]
    quantiles = np.sort(logs, axis=1)[:, np.linspace(0, length - 1, 7).round().astype(int)]
    time, mass = np.linspace(0, 1, length), np.abs(plain) + 1e-300
    mass = mass / mass.sum(axis=1, keepdims=True)
    centre = mass @ time
    width = np.sqrt(np.maximum(mass @ time**2 - centre**2, 0))
    return [quantiles, np.column_stack([centre, width, _log(np.abs(plain).mean(axis=1))])]


def _dynamics(values: np.ndarray) -> list[np.ndarray]:
    """How a value follows from those before it: moments, and two autoregressions (Wood, 2010)."""
    mean, deviation = values.mean(axis=1), values.std(axis=1)
    z = _standard(values)
    lags = [np.mean(z[:, k:] * z[:, :-k], axis=1) for k in (1, 2, 3, 4)]
    moments = [mean, _log(deviation), roughness(values, 1), roughness(values, 2), *lags]
    fits = []
    last = values[:, 1:-1] / (values.std() + 1e-300)
    for other in (values[:, :-2] / (values.std() + 1e-300), last**2):
        design = np.stack([np.ones_like(last), last, other], axis=1)
        gram = design @ design.transpose(0, 2, 1) + 1e-3 * np.eye(3)
        slopes = np.linalg.solve(gram, design @ values[:, 2:, None])
        errors = values[:, 2:] - (slopes * design).sum(axis=1)
        fits.append(np.column_stack([slopes[:, :, 0], _log(np.mean(errors**2, axis=1))]))
    return [np.column_stack(moments), *fits]


def _together(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    a, b = _standard(a), _standard(b)
    pairs = [(a, b), (a[:, 1:], b[:, :-1]), (a[:, :-1], b[:, 1:]), (np.diff(a), np.diff(b))]
    return np.column_stack([np.mean(x * y, axis=1) for x, y in pairs])


def _standard(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / (centred.std(axis=1, keepdims=True) + 1e-9 * values.std() + 1e-300)
