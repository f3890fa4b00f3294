"""Tells from a simulator's signature how it takes its randomness."""

import inspect
import re
from functools import partial
from types import ModuleType
from typing import Any, Literal

import numpy as np

from raysopt.errors import RaysoptError, warn

#: A Generator, an int, or the global generators.
Form = Literal["rng", "seed", "global"]

_GENERATOR_NAME = re.compile(r"rng|rand|rnd|seed|stream|generator|^(gen|rs|r|g|_+)$", re.IGNORECASE)


def name_of(simulate: Any) -> str:
    while isinstance(simulate, partial):
        simulate = simulate.func
    return getattr(simulate, "__name__", type(simulate).__name__).strip("<>")


def form_of(simulate: Any, extras: int) -> Form:
    """Tell the form by the second parameter, of those that `extras` leave."""
    try:
        signature = inspect.signature(getattr(simulate, "py_func", simulate))
    except ValueError:  # a built-in
        return "global"
    parameters = list(signature.parameters.values())
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    form: Form = "global"
    if len(positional) > 1 and positional[1].name == "seed":
        form = "seed"
    elif len(positional) > 1 + extras:
        if _takes_generator(simulate, positional[1], positional[1 + extras]):
            form = "rng"
    elif any(p.kind is p.VAR_POSITIONAL for p in parameters):
        form = "rng"
    by_keyword = any(p.kind is p.KEYWORD_ONLY and p.name in ("rng", "seed") for p in parameters)
    if form == "global" and by_keyword:
        raise RaysoptError(
            f"The simulator {name_of(simulate)}{signature} takes its randomness by keyword only: "
            "make `rng` or `seed` its second positional parameter."
        )
    try:
        signature.bind(*[None] * (1 + extras + (form != "global")))
    except TypeError as error:
        raise RaysoptError(
            f"The simulator {name_of(simulate)}{signature} cannot be called ({error}). It should "
            "take (x, rng), (x, seed) or (x), and then only the problem's state, setup and args."
        ) from None
    return form


def _takes_generator(simulate: Any, second: inspect.Parameter, last: inspect.Parameter) -> bool:
    """`last` is the parameter that would go without a value if `second` got no generator."""
    if last.default is last.empty or _GENERATOR_NAME.search(second.name):
        return True
    if isinstance(second.default, np.random.Generator | np.random.RandomState | ModuleType):
        return True
    if second.default is not None and second.default is not second.empty:
        return False  # an option, such as overtime=False
    warn(
        f"The simulator {name_of(simulate)} gets the random generator as its `{second.name}`. If "
        f"that is meant, name it `rng`. If not, put `rng` before it, or `*` before `{last.name}`."
    )
    return True
