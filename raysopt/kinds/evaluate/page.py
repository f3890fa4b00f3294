"""An evaluation's page, which says what the model does."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from raysopt.analysis.described import constraints_of, is_deterministic, main_pairs
from raysopt.analysis.design import level_text
from raysopt.analysis.effects import SCENARIO, Effect
from raysopt.analysis.report.answer import AFTER_FAILURES, Answer, span
from raysopt.analysis.report.parts import Facts, Listing, Part, Plot, Section, counted, listed
from raysopt.analysis.report.ranking import RankingPage
from raysopt.analysis.tables import number, readable
from raysopt.analysis.wording import SEEN, what_was_seen
from raysopt.kinds.evaluate.curves_section import curves_section
from raysopt.kinds.evaluate.figures.heat_maps import cells_of, draw_heat_map, pair_that_matters
from raysopt.kinds.evaluate.figures.rows import draw_distributions, draw_effects, draw_shares
from raysopt.kinds.evaluate.outputs import MOST_OUTPUTS, key_to
from raysopt.kinds.evaluate.overview import Overview, change
from raysopt.kinds.evaluate.tables import EvaluateTables
from raysopt.stats.intervals import Estimate
from raysopt.stats.pairing import saving

_MOST_POINTS, _MOST_DRAWN_POINTS, _MOST_PAIRED_POINTS = 50, 12, 500
_MOST_PANELS, _MOST_SMALL_FIGURES = 9, 4
#: Common random numbers that save less than this factor have saved nothing.
_LEAST_SAVING = 1.2
_NOT_STORED = "Curves, effects and distributions need the replications: run with `record: all`."
_NOTHING_SAVED = (
    "Common random numbers saved next to nothing. They help only while each draw keeps its meaning "
    "from point to point, so give each source of chance its own generator, with rng.spawn."
)


class EvaluatePage(RankingPage):
    title = "Evaluation"

    def of_run(self, answer: Answer) -> list[Section]:
        if not answer._rows["n"].to_numpy().any():
            return [Section("Answer", ["No observation succeeded, so there is nothing to show."])]
        view = Overview(answer.results, answer.run["problem"])
        # The page's size is shared among a folder's problems.
        share = min(len(main_pairs(answer.results.study)), 6)
        outputs = Section("Answer", list(_outputs(answer, view)))
        details = [
            Section("Curves", list(curves_section(answer.results, view, share))),
            Section("Effects", [*_effects(view, share), *_heat_maps(view, share)]),
            Section("Distributions", list(_distributions(answer, view, share))),
            Section("Common random numbers", list(_savings(answer, view))),
        ]
        if np.isnan(answer.means).all():
            return [outputs, *details, _points(answer, view)]
        best, *ranking = super().of_run(answer)
        if len(view.stored) == 1 and not view.series:
            return [best, *ranking, *details]
        if constraints_of(answer.problem):
            return [best, Section("Outputs", outputs.parts), *details, *ranking]
        figures = [part for own in ranking for part in own.parts if not isinstance(part, Listing)]
        ranked = Section(f"Ranking by {answer.objective}", [*best.parts, *figures])
        return [outputs, *details, *[ranked] * (len(view.design.rows) > 1), _points(answer, view)]


def _outputs(answer: Answer, view: Overview) -> Iterator[Part]:
    if len(view.design.rows) == 1:
        yield from _at_one_point(answer, view)
        return
    shares = {name for label in view.labels for name in view.shares(label).values()}
    others = [name for name in view.stored if name not in view.measured and name not in shares]
    names = [*view.measured, *others][:MOST_OUTPUTS]
    clear = {name: found for name in names if (found := view.largest_effect(name, clear=True))}
    counts = answer._rows["n"].to_numpy()
    each = " to ".join(dict.fromkeys(map(number, (counts.min(), counts.max()))))
    if clear:
        first = min(clear, key=lambda name: name != answer.objective and view.is_share(name))
        yield _sentence(f"the share of {first}" if view.is_share(first) else first, clear[first])
    elif view.drawn_effects():
        yield "No effect is shown to be more than chance. More replications may show one."
    elif any(view.effects.values()):
        yield "The points gave the same outputs in every replication."
    tiles = {"Points": number(len(counts)), "Replications of each": each}
    yield Facts(tiles | answer.effort, large=True)
    rows = []
    for name in names:
        means, effect = view.means(name), clear.get(name) or view.largest_effect(name, clear=False)
        row = {"output": name, "lowest mean": means.min(), "highest mean": means.max()}
        row["largest effect"] = "none" if view.effects.get(name) else ""
        if effect:
            row["largest effect"] = change(effect) + " (may be chance)" * (name not in clear)
            row |= dict(
                zip(["difference", *Estimate._fields[2:]], effect.difference[1:], strict=True)
            )
            if not effect.difference.ci_low < effect.difference.ci_high < math.inf:
                row[SEEN] = what_was_seen(effect.difference)
        rows.append(row)
    if rows:
        caption = "The range of the points' means, and the change that moves each output most."
        yield Listing("outputs", pd.DataFrame(rows), caption)
    if not (view.measured or view.series):
        yield _NOT_STORED
    if answer.run["failures"]:
        yield AFTER_FAILURES


def _at_one_point(answer: Answer, view: Overview) -> Iterator[Part]:
    [row] = view.design.rows
    yield f"These are the means of {counted(answer._rows['n'][0].as_py(), 'replication')} at:"
    yield answer.point(answer.results.points.loc[row], "points")
    found = [
        Estimate(int(own["n"].fillna(0)[row]), *own.loc[row][1:]) for own in view.stored.values()
    ]
    if found:
        table = pd.DataFrame(found).assign(**{SEEN: [*map(what_was_seen, found, view.stored)]})
        table.insert(0, "output", list(view.stored))
        yield Listing("outputs", table.drop(columns=SEEN), shown=readable(table.head(500)))
    if answer.run["failures"]:
        yield AFTER_FAILURES


def _sentence(output: str, effect: Effect) -> str:
    found, first, level = effect.difference, level_text(effect.first), level_text(effect.level)
    cause = f"Taking {effect.variable} from {first} to {level}"
    if effect.variable == SCENARIO:
        cause = f"Against {first}, {level}"
    size, verb = found.times(np.sign(found.mean)), "raises" if found.mean > 0 else "lowers"
    words = f"{cause} {verb} {output} by {number(size.mean, size.std_error)}"
    return words + (f", with a 95% interval of {span(size)}." if span(size) else ".")


def _first_replications(view: Overview, outputs: list[str]) -> str:
    """For a caption, which outputs rest on only some of the replications."""
    counts: dict[int, list[str]] = {}
    for name in filter(view.cut.__contains__, outputs):
        counts.setdefault(view.cut[name], []).append(name)
    return "".join(
        f" The first {count:,} replications of each point were used for {listed(names)}."
        for count, names in counts.items()
    )


def _effects(view: Overview, share: int) -> Iterator[Part]:
    drawn = dict(list(view.drawn_effects().items())[: max(12 // share, 3)])
    if not drawn:
        return
    title = "What each variable does"
    caption = "Each level less the first, averaged over the other variables."
    if view.by_scenario:
        title = f"Each point against {view.design.name(view.design.rows[0])}"
        caption = "Differences are paired by replication."
    caption += (
        " Bars are 95% intervals, not corrected for their number, and an arrow marks an open side."
        " A grey difference may be chance."
    )
    caption += _first_replications(view, list(drawn))
    yield Plot("effects", title, caption, partial(draw_effects, drawn))


def _heat_maps(view: Overview, share: int) -> Iterator[Part]:
    """For each of the first outputs that move, over the two variables that move it most."""
    count = 0
    for name in () if view.by_scenario else filter(view.moves, view.measured):
        if count >= max(_MOST_SMALL_FIGURES // share, 1):
            break
        if not (pair := pair_that_matters(view.design, view.means(name))):
            continue
        x, y = pair
        cells = cells_of(view.design, x, y, view.means(name))
        if cells.means.notna().to_numpy().mean() >= 0.75:
            count += 1
            others = ", averaged over the other variables" * (len(view.design.codes.columns) > 2)
            draw = partial(draw_heat_map, cells, name)
            yield Plot(
                f"heat-map-{count}", f"{name} by {x} and {y}", f"A cell has the mean{others}.", draw
            )


def _distributions(answer: Answer, view: Overview, share: int) -> Iterator[Part]:
    rows, total = view.some_rows(_MOST_DRAWN_POINTS), len(view.design.rows)
    names = [view.design.name(row) for row in rows]
    some = f" These are {len(rows)} of the {total:,} points." if len(rows) < total else ""
    values = {}
    for name, measured in view.measured.items():
        varies = any(len(np.unique(own)) > 1 for own in measured.values[:_MOST_PAIRED_POINTS])
        if view.statistics[name].is_mean and varies and not view.is_share(name):
            by_row = dict(zip(measured.points, measured.values, strict=True))
            values[name] = [by_row.get(row, np.empty(0)) for row in rows]
    if values := dict(list(values.items())[: max(_MOST_PANELS // share, 2)]):
        caption = f"A histogram for each point, with a mark at its mean.{some}"
        caption += _first_replications(view, list(values))
        draw = partial(draw_distributions, values, names)
        yield Plot("distributions", "How the replications vary", caption, draw)
    for i, label in enumerate(view.labels[: max(_MOST_SMALL_FIGURES // share, 1)], 1):
        shares = {value: view.means(name)[rows] for value, name in view.shares(label).items()}
        draw = partial(draw_shares, pd.DataFrame(shares), names)
        if shares:
            yield Plot(f"shares-{i}", f"The shares of {label}", some.strip(), draw)


def _savings(answer: Answer, view: Overview) -> Iterator[Part]:
    if not answer.pair["crn"] or answer.pair.get("correlated") or is_deterministic(answer.problem):
        return
    moved = view.drawn_effects()
    found = {name: saving(view.measured[name].values[:_MOST_PAIRED_POINTS]) for name in moved}
    if not (found := {name: factor for name, factor in found.items() if not math.isnan(factor)}):
        return
    yield (
        "Every point met the same random numbers. With independent ones, equally precise "
        "differences between neighbouring points would have taken this many times the replications:"
    )
    yield Facts({name: _times(factor) for name, factor in found.items()})
    if np.median(list(found.values())) < _LEAST_SAVING:
        yield _NOTHING_SAVED


def _times(factor: float) -> str:
    return "all noise cancels" if math.isinf(factor) else number(float(f"{factor:.2g}"))


def _points(answer: Answer, view: Overview) -> Section:
    tables = EvaluateTables(answer.results)
    points, shown = tables.summary(), tables.displayed(_MOST_POINTS, view.problem)
    own, caption = points.loc[view.design.rows], key_to([*chain(*shown.rows)])
    shown = shown._replace(notes=())
    listing = Listing("points", own, caption, tables.variables, most=_MOST_POINTS, shown=shown)
    return Section("Points", [listing])
