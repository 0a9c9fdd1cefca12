"""The web application: Bokeh's routes behind one gate, and a few of our own."""

import asyncio
import contextlib
from typing import Any

from bokeh.resources import Resources
from bokeh.server.connection import ServerConnection
from bokeh.server.tornado import BokehTornado
from bokeh.server.views.static_handler import StaticHandler
from tornado.httputil import HTTPMessageDelegate, HTTPServerRequest
from tornado.web import RequestHandler

from quicklook.dashboard.access import OPEN_PATH, Access
from quicklook.dashboard.downloads import FORMATS, file_of
from quicklook.dashboard.feed import Feed
from quicklook.dashboard.live.controls import ReadOnly
from quicklook.dashboard.markup import sentence
from streamer.subscriber import NoAnswer
from tofcore import InputError

MOST_TABS = 50
_LONGEST_ENTRY = 1000


class Application(BokehTornado):
    """Refuses what `access` refuses, and serves Bokeh's scripts itself."""

    def __init__(self, open_tab: Any, feed: Feed, access: Access, **options: Any) -> None:
        routes = [
            (OPEN_PATH, _Alive),
            (rf"/exposures/([^/]+)\.({'|'.join(FORMATS)})", _Download, {"feed": feed}),
            (r"/exposures/([^/]+)/(stop|watch)", _Control, {"feed": feed}),
        ]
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
    """A Bokeh server sends every bundle; these two are under half the bytes."""

    def clone(self, *, components: Any = None) -> Resources:
        return super().clone(components=["bokeh", "bokeh-widgets"])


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


class _OfExposure(RequestHandler):
    def initialize(self, feed: Feed) -> None:
        self._feed = feed

    def _refuse(self, error: InputError, status: int) -> None:
        own = {ReadOnly: 403, NoAnswer: 503}
        _say(self, own.get(type(error), status), sentence(str(error)))


class _Download(_OfExposure):
    """An exposure's spectrum or report."""

    async def get(self, exposure_id: str, extension: str) -> None:
        try:
            exposure = await asyncio.to_thread(self._feed.subscriber.fetch, exposure_id)
            name, media_type, data = await asyncio.to_thread(file_of, exposure, extension)
        except InputError as error:
            self._refuse(error, 404)
            return
        self.set_header("Content-Type", media_type)
        self.set_header("Content-Disposition", f'attachment; filename="{name}"')
        self.finish(data)


class _Control(_OfExposure):
    """Only POST acts: with it a browser always sends the page's origin, for the gate to check."""

    async def post(self, exposure_id: str, action: str) -> None:
        controls = self._feed.controls
        try:
            if action == "stop":
                await asyncio.to_thread(controls.stop, exposure_id)
            else:
                add, remove = (self.get_body_argument(name, "") for name in ("add", "remove"))
                if not 0 < len(add + remove) <= _LONGEST_ENTRY:
                    raise InputError(f"give 1 to {_LONGEST_ENTRY} characters to add or to remove")
                await asyncio.to_thread(controls.watch, exposure_id, add, remove)
        except InputError as error:
            self._refuse(error, 400)
        else:
            _say(self, 202, "asked")


def _say(handler: RequestHandler, status: int, text: str) -> None:
    handler.set_status(status)
    handler.set_header("Content-Type", "text/plain; charset=utf-8")
    handler.set_header("X-Content-Type-Options", "nosniff")
    handler.finish(f"{text}\n")
