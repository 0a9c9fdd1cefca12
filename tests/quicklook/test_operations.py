"""`hub`, `status`, `keys` and `archive`, as an operator uses them."""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from prometheus_client.parser import text_string_to_metric_families

from quicklook.cli.app import app
from streamer import Archive, Hub, Publisher, Subscriber, running_hub
from streamer.hub.metrics import serving_metrics
from tests.builders import QUICKLOOK, wait_until
from tests.streamer.rig import SMALL, publish
from tofcore import InputError


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive.sqlite"


@pytest.fixture
def call(capsys, monkeypatch):
    """Run a command in this process; return its exit code and what it printed."""
    monkeypatch.setattr("quicklook.service.logs.configure_logs", lambda *_: None)
    monkeypatch.setenv("COLUMNS", "200")

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            app(list(map(str, arguments)))
        printed = capsys.readouterr()
        return int(stopped.value.code), printed.out + printed.err

    return call


def metrics_at(url):
    with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request("GET", "/metrics")
        families = text_string_to_metric_families(connection.getresponse().read().decode())
    return {sample.name: sample.value for family in families for sample in family.samples}


def ids_in(archive):
    with Archive.open(archive) as opened:
        return [one.id for one in opened.exposures()]


def test_a_hub_logs_in_json_serves_metrics_and_stops_cleanly_on_sigterm(archive):
    options = "--bind=127.0.0.1:0", f"--archive={archive}", "--metrics=0"
    command = [*QUICKLOOK, "--log-json", "hub", *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as hub:
        try:
            url = json.loads(hub.stderr.readline())["url"]
            exposure_id, sent = publish(hub.stdout.readline().strip())
            wait_until(lambda: metrics_at(url)["quicklook_counts_total"] == sent.sum())
            assert metrics_at(url)["quicklook_healthy"] == 1
        finally:
            hub.send_signal(signal.SIGTERM)
        logged = list(map(json.loads, hub.stderr))
    assert hub.returncode == 0 and logged[-1]["event"] == "hub stopped"
    assert [one["exposure"] for one in logged if "exposure" in one["event"]] == [exposure_id] * 2
    assert list(archive.parent.iterdir()) == [archive]


def test_metrics_beyond_loopback_need_a_flag(archive):
    with Hub(archive) as hub, pytest.raises(InputError, match="--insecure"):
        serving_metrics(hub, "0.0.0.0:0", insecure=False).__enter__()


def test_status_says_by_its_exit_code_whether_all_is_well(archive, call, monkeypatch):
    with (
        running_hub(archive) as hub,
        Subscriber(hub, name="detect") as detect,
        Publisher(hub) as source,
    ):
        source.exposure(SMALL, label="[red]grain\x1b[2J").send(1, [1], [1234])
        detect.report_health(errors=2)
        source.flush(), detect.flush()
        code, text = call("status", "--hub", hub, "--require", "detect,source")
        assert code == 0 and "\x1b" not in text
        assert all(word in text for word in ("is healthy", "[red]grain", "1,234", "errors: 2"))
        code, text = call("status", "--hub", hub, "--require", "classify", "--json")
        assert (code, json.loads(text)["problems"]) == (1, ["classify is not connected"])
    monkeypatch.setattr("streamer.subscriber._RECONNECT_S", 0.05)
    code, text = call("status", "--hub", hub)
    assert code == 1 and "no answer" in text


def test_keys_are_made_listed_and_revoked(tmp_path, archive, call):
    keys, key = tmp_path / "keys", tmp_path / "pc.key"
    assert call("keys", "init", keys)[0] == 0
    assert call("keys", "add", keys, "pc", "--role", "publish", "--out", key)[0] == 0
    listed = json.loads(call("keys", "list", keys, "--json")[1])
    assert (listed["name"], listed["role"]) == ("pc", "publish")
    with running_hub(archive, keys=keys) as hub:
        assert ", encrypted" in call("status", "--hub", hub, "--key", key)[1]
    with pytest.raises(InputError, match="pc"):
        call("keys", "revoke", keys, "pcc")
    assert call("keys", "revoke", keys, "pc")[0] == 0
    assert call("keys", "list", keys, "--json") == (0, "")


def test_prune_deletes_nothing_unasked(archive, call):
    with running_hub(archive) as hub:
        ids = [publish(hub)[0] for _ in range(3)]
    before = archive.read_bytes()
    assert call("archive", "prune", archive, "--yes")[0] == 2
    assert call("archive", "prune", archive, "--older-than", "soon", "--yes")[0] == 2
    assert call("archive", "prune", archive, "--older-than", "1d", "--yes")[0] == 0
    assert "Nothing was deleted" in call("archive", "prune", archive, "--keep", 1)[1]
    for unnamed in ("", " "):
        with pytest.raises(InputError):
            call("archive", "prune", archive, "--exposure", unnamed, "--yes")
    assert archive.read_bytes() == before
    call("archive", "prune", archive, "--keep", 1, "--exposure", ids[1][:8], "--yes")
    assert ids_in(archive) == [ids[0], ids[2]]
    with pytest.raises(InputError, match="holds no exposure"):
        call("archive", "prune", archive, "--keep", 1, "--yes", "--exposure", ids[1])


def test_check_names_the_damaged_exposure(archive, call):
    with running_hub(archive) as hub:
        ids = [publish(hub)[0] for _ in range(2)]
        assert call("archive", "check", archive)[0] == 0
    with closing(sqlite3.connect(archive, isolation_level=None)) as database:
        database.execute("UPDATE frames SET shots = 11 WHERE exposure = 2 AND frame = 1")
    code, text = call("archive", "check", archive, "--json")
    assert (code, json.loads(text)["sound"], list(json.loads(text)["damaged"])) == (1, 1, ids[1:])
