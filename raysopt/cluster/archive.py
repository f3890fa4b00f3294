"""Makes archives of folders, within limits. Ray's own would leave out what .gitignore names."""

import io
import os
import stat
import tarfile
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from pathspec import GitIgnoreSpec

from raysopt.errors import RaysoptError
from raysopt.inputs.files import read_text
from raysopt.store.layout import DESCRIPTION, PRIVATE
from raysopt.system import is_executable

#: Ray's limit, for the compressed archive.
MAX_UPLOAD_BYTES = 100 * 2**20
MAX_BYTES = 2**30
MAX_FILES = 50_000

_LEFT_OUT = [".*", "__pycache__/", "node_modules/", "*.egg-info/", "*.pyc"]
#: A zip archive's name for the system whose files have executable bits.
_UNIX = 3
_ENVIRONMENT_MARKS = ("pyvenv.cfg", "conda-meta")


def walk(folders: Iterable[Path]) -> set[Path]:
    """List some folders and what is in them, less what no job needs and what .rayignore names."""
    found: set[Path] = set()
    for top in sorted(folders):
        if top in found:
            continue
        ignore = top / ".rayignore"
        lines = read_text(ignore, 10**6, "text").splitlines() if ignore.is_file() else []
        try:
            ignored = GitIgnoreSpec.from_lines([*_LEFT_OUT, *lines])
        except ValueError as error:
            raise RaysoptError(f"{ignore}: {error}. Write it like a .gitignore.") from None
        for parent, below, names in os.walk(top, followlinks=True):
            here = Path(parent)
            place = "" if here == top else f"{here.relative_to(top).as_posix()}/"
            below[:] = [
                name
                for name in below
                if not ignored.match_file(f"{place}{name}/") and _is_wanted(here / name)
            ]
            paths = (here / name for name in names if not ignored.match_file(place + name))
            found |= {here, *filter(Path.is_file, paths)}
            if len(found) > MAX_FILES:
                raise _too_large(f"has over {MAX_FILES:,} files", found, counting=True)
    return found


def _is_wanted(folder: Path) -> bool:
    def has(name: str) -> bool:
        return os.path.exists(folder / name)

    loop = folder.is_symlink() and any(folder.samefile(above) for above in folder.parents)
    results = has(DESCRIPTION) and (has(PRIVATE) or has("runs"))
    return not (loop or results or any(map(has, _ENVIRONMENT_MARKS)))


def check_size(paths: Iterable[Path]) -> None:
    files = [path for path in paths if path.is_file()]
    if sum(path.stat().st_size for path in files) > MAX_BYTES:
        raise _too_large(f"is over {MAX_BYTES // 2**20:,} MiB before compression", files)


def _too_large(how: str, paths: Iterable[Path], counting: bool = False) -> RaysoptError:
    sizes: Counter[str] = Counter()
    for path in filter(Path.is_file, paths):
        parts = Path(os.path.relpath(path)).parts
        sizes[os.path.join(*parts[: parts.count("..") + 1])] += counting or path.stat().st_size
    largest = ", ".join(
        f"{name} ({size:,} files)" if counting else f"{name} ({size / 2**20:,.1f} MiB)"
        for name, size in sizes.most_common(3)
    )
    return RaysoptError(
        f"The upload from {Path.cwd()} {how}. Most of it is {largest}. List what the job does not "
        "need in a file .rayignore beside the job or its code. Put large data on the nodes, and "
        "give its absolute path."
    )


def zipped(files: Mapping[str, Path], made: Mapping[str, bytes]) -> bytes:
    """Make a zip archive without dates, so that the same files are uploaded only once.

    Only their owner may read its files, since the machine that unpacks it may be shared.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, data: bytes, mode: int) -> None:
            entry = zipfile.ZipInfo(name)
            entry.external_attr, entry.create_system = mode << 16, _UNIX
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)

        for name, data in made.items():
            add(name, data, stat.S_IFREG | 0o600)
        for name, path in files.items():
            try:
                if path.is_dir():
                    add(f"{name}/", b"", stat.S_IFDIR | 0o700)
                else:
                    mode = 0o700 if is_executable(path) else 0o600
                    add(name, path.read_bytes(), stat.S_IFREG | mode)
            except OSError as error:
                raise RaysoptError(
                    f"Cannot read {path}: {error.strerror}. If the job does not need it, list it "
                    "in a file .rayignore beside the job."
                ) from None
            if buffer.tell() > MAX_UPLOAD_BYTES:
                break
    if buffer.tell() >= MAX_UPLOAD_BYTES:
        raise _too_large(f"is over the limit of {MAX_UPLOAD_BYTES // 2**20} MiB", files.values())
    return buffer.getvalue()


def as_tar(archive: bytes, extras: dict[str, str]) -> bytes:
    """Turn a zip archive into a tar archive, since a login node may lack unzip."""
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(archive)) as source,
        tarfile.open(fileobj=buffer, mode="w:gz", compresslevel=1) as target,
    ):
        for entry in source.infolist():
            member = tarfile.TarInfo(entry.filename)
            member.type = tarfile.DIRTYPE if entry.is_dir() else tarfile.REGTYPE
            member.size, member.mode = entry.file_size, entry.external_attr >> 16 & 0o777
            target.addfile(member, source.open(entry))
        for name, text in extras.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(text.encode()), 0o600
            target.addfile(member, io.BytesIO(text.encode()))
    return buffer.getvalue()
