"""Finds problems and solvers by name, importing only the one that is asked for.

Other packages add theirs through the entry points `raysopt.problems` and `raysopt.solvers`.
"""

import inspect
from collections.abc import Callable
from functools import cache, lru_cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, get_args, get_origin

from pydantic import ConfigDict, create_model
from pydantic.fields import FieldInfo

from raysopt.adapters.bbob import FUNCTIONS, bbob_function, bbob_problem
from raysopt.adapters.nevergrad import Nevergrad
from raysopt.adapters.optuna import Optuna
from raysopt.adapters.pybads import Pybads
from raysopt.adapters.pycma import Pycma
from raysopt.adapters.scipy import Scipy
from raysopt.adapters.simopt import simopt_budget, simopt_names, simopt_problem
from raysopt.adapters.simopt_solvers import SimOpt
from raysopt.adapters.solver import DERIVED, LibrarySolver
from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.problem import Problem
from raysopt.model.settings import Settings
from raysopt.model.solving.solver import Solver, refusal, solver_name

# Listed here and not as entry points, because code shipped to a cluster has no package metadata.
_BUNDLED = {
    "problems": {
        "goldstein-price": "functions:goldstein_price",
        "rosenbrock": "functions:rosenbrock",
        "pinter": "functions:pinter",
        "griewank": "functions:griewank",
        "inventory": "inventory:inventory",
        "tandem-line": "tandem_line:tandem_line",
        "two-machines": "two_machines:two_machines",
        "mm1": "mm1:mm1",
        "poisson-demand": "poisson_demand:poisson_demand",
        "onemax": "onemax:onemax",
        "knapsack": "knapsack:knapsack",
        "newsvendor": "newsvendor:newsvendor",
        "clinic": "clinic:clinic",
        "clinic-staffing": "clinic:clinic_staffing",
        "batch-server": "batch_server:batch_server",
        "epidemic": "epidemic:epidemic",
    },
    "solvers": {
        "auto": "auto:Auto",
        "gp": "gp:GP",
        "smras": "smras:SMRAS",
        "spsa": "spsa:SPSA",
        "annealing": "annealing:Annealing",
        "sqg": "sqg:SQG",
        "concurrent-approximation": "concurrent_approximation:ConcurrentApproximation",
        "smooth-best-response": "smooth_best_response:SmoothBestResponse",
        "random-search": "random_search:RandomSearch",
        "ucb": "ucb:UCB",
        "greedy-ec": "elitist:GreedyEC",
        "bandit-ec": "elitist:BanditEC",
    },
}
#: Other libraries' solvers. Each imports its library only when it is used.
_LIBRARIES: dict[str, type[LibrarySolver]] = {
    "simopt:NAME": SimOpt,
    "pycma": Pycma,
    "scipy:NAME": Scipy,
    "optuna:NAME": Optuna,
    "nevergrad:NAME": Nevergrad,
    "pybads": Pybads,
}
_SUITES = {"simopt:NAME": partial(simopt_problem, ""), "bbob:NUMBER": partial(bbob_problem, 1)}


@cache
def known(kind: str) -> dict[str, EntryPoint]:
    """The "problems" or the "solvers", by name."""
    group = f"raysopt.{kind}"
    bundled = {n: EntryPoint(n, f"{group}.{place}", group) for n, place in _BUNDLED[kind].items()}
    return bundled | {e.name: e for e in entry_points(group=group) if e.name not in bundled}


def _find(kind: str, name: str) -> Any:
    entry = known(kind).get(name) or known(kind).get(str(name).lower().replace("_", "-"))
    if entry is None:
        others = _LIBRARIES if kind == "solvers" else _SUITES
        raise unknown(kind.removesuffix("s"), name, [*known(kind), *others])
    return entry.load()


def listed(kind: str, wanted: str | None) -> dict[str, tuple[str, dict[str, tuple[str, str]]]]:
    """The summary and the settings of all "problems" or "solvers", or of the one that is wanted."""
    everything = wanted in (None, kind)
    found = {
        name: entry.load() for name, entry in known(kind).items() if everything or name == wanted
    }
    for name, other in (_LIBRARIES if kind == "solvers" else _SUITES).items():
        if everything or name.partition(":")[0] == str(wanted).partition(":")[0]:
            found[name] = other
    return {name: (_summary(thing), settings_of(thing)) for name, thing in found.items()}


def _summary(thing: Any) -> str:
    documented = thing.func if isinstance(thing, partial) else thing
    return (inspect.getdoc(documented) or "").partition("\n\n")[0]


def named_problem(name: str, settings: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """A problem, and its settings as `call_factory` resolves them."""
    suite, member = _split(name)
    if suite == "simopt":
        return simopt_problem(member, **settings), settings
    if suite == "bbob":
        return call_factory(partial(bbob_problem, bbob_function(member)), name, settings)
    if suite:
        raise RaysoptError(
            f"A problem of your own is written file.py:name, not {name}. "
            "The suites are simopt:NAME and bbob:NUMBER."
        )
    return call_factory(_find("problems", name), name, settings)


def default_budget(name: str) -> int | None:
    """The budget that a suite gives one of its problems."""
    suite, member = _split(name)
    return simopt_budget(member) if suite == "simopt" else None


def wildcard_names(kind: str, use: Any) -> list[str]:
    """The names that a wildcard such as `bbob:*` stands for. There are none for anything else."""
    library, member = _split(use) if isinstance(use, str) else ("", "")
    if member != "*":
        return []
    if (kind, library) == ("problems", "simopt"):
        return [f"simopt:{name}" for name in simopt_names()]
    if (kind, library) == ("problems", "bbob"):
        return [f"bbob:{number}" for number in FUNCTIONS]
    if (kind, library) == ("solvers", "simopt"):
        return [f"simopt:{name}" for name in SimOpt.methods()]
    raise RaysoptError(f"{use} is not a wildcard for {kind}: name each one.")


def _split(name: str) -> tuple[str, str]:
    """The library, if there is one, and the rest of a name such as `simopt:SAN-1`."""
    library, colon, member = name.partition(":")
    return (library.strip().lower(), member.strip()) if colon else ("", name)


def get_solver(name: str, /, **settings: Any) -> Solver:
    """A solver by name.

    Args:
        name: One that `raysopt list solvers` shows. See docs/libraries.md for those of other
            libraries, such as `simopt:ASTRODF`.
        settings: Its settings.

    Example:
        >>> get_solver("smras", rho=0.2).rho
        0.2
    """
    library, method = _split(str(name))
    adapter = _LIBRARIES.get(f"{library}:NAME" if library else method.lower())
    if adapter is None:
        return _find("solvers", name)(**settings)
    for key in settings.keys() & {"method", "library"}:
        with within(key):
            raise RaysoptError(f"{name} has no setting {key}: its name says which solver it is.")
    return adapter(method if library else "", **settings)


def call_factory(
    factory: Callable[..., Any], name: str, settings: dict[str, Any]
) -> tuple[Problem, dict[str, Any]]:
    """A problem from a function whose parameters are its settings, and those that are not at
    their defaults."""
    model = (_kept_model if inspect.isfunction(factory) else _settings_model)(factory)
    resolved = model(**settings)
    problem = factory(**dict(resolved))
    if not isinstance(problem, Problem):
        raise RaysoptError(f"{name} should return a Problem, not {type(problem).__name__}.")
    defaults = {key: repr(field.default) for key, field in model.model_fields.items()}
    return problem, {key: value for key, value in resolved if repr(value) != defaults.get(key)}


@lru_cache(maxsize=16)
def _kept_model(factory: Callable[..., Any]) -> type[Settings]:
    """A problem with uncertain settings is made anew for each call."""
    return _settings_model(factory)


def _settings_model(factory: Callable[..., Any]) -> type[Settings]:
    try:
        parameters = inspect.signature(factory, eval_str=True).parameters.values()
    except NameError:  # an annotation that only a type checker can resolve
        parameters = inspect.signature(factory).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    fields: dict[str, Any] = {
        p.name: (
            Any if p.annotation is p.empty or isinstance(p.annotation, str) else p.annotation,
            ... if p.default is p.empty else p.default,
        )
        for p in named
    }

    class Base(Settings):
        model_config = ConfigDict(
            arbitrary_types_allowed=True,
            allow_inf_nan=True,
            extra="allow" if len(named) < len(parameters) else "forbid",
        )

    return create_model("ProblemSettings", __base__=Base, **fields)


def settings_of(thing: Any) -> dict[str, tuple[str, str]]:
    """The settings of a solver's class or a problem's function: the default and the meaning."""

    def shown(value: Any) -> str:
        if isinstance(value, Settings):
            given = {key: shown(item) for key, item in value if item}
            if list(given) == ["value"]:  # a constant schedule
                return given["value"]
            return "{" + ", ".join(f"{key}: {text}" for key, text in given.items()) + "}"
        if value is None or isinstance(value, bool):
            return str(value).lower()
        return f"{value:g}" if isinstance(value, float) else getattr(value, "__name__", str(value))

    model = (
        thing if isinstance(thing, type) and issubclass(thing, Settings) else _settings_model(thing)
    )
    hidden = DERIVED if issubclass(model, LibrarySolver) else ()
    return {
        field.alias or name: (
            "(required)"
            if field.is_required()
            else shown(field.get_default(call_default_factory=True)),
            _meaning(field),
        )
        for name, field in model.model_fields.items()
        if name not in hidden
    }


def _meaning(field: FieldInfo) -> str:
    """A setting's description, with its options unless that names them all."""
    meaning, kinds = field.description or "", (field.annotation, *get_args(field.annotation))
    options = [f"`{o}`" for kind in kinds if get_origin(kind) is Literal for o in get_args(kind)]
    if all(option in meaning for option in options):
        return meaning
    return f"{meaning} Options: {', '.join(options)}.".strip()


def check_suits(solver: Solver, problem: Problem) -> None:
    """Refuse a solver that cannot search a problem, and name those that can."""
    if reason := refusal(solver, problem):
        suited = [name for name in _BUNDLED["solvers"] if not refusal(get_solver(name), problem)]
        with within("use"):
            raise RaysoptError(
                f"{solver_name(solver)} cannot search {problem.name}, whose space is "
                f"{problem.space!r}: {reason}. These can: {', '.join(suited)}."
            )
