"""The command that rebuilds a report."""

from typing import Annotated

import typer
from typer import Option

from raysopt.cli.inspecting import Folder

commands = typer.Typer()


@commands.command()
def report(
    folder: Folder,
    out: Annotated[
        str | None, Option(metavar="FILE", help="Where the page goes. Default: DIR/report.html.")
    ] = None,
    figures: Annotated[
        str | None,
        Option(metavar="pdf|svg|png", help="Also save each figure, in figures/ beside the page."),
    ] = None,
    table: Annotated[
        str | None,
        Option(
            metavar="csv|markdown|latex",
            help="Print the first table, in place of writing the page.",
        ),
    ] = None,
) -> None:
    """Write a results folder's report, also while its job is running."""
    from raysopt.analysis.report import write_report
    from raysopt.analysis.results import load

    results = load(folder)
    if table is not None:
        print(results.table(table), end="")
    if table is None:
        print(write_report(results, out, figures=figures))
    elif out or figures:
        write_report(results, out, figures=figures)
