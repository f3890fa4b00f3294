"""The page of a job that ranks listed points."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from raysopt.analysis.figures import points as figures
from raysopt.analysis.judged import Point, estimate_at
from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.listed_points import ranked_points
from raysopt.analysis.report.answer import AFTER_FAILURES, Answer, constraints
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Facts, Listing, Part, Plot, Section, counted

_MOST_POINTS = 50
_TOO_SHORT = (
    "The points cannot be ranked. Each observation resembles the one before, and the runs are too "
    "short to tell how far their means are off. Make them at least ten times as long."
)


class RankingPage(Page):
    """The best of some listed points, and then all of them in order."""

    #: What a point is called.
    noun = "point"
    #: Whether the best point's estimate rests on other replications than those that chose it.
    is_estimated_afresh = False

    def of_run(self, answer: Answer) -> list[Section]:
        points = ranked_points(answer.results, answer.run["problem"])
        if points["mean"].isna().all():
            return [Section("Answer", ["No observation succeeded, so there is nothing to rank."])]
        best = answer.numbered(points["point"][0])
        if len(points) > 1 and (points["std_error"].isna() & (points["n"] > 1)).any():
            points = points.sort_values("point")
            table = Listing("points", points, "", tables_of(answer.results).variables)
            return [Section("Answer", [_TOO_SHORT, table])]
        tiles = answer.tiles("Mean", estimate_at(best))
        if len(points) > 1 and not self.is_estimated_afresh:  # its choice flatters it
            del tiles["95% interval"]
        top: list[Part] = [
            self._headline(answer, best, len(points)),
            answer.point(next(points.iterrows())[1], "points"),
            Facts(tiles | answer.effort, large=True),
            *answer.seen(estimate_at(best)),
            *constraints(best),
            *self.remarks(answer, points),
        ]
        return [Section("Answer", top), Section("Ranking", list(_ranking(answer, points)))]

    def feat(self, answer: Answer, constrained: bool) -> str:
        """What sets the best point apart."""
        among = " of those that meet the constraints" if constrained else ""
        return f"has the {answer.by_sense('lowest', 'highest')} mean{among}"

    def remarks(self, answer: Answer, points: pd.DataFrame) -> Iterator[str]:
        if answer.run["failures"]:
            yield AFTER_FAILURES
        yield from answer.quantiles()

    def _headline(self, answer: Answer, best: Point, count: int) -> str:
        start = f"Of {counted(count, self.noun)}"
        if best["verdict"] in ("broken", "undecided"):
            none = "none meets" if best["verdict"] == "broken" else "none is shown to meet"
            return f"{start}, {none} the constraints. Point {best['point']} comes nearest:"
        return f"{start}, point {best['point']} {self.feat(answer, best['verdict'] == 'met')}:"


def _ranking(answer: Answer, points: pd.DataFrame) -> Iterator[Part]:
    def plot(name: str, title: str, caption: str) -> Plot:
        draw = partial(getattr(figures, name), answer.results, problem=answer.run["problem"])
        return Plot(name, title, caption, draw)

    most = f"The best {figures.MOST_RANKED}, with" if len(points) > figures.MOST_RANKED else "With"
    shared = "Common random numbers make these narrower. " if answer.pair["crn"] else ""
    yield plot("ranking", "Means", f"{most} 95% intervals.")
    caption = f"{most} 95% intervals. {shared}They are not corrected for the number of points."
    yield plot("differences", "Differences from the best", caption)
    yield plot("response", "The response", "The mean at each point.")
    noisy = points[1:][points["std_error"][1:] > 0]
    if len(noisy) and (noisy["difference_se"] < 1e-9 * noisy["std_error"]).all():
        yield (
            "The paired differences have no variance: common random numbers cancel the noise "
            "exactly, as they do when it is simply added to a function."
        )
    caption = (
        "Best first. The difference is from the best, paired by replication. The best point's "
        "mean is a little optimistic, because that point was chosen for its mean."
    )
    yield Listing("points", points, caption, tables_of(answer.results).variables, most=_MOST_POINTS)
