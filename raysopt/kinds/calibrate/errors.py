"""The error of measurement, which is added to what the simulator gives."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from raysopt.errors import RaysoptError
from raysopt.kinds.calibrate.observed import Observed, side_by_side

#: Fewer values than this share one relative error with the other short outputs.
_OWN_ERROR = 4


def without_noise(
    data: Sequence[Observed], first: np.ndarray, second: np.ndarray
) -> list[Observed]:
    """The outputs that have neither noise nor a known error, by two runs at each of some points."""
    made = np.isfinite(first).all(axis=1) & np.isfinite(second).all(axis=1)
    found = []
    for observed in data:
        a, b = first[made, observed.columns], second[made, observed.columns]
        # A rare count is often the same twice, but then it is the same at other points too.
        repeats = np.allclose(a, b, rtol=1e-9, atol=0) and len(np.unique(a, axis=0)) >= 3
        if observed.error is None and not observed.categorical:
            found += [observed] if observed.deterministic or repeats else []
    return found


class Errors:
    """Known errors, and those of the outputs in `unknown`, which the best run estimates."""

    def __init__(self, data: Sequence[Observed], unknown: list[Observed], parameters: int) -> None:
        self._data, self.unknown, self._parameters = data, unknown, parameters
        self._observed = side_by_side(data)
        places = np.arange(len(self._observed))
        long = [places[each.columns] for each in unknown if len(each.values) >= _OWN_ERROR]
        short = [places[each.columns] for each in unknown if len(each.values) < _OWN_ERROR]
        self._series, self._groups = len(long), long + ([np.concatenate(short)] if short else [])
        self._units = np.ones(len(places))
        for columns in short:
            self._units[columns] = np.abs(self._observed[columns]).max() or 1.0
        self._count = sum(map(len, self._groups))
        if unknown and self._count <= parameters:
            names = ", ".join(repr(each.name) for each in unknown)
            raise RaysoptError(
                f"The simulator gives {names} without noise, and {self._count} measured "
                f"value{'s are' if self._count > 1 else ' is'} too few to estimate their error as "
                f"well as the variables. State it, as in outputs={{{unknown[0].name!r}: "
                "ro.Output(error='10%')}."
            )
        #: Each value's estimated deviation, and its correlation with the one before it.
        self.deviations, self._correlations = np.zeros(len(places)), np.zeros(len(places))

    def misfits(self, values: np.ndarray) -> np.ndarray:
        """Each run's deviance in the outputs whose error is unknown."""
        squares = ((values - self._observed) / self._units) ** 2
        return np.sum(
            [len(g) * np.log(squares[:, g].sum(axis=1) + 1e-300) for g in self._groups], 0
        )

    def estimate(self, values: np.ndarray) -> None:
        if not self.unknown:
            return
        nearest = values[np.argsort(self.misfits(values), kind="stable")[: 5 * self._parameters]]
        residuals = (self._observed - nearest[0]) / self._units
        for i, group in enumerate(self._groups):
            variance = np.mean(residuals[group] ** 2) / (1 - self._parameters / self._count)
            least = 1e-6 * np.abs(self._observed[group] / self._units[group]).max() + 1e-150
            self.deviations[group] = max(np.sqrt(variance), least) * self._units[group]
            if i < self._series and len(group) >= 2 * self._parameters + 4:
                self._correlations[group[1:]] = self._correlation(
                    residuals[group], nearest[:, group]
                )

    def _correlation(self, residuals: np.ndarray, nearest: np.ndarray) -> float:
        """Residuals that run in waves are a wrong model's, and tell less than independent ones."""
        movable = np.linalg.svd(nearest - nearest[0], full_matrices=False)[2][: self._parameters]
        left = residuals - movable.T @ (movable @ residuals)
        found = left[1:] @ left[:-1] / (left @ left + 1e-300)
        if found < 1 / np.sqrt(len(left)):
            return 0.0
        # A fit takes the slowest waves out of its residuals, so what is found is too low.
        return min(found + 2 * (1 + self._parameters) / len(left), 0.97)

    def added(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The runs as they might have been measured."""
        if not self.unknown and all(each.error is None for each in self._data):
            return values
        normal = rng.standard_normal(values.shape)
        for j in np.flatnonzero(self._correlations):
            kept = self._correlations[j]
            normal[:, j] = kept * normal[:, j - 1] + np.sqrt(1 - kept**2) * normal[:, j]
        for group in self._groups:
            # The estimate has an error too, which makes the noise Student's.
            freedom = max(len(group) * (1 - self._parameters / self._count), 1)
            tamed = max(freedom, 5)
            wider = stdtrit(freedom, 0.975) / stdtrit(tamed, 0.975)
            normal[:, group] *= wider * np.sqrt(tamed / rng.chisquare(tamed, (len(values), 1)))
        deviations = np.tile(self.deviations, (len(values), 1))
        for each in self._data:
            if each.error is not None:
                fixed, share = each.error
                deviations[:, each.columns] = fixed + share * np.abs(values[:, each.columns])
        return values + deviations * normal
