"""What a job says of one problem or solver. The fields' docstrings are their help."""

import math
import re
from collections.abc import Container, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from raysopt.errors import RaysoptError, unknown, within
from raysopt.model.settings import Count, Settings, plain_key, respelt
from raysopt.spec.values import (
    Paths,
    Resources,
    Text,
    Texts,
    as_list,
    as_text,
)
from raysopt.system import split_command

MAX_GRID = 10_000


def _arguments(value: Any) -> Any:
    """A command on one line is split as a shell would split it, and nothing more."""
    if not isinstance(value, str):
        return value
    if operator := re.search(r"(?<!\S)(\|\|?|&&?|;|<|\d?>)", re.sub(r"'.*?'|\".*?\"", "_", value)):
        raise ValueError(f"there is no shell to carry out {operator[0]}; put that in a script")
    return split_command(value)


def _sense(value: Any) -> Any:
    return re.sub(r"imi[sz]e$|imum$", "", plain_key(value))


Command = Annotated[list[Annotated[str, as_text]], Field(min_length=1), BeforeValidator(_arguments)]


class Entry(Settings):
    """What a problem's and a solver's entry share."""

    use: Any = None
    """A name that `raysopt list` shows, or file.py:name relative to the job file."""
    settings: dict[str, Any] = Field({}, alias="with")
    """Its settings."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1), as_list]] = {}
    """Settings with several values each: every combination is run."""
    label: Text | None = None
    """What the results call it, before any grid values. By default its name."""
    budget: Count | None = None
    """Observations per run, instead of the job's."""


class ProblemEntry(Entry):
    """A problem. With `variables`, `use` is a bare simulator, or `command` is a program."""

    command: Command | None = None
    """A program and its arguments, in which {seed} and each {variable} are filled in."""
    templates: dict[Text, Text] = {}
    """Input files to write for each call of the program: each one's name, and its template."""
    delimiters: Any = None
    """What encloses a placeholder in the templates, such as ["<<", ">>"]. By default, braces."""
    result: Any = None
    """The file with the program's outputs: a name, or {file: NAME} with row, index or read."""
    retry_on: Any = None
    """The program's exit codes after which `retries` applies, such as [75]. By default, all."""
    keep: Texts | None = None
    """Patterns of files that the program writes, such as "*.vtk", to save in the results."""
    variables: dict[str, Any] | None = None
    """By name: {real: [low, high], log: false}, {integer: [low, high]} or {choice: [...]}."""
    name: Text | None = None
    """The stream key: problems of one name share random numbers."""
    sense: Annotated[Literal["min", "max"], BeforeValidator(_sense)] | None = None
    """Whether to minimise or maximise."""
    objective: Text | None = None
    """The output whose mean is optimized, or A / B, quantile(A, LEVEL) or cvar(A, LEVEL)."""
    constraints: Annotated[list[str], as_list] | None = None
    """On outputs, such as late / calls <= 0.1; or linear on variables, such as a + b <= 18."""
    deterministic: bool | None = None
    """Whether the simulator has no noise at all, so that no point is observed twice."""
    outputs: dict[Text, Any] | None = None
    """By name, what is known of an output: lower, upper, deterministic, after_end or error."""
    uncertain: Any = None
    """Inputs that are not known. By name, a distribution of scipy.stats such as norm(1, 0.1), a
    list of values or file.py:function; or a table, a calibration's folder, or a list of these."""
    start: Any = None
    """The point where every search begins."""
    feasible: Text | None = None
    """file.py:name of a function that tells whether a point is allowed."""
    optimum: float | None = None
    """The best true objective, from which gaps are measured."""
    block: Count | None = None
    """How many replications a vectorised simulator returns per call."""
    failure_value: float | None = None
    """Stands in for every failed observation."""
    version: Text | None = None
    """Replaces the simulator's source in the fingerprint."""
    files: Paths = []
    """Data files, folders or patterns that its results depend on."""
    resources: Resources = {}
    """What one observation needs: cpus, gpus, memory or a custom resource."""


class SolverEntry(Entry):
    """A solver."""

    problems: Texts | None = None
    """The names or labels of the problems to run it on. By default all."""


def read_entry(given: Any, kind: type[Entry], job_keys: Container[str] = ()) -> Entry:
    if isinstance(given, Mapping):
        known = [field.alias or name for name, field in kind.model_fields.items()]
        keys = respelt(given, known)
        for key in (key for key in keys if key not in (*known, "settings")):
            remedy = "An entry is written {use: NAME, with: {SETTING: VALUE}}."
            if key in job_keys:
                remedy = f"{key} is a key of the job itself: do not indent it."
            with within(key):
                raise RaysoptError(f"{unknown('key', key, known)} {remedy}")
        given = kind(**{key: value for key, value in keys.items() if value is not None})
    entry = given if isinstance(given, kind) else kind(use=given)
    if (entry.use is None) == (getattr(entry, "command", None) is None):
        either = " or `command`, but not both" if kind is ProblemEntry else ""
        raise RaysoptError(f"Each entry needs `use`{either}. A hyphen begins a new entry.")
    if math.prod(map(len, entry.grid.values())) > MAX_GRID:
        with within("grid"):
            raise RaysoptError(f"This grid is over the limit of {MAX_GRID:,} cases: shrink it.")
    for name, values in entry.grid.items():
        if len(set(map(repr, values))) < len(values) and not any(map(callable, values)):
            with within("grid", name):
                raise RaysoptError(f"The grid has a value of {name} twice: keep one.")
    return entry
