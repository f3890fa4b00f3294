"""Checks what no single call can show: that each output keeps its shape, and has few labels."""

import numpy as np

from raysopt.engine.request import Outcome
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.reductions import reduction_remedy
from raysopt.model.shapes import MAX_LABEL_LENGTH, MAX_LABELS, MAX_OUTPUTS, Series, shape_of


class ShapeCheck:
    """Sees a run's outcomes in turn, and raises at the first output that breaks a rule."""

    def __init__(self) -> None:
        self._shapes: dict[str, str] = {}
        self._labels: dict[str, set[str]] = {}

    def see(self, outcome: Outcome) -> None:
        for name, numbers in outcome.outputs.items():
            if self._shapes.get(name) != "a number" and not np.isnan(numbers).all():
                self._note(name, "a number")
        for name, items in outcome.shaped.items():
            series = {i.index.dtype: i for i in items if type(i) is Series and len(i.values)}
            labels = {item for item in items if type(item) is str}
            for example in series.values():
                self._note(name, shape_of(example))
            if labels:
                self._note(name, "a label")
                self._count(name, labels)

    def _note(self, name: str, shape: str) -> None:
        if (first := self._shapes.setdefault(name, shape)) != shape:
            one, other = sorted([first, shape])
            raise RaysoptError(
                f"The output {name!r} is {one} in one call and {other} in another. Return the "
                "same kind of thing each time, or None where it is missing."
            )
        if len(self._shapes) > MAX_OUTPUTS:
            raise RaysoptError(
                f"The simulator has returned over {MAX_OUTPUTS:,} different outputs, such as "
                f"{name!r}. Give them the same names in each call, or return them as one series."
            )

    def _count(self, name: str, labels: set[str]) -> None:
        known = self._labels.setdefault(name, set())
        known |= labels
        if len(known) > MAX_LABELS:
            raise RaysoptError(
                f"The output {name!r} has had over {MAX_LABELS:,} different labels, such as "
                f"{min(labels)[:40]!r}. A label should be one of a few outcomes: return a number "
                "as a number, and leave out ids and time stamps."
            )
        if (longest := max(map(len, labels))) > MAX_LABEL_LENGTH:
            raise RaysoptError(
                f"The output {name!r} is a text of {longest:,} characters, and a label may have "
                f"{MAX_LABEL_LENGTH:,}. Leave it out, or write it to a file."
            )


def check_limit_names(problem: Problem, outcome: Outcome) -> None:
    """Only an observation can tell whether constraints and further objectives name real outputs."""
    returned = [problem.output, *outcome.outputs, *outcome.shaped]
    for objective in problem.objectives[1:]:
        _check_are_numbers(objective.text, objective.given(returned).lacking(()), outcome)
        if lacking := objective.lacking(returned):
            raise RaysoptError(
                f"The objective {objective.text} needs the output {lacking[0]}, and the simulator "
                f"returned {', '.join(dict.fromkeys(returned))[:500]}. Correct `objectives`, or "
                "return it."
            )
    for limit in problem.limits:
        _check_are_numbers(limit.text, limit.names, outcome)
        limit.check_names(returned)


def _check_are_numbers(text: str, names: list[str], outcome: Outcome) -> None:
    for name in names:
        for item in outcome.shaped.get(name, ()):
            if isinstance(item, Series | str):
                raise RaysoptError(f"In {text}, {reduction_remedy(name, item)}.")
