"""`quicklook run`, with real processes."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import termios
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pyte
import pytest

from processors import analyze
from sim import load_scenario
from streamer import Archive, Publisher, running_hub
from tests.builders import COSIMA, QUICKLOOK, invoke, quicklook, quicklook_json, wait_until
from tests.streamer.rig import publish
from tofcore import InputError, PeakList, read_spectrum

FAST = ("--headless", "--speed", "max", "--bind", "tcp://127.0.0.1:*")
SCENARIO = """
instrument = "cosima"
shots = {shots}
background_per_shot = 0.05
line = [{{ formula = "28Si", ions_per_shot = 0.5 }}, {{ formula = "C2H3", ions_per_shot = 0.01 }}]
"""
USERS_PROCESSORS = """
from processors import Processor

class Tallest(Processor):
    def update(self, context):
        return {"bin": context.spectrum.counts.argmax()}

class Broken(Processor):
    def update(self, context):
        raise RuntimeError("out of order")
"""


def scenario_file(folder, shots):
    path = folder / "scenario.toml"
    path.write_text(SCENARIO.format(shots=shots))
    return path


def stored(archive):
    try:
        with Archive.open(archive) as opened:
            return opened.exposures(limit=5)
    except InputError:
        return []


def stored_shots(archive):
    return sum(one.shots for one in stored(archive))


@contextmanager
def running(*arguments):
    """Yield `run` once it has started everything, with its children by command."""
    command = [*QUICKLOOK, "run", *map(str, arguments), "--json", "--bind", "tcp://127.0.0.1:*"]
    archive = arguments[arguments.index("--archive") + 1]
    before = stored_shots(archive)
    with psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as run:
        try:
            # A busy machine may first have to compile the simulator.
            wait_until(lambda: run.poll() is not None or stored_shots(archive) > before, 200)
            assert run.poll() is None, run.stderr.read()
            yield run, run.children()
        finally:
            if run.poll() is None:
                run.kill()


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def without_history(report):
    peaks = [peak | {"id": None, "first_seen_shots": None} for peak in report["peaks"]]
    label = report["classification"]["label"], report["classification"]["probabilities"]
    return report["calibration"], report["peak_list"], peaks, label, report["mixture"]


@pytest.mark.parametrize(
    "more", [(), ("--stop-when=precise", "--watch=24Mg:3%")], ids=["alone", "and precise"]
)
@pytest.mark.long
def test_the_default_scenario_names_its_mineral_and_stops_when_decided(more):
    (truth,) = load_scenario("default").exposures()
    (report,) = quicklook_json("run", *FAST, "--stop-when-decided", *more)
    if more:
        assert 0.028 < report["watch"][0]["precision"] <= 0.03
    assert report["classification"]["label"] == truth.material
    assert report["classification"]["reference"]["origin"] == report["origin"] == "simulated"
    assert report["end_reason"] == "decided"
    assert 0 < report["shots_saved"] == truth.shots - report["shots"]


@pytest.mark.long
def test_a_troubled_exposure_stops_at_its_first_alarm_which_the_terminal_shows():
    done = quicklook("run", "troubled", *FAST, "--json", "--stop-when=precise,alarm", "--watch=Au")
    report = json.loads(done.stdout)
    ((kind, first_shot),) = ((one["kind"], one["first_shot"]) for one in report["alarms"])
    assert (report["end_reason"], kind) == ("alarm", "drift")
    assert 10_000 < first_shot < report["shots"] < 24_000
    assert "Alarm       the lines come" in done.stderr
    assert report["housekeeping"]["beam_na"]["mean"] == pytest.approx(0.2)


@pytest.mark.long
def test_the_real_copper_grid_keeps_every_count_and_gets_no_mineral(shared):
    (report,) = quicklook_json("run", shared / "data/phi-cu-grid/spectrum.csv", *FAST)
    assert report["total_counts"] == PeakList.from_dict(report["peak_list"]).total_counts == 174_405
    named = {peak["species"][0]["formula"] for peak in report["peaks"] if peak["species"]}
    assert {"Cs", "63Cu", "65Cu", "Na"} <= named
    assert report["classification"]["label"] == "unknown"
    assert any("synthetic" in warning for warning in report["warnings"])
    assert report["alarms"] is None


@pytest.mark.long
def test_run_equals_simulate_and_analyze_on_a_busy_port_with_users_processors(tmp_path):
    scenario, archive = scenario_file(tmp_path, 20_000), tmp_path / "run.sqlite"
    (tmp_path / "mine.py").write_text(USERS_PROCESSORS)
    quicklook("simulate", scenario, "--seed", 7, "--out", tmp_path / "simulated.csv")
    simulated = read_spectrum(tmp_path / "simulated.csv")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = subprocess.run(
            [
                *(*QUICKLOOK, "run", scenario, "--headless", "--json", "--speed=max", "--seed=7"),
                *(f"--bind=tcp://127.0.0.1:{busy.getsockname()[1]}", f"--archive={archive}"),
                *("--process=mine:Tallest", "--process=mine:Broken", "--frame-shots=777"),
            ],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=False,
        )
    assert "the port is busy" in done.stderr
    with Archive.open(archive) as opened:
        np.testing.assert_array_equal(opened.load("last").counts, simulated.counts)
    report = json.loads(done.stdout)
    assert without_history(report) == without_history(analyze(simulated))
    assert report["products"]["Tallest"] == {"bin": simulated.counts.argmax()}
    assert any("out of order" in warning for warning in report["warnings"])
    assert done.returncode == 1


@pytest.mark.long
def test_what_dies_is_restarted_and_ctrl_c_ends_the_exposure_cleanly(tmp_path):
    archive = tmp_path / "run.sqlite"
    scenario = scenario_file(tmp_path, 3_600_000)
    with running(scenario, "--headless", "--archive", archive) as (run, children):
        victims = [one for one in children if {"hub", "peak-list"} & set(one.cmdline())]
        assert len(victims) == 2
        for victim in victims:
            victim.kill()
        wait_until(lambda: not any(map(is_alive, victims)))
        shots_at_kill = stored_shots(archive)
        wait_until(lambda: stored_shots(archive) > shots_at_kill)
        children += run.children()
        run.send_signal(signal.SIGINT)
        output, logs = run.communicate()
    assert run.returncode == 0, logs
    assert logs.count("restarting") == 2
    assert not any(map(is_alive, children))
    report = json.loads(output)
    assert report["end_reason"] == "stopped"
    (truth,) = load_scenario(scenario, shots=report["shots"]).exposures()
    assert PeakList.from_dict(report["peak_list"]).total_counts == truth.spectrum().total_counts


@pytest.mark.long
def test_a_restarted_source_goes_on_with_its_own_steps_whatever_others_publish(tmp_path):
    archive, scenario = tmp_path / "run.sqlite", tmp_path / "steps.toml"
    steps = '[[exposure]]\nlabel = "a"\nshots = 200\n[[exposure]]\nlabel = "b"\n'
    scenario.write_text(SCENARIO.format(shots=3_600_000) + steps)
    with running(scenario, "--headless", "--archive", archive) as (run, children):
        wait_until(lambda: len(stored(archive)) == 2)
        (source,) = (one for one in children if "simulate" in one.cmdline())
        publish(next(one[6:] for one in source.cmdline() if one[:6] == "--hub="), label="theirs")
        source.kill()
        wait_until(lambda: len(stored(archive)) == 4 or run.poll() is not None)
    assert [one.label for one in stored(archive)] == ["a", "b", "theirs", "b"]


@pytest.mark.long
def test_the_present_goes_before_a_backlog_which_stays_off_the_link(tmp_path):
    archive, link = tmp_path / "run.sqlite", tmp_path / "link.toml"
    link.write_text("bit_rate_bps = 1000")
    with running_hub(archive) as hub, Publisher(hub) as source:
        for _ in range(2000):
            with source.exposure(COSIMA, polarity="positive") as exposure:
                exposure.send(10, [11_670], [3])
    options = "--headless", "--archive", archive, "--link", link
    with running(scenario_file(tmp_path, 3_600_000), *options) as (run, _):
        run.send_signal(signal.SIGINT)
        output, logs = run.communicate()
    assert (run.returncode, json.loads(output)["end_reason"]) == (0, "stopped"), logs
    assert "the link takes only new exposures" in logs
    with Archive.open(archive) as opened:
        done = dict(opened.rows("SELECT kind, count(*) FROM products GROUP BY kind"))
    assert done["telemetry"] == 1 and done["peak-list"] < 2000


@pytest.mark.long
def test_in_a_terminal_the_final_report_stays_on_the_screen(tmp_path):
    screen = pyte.HistoryScreen(100, 40, history=1000)
    stream, (ours, theirs) = pyte.ByteStream(screen), pty.openpty()
    termios.tcsetwinsize(theirs, (screen.lines, screen.columns))
    command = [*QUICKLOOK, "run", "--shots=8000", "--headless", "--bind=tcp://127.0.0.1:*"]
    terminal = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    with subprocess.Popen(command, env={**os.environ, "TERM": "xterm"}, **terminal) as run:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as output, suppress(OSError):
            while chunk := output.read(2**16):
                stream.feed(chunk)
    assert run.returncode == 0
    above = ("".join(row[x].data for x in range(screen.columns)) for row in screen.history.top)
    shown = " ".join(" ".join([*above, *screen.display]).split())
    invoke("simulate", "--shots=8000", "--out", tmp_path / "same.csv")
    report = " ".join(invoke("analyze", tmp_path / "same.csv").split())
    assert shown.count("Mixture") == 1
    assert re.search("Mixture.{60}", report)[0] in shown
    assert report[-60:] in shown


@pytest.mark.long
def test_nothing_is_left_running_when_run_itself_is_killed(tmp_path):
    with running("--headless", "--archive", tmp_path / "run.sqlite") as (run, children):
        run.kill()
    assert len(children) >= 2
    wait_until(lambda: not any(map(is_alive, children)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent.toml"], "absent.toml: no such file"),
        (["--process", "detetc"], "did you mean 'detect'"),
        (["--stop-when", "precise"], "needs ions to --watch"),
        (["bad.csv"], "bad.csv, line 3"),
    ],
)
def test_bad_input_is_named(tmp_path, arguments, cause):
    (tmp_path / "bad.csv").write_text("channel,counts\n1,2\n2,x\n3,4\n")
    assert cause in quicklook("run", *arguments, *FAST, code=2, cwd=tmp_path).stderr
