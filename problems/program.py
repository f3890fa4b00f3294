"""An external program as a simulator: arguments and input files in, numbers out. No shell."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from raysopt import system
from raysopt.adapters.program.checks import check_placeholders, spellings, text_values
from raysopt.adapters.program.files import find_inputs
from raysopt.adapters.program.keeping import read_patterns
from raysopt.adapters.program.placeholders import Argument, read_decks
from raysopt.adapters.program.result_file import ResultFile
from raysopt.adapters.program.running import Program, ProgramProblem, run_program
from raysopt.adapters.program.shapes import Wanted
from raysopt.errors import RaysoptError, within
from raysopt.model.problem import Problem

_OF_OUTPUTS = ("start", "objective", "sense", "block", "constraints", "outputs", "uncertain")
_INTERPRETER = re.compile(r"(python|pypy|Rscript|julia|java|node|perl|ruby|octave|\w{0,2}sh)[\d.]*")


def program_problem(
    command: Sequence[Any],
    space: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    templates: Mapping[str, str | os.PathLike[str]] | None = None,
    delimiters: Sequence[str] | None = None,
    result: str | Mapping[str, Any] | None = None,
    retry_on: int | Sequence[int] | None = None,
    keep: str | Sequence[str] | None = None,
    **keywords: Any,
) -> Problem:
    """A problem that runs a program once per observation. See docs/programs.md.

    Paths are relative to the current folder.

    Args:
        command: The program and its arguments, in which {seed}, {python} and each {variable} and
            {setting} are filled in.
        space: The variables.
        settings: Fixed values for further placeholders.
        templates: Input files to write for each call: each one's name, and its template's path.
        delimiters: What encloses a placeholder in the templates. By default, braces.
        result: The file in which the program leaves its outputs: a name, or a dict with its
            `file` and a `row`, an `index` column for series, or a function of its path to `read`
            it with. By default, they are read from what it prints.
        retry_on: The exit codes after which the job's `retries` apply. By default, all failures.
        keep: Patterns of files that the program writes, to be saved in the results folder.
        **keywords: Those of `ro.Problem`.

    Example::

        space = ro.Variables(heat=ro.Real(900, 1300))
        problem = program_problem(["./kiln"], space, templates={"in": "in.tpl"}, result="out.csv")
    """
    if isinstance(command, str) or not command:
        raise RaysoptError("command should be a list, such as ['./model', '{x0}', '{seed}'].")
    known = {key: keywords[key] for key in _OF_OUTPUTS if key in keywords}
    # With any function in the program's place, this refuses what is no space, or no objective.
    bare = Problem(len, space, name="the program", **known)
    settings = dict(settings or {})
    words = [system.with_suffix(str(command[0])), *map(str, command[1:])]
    arguments = [Argument(word) for word in words]
    decks = read_decks(templates or {}, delimiters)
    with within("result"):
        result_file = ResultFile("") if result is None else ResultFile.of(result)
        if result_file.index and bare.block > 1:
            raise RaysoptError("A result with an `index` is one replication: remove `block`.")
    keywords["uncertain"] = bare.uncertain
    drawn = bare.uncertain.examples if bare.uncertain else {}
    examples = {name: column.tolist() for name, column in drawn.items()}
    check_placeholders([*arguments, *decks.values()], space, settings, examples)

    values = text_values(space, settings) | (bare.uncertain.texts if bare.uncertain else {})
    texts = [list(spellings(argument, values)) for argument in arguments]
    for name in texts[0]:
        deck = decks.get(os.path.normpath(name))
        _check_program(str(deck.path) if deck else name)
    written = [*decks, result_file.name]
    inputs = find_inputs(texts, keywords.pop("files", ()), written)
    program = Program(
        arguments,
        space,
        settings,
        inputs,
        decks,
        result_file if result_file.name else None,
        _exit_codes(retry_on),
        Wanted.of(bare, result_file.index),
        read_patterns(keep),
        bare.uncertain,
    )
    keywords.setdefault("name", _name_of(words))
    files = [*inputs.paths, *(deck.path for deck in decks.values())]
    return ProgramProblem(run_program, space, args=(program,), files=files, **keywords)


def _check_program(program: str) -> None:
    if os.path.isfile(program):
        if not os.access(program, os.X_OK):
            mend = system.join_command(["chmod", "+x", program])
            raise RaysoptError(
                f"{program} is not executable. Run `{mend}`, or put its interpreter first, such "
                "as {python}."
            )
    elif not shutil.which(program):
        remedy = "Check the name, or give its path."
        if " " in program:
            remedy = "Make each argument an item of the list."
        elif program.startswith("python"):
            remedy = "Write {python} for the Python that runs raysopt."
        raise RaysoptError(
            f"There is no program {program!r} in {Path.cwd()} or on the PATH. {remedy}"
        )


def _exit_codes(given: Any) -> list[int] | None:
    if given is None:
        return None
    codes = list(given) if isinstance(given, list | tuple | set | range) else [given]
    if not all(type(code) is int and code > 0 for code in codes):
        with within("retry_on"):
            raise RaysoptError(
                f"retry_on should list exit codes above 0, such as [75], not {given!r}."
            )
    return codes


def _name_of(words: list[str]) -> str:
    """The program's name, or its script's if it is an interpreter."""
    program = Path(words[0].strip("{}"))
    scripts = [word for word in words[1:] if os.path.isfile(word)]
    if scripts and _INTERPRETER.fullmatch(program.name.removesuffix(".exe")):
        return Path(scripts[0]).stem
    return program.stem
