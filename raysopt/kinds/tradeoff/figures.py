"""A trade-off's figure."""

from matplotlib.figure import Figure

from raysopt.analysis.figures.arguments import first_judged
from raysopt.analysis.figures.canvas import GREY, Canvas, short, styled
from raysopt.analysis.figures.scales import fit
from raysopt.analysis.figures.verdicts import LOOKS, mark
from raysopt.analysis.results import Results
from raysopt.kinds.tradeoff import tables

__all__ = ["tradeoff"]


@styled
def tradeoff(results: Results, *, problem: str | None = None, solver: str | None = None) -> Figure:
    """The objective of the best answer under each limit, with its 95% interval.

    Args:
        results: Those of a job of that kind.
        problem: Its label, if the folder holds several.
        solver: Its label, if the folder holds several.

    Example::

        figures.tradeoff(ro.load("results/limits")).savefig("tradeoff.pdf")
    """
    judged = first_judged(results, "tradeoff", problem, solver)
    table = tables.tradeoff(results, judged.labels).sort_values("limit")
    limit, mean, low, high = table[["limit", "mean", "ci_low", "ci_high"]].to_numpy(float).T
    verdicts = table["verdict"].fillna("").to_numpy()
    name = f"Limit on {short(judged.pair['output'], 30)}"
    canvas = Canvas([""], name, short(judged.objective, 30))
    [ax], reached = canvas.axes, verdicts != "broken"
    ax.plot(limit[reached], mean[reached], color=GREY, lw=1)
    ax.vlines(limit, low, high, colors=[LOOKS[verdict]["color"] for verdict in verdicts])
    mark(canvas, limit, mean, verdicts)
    fit(ax, "x", [limit], log=False)
    fit(ax, "y", [mean], [low, high], log=False)
    return canvas.finish(height=2.6, wide=True)
