"""Makes the problem of an entry: a ready-made one, or one from a simulator and its variables."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

from raysopt.engine.calling import users_traceback
from raysopt.errors import RaysoptError, unknown, within
from raysopt.inputs.files import data_files
from raysopt.model.outputs import Output
from raysopt.model.problem import Problem
from raysopt.model.settings import plain_key, respelt, whole
from raysopt.model.spaces.space import Permutation, Space
from raysopt.model.spaces.variables import Choice, Integer, Real, Variables
from raysopt.registry import (
    call_factory,
    named_problem,
)
from raysopt.spec.drawn_settings import with_drawn_settings
from raysopt.spec.entry import ProblemEntry
from raysopt.spec.user_code import UserCode, is_reference

_TRUTH = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_OF_PROGRAMS = ("templates", "delimiters", "result", "retry_on", "keep")
_VARIABLE_KEYS = ("real", "integer", "choice", "log", "step")
_OVERRIDES = (
    *("name", "sense", "objective", "start", "optimum", "block", "failure_value", "version"),
    *("constraints", "deterministic"),
)


def problem_of(
    code: UserCode, entry: ProblemEntry, settings: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    for key in _OF_PROGRAMS:
        if getattr(entry, key) and not entry.command:
            with within(key):
                raise RaysoptError(f"Only a program has {key}. Give its `command`, or remove this.")
    changes = {key: getattr(entry, key) for key in _OVERRIDES if getattr(entry, key) is not None}
    if entry.outputs is not None:
        with within("outputs"):
            changes["outputs"] = {name: _output(name, keys) for name, keys in entry.outputs.items()}
    if entry.feasible:
        with within("feasible"):
            changes["feasible"] = code.get(entry.feasible)
    if isinstance(entry.result, Mapping) and is_reference(entry.result.get("read")):
        with within("result", "read"):
            changes["result"] = {**entry.result, "read": code.get(entry.result["read"])}
    use = code.get(entry.use) if is_reference(entry.use) else entry.use
    if entry.uncertain is not None:
        with within("uncertain"):
            # It imports scipy.stats, which takes half a second.
            from raysopt.spec.uncertain import read_uncertain

            changes["uncertain"] = read_uncertain(entry.uncertain, code)
    if entry.command or entry.variables is not None:
        settings = _like_defaults(use, settings)
        return _from_parts(entry, use, settings, changes), settings
    problem, recorded = _ready_made(use, str(entry.use), settings)
    uncertain = changes.get("uncertain")
    if uncertain and (isinstance(use, str) or _parameters(use).keys() & set(uncertain.names)):
        name = problem.name if callable(use) else use
        with within("uncertain"):
            make = partial(_ready_made, use, name)
            problem = with_drawn_settings(problem, make, settings, changes.pop("uncertain"))
    if "outputs" in changes:
        changes["outputs"] = {**problem.outputs, **changes["outputs"]}
    if entry.resources:
        changes["resources"] = {**problem.resources, **entry.resources}
    for key in changes.keys() - {field.name for field in fields(problem) if field.init}:
        with within(key):
            raise RaysoptError(f"{problem.name} does not let a job change its {key}: remove it.")
    return _changed(problem, changes), recorded


def _changed(problem: Problem, changes: dict[str, Any]) -> Problem:
    """A problem with a job's changes, and without the known answers that they make untrue."""
    if not changes:
        return problem
    changed = replace(problem, **changes)
    if changed.objective != problem.objective or "uncertain" in changes:
        untrue = {"exact", "optimum"}
    elif (changed.sense, changed.constraints) != (problem.sense, problem.constraints):
        untrue = {"optimum"}
    else:
        return changed
    known = {field.name for field in fields(problem) if field.init}
    dropped: dict[str, Any] = dict.fromkeys((untrue & known) - changes.keys())
    return replace(changed, **dropped)


def _ready_made(use: Any, name: str, settings: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    if isinstance(use, str):
        return named_problem(use, settings)
    if isinstance(use, Problem):
        for key in settings:
            with within(key):
                raise RaysoptError(
                    f"{use.name} is a finished Problem, so it takes no {key}. To give it settings, "
                    "use a function that takes them and returns the Problem."
                )
        return use, {}
    if not callable(use):
        raise RaysoptError(f"A problem is a name, file.py:name or an ro.Problem: not {use!r}.")
    if _is_simulator(use, settings):
        raise RaysoptError(
            f"{name} is a simulator, which needs a space too. Wrap it as ro.Problem(simulate, "
            "space), or give its entry in the job `variables`."
        )
    try:
        return call_factory(use, name, _like_defaults(use, settings))
    except RaysoptError:
        raise
    except Exception as error:
        raise RaysoptError(f"{name} failed:\n\n{users_traceback(error)}") from None


def _is_simulator(function: Any, settings: dict[str, Any]) -> bool:
    """Whether a function takes a point, rather than the settings of a problem."""
    required = [p.name for p in _parameters(function).values() if p.default is p.empty]
    if required[:1] == ["x"]:
        return True
    takes_randomness = len(required) > 1 and required[1] in ("rng", "seed")
    return takes_randomness and required[0] not in settings


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    with suppress(TypeError, ValueError):  # a built-in, or no function at all
        return inspect.signature(getattr(function, "py_func", function)).parameters
    return {}


def _like_defaults(function: Any, settings: dict[str, Any]) -> dict[str, Any]:
    """Text for a flag or a number is read as one. Otherwise `no` would count as true."""
    parameters, result = _parameters(function), dict(settings)
    for name, value in settings.items():
        if name in parameters and isinstance(value, str):
            parameter = parameters[name]
            annotated = parameter.annotation is not parameter.empty
            kind = parameter.annotation if annotated else type(parameter.default)
            if kind in (bool, "bool"):
                result[name] = _TRUTH.get(value.lower(), value)
            elif kind in (int, "int"):
                result[name] = _number(value)
            if kind in (int, float) and re.fullmatch(r"[-+]?[\d.]+,[\d,]+", str(result[name])):
                with within(name):
                    raise RaysoptError(f"{name} cannot be {value}: write a number without commas.")
    return result


def _number(value: Any) -> Any:
    """A number that YAML left as text, such as 10,000 or inf. Anything else stays as it is."""
    if isinstance(value, str):
        with suppress(ValueError):
            number = float(whole(value))
            return int(number) if number.is_integer() else number
    return value


def _from_parts(
    entry: ProblemEntry, use: Any, settings: dict[str, Any], keys: dict[str, Any]
) -> Problem:
    with within("variables"):
        space = _space(entry.variables)
    keys["resources"] = entry.resources
    if entry.command:
        with within("files"):
            files = data_files(entry.files)
        keys = {key: getattr(entry, key) for key in _OF_PROGRAMS} | keys
        # It is found by name, as every bundled problem is: they lie above all layers.
        program_problem = resolve_name("raysopt.problems.program:program_problem")
        try:
            return program_problem(entry.command, space, settings, files=files, **keys)
        except RaysoptError as error:
            error.path = error.path or ("command",)
            raise
    if not callable(use):
        raise RaysoptError("With `variables`, `use` should be a simulator, as file.py:function.")
    parameters = list(_parameters(use).values())
    known = [p.name for p in parameters[1:] if p.name not in ("rng", "seed")]
    for name in keys["uncertain"].names if keys.get("uncertain") else ():
        if name in known or name in settings:
            with within("uncertain"):
                raise RaysoptError(
                    f"{name} is a setting of the simulator, but an uncertain input arrives in x. "
                    f"Remove the setting, and read x[{name!r}]."
                )
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for name in settings:
            if name not in known:
                with within(name):
                    raise unknown("setting of the simulator", name, known)
    return Problem(partial(use, **settings) if settings else use, space, **keys)


def _output(name: str, given: Any) -> Output:
    if given is None or isinstance(given, Output):
        return given or Output()
    with within(name):
        if not isinstance(given, Mapping):
            raise RaysoptError(f"Write {name} as {{lower: 0, upper: 500}}, or with other keys.")
        known = [field.name for field in fields(Output)]
        keys = {key: _number(value) for key, value in respelt(given, known).items()}
        for key in keys:
            if key not in known:
                with within(key):
                    raise unknown("key", key, known)
        if isinstance(answer := keys.get("deterministic"), str):
            keys["deterministic"] = _TRUTH.get(answer.lower(), answer)
        return Output(**keys)


def _space(variables: Mapping[str, Any] | None) -> Space:
    if not variables:
        raise RaysoptError("This problem needs variables, as in {price: {real: [2, 6]}}.")
    for name, given in variables.items():
        if plain_key(name) == "permutation" and not isinstance(given, Mapping):
            with within(name):
                if len(variables) > 1:
                    raise RaysoptError(
                        "A permutation is a whole space: remove the other variables."
                    )
                return Permutation(_number(given))
    return Variables(**{name: _variable(name, given) for name, given in variables.items()})


def _variable(name: str, given: Any) -> Real | Integer | Choice:
    with within(name):
        keys = respelt(given, _VARIABLE_KEYS) if isinstance(given, Mapping) else {}
        if keys.keys() == {"choice"}:
            kind, values = "choice", keys["choice"]
        else:
            log = _TRUTH.get(str(keys.pop("log", False)).lower())
            step = _number(keys.pop("step", None))
            if keys.keys() not in ({"real"}, {"integer"}) or log is None:
                raise RaysoptError(
                    f"Write {name} as {{real: [0, 1]}}, {{real: [0.01, 10], log: true}}, "
                    "{integer: [1, 9]}, {integer: [0, 100], step: 5} or {choice: [a, b]}."
                )
            kind, values = keys.popitem()
        if not isinstance(values, list | tuple) or (kind != "choice" and len(values) != 2):
            wanted = "options, such as [a, b]" if kind == "choice" else "two bounds, such as [0, 9]"
            raise RaysoptError(f"{name} needs a list of {wanted}, not {repr(values)[:80]}.")
        try:
            if kind == "choice":
                return Choice(values)
            low, high = map(_number, values)
            return (Real if kind == "real" else Integer)(low, high, bool(log), step=step)
        except RaysoptError as error:
            raise RaysoptError(f"{name}: {error}") from None
