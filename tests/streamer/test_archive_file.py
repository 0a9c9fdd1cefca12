"""The archive's one file, beside readers, and on disks that are read-only or full."""

import json
import shutil
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import pytest
from structlog.testing import capture_logs

from streamer import Archive, Publisher, Subscriber, running_hub
from streamer.archive.file import ArchiveFile
from streamer.archive.pruner import Pruner, has_leftovers
from streamer.archive.upkeep import check_exposure, check_file, check_log, prune
from tests.builders import wait_until
from tests.namespaces import private_network
from tests.streamer.rig import SMALL, publish, send_frames
from tofcore import InputError

READER = """
import sys
from streamer.archive import Archive, is_archive
for path in sys.argv[1:]:
    print(is_archive(path), [one.total_counts for one in Archive.open(path).exposures()])
"""
FILLER = """
import sys
import numpy as np
from streamer import Publisher
publisher = Publisher(sys.argv[1])
for frames in (700, 700, 10_000):
    with publisher.exposure("cosima") as exposure:
        for _ in range(frames):
            exposure.send(200, np.arange(500), np.ones(500, int))
            publisher.flush()
"""


def ended_in(path):
    """Return the totals of the ended exposures, all of which must be sound."""
    with Archive.open(path) as opened:
        ended = [one for one in opened.exposures() if one.status == "ended"]
        assert not check_file(opened) and not any(check_exposure(opened, e.number) for e in ended)
    return [one.total_counts for one in ended]


def ended_in_a_copy(archive):
    """Copy in a way that keeps the locks of the hub in this process, as `cp` would."""
    subprocess.run(["cp", archive, copy := archive.with_name("copy.sqlite")], check=True)
    try:
        return ended_in(copy)
    except (InputError, AssertionError):  # taken in the middle of a checkpoint
        return None


@contextmanager
def transaction_on(archive):
    with Archive.open(archive) as reader, reader.one_moment():
        reader.exposures()
        yield


def warnings_of(hub):
    with Subscriber(hub, follow=False) as subscriber:
        return " ".join(subscriber.status()["warnings"])


def test_the_file_alone_holds_each_ended_exposure_beside_an_idle_reader(archive):
    with running_hub(archive) as hub:
        reader = Archive.open(archive)
        totals = [publish(hub, frames)[1].sum() for frames in (1, 2, 3, 4)]
        wait_until(lambda: ended_in_a_copy(archive) == totals)
        assert warnings_of(hub) == ""
        totals.append(publish(hub)[1].sum())
    with reader:
        assert ended_in_a_copy(archive) == totals
        assert check_log(reader) == []


def test_hub_and_check_say_when_a_transaction_keeps_exposures_out_of_the_file(hub, archive):
    with transaction_on(archive):
        publish(hub)
        wait_until(lambda: "archive.sqlite-wal" in warnings_of(hub))
        with Archive.open(archive) as opened:
            assert "holds changes to 1 finished" in check_log(opened)[0]
    wait_until(lambda: not warnings_of(hub))
    assert ended_in_a_copy(archive) == [150]


@pytest.mark.parametrize("obstacle", ["transaction", "prune"])
def test_a_starting_hub_waits_for_what_passes_and_says_so(archive, obstacle):
    def start_and_publish():
        with running_hub(archive) as hub:
            publish(hub)

    start_and_publish()
    starter = threading.Thread(target=start_and_publish)
    is_reader = obstacle == "transaction"
    with (
        capture_logs() as logs,
        transaction_on(archive) if is_reader else closing(ArchiveFile(archive, pruning=True)),
    ):
        starter.start()
        wait_until(lambda: any(obstacle in one["event"] for one in logs))
    starter.join()
    assert ended_in(archive) == [150, 150]


@pytest.mark.parametrize("mishap", ["deleted", "moved", "replaced", "folder deleted", "no log"])
def test_an_archive_that_vanishes_under_its_hub_is_written_anew(tmp_path, mishap):
    archive, moved = tmp_path / "kept" / "archive.sqlite", tmp_path / "moved.sqlite"
    with running_hub(archive) as hub, Publisher(hub) as publisher:
        publish(hub)
        send_frames(exposure := publisher.exposure(SMALL), 2)
        publisher.flush()
        moved.write_text("theirs")
        {
            "deleted": archive.unlink,
            "moved": lambda: archive.replace(moved),
            "replaced": lambda: moved.replace(archive),
            "folder deleted": lambda: archive.parent.rename(tmp_path / "bin"),
            "no log": archive.with_name("archive.sqlite-wal").unlink,
        }[mishap]()
        shutil.rmtree(tmp_path / "bin", ignore_errors=True)
        send_frames(exposure, 3)
        exposure.end()
        publisher.flush()
        now = archive.with_stem("archive-rescued-1") if mishap == "replaced" else archive
        assert ended_in(now) == [150, 250]
        assert f"written anew to {now}" in warnings_of(hub)
    assert ended_in(now) == [150, 250]
    assert set(archive.parent.iterdir()) == {archive, now}
    if mishap == "moved":
        assert ended_in(moved)[0] == 150
    if mishap == "replaced":
        assert archive.read_text() == "theirs"


def test_nothing_is_acknowledged_while_a_deleted_archive_cannot_be_written_anew(hub, archive):
    (in_the_way := archive.with_name(".archive.sqlite-anew")).mkdir()
    archive.unlink()
    with Publisher(hub) as publisher:
        with publisher.exposure(SMALL) as exposure:
            send_frames(exposure, 3)
        wait_until(lambda: publisher._fault)
        assert not publisher.flush(0)
        in_the_way.rmdir()
    assert ended_in(archive) == [150]


def test_an_archive_is_read_on_a_read_only_disk_with_or_without_its_log(tmp_path, archive):
    (disk := tmp_path / "disk").mkdir()
    with running_hub(archive) as hub:
        publish(hub)
        wait_until(lambda: ended_in_a_copy(archive) == [150])
        subprocess.run(["cp", archive, disk / "alone"], check=True)
        with transaction_on(archive):
            publish(hub, frames=1)
            for end in ("", "-wal"):
                subprocess.run(["cp", f"{archive}{end}", disk / f"logged{end}"], check=True)
    with private_network(tmp_path, "server") as network:
        (server,) = network.hosts
        server.run("mount", "--bind", "-o", "ro", disk, disk)
        printed = server.run(sys.executable, "-c", READER, disk / "alone", disk / "logged")
    assert printed.splitlines() == ["True [150]", "True [150, 50]"]


def test_a_disk_that_the_hub_filled_can_be_pruned(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    archive = disk / "archive.sqlite"
    with private_network(tmp_path, "server") as network:
        (server,) = network.hosts
        server.run("mount", "-t", "tmpfs", "-o", "size=6m", "tmpfs", disk)
        hub = server.start("hub", ["quicklook", "hub", f"--archive={archive}"])
        source = server.start(
            "source", [sys.executable, "-c", FILLER, wait_until(hub.out.read_text).strip()]
        )
        wait_until(lambda: "disk is full" in hub.log.read_text())
        source.kill()
        hub.terminate()
        assert hub.wait() == 0
        for options in (["--keep=2", "--frames-only"], ["--keep=1"]):  # each is over the reserve
            done = server.run("quicklook", "archive", "prune", archive, *options, "--yes", "--json")
            assert json.loads(done)["freed_bytes"] > 1.5 * 2**20
        server.run("cp", archive, tmp_path)
    with Archive.open(tmp_path / "archive.sqlite") as opened:
        assert [one.number for one in opened.exposures()] == [3]
        assert check_exposure(opened, 3) is None


@pytest.mark.parametrize("frames_only", [False, True])
def test_pruning_may_be_cut_off_after_any_step(archive, monkeypatch, frames_only):
    with running_hub(archive) as hub:
        totals = [publish(hub, frames=40)[1].sum() for _ in range(2)]
    step, steps = Pruner._step, []

    @contextmanager
    def checked_step(pruner):
        with step(pruner):
            yield
        with Archive.open(archive) as opened:
            steps.append((ended_in(archive), has_leftovers(opened)))

    monkeypatch.setattr("streamer.archive.pruner._MOST_STEP_BYTES", 4000)
    monkeypatch.setattr(Pruner, "_step", checked_step)
    prune(archive, [1], frames_only)
    assert len(steps) > 5
    assert all(held == totals[not frames_only :] for held, _ in steps)
    assert (steps[0][1], steps[-1][1]) == (not frames_only, False)
    with closing(sqlite3.connect(archive)) as database:
        assert database.execute("SELECT count(*) FROM frames").fetchone() == (40 + frames_only,)
