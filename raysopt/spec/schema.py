"""The JSON Schema of job files: the keys of every kind, widened by the short forms they take."""

from typing import Any

from raysopt.spec.job import SPELLINGS, Study, every_kind

Schema = dict[str, Any]

_WHOLE = {"type": ["integer", "string"], "pattern": r"^\d[\d,_ ']*$|^\d+(\.\d*)?[eE]\+?\d+$"}
_NUMBER = {"type": ["number", "string"], "pattern": r"^[-+]?[\d.]+([eE][-+]?\d+)?$"}
_QUANTITY = {"type": ["number", "string"], "pattern": r"^[\d.][\d.,_ a-zA-Z+-]*$"}
_FLAG = {
    "type": ["boolean", "integer", "string"],
    "enum": [True, False, 1, 0, "yes", "no", "on", "off"],
}
_TEXT = {"type": ["string", "number"]}
_WIDER: dict[str, Schema] = {
    "integer": _WHOLE,
    "number": _NUMBER,
    "boolean": _FLAG,
    "string": _TEXT,
}


def job_schema() -> Schema:
    kinds = {kind: _widened(keys.model_json_schema()) for kind, keys in every_kind().items()}
    job = _widened(Study.model_json_schema())
    parts, keys = job["$defs"], job["properties"]
    for own in kinds.values():
        parts |= own["$defs"]
        keys |= {key: form for key, form in own["properties"].items() if key not in keys}
    rules = [_rule_of(kind, own, keys) for kind, own in kinds.items()]
    for entry in (parts["ProblemEntry"], parts["SolverEntry"]):
        entry["anyOf"] = [{"required": [k]} for k in ("use", "command") if k in entry["properties"]]
    for part, forms in (
        (job, _JOB | {"kind": {"enum": [*kinds, *SPELLINGS]}}),
        (parts["ProblemEntry"], _PROBLEM),
        (parts["SolverEntry"], _SOLVER),
        (parts["Slurm"], _SLURM),
    ):
        properties = part["properties"]
        for key, form in forms.items():
            notes = {k: v for k, v in properties[key].items() if k in ("description", "default")}
            properties[key] = notes | form
        for key, form in properties.items():  # a key without a value counts as left out
            notes = {k: form.pop(k) for k in ("description", "default") if k in form}
            properties[key] = notes | {"anyOf": [*form.get("anyOf", [form]), {"type": "null"}]}
    keys |= {"problem": keys["problems"], "solver": keys["solvers"], "$schema": {"type": "string"}}
    del job["required"]
    return {"$schema": "http://json-schema.org/draft-07/schema#"} | job | {"allOf": rules}


def _widened(schema: Any) -> Any:
    """Numbers may be typed as text, such as 10,000, and text may look like a number."""
    if not isinstance(schema, dict):
        return schema
    result = {key: _widened(value) for key, value in schema.items() if key != "title"}
    if "anyOf" in result:  # pydantic's way to say "or None"
        result |= _widened(result.pop("anyOf")[0])
    return result | _WIDER.get(str(schema.get("type")), {}) if "enum" not in schema else result


def _rule_of(kind: str, own: Schema, every_key: Schema) -> Schema:
    """A job of this kind has the keys that it needs, and none of the other kinds'."""
    names = [kind, *(other for other, name in SPELLINGS.items() if name == kind)]
    applies: Schema = {"properties": {"kind": {"enum": names}}}
    if kind != Study.model_fields["kind"].default:
        applies["required"] = ["kind"]
    foreign = {key: {"type": "null"} for key in every_key if key not in own["properties"]}
    needs = map(_needs, own["required"])
    return {"if": applies, "then": {"allOf": [{"properties": foreign}, *needs]}}


def _needs(key: str) -> Schema:
    names = [key, key[:-1]] if key in ("problems", "solvers") else [key]
    return {"anyOf": [{"required": [name]} for name in names]}


def _one_or_list(*forms: Schema) -> Schema:
    return {"anyOf": [*forms, {"type": "array", "items": {"anyOf": list(forms)}}]}


def _mapping(required: str, form: Schema, **optional: Schema) -> Schema:
    return {
        "type": "object",
        "properties": {required: form, **optional},
        "required": [required],
        "additionalProperties": False,
    }


def _by_name(*forms: Schema) -> Schema:
    return {"type": "object", "additionalProperties": {"anyOf": list(forms)} if forms else True}


_STRING, _LIST = {"type": "string"}, {"type": "array", "minItems": 1}
_BOUNDS = {"type": "array", "items": {"type": ["number", "string"]}, "minItems": 2, "maxItems": 2}
_SHARED = {"files": _one_or_list(_TEXT), "resources": _by_name(_QUANTITY)}
_SOLVER = {"use": _STRING, "grid": _by_name(), "problems": _one_or_list(_TEXT)}
_SLURM = {"options": _one_or_list(_STRING), "setup": _one_or_list(_STRING)}
_PROBLEM = _SHARED | {
    "keep": _one_or_list(_TEXT),
    "constraints": _one_or_list(_STRING),
    "use": _STRING,
    "grid": _by_name(),
    "command": _one_or_list({"type": ["string", "number", "boolean", "object"]}),
    "variables": _by_name(
        _mapping("real", _BOUNDS, log=_FLAG, step=_NUMBER),
        _mapping("integer", _BOUNDS, log=_FLAG, step=_WHOLE),
        _mapping("choice", _LIST),
    ),
    "sense": {"enum": ["min", "max", "minimize", "maximize", "minimise", "maximise"]},
}
_JOB = _SHARED | {
    "problems": _one_or_list(_STRING, {"$ref": "#/$defs/ProblemEntry"}),
    "solvers": _one_or_list(_STRING, {"$ref": "#/$defs/SolverEntry"}),
    "checkpoints": {"anyOf": [*_one_or_list(_WHOLE)["anyOf"], _mapping("log", _WHOLE)]},
    "points": {
        "anyOf": [
            _STRING,
            _LIST,
            _mapping("grid", {"anyOf": [_WHOLE, _by_name(_WHOLE, _LIST)]}),
            _mapping("latin_hypercube", _WHOLE),
            _mapping("latin-hypercube", _WHOLE),
            _mapping("sobol", _WHOLE),
        ]
    },
    "warm_start": _TEXT,
    "history": _TEXT,
    "data": {"type": ["string", "object"]},
    "redo": _one_or_list(_TEXT),
    "limits": _one_or_list(_NUMBER),
    "timeout": _QUANTITY | {"exclusiveMinimum": 0},
    "max_time": _QUANTITY | {"exclusiveMinimum": 0},
    "requirements": _one_or_list(_STRING),
}
