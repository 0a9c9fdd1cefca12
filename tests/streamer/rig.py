"""Small exposures, and a client that uses nothing of ours."""

import struct
import time
from contextlib import contextmanager

import msgpack
import numpy as np
import zmq

from streamer import Publisher
from tofcore import Instrument

SMALL = Instrument(name="small", bins=4096)


def send_frames(exposure, frames, seed=0, ions=50):
    """Send random frames of 10 shots, and return their sum."""
    size, random = exposure.start.instrument.bins, np.random.default_rng(seed)
    histogram = np.zeros(size, np.int64)
    for _ in range(frames):
        bins = random.integers(size, size=ions)
        exposure.send(10, bins, np.ones(ions, int))
        np.add.at(histogram, bins, 1)
    return histogram


def publish(address, frames=3, seed=0, key=None, **facts):
    """Publish a whole exposure; return its id and histogram."""
    with Publisher(address, key=key) as publisher, publisher.exposure(SMALL, **facts) as exposure:
        return exposure.id, send_frames(exposure, frames, seed)


def poll_until(subscriber, condition):
    """Return the first changed exposure that meets the condition."""
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        for exposure in subscriber.poll(1.0):
            if condition(exposure):
                return exposure
    raise AssertionError("no exposure met the condition")


class Raw:
    def __init__(self, socket):
        self.socket, self.seq = socket, 0

    def send(self, kind, /, **fields):
        self.socket.send(msgpack.packb({"v": 1, "type": kind, **fields}))

    def receive(self):
        return msgpack.unpackb(self.socket.recv())

    def tell(self, kind, /, **fields):
        """Send a numbered message; return the reply before its ack, or None if there is none."""
        self.seq += 1
        self.send(kind, seq=self.seq, **fields)
        replies = list(iter(self.receive, {"v": 1, "type": "ack", "seq": self.seq}))
        return replies[-1] if replies else None

    def start(self, exposure="one", bins=8, **facts):
        start = {"instrument": {"bins": bins}, "time": 0, **facts}
        return self.tell("start", exposure=exposure, start=start)

    def frame(self, number, counts, exposure="one", kind="frame", shots=10):
        size = len(counts)
        bins, values = struct.pack(f"<{size}I", *counts), struct.pack(f"<{size}Q", *counts.values())
        fields = {"frame": number, "shots": shots, "bins": bins, "counts": values}
        return self.tell(kind, exposure=exposure, **fields)


@contextmanager
def raw_client(address, hello=True):
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(address)
        client = Raw(socket)
        if hello:
            client.send("hello", name="raw", publish=True)
            assert client.receive()["type"] == "welcome"
        yield client
