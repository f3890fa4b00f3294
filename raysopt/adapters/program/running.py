"""One call of a program, in a scratch folder of its own."""

import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from raysopt import system
from raysopt.adapters.program.checks import bounds_of, by_name
from raysopt.adapters.program.files import Inputs
from raysopt.adapters.program.keeping import files_to_keep
from raysopt.adapters.program.outputs import Fault, last_value
from raysopt.adapters.program.placeholders import Argument, Deck, formatted
from raysopt.adapters.program.result_file import ResultFile
from raysopt.adapters.program.shapes import Wanted, checked
from raysopt.engine.calling import LastingError, users_traceback
from raysopt.engine.isolation.endings import Killed, again_if_killed, leftovers, tail
from raysopt.engine.request import WithFiles
from raysopt.errors import RaysoptError, SimulatorError
from raysopt.inputs.files import decoded
from raysopt.model.problem import Problem
from raysopt.model.spaces.space import Space
from raysopt.model.uncertain import Uncertain, split_draws

#: A shell reports that its child died of SIGKILL as 137.
_KILLED = (system.KILLED, 137)


def run_program(x: Any, seed: int, program: "Program") -> Any:
    values = {"seed": seed, "python": sys.executable} | program.settings
    if program.uncertain:
        x, drawn = split_draws(x, program.uncertain, program.space.dtype)
        values |= drawn
    values |= by_name(x, program.space)
    return again_if_killed(partial(program.call, values))


class ProgramProblem(Problem):
    """A problem whose simulator is a program."""

    def __post_init__(self) -> None:
        """A job may change the objectives, and with them what is read of the program's result."""
        super().__post_init__()
        [program] = self.args
        wanted = Wanted.of(self, program.wanted.index)
        object.__setattr__(self, "args", (replace(program, wanted=wanted),))

    def as_simulated(self, points: np.ndarray) -> np.ndarray:
        """Round as the formats do. Of several formats of a variable, the finest counts."""
        space, points, bounds = self.space, points.copy(), bounds_of(self.space)
        for i, name in enumerate(space.names):
            if space.unordered[i] or not all(self._formats[name]):
                continue
            for x in points:
                value = int(x[i]) if space.integer[i] else float(x[i])
                written = [
                    float(formatted(value, f, bounds.get(name))) for f in self._formats[name]
                ]
                x[i] = written[np.abs(np.subtract(written, value)).argmin()] + 0.0
        return points

    @cached_property
    def _formats(self) -> dict[str, list[str]]:
        [program], formats = self.args, defaultdict(list)
        for template in [*program.arguments, *program.decks.values()]:
            for placeholder in template.placeholders():
                formats[placeholder["name"]].append(placeholder["format"])
        return formats


@dataclass(frozen=True)
class Program:
    arguments: list[Argument]
    space: Space
    settings: dict[str, Any]
    inputs: Inputs
    decks: dict[str, Deck]
    result: ResultFile | None
    retry_on: list[int] | None
    wanted: Wanted
    keep: list[str]
    uncertain: Uncertain | None = None

    def identity(self) -> dict[str, Any]:
        """What stored results depend on, besides the space and the contents of files."""
        identity = {
            "arguments": [argument.text for argument in self.arguments],
            "variables": self.space.names,
            "settings": self.settings,
            "named": self.inputs.named,
            "linked": self.inputs.in_scratch,
            "objective": self.wanted.objective,
            "block": self.wanted.block,
        }
        if self.decks:
            identity["templates"] = {k: [v.path, v.delimiters] for k, v in self.decks.items()}
        if self.result:
            identity["result"] = [self.result.name, self.result.row or -1]
        if self.result and self.result.parser:
            identity["read"] = self.result.parser
        if self.wanted.index:
            identity["index"] = self.wanted.index
        return identity

    def call(self, values: dict[str, Any]) -> Any:
        bounds = bounds_of(self.space)
        arguments = [argument.filled(values, bounds) for argument in self.arguments]
        with tempfile.TemporaryDirectory(prefix="call-", ignore_cleanup_errors=True) as name:
            folder = Path(name)
            began = folder.stat().st_mtime
            command = self._prepared(folder / "scratch", arguments, values)
            code = 0
            try:
                with self.inputs.kept_unchanged():
                    code = _run(command, folder)
                if code:
                    raise Fault(system.ending(code))
                outputs = self._outputs(folder)
                files = files_to_keep(folder / "scratch", self.keep) if self.keep else {}
                return WithFiles(outputs, files) if files else outputs
            except Fault as fault:
                failure = self._failure(fault, code, arguments, leftovers(folder, began))
        raise Killed(failure) if code in _KILLED else failure

    def _prepared(self, scratch: Path, arguments: list[str], values: dict[str, Any]) -> list[str]:
        """Fill the scratch folder. Gives the command, with full paths."""
        try:
            scratch.mkdir()
            self.inputs.copy_listed(scratch)
            for name, deck in self.decks.items():
                deck.write(scratch / name, values, bounds_of(self.space))
            program, *rest = (self.inputs.resolved(argument, scratch) for argument in arguments)
            is_written = os.path.normpath(program) in self.decks
            return [str(scratch / program) if is_written else program, *rest]
        except RaysoptError as error:
            raise LastingError(str(error)) from None
        except OSError as error:
            raise SimulatorError(
                f"The program's input files could not be copied: {error}. Every node needs them, "
                "and room for a copy in its temporary folder."
            ) from None

    def _outputs(self, folder: Path) -> Any:
        if self.result is None:
            printed = decoded(tail(folder / "stdout.txt"))
            return checked(last_value(printed, self.wanted.names), self.wanted)
        if not (folder / "scratch" / self.result.name).is_file():
            there = ", ".join(sorted(os.listdir(folder / "scratch"))[:10]) or "nothing"
            raise Fault(
                f"exited with code 0, but did not write {self.result.name} in the folder that it "
                f"was started in, which holds {there}"
            )
        if self.result.parser is None:
            return checked(self.result.read(folder / "scratch", self.wanted), self.wanted)
        try:
            return self.result.parser(folder / "scratch" / self.result.name)
        except Exception as error:
            raise Fault(
                f"wrote a {self.result.name} on which `read` failed:\n\n{users_traceback(error)}"
            ) from None

    def _failure(
        self, fault: Fault, code: int, arguments: list[str], files: dict[str, bytes]
    ) -> SimulatorError:
        message = f"The program {fault}. The call was:\n  {system.join_command(arguments)}"
        if errors := decoded(files.get("stderr.txt", b""))[-2000:].strip():
            message += "\nIts stderr ends:\n  " + "\n  ".join(errors.splitlines()[-20:])
        if "No such file" in errors:
            message += "\nIt runs in a scratch folder, which holds only the problem's own `files`."
        may_pass = self.retry_on is None or code in self.retry_on
        return SimulatorError(message, files) if may_pass else LastingError(message, files)


def _run(command: list[str], folder: Path) -> int:
    """Its output goes to files, which are still there to collect if a timeout ends it."""
    for argument in command[1:]:
        if system.reads_as_commands(command[0], argument):
            raise Fault(
                f"is a batch file, and Windows would carry out the signs in {argument!r}. Pass "
                "that text in a template"
            )
    with (folder / "stdout.txt").open("wb") as out, (folder / "stderr.txt").open("wb") as errors:
        try:
            return subprocess.call(
                command,
                cwd=folder / "scratch",
                env=os.environ | system.steady_hashing(),
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
            )
        except OSError as error:
            raise Fault(
                f"cannot be started ({error.strerror}). It must be on every node, and built for "
                "its system. A script needs a #! line and Unix line endings, or its interpreter "
                "first"
            ) from None
