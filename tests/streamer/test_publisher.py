import socket
import subprocess
import sys
import threading

import numpy as np
import pytest
from structlog.testing import capture_logs

from streamer import Archive, Publisher, Subscriber, running_hub
from streamer.link import _FIRST_TRY_S
from tests.builders import wait_until
from tests.streamer.rig import SMALL, poll_until, send_frames
from tofcore import InputError, Position


@pytest.fixture
def nobody(archive):
    """An address of ours at which no hub listens yet."""
    with running_hub(archive) as address:
        return address


def load(archive, exposure="last"):
    with Archive.open(archive) as opened:
        return opened.load(exposure)


def test_the_facts_of_an_exposure_arrive(hub, archive):
    facts = {"polarity": "negative", "label": "Ø'; --", "origin": "measured", "notes": ("a",)}
    position = Position(np.float32(1.5), 2, "grid", np.int64(3), 4)
    with Publisher(hub) as publisher, publisher.exposure("cosima", position=position, **facts) as e:
        e.send_histogram(np.int64(7), np.arange(131_072) % 2.0)
    spectrum = load(archive).spectrum
    assert {name: getattr(spectrum, name) for name in facts} == facts
    assert (spectrum.position, spectrum.shots, spectrum.total_counts) == (position, 7, 65_536)


def test_one_frame_of_unknown_shots_makes_the_sum_unknown(hub, archive):
    with Publisher(hub) as publisher, publisher.exposure(SMALL, label="bad \udcff name") as e:
        for shots in (5, None, 5):
            e.send(shots, [], [])
    assert (load(archive).frame, load(archive).shots) == (3, None)


@pytest.mark.parametrize(("error", "reason"), [(OSError, "error"), (KeyboardInterrupt, "stopped")])
def test_an_exception_ends_the_exposure_and_keeps_its_counts(hub, archive, error, reason):
    with Publisher(hub) as publisher, pytest.raises(error), publisher.exposure(SMALL) as exposure:
        exposure.send(1, [3], [4])
        raise error
    assert (load(archive).end.reason, load(archive).total_counts) == (reason, 4)


def test_a_bad_frame_raises_and_the_exposure_goes_on(hub, archive):
    with Publisher(hub) as publisher:
        with pytest.raises(InputError, match="polarity"):
            publisher.exposure(SMALL, polarity="up")
        exposure = publisher.exposure(SMALL)
        for shots, bins in ((1, [SMALL.bins]), (-1, [1]), (1.5, [1])):
            with pytest.raises(InputError):
                exposure.send(shots, bins, [1])
        exposure.send(1, [3], [4])
    assert (load(archive).end.reason, load(archive).frame) == ("stopped", 1)


def test_a_source_may_start_before_the_hub_and_says_that_it_waits(nobody, archive):
    with capture_logs() as logs, Publisher(nobody) as publisher:
        with publisher.exposure(SMALL) as exposure:
            sent = send_frames(exposure, 400)
        wait_until(lambda: any(one["event"] == "waiting for the hub" for one in logs))
        with running_hub(archive, bind=nobody):
            publisher.flush()
    assert (load(archive).counts == sent).all()


def test_a_full_buffer_blocks_the_source_until_the_hub_is_back(nobody, archive):
    with capture_logs() as logs, Publisher(nobody, buffer_bytes=20_000) as publisher:
        exposure = publisher.exposure(SMALL)
        sender = threading.Thread(target=send_frames, args=(exposure, 100))
        sender.start()
        wait_until(lambda: any("buffer is full" in one["event"] for one in logs))
        assert exposure.frame < 20
        with running_hub(archive, bind=nobody):
            sender.join()
            publisher.close()
    assert load(archive).frame == 100


def test_closing_can_give_up_and_says_what_is_lost(nobody):
    publisher = Publisher(nobody)
    publisher.exposure(SMALL).send(1, [1], [1])
    with pytest.raises(InputError, match="never acknowledged 3 messages"):
        publisher.close(timeout_s=0.05)


@pytest.mark.parametrize("frames_after", [0, 300])
def test_a_hub_with_a_new_archive_gets_the_whole_exposure_back(tmp_path, frames_after):
    with running_hub(tmp_path / "lost.sqlite") as address:
        publisher, subscriber = Publisher(address), Subscriber(address)
        exposure = publisher.exposure(SMALL)
        sent = send_frames(exposure, 5)
        seen = poll_until(subscriber, lambda one: one.frame == 5)
        publisher.flush()
        taken = seen.take_new()[1].sum()
    sent += send_frames(exposure, frames_after, seed=1)
    exposure.end()
    with running_hub(tmp_path / "new.sqlite", bind=address), subscriber:
        publisher.close()
        assert poll_until(subscriber, lambda one: one.end) is seen
    for holder in (seen, load(tmp_path / "new.sqlite")):
        assert (holder.counts == sent).all()
        assert holder.shots == exposure.shots
    assert taken + seen.take_new()[1].sum() == sent.sum()


def test_a_refusal_by_the_hub_reaches_the_user(hub, monkeypatch):
    monkeypatch.setattr("streamer.hub.ledger.MAX_OPEN", 0)
    with pytest.raises(InputError, match="at most 0 open"), Publisher(hub) as publisher:
        publisher.exposure(SMALL).send(1, [1], [1])


@pytest.mark.parametrize("told_by", ["send", "flush", "close"])
def test_a_refused_exposure_raises_once_and_the_others_go_on(hub, archive, monkeypatch, told_by):
    monkeypatch.setattr("streamer.hub.ledger.MAX_OPEN", 1)
    publisher = Publisher(hub)
    good = publisher.exposure(SMALL)
    with publisher._changed:  # so that these frames are on their way before the refusal
        bad = publisher.exposure(SMALL, label="one too many")
        send_frames(bad, 5)
    wait_until(lambda: bad._refusal)
    sent = send_frames(good, 5)
    good.end()
    with publisher.exposure(SMALL) as later:
        later.send(1, [1], [7])
    calls = {"send": lambda: bad.send(1, [1], [1]), "flush": publisher.flush}
    with pytest.raises(InputError, match=r"one too many.*at most 1 open"):
        calls.get(told_by, publisher.close)()
    publisher.close()
    assert (load(archive, good.id).counts == sent).all()
    assert (load(archive, later.id).total_counts, load(archive, later.id).number) == (7, 2)


FORKING = """
import os, sys
from streamer import Publisher, Subscriber
with Publisher(sys.argv[1]) as publisher, publisher.exposure("cosima") as exposure:
    subscriber = Subscriber(sys.argv[1])
    exposure.send(1, [1], [1])
    if not os.fork():
        for call in (lambda: exposure.send(1, [1], [10]), exposure.end, publisher.flush,
                     lambda: publisher.exposure("cosima"), subscriber.poll):
            try:
                call()
            except RuntimeError as error:
                print(error)
        with Publisher(sys.argv[1]) as own, own.exposure("cosima") as other:
            other.send(1, [1], [100])
        sys.exit(0)
    assert os.wait()[1] == 0
    exposure.send(1, [1], [1])
"""


def test_a_forked_child_is_told_to_make_its_own_client_and_harms_nothing(hub, archive):
    done = subprocess.run([sys.executable, "-c", FORKING, hub], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("make a new one in the child") == 5
    with Archive.open(archive) as opened:
        stored = sorted((one.total_counts, one.status) for one in opened.exposures())
    assert stored == [(2, "ended"), (100, "ended")]


def test_a_source_that_is_blocked_by_a_full_buffer_can_be_made_to_give_up(nobody):
    publisher = Publisher(nobody, buffer_bytes=20_000)
    publisher.give_up_after(0.1)
    with pytest.raises(InputError, match="never acknowledged"), publisher:
        send_frames(publisher.exposure(SMALL), 100)


def test_a_port_that_never_answers_does_not_hang_the_start(monkeypatch):
    monkeypatch.setattr("streamer.link._FIRST_TRY_S", _FIRST_TRY_S / 20)
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        Publisher(f"127.0.0.1:{mute.getsockname()[1]}") as publisher,
    ):
        assert not publisher.connected
