import json
import threading

import pytest

from processors import Settings
from processors.report import final_products
from quicklook.service.watching import watch_as_json, watch_as_text
from streamer import Publisher, Subscriber, running_hub
from tests.builders import poisson_spectrum

SPECTRUM = poisson_spectrum({"Na": 900, "C2H3": 400}, label="grain [b]7")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """A hub that holds one finished exposure, with its products and an event."""
    with running_hub(tmp_path_factory.mktemp("watch") / "hub.sqlite") as address:
        with (
            Publisher(address) as publisher,
            publisher.exposure(SPECTRUM.instrument, label=SPECTRUM.label) as exposure,
        ):
            exposure.send_histogram(SPECTRUM.shots, SPECTRUM.counts)
        with Subscriber(address) as subscriber:
            subscriber.publish_event(exposure.id, "mine", "first", 1, SPECTRUM.shots, {"a": 1})
            for kind, data in final_products(SPECTRUM, Settings()).items():
                subscriber.publish_product(exposure.id, kind, 1, SPECTRUM.shots, data, final=True)
        yield address


def test_the_view_shows_progress_and_all_three_products(address, capsys):
    with Subscriber(address, counts=False) as subscriber:
        watch_as_text(subscriber, threading.Event(), until_end=True)
    text = capsys.readouterr().out
    for part in ("grain [b]7", f"{SPECTRUM.total_counts:,} counts", "Peak list", "C2H3", "Class"):
        assert part in text


def test_the_feed_tells_each_thing_once(address, capsys):
    with Subscriber(address, counts=False) as subscriber:
        watch_as_json(subscriber, threading.Event(), until_end=True)
    lines = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert sorted(line.get("kind", line["type"]) for line in lines) == [
        *("classify", "detect", "exposure", "mine", "mixture", "monitor", "peak-list")
    ]
    assert lines[0]["total_counts"] == SPECTRUM.total_counts
