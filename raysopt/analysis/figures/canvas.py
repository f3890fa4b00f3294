"""What every figure shares: a grid of panels, a legend, and one look for each solver.

The layout is worked out here from the widths of the texts, since matplotlib's own layout engines
draw a figure twice.
"""

import io
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any, ParamSpec

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path

from raysopt.analysis.figures.scales import tick_text
from raysopt.analysis.tables import one_line
from raysopt.errors import RaysoptError

#: Okabe and Ito's colours for colour-blind readers, less the yellow, and then five of Paul Tol's.
COLOURS = [
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#888888"),
]
GREY = "#8a929b"
_MARKERS = "os^DvPX<>ph"
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5))]
_POINTS = 8.5
_LONGEST = 44
#: In inches.
_NARROW, _WIDE, _BELOW, _LINE, _LEGEND_ROW = 4.9, 10.0, 0.5, 0.17, 0.185

_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": _POINTS,
    **dict.fromkeys(["axes.labelsize", "xtick.labelsize", "ytick.labelsize"], _POINTS),
    "legend.fontsize": _POINTS,
    "axes.titlesize": _POINTS + 1,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8eaed",
    "lines.linewidth": 1.5,
    "lines.markersize": 4,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}

P = ParamSpec("P")


class NothingToDraw(RaysoptError):
    """The results do not hold what a figure needs. The report leaves that figure out."""


class _Figure(Figure):
    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        """A notebook shows a plain figure only once pyplot has been imported."""
        self.savefig(file := io.BytesIO(), format="png", dpi=192)
        return file.getvalue(), {"width": round(96 * self.get_figwidth())}


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with matplotlib.rc_context(_SETTINGS):
            return draw(*args, **kwargs)

    return in_style


def look(place: int) -> dict[str, Any]:
    """Markers and dashes vary too, for print and for more solvers than colours."""
    return {
        "color": COLOURS[place % len(COLOURS)],
        "marker": _MARKERS[place % len(_MARKERS)],
        "linestyle": _DASHES[place // 6 % len(_DASHES)],
    }


def short(label: Any, most: int = _LONGEST) -> str:
    """Cut in the middle, since labels from a grid differ at the end."""
    text = one_line(label)
    return text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"


@lru_cache(4096)
def _width(text: str) -> float:
    font = FontProperties(size=_POINTS)
    return text_to_path.get_text_width_height_descent(text, font, False)[0] / 72


def widest(texts: Iterable[str]) -> float:
    return max(map(_width, texts), default=0.0)


def name_rows(ax: Axes, names: Sequence[Any]) -> None:
    """A row for each name, from the top."""
    ax.set_yticks(range(len(names)), [short(name) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(False, axis="y")


class Canvas:
    """Draw on `axes`, fill `legend`, and call `finish`."""

    def __init__(self, titles: Sequence[str], x: str, y: str = "", columns: int = 3) -> None:
        self.figure, self._titles = _Figure(), titles
        self.columns = min(len(titles), 2 if len(titles) == 4 else columns)
        self.axes = [self.figure.add_axes((0, 0, 1, 1), xlabel=x, ylabel=y) for _ in titles]
        self.legend: dict[str, Mapping[str, Any]] = {}
        for ax in self.axes:
            ax.tick_params(length=0, pad=4)

    def line(self, ax: Axes, label: str, x: Any, y: Any, band: Any, steps: bool = False) -> None:
        """In the style that the legend has for `label`. The more bands, the fainter each is."""
        style, step = self.legend[label], "post" if steps else None
        if band is not None and np.isfinite(band).any():
            alpha = min(0.18, max(0.07, 0.6 / len(self.legend)))
            ax.fill_between(x, *band, color=style["color"], alpha=alpha, lw=0, step=step)  # type: ignore[misc, arg-type]
        known = np.flatnonzero(np.isfinite(y))
        marks = known[:: -max(1, len(known) // 6)].tolist()
        ax.plot(x, y, markevery=marks, drawstyle="steps-post" if steps else "default", **style)

    def finish(
        self, height: float = 2.1, wide: bool = False, key: tuple[Any, str] | None = None
    ) -> Figure:
        """`height` is a panel's, in inches. `key` is what a colour bar explains, and its name."""
        columns, right = self.columns, 0.3
        labels = [short(label, 60) for label in self.legend]
        beside = columns == 1 and not wide and _legend_rows(labels, _NARROW) > 3
        if beside:
            right, height = widest(labels) + 0.9, max(1.3 * height, _LEGEND_ROW * len(labels))
        lefts = [
            max(0.2 + widest(_ticks(ax.yaxis)) + 0.2 * bool(ax.get_ylabel()) for ax in column)
            for column in (self.axes[j::columns] for j in range(columns))
        ]
        margins = sum(lefts) + columns * right + (0.9 if key else 0)
        width = max(_WIDE if wide or beside or columns > 1 else _NARROW, margins + 2.2 * columns)
        inner = (width - margins) / columns
        titles = [_wrapped(title, inner + 0.25) for title in self._titles]
        step = height + _BELOW + 0.14 + _LINE * max(t.count("\n") + bool(t) for t in titles)
        top = math.ceil(len(titles) / columns) * step
        rows = len(labels) if beside else _legend_rows(labels, width)
        total = top if beside or not labels else top + 0.12 + _LEGEND_ROW * rows
        self.figure.set_size_inches(width, total)
        for k, (ax, title) in enumerate(zip(self.axes, titles, strict=True)):
            i, j = divmod(k, columns)
            x, y = sum(lefts[: j + 1]) + j * (inner + right), top - (i + 1) * step + _BELOW
            ax.set_position((x / width, y / total, inner / width, height / total))
            ax.set_title(title)
            ax.xaxis.set_label_coords(0.5, -0.26 / height)
            ax.yaxis.set_label_coords((0.22 - lefts[j]) / inner, 0.5)
            _uncrowd(ax, inner)
        if labels:
            self._add_legend(labels, rows, "center right" if beside else "upper center")
        if key:
            y = top - step + _BELOW
            bar = self.figure.add_axes((1 - 1.05 / width, y / total, 0.12 / width, height / total))
            self.figure.colorbar(key[0], bar, label=key[1], format=ticker.FuncFormatter(tick_text))
            bar.minorticks_off()
        return self.figure

    def _add_legend(self, labels: Sequence[str], rows: int, place: Any) -> None:
        legend = self.figure.legend(
            [Line2D([], [], **style) for style in self.legend.values()],
            ["?"] * len(labels),  # matplotlib would drop a label that begins with an underscore
            loc=place,
            ncols=math.ceil(len(labels) / rows),
            frameon=False,
            columnspacing=1.5,
            handlelength=2.4,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def _legend_rows(labels: Sequence[str], width: float) -> int:
    """The fewest that fit. A legend fills its columns in turn, the first ones fullest."""
    for rows in range(1, len(labels)):
        columns = np.array_split(np.array(labels, object), math.ceil(len(labels) / rows))
        if sum(widest(column) + 0.62 for column in columns) < width:
            return rows
    return len(labels)


def _wrapped(title: str, width: float) -> str:
    """On two lines if need be. A title is larger than other text, and bold."""
    title = one_line(title)
    if (needed := 1.3 * _width(title)) <= width:
        return title
    letters = int(0.95 * len(title) * width / needed)
    return textwrap.fill(short(title, 2 * letters - 6), letters, break_on_hyphens=False)


def _shown(axis: Any) -> list[float]:
    low, high = sorted(axis.get_view_interval())
    return [value for value in axis.get_majorticklocs() if low <= value <= high]


def _ticks(axis: Any) -> list[str]:
    return axis.get_major_formatter().format_ticks(_shown(axis))


def _uncrowd(ax: Axes, width: float) -> None:
    """Drop the x ticks whose labels would touch a neighbour."""
    values, texts = _shown(ax.xaxis), _ticks(ax.xaxis)
    scaled = ax.xaxis.get_transform().transform(np.array([*ax.get_xlim(), *values]))
    places = (scaled[2:] - scaled[0]) / (scaled[1] - scaled[0]) * width
    halves = np.array([_width(text) / 2 + 0.04 for text in texts])
    for stride in range(1, len(values) + 1):
        at, half = places[::stride], halves[::stride]
        if (np.diff(at) > half[1:] + half[:-1]).all():
            if stride > 1:
                ax.xaxis.set_major_locator(ticker.FixedLocator(values[::stride]))
                ax.xaxis.set_major_formatter(ticker.FixedFormatter(texts[::stride]))
            return
