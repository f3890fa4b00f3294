"""What a job says. The docstrings of the fields are the help in the job files' JSON Schema."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from raysopt.errors import RaysoptError, within
from raysopt.model.settings import Count, Natural, Settings, respelt, whole

MAX_BUDGET = 10**15
MAX_CHECKPOINTS = 10_000

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SECONDS |= {"second": 1, "minute": 60, "hour": 3600, "day": 86400}
_BYTES = {"": 1, "b": 1} | {
    f"{prefix}{suffix}": base ** (power + 1)
    for power, prefix in enumerate("kmgt")
    for suffix, base in (("", 1000), ("b", 1000), ("i", 1024), ("ib", 1024))
}


def _with_unit(units: Mapping[str, float], example: str) -> BeforeValidator:
    def read(value: Any) -> Any:
        if hasattr(value, "total_seconds"):
            return value.total_seconds()
        if not isinstance(value, str):
            return value
        match = re.fullmatch(r"(\d+\.?\d*(?:e\d+)?) *([a-z]*)", value.strip().lower())
        unit = match and (match[2] if match[2] in units else match[2].removesuffix("s"))
        if not match or unit not in units:
            raise ValueError(f"write a number, or one with a unit such as {example}")
        return float(match[1]) * units[str(unit)]

    return BeforeValidator(read)


_lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_listed = BeforeValidator(lambda value: list(value) if isinstance(value, list | tuple) else [value])
_text = BeforeValidator(lambda value: str(value) if isinstance(value, int | float) else value)

Text = Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]*$"), _text]
Texts = Annotated[list[Text], _listed]
Paths = Annotated[list[Any], _listed]
Budget = Annotated[int, Field(ge=1, le=MAX_BUDGET), BeforeValidator(whole)]
Duration = Annotated[float, Field(gt=0), _with_unit(_SECONDS, "30s, 10min or 8h")]
Resources = dict[str, Annotated[float, Field(ge=0), _with_unit(_BYTES, "4GB")]]


class Entry(Settings):
    """What a problem's and a solver's entry share."""

    use: Any = None
    """A name that `raysopt list` shows, or file.py:name relative to the job file."""
    settings: dict[str, Any] = Field({}, alias="with")
    """Its settings."""
    grid: dict[str, Annotated[list[Any], Field(min_length=1), _listed]] = {}
    """Settings with several values each: every combination is run."""
    label: Text | None = None
    """What the results call it, before any grid values. By default its name."""
    budget: Budget | None = None
    """Observations per run, instead of the job's."""


class ProblemEntry(Entry):
    """A problem. With `variables`, `use` is a bare simulator, or `command` an external program."""

    command: Annotated[list[Annotated[str, _text]], Field(min_length=1)] | None = None
    """A program and its arguments, in which {seed} and each {variable} are filled in."""
    variables: dict[str, Any] | None = None
    """By name: {real: [low, high]}, with log: true if wanted; {integer: [low, high]}; {choice: [...]}."""
    name: Text | None = None
    """The stream key: problems of one name share random numbers."""
    sense: Annotated[Literal["min", "max"], _lower] | None = None
    """Whether to minimise or maximise."""
    objective: Text | None = None
    """Which of the simulator's outputs is the objective."""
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


class Study(Settings):
    """A job, with the keys of a job file. See docs/jobs.md."""

    name: Text = "study"
    """Names the job, and its default folder under results/."""
    description: str = ""
    """What the job is for."""
    kind: Annotated[Literal["study", "optimize", "evaluate", "select"], _lower] = "study"
    """Compare solvers, find one best point, evaluate given points, or select the best of them."""
    seed: Natural = 0
    """Decides every random number."""
    problems: list[ProblemEntry] = Field(min_length=1)
    """What to simulate."""
    solvers: list[SolverEntry] = []
    """What to search with. An optimization uses auto by default."""
    runs: Count = 1
    """Independent runs of every problem-solver pair."""
    budget: Budget | None = None
    """Observations per run."""
    checkpoints: Any = None
    """Where recommendations are recorded: a count (evenly spaced), {log: count}, or a list."""
    post_replications: Natural = 100
    """Observations that score each checkpoint of a study, if the problem has no exact value."""
    final_replications: Natural | None = None
    """The part of an optimization's budget that estimates its result. By default 5%."""
    warm_start: Any = None
    """The folder of an earlier optimization, whose result this one starts from."""
    points: Any = None
    """A list, a CSV or Parquet file, {grid: levels} or {latin_hypercube: count}."""
    replications: Count | None = None
    """Observations of each point; for half_width or a selection, the first ones (20)."""
    half_width: float | None = Field(None, gt=0)
    """Observe each point until its 95% interval is this narrow on either side."""
    max_replications: Count = 100_000
    """Where half_width gives up."""
    crn: bool = True
    """Whether the points share random numbers."""
    delta: float | None = Field(None, gt=0)
    """The smallest difference that matters to a selection."""
    alpha: float = Field(0.05, gt=0, lt=0.5)
    """The chance of a wrong selection that is acceptable."""
    parallelism: Count = 16
    """The least number of observations in a round of a selection."""
    record: Annotated[Literal["all", "summary"], _lower] | None = None
    """Whether to store every observation, or only the failed ones."""
    on_error: Annotated[Literal["raise", "skip"], _lower] = "raise"
    """Whether a failed observation ends its run, or is recorded and passed over."""
    max_failure_rate: float = Field(0.9, ge=0, le=1)
    """The share of skipped failures past which a search gives up."""
    timeout: Duration | None = None
    """Seconds that one observation may take."""
    max_time: Duration | None = None
    """Seconds after which the job stops in good order. Running it again carries on."""
    max_concurrent: Count | None = None
    """The most calls of the simulator at one time."""
    placement: Annotated[Literal["auto", "runs", "batches"], _lower] = "auto"
    """Whether tasks are whole runs or pieces of batches. It never changes a result."""
    resources: Resources = {}
    """What one observation needs, unless its problem says otherwise."""
    files: Paths = []
    """Data files, folders or patterns that every problem's results depend on."""
    requirements: Texts = []
    """Python packages that `raysopt submit` installs on the cluster."""

    def __init__(self, /, **keys: Any) -> None:
        keys = respelt(keys, [*Study.model_fields, "problem", "solver"])
        keys = {
            key: value
            for key, value in keys.items()
            if value is not None or key not in Study.model_fields
        }
        for plural, kind in (("problems", ProblemEntry), ("solvers", SolverEntry)):
            key = plural if plural in keys else plural[:-1]
            if key in keys:
                with within(key):
                    keys[plural] = _entries(keys.pop(key), kind)
        super().__init__(**keys)
        for key, kinds in _ONLY_FOR.items():
            if key in self.model_fields_set and self.kind not in kinds:
                with within(key):
                    raise RaysoptError(
                        f"{key} is for a job of kind {' or '.join(kinds)}, and this one's kind is "
                        f"{self.kind}. Remove it, or change the kind."
                    )
        for key in _NEEDS[self.kind]:
            if getattr(self, key) is None or (key == "solvers" and not self.solvers):
                raise RaysoptError(f"A job of kind {self.kind} needs {key}: add it.")

    def keys_of_kind(self) -> list[str]:
        return [key for key in Study.model_fields if self.kind in _ONLY_FOR.get(key, (self.kind,))]

    def changed(self, **keys: Any) -> "Study":
        """A copy with other values for some keys; None leaves a key as it is."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        return Study(**given | {key: value for key, value in keys.items() if value is not None})


_SEARCHES, _LISTS = ("study", "optimize"), ("evaluate", "select")
_ONLY_FOR: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("runs", "post_replications"), ("study",)),
    **dict.fromkeys(("solvers", "checkpoints", "max_failure_rate"), _SEARCHES),
    **dict.fromkeys(("final_replications", "warm_start"), ("optimize",)),
    **dict.fromkeys(("points", "replications", "crn"), _LISTS),
    **dict.fromkeys(("half_width", "max_replications"), ("evaluate",)),
    **dict.fromkeys(("delta", "alpha", "parallelism"), ("select",)),
    "budget": (*_SEARCHES, "select"),
}
_NEEDS = {
    "study": ["solvers"],
    "optimize": [],
    "evaluate": ["points"],
    "select": ["points", "delta"],
}


def _entries(given: Any, kind: type[Entry]) -> list[Entry]:
    entries = []
    several = isinstance(given, list | tuple)
    for i, entry in enumerate(given if several else [given]):
        with within(*[i][:several]):
            if isinstance(entry, Mapping):
                entry = kind(
                    **{
                        str(k): v
                        for k, v in entry.items()
                        if v is not None or k not in ("with", "grid")
                    }
                )
            entries.append(entry if isinstance(entry, kind) else kind(use=entry))
            if (entries[-1].use is None) == (getattr(entries[-1], "command", None) is None):
                either = " or `command`, but not both" if kind is ProblemEntry else ""
                raise RaysoptError(f"Each entry needs `use`{either}.")
    return entries
