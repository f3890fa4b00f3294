"""Talks to a cluster through its dashboard, the one port that has to be reachable.

Plain HTTP rather than Ray's client, which has no timeouts and lets RAY_ADDRESS override an address.
"""

import hashlib
import json
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from raysopt.cluster.scheduler import Unreachable
from raysopt.errors import RaysoptError
from raysopt.redaction import redacted_text

_PORT = 8265
_TIMEOUTS = (10, 120)  # to connect, and between bytes
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_NEEDED = f"the dashboard's address, such as http://127.0.0.1:{_PORT}"


class Dashboard:
    def __init__(self, address: str) -> None:
        self.url = _url(address)
        #: For messages, without the login that it may have for a proxy.
        self.shown = redacted_text(self.url)
        self._session = requests.Session()
        self._session.trust_env = urlsplit(self.url).hostname not in _LOOPBACK  # no proxy
        self._session.headers.update(_extra_headers())
        #: The headers to try next if a request is refused; None until one has been.
        self._other_logins: list[dict[str, Any]] | None = None
        self._refusal = ""
        try:
            self.ray_version: str = self.call("GET", "/api/version").json()["ray_version"]
        except (ValueError, KeyError, TypeError):
            raise self._not_a_dashboard() from None

    def python_version(self) -> str | None:
        about = self.call("GET", "/api/v0/cluster_metadata", allow=(404, 500))
        return about.json()["data"].get("pythonVersion") if about.ok else None

    def python(self) -> str:
        """The Python that Ray runs on at the head, which need not be the one on its PATH."""
        for _ in range(20):  # a head that has just started has not described itself yet
            answer = self.call("GET", "/nodes?view=summary", allow=(404, 500))
            for node in answer.json()["data"]["summary"] if answer.ok else ():
                raylet, words = node.get("raylet", {}), " ".join(node.get("cmdline") or ())
                if raylet.get("isHeadNode") and raylet.get("state") == "ALIVE" and words:
                    found = re.search(r"--python_worker_command=(/\S+) ", words)
                    return found[1] if found else "python"
            time.sleep(0.5)
        return "python"

    def upload(self, archive: bytes) -> str:
        """The URI of a zip archive on the cluster. One that is there already is not sent again."""
        name = f"_ray_pkg_{hashlib.sha256(archive).hexdigest()[:40]}.zip"
        if not self.call("GET", f"/api/packages/gcs/{name}", allow=(404,)).ok:
            self.call("PUT", f"/api/packages/gcs/{name}", data=archive)
        return f"gcs://{name}"

    def call(
        self, method: str, path: str, allow: tuple[int, ...] = (), **content: Any
    ) -> requests.Response:
        # The timeout for connecting also limits the sending of a body.
        timeout = 3600 if method == "PUT" else _TIMEOUTS
        try:
            response = self._session.request(method, self.url + path, timeout=timeout, **content)
        except requests.RequestException as error:
            if "BadStatusLine" in repr(error):
                raise self._not_a_dashboard() from None
            raise Unreachable(
                f"Cannot reach {self.shown}: {_first_cause(error)}. Check that the cluster is up, "
                f"that this is its dashboard's port (usually {_PORT}, not 6379), and that your "
                "tunnel is open: `ray dashboard cluster.yaml` opens one."
            ) from None
        code = response.status_code
        if code in (401, 403):
            self._try_next_login(response.request)
            return self.call(method, path, allow, **content)
        if response.ok or code in allow:
            return response
        if path == "/api/version" and code < 500:
            raise self._not_a_dashboard()
        raise (Unreachable if code >= 500 else RaysoptError)(
            f"{self.shown} answered {method} {path} with {code}: {response.text.strip()[-1000:]}"
        )

    def _try_next_login(self, refused: requests.PreparedRequest) -> None:
        """Change to the next headers. The first try has no token, which a cluster may refuse."""
        if self._other_logins is None:
            self._other_logins, self._refusal = _logins_to_try("Authorization" in refused.headers)
        if not self._other_logins:
            raise RaysoptError(f"{self.shown} {self._refusal}")
        headers = self._other_logins.pop(0)
        self._session.headers.update(headers)
        if "Authorization" in headers:
            self._session.auth = lambda request: request  # or ~/.netrc would replace it

    def _not_a_dashboard(self) -> RaysoptError:
        return RaysoptError(f"{self.shown} answers, but is not a Ray dashboard. Give {_NEEDED}.")


def _logins_to_try(has_login: bool) -> tuple[list[dict[str, Any]], str]:
    """The headers to try in turn, and what to say if all are refused.

    The user's own Authorization header may be for a proxy, which Ray's second header gets past.
    If it reaches Ray it hides the token, and then it must give way.
    """
    token, source = _token()
    second, bearer = "X-Ray-Authorization", f"Bearer {token}"
    ways: list[dict[str, Any]] = [{second: bearer}] if token else []
    if token:
        refusal = (
            f"refused the request with the token in {source}. Use the cluster's own token, which "
            "is in ~/.ray/auth_token on its head."
        )
    else:
        refusal = (
            f"wants a token, and there is none in {source}. Copy ~/.ray/auth_token from the "
            "cluster's head to that place, or set RAY_AUTH_TOKEN to its content."
        )
    if has_login:
        if token:
            ways.append({second: None, "Authorization": bearer})
        ways.append({"Authorization": None})
        refusal += (
            " If your login in RAY_JOB_HEADERS or ~/.netrc is for a proxy, check it, and that the "
            "proxy does not pass the Authorization header on to Ray."
        )
    return ways, refusal


def _token() -> tuple[str, str]:
    """The token, if there is one where Ray looks, and that place."""
    token, source = os.environ.get("RAY_AUTH_TOKEN", ""), "RAY_AUTH_TOKEN"
    if not token:
        file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()
        source = str(file)
        with suppress(OSError):
            token = file.read_text("utf-8-sig", errors="replace")
    token = token.strip()
    return (token if token.isascii() and token.isprintable() else ""), source


def _url(address: str) -> str:
    text = str(address).strip()
    try:
        parts = urlsplit(text if "://" in text else f"http://{text}")
        valid = parts.scheme in ("http", "https") and parts.hostname and text != "auto"
        valid = valid and (parts.port != 6379 or "://" in text)
    except ValueError:
        valid = False
    if not valid:
        raise RaysoptError(
            f"This needs {_NEEDED}, or slurm://USER@HOST, not {redacted_text(text)!r}. An address "
            "such as HOST:6379 or 'auto' is for `raysopt run`, on one of the cluster's own nodes."
        )
    port = "" if parts.port or "://" in text else f":{_PORT}"
    return f"{parts.scheme}://{parts.netloc}{port}{parts.path.rstrip('/')}"


def _extra_headers() -> dict[str, str]:
    """Read the headers for a proxy in front of the dashboard, as `ray job` takes them."""
    try:
        headers = json.loads(os.environ.get("RAY_JOB_HEADERS") or "{}")
        return {name: str(value) for name, value in headers.items()}
    except (ValueError, AttributeError):
        raise RaysoptError('RAY_JOB_HEADERS should be JSON, as in {"NAME": "VALUE"}.') from None


def _first_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(getattr(error, "strerror", None) or error).rstrip(".")
