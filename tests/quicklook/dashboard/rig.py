"""Exposures to show, and an operator's eyes and hands."""

import subprocess
import sys
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

from quicklook.dashboard.feed import Feed
from streamer import Publisher, Subscriber

SI_BIN = 12463
TOKEN = "a-token-of-some-length"
ALARM = {
    "kind": "signal_lost",
    "first_shot": 100,
    "last_shot": 200,
    "message": "the signal is lost from shot 100 to 200",
}
_SOURCE = """
import sys, time
from streamer import Publisher
from tofcore import load_instrument

with Publisher(sys.argv[1], name=sys.argv[2]) as source:
    with source.exposure(load_instrument("cosima"), label=sys.argv[2]) as exposure:
        while not exposure.stop_requested:
            exposure.send(100, [12463], [1])
            time.sleep(0.1)
"""


@contextmanager
def source_process(hub, label):
    """Yield a process that sends ten frames a second until it is asked to stop."""
    with subprocess.Popen([sys.executable, "-c", _SOURCE, hub, label]) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def following(hub):
    stop = threading.Event()
    with Subscriber(hub) as subscriber:
        feed = Feed(subscriber, hub)
        thread = threading.Thread(target=feed.follow, args=(stop,))
        thread.start()
        try:
            yield feed
        finally:
            stop.set()
            thread.join()


def publish(hub, spectrum, products=None, **facts):
    """Publish a finished exposure with its final products."""
    facts["polarity"] = spectrum.polarity
    with Publisher(hub) as source, source.exposure(spectrum.instrument, **facts) as exposure:
        exposure.send_histogram(spectrum.shots, spectrum.counts)
    with Subscriber(hub, follow=False) as processor:
        for kind, product in (products or {}).items():
            processor.publish_product(exposure.id, kind, 1, spectrum.shots, product, final=True)
    return exposure.id


def request(url, path, form=None, **headers):
    """Return the answer to a GET, or to the POST of a form."""
    connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
    headers["Content-Type"] = "application/x-www-form-urlencoded"
    connection.request("GET" if form is None else "POST", path, form, headers)
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def open_section(page, name):
    page.get_by_role("tab", name=name).click()


def cells(page, card, title):
    """Return a table's column, from the top down."""
    return page.locator(f"#{card} table").evaluate_all(
        """(tables, title) => tables.flatMap(({rows: [heading, ...rows]}) => {
            const at = [...heading.cells].findIndex((one) => one.textContent == title)
            return rows.map((row) => row.cells[at].textContent.replaceAll("\\u00a0", " "))
        })""",
        title,
    )


def drag(page, box, start, end, pause_ms=0):
    """Drag between two shares of a box's width; the hand may rest first, with the button down."""
    middle = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + start * box["width"], middle)
    page.mouse.down()
    page.wait_for_timeout(pause_ms)
    page.mouse.move(box["x"] + end * box["width"], middle, steps=3)
    page.mouse.up()
