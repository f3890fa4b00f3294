"""A study's verdicts in a sentence or two."""

import pandas as pd

from raysopt.analysis.report.parts import counted, listed
from raysopt.kinds.study.overall import Overall
from raysopt.kinds.study.standings import INFEASIBLE, MOSTLY_FAILS, SKIPPED, TOO_SHORT, UNPROVEN
from raysopt.stats.comparisons import TOO_FEW

_OPEN = ("tied", TOO_FEW)
_REASONS = {
    INFEASIBLE: "break the constraints too often",
    UNPROVEN: "are not shown to meet the constraints",
    MOSTLY_FAILS: "mostly fail",
    TOO_SHORT: "were scored on too few post_replications for the simulator's state to settle",
}


def headline(table: pd.DataFrame, overall: Overall | None) -> str:
    judged = table[table["verdict"].notna() & (table["verdict"] != SKIPPED)]
    verdict, problems = judged["verdict"], judged["problem"].nunique()
    if not problems:
        return "Each problem has results from one solver, so there is no comparison."
    if "best" not in set(verdict):
        return f"No solver is the best: they {_reasons(judged)}."
    if problems == 1:
        return _on_one_problem(judged)
    contested = judged["problem"].isin(judged["problem"][verdict.isin(_OPEN)])
    wins = judged["solver"][(verdict == "best") & ~contested].value_counts()
    if len(wins) and wins.iloc[0] == problems:
        where = "both problems" if problems == 2 else f"all {problems} problems"
        return f"{wins.index[0]} is clearly better than every other solver on {where}."
    if overall is None:
        return "The solvers share too few problems to be compared over all of them."
    leader, rank = overall.table.iloc[0][["solver", "mean_rank"]]
    words = f"Over {overall.problems:,} problems, {leader} has the best mean rank ({rank:.3g})"
    if len(rivals := overall.table["solver"][overall.table["verdict"] == "tied"]):
        words += f", but cannot be told apart from {listed(rivals)}."
    else:
        words += ", and is clearly ahead of every other solver."
    beaten = ((judged["solver"] == leader) & ~verdict.isin(["best", *_OPEN])).sum()
    if leader in wins or beaten:
        words += (
            f" It is clearly the best on {counted(wins.get(leader, 0), 'problem')}, and clearly "
            f"not on {beaten:,}."
        )
    return words


def _on_one_problem(judged: pd.DataFrame) -> str:
    def having(*verdicts: str) -> list[str]:
        return list(judged["solver"][judged["verdict"].isin(verdicts)])

    [best] = having("best")
    if (judged["runs"] < 2).all():
        return "With one run of each solver, none can be told apart from another."
    if not having("worse", *_REASONS):
        if having(TOO_FEW):
            return "There are too few runs to tell the solvers apart."
        return "No solver can be told apart from the best."
    among = " of those that can be ranked" if having(*_REASONS) else ""
    if rivals := having(*_OPEN):
        return f"{best} has the best mean{among}, but cannot be told apart from {listed(rivals)}."
    if not having("worse"):
        return f"{best} is the best, since the other solvers {_reasons(judged)}."
    return f"{best} is clearly better than every other solver{among}."


def _reasons(judged: pd.DataFrame) -> str:
    verdicts = set(judged["verdict"])
    return ", or ".join(reason for verdict, reason in _REASONS.items() if verdict in verdicts)
