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
_ASSIGNMENT = re.compile(r"""(?<![\w.-])([\w.-]+)=("[^"]*"|'[^']*'|[^\s&;,"'?]+)""")
#: A shorter secret would be found in too many other texts.
_SHORTEST_SOUGHT = 6


def is_secret(name: Any, value: Any) -> bool:
    """Whether a setting is named as a key, a token, a password or a secret.

    A number is one only as a password, since `tokens: 5` and `key: 3` belong to a model.
    """
    if not isinstance(value, str | bytes | int) or isinstance(value, bool) or value == "":
        return False
    words = {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))}
    if words & _HARMLESS:
        return False
    is_password = any(word.endswith(tuple(_PASSWORDS)) for word in words)
    return is_password or (bool(words & _SECRETS) and not isinstance(value, int))


def secrets_in(value: Any) -> set[str]:
    """The texts that `redacted` hides for their names, at any depth."""
    if isinstance(value, Mapping):
        own = {str(item) for name, item in value.items() if is_secret(name, item)}
        return own | secrets_in(list(value.values()))
    return set().union(*map(secrets_in, value)) if isinstance(value, list | tuple) else set()


def redacted(value: Any) -> Any:
    """Settings, a command or a text, with a mask in the place of each secret."""
    if isinstance(value, Mapping):
        return {k: MASK if is_secret(k, item) else redacted(item) for k, item in value.items()}
    if isinstance(value, list):
        options = [word if str(word).startswith("--") and "=" not in word else "" for word in value]
        return [
            MASK if is_secret(option, item) else redacted(item)
            for option, item in zip(["", *options], value, strict=False)
        ]
    return redacted_text(value) if isinstance(value, str) else value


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
