"""Where things are in a results folder, besides the tables."""

import hashlib
import json
import re
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import Any

from raysopt.system import is_reserved

DESCRIPTION = "study.json"
REPORT = "report.html"
FAILURES = "failures"
KEPT = "kept"
#: The folders with files that calls left, each with a `run_folder` for a run.
CALLS_FILES = (FAILURES, KEPT)
SET_ASIDE = "set-aside"
PART = re.compile(r"part-[0-9a-f]{20}\.parquet")
_ENDING = re.compile(r"(?<=.)(\.[A-Za-z]\w{0,7})\Z")

PRIVATE = "_private"
DRAFTS = f"{PRIVATE}/drafts"
STAGED = f"{PRIVATE}/staged"
JOURNAL = f"{PRIVATE}/journal"
LEASES = f"{PRIVATE}/leases"
#: A request to the driver. A file reaches it on any machine, and on any system.
STOP = f"{PRIVATE}/stop"
#: The last good copy of the description, in case that is damaged.
SPARE = f"{PRIVATE}/{DESCRIPTION}"


def safe_name(text: str) -> str:
    """A file name for a user's text. Texts that must be altered stay distinct."""
    name = re.sub(r"[^\w.=-]+", "_", text).lstrip(".-")[:60]
    if is_reserved(name):
        name = f"_{name}"
    if name and name == text:
        return name
    mark = hashlib.sha256(json.dumps(text).encode()).hexdigest()[:6]
    return f"{name}-{mark}" if name else mark


def safe_path(path: str) -> str:
    """A path for a user's, in which each name keeps its ending."""
    steps = (_ENDING.split(step, maxsplit=1) for step in path.split("/"))
    return "/".join(safe_name(stem) + "".join(ending) for stem, *ending in steps)


def run_folder(problem: str, solver: str, run: int | str) -> str:
    """The folder inside failures/ or kept/ for the files that a run's calls left."""
    return f"{safe_name(f'{problem}-{solver}')}-{run}"


def point_text(variables: Sequence[Mapping[str, Any]], x: Sequence[float]) -> str:
    """A point as text, such as gas=1300.5_rule=edd, whose `safe_path` holds its kept files."""
    parts = []
    for variable, value in zip(variables, x, strict=True):
        shown = variable["options"][int(value)] if "options" in variable else repr(value + 0.0)
        parts.append(f"{variable['name']}={str(shown).removesuffix('.0')}")
    return "_".join(parts).replace("/", "%2F")


def place_aside(why: str) -> str:
    """A new folder for what is taken out of the results."""
    return f"{SET_ASIDE}/{time.strftime('%Y%m%d-%H%M%S')}-{why}-{secrets.token_hex(2)}"
