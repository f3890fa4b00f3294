"""Turns a distribution of scipy.stats, or its name and parameters, into an uncertain input."""

import ast
import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from raysopt.errors import RaysoptError, unknown
from raysopt.model.uncertain import Distribution

_CALL = re.compile(r"\s*(?:scipy\.)?(?:stats\.)?(\w+)\((?!.*\.[a-z]+$)(.*)", re.DOTALL)
_FAMILIES = (stats.rv_continuous, stats.rv_discrete)
_CHECKED = np.linspace(0.01, 0.99, 25)
_SPELLINGS = {"normal": "norm", "gaussian": "norm", "lognormal": "lognorm", "exponential": "expon"}


@dataclass(frozen=True)
class _Named:
    """A quantile function that is pickled by its name, and so suits another version of scipy."""

    family: str
    parameters: dict[str, float]

    def __call__(self, shares: np.ndarray) -> np.ndarray:
        return getattr(stats, self.family).ppf(shares, **self.parameters)

    @cached_property
    def text(self) -> str:
        given = ", ".join(f"{name}={value:.15g}" for name, value in self.parameters.items())
        return f"{self.family}({given})"


def is_distribution(given: Any) -> bool:
    """Whether it is one of scipy's, or is written as norm(1, 0.1) or {norm: [1, 0.1]}."""
    if isinstance(given, str):
        return bool(_CALL.match(given))
    return isinstance(given, Mapping) or hasattr(given, "ppf") or hasattr(given, "icdf")


def read_distribution(name: str, given: Any) -> Distribution:
    if isinstance(given, str):
        return _named(name, *_parsed(given))
    if isinstance(given, Mapping):
        if len(given) != 1:
            raise RaysoptError(f'Give {name} one distribution, such as "norm(1, 0.1)".')
        [(family, own)] = given.items()
        if isinstance(own, Mapping):
            return _named(name, family, [], dict(own))
        return _named(name, family, own if isinstance(own, list | tuple) else [own], {})
    law: Any = getattr(given, "dist", given)
    if _is_in_scipy(law):
        arguments, keywords = getattr(given, "args", ()), getattr(given, "kwds", {})
        if given is law and not law.numargs:
            raise RaysoptError(f"Give the distribution of {name} parameters, as in norm(1, 0.1).")
        return _named(name, law.name, arguments, keywords)
    quantile = given.ppf if hasattr(given, "ppf") else given.icdf
    values = _checked(name, "this distribution", quantile, np.linspace(0.0005, 0.9995, 1000))
    content = hashlib.sha256(" ".join(f"{value:.8g}" for value in values).encode())
    is_whole = isinstance(law, stats.rv_discrete) and not (values % 1).any()
    return Distribution((name,), f"a distribution ({content.hexdigest()[:12]})", quantile, is_whole)


def _parsed(text: str) -> tuple[str, list[Any], dict[str, Any]]:
    """A name, and the numbers in its brackets. Nothing is evaluated."""
    family, rest = _CALL.findall(text)[0]
    try:
        call: Any = ast.parse(f"f({rest[:1000]}", mode="eval").body
        if isinstance(call.func, ast.Name):
            keywords = {str(each.arg): ast.literal_eval(each.value) for each in call.keywords}
            return family, [*map(ast.literal_eval, call.args)], keywords
    except (SyntaxError, ValueError, TypeError, AttributeError, RecursionError, MemoryError):
        pass
    raise RaysoptError(
        f"{text[:80]!r} should be a name and plain numbers, such as norm(1, 0.1) or "
        "gamma(a=2, scale=3). Between braces, put it in quotes."
    )


def _named(name: str, family: Any, arguments: Any, keywords: dict[str, Any]) -> Distribution:
    known = {key: value for key, value in vars(stats).items() if isinstance(value, _FAMILIES)}
    if family not in known:
        error = unknown("distribution of scipy.stats", family, known)
        words = str(error).partition(" Choose from")[0]
        if meant := _SPELLINGS.get(str(family).lower()):
            words = f"scipy.stats calls the {family} distribution {meant}."
        raise RaysoptError(f"{name}: {words}")
    shapes = (known[family].shapes or "").replace(",", " ").split()
    is_whole = isinstance(known[family], stats.rv_discrete)
    defaults = {"loc": 0.0} if is_whole else {"loc": 0.0, "scale": 1.0}
    order = [*shapes, *defaults]
    given = dict(zip(order, arguments, strict=False))
    is_too_many = len(arguments) > len(order) or given.keys() & keywords.keys()
    given = defaults | given | keywords
    if is_too_many or given.keys() != {*order} or not all(map(_is_number, given.values())):
        needed = f", of which it needs {', '.join(shapes)}" if shapes else ""
        raise RaysoptError(f"{name}: {family} takes the numbers {', '.join(order)}{needed}.")
    quantile = _Named(family, {key: float(given[key]) for key in order})
    values = _checked(name, quantile.text, quantile, _CHECKED)
    return Distribution((name,), quantile.text, quantile, is_whole and not (values % 1).any())


def _is_in_scipy(law: Any) -> bool:
    return isinstance(law, _FAMILIES) and type(getattr(stats, law.name, None)) is type(law)


def _is_number(value: Any) -> bool:
    is_real: bool = isinstance(value, Real)
    return isinstance(value, float) or (is_real and abs(value) < 1e308)


def _checked(name: str, text: str, quantile: Any, shares: np.ndarray) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(quantile(shares), float)
    except (TypeError, ValueError, RuntimeError):
        values = np.array(np.nan)
    if values.shape != shares.shape or not np.isfinite(values).all():
        raise RaysoptError(
            f"{name} cannot be drawn from {text}. Each parameter should be one number, within the "
            "range that scipy.stats gives it: a scale is above 0."
        )
    return values
