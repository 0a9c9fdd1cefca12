"""Processors on a real hub: what they are fed, and what happens when they fail."""

import subprocess
import threading
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest

from processors import Processor, Settings, analysis
from processors.detect import DetectProcessor
from processors.host import HUNG, Host
from processors.interface import has_failed
from processors.monitor import course
from processors.registry import REPORTED, kind_of, load_processor
from processors.rough_peaks import find_rough_peaks
from sim import simulate_material
from streamer import Publisher, Subscriber, running_hub
from tests.builders import COSIMA, QUICKLOOK, wait_until

LOOKS = []


class Adder(Processor):
    """Knows only what the updates told it, and announces each bin that it sees."""

    def start(self, context):
        self.total = np.int64(0)

    def update(self, context):
        self.total += context.new_counts.sum()
        for new_bin in context.new_bins:
            context.announce(f"bin {new_bin}", {"bin": new_bin})
        return {"total": self.total}


class RaisesLive(Adder):
    def update(self, context):
        context.announce("reached", {})
        raise RuntimeError("only live")

    def finish(self, context):
        return Adder.update(self, context)


class LooksAhead(Adder):
    def look_ahead(self, context):
        if context.frame == 2:
            raise RuntimeError("only ahead")
        LOOKS.append((context.frame, context.lead))


class GivesNonsense(Processor):
    def update(self, context):
        return {"value": float("nan")}


@pytest.fixture
def address(tmp_path):
    with running_hub(tmp_path / "hub.sqlite") as address:
        yield address


@contextmanager
def hosted(processor, address):
    stop, kind = threading.Event(), kind_of(processor)
    with Subscriber(address, products=[kind, *processor.heeds], unfinished_for=kind) as subscriber:
        thread = threading.Thread(target=Host(processor, subscriber, Settings()).serve, args=[stop])
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def await_exposure(address, condition):
    with Subscriber(address) as subscriber:
        return wait_until(lambda: next(filter(condition, subscriber.poll(0.1)), None))


def has_final(exposure):
    return any(product.final for product in exposure.products.values())


def publish_two_frames(address):
    with Publisher(address) as publisher, publisher.exposure(COSIMA) as exposure:
        exposure.send(10, [5], [1])
        exposure.send(10, [5, 6], [2, 4])


def test_a_restarted_processor_misses_no_count_and_announces_nothing_twice(address):
    with Publisher(address) as publisher, publisher.exposure(COSIMA) as exposure:
        with hosted(Adder, address):
            exposure.send(10, [5], [1])
            await_exposure(address, lambda one: one.products)
        exposure.send(10, [5, 6], [2, 4])
    with hosted(Adder, address):
        done = await_exposure(address, has_final)
    product = done.products["Adder"]
    assert (product.data, product.frame, product.shots) == ({"total": 7}, 2, 20)
    assert [(event.key, event.shots) for event in done.events] == [("bin 5", 10), ("bin 6", 20)]


def test_after_an_error_a_fresh_instance_makes_the_final_product(address):
    with hosted(RaisesLive, address):
        with Publisher(address) as publisher, publisher.exposure(COSIMA) as exposure:
            exposure.send(10, [5], [1])
            with Subscriber(address) as observer:
                wait_until(lambda: "only live" in str(observer.status()))
            exposure.send(10, [5, 6], [2, 4])
        assert await_exposure(address, has_final).products["RaisesLive"].data == {"total": 7}


def test_each_pause_brings_one_look_ahead_whose_error_loses_no_count(address):
    with hosted(LooksAhead, address):
        with Publisher(address) as publisher, publisher.exposure(COSIMA) as exposure:
            exposure.send(10, [5], [1])
            wait_until(lambda: LOOKS)
            exposure.send(10, [5, 6], [2, 4])
            with Subscriber(address) as observer:
                wait_until(lambda: "only ahead" in str(observer.status()))
        assert await_exposure(address, has_final).products["LooksAhead"].data == {"total": 7}
    assert LOOKS == [(1, 2.0)]


def test_a_frame_that_is_already_waiting_does_not_spare_the_look_ahead(address):
    """Or a replay at top speed would stop at another shot than one in real time."""
    reached, go_on, seen = threading.Event(), threading.Event(), []

    class Slow(Adder):
        def update(self, context):
            reached.set()
            go_on.wait()
            return super().update(context)

        def look_ahead(self, context):
            seen.append((context.frame, context.spectrum.total_counts))

    with (
        hosted(Slow, address),
        Publisher(address) as publisher,
        publisher.exposure(COSIMA) as exposure,
    ):
        exposure.send(10, [5], [1])
        reached.wait()
        exposure.send(10, [5, 6], [2, 4])
        publisher.flush()
        go_on.set()
        wait_until(lambda: len(seen) == 2)
    assert seen == [(1, 1), (2, 7)]


@pytest.mark.parametrize("name", REPORTED)
def test_given_pauses_only_the_first_update_waits_for_a_slow_stage(name, address, monkeypatch):
    waited, paused = set(), []

    class Watched(load_processor(name)):
        def update(self, context):
            self.busy_with = context.frame
            product = super().update(context)
            self.busy_with = None
            return product

        def look_ahead(self, context):
            super().look_ahead(context)
            paused.append(context.frame)

        def start(self, context):
            super().start(context)
            for module in (analysis, course):  # every slow stage starts from the rough peaks
                monkeypatch.setattr(module, "find_rough_peaks", partial(rough_peaks, self))

    def rough_peaks(processor, spectrum):
        waited.add(processor.busy_with)
        return find_rough_peaks(spectrum)

    simulated = simulate_material("olivine", shots=12_000, seed=3)
    with hosted(Watched, address), Publisher(address) as publisher:
        with publisher.exposure(COSIMA, polarity="positive") as exposure:
            for number, frame in enumerate(simulated.frames(1000), 1):
                exposure.send(*frame)
                wait_until(lambda number=number: number in paused)
        assert not has_failed(await_exposure(address, has_final).products[name].data)
    # The monitor looks at each of the first four frames, so it has none to look ahead to.
    assert waited - {None} == ({1, 2, 3, 4} if name == "monitor" else {1})


def test_a_product_that_json_cannot_hold_is_published_as_a_failure(address):
    publish_two_frames(address)
    with hosted(GivesNonsense, address):
        product = await_exposure(address, has_final).products["GivesNonsense"].data
    assert product["failed"]
    assert "NaN" in product["warnings"][0]


def test_a_hanging_processor_ends_its_process_and_says_why(address, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import threading\nfrom processors import Processor\n"
        "class Hangs(Processor):\n    def update(self, context): threading.Event().wait()\n"
    )
    publish_two_frames(address)
    command = [*QUICKLOOK, "process", "mine:Hangs", "--hub", address, "--timeout", "0.2"]
    assert subprocess.run(command, cwd=tmp_path, check=False).returncode == HUNG
    product = await_exposure(address, has_final).products["Hangs"].data
    assert "did not return within 0.2 s" in product["warnings"][0]


def test_an_exposure_is_finished_again_only_for_a_heeded_event_and_keeps_its_events(address):
    known = []

    class Once(Processor):
        heeds = ("again",)

        def finish(self, context):
            known.append(list(context.announced))
            context.announce("end", {})

    publish_two_frames(address)
    with Subscriber(address, unfinished_for="Once") as subscriber:
        host, ended = Host(Once, subscriber, Settings()), subscriber.fetch("last")
        host.take(ended)
        host.take(ended)  # before the final product has come back
        assert known == [[]]
        subscriber.publish_event(ended.id, "again", "1", 2, 20, {})
        asked = subscriber.fetch("last")
        host.take(asked)
        host.take(asked)
    assert known == [[], ["end"]]


@pytest.mark.long
def test_ten_thousand_lines_reach_the_hub(address):
    counts = np.zeros(COSIMA.bins, np.int64)
    counts[5_000:130_000] = np.tile([0, 0, 0, 0, 0, 8, 60, 130, 60, 8, 0, 0, 0], 9616)[:125_000]
    with Publisher(address) as publisher, publisher.exposure(COSIMA) as exposure:
        exposure.send_histogram(100_000, counts)
    with hosted(DetectProcessor, address):
        done = await_exposure(address, has_final)
    assert len(done.products["detect"].data["peaks"]) == len(done.events) == 9615
