"""Paths and text as people type and save them."""

import glob
import itertools
import math
import os
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from raysopt.errors import RaysoptError

MAX_FILES = 100_000
_NARROW = ["utf_8", "utf_16", "cp1252"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
#: Characters that editors and web pages leave, and what they stand for.
INVISIBLE: dict[int, str | None] = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
INVISIBLE |= dict.fromkeys(map(ord, "\xa0\u2009\u202f"), " ")


def typed_path(given: str | os.PathLike[str]) -> Path:
    """With ~ expanded, and Windows' backslashes forgiven."""
    path = os.path.expanduser(given)
    forward = path.replace("\\", "/")
    return Path(forward if os.path.exists(forward) and not os.path.exists(path) else path)


def no_file(path: object) -> RaysoptError:
    where = "" if os.path.isabs(str(path)) else f" in {Path.cwd()}"
    return RaysoptError(f"There is no file {str(path)[:300]}{where}. Check the path.")


def read_bytes(path: Path, max_bytes: int, wanted: str) -> bytes:
    """Read a file that is within the limit for what is `wanted`, such as "a table"."""
    try:
        if path.stat().st_size > max_bytes:
            raise RaysoptError(f"{path} is over {max_bytes // 10**6} MB, the limit for {wanted}.")
        with path.open("rb") as file:
            return file.read(-1 if path.is_file() else max_bytes)  # a pipe has no size
    except FileNotFoundError:
        raise no_file(path) from None
    except OSError as error:
        raise RaysoptError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, max_bytes: int, wanted: str) -> str:
    """Read a text file, without the invisible characters that editors and web pages leave."""
    text = decoded(read_bytes(path, max_bytes, wanted)).rstrip("\0")
    if "\0" in text or text.startswith(("PK\3\4", "{\\rtf")):
        raise RaysoptError(f"{path} is a workbook, or else not plain text. Save it as {wanted}.")
    return text.translate(INVISIBLE)


def decoded(data: bytes) -> str:
    """Turn bytes into text: UTF-8, -16 or -32, or Windows-1252."""
    encodings = _WIDE if 4 * data.count(0) > len(data) else _NARROW
    readings = from_bytes(data, cp_isolation=encodings, threshold=math.inf)
    # The library ranks readings as prose, and so takes a header of symbols for Windows-1252.
    text = max(map(str, readings), key=_share_of_ascii, default="")
    return (text or data.decode(errors="replace")).removeprefix("\ufeff")


def _share_of_ascii(text: str) -> float:
    return len(text.encode("ascii", "ignore")) / (len(text) or 1)


def data_files(patterns: list[Any], hidden: bool = False) -> list[Path]:
    """The files behind some paths, folders and patterns, relative to the current folder.

    A folder's files whose names begin with a dot count only with `hidden`.
    """
    found: set[Path] = set()
    for pattern in map(typed_path, patterns):
        if os.path.isfile(pattern):
            found.add(pattern)
            continue
        everything = os.path.join(glob.escape(str(pattern)), "**")
        folder = os.path.isdir(pattern)
        wanted = everything if folder else str(pattern)
        matches = glob.iglob(wanted, recursive=True, include_hidden=hidden and folder)
        paths = [Path(match) for match in itertools.islice(matches, MAX_FILES + 1)]
        if not paths:
            raise no_file(pattern)
        if len(paths) > MAX_FILES:
            raise RaysoptError(f"{pattern} has over {MAX_FILES:,} files. Name only those in use.")
        below = [] if folder or "**" in str(pattern) else list(filter(Path.is_dir, paths))
        found.update(filter(Path.is_file, paths), data_files(below, hidden))
    for path in found:
        if not os.access(path, os.R_OK):
            raise RaysoptError(f"Cannot read {path}: check its permissions.")
    return sorted(path for path in found if "__pycache__" not in path.parts)
