"""YAML without its surprises: `no` is text, `1e6` a number, and a repeated key an error."""

import json
import re
from itertools import pairwise
from typing import Any

import yaml

from raysopt.errors import RaysoptError
from raysopt.model.settings import plain_key

MAX_DEPTH = 30
MAX_VALUES = 500_000
MAX_CHARACTERS = 10_000_000

KeyPath = tuple[str | int, ...]
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NUMBER = re.compile(r"[-+]?(\d[\d_]*(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_WORDS: dict[str, Any] = {"true": True, "false": False, "null": None, "~": None, "": None}
_WORDS |= {f"{sign}.inf": float(f"{sign}inf") for sign in ("", "+", "-")}
_TEXT_KEYS = {"name", "label", "version", "description", "objective", "command", "files"}
_TEXT_KEYS |= {"problems", "requirements", "warm_start"}
_COUNT_KEYS = re.compile(r"budget|runs|seed|block|checkpoints|(\w+_)?replications")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
#: What a line that YAML refuses looks like, and what to do about it.
_REMEDIES = {
    r"^\s*\t": "Indent with spaces, not tabs.",
    r"^(<{7}|={7}|>{7})": "Resolve the merge conflict.",
    r"^\s*(- )?[\w-]+(:[^\s/]| ?=)": "Write `key: value`, with a space after the colon.",
    r"^\s*(-\w|[\u2013\u2022*] )": "Begin an item of a list with a hyphen and a space.",
    r'"[^"]*\\': "Use / in paths, or single quotes around backslashes.",
    r"\{\w+(:\S+)?\}": 'Put quotes around an argument that has braces: "--seed={seed}".',
    r": [^\[{\"']*: ": "Put quotes around text that has a colon.",
    "": "Check the indentation, brackets and quotes.",
}


def canonical(path: KeyPath) -> KeyPath:
    """A path as it would be in a job that uses no short forms or other spellings of its keys."""
    if not path:
        return path
    key, *rest = (plain_key(path[0]), *path[1:])
    if key in ("problem", "problems", "solver", "solvers"):
        key = f"{str(key).removesuffix('s')}s"
        rest = [0, *rest] if rest and isinstance(rest[0], str) else rest
        rest[1:2] = map(plain_key, rest[1:2])
    return (key, *rest)


class Document:
    """The `content` of a text that stands at `path` in a job, and the `lines` of its keys."""

    def __init__(self, text: str, source: object, path: KeyPath = ()) -> None:
        text = _json_as_yaml(text)
        self._text, self._source = text, source
        self._values = self._characters = self._merging = 0
        self.lines: dict[KeyPath, int] = {}
        if odd := _UNPRINTABLE.search(text):
            line = text.count("\n", 0, odd.start()) + 1
            raise RaysoptError(f"{source}, line {line}: remove the character {odd[0]!r}.")
        try:
            self._survey()
            roots = [root for root in yaml.compose_all(text, _LOADER) if root.value != ""]
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error) from None
        for extra in roots[1:]:
            raise self._error(extra, "a file holds one job. Remove the --- above this line.")
        self.content = self._value(roots[0], path) if roots else None

    def _survey(self) -> None:
        """Refuse what would be too deep or too large to build."""
        depth = values = 0
        for event in yaml.parse(self._text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            values += isinstance(event, yaml.NodeEvent)
            self._check_size(event, depth, values)
            if getattr(event, "tag", None):
                raise self._error(event, "a job has no YAML tags. Put quotes around text with a !.")

    def _check_size(self, node: Any, depth: int, values: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(node, f"this is nested more than {MAX_DEPTH} deep. Flatten it.")
        if values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            raise self._error(
                node,
                f"a job may hold {MAX_VALUES:,} values and {MAX_CHARACTERS:,} characters, with "
                "its aliases written out. Put points and data in files of their own.",
            )

    def _syntax_error(self, error: Any) -> RaysoptError:
        lines, mark, problem = self._text.splitlines(), error.problem_mark, error.problem
        opened = error.context_mark or mark
        if "nesting" in problem:
            self._check_size(mark, MAX_DEPTH + 1, 0)
        if "alias" in problem:
            return self._error(mark, f"{problem}. Put quotes around text that begins with *.")
        # YAML notices a missing colon, bracket or quote only some lines after the mistake.
        unclosed = re.search("flow|quoted|simple key", error.context or "")
        suspects = [opened.line, mark.line] if unclosed else [mark.line, mark.line - 1]
        line, remedy = next(
            (line, remedy)
            for pattern, remedy in _REMEDIES.items()
            for line in suspects
            if re.search(pattern, "".join(lines[line : line + 1])[:500])
        )
        cause = " ".join(filter(None, [problem, error.context]))
        return RaysoptError(f"{self._source}, line {line + 1}: YAML {cause}. {remedy}")

    def _value(self, node: yaml.Node, path: KeyPath) -> Any:
        self._values += 1
        self._check_size(node, len(path), self._values)
        self.lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            if node.flow_style:
                self._check_commas(node.value)
            return [self._value(item, (*path, i)) for i, item in enumerate(node.value)]
        text, key = node.value, _job_key(path)
        self._characters += len(text)
        if getattr(node, "style", None):  # it is in quotes
            return text
        if key in _TEXT_KEYS and (isinstance(path[-1], int) or _WORDS.get(text, text) is not None):
            return text  # version 1.10 is not 1.1, and a program's arguments go as typed
        if _COUNT_KEYS.fullmatch(key) and re.fullmatch(r"\d+\.\d{3}", text):
            return text  # a budget of 10.000 is not 10
        if len(text) < 100 and _NUMBER.fullmatch(text) and not re.match(r"0\d", text):
            digits = text.replace("_", "")
            return int(digits) if digits.lstrip("+-").isdigit() else float(digits)
        return _WORDS.get(text.lower(), text)

    def _mapping(self, node: yaml.MappingNode, path: KeyPath) -> Any:
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key should be a name. Quote text that has braces.")
        if _job_key(path) == "command":
            [(key, value), *others] = node.value or [(node, node)]
            if others or value.value != "":
                raise self._error(node, "put quotes around an argument with braces or a colon.")
            return f"{{{key.value}}}"  # to YAML, a bare {seed} is a mapping
        if node.flow_style:
            self._check_commas([part for pair in node.value for part in pair])
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for key, value in node.value:
            place = canonical((*path, key.value))
            if key.value in own:
                raise self._error(
                    key, f"{key.value} is given twice, first on line {self.lines[place]}: keep one."
                )
            if node.flow_style and value.value == "" and not value.style:
                remedy = "Write {key: value, ...}."
                if key.value.endswith(")"):
                    remedy = 'Between braces, a text with commas needs quotes: "norm(1, 0.1)".'
                raise self._error(key, f"{key.value} has no value. {remedy}")
            if key.value != "<<":
                self._characters += len(key.value)
                self.lines[place] = key.start_mark.line + 1
                own[key.value] = self._value(value, place)
                continue
            for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                if not isinstance(other, yaml.MappingNode):
                    raise self._error(key, "<< merges a mapping, such as *name.")
                merged = self._merged(other, path) | merged
        return merged | own

    def _merged(self, node: yaml.MappingNode, path: KeyPath) -> dict[str, Any]:
        """Its keys count as those at `path`. The lines of the mapping's own keys are kept."""
        lines, self.lines = self.lines, {}
        self._merging += 1
        self._check_size(node, self._merging, self._values)
        content = self._value(node, path)
        self._merging -= 1
        for place, line in self.lines.items():
            lines.setdefault(place, line)
        self.lines = lines
        return content

    def _check_commas(self, nodes: list[yaml.Node]) -> None:
        """In brackets, 10,000 would be read as the two numbers 10 and 000."""
        gaps = [(a, b, b.start_mark.index - a.end_mark.index) for a, b in pairwise(nodes)]
        spaced = any(gap > 1 for *_, gap in gaps)
        for left, right, gap in gaps:
            if gap == 1 and isinstance(left.value, str) and isinstance(right.value, str):
                joined = f"{left.value},{right.value}"
                thousands = r"-?[1-9]\d{0,2},\d{3}" if spaced else r"-?\d{1,3},0\d\d"
                if re.fullmatch(thousands, joined):
                    raise self._error(
                        right,
                        f"in brackets, {joined} is two numbers. Leave the comma out, or put a "
                        "space after it.",
                    )

    def _error(self, where: Any, message: str) -> RaysoptError:
        line = getattr(where, "start_mark", where).line + 1
        return RaysoptError(f"{self._source}, line {line}: {message}")


def _json_as_yaml(text: str) -> str:
    """JSON is YAML, but for tabs and some characters in strings. Lines keep their numbers."""
    try:
        json.loads(text)
    except (ValueError, RecursionError):
        return text

    def requoted(string: re.Match[str]) -> str:
        escaped = json.loads(string[0]).encode("unicode_escape").decode()
        return '"' + escaped.replace('"', '\\"') + '"'

    return _JSON_STRING.sub(requoted, text).replace("\t", " ")


def _job_key(path: KeyPath) -> str:
    """The key of the job or of an entry whose value this is, or is an item of."""
    keys = [key for key in path if isinstance(key, str)]
    of_entry = len(keys) == 2 and keys[0] in ("problems", "solvers")
    return keys[-1] if of_entry or len(keys) == 1 else ""
