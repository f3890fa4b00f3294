"""The commands that present stored results: show, report and diff."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from raysopt.cli.printing import print_results
from raysopt.cli.running import AsCsv, AsJson
from raysopt.errors import RaysoptError

if TYPE_CHECKING:
    from raysopt.analysis.results import Results

commands = typer.Typer()

Folders = Annotated[
    list[str], Argument(metavar="DIR...", help="A results folder, or those of several studies.")
]
_CHOICE = "Only this {}, renamed if NAME is given. Repeat it for more, in the order wanted."
Solvers = Annotated[
    list[str] | None, Option("--solver", metavar="LABEL[=NAME]", help=_CHOICE.format("solver"))
]
Problems = Annotated[
    list[str] | None, Option("--problem", metavar="LABEL[=NAME]", help=_CHOICE.format("problem"))
]
Reference = Annotated[
    str | None, Option(metavar="SOLVER", help="Give each solver's difference from this one.")
]


@commands.command()
def show(
    folders: Folders,
    solvers: Solvers = None,
    problems: Problems = None,
    reference: Reference = None,
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    """Print a results folder's summary, also while its job is running."""
    results = _opened(folders, solvers, problems)
    print_results(results, csv, json, results.summary(reference))


@commands.command()
def report(
    folders: Folders,
    solvers: Solvers = None,
    problems: Problems = None,
    reference: Reference = None,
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
    wide: Annotated[
        bool, Option("--wide", help="With --table: a row per problem and a column per solver.")
    ] = False,
) -> None:
    """Write a results folder's report, also while its job is running."""
    from raysopt.analysis.report import write_report

    if wide and table is None:
        raise RaysoptError("--wide is a form of the printed table. Add --table latex, say.")
    results = _opened(folders, solvers, problems)
    if table is None:
        print(write_report(results, out, figures=figures, reference=reference))
        return
    print(results.table(table, wide=wide, reference=reference), end="")
    if out or figures:
        write_report(results, out, figures=figures, reference=reference)


@commands.command()
def diff(
    before: Annotated[str, Argument(metavar="BEFORE", help="A results folder.")],
    after: Annotated[str, Argument(metavar="AFTER", help="That of the same job, after an edit.")],
    csv: AsCsv = False,
    json: AsJson = False,
) -> None:
    """Say for each output whether an edit left it identical or moved it."""
    from raysopt.analysis.diff import changes, frame_of, summary_of
    from raysopt.analysis.exports import to_csv, to_json

    if csv and json:
        raise RaysoptError("Choose one of --csv and --json.")
    found = changes(before, after)
    if csv:
        print(to_csv(frame_of(found)), end="")
    else:
        print(to_json(frame_of(found)) if json else summary_of(found))


def _opened(folders: list[str], solvers: list[str] | None, problems: list[str] | None) -> "Results":
    from raysopt.analysis.described import problems_of, solvers_of
    from raysopt.analysis.results import load

    results = load(folders)
    if not solvers and not problems:
        return results
    return results.subset(
        _names(solvers, solvers_of(results.study)), _names(problems, problems_of(results.study))
    )


def _names(given: list[str] | None, labels: Collection[str]) -> dict[str, str] | None:
    """From each LABEL or LABEL=NAME. A grid's labels have equals signs of their own."""
    names = {}
    for text in given or ():
        fitting = [label for label in labels if f"{text}=".startswith(f"{label}=")]
        label = max(fitting, key=len, default=text.partition("=")[0])
        names[label] = text[len(label) + 1 :] or label
    return names or None
