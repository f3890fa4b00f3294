"""The keys that every job has. The docstrings of the fields are the help in the JSON Schema."""

import difflib
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from raysopt.errors import RaysoptError, unknown, within
from raysopt.kind_index import kind_class, kind_names
from raysopt.model.settings import Count, Natural, Settings, plain_key, respelt, whole
from raysopt.spec.entry import Entry, ProblemEntry, SolverEntry, read_entry
from raysopt.spec.slurm import Slurm
from raysopt.spec.values import Duration, Paths, Resources, Text, Texts

_lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
#: Other spellings of kinds.
SPELLINGS = {"optimise": "optimize", "trade-off": "tradeoff"}
_ENTRIES: dict[str, type[Entry]] = {"problems": ProblemEntry, "solvers": SolverEntry}

OnError = Annotated[Literal["raise", "skip"], _lower]
Seed = Annotated[int, Field(ge=0), BeforeValidator(whole)]


class Study(Settings):
    """A job that is checked as it is made. `run` and `submit` take it. See docs/jobs.md.

    Args:
        **keys: The keys of a job file. Its `kind` decides which of them it may have.

    Example:
        >>> Study(problems=["inventory"], solvers=["auto", "spsa"], runs=20, budget=1000).runs
        20
    """

    name: Text = "study"
    """Names the job, and its default folder under results/."""
    description: str = ""
    """What the job is for."""
    kind: str = "study"
    """What the job does, which decides the other keys that it may have."""
    seed: Seed = 0
    """Decides every random number."""
    problems: list[ProblemEntry] = Field(min_length=1)
    """What to simulate."""
    redo: Texts = []
    """Labels of solvers or problems whose stored runs are set aside and made again."""
    record: Annotated[Literal["all", "summary"], _lower] | None = None
    """Whether to store every observation, or only the failed ones."""
    on_error: OnError = "raise"
    """Whether a failed observation ends its run, or is recorded and passed over."""
    timeout: Duration | None = None
    """Seconds that one observation may take."""
    max_time: Duration | None = None
    """Seconds after which the job stops in good order. Running it again carries on."""
    retries: Natural = Field(0, le=100)
    """How often a failed call is made again, on the same random numbers and outside the budget."""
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
    slurm: Slurm | None = None
    """What to ask for when the job is submitted to Slurm."""

    def __new__(cls, /, **keys: Any) -> "Study":
        """Each kind of job is a subclass, with keys of its own."""
        if cls is not Study:
            return super().__new__(cls)
        given = respelt(keys, ["kind"]).get("kind")
        kind = plain_key("study" if given is None else given).replace("_", "-")
        with within("kind"):
            return super().__new__(kind_class(SPELLINGS.get(kind, kind), "job", Study))

    def __init__(self, /, **keys: Any) -> None:
        fields = type(self).model_fields
        kind = fields["kind"].default
        keys = respelt(keys, [*fields, "problem", "solver"]) | {"kind": kind}
        keys = {key: value for key, value in keys.items() if _is_given(key, value, fields)}
        for plural, entry in _ENTRIES.items():
            key = plural if plural in keys else plural[:-1]
            with within(key):
                if key == plural and plural[:-1] in keys:
                    raise RaysoptError(f"Both {plural[:-1]} and {plural} are given: keep one.")
                if key in keys:
                    keys[plural] = _entries(keys.pop(key), entry, fields)
        for key in keys:
            if key not in fields:
                with within(key):
                    raise _not_a_key(key, kind, fields)
        if isinstance(keys.get("slurm"), Mapping):
            with within("slurm"):
                keys["slurm"] = Slurm(**{str(key): value for key, value in keys["slurm"].items()})
        try:
            super().__init__(**keys)
        except RaysoptError as error:
            key = str(error.path[0]) if error.path else ""
            if key in fields and key not in keys:
                raise RaysoptError(f"A job of kind {kind} needs {key}: add it.") from None
            raise
        self.check()

    def check(self) -> None:
        """Refuse keys that do not fit together."""

    def changed(self, **keys: Any) -> "Study":
        """A copy with other values for some keys; None leaves a key as it is."""
        given = {key: getattr(self, key) for key in self.model_fields_set}
        keys = respelt(keys, [*type(self).model_fields, "problem", "solver"])
        keys = {key: value for key, value in keys.items() if value is not None}
        return Study(**{k: v for k, v in given.items() if k.removesuffix("s") not in keys} | keys)


def every_kind() -> dict[str, type[Study]]:
    return {kind: kind_class(kind, "job", Study) for kind in kind_names()}


def kinds_with(key: str) -> list[str]:
    """The kinds of job that may have a key."""
    return [kind for kind, keys in every_kind().items() if key in keys.model_fields]


def _is_given(key: str, value: Any, fields: Collection[str]) -> bool:
    """A key without a value counts as left out, unless no job knows it."""
    return value is not None or not (key in fields or kinds_with(key))


_ENTRY_KEYS = {"with", *ProblemEntry.model_fields} - {"settings"}
_OPTIONS = ("workers", "out", "address", "progress")


def _not_a_key(key: str, kind: str, known: Collection[str]) -> RaysoptError:
    if kinds := kinds_with(plain_key(key)):
        return RaysoptError(
            f"{key} is for a job of kind {' or '.join(kinds)}, and this one's kind is {kind}. "
            "Remove it, or change the kind."
        )
    if key in _ENTRY_KEYS:
        return RaysoptError(f"{key} belongs to a problem or solver: indent it under one.")
    if "." in key:
        return RaysoptError(f"{key} is not a key: give the whole of {key.partition('.')[0]}.")
    for option in difflib.get_close_matches(key.lower(), _OPTIONS, 1, 0.85):
        return RaysoptError(
            f"{key} is not a key of a job. Give `{option}` to the command or the call instead."
        )
    return unknown("key", key, known)


def _entries(given: Any, entry: type[Entry], job_keys: Collection[str]) -> list[Entry]:
    if not isinstance(given, list | tuple):
        return [read_entry(given, entry, job_keys)]
    entries = []
    for i, one in enumerate(given):
        with within(i):
            entries.append(read_entry(one, entry, job_keys))
    return entries
