"""A trade-off's figure."""

from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_judged
from raysopt.analysis.figures.canvas import GREY, Canvas, short, styled
from raysopt.analysis.figures.intervals import error_bars
from raysopt.analysis.figures.scales import fit
from raysopt.analysis.figures.verdicts import LOOKS, mark
from raysopt.analysis.results import Results
from raysopt.kinds.tradeoff import tables

__all__ = ["tradeoff"]


@styled
def tradeoff(results: Results, *, problem: str | None = None, solver: str | None = None) -> Figure:
    """Each limit's answer: its objective, with a 95% interval, against the level it reaches.

    Args:
        results: Those of a job of that kind.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.tradeoff(ro.load("results/limits")).savefig("tradeoff.pdf")
    """
    judged = first_judged(results, "tradeoff", problem, solver)
    table = tables.tradeoff(results, judged.labels).sort_values("limit")
    table["level"] = table["level"].fillna(table["limit"])  # where no point meets it
    level, mean, low, high = table[["level", "mean", "ci_low", "ci_high"]].to_numpy(float).T
    verdicts = table["verdict"].fillna("").to_numpy()
    name = short(judged.pair["output"].rstrip("<>= "), 30)
    canvas = Canvas([""], name, short(judged.objective, 30))
    [ax], reached = canvas.axes, verdicts != "broken"
    ax.plot(level[reached], mean[reached], color=GREY, lw=1)
    mark(canvas, level, mean, verdicts)
    fit(ax, "x", [level], log=False)
    fit(ax, "y", [mean], [low, high], log=False)
    error_bars(ax, "y", level, low, high, [LOOKS[verdict]["color"] for verdict in verdicts])
    return canvas.finish(height=2.6, wide=True)
