"""What a whole run has shown of each output, and whether that agrees with the problem."""

import difflib
import math
from collections.abc import Hashable

import numpy as np

from raysopt.engine.request import Outcome, Request
from raysopt.errors import RaysoptError, warn
from raysopt.model.problem import Problem
from raysopt.stats.intervals import ROUNDING
from raysopt.stats.known import Known
from raysopt.stats.statistic import Columns

#: So many of a run's first visits to points are compared with each other.
_MOST_VISITS = 500


class Evidence:
    """Sees a run's outcomes, so that one point's interval can rest on what the others showed."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._flags: set[str] = set()
        self._extremes: dict[str, tuple[float, float]] = {}
        #: The outputs that differed between two replications of a point, or were often missing.
        self._varied: set[str] = set()
        #: How far each stream was replicated, in all and at points that were observed repeatedly.
        #: Common random numbers count only once.
        self._streams: dict[Hashable, int] = {}
        self._repeated_streams: dict[Hashable, int] = {}
        self._first_outputs: dict[bytes, dict[str, float]] = {}
        self._visits = 0

    def known(self, name: str) -> Known:
        least, greatest = self._extremes.get(name, (math.inf, -math.inf))
        streams = self._streams if least == greatest else self._repeated_streams
        steady = 0 if name in self._varied else sum(streams.values())
        least, greatest = min(least, 0.0), max(greatest, 0.0)
        declared = self._problem.declared(name)
        is_flag = declared.is_flag or name in self._flags
        return declared._replace(is_flag=is_flag, least=least, greatest=greatest, steady=steady)

    def see(self, request: Request, outcome: Outcome) -> None:
        """Raises if the observations contradict the problem."""
        problem = self._problem
        if len(outcome.failures) == len(outcome.values):
            return
        self._flags.update(outcome.flags)
        is_needed = problem.constraints or problem.outputs or problem.further_objectives
        if request.purpose != "score" and not is_needed:
            return  # a search's own observations are too many to go through without need
        columns = problem.columns(outcome.values, outcome.outputs)
        if not self._extremes:
            self._check_declared_names({*columns, *outcome.shaped})
        rows = np.repeat(np.arange(len(request.counts)), request.counts)[: len(outcome.values)]
        if problem.linear is not None:
            self._check_namesakes(request.points, rows, columns)
        for name, values in columns.items():
            self._see_output(name, values, rows)
        if not self._varied.issuperset(columns) and not problem.deterministic:
            self._count_replications(request, columns, len(rows))

    def _count_replications(self, request: Request, columns: Columns, size: int) -> None:
        """Also compares a point's outputs with those of its first visit."""
        starts = request.counts.cumsum() - request.counts
        for i in np.flatnonzero(starts < size)[: _MOST_VISITS - self._visits].tolist():
            self._visits += 1
            now = {name: values[starts[i]] for name, values in columns.items()}
            first = self._first_outputs.setdefault(request.points[i].tobytes(), now)
            self._varied.update(
                name
                for name, value in now.items()
                if not math.isclose(value, first.get(name, value), rel_tol=ROUNDING)
            )
            stream = (request.purpose, request.streams[i])
            reached = int(request.first[i] + request.counts[i])
            self._streams[stream] = max(self._streams.get(stream, 0), reached)
            if first is not now or request.counts[i] > 1:
                self._repeated_streams[stream] = self._streams[stream]

    def _see_output(self, name: str, values: np.ndarray, rows: np.ndarray) -> None:
        least, greatest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        if np.isnan(least):
            return
        before = self._extremes.get(name, (least, greatest))
        self._extremes[name] = (min(least, before[0]), max(greatest, before[1]))
        declared = self._problem.declared(name)
        rounding = ROUNDING * max(-least, greatest)
        if least < declared.lower - rounding or greatest > declared.upper + rounding:
            raise RaysoptError(
                f"{name} was {least if least < declared.lower else greatest:.9g}, but `outputs` "
                f"declares it to lie between {declared.lower:g} and {declared.upper:g}. Widen "
                "those bounds, or mend the simulator."
            )
        if self._problem.deterministic or (name in self._varied and not declared.deterministic):
            return
        with np.errstate(invalid="ignore"):  # an output may be infinite
            steps = np.abs(np.diff(values))[rows[1:] == rows[:-1]]
        if (steps > rounding).any() and declared.deterministic:
            raise RaysoptError(
                f"`outputs` declares {name} deterministic, but two replications of one point "
                f"differed by {np.nanmax(steps):.9g}. Leave `deterministic` out."
            )
        if not (steps <= rounding).all():
            self._varied.add(name)

    def _check_declared_names(self, returned: set[str]) -> None:
        """An output may be missing at first, so only what looks like a typing error is told."""
        declared = self._problem.outputs.keys()
        for name in declared - returned:
            for meant in difflib.get_close_matches(name, returned - declared, 1, 0.75):
                warn(f"`outputs` declares {name}, which was not returned. Did you mean {meant}?")

    def _check_namesakes(self, points: np.ndarray, rows: np.ndarray, columns: Columns) -> None:
        """A constraint takes a name for the variable, so an output of that name must equal it."""
        linear, space = self._problem.linear, self._problem.space
        assert linear is not None
        for name in sorted(columns.keys() & set(space.names)):
            place = space.names.index(name)
            if not linear.matrix[:, place].any():
                continue
            given = linear.quantities(points)[rows, place]
            differs = ~np.isclose(columns[name], given, rtol=1e-6) & ~np.isnan(columns[name])
            if differs.any():
                text, i = linear.texts[linear.matrix[:, place].nonzero()[0][0]], differs.argmax()
                raise RaysoptError(
                    f"In the constraint {text!r}, {name} could be the variable, which was "
                    f"{given[i]:.9g}, or the output, which was {columns[name][i]:.9g}. Give the "
                    "output another name."
                )
