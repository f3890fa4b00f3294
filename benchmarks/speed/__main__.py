"""Measures raysopt beside its peers, and prints the table of docs/performance.md.

Run it on a quiet machine: `make bench`, or `python benchmarks/speed [ROW ...] [--peers PYTHON]`.
With `--beside PYTHON`, each row is also measured on another checkout of raysopt.
"""

import argparse
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

HERE = Path(__file__).parent.absolute()


class Bench:
    """Runs measurements in a scratch folder. `python` decides which raysopt is measured."""

    def __init__(self, folder, python, peers=None):
        self.folder, self.python, self.peers = folder, python, peers

    def ours(self, *call, script="ours.py"):
        return json.loads(self._run(self.python, script, call))

    def peer(self, *call):
        return json.loads(self._run(self.peers, "peers.py", call)) if self.peers else math.nan

    def whole_script(self, way, calls):
        python = self.peers if way == "joblib" else self.python
        if not python:
            return math.inf
        began = time.perf_counter()
        self._run(python, "script.py", [way, calls])
        return time.perf_counter() - began

    def _run(self, python, script, call):
        command = [python, HERE / script, *map(str, call)]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        if done.returncode:
            raise Failed(done.stderr.strip())
        return done.stdout.splitlines()[-1]


class Failed(Exception):
    pass


def calls(count, bench):
    """The ways take turns, and each one's best counts."""
    ways = ["raysopt", "joblib", *(["loop"] if count <= 1000 or not bench.peers else [])]
    rounds = [{way: bench.whole_script(way, count) for way in ways} for _ in range(3)]
    best = {way: min(times[way] for times in rounds) for way in ways}
    ours = best.pop("raysopt")
    against = ", ".join(f"{way} {seconds:.1f} s" for way, seconds in best.items())
    ratio = f"{ours / min(best.values()):.2f}x, {ours - min(best.values()):.1f} s more"
    yield f"A script of {count:,} calls of 8 ms", f"{ours:.1f} s", against, ratio


def outputs(bench):
    r = bench.ours("named_outputs")
    ours, loop = (f"{1e6 * r[way]:.1f} us a call" for way in ("ours", "loop"))
    work = "Ten named outputs of a free simulator"
    yield work, ours, f"a loop {loop}", f"{r['ours'] / r['loop']:.2f}x"


def uneven(bench):
    work = "`gp`, 400 calls of lognormal duration, 16 logical CPUs"
    yield work, f"{bench.ours('busy', 0, script='uneven.py'):.0%} busy", "", ""
    busy = bench.ours("busy", 1, script="uneven.py")
    yield "The same, with `asynchronous`", f"{busy:.0%} busy", "", ""


def gaps(bench):
    ratios = bench.ours("gaps", 8, script="uneven.py")
    each = ", ".join(f"{name} {ratio:.2f}x" for name, ratio in ratios.items())
    overall = statistics.geometric_mean(ratios.values())
    yield "The gap with `asynchronous`", each, "without it", f"{overall:.2f}x"


def table1(bench):
    r = bench.ours("table1")
    work = f"Table 1 study, {r['observations']:.3g} observations"
    ratio = r["study"] / r["bare"]
    yield work, f"{r['study']:.1f} s", f"bare simulators {r['bare']:.1f} s", f"{ratio:.2f}x"


def overhead(bench):
    ours, simopt = 1e6 * bench.ours("overhead", 30), 1e6 * bench.peer("simopt_overhead", 30)
    work = "Overhead per observation, 30 a point"
    yield work, f"{ours:.2f} us", f"SimOpt {simopt:.2f} us", f"{ours / simopt:.2f}x"
    ours, peers = (
        1e6 * bench.ours("overhead", 1),
        {"SimOpt": 1e6 * bench.peer("simopt_overhead", 1)},
    )
    for name in ("noisyopt", "Nevergrad", "Optuna"):
        peers[name] = 1e6 * bench.peer(f"{name.lower()}_overhead")
    against = ", ".join(f"{name} {value:.1f} us" for name, value in peers.items())
    yield (
        "The same, one a point",
        f"{ours:.1f} us",
        against,
        f"{ours / min(peers.values()):.2f}x the best",
    )


def inventory(bench):
    ours = bench.ours("inventory")
    small, large = (bench.peer("simopt_inventory", 2, budget) for budget in (5_000, 105_000))
    theirs = small + (large - small) * (10**7 - 10_000) / 200_000
    against = f"SimOpt {theirs:.0f} s, extrapolated"
    yield (
        "Inventory study, 10^7 observations",
        f"{ours:.1f} s",
        against,
        f"{theirs / ours:.0f}x faster",
    )


def busy(bench):
    r, tune = bench.ours("busy_on_two_cores"), bench.peer("tune_busy", 200)
    against = f"process pool {r['pool']:.0%}, Ray Tune {tune:.0%}"
    yield "3,000 observations of 10 ms, 2 cores", f"{r['ours']:.0%} busy", against, ""


def wide(bench):
    r = bench.ours("busy_on_32_cpus")
    yield "One run, 200 ms, 32 logical CPUs", f"{r['one']:.0%} busy", "", ""
    yield "200 runs, 200 ms, 32 logical CPUs", f"{r['many']:.0%} busy", "", ""
    yield "200 runs, 40 to 400 ms, 32 logical CPUs", f"{r['uneven']:.0%} busy", "", ""


def scale(bench):
    for name, size, work in (
        ("short_runs", 100_000, "100,000 short runs"),
        ("journalled", 10**6, "10^6 journalled observations"),
    ):
        pairs = []
        for n in (size // 10, size):
            with tempfile.TemporaryDirectory() as folder:
                pairs.append([Bench(folder, bench.python).ours(name, n) for _ in range(2)])
        for label, small, large in zip((work, "Resuming them"), *pairs, strict=True):
            ours, tenth = (f"{r['seconds']:.1f} s, {r['megabytes']:.0f} MB" for r in (large, small))
            yield label, ours, f"a tenth: {tenth}", f"{large['seconds'] / small['seconds']:.1f}x"
    small, large = (bench.ours("memory", budget) for budget in (10**6, 10**7))
    yield "Driver memory, budget 10^7", f"{large:.0f} MB", f"a tenth: {small:.0f} MB", ""


def start(bench):
    r = bench.ours("start_up")
    yield "`raysopt run quickstart`", f"{r['quickstart']:.1f} s", "", ""
    cold = f"{r['cold']:.1f} s", f"{r['quickstart']:.1f} s", f"{r['cold'] / r['quickstart']:.2f}x"
    yield "The same, with an empty compiler cache", *cold
    yield "`raysopt --help`", f"{r['help']:.2f} s", "", ""


ROWS = {f"calls-{count}": partial(calls, count) for count in (10, 200, 1000, 6000)}
ROWS |= {
    row.__name__: row
    for row in (outputs, uneven, gaps, table1, overhead, inventory, busy, wide, scale, start)
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("rows", nargs="*", metavar="ROW", help=f"of {', '.join(ROWS)}; by default all")
parser.add_argument("--peers", type=os.path.abspath, help="the Python that has the peers")
parser.add_argument(
    "--beside", type=os.path.abspath, help="the Python of another checkout, to measure in turn"
)
options = parser.parse_args()
if unknown := set(options.rows) - set(ROWS):
    parser.error(f"there is no row {unknown.pop()}")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
pythons = {"": sys.executable} | ({" (beside)": options.beside} if options.beside else {})
print("| Work | raysopt | Against | Ratio |\n|---|---|---|---|")
for row, (note, python) in itertools.product(options.rows or ROWS, pythons.items()):
    with tempfile.TemporaryDirectory() as scratch:
        try:
            for work, *cells in ROWS[row](Bench(scratch, python, options.peers)):
                print(f"| {work}{note} | {' | '.join(cells)} |", flush=True)
        except Failed as error:
            if not note:
                sys.exit(str(error))
            print(f"| {row}{note} | {str(error).splitlines()[-1][:100]} | | |", flush=True)
