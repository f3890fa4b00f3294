"""Axes that suit their data, with short tick labels in plain text."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

Side = Literal["x", "y"]

#: Values that span this factor get a log axis.
_WIDE = 30
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def tick_text(value: float, _: Any = None) -> str:
    """Not mathtext, which takes longer to set than the rest of a figure."""
    if value == 0 or 1e-4 <= abs(value) < 1e6:
        return f"{value:,.12g}".replace("-", "\N{MINUS SIGN}")
    mantissa, exponent = f"{value:.9e}".split("e")
    factor = "" if float(mantissa) == 1 else f"{tick_text(float(mantissa))}\N{MULTIPLICATION SIGN}"
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def _finite(arrays: Sequence[Any]) -> np.ndarray:
    values = np.concatenate([[], *(np.ravel(a) for a in arrays)])
    return values[np.isfinite(values)]


def fit(
    ax: Axes,
    side: Side,
    lines: Sequence[Any],
    bands: Sequence[Any] = (),
    log: bool | None = None,
    whole: bool = False,
) -> None:
    """Scale an axis to its `lines`, with room for their `bands`. The data decide on `log`."""
    values, axis = _finite(lines), getattr(ax, f"{side}axis")
    values = values if len(values) else np.array([0.0, 1.0])
    extent, positive = _finite([values, *bands]), values[values > 0]
    if log is None:  # a log axis is for many small values, not for one that is nearly zero
        log = len(positive) > 1 and values.max() > _WIDE * max(positive.min(), -values.min())
        log = log and (positive < values.max() / 15).sum() > len(values) / 15
    locator: ticker.Locator
    if not log or not len(positive):
        low, high = extent.min(), extent.max()
        flat = high - low <= 1e-9 * abs(high)
        margin = (max(abs(high) * 0.05, whole) or 1) if flat else (high - low) * 0.05
        limits = (-0.1, 1.0) if low == high == 0 else (low - margin, high + margin)
        locator = ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=3 - whole)
    else:
        # Rounding errors near zero must not squeeze everything else.
        least, high = max(positive.min(), np.median(positive) * 1e-9), extent.max()
        bottom, top = math.floor(math.log10(least)), math.floor(math.log10(high * 1.2))
        stride = math.ceil((top - bottom + 1) / 7)
        decades = [10.0**k for k in range(top, bottom - 1, -stride)]
        if values.min() >= least:
            getattr(ax, f"set_{side}scale")("log")
            low = max(extent[extent > 0].min(), least / 3) if extent.min() > 0 else least / 3
            factor = max(high / low, 4) ** 0.04
            limits = low / factor, high * factor
            if high < 100 * low:
                factors = (1, 2, 5) if high < 30 * low else (1, 3)
                decades = [m * 10.0**k for k in range(bottom - 1, top + 1) for m in factors]
        else:  # linear about zero
            near = max(decades[-1], 10.0 ** math.floor(math.log10(-min(values.min(), -1e-300))))
            getattr(ax, f"set_{side}scale")("symlog", linthresh=near, linscale=0.8 * stride)
            limits = min(1.3 * values.min(), -0.3 * near), high * 1.4**stride
            decades = [-near, 0.0, *(d for d in decades if d >= near)]
        locator = ticker.FixedLocator(sorted(decades))
    getattr(ax, f"set_{side}lim")(*limits)
    axis.set_major_locator(locator)
    axis.set_minor_locator(ticker.NullLocator())
    axis.set_major_formatter(ticker.FuncFormatter(tick_text))


def shares(ax: Axes, side: Side = "y") -> None:
    getattr(ax, f"set_{side}lim")(-0.04, 1.04)
    getattr(ax, f"{side}axis").set_major_locator(ticker.FixedLocator([0, 0.25, 0.5, 0.75, 1]))
    getattr(ax, f"{side}axis").set_major_formatter(ticker.FuncFormatter(lambda v, _: f"{v:.0%}"))


def is_geometric(times: np.ndarray) -> bool:
    """Whether checkpoints crowd at the start, so that they need a log axis."""
    times = times[times > 0]
    return len(times) > 2 and bool(np.median(times) < times.max() / 5)


def thinned(size: int, most: int = 200) -> np.ndarray:
    """The places of at most `most` of `size` things, the first and last among them."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)
