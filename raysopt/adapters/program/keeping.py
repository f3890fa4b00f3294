"""Collects the files that a program wrote and that its `keep` names."""

from pathlib import Path
from typing import Any

from raysopt.adapters.program.files import name_in_scratch
from raysopt.errors import RaysoptError, within

MAX_BYTES = 50_000_000
MAX_FILES = 1000


def read_patterns(given: Any) -> list[str]:
    patterns = [given] if isinstance(given, str) else given or []
    with within("keep"):
        if not (isinstance(patterns, list | tuple) and all(isinstance(p, str) for p in patterns)):
            raise RaysoptError(f'keep should list patterns, such as ["*.vtk"], not {given!r}.')
        for pattern in map(name_in_scratch, patterns):
            if any("**" in step and step != "**" for step in pattern.split("/")):
                raise RaysoptError(f"In {pattern}, ** should stand alone, as in **/*.vtk.")
        return [name_in_scratch(pattern) for pattern in patterns]


def files_to_keep(scratch: Path, patterns: list[str]) -> dict[str, bytes]:
    """The smallest first, within the limits. A note names those that are left out."""
    matches = {path for pattern in patterns for path in scratch.glob(pattern)}
    matches |= {path for folder in matches if folder.is_dir() for path in folder.rglob("*")}
    inside = scratch.resolve()  # a link may lead to an input, or anywhere
    found = [path for path in matches if path.is_file() and path.resolve().is_relative_to(inside)]
    files: dict[str, bytes] = {}
    left_out, room = [], MAX_BYTES
    for size, path in sorted((path.stat().st_size, path) for path in found):
        name, room = path.relative_to(scratch).as_posix(), room - size
        if room >= 0 and len(files) < MAX_FILES:
            files[name] = path.read_bytes()
        else:
            left_out.append(name)
    if left_out:
        note = f"A call may keep {MAX_FILES:,} files and {MAX_BYTES // 10**6} MB. Left out:"
        files["NOT-KEPT.txt"] = "\n".join([note, *left_out[:MAX_FILES]]).encode(errors="replace")
    return files
