"""A study's verdicts in a sentence."""

from collections.abc import Iterator

import pandas as pd

from raysopt.analysis.report.parts import Facts, counted, listed
from raysopt.kinds.study.standings import INFEASIBLE, MOSTLY_FAILS, SKIPPED
from raysopt.stats.comparisons import TOO_FEW

_LEVEL = ("best", "tied")
_OPEN = ("tied", TOO_FEW)
_MOST_SOLVERS = 16


def headline(table: pd.DataFrame) -> str:
    judged = _judged(table)
    verdict, problems = judged["verdict"], judged["problem"].nunique()
    if not problems:
        return "Each problem has results from one solver, so there is no comparison."
    if "best" not in set(verdict):
        return "No solver is the best: each mostly fails, or breaks the constraints."
    if (judged["runs"] < 2).all():
        return "With one run of each solver, none can be told apart from another."
    if verdict.isin(["best", *_OPEN]).all():
        anywhere = " on any problem" if problems > 1 else ""
        if TOO_FEW in set(verdict):
            return f"There are too few runs to tell the solvers apart{anywhere}."
        return f"No solver can be told apart from the best{anywhere}."
    return _on_one_problem(judged) if problems == 1 else _on_several_problems(judged)


def overview(table: pd.DataFrame) -> Iterator[Facts]:
    """For a table that is too long to take in."""
    judged = _judged(table)
    if len(judged) > 24 and judged["problem"].nunique() > 2:
        level = judged["verdict"].isin(_LEVEL).groupby(judged["solver"], sort=False)
        best = level.agg(["sum", "size"]).nlargest(_MOST_SOLVERS, "sum")
        yield Facts({solver: f"best or tied on {k} of {n}" for solver, k, n in best.itertuples()})


def _judged(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["verdict"].notna() & (table["verdict"] != SKIPPED)]


def _on_one_problem(judged: pd.DataFrame) -> str:
    def having(*verdicts: str) -> list[str]:
        return list(judged["solver"][judged["verdict"].isin(verdicts)])

    [best] = having("best")
    among = " of those that can be ranked" if having(MOSTLY_FAILS, INFEASIBLE) else ""
    if rivals := having(*_OPEN):
        return f"{best} has the best mean{among}, but cannot be told apart from {listed(rivals)}."
    if not having("worse"):
        reason = "break the constraints too often" if having(INFEASIBLE) else "mostly fail"
        if having(INFEASIBLE) and having(MOSTLY_FAILS):
            reason += ", or mostly fail"
        return f"{best} is the best, since the other solvers {reason}."
    return f"{best} is clearly better than every other solver."


def _on_several_problems(judged: pd.DataFrame) -> str:
    verdict, problems = judged["verdict"], judged["problem"].nunique()
    contested = judged["problem"].isin(judged["problem"][verdict.isin(_OPEN)])
    marks = pd.DataFrame(
        {
            "level": verdict.isin(_LEVEL),
            "alone": (verdict == "best") & ~contested,
            "best": verdict == "best",
        }
    )
    counts = marks.groupby(judged["solver"], sort=False).sum()
    leader = counts.nlargest(1, ["level", "alone", "best"]).index[0]
    level, alone = counts.loc[leader, ["level", "alone"]]
    if alone == problems:
        where = "both problems" if problems == 2 else f"all {problems} problems"
        return f"{leader} is clearly better than every other solver on {where}."
    peers = int((counts["level"] == level).sum()) - 1
    like = f" (like {counted(peers, 'other solver')})" if peers else ""
    return (
        f"{leader} is best or tied on {level} of {problems} problems{like}, "
        f"and clearly the best on {alone or 'none'}."
    )
