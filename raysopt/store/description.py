"""What study.json holds. docs/results.md explains it."""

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


class Sample(TypedDict):
    """An observation with its address. A changed model gives itself away by repeating it."""

    run: int
    purpose: str
    stream: int
    replication: int
    x: list[float]
    value: float
    outputs: dict[str, float]


class Values(TypedDict):
    """Strict digests by name: as a job first found them, and those that running it changed."""

    first: dict[str, str]
    written: dict[str, str]


class StoredProblem(TypedDict):
    name: str
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    sense: str
    optimum: float | None
    space: dict[str, Any]
    fingerprint: dict[str, Any]
    #: The digests behind the fingerprint's `source`.
    sources: dict[str, str]
    values: NotRequired[Values]
    samples: NotRequired[list[Sample]]


class StoredPair(TypedDict, total=False):
    """A problem and what is done to it. Each kind of job adds its own settings."""

    problem: str
    solver: str
    #: The kind of job that made it.
    kind: str
    #: The solver whose answer it goes on from. That one's problem is its own, or `scenario_of`.
    follows: str
    scenario_of: str
    first_run: int
    runs: int
    use: str
    settings: dict[str, Any]
    grid: dict[str, Any]
    budget: int
    checkpoints: list[int]
    warm_starts: int
    record: str
    fingerprint: dict[str, Any]
    #: The digest of its fingerprint and its problem's.
    id: str
    #: When it came into the folder, which tells it from a later pair with its id.
    added: str
    #: The digest of a user's solver with its base classes.
    source: str
    values: Values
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


def labels_of(pair: StoredPair) -> Labels:
    return pair["problem"], pair["solver"]


def pairs_of(description: Description) -> dict[Labels, StoredPair]:
    return {labels_of(pair): pair for pair in description.get("pairs", ())}


def numbers_of(pair: StoredPair) -> range:
    """From the first run that a job has asked of the pair to the last."""
    first = pair.get("first_run", 0)
    return range(first, first + pair["runs"])


def cover(pair: StoredPair, other: StoredPair) -> None:
    """Widen a pair's runs to take in another's."""
    ours, theirs = numbers_of(pair), numbers_of(other)
    first = min(ours.start, theirs.start)
    pair["runs"] = max(ours.stop, theirs.stop) - first
    pair.pop("first_run", None)
    if first:
        pair["first_run"] = first


def still_skipped(
    skipped: list[dict[str, str]], problems: Collection[str], pairs: list[StoredPair]
) -> list[dict[str, str]]:
    """Each once, less those that run after all."""
    by_labels = {(entry["problem"], entry["solver"]): entry for entry in skipped}
    for pair in pairs:
        by_labels.pop((pair["problem"], pair["solver"]), None)
    return [entry for entry in by_labels.values() if entry["problem"] in problems]
