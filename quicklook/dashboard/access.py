"""Who may use the dashboard. Every request, to any path, passes through `Access.refusal`."""

import hmac
import ipaddress
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from urllib.parse import urlsplit

from tornado.httputil import HTTPServerRequest

from tofcore import InputError

SHORTEST_TOKEN = 16
OPEN_PATH = "/alive"
"""Answers without a token, and tells nothing but that the server runs."""


def is_loopback(host: str) -> bool:
    """Return whether a name or address can only mean this machine.

    >>> [is_loopback(host) for host in ("localhost", "[::1]", "0.0.0.0", "127.0.0.1.example")]
    [True, True, False, False]
    """
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True, slots=True)
class Access:
    """A token, if one is needed, and the addresses of any proxies in front of the server."""

    token: str | None = None
    origins: frozenset[str] = frozenset()
    """As `host` or `host:port`."""

    @classmethod
    def for_server(cls, bind: str, token: str | None, origins: Iterable[str] = ()) -> "Access":
        """Return the rules for a server. One that others can reach always gets a token."""
        if token is not None and len(token) < SHORTEST_TOKEN:
            raise InputError(f"--token must have at least {SHORTEST_TOKEN} characters")
        hosts = frozenset(_host_of(one if "//" in one else f"//{one}") for one in origins)
        if "" in hosts or any("*" in host for host in hosts):
            raise InputError("--allow-origin takes one address, such as https://lab.example:8443")
        if token is None and (hosts or not is_loopback(bind)):
            token = secrets.token_urlsafe(24)
        return cls(token, hosts)

    @property
    def cookie_name(self) -> str:
        """Differs between tokens, since browsers share cookies among a host's ports."""
        return f"quicklook_{self._derived('name')[:8]}"

    @property
    def cookie_value(self) -> str:
        """What a browser keeps in place of the token."""
        return self._derived("value")

    def refusal(self, request: HTTPServerRequest) -> str | None:
        """Return why a request may not be served, or None."""
        origin = request.headers.get("Origin")
        if origin is not None and _host_of(origin) not in {request.host.lower(), *self.origins}:
            return "This page's origin is not allowed. For a proxy, give --allow-origin."
        if self.token is None:
            # Any web site can point a name of its own at 127.0.0.1, and so become the same origin.
            if not is_loopback(request.host_name):
                return "With no token, the dashboard answers only to localhost."
        elif request.path != OPEN_PATH and not self._has_token(request):
            return "This dashboard needs its token. Open the address that it printed, with ?token=."
        return None

    def _has_token(self, request: HTTPServerRequest) -> bool:
        token = (self.token or "").encode()
        cookie = request.cookies.get(self.cookie_name)
        if cookie and hmac.compare_digest(cookie.value.encode(), self.cookie_value.encode()):
            return True
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ").encode()
        offered = (bearer, *request.query_arguments.get("token", ()))
        return any(hmac.compare_digest(one, token) for one in offered)

    def _derived(self, purpose: str) -> str:
        return hmac.new((self.token or "").encode(), purpose.encode(), "sha256").hexdigest()


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).netloc.lower()
    except ValueError:
        return ""
