"""Messages of protocol version 1, recorded from our own clients and hub."""

import threading
from pathlib import Path

import msgpack
import pytest
import zmq

from streamer import Exposure, Subscriber
from tests.streamer.rig import raw_client
from tofcore import InputError

FROZEN = msgpack.unpackb((Path(__file__).parents[1] / "frozen" / "wire-v1.msgpack").read_bytes())


def test_the_hub_takes_old_messages_and_answers_with_every_old_field(hub):
    (expected,) = FROZEN["update"]["changes"]
    with raw_client(hub) as client:
        client.socket.send(msgpack.packb(FROZEN["to_hub"]))
        client.seq = 100
        found = client.tell("fetch", exposure="last")["result"]
    assert found.keys() >= expected.keys() - {"frames"}
    old, new = Exposure(expected), Exposure(found)
    assert old.counts.tolist() == new.counts.tolist() == [0, 3, 0, 0, 70_000, 0, 0, 1]
    for name in ("start", "end", "shots", "products", "events"):
        assert getattr(old, name) == getattr(new, name)


def test_a_newer_message_is_refused_by_the_hub(hub):
    with raw_client(hub) as client:
        assert "version 2 is newer" in client.tell("ping", v=2)["reason"]


def test_a_newer_hub_is_refused_by_the_client():
    with zmq.Context() as context, context.socket(zmq.ROUTER) as future:
        future.linger = 0
        future.bind("tcp://127.0.0.1:*")
        address = future.getsockopt_string(zmq.LAST_ENDPOINT)
        welcome = msgpack.packb({"v": 2, "type": "welcome"})
        hub = threading.Thread(
            target=lambda: future.send_multipart([future.recv_multipart()[0], welcome])
        )
        hub.start()
        with pytest.raises(InputError, match="version 2 is newer"), Subscriber(address) as client:
            client.poll(60)
        hub.join()
