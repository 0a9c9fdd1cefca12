import gc
import weakref

import numpy as np
import pytest

from quicklook.chaos.proxy import Proxy
from streamer import Publisher, Subscriber, running_hub
from tests.builders import wait_until
from tests.streamer.rig import SMALL, poll_until, publish, raw_client, send_frames
from tofcore import InputError


def ids_until(subscriber, last):
    """Return the ids of all that comes before an exposure, which serves as the probe."""
    seen = set()
    poll_until(subscriber, lambda one: seen.add(one.id) or one.id == last)
    return seen - {last}


def test_a_late_joiner_ends_with_the_histogram_and_takes_each_count_once(hub):
    with Publisher(hub) as publisher, publisher.exposure(SMALL) as exposure:
        sent = send_frames(exposure, 700)
        with Subscriber(hub) as subscriber:
            taken = np.zeros_like(sent)
            for frames in (0, 1, 3, 700):
                sent += send_frames(exposure, frames, seed=frames)
                seen = poll_until(subscriber, lambda one: one.frame == exposure.frame)
                bins, counts = seen.take_new()
                assert (np.diff(bins) > 0).all() and (counts > 0).all()
                taken[bins] += counts
                assert (taken == sent).all() and (seen.counts == sent).all()
    assert seen.take_new()[0].size == 0
    assert not seen.counts.flags.writeable


def test_a_subscriber_that_never_reads_gets_one_update_and_slows_nobody(hub):
    with raw_client(hub) as idle, Subscriber(hub) as other:
        idle.send("subscribe")
        assert idle.receive()["changes"] == []
        _, sent = publish(hub, frames=1000)
        assert (poll_until(other, lambda one: one.end).counts == sent).all()
        idle.send("next")
        (change,) = idle.receive()["changes"]
    assert (change["frame"], "histogram" in change) == (1000, True)


@pytest.mark.parametrize("frames", [10, 100])
def test_the_first_poll_after_a_pause_has_all_that_was_missed(hub, frames):
    with Subscriber(hub) as subscriber, Publisher(hub) as publisher:
        exposure, sent = publisher.exposure(SMALL), 0
        for seed in range(frames):
            sent += send_frames(exposure, 1, seed)
            publisher.flush()
            wait_until(lambda: len(subscriber._inbox) >= min(exposure.frame, 64))
        (seen,) = subscriber.poll(0)
        assert seen.frame == frames and (seen.counts == sent).all()


def test_a_backlog_comes_whole_but_never_holds_up_the_present(hub, monkeypatch):
    monkeypatch.setattr("streamer.hub.ledger._FINISHING_S", 0.0)
    with Publisher(hub) as publisher:
        for _ in range(100):
            publisher.exposure(SMALL).end()
    with Subscriber(hub, unfinished_for="sum", since=100) as subscriber:
        publish(hub)
        polls = []
        while sum(map(len, polls)) < 101:
            polls.append([one.number for one in subscriber.poll() if one.end])
    assert 101 in polls[0] + polls[1]
    assert [[n for n in poll if n != 101] for poll in polls if set(poll) - {101}] == [
        [number] for number in range(1, 101)
    ]
    with Subscriber(hub, unfinished_for="sum", since=101, backlog=False) as subscriber:
        assert ids_until(subscriber, publish(hub)[0]) == set()


def test_where_a_subscription_starts(hub):
    first, second, third = (publish(hub)[0] for _ in range(3))
    with Subscriber(hub, follow=False) as processor:
        for finished in (second, third):
            processor.publish_product(finished, "sum", 3, 30, {}, final=True)
    for options, expected in (
        ({"unfinished_for": "sum"}, {first}),
        ({"since": 0}, {first, second}),
        ({"since": 1}, {second}),
        ({}, set()),
    ):
        with Subscriber(hub, **options) as subscriber:
            assert ids_until(subscriber, third) == expected


def test_a_subscriber_that_waited_for_the_hub_misses_nothing_since_its_start(hub):
    proxy = Proxy(hub)
    proxy.refusing = True
    with Subscriber(proxy.address) as subscriber:
        *earlier, last = (publish(hub)[0] for _ in range(3))
        proxy.refusing = False
        assert ids_until(subscriber, last) == set(earlier)
    proxy.close()


def test_finals_and_events_made_during_a_cut_arrive_after_it_and_only_once(hub):
    proxy = Proxy(hub)
    with Subscriber(proxy.address) as subscriber, Subscriber(hub, follow=False) as processor:
        first, _ = publish(hub)
        processor.publish_event(first, "sum", "early", 1, 10, {})
        exposure = poll_until(subscriber, lambda one: one.events)
        proxy.refusing = True
        proxy.cut()
        for key in ("early", "late", "late"):
            processor.publish_event(first, "sum", key, 3, 30, {"again": True})
        processor.publish_product(first, "sum", 3, 30, {"sum": 1}, final=True)
        processor.flush()
        between, last = publish(hub)[0], publish(hub)[0]
        proxy.refusing = False
        assert ids_until(subscriber, last) == {first, between}
    proxy.close()
    assert [(e.key, e.data) for e in exposure.events] == [("early", {}), ("late", {"again": True})]
    assert exposure.products["sum"].final


def test_finals_and_events_outlive_the_hub(archive):
    with running_hub(archive) as hub:
        exposure_id, _ = publish(hub)
        processor = Subscriber(hub, follow=False)
        processor.publish_event(exposure_id, "sum", "before", 3, 30, {})
    processor.publish_product(exposure_id, "sum", 3, 30, {"sum": np.int64(2)}, final=True)
    for key in ("before", "after"):
        processor.publish_event(exposure_id, "sum", key, 3, 30, {})
    with running_hub(archive, bind=hub), processor:
        wait_until(lambda: processor.connected and processor.flush(0))
        found = processor.fetch(exposure_id[:6])
    assert [one.key for one in found.events] == ["before", "after"]
    assert (found.products["sum"].data, found.products["sum"].final) == ({"sum": 2}, True)


def test_an_older_product_never_replaces_a_newer_or_final_one(hub):
    exposure_id, _ = publish(hub)
    with Subscriber(hub, follow=False) as processor:
        tries = (2, False, 0), (1, False, 0), (9, True, 0), (3, True, 3), (3, False, 3)
        for number, (frame, final, kept) in enumerate(tries):
            processor.publish_product(exposure_id, "sum", frame, None, {"try": number}, final)
            assert processor.fetch("last").products["sum"].data == {"try": kept}


def test_a_subscriber_gets_only_what_it_asks_for(hub):
    exposure_id, sent = publish(hub)
    with Subscriber(hub, counts=False, products=["wanted"]) as subscriber:
        for kind in ("other", "wanted"):
            subscriber.publish_event(exposure_id, kind, "key", 3, 30, {})
            subscriber.publish_product(exposure_id, kind, 3, 30, {})
        seen = poll_until(subscriber, lambda one: one.products)
    assert list(seen.products) == [one.kind for one in seen.events] == ["wanted"]
    assert seen.total_counts == sent.sum()
    with pytest.raises(RuntimeError, match="counts=False"):
        seen.spectrum  # noqa: B018


def test_old_exposures_are_let_go_yet_their_late_products_arrive(hub):
    with Subscriber(hub) as subscriber, Publisher(hub) as publisher:
        alive, sent = weakref.WeakSet(), {}
        for seed in range(60):
            with publisher.exposure(SMALL) as exposure:
                sent[exposure.id] = send_frames(exposure, 1, seed)
            alive.add(poll_until(subscriber, lambda one: one.end))
        gc.collect()
        assert len(alive) <= 16
        first = next(iter(sent))
        subscriber.publish_product(first, "late", 1, 10, {}, final=True)
        again = poll_until(subscriber, lambda one: one.products)
    assert again.id == first and (again.counts == sent[first]).all()


def test_questions(hub):
    ids = [publish(hub, label=label)[0] for label in "abc"]
    with Subscriber(hub, name="asker", follow=False) as subscriber:
        assert [(one.id, one.label) for one in subscriber.list_exposures(2)] == [
            (ids[1], "b"),
            (ids[2], "c"),
        ]
        for wrong, cause in (("nothing", "holds no exposure"), ("%", "holds no exposure")):
            with pytest.raises(InputError, match=cause):
                subscriber.fetch(wrong)
        subscriber.report_health(errors=1)
        subscriber.report_health(last_error="x")
        (entry,) = (one for one in subscriber.status()["clients"] if one["name"] == "asker")
        assert entry["health"] == {"errors": 1, "last_error": "x"}
        assert subscriber.poll(0) == []
