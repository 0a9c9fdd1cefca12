"""The hub's rules, through a client made of pyzmq and msgpack."""

from itertools import islice

import pytest
import zmq

from quicklook.chaos.malformed import count_refusals, malformed_messages
from streamer import Archive, Hub, Publisher, Subscriber, running_hub
from streamer.hub.ledger import MAX_OPEN_BINS
from streamer.hub.results import MAX_KINDS
from streamer.wire import MAX_MESSAGE_BYTES
from tests.builders import wait_until
from tests.streamer.rig import SMALL, poll_until, publish, raw_client, send_frames
from tofcore import InputError
from tofcore.instrument import MAX_BINS


def stored(archive, exposure="one"):
    with Archive.open(archive) as opened:
        return opened.load(exposure)


def test_a_frame_is_stored_before_it_is_acknowledged_and_only_once(hub, archive):
    with raw_client(hub) as client:
        assert client.start() is client.frame(1, {2: 5}) is None
        assert stored(archive).total_counts == 5
        assert client.start() is client.frame(1, {2: 5}) is None
        assert stored(archive).total_counts == 5


def test_a_gap_is_reported_and_a_total_closes_it(hub, archive):
    with raw_client(hub) as client:
        assert client.frame(1, {2: 5})["type"] == "missing"
        client.start()
        client.frame(1, {2: 5})
        assert client.frame(4, {2: 1})["type"] == "missing"
        assert "holds less" in client.frame(4, {3: 9}, kind="total", shots=40)["reason"]
        assert client.frame(4, {2: 6, 3: 9}, kind="total", shots=40) is None
    exposure = stored(archive)
    assert (exposure.frame, exposure.shots, exposure.counts[2:4].tolist()) == (4, 40, [6, 9])


def test_two_runs_cannot_be_mixed_under_one_id(hub):
    end = {"exposure": "one", "frames": 1, "shots": 10, "reason": "complete"}
    with raw_client(hub) as client:
        client.start()
        client.frame(1, {2: 5})
        assert "taken" in client.start(label="another")["reason"]
        assert "the end states" in client.tell("end", **end, total_counts=4)["reason"]
        assert client.tell("end", **end, total_counts=5) is None
        assert "has ended" in client.frame(2, {2: 5})["reason"]


def test_the_start_of_an_id_must_name_one_exposure(hub):
    with raw_client(hub) as client:
        client.start("one")
        client.start("only")
        assert "more than one" in client.tell("fetch", exposure="on")["reason"]
        assert client.tell("fetch", exposure="onl")["result"]["exposure"] == "only"


def test_counts_cannot_overflow_over_several_frames(hub, archive):
    with raw_client(hub) as client:
        client.start()
        assert client.frame(1, {2: 2**53}) is None
        assert "limited" in client.frame(2, {2: 1})["reason"]
    assert stored(archive).counts[2] == 2**53


def test_open_exposures_are_limited(hub):
    with raw_client(hub) as client:
        for number in range(MAX_OPEN_BINS // MAX_BINS):
            assert client.start(f"e{number}", MAX_BINS) is None
        assert "at most" in client.start("more")["reason"]


def test_results_are_limited(hub, monkeypatch):
    monkeypatch.setattr("streamer.hub.results.MAX_EVENTS_BYTES", 1000)
    about = {"exposure": "one", "frame": 0, "shots": 0, "data": b"{}"}
    with raw_client(hub) as client:
        client.start()
        for kind in range(MAX_KINDS):
            assert client.tell("product", kind=str(kind), **about) is None
        assert "limited" in client.tell("product", kind="more", **about)["reason"]
        assert client.tell("event", kind="a", key="1", **about) is None
        assert "limited" in client.tell("event", kind="a", key="2", **about)["reason"]


def test_nothing_counts_before_hello_and_a_newer_version_is_told_so(hub):
    with raw_client(hub, hello=False) as client:
        client.send("ping")
        assert client.receive()["type"] == "reset"
        client.send("hello", name="future", v=2)
        assert "newer" in client.receive()["reason"]


def test_malformed_messages_change_nothing(hub, archive):
    with Publisher(hub) as publisher, publisher.exposure(SMALL) as exposure:
        sent = send_frames(exposure, 2)
        publisher.flush()
        messages = list(islice(malformed_messages(exposure.id, SMALL, 3, seed=1), 3000))
        assert count_refusals(hub, messages) == len(messages)
        sent += send_frames(exposure, 2, seed=1)
    found = stored(archive, exposure.id)
    assert (found.counts == sent).all()
    assert (found.frame, found.products, found.events) == (4, {}, [])
    with Subscriber(hub, follow=False) as subscriber:
        assert subscriber.status()["counters"]["bad_messages"] == len(messages)
        assert len(subscriber.list_exposures()) == 1


def test_a_message_of_several_parts_or_of_huge_size_is_dropped(hub):
    with raw_client(hub) as client:
        client.socket.send_multipart([b"a", b"b", b"c"])
        assert client.receive()["type"] == "refused"
        with client.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            client.socket.send(bytes(MAX_MESSAGE_BYTES + 2**11), copy=False)
            assert monitor.poll(60_000)
            client.socket.disable_monitor()
    publish(hub)


def test_a_silent_source_stalls_is_aborted_and_loses_nothing_if_it_returns(archive):
    with (
        running_hub(archive, stall_after_s=0.1, abort_after_s=0.3) as hub,
        raw_client(hub) as source,
        Subscriber(hub) as subscriber,
    ):
        source.start()
        source.frame(1, {2: 5})
        exposure = poll_until(subscriber, lambda one: one.status == "aborted")
        assert exposure.end.reason == "aborted"
        subscriber.publish_product("one", "sum", 1, 10, {"sum": 5}, final=True)
        poll_until(subscriber, lambda one: one.products)
        source.frame(2, {2: 1})
        assert poll_until(subscriber, lambda one: one.frame == 2) is exposure
        assert not exposure.products["sum"].final
        source.tell("end", exposure="one", frames=2, shots=20, total_counts=6, reason="complete")
        poll_until(subscriber, lambda one: one.status == "ended")
        assert exposure.counts[2] == 6
        assert subscriber.status()["counters"]["aborted"] >= 1


def test_stalled_shows_until_heartbeats_come(archive):
    with (
        running_hub(archive, stall_after_s=0.2) as hub,
        raw_client(hub) as source,
        Subscriber(hub) as subscriber,
    ):
        source.start()
        exposure = poll_until(subscriber, lambda one: one.status == "stalled")

        def is_running_again():
            source.tell("ping", exposures=["one"])
            subscriber.poll(0)
            return exposure.status == "running"

        wait_until(is_running_again)


def test_a_busy_port_and_a_busy_archive_are_refused(hub, archive, tmp_path):
    with pytest.raises(InputError, match=r"cannot bind .* in use"):
        Hub(tmp_path / "other.sqlite", hub)
    assert not (tmp_path / "other.sqlite").exists()
    (link := tmp_path / "link.sqlite").symlink_to(archive)
    for path in (archive, link):
        with pytest.raises(InputError, match="already in use"):
            Hub(path)
    publish(hub)


@pytest.mark.parametrize("address", ["5555", "tcp://", "http://127.0.0.1:1", "127.0.0.1:70000"])
def test_a_wrong_address_is_named(archive, address):
    with pytest.raises(InputError, match="is not an address"):
        Hub(archive, address)
