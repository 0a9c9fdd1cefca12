"""The guide's three hosts, started by the commands in the units."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from collections import defaultdict
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from processors.interface import has_failed
from processors.registry import REPORTED
from quicklook.chaos.actors import digest
from sim import load_scenario
from streamer import Archive
from tests.builders import wait_until
from tests.namespaces import BIN, private_network
from tofcore.timeline import slice_frames

ROOT = Path(__file__).resolve().parents[2]
UNITS = ROOT / "deploy" / "systemd"
FETCH = """
import sys, http.client
connection = http.client.HTTPConnection(sys.argv[1])
for headers in ({}, {"Authorization": "Bearer " + sys.argv[3]}):
    connection.request("GET", sys.argv[2], headers=headers)
    answer = connection.getresponse()
    print(answer.status, answer.read().decode())
"""


def moved(text, folder):
    """Point the installed paths at this environment and at a folder of the test."""
    text = text.replace("/opt/quicklook/bin", str(BIN))
    return re.sub(r"/(etc|var/lib)/quicklook", str(folder), text)


def settings(unit, folder):
    template = re.sub("@.*[.]", "@.", unit)
    text = (UNITS / template).read_text().replace("%i", unit.partition("@")[2].split(".")[0])
    found = defaultdict(list)
    for key, value in re.findall(r"^(\w+)=(.*)", moved(text, folder), re.M):
        found[key] += shlex.split(value)
    return found


def start_unit(host, unit, folder, options=()):
    found = settings(unit, folder)
    environment = dict(one.split("=", 1) for one in found["Environment"])
    environment.pop("NUMBA_CACHE_DIR", None)  # or every kernel would be compiled again
    command = [w for word in found["ExecStart"] for w in (options if "$" in word else [word])]
    return host.start(unit, command, environment)


def stored(archive):
    with Archive.open(archive) as opened:
        return opened.load("last")


def test_systemd_finds_no_fault_in_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd-analyze is not installed")
    for unit in UNITS.iterdir():
        (tmp_path / unit.name).write_text(moved(unit.read_text(), tmp_path))
    command = ["systemd-analyze", "verify", "--man=no", *tmp_path.iterdir()]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "quicklook" not in done.stderr, done.stderr


@pytest.mark.long
def test_three_hosts_with_keys_lose_no_count_across_a_partition(tmp_path):
    archive, guide = tmp_path / "archive.sqlite", (ROOT / "docs" / "deployment.md").read_text()
    with private_network(tmp_path, "instrument", "server", "laptop") as network:
        instrument, server, laptop = network.hosts
        for line in re.findall(r"^quicklook keys \w+ /etc/.*", guide, re.M):
            server.run(*shlex.split(moved(line, tmp_path), comments=True))
        wanted = settings("quicklook.target", tmp_path)["Wants"]
        services = {unit: start_unit(server, unit, tmp_path) for unit in wanted}
        hub, dashboard = services["quicklook-hub.service"], services["quicklook-dashboard.service"]
        actor = [sys.executable, "-m", "quicklook.chaos.actors"]
        witness = laptop.start("witness", [*actor, "server:5555", tmp_path / "laptop.key"])
        source = start_unit(instrument, "quicklook-source.service", tmp_path, ["--shots=2000000"])
        wait_until(hub.out.read_text)
        with Archive.open(archive) as opened:
            wait_until(lambda: any(one.frames for one in opened.exposures()), 120)

        for host in (instrument, laptop):
            network.cut_off(host)
        wait_until(lambda: stored(archive).status != "running")
        frames_before = stored(archive).frame
        wait_until(lambda: "lost the hub" in source.log.read_text())
        source.terminate()  # it must stay until the hub has what it measured meanwhile
        for host in (instrument, laptop):
            network.join(host)
        assert source.wait() == 0

        def finals():
            return {kind: one.data for kind, one in stored(archive).products.items() if one.final}

        wait_until(
            lambda: stored(archive).status == "ended" and finals().keys() == {*REPORTED}, 180
        )
        exposure = stored(archive)
        (simulated,) = load_scenario("default", shots=2_000_000).exposures()
        sent = np.zeros_like(exposure.counts)
        frames = list(islice(simulated.frames(200), exposure.frame))
        for _, bins, counts in frames:
            sent[bins] += counts
        assert exposure.frame > frames_before and exposure.end.reason == "stopped"
        assert (exposure.counts == sent).all() and not any(map(has_failed, finals().values()))
        whole = f"{exposure.id} ended {digest(sent, slice_frames(frames))}"
        wait_until(lambda: whole in witness.out.read_text())

        token = wait_until(dashboard.out.read_text).strip().rpartition("=")[2]
        csv = f"/exposures/{exposure.id}.csv"
        answers = laptop.run(sys.executable, "-c", FETCH, "server:5006", csv, token)
        assert answers.startswith("403 ") and "\n200 " in answers and "channel,counts" in answers
        assert "needs a key" in laptop.run("quicklook", "status", "--hub=server:5555", code=2)

        for service in services.values():
            service.terminate()
        assert {unit: one.wait() for unit, one in services.items()} == dict.fromkeys(wanted, 0)
        logged = [json.loads(line) for line in hub.log.read_text().splitlines()]
        events = {one["event"] for one in logged if one.get("exposure") == exposure.id}
        assert events >= {"exposure started", "exposure stalled", "exposure ended"}
