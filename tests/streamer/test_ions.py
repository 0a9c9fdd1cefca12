"""Single ions on their way through the hub and the archive."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from streamer import Archive, Exposure, Publisher, Subscriber, record, running_hub
from streamer.archive.upkeep import check_exposure, prune
from streamer.ions import listing
from streamer.ions.codec import check_ions, pack_ions, unpack_ions
from streamer.replay import order_events, play
from streamer.sparse import pack_counts
from tests.streamer.rig import SMALL, poll_until, raw_client
from tofcore import InputError, Spectrum
from tofcore.spectrum import Frame
from tofcore.timeline import slice_frames
from tofcore.timeline.framing import frames_of_ions
from tofcore.timeline.ion_list import IONS_UNUSED, IonList

FROZEN = Path(__file__).parents[1] / "frozen"
_random = np.random.default_rng(1)
IONS = IonList(
    np.sort(_random.integers(30, 3000, size=900)),  # the first frames and some others are empty
    _random.integers(SMALL.bins - 20, SMALL.bins, size=900),
    _random.integers(-128, 128, size=900).astype(np.int8),
).in_order()
FRAMES = list(frames_of_ions(IONS, 3000, 10))


def rows(ions):
    columns = *ions, *([] if ions.steps is None else [ions.steps])
    return list(zip(*(one.tolist() for one in columns), strict=True))


def send(exposure, frames):
    for frame in frames:
        exposure.send(*frame, ions=frame.ions if frame.bins.size else None)


def why_unused(exposure):
    assert exposure.measurement.single_ions is None
    (note,) = exposure.measurement.conditions.notes
    assert note.startswith(IONS_UNUSED)
    return note


@st.composite
def listed_frames(draw):
    shots = draw(st.sampled_from([1, 256, 257, 2**16, 2**16 + 1, 2**32]))
    shot = st.integers(0, shots - 1) | st.just(shots - 1)
    bin_ = st.integers(0, 3) | st.integers(2**24 - 2, 2**24 - 1)
    ions = draw(st.lists(st.tuples(shot, bin_, st.integers(-128, 127)), min_size=1, max_size=20))
    return shots, [one[: 2 + has_steps] for has_steps in [draw(st.booleans())] for one in ions]


@given(listed_frames())
def test_ions_in_any_order_come_back_in_the_order_of_arrival(frame):
    shots, ions = frame
    columns = tuple(zip(*ions, strict=True))
    packed = pack_counts(*np.unique(columns[1], return_counts=True))
    sent = pack_ions(columns, shots, packed)
    assert check_ions(sent._asdict(), shots, len(ions)) == sent
    assert rows(unpack_ions(sent, packed)) == sorted(ions)
    assert len(sent.shot_index) == len(ions) * (1 + (shots > 2**8) + 2 * (shots > 2**16))


_ANY = st.none() | st.binary(max_size=8) | st.integers() | st.text(max_size=2)


@given(_ANY | st.fixed_dictionaries({"shot_index": st.binary(max_size=8), "steps": _ANY}))
def test_whatever_a_client_sends_is_refused_or_lies_within_the_frame(fields):
    try:
        ions = check_ions(fields, 200, 2)
    except InputError:
        return
    found = unpack_ions(ions, pack_counts(np.array([7]), np.array([2])))
    assert found.bins.tolist() == [7, 7] and found.shot_index.max() < 200


def test_prompt_slow_and_late_subscribers_and_the_archive_agree_over_a_restart(
    archive, monkeypatch
):
    monkeypatch.setattr(record, "_RECENT_BYTES", 2**13)
    with running_hub(archive) as address:
        source, prompt = Publisher(address), Subscriber(address, ions=True)
        exposure, earlier = source.exposure(SMALL), []
        for stop in (2, 5, 6, 50, 52, 150):  # frames from the hub's memory, and from its archive
            send(exposure, FRAMES[exposure.frame : stop])
            seen = poll_until(prompt, lambda one: one.frame == exposure.frame)
            earlier.append((stop, seen.measurement.ion_list))
        source.flush()
    with running_hub(archive, bind=address), source, prompt:
        send(exposure, FRAMES[150:])
        exposure.end()
        poll_until(prompt, lambda one: one.end)
        with Subscriber(address, unfinished_for="mine") as late, raw_client(address) as plain:
            holders = [seen, poll_until(late, lambda one: one.end), late.fetch("last")]
            unasked = plain.tell("fetch", exposure="last", slices=True)["result"]
    assert "histogram" in unasked and not unasked.keys() & {"ions", "without_ions"}
    with Archive.open(archive) as opened:
        holders.append(opened.load("last"))
        assert check_exposure(opened, 1) is None
        part = opened.stretch(holders[-1], 498, 1502)
    for one in holders:
        assert rows(one.measurement.ion_list) == rows(IONS)
        assert (one.slices, one.spectrum.notes) == (slice_frames(FRAMES), ())
    assert (rows(part.ion_list), part.single_ions.first_shot) == (
        rows(IONS.between(500, 1500)),
        500,
    )
    assert earlier[0][1] is None
    assert all(rows(ions) == rows(IONS.between(0, 10 * stop)) for stop, ions in earlier[1:])


def test_bad_ions_from_python_cost_no_count_and_the_user_is_told(hub):
    causes = [
        (([0, 1], [5, 6]), "do not add up"),
        (([0], [5]), "do not add up"),
        (([0, 1], [5, 5 + 2**24]), "do not add up"),
        (([0, 10], [5, 5]), "shot 10 is not among"),
        (([-1, 0], [5, 5]), "shot -1 is not among"),
        (([0, 0.5], [5, 5]), "whole numbers"),
        (([0, 1], [5, 5], [0, 128]), "-128 to 127"),
        (7, "rows of numbers"),
        (None, "frame 2 came without them"),
    ]
    with Publisher(hub) as source, Subscriber(hub, follow=False, ions=True) as subscriber:
        for ions, cause in causes:
            with capture_logs() as logs, source.exposure(SMALL) as exposure:
                for listed in (([0, 9], [5, 5]), ions, ions):
                    exposure.send(10, [5], [2], ions=listed)
            assert sum("counts kept" in one["event"] and cause in one["cause"] for one in logs) == 1
            source.flush()
            found = subscriber.fetch(exposure.id)
            assert found.counts[5] == 6 and cause in why_unused(found)


def test_bad_ions_from_another_client_cost_no_count(hub):
    good = {"shot_index": b"\0\1"}
    causes = [
        ({"ions": "text"}, {}, "is a map"),
        ({"ions": {"shot_index": b"\0"}}, {}, "for each of the frame's counts"),
        ({"ions": {"shot_index": b"\0\5"}}, {}, "shot 5 is not among"),
        ({"ions": good | {"steps": b"\0"}}, {}, "steps"),
        ({"ions": good, "shots": None}, {}, "shots are unknown"),
        ({"ions": good}, {"synthetic_order": True}, "made up"),
        ({"without_ions": "the buffer overflowed"}, {}, "the buffer overflowed"),
    ]
    frame = {"frame": 1, "shots": 5, "bins": b"\1\0\0\0", "counts": b"\2"}
    with raw_client(hub) as client, Subscriber(hub, follow=False, ions=True) as subscriber:
        for number, (fields, facts, cause) in enumerate(causes):
            client.start(str(number), **facts)
            assert client.tell("frame", exposure=str(number), **frame | fields) is None
            found = subscriber.fetch("last")
            assert found.counts[1] == 2 and cause in why_unused(found)


@pytest.mark.parametrize(("limit", "most"), [("MAX_IONS", 500), ("MAX_FRAMES", 150)])
def test_past_a_limit_the_counts_go_on_and_an_earlier_stretch_has_its_ions(
    archive, monkeypatch, limit, most
):
    monkeypatch.setattr(listing, limit, most)
    with running_hub(archive) as hub, Publisher(hub) as source:
        with Subscriber(hub, ions=True) as subscriber, source.exposure(SMALL) as exposure:
            send(exposure, FRAMES[:100])
            assert poll_until(subscriber, lambda one: one.frame == 100).has_ions
            send(exposure, FRAMES[100:])
            seen = poll_until(subscriber, lambda one: one.frame == 300)
        whole = Spectrum(np.bincount(IONS.bins), SMALL, 3000)
        replayed = play(order_events(whole, IONS.bins, IONS.shot_index, 10), source)
    with Archive.open(archive) as opened:
        stored = opened.load(exposure.id)
        for one in (seen, stored, opened.load(replayed.id)):
            assert one.total_counts == 900 and f"at most {most}" in why_unused(one)
        early = opened.stretch(stored, 0, 1000)
        assert opened.stretch(stored, 1000, None).single_ions is None
        assert opened.rows("SELECT DISTINCT exposure FROM ions") == [(1,)]
    assert rows(early.ion_list) == rows(IONS.between(0, 1000))
    assert not any(note.startswith(IONS_UNUSED) for note in early.conditions.notes)


def test_a_hub_that_lost_its_archive_gets_the_counts_back_and_says_that_the_ions_are_gone(tmp_path):
    with running_hub(tmp_path / "lost.sqlite") as address:
        source, prompt = Publisher(address), Subscriber(address, ions=True)
        send(exposure := source.exposure(SMALL), FRAMES[:20])
        poll_until(prompt, lambda one: one.frame == 20)
        source.flush()
    with running_hub(tmp_path / "new.sqlite", bind=address), source, prompt:
        send(exposure, FRAMES[20:])
        exposure.end()
        for one in (poll_until(prompt, lambda one: one.end), prompt.fetch("last")):
            assert one.total_counts == 900 and listing.MERGED in why_unused(one)


def test_garbled_ions_cost_no_count_and_pruning_leaves_none(archive):
    with running_hub(archive) as address, Publisher(address) as source:
        for _ in range(2):
            with source.exposure(SMALL) as exposure:
                send(exposure, FRAMES)
    with closing(sqlite3.connect(archive)) as database, database:
        database.execute("UPDATE ions SET checksum = 0 WHERE exposure = 2 AND frame > 200")
    with Archive.open(archive) as opened:
        found = opened.load("last")
        assert found.slices == slice_frames(FRAMES) and "damaged" in why_unused(found)
        assert "single ions are garbled" in check_exposure(opened, 2)
    prune(archive, [1], frames_only=True)
    prune(archive, [2], frames_only=False)
    with Archive.open(archive) as opened:
        assert not opened.rows("SELECT exposure FROM ions UNION SELECT exposure FROM ion_totals")
        found = opened.load("last")
        assert check_exposure(opened, 1) is None
    assert (found.total_counts, found.has_ions, found.spectrum.notes) == (900, False, ())


def test_an_old_archive_takes_ions_and_its_own_exposures_stay_as_they_are(tmp_path):
    path = shutil.copy(FROZEN / "archive-v1.sqlite", tmp_path)
    with running_hub(path) as hub, Publisher(hub) as source, source.exposure(SMALL) as exposure:
        send(exposure, [*FRAMES[:9], Frame(10, *FRAMES[0][1:])])
    with Archive.open(path) as opened:
        *old, new = (opened.load(one.id) for one in opened.exposures())
    assert rows(new.measurement.ion_list) == rows(IONS.between(0, 90))
    assert all(not one.has_ions and one.spectrum.notes == one.start.notes for one in old)


def test_the_frozen_messages_and_archive_give_their_ions(hub):
    expected = [(0, 1, -128), (0, 4, 5), (9, 4, 127), (12, 7, 0), (309, 1, 0)]
    frozen = msgpack.unpackb((FROZEN / "wire-v1-ions.msgpack").read_bytes())
    with raw_client(hub) as client:
        client.socket.send(msgpack.packb(frozen["to_hub"]))
        found = client.tell("fetch", exposure="last", ions=True)["result"]
    assert (found["frames"], found["ions"]) == (
        frozen["change"]["frames"],
        frozen["change"]["ions"],
    )
    with Archive.open(FROZEN / "archive-v1-ions.sqlite") as opened:
        for one in (Exposure(frozen["change"]), opened.load("whole")):
            assert rows(one.measurement.ion_list) == expected
        assert why_unused(opened.load("partial")).endswith("frame 2 came without them")
