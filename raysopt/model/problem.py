"""A noisy simulator and the space to search."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from numbers import Integral, Real
from pkgutil import resolve_name
from typing import Any, Literal

import numpy as np

from raysopt.errors import RaysoptError, within
from raysopt.model.constraints import read_constraints
from raysopt.model.expressions import read_statistic
from raysopt.model.jit import is_jitted
from raysopt.model.limits import Limit
from raysopt.model.optima import MAX_SHARES, MAX_SOLVED, Optima, find_optima, reports_effort
from raysopt.model.outputs import Output, after_end_of, declared
from raysopt.model.signatures import Form, form_of, name_of
from raysopt.model.spaces.linear import Linear
from raysopt.model.spaces.space import Space
from raysopt.stats.known import Known
from raysopt.stats.statistic import Columns, Statistic
from raysopt.stats.terms import Term


@dataclass(frozen=True, eq=False)
class Problem:
    """A simulator, the space to search, and what to make of the simulator's outputs.

    Its arguments are the attributes below. All but the first two are keywords.

    Example:
        >>> def day(x, rng):
        ...     wait = rng.exponential(10 / x["staff"])
        ...     return {"cost": 200 * x["staff"], "wait": wait}
        >>> space = Variables(staff=Integer(1, 9))
        >>> Problem(day, space, objective="cost", constraints=["wait <= 3"]).name
        'day'
    """

    #: `simulate(x, rng)` makes one observation at a point: a number, or a dict of outputs.
    simulate: Callable[..., Any] = field(repr=False)
    #: A `Box`, `Variables`, `Finite`, `Binary`, `Allocation` or `Permutation`.
    space: Space
    _: KW_ONLY
    #: The stream key: problems of one name share random numbers. By default the simulator's name.
    name: str = ""
    #: Whether to minimise or maximise.
    sense: Literal["min", "max"] = "min"
    #: Where every search begins. By default a random point, the same for run i of every solver.
    start: Any = field(default=None, repr=False)
    #: `feasible(x)` is true of every point that is simulated or recommended.
    feasible: Callable[[Any], Any] | None = field(default=None, repr=False)
    #: `exact(x)`: the true objective, which then scores runs instead of post-replications.
    exact: Callable[[Any], float] | None = field(default=None, repr=False)
    #: The best true objective, from which gaps are measured.
    optimum: float | None = field(default=None, repr=False)
    #: Further arguments of the simulator, after all others.
    args: tuple[Any, ...] = field(default=(), repr=False)
    #: Which output is the objective, if the simulator returns a dict. Its mean is optimized,
    #: unless it is written as "cost / orders", "quantile(cost, 0.95)" or "cvar(cost, 0.95)".
    objective: str = field(default="objective", repr=False)
    #: Runs once per worker. What it returns is the simulator's next argument after `rng`.
    setup: Callable[[], Any] | None = field(default=None, repr=False)
    #: For a vectorised simulator: how many replications each call returns.
    block: int = field(default=1, repr=False)
    #: `state(rng)` makes a run's first state, for `simulate(x, rng, state) -> (value, state)`.
    state: Callable[[np.random.Generator], Any] | None = field(default=None, repr=False)
    #: Whether gradient probes may fall outside the bounds.
    defined_outside: bool = field(default=False, repr=False)
    #: Stands in for every failed observation, which then never stops a run.
    failure_value: float | None = field(default=None, repr=False)
    #: What one observation needs: cpus, gpus, memory (bytes) or a custom Ray resource.
    resources: Mapping[str, float] = field(default_factory=dict, repr=False)
    #: The data files, folders and patterns that the results depend on.
    files: Sequence[str | os.PathLike[str]] = field(default=(), repr=False)
    #: Vouches for edits to the simulator: stored results hold until you change it.
    version: str | int | None = field(default=None, repr=False)
    #: On outputs, such as "late / calls <= 0.1"; or linear on variables, such as "a + b <= 18".
    constraints: Sequence[str] = field(default=(), repr=False)
    #: Whether the simulator has no noise at all, so that one call tells all about a point.
    deterministic: bool = field(default=False, repr=False)
    #: What raysopt cannot know of some outputs, such as {"loss": Output(lower=0, upper=500)}.
    outputs: Mapping[str, Output] = field(default_factory=dict, repr=False)
    #: Inputs that are not known, such as {"demand": scipy.stats.norm(1, 0.1)}; or a function of
    #: rng, a table whose rows are drawn, or a calibration. Each replication finds its draw in `x`,
    #: after the variables.
    uncertain: Any = field(default=None, repr=False)
    #: Raise this whenever a published problem would give other observations. Stored runs then stay
    #: under a label of their own, such as "inventory (revision 1)".
    revision: int = field(default=1, repr=False)
    #: The objectives of a front after the first, each with its sense. `pareto` fills this in.
    further_objectives: Mapping[str, str] = field(default_factory=dict, repr=False)

    form: Form = field(init=False, repr=False)
    #: The constraints on variables, those on outputs, and the objective.
    linear: Linear | None = field(init=False, repr=False)
    limits: tuple[Limit, ...] = field(init=False, repr=False)
    statistic: Statistic = field(init=False, repr=False)

    def __post_init__(self) -> None:
        settle = partial(object.__setattr__, self)
        for key, (holds, wanted) in _CHECKS.items():
            if not holds(getattr(self, key)):
                with within(key):
                    raise RaysoptError(f"{key} should be {wanted}, not {getattr(self, key)!r}.")
        settle("name", self.name or name_of(self.simulate))
        settle("args", tuple(self.args))
        settle("files", [self.files] if isinstance(self.files, str | os.PathLike) else self.files)
        extras = len(self.args) + (self.setup is not None) + (self.state is not None)
        settle("form", form_of(self.simulate, extras))
        if is_jitted(self.simulate) and self.space.dtype is None:
            raise RaysoptError(
                "A compiled simulator cannot take the dict that Variables gives it: "
                "use a Box, or call it from a Python function that unpacks the dict."
            )
        if self.state is not None and self.block > 1:
            raise RaysoptError("A simulator that carries state cannot also have a block.")
        if self.deterministic and (self.state is not None or self.block > 1):
            raise RaysoptError("A deterministic simulator has neither state nor a block.")
        if self.uncertain is not None:
            with within("uncertain"):
                self._read_uncertain()
        texts = [self.constraints] if isinstance(self.constraints, str) else self.constraints
        settle("constraints", tuple(text.strip() for text in texts))
        with within("constraints"):
            linear, limits = read_constraints(self.constraints, self.space)
        settle("linear", linear)
        settle("limits", limits)
        with within("objective"):
            settle("statistic", read_statistic(self.objective, self.sign))
        with within("start"):
            self._check_start()

    def _read_uncertain(self) -> None:
        # The reader is found by name, since tables and folders lie above this layer.
        uncertain = resolve_name("raysopt.spec.uncertain:read_uncertain")(self.uncertain)
        if uncertain is not None:
            uncertain = uncertain.beside(self.space.names, self.space.dtype is not None)
            self._check_that_they_are_read(uncertain.names)
            object.__setattr__(self, "deterministic", False)  # the draws are its noise
        object.__setattr__(self, "uncertain", uncertain)

    def _check_that_they_are_read(self, names: list[str]) -> None:
        """Our own simulators read only the inputs that their last argument was made for."""
        expected = getattr(self.args[-1], "uncertain", None) if self.args else None
        is_ours = str(getattr(self.simulate, "__module__", "")).startswith("raysopt.")
        if is_ours and getattr(expected, "names", None) != names:
            raise RaysoptError(
                f"{self.name} would not read these uncertain inputs. Give them where it is made, "
                "as in ro.get_problem(name, uncertain=...) or program_problem(..., uncertain=...)."
            )

    def _check_start(self) -> None:
        if self.start is None:
            if not self.space.bounded:
                raise RaysoptError("A space with an infinite bound needs the problem's `start`.")
        elif rule := self.rule_broken(self.space.encode(self.start)):
            raise RaysoptError(f"The start {self.start!r} breaks {rule}.")

    @property
    def sign(self) -> float:
        """What the objective is multiplied by to make it one to minimise."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def parts(self) -> Sequence["Problem"]:
        """The problems that take turns in this one, whose truth then moves with the run's state.

        Such a problem is known by its parts, and overrides `truth`. A plain one has none.
        """
        return ()

    @property
    def unconstrained(self) -> bool:
        """Whether every point of the space may be simulated."""
        return self.feasible is None and self.linear is None

    def allows(self, points: np.ndarray) -> np.ndarray:
        """For each row, whether it is in the space and meets the rules on variables."""
        allowed = self.space.contains(points)
        if self.linear is not None:
            allowed &= self.linear.holds(points)
        if self.feasible is not None:
            allowed[allowed] = [*map(self.meets_rule, self.space.decode_rows(points[allowed]))]
        return allowed

    def as_simulated(self, points: np.ndarray) -> np.ndarray:
        """The points as they are stored. A program's problem rounds them as its formats do."""
        return points

    def rule_broken(self, x: np.ndarray) -> str | None:
        """In words, the first rule on variables that a point of the space breaks."""
        if self.linear is not None and not self.linear.holds(x):
            return f"the constraint {self.linear.texts[self.linear.broken(x).argmax()]!r}"
        return None if self.allows(x[None])[0] else "the problem's `feasible` rule"

    @property
    def has_a_mean_objective(self) -> bool:
        """As far as its text tells. Without spaces, "km/h" may well be an output's own name."""
        statistic = self.statistic
        return statistic.is_mean or (statistic.over is not None and " " not in self.objective)

    @cached_property
    def objectives(self) -> tuple[Statistic, ...]:
        """The objective, and any further ones."""
        further = self.further_objectives.items()
        signs = {text: 1.0 if sense == "min" else -1.0 for text, sense in further}
        return self.statistic, *(read_statistic(text, sign) for text, sign in signs.items())

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """What the objectives and the limits need worked out from series and labels."""
        statistics = [*self.objectives, *(limit.side for limit in self.limits)]
        return tuple({term: None for s in statistics for term in s.terms if term.function})

    @property
    def output(self) -> str:
        """The name of an observation's value: the objective, or what its quantile or cvar is of."""
        if self.statistic.function == "mean":
            return self.objective
        return self.statistic.terms[0].text

    def split(self, outputs: dict[str, Any]) -> Any:
        """Take an observation's value from a call's outputs. None if they lack what it needs.

        The value of a ratio is its numerator.
        """
        statistic = self.statistic
        if self.objective in outputs:
            value = outputs.pop(self.objective)
            if not self._is_value(outputs):  # the name stays, for `Statistic.given` to find
                outputs[self.objective] = value
            return value
        if statistic.lacking(outputs):
            return None
        if statistic.function == "mean":
            return statistic.sum.values(outputs)
        name = statistic.terms[0].name_in(outputs)
        return outputs.pop(name) if name == self.output else outputs[name]

    def statistic_in(self, outputs: Columns) -> Statistic:
        """The objective, as a statistic of the `columns` of observations with these outputs."""
        if self._is_value(outputs):
            return self.statistic.given([self.objective])
        return self.statistic.given(outputs)

    def columns(self, values: np.ndarray, outputs: Columns) -> Columns:
        """The observations' values and other outputs, all by name."""
        if self.statistic.over is not None and not self._is_value(outputs):
            return outputs
        return {**outputs, self.output: values}

    def declared(self, name: str) -> Known:
        """What the problem says of a column."""
        term = next((term for term in self.terms if term.text == name), None) or Term(name)
        return declared(term, self.outputs, self.deterministic)

    def after_end(self, name: str) -> float | str | None:
        return after_end_of(name, self.outputs)

    def _is_value(self, outputs: Columns) -> bool:
        """Whether the objective is the mean of the values. "km/h" is, unless km and h exist."""
        statistic = self.statistic
        return bool(statistic.lacking(outputs)) if statistic.over else statistic.is_mean

    def meets_rule(self, x: Any) -> bool:
        assert self.feasible is not None
        try:
            return bool(self.feasible(x))
        except Exception as error:
            raise RaysoptError(f"The `feasible` rule failed at {x!r}: {error!r}") from error

    def truth(
        self, x: np.ndarray, state: Any, diagnostics: dict[str, float]
    ) -> tuple[float, float | None] | None:
        """The exact objective at a recommendation and the optimum, if the former is known.

        It may add to the checkpoint's `diagnostics`.
        """
        if self.exact is None:
            return None
        if reports_effort(diagnostics) and self._optima:
            self._optima.compare(diagnostics)
        return self._exact_at(x), self.optimum

    def _exact_at(self, x: np.ndarray) -> float:
        assert self.exact is not None
        point = self.space.decode(x)
        try:
            return float(self.exact(point))
        except Exception as error:
            raise RaysoptError(f"`exact` failed at {point!r}: {error!r}") from error

    @cached_property
    def _optima(self) -> Optima | None:
        if self.exact is None or self.space.size > MAX_SOLVED:
            return None
        points = self.space.points
        places = np.flatnonzero(self.allows(points))
        return find_optima(points, places, [*map(self._exact_at, points[places])], self.sign)

    @property
    def _watched(self) -> Sequence[int]:
        """The places in `space.points` whose shares of the effort `truth` and the trace need."""
        if self.space.size <= MAX_SHARES:
            return range(int(self.space.size))
        optima = (part._optima for part in self.parts or [self])
        return sorted({place for found in optima if found for place in found.places})


def _optional(holds: Callable[[Any], bool]) -> Callable[[Any], bool]:
    return lambda value: value is None or holds(value)


def _finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _is_texts(value: Any) -> bool:
    return isinstance(value, str | list | tuple) and all(isinstance(text, str) for text in value)


_CHECKS: dict[str, tuple[Any, str]] = {
    "simulate": (callable, "a function such as simulate(x, rng)"),
    "space": (
        lambda v: isinstance(v, Space),
        "a Box, Variables, Finite, Binary, Allocation or Permutation",
    ),
    "name": (lambda v: isinstance(v, str), "text"),
    "sense": (lambda v: v in ("min", "max"), "'min' or 'max'"),
    "args": (lambda v: isinstance(v, tuple | list), "a tuple"),
    "objective": (lambda v: isinstance(v, str), "the name of an output"),
    "constraints": (_is_texts, 'a list of texts, such as ["service >= 0.8"]'),
    "outputs": (
        lambda v: isinstance(v, Mapping) and all(isinstance(o, Output) for o in v.values()),
        "a dict such as {'loss': ro.Output(lower=0)}",
    ),
    "deterministic": (lambda v: isinstance(v, bool), "True or False"),
    **dict.fromkeys(
        ("block", "revision"),
        (lambda v: isinstance(v, Integral) and int(v) >= 1, "a whole number of at least 1"),
    ),
    "resources": (
        lambda v: isinstance(v, Mapping) and all(_finite(n) and n >= 0 for n in v.values()),
        "a dict of amounts, such as {'cpus': 2}",
    ),
    **dict.fromkeys(("optimum", "failure_value"), (_optional(_finite), "a number")),
    **dict.fromkeys(("feasible", "exact", "setup", "state"), (_optional(callable), "a function")),
}
