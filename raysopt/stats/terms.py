"""The names in an expression: outputs, and numbers that are worked out from a series or a label."""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property

#: The functions that make one number of a series.
REDUCTIONS = ("mean", "max", "min", "sum", "last")


@dataclass(frozen=True)
class Term:
    """One number from each replication, such as `wait`, `queue[8]` or `mean(queue[100:])`."""

    output: str
    #: One of `REDUCTIONS`; "at" for an element; "is" for a label's value; "" for the output itself.
    function: str = ""
    #: Values of the series' index, both included. "at" and "is" use only `start`.
    start: float | str | None = None
    stop: float | str | None = None

    @cached_property
    def text(self) -> str:
        """The one spelling under which its numbers are found among the outputs."""
        start, stop = _spelt(self.start), _spelt(self.stop)
        if not self.function:
            return self.output
        if self.function == "at":
            return f"{self.output}[{start}]"
        if self.function == "is":
            return f'{self.output} == "{start}"'
        stretch = f"[{start}:{stop}]" if start or stop else ""
        return f"{self.function}({self.output}{stretch})"

    def name_in(self, outputs: Container[str]) -> str:
        """Its column. `mean(wait)` is `wait` itself, if that is one number and not a series."""
        is_plain_mean = self.text == f"mean({self.output})"
        return self.output if is_plain_mean and self.text not in outputs else self.text


def _spelt(place: float | str | None) -> str:
    if place is None:
        return ""
    return place if isinstance(place, str) else repr(float(place)).removesuffix(".0")
