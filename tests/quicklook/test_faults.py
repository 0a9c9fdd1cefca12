"""Faults, with real processes and sockets."""

import random
import sys
from dataclasses import replace

import pytest

from quicklook.chaos.campaign import run_faults
from quicklook.chaos.faults import faults_for
from quicklook.chaos.process import Broken
from quicklook.chaos.system import running_system
from quicklook.chaos.trial import Trial
from quicklook.chaos.verdict import verify
from streamer import Archive
from tests.builders import quicklook_json, wait_until
from tests.namespaces import private_network
from tofcore import InputError

KINDS = ("peak-list", "detect", "classify", "monitor")
SOURCE = """
import sys
import numpy as np
from streamer import Publisher
frames = np.random.default_rng(0).poisson(0.5, (20, 131_072))
frames.sum(axis=0).tofile("sent")
with Publisher(sys.argv[1]) as publisher, publisher.exposure("cosima") as exposure:
    for frame in frames:
        exposure.send_histogram(200, frame)
"""

if sys.platform != "linux":
    pytest.skip("the faults need Linux", allow_module_level=True)


@pytest.mark.long
@pytest.mark.timeout(900)
def test_no_count_is_lost_in_one_fault_of_each_kind():
    faults = faults_for(KINDS)
    options = f"--faults={len(faults)}", f"--processors={','.join(KINDS)}", "--pause=5", "--seed=1"
    outcomes = quicklook_json("chaos", *options)
    assert sorted(one["fault"] for one in outcomes) == sorted(faults)
    assert all(one["counts"] > 0 for one in outcomes)


def test_the_check_notices_a_single_count_that_is_lost(tmp_path):
    with running_system(tmp_path, ["peak-list"], dashboard=False) as system:
        trial = Trial(system, "no fault", random.Random(0), pause_s=0)
        trial.finish()
        (truth,) = trial.truths
        verify(system, truth)
        first = truth.frames[0]
        one_more = first._replace(counts=first.counts + (first.bins == first.bins[0]))
        with pytest.raises(Broken, match="histogram is not the source's"):
            verify(system, replace(truth, frames=[one_more, *truth.frames[1:]]))


def test_an_unknown_fault_is_named(tmp_path):
    with pytest.raises(InputError, match="hub killed"):
        next(run_faults(tmp_path, 1, 0, KINDS, only=["hub kiled"], pause_s=0))


@pytest.mark.long
def test_a_file_system_that_really_fills_up_costs_no_count(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    with private_network(tmp_path, "server") as network:
        (server,) = network.hosts
        server.run("mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk)
        hub = server.start("hub", ["quicklook", "hub", f"--archive={disk}/archive.sqlite"])
        address = wait_until(hub.out.read_text).strip()
        source = server.start("source", [sys.executable, "-c", SOURCE, address])
        wait_until(
            lambda: "the hub cannot store" in source.log.read_text() + source.out.read_text()
        )
        assert "disk is full" in server.run("quicklook", "status", code=1)
        assert source.poll() is None
        server.run("mount", "-o", "remount,size=200m", disk)
        assert source.wait() == 0
        hub.terminate()
        assert hub.wait() == 0
        server.run("cp", disk / "archive.sqlite", tmp_path)
    with Archive.open(tmp_path / "archive.sqlite") as archive:
        assert archive.load("last").counts.tobytes() == (tmp_path / "sent").read_bytes()
