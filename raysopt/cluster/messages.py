"""The files through which the laptop and the driver communicate. It imports no other package."""

import json
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

#: In the upload: the request, and the job's keys.
REQUEST, KEYS = "order.json", "keys.pickle"
#: In a job's outbox, the folder that the laptop can read: the status, and a link to the results.
STATUS, RESULTS = "status.json", "results"
#: Also there, once the laptop has asked the job to finish early.
FINISH = "finish"
#: The driver's exit codes, as of `raysopt run`.
DONE, RUNS_FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


@dataclass(frozen=True)
class JobRequest:
    """Tells the driver what to run."""

    name: str
    #: The job file on the laptop, for messages.
    file: str | None
    #: The URL for the results, unless they stay on the cluster.
    out: str | None
    requirements: list[str]
    #: Where the job's folder is in the upload, and the folders from which it imports.
    folder: str
    import_paths: list[str]

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def read(cls) -> "JobRequest":
        """Read it from the upload, which is the current folder."""
        return cls(**json.loads(Path(REQUEST).read_bytes()))


@dataclass
class DriverStatus:
    """Tells the laptop how a job is going. It is small, where study.json may not be."""

    #: What the job is waiting for, and why it ended early.
    note: str = ""
    error: str = ""
    warnings: list[str] = field(default_factory=list)
    #: Where its results are, and its outbox.
    location: str | None = None
    outbox: str | None = None
    #: That of study.json, once the job has written to its folder.
    progress: dict[str, Any] = field(default_factory=dict)
    #: Whether its answer breaks a constraint.
    broken: bool = False
    #: On Slurm a job may take several allocations: the time in them so far, and how many it
    #: has asked for after the first.
    seconds: float = 0.0
    resubmissions: int = 0

    @classmethod
    def decode(cls, data: bytes | None) -> "DriverStatus":
        """Parse a status file. Another version of raysopt may have written it."""
        known = {each.name for each in fields(cls)}
        return cls(**{k: v for k, v in json.loads(data or b"{}").items() if k in known})

    @classmethod
    def read(cls, outbox: Path) -> "DriverStatus":
        file = outbox / STATUS
        return cls.decode(file.read_bytes() if file.exists() else None)

    def write(self, outbox: Path) -> None:
        draft = outbox / f"{STATUS}.draft"
        draft.write_text(json.dumps(asdict(self)))
        draft.replace(outbox / STATUS)
