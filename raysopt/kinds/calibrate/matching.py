"""Matches the data to the simulator's outputs, by name and by index."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.errors import RaysoptError, unknown
from raysopt.inputs.headers import plain
from raysopt.kinds.calibrate.data import Data, Datum
from raysopt.kinds.calibrate.observed import Observed
from raysopt.model.expressions import read_statistic
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.reductions import holds_between_events, reduction_remedy
from raysopt.model.shapes import Series, shape_of, slack
from raysopt.stats.terms import Term


class Unsure(RaysoptError):
    """A mismatch that other calls may not have, such as an output that is only sometimes there."""


@dataclass(frozen=True)
class Match:
    datum: Datum
    term: Term
    declared: Output
    #: For a series: where in the simulator's index the data are.
    places: np.ndarray | None

    def values(self, outcome: Outcome) -> np.ndarray:
        """A row for each observation, with NaN where it has no value for a datum."""
        if self.places is None:
            column = outcome.column(self.term, self.declared.after_end)
            return (1 - column if self.datum.category is False else column)[:, None]
        values = np.full((len(outcome.values), len(self.places)), np.nan)
        for i, series in enumerate(outcome.shaped.get(self.term.output, ())):
            if isinstance(series, Series) and series.index.dtype.kind == self.places.dtype.kind:
                values[i] = _at(series, self.places, self.declared.after_end)
        return values


def match(data: Data, problem: Problem, outcome: Outcome) -> list[Match]:
    """By the first calls. Raises if the data are not what the simulator gives."""
    known = {*outcome.outputs, *outcome.shaped}
    is_index = data.first is not None and _term(data.first, known) is None
    return [
        _match(datum, problem, outcome, known)
        for datum in (data.indexed if is_index else data.items)
    ]


def as_observed(matches: list[Match], problem: Problem) -> list[Observed]:
    found, start = [], 0
    for each in matches:
        datum, error = each.datum, None
        if isinstance(each.declared.error, str):
            error = 0.0, float(each.declared.error.replace("%", "")) / 100
        elif each.declared.error is not None:
            error = float(each.declared.error), 0.0
        columns, start = slice(start, start + len(datum.values)), start + len(datum.values)
        deterministic = problem.deterministic or each.declared.deterministic
        categorical = datum.category is not None
        error = None if categorical else error
        found.append(Observed(datum.name, datum.values, columns, error, deterministic, categorical))
    return found


def _term(name: str, known: Iterable[str]) -> Term | None:
    """The output of that name, a number from one such as `max(queue)`, or one spelt much alike."""
    statistic = read_statistic(name).given(set(known))
    if (
        statistic.is_mean
        and statistic.sum.constant == 0
        and [*statistic.sum.weights.values()] == [1]
    ):
        [term] = statistic.terms
        if term.output in known:
            return term
    alike = [output for output in known if plain(output) == plain(name)]
    return Term(alike[0]) if len(alike) == 1 else None


def _match(datum: Datum, problem: Problem, outcome: Outcome, known: set[str]) -> Match:
    name, term = datum.name, _term(datum.name, known)
    if term is None:
        raise Unsure(f"The data do not match the simulator. {unknown('output', name, known)}")
    outputs = problem.outputs
    declared = outputs.get(name) or outputs.get(term.text) or outputs.get(term.output) or Output()
    items: Iterable[object] = [] if term.function else outcome.shaped.get(term.output, [])
    series = [item for item in items if isinstance(item, Series) and len(item.values)]
    is_label = any(isinstance(item, str) for item in items)
    if not (series or is_label) and np.isnan(outcome.column(term, declared.after_end)).all():
        raise Unsure(f"The data have {name!r}, but the simulator gave no value for it.")
    if is_label != isinstance(datum.category, str) or bool(series) != (datum.index is not None):
        theirs = shape_of(series[0]) if series else "a label" if is_label else "a number"
        ours = "a label" if isinstance(datum.category, str) else "one number"
        remedy = "Give the data in the simulator's shape"
        if series and not isinstance(datum.category, str):
            remedy = (
                f"Give a series, or say which number it is. {reduction_remedy(name, series[0])}"
            )
        raise RaysoptError(
            f"The data's {name!r} is {ours if datum.index is None else 'a series'}, but the "
            f"simulator's is {theirs}. {remedy.partition('. For a share')[0]}."
        )
    if is_label:
        return Match(datum, Term(term.output, "is", str(datum.category)), declared, None)
    return Match(datum, term, declared, _places(datum, series, declared) if series else None)


def _places(datum: Datum, series: list[Series], declared: Output) -> np.ndarray:
    name, places, first = datum.name, datum.index, series[0]
    assert places is not None
    if datum.length is not None and not np.array_equal(first.index, np.arange(len(first.index))):
        if first.index_kind == "names" or datum.length != len(first.index):
            raise RaysoptError(
                f"The data's {name!r} has {datum.length:,} values and no index, but the "
                f"simulator's has {len(first.index):,}, {_span(first.index)}. Say where each value "
                "belongs, as with a pandas Series or a column `time`."
            )
        places = first.index[places.astype(int)]
    if first.index_kind == "names" and places.dtype.kind == "f":
        places = np.array([f"{place:.15g}" for place in places], object)
    if places.dtype.kind != first.index.dtype.kind:
        raise RaysoptError(
            f"The data's {name!r} is indexed by {Series(places, places).index_kind}, but the "
            f"simulator's by {first.index_kind}, {_span(first.index)}. Give both the same kind "
            "of index."
        )
    lacking = np.isnan([_at(each, places, declared.after_end) for each in series]).all(axis=0)
    # Series that end at different times may reach further at other points.
    is_ragged = len({each.index[-1] for each in series}) > 1 and first.index_kind != "names"
    if is_ragged:
        lacking &= places < min(each.index[0] for each in series)
    if lacking.any():
        raise Unsure(
            f"The data's {name!r} has a value at {_spelt(places[lacking][0])}, where the "
            f"simulator's has none: it goes {_span(first.index)}. Cut the data, let the simulator "
            "run longer, or say what follows its end, as in "
            f"outputs={{{name!r}: ro.Output(after_end='last')}}."
        )
    return places


def _span(index: np.ndarray) -> str:
    return f"from {_spelt(index[0])} to {_spelt(index[-1])}"


def _spelt(place: object) -> str:
    if isinstance(place, np.datetime64):
        return str(np.datetime_as_string(place, "auto"))
    return repr(place) if isinstance(place, str) else f"{place:g}"


def _at(series: Series, places: np.ndarray, after_end: float | str | None) -> np.ndarray:
    """Between its own places a series is a straight line, unless it counts events."""
    values, index = series.at(places, after_end), series.index
    if series.index_kind == "names" or len(index) < 2:
        return values
    following = index.take(index.searchsorted(places - slack(places)), mode="clip")
    between = (places > index[0]) & (following > places + slack(places))
    if not between.any() or (holds_between_events(series) and (series.values % 1 == 0).all()):
        return values
    times, wanted = ((each - index[0]).astype(float) for each in (index, places[between]))
    values[between] = np.interp(wanted, times, series.values)
    return values
