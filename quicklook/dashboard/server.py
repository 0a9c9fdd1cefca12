"""The dashboard's server: one subscriber, and a Bokeh session for each browser tab."""

import asyncio
import errno
import logging
import secrets
import socket
import threading
from functools import partial
from typing import Any
from urllib.parse import quote

import structlog
from bokeh.document import Document
from bokeh.server.server import BaseServer
from tornado.httpserver import HTTPServer
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets

from quicklook.dashboard.access import Access
from quicklook.dashboard.feed import Feed
from quicklook.dashboard.panels import SECTIONS
from quicklook.dashboard.routes import Application
from quicklook.dashboard.view import View
from tofcore import InputError

DEFAULT_PORT = 5006
_CHOSEN = "section", "is_tall", "exposure", "overlays", "stretch", "line_bins"
_UPDATE_MS = 250
_REAP_MS = 2000
_LOADING_MS = 60_000
"""How long a session waits for its page to load, however busy the machine."""
_LARGEST_MESSAGE_BYTES = 2**20
log = structlog.get_logger()


def listen(bind: str, port: int | None) -> list[socket.socket]:
    """Return listening sockets. With no port given, take the usual one or else any."""
    try:
        return bind_sockets(DEFAULT_PORT if port is None else port, bind.strip("[]"))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(bind, 0)
        cause = (error.strerror or str(error)).lower()
        raise InputError(
            f"cannot listen on {bind}, port {port or DEFAULT_PORT}: {cause}"
        ) from error


def url_of(sockets: list[socket.socket], access: Access) -> str:
    """Return the address to open, with the token if there is one."""
    host, port = sockets[0].getsockname()[:2]
    host = (
        socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    )
    return f"http://{host}:{port}/" + (f"?token={quote(access.token, '')}" if access.token else "")


def serve(sockets: list[socket.socket], feed: Feed, access: Access, stop: threading.Event) -> None:
    """Serve until `stop` is set or the feed fails."""
    logging.getLogger("bokeh").setLevel(logging.ERROR)
    asyncio.run(_serve(sockets, feed, access, stop))


async def _serve(
    sockets: list[socket.socket], feed: Feed, access: Access, stop: threading.Event
) -> None:
    application = Application(
        partial(_Session, feed),
        feed,
        access,
        sign_sessions=True,
        secret_key=secrets.token_hex(32).encode(),
        check_unused_sessions_milliseconds=_REAP_MS,
        unused_session_lifetime_milliseconds=_LOADING_MS,
        websocket_max_message_size_bytes=_LARGEST_MESSAGE_BYTES,
    )
    http = HTTPServer(application, max_body_size=_LARGEST_MESSAGE_BYTES)
    http.add_sockets(sockets)
    server = BaseServer(IOLoop.current(), application, http)
    server.start()
    try:
        await asyncio.to_thread(feed.follow, stop)
    finally:
        stop.set()
        server.stop()


class _Session:
    """Keeps one browser tab up to date, as fast as it can draw and no faster."""

    def __init__(self, feed: Feed, document: Document) -> None:
        self._feed = feed
        self._seen: object = None
        self._changed = False
        with document.models.freeze():  # or Bokeh walks all models again for each one added
            self._view = View(document, tuple(SECTIONS), live=True)
            self._choices = self._view.tab.choices
            self._update()
        for name in _CHOSEN:
            self._choices.on_change(name, lambda attr, old, new: self._update())
        document.add_periodic_callback(self._tick, _UPDATE_MS)
        document.on_change(self._note_change)

    def _note_change(self, event: Any) -> None:
        self._changed = True

    def _tick(self) -> None:
        if self._choices.drawn == self._choices.sent:
            self._update()
        else:  # a tab that is out of sight draws nothing, but must still mark its title
            self._view.console.tell(self._feed.scene.troubles)

    def _update(self) -> None:
        choices, feed = self._choices, self._feed
        wishes = (feed.scene, *(str(getattr(choices, name)) for name in _CHOSEN))
        scene = feed.scene_for(choices.exposure, choices.overlays)
        feed.want(choices.section, [choices.exposure, *choices.overlays])
        if scene.shown:
            feed.want_inspected(scene.shown.id, self._view.stages())
        if wishes != self._seen:
            self._seen, self._changed = wishes, False
            self._view.show(scene)
            choices.sent += self._changed
