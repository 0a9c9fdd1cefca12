import shutil
import sqlite3
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from streamer import Archive, Hub, Publisher, Subscriber, running_hub
from streamer.archive import is_archive
from streamer.archive.upkeep import check_exposure, check_file, choose_to_prune, prune
from tests.streamer.rig import SMALL, poll_until, publish, send_frames
from tofcore import InputError

FROZEN = Path(__file__).parents[1] / "frozen" / "archive-v1.sqlite"
FROZEN_COUNTS = [0, 3, 0, 0, 70_000, 0, 0, 1]


def alter(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute(statement)


@pytest.fixture
def three(archive):
    with running_hub(archive) as hub:
        return [publish(hub, frames=100, seed=seed) for seed in range(3)]


def test_a_stopped_hub_leaves_one_file_that_holds_every_frame(three, archive):
    assert list(archive.parent.iterdir()) == [archive]
    with Archive.open(archive) as opened:
        assert [one.id for one in opened.exposures()] == [id_ for id_, _ in three]
        frames = list(opened.frames("last"))
        assert list(archive.parent.iterdir()) == [archive]
    total = np.zeros(SMALL.bins, np.int64)
    for frame in frames:
        total[frame.bins] += frame.counts
    assert len(frames) == 100 and (total == three[-1][1]).all()


def test_a_restarted_hub_goes_on_from_a_snapshot_and_the_frames_since(archive, monkeypatch):
    monkeypatch.setattr("streamer.hub.ledger._SNAPSHOT_BYTES", 0)
    with running_hub(archive) as hub:
        publisher = Publisher(hub)
        sent = send_frames(exposure := publisher.exposure(SMALL), 40)
        publisher.flush()
    with Archive.open(archive) as opened:
        assert 0 < opened.rows("SELECT frame FROM snapshots")[0][0] < 40
    with running_hub(archive, bind=hub), publisher, Subscriber(hub) as subscriber:
        sent += send_frames(exposure, 5, seed=1)
        assert (poll_until(subscriber, lambda one: one.frame == 45).counts == sent).all()


def test_a_flipped_bit_is_found_and_spares_the_other_exposures(three, archive):
    alter(archive, "UPDATE frames SET counts = zeroblob(length(counts)) WHERE rowid = 7")
    alter(archive, "UPDATE snapshots SET checksum = 0 WHERE exposure = 2")
    with Archive.open(archive) as opened:
        assert check_file(opened) == []
        assert "frame 7 " in check_exposure(opened, 1)
        assert check_exposure(opened, 3) is None
        with pytest.raises(InputError, match="damaged"):
            list(opened.frames(three[0][0]))
        for id_, sent in three:
            assert (opened.load(id_).counts == sent).all()


def test_random_damage_is_refused_or_harmless_but_never_miscounted(archive):
    random, whole, refused = np.random.default_rng(0), np.fromfile(FROZEN, np.uint8), 0
    for _ in range(400):
        damaged = whole.copy()
        damaged[random.choice(np.flatnonzero(whole))] = random.integers(256)
        damaged.tofile(archive)
        try:
            with Archive.open(archive) as opened:
                check_file(opened)
                check_exposure(opened, 1)
                assert opened.load("last").counts.tolist()[:8] == FROZEN_COUNTS
                opened.exposures()
        except InputError:
            refused += 1
    assert 0 < refused < 400


def test_frames_that_a_damaged_index_gives_out_of_order_end_the_reading(archive):
    whole = FROZEN.read_bytes()
    entry = bytes([4, 9, 1, 1, 2, 2])  # exposure 1, frame 2, row 2
    assert whole.count(entry) == 1
    archive.write_bytes(whole.replace(entry, bytes([4, 9, 1, 1, 0x9E, 2])))
    with Archive.open(archive) as opened, pytest.raises(InputError, match="damaged"):
        list(islice(opened.frames("last"), 100))


def test_a_garbled_result_does_not_cost_the_counts_and_can_be_made_again(archive):
    shutil.copy(FROZEN, archive)
    for table in ("products", "events"):
        alter(archive, f"UPDATE {table} SET data = '{{'")
    with Archive.open(archive) as opened:
        assert "the counts are sound" in check_exposure(opened, 1)
    with running_hub(archive) as hub, Subscriber(hub, follow=False) as processor:
        exposure = processor.fetch("last")
        assert (exposure.counts.tolist(), exposure.products) == (FROZEN_COUNTS, {})
        processor.publish_event(exposure.id, "sum", "first", 2, 30, {"again": True})
    with Archive.open(archive) as opened:
        assert [one.data for one in opened.load("last").events] == [{"again": True}]


def test_other_files_are_refused_and_left_alone(tmp_path):
    text, foreign = tmp_path / "notes.txt", tmp_path / "foreign.sqlite"
    text.write_text("channel,counts\n" * 99)
    alter(foreign, "CREATE TABLE theirs (a)")
    for path in (text, foreign):
        before = path.read_bytes()
        for opener in (Hub, Archive.open):
            with pytest.raises(InputError, match="is not an archive"):
                opener(path)
        assert path.read_bytes() == before and not is_archive(path)
    assert not is_archive(tmp_path) and not is_archive(tmp_path / "absent")


def test_pruning(three, archive):
    size = archive.stat().st_size
    with Archive.open(archive) as opened:
        exposures = opened.exposures()
    assert choose_to_prune(exposures, None, keep=1) == exposures[:2]
    assert choose_to_prune(exposures, exposures[1].time, keep=None) == exposures[:1]
    assert choose_to_prune(exposures, None, keep=9) == []
    prune(archive, [1], frames_only=True)
    prune(archive, [3], frames_only=False)
    assert archive.stat().st_size < size
    with running_hub(archive) as hub:
        publish(hub)
        with pytest.raises(InputError, match="in use"):
            prune(archive, [2], frames_only=False)
    with Archive.open(archive) as opened:
        assert [one.number for one in opened.exposures()] == [1, 2, 4]
        assert [check_exposure(opened, number) for number in (1, 2, 4)] == [None] * 3
        assert (opened.load(three[0][0]).counts == three[0][1]).all()
        assert len(list(opened.frames(three[0][0]))) == 1


def test_the_frozen_version_1_opens_and_a_newer_one_is_refused(archive):
    shutil.copy(FROZEN, archive)
    with running_hub(archive) as hub, Subscriber(hub) as subscriber:
        exposure = poll_until(subscriber, lambda one: one.end)
    assert exposure.counts.tolist() == FROZEN_COUNTS
    assert (exposure.shots, exposure.start.position.row) == (30, 2)
    assert (exposure.products["sum"].data, exposure.events[0].key) == ({"sum": 70_004}, "first")
    alter(archive, "PRAGMA user_version = 2")
    for opener in (Hub, Archive.open):
        with pytest.raises(InputError, match="archive version 2 is newer"):
            opener(archive)
