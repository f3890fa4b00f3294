"""The problems of the SimOpt library, as `simopt:NAME`. They need the extra `simopt`."""

import importlib
import pkgutil
from collections.abc import Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from pydantic import ValidationError

from raysopt.adapters.library import SIMOPT, spelt_as_known
from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Box
from raysopt.model.spaces.variables import Integer, Real, Variables

#: The library does not ship this problem's data file.
_INCOMPLETE = "ERM-EXAMPLE-1"
#: MRG32k3a's state is six words, each below this and not all zero.
_MODULUS = 4294944443


def simopt_problem(name: str, /, gradient: bool = False, **settings: Any) -> Problem:
    """A SimOpt problem. Its other settings are its factors and its model's.

    Its stochastic constraints are the outputs `constraint0`, `constraint1` and so on.
    With `gradient`, SimOpt's estimate of the gradient is a further output.
    """
    kind = _kind(name)
    name = kind.class_name_abbr
    if gradient not in (False, kind.gradient_available):
        raise RaysoptError(f"SimOpt's {name} cannot take gradient={gradient!r}: leave it out.")
    factors = _split(kind, settings)
    theirs = _build(kind, *factors)
    start = list(theirs.factors["initial_solution"])
    # SimOpt's own solvers go by the bounds alone unless a problem declares further constraints.
    constrained = kind.constraint_type.name == "DETERMINISTIC"
    space, constraints = _space(theirs), _constraints(kind, factors, start)
    if name == "NETWORK-1":  # SimOpt has this only as a rule, which no random point would meet
        constraints.append(" + ".join(space.names) + " == 1")
    return Problem(
        _replicate,
        space,
        name=name,
        sense="max" if kind.minmax[0] == 1 else "min",
        start=start,
        feasible=partial(_meets_constraints, theirs) if constrained else None,
        constraints=constraints,
        optimum=theirs.optimal_value,
        # The library's version and the factors reach the fingerprint through these arguments.
        setup=partial(_set_up, kind, *factors),
        args=(bool(gradient), SIMOPT.version()),
    )


def simopt_names() -> list[str]:
    """The problems that `simopt:*` stands for."""
    return sorted(_kinds().keys() - {_INCOMPLETE})


def simopt_budget(name: str) -> int:
    return _kind(name).config_class.model_fields["budget"].default


def original(problem: Problem) -> Any:
    """A new copy of SimOpt's own problem, if `problem` is one of SimOpt's."""
    return _build(*_recipe(problem)) if problem.simulate is _replicate else None


def with_gradients(problem: Problem) -> Problem:
    """The problem with SimOpt's gradient as an output, if SimOpt has one for it."""
    if problem.simulate is not _replicate or not _recipe(problem)[0].gradient_available:
        return problem
    return replace(problem, args=(True, *problem.args[1:]))


def has_gradients(problem: Problem) -> bool:
    return problem.simulate is _replicate and problem.args[0] and problem.objective == "objective"


def _recipe(problem: Problem) -> tuple[Any, ...]:
    """SimOpt's class for a problem, its factors and its model's."""
    assert isinstance(problem.setup, partial)
    return problem.setup.args


def generator_states(rng: np.random.Generator, n: int) -> list[tuple[int, ...]]:
    """States for `n` of SimOpt's generators."""
    raw = rng.bit_generator.random_raw(6 * n).tolist()
    words = [word % (_MODULUS - 1) + 1 for word in raw]
    return [tuple(words[6 * i : 6 * i + 6]) for i in range(n)]


def new_generator(*state: tuple[int, ...]) -> Any:
    """SimOpt's generator in Rust, which gives the bits of its default one in less time."""
    return SIMOPT.load("mrg32k3a.rust").MRG32k3a(*state)


def refusal(name: str, invalid: ValidationError) -> RaysoptError:
    """SimOpt's objection to the factors of a problem or a solver, at the first one's key."""
    first = invalid.errors()[0]
    place = first["loc"][:1]
    cause = ": ".join([*map(str, place), first["msg"].removeprefix("Value error, ")])
    error = RaysoptError(f"SimOpt refuses these settings of {name}. {cause}")
    error.path = place
    return error


def factor_names(owner: Any) -> set[str]:
    return {field.alias or name for name, field in owner.config_class.model_fields.items()}


def _replicate(
    x: Any, rng: np.random.Generator, built: tuple[Any, list[Any]], gradient: bool, _version: str
) -> Any:
    """One replication, in the steps of SimOpt's `Problem.simulate`."""
    problem, generators = built
    for generator, state in zip(generators, generator_states(rng, len(generators)), strict=True):
        # A new generator would cost as much as many a replication.
        generator._current_state = state
    vector = _vector(x)
    problem.model.factors.update(problem.vector_to_factor_dict(vector))
    problem.model.before_replicate(generators)
    problem.before_replicate(generators)
    result = problem.replicate(vector)
    [objective] = result.objectives
    if not (gradient or result.stochastic_constraints):
        return float(objective.value())
    outputs = {"objective": float(objective.value())}
    if gradient:
        outputs["gradient"] = objective.grad()
    for j, constraint in enumerate(result.stochastic_constraints or ()):
        outputs[f"constraint{j}"] = float(constraint.value())
        if gradient and (slopes := constraint.grad()) is not None:
            outputs[f"gradient of constraint{j}"] = slopes
    return outputs


def _constraints(kind: Any, factors: tuple[Any, Any], start: list[float]) -> list[str]:
    """The stochastic constraints. One replication counts them, since factors can add some."""
    if not kind.n_stochastic_constraints:
        return []
    built = _set_up(kind, *factors)
    outputs = _replicate(np.array(start), np.random.default_rng(0), built, False, "")
    return [f"{name} <= 0" for name in outputs if name != "objective"]


def _vector(x: Any) -> tuple[float, ...]:
    return tuple(x.values() if isinstance(x, dict) else x.tolist())


def _meets_constraints(problem: Any, x: Any) -> bool:
    return problem.check_deterministic_constraints(_vector(x))


def _set_up(kind: Any, own: dict[str, Any], models: dict[str, Any]) -> tuple[Any, list[Any]]:
    problem = _build(kind, own, models)
    return problem, [new_generator() for _ in range(problem.model.n_rngs)]


def _build(kind: Any, own: dict[str, Any], models: dict[str, Any]) -> Any:
    try:
        problem = kind(fixed_factors=own, model_fixed_factors=models)
        problem.model.model_created()
    except ValidationError as invalid:
        raise refusal(kind.class_name_abbr, invalid) from None
    except OSError as error:
        raise RaysoptError(
            f"SimOpt's {kind.class_name_abbr} needs a data file that is not here: {error}."
        ) from None
    return problem


def _space(problem: Any) -> Box | Variables:
    lower, upper, kind = problem.lower_bounds, problem.upper_bounds, problem.variable_type.name
    if kind == "CONTINUOUS":
        return Box(lower, upper)
    whole: Iterable[int] = range(problem.dim)
    if kind == "MIXED":  # only the types of the model's factors tell which are whole numbers
        places = problem.vector_to_factor_dict(tuple(whole))
        fields = problem.model.config_class.model_fields
        whole = [i for factor, i in places.items() if fields[factor].annotation is int]
    return Variables(
        **{
            f"x{i}": (Integer if i in whole else Real)(low, high)
            for i, (low, high) in enumerate(zip(lower, upper, strict=True))
        }
    )


def _split(kind: Any, settings: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The problem's factors and the model's. SimOpt itself would ignore a misspelt one."""
    own, models = factor_names(kind), factor_names(kind.model_class)
    for key, value in settings.items():
        with within(key):
            if key == "budget":
                raise RaysoptError(
                    "budget is a key of the job, not a setting of the problem: move it."
                )
            if key in kind.model_decision_factors and np.ndim(value) == 0:  # a list sets a size
                raise RaysoptError(
                    f"{key} is a decision variable. To start there, set initial_solution."
                )
            if key not in own | models:
                raise unknown(f"setting of {kind.class_name_abbr}", key, own - {"budget"} | models)
    return (
        {key: settings[key] for key in sorted(own & settings.keys())},
        {key: settings[key] for key in sorted(models & settings.keys())},
    )


def _kind(name: str) -> Any:
    return _kinds()[spelt_as_known("SimOpt problem", name, _kinds())]


@cache
def _kinds() -> dict[str, Any]:
    """SimOpt's problem classes by name. `simopt.directory` would take seconds to import."""
    base, models = SIMOPT.load("simopt.base"), SIMOPT.load("simopt.models")
    return {
        member.class_name_abbr: member  # type: ignore[attr-defined]
        for module in pkgutil.iter_modules(models.__path__, "simopt.models.")
        for member in vars(importlib.import_module(module.name)).values()
        if isinstance(member, type) and base.Problem in member.__mro__[1:]
    }
