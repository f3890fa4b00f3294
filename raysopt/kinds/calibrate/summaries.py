"""A few numbers that keep what data say about the parameters (Fearnhead and Prangle, 2012).

Each is a regression of a function of the parameters on features of the data. A run's summaries come
from a fit that leaves that run out, so that they are no better than those of the real data.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dtrtri

from raysopt.kinds.calibrate.features import compressed, feature_groups
from raysopt.kinds.calibrate.observed import Observed, side_by_side
from raysopt.kinds.calibrate.regression import highest_degree, polynomials, whitening

_FEW_RUNS, _FOLDS = 600, 3


def summarise(
    data: Sequence[Observed], inputs: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The summaries of the runs, which gave `values` at `inputs`, and those of the data."""
    values = np.vstack([values, side_by_side(data)])
    targets = (inputs - inputs.mean(axis=0)) @ whitening(inputs)
    n, dimension = targets.shape
    if values.shape[1] <= dimension + 1:
        found = np.hstack([_evened(each, values[:, each.columns]) for each in data])
    else:
        ridge = _Ridge(feature_groups(data, values))
        found = ridge.best_predicted(targets, least=0.01 + 6 / n)
        # Data that cannot tell a parameter from its mirror image may still tell its square.
        if highest_degree(dimension, min(n / 4, 100), 2) == 2:
            squares = polynomials(targets, 2)[:, 1 + dimension :]
            squares = np.hstack([targets, squares - squares.mean(axis=0)])
            known = polynomials(found[:-1], highest_degree(found.shape[1], min(n / 8, 40), 4))
            squares -= known @ np.linalg.lstsq(known, squares)[0]
            more = ridge.best_predicted(squares @ whitening(squares), least=0.15 + 10 / n)
            found = np.hstack([found, more[:, : dimension + 1 - found.shape[1]]])
    if found.size:
        found = (found - found[:-1].mean(axis=0)) @ whitening(found[:-1])
    return found[:-1], found[-1]


def _evened(observed: Observed, values: np.ndarray) -> np.ndarray:
    """Each column as it is, or compressed if it has a long tail."""
    apart = np.abs(values - np.median(values, axis=0))
    long = apart.std(axis=0) > 1.5 * apart.mean(axis=0)
    return np.where(long, compressed(observed, values), values)


def _explained(targets: np.ndarray, predicted: np.ndarray, least: float) -> np.ndarray:
    """The directions in which over `least` of the targets' variance is explained, best first."""
    errors = targets - predicted[:-1]
    left, axes = np.linalg.eigh(errors.T @ errors / len(targets))
    return axes[:, left < 1 - least]


class _Ridge:
    """Ridge regression with a penalty for each group of features. Their last row is the data's."""

    def __init__(self, groups: list[np.ndarray]) -> None:
        features = np.hstack(groups)
        owners = np.repeat(np.arange(len(groups)), [group.shape[1] for group in groups])
        features = features.clip(features[:-1].min(axis=0), features[:-1].max(axis=0))
        deviations = features[:-1].std(axis=0)
        varies = deviations > 1e-10 * np.abs(features).max(axis=0)
        features = (features - features[:-1].mean(axis=0))[:, varies] / deviations[varies]
        features = features.clip(-6, 6)
        self.features = features - features[:-1].mean(axis=0)
        self.owners = np.unique(owners[varies], return_inverse=True)[1]
        self.gram = self.features[:-1].T @ self.features[:-1]

    def best_predicted(self, targets: np.ndarray, least: float) -> np.ndarray:
        """Predictions of those sums of `targets` whose explained share is over `least`."""
        if not (self.features.size and targets.size):
            return np.empty((len(self.features), 0))
        penalties = np.full(len(self.gram), 0.01 * len(self.gram) ** 2 / len(targets) + 1e-3)
        # Few runs for many features spoil the first fit, so a target gets the benefit of the doubt.
        doubt = 2 * len(self.gram) / len(targets)
        axes = _explained(targets, self._predicted(targets, penalties), least - doubt)
        targets = targets @ axes[:, :12]
        found = np.reshape([self._cross_fitted(t) for t in targets.T], (-1, len(self.features))).T
        # Two predictions that agree differ only by a trace of the run's own target, which the data
        # lack. So sums of targets are judged, and not each target by itself.
        return found @ _explained(targets, found, least)

    def _cross_fitted(self, target: np.ndarray) -> np.ndarray:
        """With few runs, even penalties learn from a run, so it is kept out of their choice too."""
        n = len(target)
        if n > _FEW_RUNS:
            penalties = self._penalties(target, np.zeros(n, bool))
            return self._predicted(target[:, None], penalties)[:, 0]
        found = np.zeros(n + 1)
        for fold in range(_FOLDS):
            own = np.arange(n) % _FOLDS == fold
            predicted = self._predicted(target[:, None], self._penalties(target, own))[:, 0]
            found[:-1][own] = predicted[:-1][own]
            found[-1] += predicted[-1] / _FOLDS
        return found

    def _penalties(self, target: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """Those that make the target most likely, by MacKay's (1992) iteration."""
        runs, target = self.features[:-1], np.where(left_out, 0, target)
        n, moments = len(target) - left_out.sum(), runs.T @ target
        gram = self.gram - runs[left_out].T @ runs[left_out]
        penalties = np.ones(len(gram))
        # A fit that passes through every run cannot say what it would be without one of them.
        least = n * (1e-4 if n < 2 * len(gram) else 1e-9)
        for _ in range(6):
            root = dtrtri(np.linalg.cholesky(gram + np.diag(penalties)), lower=True)[0]
            slopes = root.T @ (root @ moments)
            used = 1 - penalties * (root**2).sum(axis=0)
            left = target @ target - 2 * slopes @ moments + slopes @ gram @ slopes
            noise = max(left, 1e-10 * n) / max(n - used.sum(), 1)
            sizes = np.bincount(self.owners, slopes**2) + 1e-300
            penalties = (noise * np.bincount(self.owners, used) / sizes).clip(least, 1e3 * n)
            penalties = penalties[self.owners]
        return penalties

    def _predicted(self, targets: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        runs = self.features[:-1]
        influence = runs @ np.linalg.inv(self.gram + np.diag(penalties))
        # The centring counts too. Without it, the other runs would give a run's target away.
        leverage = np.einsum("ij,ij->i", influence, runs)[:, None] + 1 / len(runs)
        leverage = leverage.clip(max=1 - 1e-9)
        predicted = self.features @ (influence.T @ targets)
        predicted[:-1] = (predicted[:-1] - leverage * targets) / (1 - leverage)
        return predicted
