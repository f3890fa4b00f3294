"""The commands that change results folders: drop and merge."""

import re
import sys
from typing import Annotated

import typer
from typer import Argument, Option

from raysopt.errors import RaysoptError

commands = typer.Typer()


@commands.command()
def drop(
    folder: Annotated[str, Argument(metavar="DIR", help="A results folder.")],
    labels: Annotated[
        list[str],
        Argument(metavar="LABEL...", help="A solver or a problem, with its grid's cases."),
    ],
) -> None:
    """Set a solver's or a problem's runs aside. Nothing is deleted."""
    from raysopt.runner.drop import drop
    from raysopt.runner.prepare import named

    pairs, place = drop(folder, labels)
    print(f"The runs of {named(pairs)} are set aside in {place}", file=sys.stderr)


@commands.command()
def merge(
    folders: Annotated[list[str], Argument(metavar="DIR...", help="Results folders of one seed.")],
    out: Annotated[
        str, Option(metavar="DIR", help="The folder to write. Any results in it are merged too.")
    ],
    rename: Annotated[
        list[str] | None,
        Option(metavar="DIR:OLD=NEW", help="A new label for a solver or a problem. Repeatable."),
    ] = None,
) -> None:
    """Join results folders into one, which a job can be run on."""
    from raysopt.runner.merge import merge

    names: dict[str, dict[str, str]] = {}
    for text in rename or ():
        folder, old, new = _renaming(text, [*folders, out])
        names.setdefault(folder, {})[old] = new
    progress = merge(folders, out, names).study["progress"]
    print(f"{out} has {progress['done'] + progress['failed']:,} runs.", file=sys.stderr)


def _renaming(text: str, folders: list[str]) -> tuple[str, str, str]:
    """A folder's name may have a colon, and an old label an equals sign."""
    for folder in sorted(folders, key=len, reverse=True):
        name = re.escape(folder.rstrip("/\\"))
        if found := re.fullmatch(rf"{name}[/\\]*:(.+)=\s*([^=\x00-\x1f]*[^=\x00- ])\s*", text):
            return folder, found[1].strip(), found[2]
    raise RaysoptError(
        f"--rename {text!r} is not DIR:OLD=NEW, where DIR is one of the folders to merge. "
        f"An example is --rename {folders[0]}:mine=mine-2."
    )
