"""A results folder, opened."""

import html
import os
from collections.abc import Iterable
from functools import cached_property
from numbers import Integral
from typing import Any

import pandas as pd

from raysopt.analysis.curves import curves, long_table
from raysopt.analysis.dataset import Dataset
from raysopt.analysis.effects import effects
from raysopt.analysis.exports import export, to_html
from raysopt.analysis.kind_tables import tables_of
from raysopt.analysis.observations import observations_frame
from raysopt.analysis.repeating import repeat
from raysopt.analysis.views import Choice, View, chosen, joined, location_of
from raysopt.errors import RaysoptError
from raysopt.model.problem import Problem
from raysopt.store.folder import Folder, open_folder
from raysopt.store.reader import reader_of_results
from raysopt.store.standing import describe_so_far

_NOTEBOOK_ROWS = 60

Location = str | os.PathLike[str]


class Results(Dataset):
    """The tables of a job as DataFrames, each read on first use. See docs/results.md.

    `run` and `load` return it. Its tables are `runs`, `trace`, `observations` and `points`.

    Example:
        >>> job = {"problems": ["inventory"], "solvers": ["spsa"], "runs": 3, "budget": 100}
        >>> run(job, workers=0).runs.status.tolist()
        ['done', 'done', 'done']
    """

    def __init__(self, folder: Folder | View) -> None:
        if isinstance(folder, View):
            super().__init__(folder)
        else:
            reader = reader_of_results(folder)
            reader.hold()
            super().__init__(reader)
        #: The problems themselves, by label, if the job has just run in this process.
        self._problems: dict[str, Problem] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_problems": {}}  # a simulator may not pickle

    @cached_property
    def observations(self) -> pd.DataFrame:
        """A row per failed observation, or per observation if all are recorded. No series."""
        return observations_frame(self)

    def series(self, output: str) -> pd.DataFrame:
        """A series output in full, with a row for each point, `replication` and `index`.

        Args:
            output: The output's name. A table's column is named like "pop.wolves".

        Example::

            results.series("wolves").query("replication == 0").plot("index", "value")
        """
        return long_table(self, output)

    def curves(
        self, output: str, *, at: Any = None, after_end: float | str | None = None
    ) -> pd.DataFrame:
        """A series output over its replications, with a row for each point and `index`.

        It has `n`, the `mean` with its 95% interval, and the quantiles `q05`, `q25`, `median`,
        `q75` and `q95`. A curve ends with its shortest replication, unless `after_end` is known.

        Args:
            output: The output's name.
            at: The values of the index to use. By default all, or a grid if they are event times.
            after_end: What a series is once it has ended: "last", or a number. By default, what
                the problem's `outputs` declares.

        Example::

            results.curves("wolves", after_end=0).query("point == 0").plot("index", "mean")
        """
        return curves(self, output, at, after_end)

    def effects(self, output: str) -> pd.DataFrame:
        """What each variable does to an output, with a row for each `variable` and `level`.

        It has the `mean` over the other variables, and the `difference` from the first level with
        its 95% interval. In a design such as Sobol's, the levels are four ranges. Up to 16 points
        that have labels, or that form no grid, are the levels of one variable, "point".

        Args:
            output: A number or a flag, or a statistic such as "max(wolves)".

        Example::

            results.effects('fate == "extinct"')
        """
        return effects(self, output)

    def repeat(self, row: Any, model: Any = None) -> Any:
        """Make a stored observation again in this process, and return what the simulator does.

        Args:
            row: A row of `observations`, or its number.
            model: The `Problem`, or the function that was swept. Only loaded results need it.

        Example::

            worst_day = results.repeat(results.observations.wait.idxmax())
        """
        if isinstance(row, Integral) and row in self.observations.index:
            row = self.observations.loc[row]
        return repeat(self, row, model, self._problems)

    def summary(self, reference: str | None = None) -> pd.DataFrame:
        """A row per problem and solver; for a job that evaluates points, a row per point.

        Args:
            reference: A solver of a study. Every row then has its `difference` from that solver
                (its own mean less the reference's, paired by run), with a 95% interval.

        Example::

            results.summary(reference="mine")[["solver", "difference", "difference_ci_low"]]
        """
        return tables_of(self, reference).summary()

    def table(
        self, format: str = "markdown", *, wide: bool = False, reference: str | None = None
    ) -> str:
        """The report's first table, as text.

        Args:
            format: "csv", "markdown" or "latex", which needs the package booktabs.
            wide: For a study, a row for each problem and a column for each solver.
            reference: As for `summary`. A wide table then holds the differences.

        Example::

            Path("means.tex").write_text(results.table("latex", wide=True))
        """
        own = tables_of(self, reference)
        return own.wide(format) if wide else export(own.full_summary(), format, own.variables)

    def subset(self, solvers: Choice = None, problems: Choice = None) -> "Results":
        """Some of the solvers and problems, for every table, figure and report.

        Verdicts are worked out among those that are chosen. The folder is left as it is.

        Args:
            solvers: A label, a list in the order wanted, or a dict from each label to its new
                name. The label of a `grid` stands for all its cases. By default, all.
            problems: The same for problems.

        Example::

            results.subset(solvers={"mine": "Ours", "spsa": "SPSA"}, problems="inventory")
        """
        return Results(chosen(self._reader, problems, solvers))

    def __repr__(self) -> str:
        return f"<Results of {self.study['name']!r} in {location_of(self._reader)}>"

    def _repr_html_(self) -> str:
        shown, progress = tables_of(self).displayed(_NOTEBOOK_ROWS), self.study["progress"]
        notes = [repr(self)[1:-1]]
        if progress["state"] == "stopped":
            notes.append("stopped early")
        elif progress["state"] != "done":
            notes.append(f"not finished ({progress['fraction']:.0%})")
        above, below = (
            "".join(f"<p>{html.escape(line)}</p>" for line in lines)
            for lines in ([", ".join(notes), *describe_so_far(self.study)], shown.notes)
        )
        return above + to_html(shown) + below


def load(folder: Location | Iterable[Location | Results]) -> Results:
    """Open the results in a folder, or those of several studies as one.

    Args:
        folder: A folder, a URL such as s3://bucket/study, or a list of folders, URLs and
            `Results`. A run that two of them hold counts once. Runs of different seeds are never
            paired: each further seed's are numbered after those before it.

    Example::

        ro.load(["results/mine", "results/theirs"]).summary()
    """
    if isinstance(folder, str | os.PathLike):
        return Results(open_folder(folder))
    if not isinstance(folder, Iterable) or not (given := list(folder)):
        raise RaysoptError(f"Give a results folder, or a list of them, not {folder!r}.")
    opened = [each if isinstance(each, Results) else load(each) for each in given]
    if len(opened) == 1:
        return opened[0]
    for results in opened:
        if not tables_of(results).compares_solvers:
            raise RaysoptError(
                f"Only studies can be loaded together, and {location_of(results._reader)} holds a "
                f"job of kind {results.study['kind']}. Load it by itself."
            )
    return Results(joined([results._reader for results in opened]))
