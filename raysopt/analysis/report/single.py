"""The sections of every job but a study, for each of the folder's runs."""

from raysopt.analysis.described import main_pairs
from raysopt.analysis.report import explanations, ranking
from raysopt.analysis.report.answer import Answer
from raysopt.analysis.report.parts import Alert, Listing, Plot, Section
from raysopt.analysis.results import Results
from raysopt.kinds.optimize import page as optimization
from raysopt.store.standing import describe_so_far

_MOST_RUNS = 6


def sections(results: Results) -> list[Section]:
    runs = list(zip(results._outcomes["problem"], results._outcomes["solver"], strict=True))
    main = [labels for labels in main_pairs(results.study) if labels in runs]
    if not main:
        return [Section("Answer", ["No run has finished yet.", *describe_so_far(results.study)])]
    found = []
    for i, (problem, solver) in enumerate(main[:_MOST_RUNS], 1):
        answer = Answer(results, runs.index((problem, solver)))
        others = [p for p, labels in enumerate(runs) if labels[0] == problem and labels not in main]
        for section in _of_one_run(answer, [Answer(results, place) for place in others]):
            if len(main) > 1:
                section.title += f": {solver}, {problem}"
                for part in section.parts:
                    if isinstance(part, Plot | Listing):
                        part.name += f"-{i}"
            found.append(section)
    if len(main) > _MOST_RUNS:
        found[0].parts.append(f"This page shows {_MOST_RUNS} of the folder's {len(main)} results.")
    return found


def _of_one_run(answer: Answer, explaining: list[Answer]) -> list[Section]:
    kind = answer.results.study["kind"]
    if kind in ("evaluate", "select"):
        return ranking.sections(answer)
    sensitivity = [part for run in (answer, *explaining) for part in explanations.sensitivity(run)]
    tradeoff = [part for run in (answer, *explaining) for part in explanations.tradeoff(run)]
    if kind != "optimize":
        return [Section("Answer", [*sensitivity, *tradeoff] or ["No point has been observed."])]
    top, *details = optimization.sections(answer)
    for run in explaining:
        if move := explanations.better_move(run):
            top.parts.append(Alert(f"A neighbouring point looks better. {move}"))
        if answer.run["verdict"] != "broken":
            top.parts += explanations.breaches(run)
    return [
        top,
        *details,
        Section("Sensitivity", sensitivity),
        Section("Trade-off", tradeoff),
        optimization.progress(answer),
    ]
