"""The numbers behind an evaluation's page: what each variable does to each output."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np
import pandas as pd

from raysopt.analysis.curves import series_names
from raysopt.analysis.dataset import Dataset
from raysopt.analysis.design import Design, evenly, level_text
from raysopt.analysis.effects import SCENARIO, Effect, are_scenarios, main_effects, scenario_effects
from raysopt.analysis.excerpt import Excerpt
from raysopt.analysis.observations import Measured, measure
from raysopt.errors import RaysoptError
from raysopt.kinds.evaluate.outputs import estimates_of, means_of
from raysopt.model.expressions import read_statistic
from raysopt.stats.intervals import Estimate, estimate
from raysopt.stats.pairing import is_clear
from raysopt.stats.statistic import Statistic, Sum
from raysopt.stats.terms import Term

#: The page reads so many replications in all, and so many with their series.
_READ, _READ_WITH_SERIES = 200_000, 20_000
_MOST_MEASURED, _MOST_POOLED = 12, 1000
#: A figure has at most so many effects.
_MOST_EFFECTS = 16


class Overview:
    def __init__(self, data: Dataset, problem: str) -> None:
        self.problem, self.design = problem, Design(data, problem)
        rows = self.design.rows
        numbers = Excerpt(data, rows, max(_READ // len(rows), 10), series=False)
        with_series = Excerpt(data, rows, max(_READ_WITH_SERIES // len(rows), 3), series=True)
        self.series, self.labels = series_names(with_series), series_names(numbers, "labels")
        #: The stored estimates of each number, flag and share.
        self.stored = estimates_of(data, problem)
        #: The replications of the first few of those, and of the series' means and peaks.
        self.measured: dict[str, Measured] = {}
        self.statistics: dict[str, Statistic] = {}
        #: For an output of which not all replications were read, how many were.
        self.cut: dict[str, int] = {}
        wanted = [(statistic, numbers) for statistic in self._stored_statistics()]
        room = 2 * min(len(self.series), 3)
        wanted[_MOST_MEASURED - room :] = []
        wanted += [(statistic, with_series) for statistic in _of_series(self.series)]
        for statistic, part in wanted[:_MOST_MEASURED]:
            with suppress(RaysoptError):  # nothing is stored, or a failed job's output is mixed
                self.measured[statistic.text] = measure(part, statistic, problem)
                self.statistics[statistic.text] = statistic
                if part.is_cut:
                    self.cut[statistic.text] = part.most

        #: Whether effects are those of whole points, and not of variables.
        self.by_scenario = are_scenarios(self.design)
        self.effects = {name: self._effects(own) for name, own in self.measured.items()}

    def means(self, output: str) -> pd.Series:
        if output in self.stored:
            return self.stored[output]["mean"]
        return means_of(self.measured[output])

    def shares(self, label: str) -> dict[str, str]:
        """For each of its commonest values, the name of the output that is its share."""
        start = f'{label} == "'
        return {name[len(start) : -1]: name for name in self.stored if name.startswith(start)}

    def is_share(self, output: str) -> bool:
        values = np.concatenate(self.measured[output].values)
        return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())

    def largest_effect(self, output: str, clear: bool) -> Effect | None:
        """Of all, or of those that are `clear` although there are several to choose from."""
        found = self.effects.get(output, [])
        chosen = [one for one in found if abs(one.difference.mean) > 0]
        if clear:
            chosen = [one for one in chosen if is_clear(one.difference, len(found))]
        return max(chosen, key=lambda one: abs(one.difference.mean), default=None)

    def moves(self, output: str) -> bool:
        """Whether its means differ by more than their noise, as far as that is known."""
        finite = (own[np.isfinite(own)] for own in self.measured[output].values[:_MOST_POOLED])
        noise = [own.var(ddof=1) / len(own) for own in finite if len(own) > 1] or [0]
        means = self.means(output)
        is_spread = means[np.isfinite(means)].var() > 2 * np.mean(noise)
        return bool(is_spread or self.largest_effect(output, clear=True))

    def drawn_effects(self) -> dict[str, dict[str, Estimate]]:
        """By output and by change. Of many changes, those that are largest for some output."""
        ranks: dict[str, int] = {}
        for found in self.effects.values():
            sizes = np.nan_to_num([abs(effect.difference.mean) for effect in found])
            for effect, rank in zip(found, (-sizes).argsort().argsort(), strict=True):
                ranks[change(effect)] = min(rank, ranks.get(change(effect), rank))
        kept = sorted(ranks, key=ranks.__getitem__)[:_MOST_EFFECTS]
        return {
            name: {change(effect): effect.difference for effect in found if change(effect) in kept}
            for name, found in self.effects.items()
            if self.largest_effect(name, clear=False)
        }

    def some_rows(self, most: int) -> list[int]:
        return evenly(self.design.rows, most)

    def _stored_statistics(self) -> Iterator[Statistic]:
        """Of two labels, one's share says all."""
        terms: dict[str, Term] = {}
        skipped = set()
        for label in self.labels:
            shares = self.shares(label)
            terms |= {name: Term(label, "is", value) for value, name in shares.items()}
            commonest = sorted(shares.values(), key=lambda name: -self.means(name).sum())
            skipped.update(commonest[1 if len(shares) == 2 else 3 :])
        for name in islice((name for name in self.stored if name not in skipped), _MOST_MEASURED):
            with suppress(RaysoptError):
                yield _statistic(terms[name]) if name in terms else read_statistic(name)

    def _effects(self, measured: Measured) -> list[Effect]:
        if self.by_scenario:
            return list(scenario_effects(measured, self.design))[1:]
        levels = 1 + np.clip(_MOST_EFFECTS // max(len(self.design.codes.columns), 1), 1, 6)
        found = main_effects(measured, self.design, levels)
        return [effect for effect in found if effect.level is not effect.first]


def change(effect: Effect) -> str:
    if effect.variable == SCENARIO:
        return effect.level
    return f"{effect.variable}: {level_text(effect.first)} → {level_text(effect.level)}"


def reductions(
    data: Dataset, problem: str, rows: Sequence[int], series: list[str]
) -> dict[str, pd.DataFrame]:
    """As `estimates_of`, for a model that has only series: their means and peaks, if quick."""
    part, found = Excerpt(data, rows, _READ_WITH_SERIES // len(rows), series=True), {}
    for statistic in () if part.is_cut else islice(_of_series(series), _MOST_MEASURED):
        own = measure(part, statistic, problem)
        each = [estimate(v, known=own.known, correlated=own.correlated) for v in own.values]
        found[statistic.text] = pd.DataFrame(each, own.points)
    return found


def _of_series(names: list[str]) -> Iterator[Statistic]:
    return (_statistic(Term(name, function)) for name in names for function in ("mean", "max"))


def _statistic(term: Term) -> Statistic:
    """It is not parsed from its text, since an output may have any name."""
    return Statistic(Sum(0.0, {term: 1.0}), text=term.text)
