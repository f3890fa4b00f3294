"""Problems that change as they are observed (Gharehshiran, Krishnamurthy and Yin, section II)."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cache, partial
from numbers import Real
from typing import Any

import numba
import numpy as np
from numba.extending import is_jitted

from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Finite
from raysopt.tracking.regimes import (
    NOISE,
    REGIME,
    Dynamics,
    advance,
    advance_from_python,
    check_regime,
    first_state,
    jump_rates,
    jump_schedule,
)

MAX_REGIMES = 1000
_inlined = numba.njit(forceinline=True)


@dataclass(frozen=True, eq=False)
class Switching(Problem):
    """One of several problems on the same space at a time, unseen. See docs/tracking.md.

    `regimes` are the problems. The other arguments are the attributes below, as keywords.

    Example:
        >>> low = Problem(lambda x, rng: (x[0] - 1) ** 2, Finite([1, 2]), name="demand")
        >>> high = Problem(lambda x, rng: (x[0] - 2) ** 2, Finite([1, 2]))
        >>> Switching([low, high], epsilon=0.001).name
        'demand'
    """

    regimes: Sequence[Problem] = field(default=(), repr=False)
    _: KW_ONLY
    #: After each observation the regime moves by the matrix I + epsilon * generator.
    epsilon: float | None = None
    #: Q, whose rows sum to 0. By default it leaves a regime at rate 1/2, for any other alike.
    generator: Any = field(default=None, repr=False)
    #: Instead of a chain: {observations made: next regime}, or a list, to take regimes in turn.
    jumps: Sequence[int] | Mapping[int, int] | None = None
    first: int = field(default=0, repr=False)
    #: The standard deviation of normal AR(1) noise that is added to the objective.
    noise: float = field(default=0.0, repr=False)
    #: The correlation of that noise from one observation to the next.
    correlation: float = field(default=0.0, repr=False)

    # These follow from the regimes.
    simulate: Any = field(init=False, repr=False, default=None)
    space: Any = field(init=False, repr=False, default=None)
    sense: Any = field(init=False, repr=False, default=None)
    feasible: Any = field(init=False, repr=False, default=None)
    exact: Any = field(init=False, repr=False, default=None)
    optimum: Any = field(init=False, repr=False, default=None)
    args: Any = field(init=False, repr=False, default=None)
    objective: Any = field(init=False, repr=False, default=None)
    setup: Any = field(init=False, repr=False, default=None)
    state: Any = field(init=False, repr=False, default=None)

    def __post_init__(self) -> None:
        parts = _checked(self.regimes)
        if self.uncertain is not None or any(part.uncertain for part in parts):
            raise RaysoptError("A switching problem takes no uncertain inputs: draw them from rng.")
        dynamics, one = self._dynamics(len(parts)), parts[0]
        rules = list(dict.fromkeys(part.feasible for part in parts if part.feasible))
        derived = {
            "regimes": parts,
            "space": one.space,
            "sense": one.sense,
            "objective": one.objective,
            "feasible": partial(_meets_all, rules) if rules else None,
            "state": partial(first_state, dynamics, self.first),
            "constraints": self.constraints or one.constraints,
            "outputs": self.outputs or one.outputs,
            "name": self.name or one.name,
            "start": one.start if self.start is None else self.start,
            "failure_value": _first_given(p.failure_value for p in (self, *parts)),
            "resources": self.resources or _most_needed(parts),
            "defined_outside": all(part.defined_outside for part in parts),
        }
        if all(is_jitted(p.simulate) and p.form == "rng" and not p.setup for p in parts):
            derived["simulate"] = _compiled(tuple(part.simulate for part in parts))
            derived["args"] = (_halved(parts), *dynamics)
        else:
            derived["simulate"] = _INTERPRETED[one.form]
            derived["setup"] = partial(_set_up, parts)
            derived["args"] = (dynamics,)
        for key, value in derived.items():
            object.__setattr__(self, key, value)
        super().__post_init__()
        files = [file for problem in (self, *parts) for file in problem.files]
        object.__setattr__(self, "files", list(dict.fromkeys(files)))

    def _dynamics(self, regimes: int) -> Dynamics:
        chain = self.epsilon is not None
        if self.jumps is not None and (chain or self.generator is not None):
            raise RaysoptError("Give either a chain (epsilon, generator) or jumps, not both.")
        if self.jumps is None and not chain and (regimes > 1 or self.generator is not None):
            raise RaysoptError("Say when the regime changes: give epsilon or jumps.")
        if not (isinstance(self.noise, Real) and 0 <= self.noise < math.inf):
            raise RaysoptError(f"noise should be a number of at least 0, not {self.noise!r}.")
        if not (isinstance(self.correlation, Real) and -1 < self.correlation < 1):
            raise RaysoptError(f"correlation should be between -1 and 1, not {self.correlation!r}.")
        if self.correlation and not self.noise:
            raise RaysoptError("correlation is that of the added noise: give noise too.")
        check_regime(self.first, regimes, "first")
        return Dynamics(
            jump_rates(self.generator, self.epsilon if chain else 0.0, regimes),
            jump_schedule(() if self.jumps is None else self.jumps, self.first, regimes),
            float(self.noise),
            float(self.correlation),
        )

    def truth(
        self, x: np.ndarray, state: Any, diagnostics: dict[str, float]
    ) -> tuple[float, float | None] | None:
        """The truth in the regime that the next observation will meet."""
        regime = self.first if state is None else int(state[REGIME])
        diagnostics["regime"] = float(regime)
        part = self.regimes[regime]
        if part.exact is None:
            return None
        if part._optima is None:
            return part._exact_at(x), part.optimum
        part._optima.compare(diagnostics)
        return part._exact_at(x), part._optima.value

    @property
    def parts(self) -> Sequence[Problem]:
        return self.regimes


def _checked(regimes: Any) -> tuple[Problem, ...]:
    parts = tuple(regimes) if np.iterable(regimes) else ()
    if not 0 < len(parts) <= MAX_REGIMES or not all(isinstance(p, Problem) for p in parts):
        raise RaysoptError(
            f"Switching needs a list of 1 to {MAX_REGIMES:,} Problems, not {repr(regimes)[:80]}."
        )
    for i, part in enumerate(parts):
        if part.state is not None or part.block > 1:
            raise RaysoptError(
                f"Regime {i} carries state or has a block: give a simulator that makes one "
                "observation a call, without state."
            )
        for what, read in _SHARED.items():
            if read(part) != read(parts[0]):
                raise RaysoptError(f"Regimes 0 and {i} differ in their {what}: make it the same.")
    return parts


_SHARED: dict[str, Callable[[Problem], Any]] = {
    "space": lambda p: (p.space.describe(), isinstance(p.space, Finite) and p.space.points.data),
    "sense": lambda p: p.sense,
    "objective's name": lambda p: p.objective,
    "constraints": lambda p: p.constraints,
    "simulator's second parameter (rng, seed or none)": lambda p: p.form,
}


def _meets_all(rules: Sequence[Callable[[Any], Any]], x: Any) -> bool:
    return all(rule(x) for rule in rules)


def _first_given(values: Any) -> Any:
    return next((value for value in values if value is not None), None)


def _most_needed(parts: Sequence[Problem]) -> dict[str, float]:
    names = [name for part in parts for name in part.resources]
    return {name: max(part.resources.get(name, 0) for part in parts) for name in names}


def _set_up(parts: Sequence[Problem]) -> list[tuple[Problem, tuple[Any, ...]]]:
    return [(part, (part.setup(), *part.args) if part.setup else part.args) for part in parts]


def _observe(given: tuple[Any, ...], state: np.ndarray, parts: Any, dynamics: Dynamics) -> Any:
    (part, args), noise = parts[int(state[REGIME])], state[NOISE]
    advance_from_python(state, *dynamics)  # first, so that time passes in a failed observation too
    result = part.simulate(*given, *args)
    if noise and isinstance(result, Mapping):
        return {**result, part.objective: result[part.objective] + noise}, state
    return result + noise if noise and result is not None else result, state


_INTERPRETED: dict[str, Callable[..., Any]] = {
    "rng": lambda x, rng, state, parts, dynamics: _observe((x, rng), state, parts, dynamics),
    "seed": lambda x, seed, state, parts, dynamics: _observe((x, seed), state, parts, dynamics),
    "global": lambda x, state, parts, dynamics: _observe((x,), state, parts, dynamics),
}


@cache
def _compiled(simulators: tuple[Any, ...]) -> Any:
    choose = _chooser(simulators)

    @_inlined
    def switching(
        x: Any, rng: Any, state: Any, args: Any, rates: Any, schedule: Any, sd: float, rho: float
    ) -> Any:
        regime, noise = int(state[REGIME]), state[NOISE]
        advance(state, rates, schedule, sd, rho)
        return choose(regime, x, rng, args) + noise, state

    return switching


@cache
def _chooser(simulators: tuple[Any, ...]) -> Any:
    """Calls one of the simulators. Numba cannot index unlike functions, so this bisects."""
    half = len(simulators) // 2
    if not half:
        [simulate] = simulators
        return _inlined(lambda regime, x, rng, args: float(simulate(x, rng, *args)))
    low, high = _chooser(simulators[:half]), _chooser(simulators[half:])
    return _inlined(
        lambda regime, x, rng, args: (
            low(regime, x, rng, args[0]) if regime < half else high(regime - half, x, rng, args[1])
        )
    )


def _halved(parts: Sequence[Problem]) -> tuple[Any, ...]:
    """The regimes' arguments, nested as `_chooser` takes them."""
    half = len(parts) // 2
    return (_halved(parts[:half]), _halved(parts[half:])) if half else parts[0].args
