"""The web application: Bokeh's routes behind one gate, and a few of our own."""

import asyncio
import contextlib
import re
import tempfile
from pathlib import Path
from typing import Any

from bokeh.resources import Resources
from bokeh.server.connection import ServerConnection
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.web import RequestHandler

from quicklook.dashboard.access import OPEN_PATH, Access
from quicklook.dashboard.feed import Feed
from streamer import Exposure
from tofcore import InputError

MOST_TABS = 50


class Application(BokehTornado):
    """Refuses what `access` refuses, and serves Bokeh's scripts itself."""

    def __init__(self, open_tab: Any, feed: Feed, access: Access, **options: Any) -> None:
        routes = [(OPEN_PATH, _Alive), (r"/exposures/([^/]+)\.csv", _Download, {"feed": feed})]
        # Bokeh's own list of origins cannot say "the same as the page", which `access` checks.
        super().__init__(
            {"/": open_tab},
            extra_patterns=routes,  # type: ignore[arg-type]
            extra_websocket_origins=["*"],
            include_headers=[],
            include_cookies=[],
            use_index=False,
            **options,
        )
        self._access = access

    def find_handler(self, request: HTTPServerRequest, **options: Any) -> HTTPMessageDelegate:  # type: ignore[override]
        if reason := self._access.refusal(request):
            return self.get_handler_delegate(request, _Refusal, {"reason": reason})
        if self._access.token and request.path == "/" and "token" in request.query_arguments:
            return self.get_handler_delegate(request, _Admission, {"access": self._access})
        if request.path in ("/", "/autoload.js") and len(self.get_sessions("/")) >= MOST_TABS:
            reason = f"{MOST_TABS} tabs are open already, which is the most. Close one."
            return self.get_handler_delegate(request, _Refusal, {"reason": reason, "status": 503})
        return super().find_handler(request, **options)

    def client_lost(self, connection: ServerConnection) -> None:
        """Let a closed tab's session go at once: a page never reconnects, it reloads."""
        with contextlib.suppress(AssertionError):  # it was lost before, by an unanswered ping
            connection.session.request_expiration()
        super().client_lost(connection)

    def resources(self, absolute_url: str | bool | None = None) -> Resources:
        """Ignore BOKEH_RESOURCES, which could name a CDN."""
        return _UsedScripts("server", root_url="/", path_versioner=StaticHandler.append_version)

    def log_request(self, handler: RequestHandler) -> None:
        """Log nothing: an address may hold the token."""


class _UsedScripts(Resources):
    """A Bokeh server sends every bundle; these three are half the bytes."""

    def clone(self, *, components: Any = None) -> Resources:
        return super().clone(components=["bokeh", "bokeh-widgets", "bokeh-tables"])


class _Refusal(RequestHandler):
    def initialize(self, reason: str, status: int = 403) -> None:
        self._answer = status, reason

    def prepare(self) -> None:
        _say(self, *self._answer)


class _Admission(RequestHandler):
    """Swaps the token in the address for a cookie, so that it is not left on the screen."""

    def initialize(self, access: Access) -> None:
        self._access = access

    def get(self) -> None:
        self.set_cookie(
            self._access.cookie_name, self._access.cookie_value, httponly=True, samesite="Lax"
        )
        self.redirect("/")


class _Alive(RequestHandler):
    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        _say(self, 200, "alive")


class _Download(RequestHandler):
    """An exposure's spectrum in our CSV format."""

    def initialize(self, feed: Feed) -> None:
        self._feed = feed

    async def get(self, exposure_id: str) -> None:
        try:
            exposure = await asyncio.to_thread(self._feed.subscriber.fetch, exposure_id)
        except InputError as error:
            _say(self, 404 if self._feed.scene.connected else 503, str(error))
            return
        label = re.sub(r"[^\w-]+", "_", exposure.start.label, flags=re.ASCII)[:80].strip("_")
        name = f"{exposure.number}_{label or 'exposure'}"
        self.set_header("Content-Type", "text/csv; charset=utf-8")
        self.set_header("Content-Disposition", f'attachment; filename="{name}.csv"')
        self.finish(await asyncio.to_thread(_as_csv, exposure))


def _as_csv(exposure: Exposure) -> bytes:
    from tofcore.formats import write_spectrum

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spectrum.csv")
        write_spectrum(exposure.spectrum, path, source=f"exposure {exposure.id}")
        return path.read_bytes()


def _say(handler: RequestHandler, status: int, text: str) -> None:
    handler.set_status(status)
    handler.set_header("Content-Type", "text/plain; charset=utf-8")
    handler.set_header("X-Content-Type-Options", "nosniff")
    handler.finish(f"{text}\n")
