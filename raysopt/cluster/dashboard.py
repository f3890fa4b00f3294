"""Talks to a cluster through its dashboard, the one port that has to be reachable.

Plain HTTP rather than Ray's client, which has no timeouts and lets RAY_ADDRESS override an address.
"""

import hashlib
import json
import os
import re
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests

from raysopt.errors import RaysoptError

_PORT = 8265
_TIMEOUTS = (10, 120)  # to connect, and between bytes
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_NEEDED = f"the dashboard's address, such as http://127.0.0.1:{_PORT}"


class Unreachable(RaysoptError):
    """The cluster did not answer, which may pass."""


class Dashboard:
    def __init__(self, address: str | None) -> None:
        self.url = _url(address or os.environ.get("RAY_API_SERVER_ADDRESS") or _from_environment())
        self._session = requests.Session()
        self._session.trust_env = urlsplit(self.url).hostname not in _LOOPBACK  # no proxy
        self._session.headers.update(_extra_headers())
        self._token_source = ""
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

    def jobs(self) -> list[dict[str, Any]]:
        """Those that raysopt submitted, oldest first."""
        jobs = self.call("GET", "/api/jobs/").json()
        ours = [j for j in jobs if j["type"] == "SUBMISSION" and "raysopt" in (j["metadata"] or {})]
        return sorted(ours, key=lambda job: job["start_time"])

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
                f"Cannot reach {self.url}: {_first_cause(error)}. Check that the cluster is up, "
                f"that this is its dashboard's port (usually {_PORT}, not 6379), and that your "
                "tunnel is open: `ray dashboard cluster.yaml` opens one."
            ) from None
        code = response.status_code
        if code == 401 and not self._token_source:  # a cluster without tokens refuses any
            self._authenticate()
            return self.call(method, path, allow, **content)
        if code in (401, 403):
            source = self._token_source and f" with the token in {self._token_source}"
            raise RaysoptError(
                f"{self.url} refused the request{source}. Use the cluster's own token, which is "
                "in ~/.ray/auth_token on its head."
            )
        if response.ok or code in allow:
            return response
        if path == "/api/version" and code < 500:
            raise self._not_a_dashboard()
        raise (Unreachable if code >= 500 else RaysoptError)(
            f"{self.url} answered {method} {path} with {code}: {response.text.strip()[-1000:]}"
        )

    def _authenticate(self) -> None:
        """The token is looked for where Ray looks."""
        token, source = os.environ.get("RAY_AUTH_TOKEN", ""), "RAY_AUTH_TOKEN"
        if not token:
            file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or "~/.ray/auth_token").expanduser()
            source = str(file)
            try:
                token = file.read_text("utf-8-sig", errors="replace")
            except OSError:
                token = ""
        token = token.strip()
        if not (token and token.isascii() and token.isprintable()):
            raise RaysoptError(
                f"{self.url} wants a token, and there is none in {source}. Copy ~/.ray/auth_token "
                "from the cluster's head to that place, or set RAY_AUTH_TOKEN to its content."
            )
        # Ray's second header for the token leaves the first to a proxy.
        self._session.headers["X-Ray-Authorization"] = f"Bearer {token}"
        self._token_source = source

    def _not_a_dashboard(self) -> RaysoptError:
        return RaysoptError(f"{self.url} answers, but is not a Ray dashboard. Give {_NEEDED}.")


class Outbox:
    """What a job's driver has published on the head, read through the dashboard's log service."""

    def __init__(self, dashboard: Dashboard, node: str, path: str, location: str) -> None:
        self._dashboard, self._node, self._path, self.location = dashboard, node, path, location

    def read(self, path: str) -> bytes | None:
        query = {"node_id": self._node, "filename": f"{self._path}/{path}", "lines": -1}
        response = self._dashboard.call("GET", "/api/v0/logs/file", (404, 500), params=query)
        if response.ok:
            return response.content
        if "not found" in response.text.lower() or "not find" in response.text.lower():
            return None
        raise Unreachable(f"Cannot read {path} in {self.location}: {response.text.strip()[-1000:]}")

    def names_below(self, path: str) -> list[str]:
        base = f"{self._path}/{path}/"
        query = {"node_id": self._node, "glob": f"{base}**/*"}
        groups = self._dashboard.call("GET", "/api/v0/logs", params=query).json()["data"]["result"]
        names = [name for group in groups.values() for name in group if not name.endswith("/")]
        return sorted(name.removeprefix(base) for name in names)


def _from_environment() -> str:
    if address := os.environ.get("RAY_ADDRESS"):
        return address
    raise RaysoptError(f"Which cluster? Give {_NEEDED}, as --address or in RAY_ADDRESS.")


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
            f"This needs {_NEEDED}, not {text!r}. An address such as HOST:6379 or 'auto' is for "
            "`raysopt run`, on one of the cluster's own nodes."
        )
    port = "" if parts.port or "://" in text else f":{_PORT}"
    return f"{parts.scheme}://{parts.netloc}{port}{parts.path.rstrip('/')}"


def _extra_headers() -> dict[str, str]:
    """For a proxy in front of the dashboard, as `ray job` takes them."""
    try:
        headers = json.loads(os.environ.get("RAY_JOB_HEADERS") or "{}")
        return {name: str(value) for name, value in headers.items()}
    except (ValueError, AttributeError):
        raise RaysoptError('RAY_JOB_HEADERS should be JSON, as in {"NAME": "VALUE"}.') from None


def _first_cause(error: BaseException) -> str:
    while cause := error.__cause__ or error.__context__:
        error = cause
    return str(getattr(error, "strerror", None) or error).rstrip(".")
