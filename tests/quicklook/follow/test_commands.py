"""`stop`, `run --follow` and `run --no-source`, with real processes."""

import json
import re
import signal
import subprocess

import psutil
import pytest

import quicklook as ql
from streamer import Publisher, Subscriber, running_hub
from tests.builders import QUICKLOOK, invoke, quicklook_json, wait_until
from tests.quicklook.follow.builders import append, event_text, ions, rows
from tests.quicklook.test_run import stored
from tests.streamer.rig import SMALL
from tofcore import InputError

ALONE = ("--headless", "--bind=tcp://127.0.0.1:*")


def test_stop_ends_a_simulated_exposure(lab):
    assert "no exposure is running" in invoke("stop", "--hub", lab.hub, code=1)
    with subprocess.Popen([*QUICKLOOK, "simulate", "--hub", lab.hub]) as source:
        wait_until(lab.totals)
        invoke("stop", "--hub", lab.hub)
    (exposure,) = lab.exposures()
    assert (source.returncode, exposure.end.reason) == (0, "stopped")
    assert exposure.shots < exposure.start.planned_shots


def test_of_several_exposures_one_must_be_named(lab, monkeypatch):
    monkeypatch.setattr("quicklook.service.stop_request._WAIT_S", 0)
    with Publisher(lab.hub) as source:
        one, other = (source.exposure(SMALL, label=name) for name in "ab")
        source.flush()
        with pytest.raises(InputError, match=f"2 exposures are running.*{other.id} .b."):
            invoke("stop", "--hub", lab.hub)
        assert "has not ended it yet" in invoke("stop", "--hub", lab.hub, "--exposure", one.id[:9])
        wait_until(lambda: one.stop_requested)
        assert not other.stop_requested


def test_stopping_takes_the_right_to_publish(tmp_path):
    invoke("keys", "init", keys := tmp_path / "keys")
    for role in ("read", "publish"):
        invoke("keys", "add", keys, role, "--role", role, "--out", tmp_path / f"{role}.key")
    with (
        running_hub(tmp_path / "a.sqlite", keys=keys) as hub,
        Publisher(hub, key=tmp_path / "publish.key") as source,
        source.exposure(SMALL) as exposure,
    ):
        source.flush()
        with pytest.raises(InputError, match="may only read"):
            invoke("stop", "--hub", hub, "--key", tmp_path / "read.key")
        exposure.send(1, [1], [1])
        assert source.flush() and not exposure.stop_requested


@pytest.mark.long
def test_run_follows_a_file_to_the_report_that_analyze_gives(tmp_path):
    ql.simulate("default", shots=20_000, single_ions=True).write(
        path := tmp_path / "a.csv", what="events"
    )
    (live,) = quicklook_json("run", "--follow", path, "--idle=0.5", "--once", *ALONE)
    whole = ql.analyze(path).to_dict()
    whole["classification"]["decided_at_shots"] = live["classification"]["decided_at_shots"]
    for key in ("total_counts", "shots", "peak_list", "alarms", "classification", "detector"):
        assert live[key] == whole[key], key


@pytest.mark.long
def test_a_run_that_is_killed_goes_on_with_the_same_exposure(tmp_path):
    (shot, channel), archive = ions(0), tmp_path / "a.sqlite"
    (path := tmp_path / "a.csv").write_text(event_text(shot[:3000], channel[:3000]))
    words = "run", "--follow", path, "--archive", archive, *ALONE
    with subprocess.Popen([*QUICKLOOK, *words]) as run:
        wait_until(lambda: any(one.total_counts for one in stored(archive)))
        family = [psutil.Process(run.pid), *psutil.Process(run.pid).children()]
        for signal_ in (signal.SIGSTOP, signal.SIGKILL):  # as at a power cut, none ends in order
            for one in family:
                one.send_signal(signal_)
    append(path, rows(shot[3000:], channel[3000:]))
    (report,) = quicklook_json(*words, "--idle=0.5", "--once")
    assert (report["total_counts"], report["end_reason"]) == (shot.size, "complete")
    assert len(stored(archive)) == 1 and report["peaks"]


@pytest.mark.long
def test_run_without_a_source_stops_ours_once_the_class_is_decided(tmp_path):
    from sim import simulate_material

    words = *QUICKLOOK, "run", "--no-source", "--stop-when=decided", "--json", *ALONE
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            hub = next(found[0] for line in run.stderr if (found := re.search(r"tcp://\S+", line)))
            grain = simulate_material("albite", shots=60_000, seed=1)
            with (
                Publisher(hub) as source,
                source.exposure("cosima", polarity="positive") as exposure,
            ):
                exposure.send_histogram(grain.shots, grain.spectrum().counts)
                wait_until(lambda: exposure.stop_requested, 120)
            report = json.loads(run.stdout.readline())
            with Subscriber(hub, follow=False) as client:
                assert client.status()["healthy"]  # it goes on, for the next exposure
        finally:
            run.send_signal(signal.SIGINT)
    assert (report["end_reason"], report["classification"]["label"]) == ("decided", "albite")
    assert run.returncode == 0
