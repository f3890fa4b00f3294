"""A front's page."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from raysopt.analysis.judged import Point
from raysopt.analysis.report.answer import AFTER_FAILURES, Answer
from raysopt.analysis.report.kind_page import Page
from raysopt.analysis.report.parts import Alert, Listing, Part, Plot, Section, counted, listed
from raysopt.analysis.tables import Table, interval, number, plain
from raysopt.kinds.pareto import figures, tables


class ParetoPage(Page):
    title = "Pareto front"

    def of_run(self, answer: Answer) -> list[Section]:
        if not (points := answer.having("front")):
            return [Section("Answer", ["No point has been observed."])]
        draw = partial(figures.front_variables, answer.results, problem=answer.labels[0])
        caption = "A variable that stays level has one best value, whichever point you choose."
        along = Plot("front-variables", "The variables along the front", caption, draw)
        table = tables.table(answer.results, answer.labels)
        notes = dict.fromkeys(range(len(points)), "")
        if (knee := tables.knee(answer)) is not None:
            notes[knee] = "knee"
        everything = Listing("front", table, "", shown=_shown(answer, "front", notes))
        return [
            Section("Answer", list(_answer(answer, points, knee))),
            Section("Along the front", [along, everything]),
        ]


def _answer(answer: Answer, points: list[Point], knee: int | None) -> Iterator[Part]:
    signs = tables.signs(answer)
    costs = tables.as_array(answer, points)[0] * [*signs.values()]
    yield from map(Alert, tables.doubts(answer.results, answer.labels))
    yield f"The front has {counted(len(points), 'point')}. {_ranges(answer, points)}"
    if knee is not None:
        found = zip(signs, tables.estimates(answer, points[knee]), strict=True)
        values = listed(f"{text} is {number(e.mean, e.std_error)}" for text, e in found)
        yield f"At the knee, {values}. From there, a gain in one objective costs more of the rest."
    elif len(points) > 2:
        yield "It has no knee: no point between its ends is a bargain."
    if baseline := answer.first("baseline"):
        yield _against(answer, points, baseline)
    if answer.run["failures"] or answer.run["scoring_failures"]:
        yield AFTER_FAILURES
    n = max(point["n"] + point["failures"] for point in points)
    caption = (
        f"With 95% intervals, from {n:,} replications of each point that the search never saw."
    )
    draw = partial(figures.front, answer.results, problem=answer.labels[0])
    yield Plot("front", "The front", caption if n > 1 else "", draw)

    notes: dict[int, list[str]] = {}
    for place, text in zip(costs.argmin(axis=0).tolist(), signs, strict=True):
        notes.setdefault(place, []).append(f"{'lowest' if signs[text] > 0 else 'highest'} {text}")
    if knee is not None:
        notes[knee] = ["knee"]
    named = {place: listed(notes[place]) for place in sorted(notes)}
    table = tables.table(answer.results, answer.labels).iloc[list(named)]
    shown = _shown(answer, "front", named)
    if baseline:
        table = pd.concat([table, tables.table(answer.results, answer.labels, "baseline")])
        more = _shown(answer, "baseline", {0: "baseline"})
        shown = shown._replace(rows=shown.rows + more.rows, marks=shown.marks + more.marks)
    yield Listing("landmarks", table, shown=shown)


def _ranges(answer: Answer, points: list[Point]) -> str:
    parts = []
    for j, text in enumerate(tables.signs(answer)):
        found = sorted((tables.estimates(answer, point)[j] for point in points), key=lambda e: e[1])
        low, high = (number(e.mean, e.std_error) for e in (found[0], found[-1]))
        parts.append(f"{text} is {low}" if low == high else f"{text} runs from {low} to {high}")
    return f"On it, {listed(parts)}."


def _against(answer: Answer, points: list[Point], baseline: Point) -> str:
    """How the front compares with the baseline, by their paired differences."""
    signs, better = tables.signs(answer).values(), 0
    for point in points:
        gaps = [
            e.times(s) for e, s in zip(tables.estimates(answer, point, True), signs, strict=True)
        ]
        gaps = [gap for gap in gaps if gap.mean or gap.std_error]
        better += bool(gaps) and all(gap.ci_high < 0 for gap in gaps)
    words = (
        f"The baseline is beaten on every objective, or matched, by {counted(better, 'point')}."
        if better
        else "No point is shown to beat the baseline on every objective."
    )
    return words + (" It breaks the constraints." if baseline["verdict"] == "broken" else "")


def _shown(answer: Answer, status: str, notes: dict[int, str]) -> Table:
    """Some of the points with a status, each with a note."""
    points, variables, signs = answer.having(status), answer.variables(status), tables.signs(answer)
    columns = [("", list(notes.values()), False)]
    for name, values in variables.iloc[list(notes)].items():
        columns.append((plain(name), [*map(plain, values)], values.dtype.kind in "iuf"))
    is_exact = answer.problem["fingerprint"].get("deterministic")
    for j, text in enumerate(signs):
        found = [tables.estimates(answer, points[i])[j] for i in notes]
        columns.append((plain(text), [number(e.mean, e.std_error) for e in found], True))
        if not is_exact:
            cells = [interval(e.ci_low, e.ci_high, e.std_error) for e in found]
            columns.append(("its 95% interval", cells, True))
    if points[0]["verdict"]:
        columns.append(("constraints", [points[i]["verdict"] for i in notes], False))
    header, cells, numeric = map(list, zip(*columns, strict=True))
    rows = [*map(list, zip(*cells, strict=True))]
    marks = [["best" if note == "knee" else ""] * len(header) for note in notes.values()]
    return Table(header, rows, numeric, marks)
