"""What study.json holds. docs/results.md explains it."""

import re
from collections.abc import Collection
from typing import Any, NotRequired, TypedDict

#: A problem's label and a solver's.
Labels = tuple[str, str]


class Part(TypedDict):
    rows: int
    bytes: int
    sha256: str
    #: Set if it is a full part of one run's observations.
    full: NotRequired[bool]
    #: Only in memory, for a part that an earlier release wrote.
    format: NotRequired[int]


class KeptObservation(TypedDict):
    """An observation with its address. A changed model gives itself away by repeating it."""

    #: It stands for the seed, the problem's name, the run and the purpose.
    key: list[int]
    purpose: str
    stream: int
    replication: int
    x: list[float]
    value: float | None
    outputs: dict[str, float]
    #: Digests of its labels and series.
    shaped: NotRequired[dict[str, str]]


#: The digest of a problem's data without its code, which a `version` does not vouch for.
ARGUMENTS = "its arguments"
#: The hint that a password or a key is another one.
SECRETS = "a secret"
#: Under `written`, for a file that a running job is changing.
ANY_CONTENT = "*"


class Digests(TypedDict):
    """Of the code, values and files that a problem or a solver reaches, each by its name."""

    #: Of them all. As the problem's `version`, it vouches for an edit.
    id: str
    version: NotRequired[str]
    #: A change of one of these is a change of the model.
    certain: dict[str, str]
    #: A change of one of these only suggests one.
    hints: dict[str, str]
    #: Those that a job changed by running, as it left them.
    written: dict[str, str]
    #: Whether they are of another kind than today's, and so comparable only with their like.
    unknown: NotRequired[bool]


class StoredProblem(TypedDict):
    name: str
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    sense: str
    optimum: float | None
    space: dict[str, Any]
    fingerprint: dict[str, Any]
    digests: Digests
    samples: NotRequired[list[KeptObservation]]


class StoredPair(TypedDict, total=False):
    """A problem and what is done to it. Each kind of job adds its own settings."""

    problem: str
    solver: str
    #: The kind of job that made it.
    kind: str
    #: The solver whose answer it goes on from. That one's problem is its own, or `scenario_of`.
    follows: str
    scenario_of: str
    #: The tables in which each of its finished runs has rows.
    makes: list[str]
    first_run: int
    runs: int
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    budget: int
    checkpoints: list[int]
    warm_starts: int
    #: What is added to its runs' numbers, so that their random numbers are fresh.
    run_offset: int
    #: Whether its observations are one long run of a simulator with state.
    correlated: bool
    record: str
    fingerprint: dict[str, Any]
    #: Of its solver, if it has one.
    digests: Digests
    #: No other pair of the folder has it. It stays when labels change, and names journalled runs.
    id: str
    #: When it came into the folder, which tells it from a later pair with its id.
    added: str
    #: Whether `redo` began it, in a job that has not finished.
    redoing: bool
    time: dict[str, float]


class SoFar(TypedDict):
    """Where a search stands."""

    problem: str
    solver: str
    x: list[float]
    #: The solver's own, if it has one.
    estimate: float | None
    observations: int
    #: The observations since `x` last changed.
    since_gain: int


class StoredProgress(TypedDict, total=False):
    state: str  # running, done, stopped or interrupted
    runs: int
    done: int
    failed: int
    fraction: float
    seconds_remaining: float | None
    #: How many calls can be made at once, and how many are being made.
    workers: int
    busy: int
    #: The failed observations since the job last began, by cause.
    failures: dict[str, int]
    so_far: list[SoFar]
    asked_to_stop: bool


class SetAside(TypedDict):
    """Pairs that were taken out, and the folder inside this one that has them now."""

    folder: str
    ids: list[str]
    #: What `drop` was given.
    labels: NotRequired[list[str]]


class Description(TypedDict, total=False):
    """Empty if the folder holds no results."""

    format: int
    kind: str
    name: str
    job: dict[str, Any]
    versions: dict[str, str]
    problems: dict[str, StoredProblem]
    pairs: list[StoredPair]
    skipped: list[dict[str, str]]
    set_aside: list[SetAside]
    time: dict[str, float]
    progress: StoredProgress
    #: The parts that count, by table and name.
    manifest: dict[str, dict[str, Part]]


def run_in_address(pair: Any, run: int) -> int:
    """The number that stands for one of the pair's runs in its addresses."""
    return run + pair.get("run_offset", 0) + (pair.get("warm_starts", 0) << 32)


def labels_of(pair: StoredPair) -> Labels:
    return pair["problem"], pair["solver"]


def pairs_of(description: Description) -> dict[Labels, StoredPair]:
    return {labels_of(pair): pair for pair in description.get("pairs", ())}


def numbers_of(pair: StoredPair) -> range:
    """From the first run that a job has asked of the pair to the last."""
    first = pair.get("first_run", 0)
    return range(first, first + pair["runs"])


def without_grid(label: str, grid: Collection[str], settings: Collection[str] | None = None) -> str:
    """A label ends with " key=value" for each key of its grid. This drops all, or `settings`."""
    pattern = "(.*)" + "".join(f"( {re.escape(key)}=.*)" for key in grid)
    if (match := re.fullmatch(pattern, label, re.S)) is None:
        return label
    stem, *endings = match.groups()
    dropped = grid if settings is None else settings
    return stem + "".join(end for key, end in zip(grid, endings, strict=True) if key not in dropped)
