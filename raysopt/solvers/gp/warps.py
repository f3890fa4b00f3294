"""Monotone changes of scale, which make a function look more alike everywhere.

Each has one parameter, which is learned with the kernel's, as in Snelson, Rasmussen and
Ghahramani, "Warped Gaussian processes" (2003).
"""

import numpy as np


def stretch(units: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """Map [0, 1] onto itself. A bend of 0 changes nothing; log(upper / lower) is a log scale.

    What lies outside stays where it is.
    """
    bend, inside = _nonzero(bend), np.clip(units, 0, 1)
    return np.log1p(np.expm1(bend) * inside) / bend + (units - inside)


def unstretch(stretched: np.ndarray, bend: np.ndarray) -> np.ndarray:
    bend = _nonzero(bend)
    return np.expm1(bend * stretched) / np.expm1(bend)


def stretch_slope(units: np.ndarray, bend: np.ndarray) -> np.ndarray:
    """The derivative of `stretch` by the bend."""
    bend, units = _nonzero(bend), units.clip(0, 1)
    share = np.exp(bend) * units / (1 + np.expm1(bend) * units)
    return (share - stretch(units, bend)) / bend


def _nonzero(bend: np.ndarray) -> np.ndarray:
    return np.where(np.abs(bend) < 1e-5, 1e-5, bend)


def compress(heights: np.ndarray, knee: float) -> np.ndarray:
    """Heights above the lowest value: nearly linear up to the knee, and logarithmic beyond."""
    return np.log1p(np.maximum(heights, 0) / knee) + np.minimum(heights, 0) / knee


def expand(compressed: np.ndarray, knee: float) -> np.ndarray:
    return knee * (np.expm1(np.maximum(compressed, 0)) + np.minimum(compressed, 0))
