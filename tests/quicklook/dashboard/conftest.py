import threading
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

from processors import Settings
from processors.report import final_products
from quicklook.dashboard.access import Access
from quicklook.dashboard.feed import Feed
from quicklook.dashboard.server import listen, serve
from streamer import Subscriber, running_hub
from tests.builders import poisson_spectrum
from validation.browser import HOW_TO_GET_IT, launch_chromium

PATIENCE_MS = 90_000


@pytest.fixture
def hub(tmp_path):
    """A hub that never gives up on a source, however long a page takes to load."""
    with running_hub(tmp_path / "archive.sqlite", stall_after_s=900, abort_after_s=901) as address:
        yield address


@contextmanager
def _serving(hub, access, port, read_only, key):
    stop, sockets = threading.Event(), listen("127.0.0.1", port)
    url = f"http://127.0.0.1:{sockets[0].getsockname()[1]}/"
    with Subscriber(hub, name="dashboard", key=key) as subscriber:
        feed = Feed(subscriber, hub, read_only)
        thread = threading.Thread(target=serve, args=(sockets, feed, access, stop))
        thread.start()
        try:
            yield url
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def dashboard():
    """Starts a dashboard in a thread and returns its address; `.close()` stops all so started."""
    with ExitStack() as stack:

        def start(hub, access=None, port=0, read_only=False, key=None):
            return stack.enter_context(_serving(hub, access or Access(), port, read_only, key))

        start.close = stack.close
        yield start


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        if (chromium := launch_chromium(playwright)) is None:
            pytest.skip(HOW_TO_GET_IT)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A page that is held to no error and no outside request."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(PATIENCE_MS)
    errors, urls = [], []
    page.on("pageerror", lambda error: errors.append(error.stack))
    page.on("console", lambda one: "Content Security" in one.text and errors.append(one.text))
    page.on("request", lambda request: urls.append(request.url))
    page.on("websocket", lambda socket: urls.append(socket.url))
    yield page
    page.close()
    assert errors == []
    assert urls
    assert {urlsplit(url).hostname for url in urls} <= {"127.0.0.1", None}
    assert not any("hacked" in url for url in urls)


@pytest.fixture(scope="module")
def grain():
    """A spectrum, and what the real processors make of it."""
    lines = {"H": 2e3, "C": 900, "CH3": 1500, "Na": 3e3, "24Mg": 2e4, "28Si": 9e3, "C2H4": 800}
    lines |= {"25Mg": 2530, "26Mg": 2790}  # without them, 24Mg is only a guess
    spectrum = poisson_spectrum(lines | {"In": 6e3, "Au": 700}, 0.02, shots=100_000)
    return spectrum, final_products(spectrum, Settings())
