"""Keeps passwords, keys and tokens out of what is stored or shown."""

import re
from collections.abc import Collection, Mapping
from typing import Any

MASK = "***"
_PASSWORDS = {"password", "passwd", "pwd", "passphrase"}
_SECRETS = {"secret", "token", "key", "apikey", "credential", "credentials", "auth", "sig"}
_SECRETS |= {"authorization", "signature", "authtoken", "accesskey", "secretkey"}
#: With one of these words, a name is about a model's own data, or says where a secret is.
_HARMLESS = {"sort", "order", "group", "primary", "join", "index", "file", "path", "dir", "name"}
_URL_CREDENTIALS = re.compile(r"(?<=://)(?:[^\s/@:]+:(?!\d+/)\S*|[^\s/@]+)@")
#: A bare `key=` counts only in a URL, since Python sorts by one.
_ASSIGNMENT = re.compile(
    r"""(?<![\w.-])(?!(?<![?&])key=)([\w.-]+)=("[^"]*"|'[^']*'|[^\s&;,"'?]+)"""
)
#: A shorter secret would be found in too many other texts.
_SHORTEST_SOUGHT = 6


def is_secret(name: Any, value: Any) -> bool:
    """Whether a setting is named as a key, a token, a password or a secret.

    A number is one only as a password, since `tokens: 5` and `key: 3` belong to a model.
    """
    if not name or type(value) not in (str, bytes, int) or value == "":
        return False
    if isinstance(value, str) and re.fullmatch(r"\{\w+\}|\$\{?\w+\}?", value):  # a placeholder
        return False
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}
    if words & _HARMLESS:
        return False
    is_password = any(word.endswith(tuple(_PASSWORDS)) for word in words)
    return is_password or (bool(words & _SECRETS) and not isinstance(value, int))


def secrets_in(value: Any) -> set[str]:
    """The texts that `redacted` hides for their names, at any depth."""
    items = _named_items(value)
    own = {str(item) for name, item in items if is_secret(name, item)}
    return own.union(*(secrets_in(item) for _, item in items))


def redacted(value: Any) -> Any:
    """Settings, a command or a text, with a mask in the place of each secret."""
    if not isinstance(value, Mapping | list):
        return redacted_text(value) if isinstance(value, str) else value
    items = [MASK if is_secret(name, v) else redacted(v) for name, v in _named_items(value)]
    return dict(zip(value, items, strict=True)) if isinstance(value, Mapping) else items


def _named_items(value: Any) -> list[tuple[Any, Any]]:
    """In a list, an item is named by the option before it, as in ["--token", "abc"]."""
    if not isinstance(value, list):
        return list(value.items()) if isinstance(value, Mapping) else []
    options = [w if isinstance(w, str) and re.fullmatch(r"--?[\w-]+", w) else "" for w in value]
    return list(zip(["", *options], value, strict=False))


def redacted_text(text: str, secrets: Collection[str] = ()) -> str:
    """A text without these secrets, the credentials of URLs, or the value in `token=value`."""
    for secret in sorted(secrets, key=len, reverse=True):
        if text == secret or len(secret) >= _SHORTEST_SOUGHT:
            text = text.replace(secret, MASK)
    if "@" in text:
        text = _URL_CREDENTIALS.sub(f"{MASK}@", text)
    if "=" in text:
        text = _ASSIGNMENT.sub(lambda m: f"{m[1]}={MASK}" if is_secret(*m.groups()) else m[0], text)
    return text


def redacted_bytes(data: bytes, secrets: Collection[str]) -> bytes:
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SOUGHT:
            data = data.replace(secret.encode(errors="replace"), MASK.encode())
    return data


def redacted_job(job: Mapping[str, Any]) -> dict[str, Any]:
    """A job's keys. Any word of a shell's line may be a secret, so `slurm.setup` keeps little."""
    kept = redacted(job)
    if setup := (job.get("slurm") or {}).get("setup"):
        lines = "\n".join([setup] if isinstance(setup, str) else setup).splitlines()
        kept["slurm"]["setup"] = [_command_of(line.strip()) for line in lines if line.strip()]
    return kept


def _command_of(line: str) -> str:
    if re.fullmatch(r"(module|source|conda activate) [\w ./~+-]+", line):
        return line
    start = re.match(r"(export +)?\w+=|[a-z]+ ", line)
    return f"{start[0] if start else ''}{MASK}"
