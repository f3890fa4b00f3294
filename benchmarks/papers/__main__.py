"""Run the papers' experiments and rewrite the tables of docs/papers.md.

Each section is a module in this folder. Its `tables(run)` returns Markdown by marker name,
where `run(job)` gives the results of a bundled job. Finished runs are not repeated.
"""

import argparse
import re
import sys
from functools import cache
from importlib import import_module
from pathlib import Path

import raysopt as ro

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
PAGE = ROOT / "docs" / "papers.md"


def rewritten(page: str, tables: dict[str, str]) -> str:
    for name, table in tables.items():
        opening = re.escape(f"<!-- table {name} -->")
        found = re.search(rf"{opening}((?:(?!<!-- table ).)*?)<!-- end -->", page, re.DOTALL)
        if found is None:
            raise ro.RaysoptError(f"{PAGE} needs <!-- table {name} --> and then <!-- end -->.")
        page = f"{page[: found.start(1)]}\n{table.strip()}\n{page[found.end(1) :]}"
    return page


def main() -> None:
    known = sorted(path.stem for path in HERE.glob("[!_]*.py"))
    parser = argparse.ArgumentParser("python benchmarks/papers", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--workers", type=int, help="cores to use; 0 runs without Ray")
    parser.add_argument("--out", type=Path, default=ROOT / "results" / "papers")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(known):
        parser.error(f"no section {min(unknown)!r}: choose from {', '.join(known)}")

    @cache
    def run(job: str) -> "ro.Results":
        print(f"Running {job}", file=sys.stderr)
        return ro.run(ROOT / "jobs" / f"{job}.yaml", out=options.out / job, workers=options.workers)

    for section in options.sections or known:
        tables = import_module(section).tables(run)
        PAGE.write_text(rewritten(PAGE.read_text("utf-8"), tables), "utf-8")
        print(f"{section}: rewrote {', '.join(tables)}")


if __name__ == "__main__":
    try:
        main()
    except ro.RaysoptError as error:
        sys.exit(str(error))
