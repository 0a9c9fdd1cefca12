"""Slices, housekeeping values and metadata on their way through the hub and the archive."""

import shutil
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamer import Archive, Publisher, Subscriber, record, running_hub
from streamer.archive.upkeep import prune
from streamer.hub import ledger
from streamer.replay import deal_spectrum, play
from streamer.start import SYNTHETIC_NOTE
from tests.streamer.rig import SMALL, poll_until, raw_client
from tests.tofcore.test_timeline import random_frames
from tofcore import InputError, Spectrum
from tofcore.timeline import slice_frames

FROZEN = Path(__file__).parents[1] / "frozen"
FRAMES = list(random_frames(1100, seed=1, bins=SMALL.bins))


def send(exposure, frames):
    for frame in frames:
        exposure.send(*frame, frame.housekeeping)


def test_prompt_slow_and_late_subscribers_and_the_archive_agree_over_a_restart(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(record, "_RECENT_BYTES", 2**15)
    monkeypatch.setattr(ledger._Entry.__init__, "__defaults__", (0.0, 0, 2**20))
    path = tmp_path / "a.sqlite"
    with running_hub(path) as address:
        source, prompt = Publisher(address), Subscriber(address)
        exposure = source.exposure(SMALL, metadata={"primary_ion": "Bi3", "stage": [1, 2.5]})
        for first in range(0, 700, 70):  # more than the hub keeps apart, or not, as timing has it
            send(exposure, FRAMES[first : first + 70])
            seen = poll_until(prompt, lambda one: one.frame == exposure.frame)
            assert seen.slices == slice_frames(FRAMES[: first + 70])
        source.flush()
    with running_hub(path, bind=address), source, prompt:
        send(exposure, FRAMES[700:])
        exposure.end()
        poll_until(prompt, lambda one: one.end)
        with Subscriber(address) as late, Subscriber(address, slices=False) as plain:
            holders = [seen, poll_until(late, lambda one: one.end), late.fetch("last")]
            assert poll_until(plain, lambda one: one.end).slices is None
    with Archive.open(path) as archive:
        assert archive.rows("SELECT count(*) FROM slices") == [(1,)]
        holders.append(archive.load("last"))
        assert [f.housekeeping for f in archive.frames("last")] == [f.housekeeping for f in FRAMES]
    for one in holders:
        assert one.slices == slice_frames(FRAMES)
        assert one.spectrum.metadata == {"primary_ion": "Bi3", "stage": [1, 2.5]}


def test_a_client_that_does_not_ask_gets_no_slices_and_a_total_leaves_one_wide_slice(hub):
    with raw_client(hub) as client, Subscriber(hub) as subscriber:
        client.start()
        client.frame(1, {2: 1})
        poll_until(subscriber, lambda one: one.frame == 1)
        client.frame(7, {2: 5, 3: 1}, kind="total", shots=70)
        client.frame(8, {3: 1})
        slices = poll_until(subscriber, lambda one: one.frame == 8).slices
        assert not client.tell("fetch", exposure="last")["result"].keys() & {"slices", "beside"}
    assert (slices.frames.tolist(), slices.tally.clock.tolist()) == ([0, 1, 7, 8], [0, 10, 70, 80])
    assert slices.counts.tolist() == [1, 4, 1, 1]


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("text", {"metadata": "text"}),
        ({"a": float("nan"), "b": {"c": "x" * 5000}}, None),
        (None, {}),
    ],
)
def test_no_metadata_or_housekeeping_costs_an_exposure(hub, given, kept):
    frame = {
        "exposure": "one",
        "frame": 1,
        "shots": 5,
        "bins": struct.pack("<I", 1),
        "counts": b"\2",
    }
    with raw_client(hub) as client, Subscriber(hub) as subscriber:
        assert client.start(metadata=given) is None
        assert client.tell("frame", **frame, housekeeping={"v": 1, "w": "on", "x": 1e300}) is None
        found = subscriber.fetch("last")
    assert found.start.metadata == ({**given, "a": None} if kept is None else kept)
    assert (found.total_counts, found.tally.names) == (2, ("v",))


def test_python_is_told_at_once_what_cannot_be_sent(hub):
    with Publisher(hub) as source:
        with pytest.raises(InputError, match="metadata is limited"):
            source.exposure(SMALL, metadata=dict.fromkeys(map(str, range(65))))
        with source.exposure(SMALL) as exposure:
            with pytest.raises(InputError, match="'valve' is not a number"):
                exposure.send(1, [1], [1], {"valve": "open"})
            exposure.send(1, [1], [1], dict.fromkeys(map(str, range(32)), np.float32(1)))
            with pytest.raises(InputError, match="at most 32"):
                exposure.send(1, [1], [1], {"more": 1})
    assert exposure.frame == 1


def test_a_made_up_order_has_no_slices_even_from_an_older_source(hub):
    with Publisher(hub) as source, Subscriber(hub) as subscriber:
        dealt = play(deal_spectrum(Spectrum(np.ones(SMALL.bins, int), SMALL, 900)), source)
        with source.exposure(SMALL, notes=[SYNTHETIC_NOTE]) as older:
            send(older, FRAMES[:3])
        source.flush()
        assert dealt.start.synthetic_order
        assert [subscriber.fetch(one.id).slices for one in (dealt, older)] == [None, None]


def test_old_archives_have_their_slices_and_take_housekeeping(tmp_path):
    path = shutil.copy(FROZEN / "archive-v1.sqlite", tmp_path)
    with running_hub(path) as hub, Publisher(hub) as source, source.exposure(SMALL) as exposure:
        send(exposure, FRAMES[:5])
    with Archive.open(path) as archive:
        assert archive.load("last").tally.names == ("a",)
        for one in archive.exposures():
            assert archive.load(one.id).slices == slice_frames(archive.frames(one.id))


def test_the_frozen_archive_with_housekeeping_and_stored_slices_opens():
    with Archive.open(FROZEN / "archive-v1-housekeeping.sqlite") as archive:
        assert archive.rows("SELECT frame FROM slices") == [(3,)]
        found = archive.load("last")
        assert found.slices == slice_frames(archive.frames("last"))
    assert found.start.metadata == {"primary_ion": "In"}
    assert found.tally.series("beam_na").mean.tolist() == [0.5, 0.25, 0.125, 0.0625]


def test_a_garbled_frame_costs_the_order_but_no_count_and_pruning_leaves_nothing(tmp_path):
    path = tmp_path / "a.sqlite"
    with running_hub(path) as address, Publisher(address) as source:
        for _ in range(2):
            with source.exposure(SMALL) as exposure:
                send(exposure, FRAMES[:20])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE frames SET checksum = 0 WHERE exposure = 2 AND frame = 3")
    with Archive.open(path) as archive:
        slices = archive.load("last").slices
    assert (len(slices), slices.counts.sum()) == (1, 180)
    prune(path, [1], frames_only=True)
    prune(path, [2], frames_only=False)
    with Archive.open(path) as archive:
        assert archive.rows("SELECT count(*) FROM housekeeping") == [(0,)]
        assert archive.load("last").slices.frames.tolist() == [0, 20]
