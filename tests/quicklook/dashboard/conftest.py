import threading
from contextlib import ExitStack, contextmanager

import pytest

from quicklook.dashboard.access import Access
from quicklook.dashboard.feed import Feed
from quicklook.dashboard.server import listen, serve
from streamer import Subscriber, running_hub


@pytest.fixture
def hub(tmp_path):
    """A hub that never gives up on a source, however long a page takes to load."""
    with running_hub(tmp_path / "archive.sqlite", stall_after_s=900, abort_after_s=901) as address:
        yield address


@contextmanager
def _serving(hub, access, port):
    stop, sockets = threading.Event(), listen("127.0.0.1", port)
    url = f"http://127.0.0.1:{sockets[0].getsockname()[1]}/"
    with Subscriber(hub, name="dashboard") as subscriber:
        thread = threading.Thread(target=serve, args=(sockets, Feed(subscriber, hub), access, stop))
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

        def start(hub, access=None, port=0):
            return stack.enter_context(_serving(hub, access or Access(), port))

        start.close = stack.close
        yield start
