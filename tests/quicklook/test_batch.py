import csv
import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from typer.testing import CliRunner

from processors import Settings, analyze
from quicklook.batch import Job, Outcome, run_batch
from quicklook.cli.app import app
from streamer import Publisher, running_hub
from tests.builders import COSIMA, poisson_spectrum, wait_until
from tofcore import InputError, read_spectrum, write_spectrum

SPECTRA = [poisson_spectrum({"Na": 300 * n}, seed=n, label=f"={n}") for n in range(1, 5)]
TOTALS = [str(one.total_counts) for one in SPECTRA]
KILLED_AT_THE_THIRD = """
import os, pathlib, signal
from quicklook.batch import Job, run_batch

class Killed(Job):
    def run(self, item):
        if item.path.endswith("2.csv"):
            os.kill(os.getpid(), signal.SIGKILL)
        return super().run(item)

run_batch([pathlib.Path("data")], pathlib.Path("all.csv"), Killed(), threads=1)
"""
DATA, OUT = [Path("data")], Path("all.csv")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, spectrum in enumerate(SPECTRA[:3]):
        write_spectrum(spectrum, f"data/{number}.csv")
    Path("data/broken.csv").write_text("channel,counts\n1,x\n")
    write_spectrum(SPECTRA[3], "data/more/3.json")


def batch(*arguments, code=0):
    done = CliRunner().invoke(app, ["batch", *arguments, "--threads=1"], catch_exceptions=False)
    assert done.exit_code == code, done.stderr
    return done


def rows(path=OUT):
    return list(csv.DictReader(line for line in path.read_text().splitlines() if line[0] != "#"))


def test_folders_and_archives_make_one_table_that_lists_the_bad_files():
    with running_hub("data/z.sqlite") as address, Publisher(address) as publisher:
        for spectrum in SPECTRA[:2]:
            with publisher.exposure(COSIMA) as exposure:
                exposure.send_histogram(spectrum.shots, spectrum.counts)
    Path("data/more/loop").symlink_to("..")
    done = batch("data", "--out=data/all.csv", "--peak-list")
    table = rows(Path("data/all.csv"))
    assert [row["total_counts"] for row in table] == [*TOTALS[:3], "", TOTALS[3], *TOTALS[:2]]
    first = table[0]
    assert (first["label"], first["strongest_species"]) == ("'=1", "Na")
    assert int(first["inorganic_23"]) + int(first["organic_23"]) == SPECTRA[0].total_counts
    assert table[3]["error"].startswith("line 2: 'counts' must be a number")
    assert len({row["exposure"] for row in table[-2:]}) == 2
    assert "6 analysed, 1 bad" in done.stdout
    assert "bad: data/broken.csv: line 2" in done.stderr
    assert "100%" in done.stderr
    assert not list(Path("data").glob("all.csv.*"))


def test_whole_reports_equal_those_of_analyze():
    done = batch("data", "--out=all.jsonl", "--pattern=*.JSON", "--json")
    expected = analyze(read_spectrum("data/more/3.json"), source="data/more/3.json")
    assert json.loads(Path("all.jsonl").read_text()) == json.loads(json.dumps(expected))
    assert done.stdout == Path("all.jsonl").read_text()


def test_bad_files_fail_the_command_only_if_all_are_bad_or_it_is_strict():
    batch("data/broken.csv", "--out=a.csv", code=2)
    batch("data/broken.csv", "data/0.csv", "--out=b.csv", "--strict", code=2)
    assert len(rows(Path("b.csv"))) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere", "--out=a.csv"], "no such file"),
        (["data", "--out=a.csv", "--pattern=*.crd"], "found no file"),
        (["data", "--out=a.xlsx"], r"\.csv or \.jsonl"),
        (["data", "--out=data/0.csv"], "--force"),
        (["data", "--out=a.csv", "--reference=nowhere.npz"], "nowhere.npz"),
    ],
)
def test_a_mistake_in_the_command_stops_it_before_any_work(arguments, message):
    with pytest.raises(InputError, match=message):
        batch(*arguments)
    assert [path.name for path in Path().iterdir()] == ["data"]


@pytest.mark.long
def test_a_killed_batch_goes_on_where_it_stopped_and_redoes_what_has_changed():
    killed = subprocess.run([sys.executable, "-c", KILLED_AT_THE_THIRD], check=False)
    assert (killed.returncode, OUT.exists()) == (-signal.SIGKILL, False)
    with pytest.raises(InputError, match="other settings"):
        run_batch(DATA, OUT, Job(Settings(recalibrate=False)), threads=1)
    shutil.copy("data/2.csv", "data/1.csv")
    assert run_batch(DATA, OUT, Job(), threads=1) == Outcome(good=4, bad=1, resumed=1)
    run_batch(DATA, Path("afresh.csv"), Job(), threads=1)
    assert OUT.read_text() == Path("afresh.csv").read_text()


@pytest.mark.long
def test_a_batch_on_dask_equals_the_local_one_also_when_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    Path("dask").mkdir()
    on_loopback = ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard"]
    with ExitStack() as stack:
        thread = stack.enter_context(ThreadPoolExecutor(1))
        cluster = stack.enter_context(
            LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
        )
        client, address = stack.enter_context(Client(cluster)), cluster.scheduler_address
        workers = {}
        for name in ("doomed", "lasting"):
            command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *on_loopback]
            options = [f"--name={name}", "--nthreads=2", "--no-nanny", "--local-directory=."]
            process = subprocess.Popen([*command, *options], cwd=tmp_path / "dask")
            workers[name] = stack.enter_context(process)
            stack.callback(process.kill)
        client.wait_for_workers(2, timeout=120)
        workers["doomed"].send_signal(signal.SIGSTOP)  # so that it dies with its tasks undone
        outcome = thread.submit(run_batch, DATA, OUT, Job(), scheduler=address)
        wait_until(lambda: any(client.processing([cluster.scheduler.aliases["doomed"]]).values()))
        workers["doomed"].kill()
        assert outcome.result() == Outcome(good=4, bad=1, resumed=0)
    run_batch(DATA, Path("local.csv"), Job(), threads=1)
    assert OUT.read_text() == Path("local.csv").read_text()
