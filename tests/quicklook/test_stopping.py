"""SIGTERM ends a command as Ctrl-C does, and a supervised one ends with its supervisor."""

import os
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from quicklook.service.lifetime import PARENT_PIPE
from streamer import running_hub
from tests.builders import QUICKLOOK, poisson_spectrum
from tofcore import write_spectrum

HANGS_WHILE_WRITING = """
import threading
from pathlib import Path
from quicklook.__main__ import main

def hang(*_):
    print("writing", flush=True)
    threading.Event().wait()

Path.replace = hang
main()
"""
IMPATIENT = """
from quicklook import __main__
from quicklook.service import sources

def play(*arguments, real=sources.play):
    print("playing", flush=True)
    return real(*arguments)

sources.play, sources._HUB_PATIENCE_S = play, 0.1
__main__.main()
"""
SUPERVISED = """
import os, sys, threading
from quicklook.service.lifetime import end_with_parent
end_with_parent()
print(repr(sys.stdin.read()), flush=True)
threading.Event().wait()
"""


@contextmanager
def started(*command, **options):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(list(map(str, command)), text=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_command_that_is_stopped_while_it_writes_leaves_no_file(tmp_path, number):
    write_spectrum(poisson_spectrum({"Na": 900}), tmp_path / "a.csv")
    words = "analyze", "a.csv", "--out=b.csv"
    with started(sys.executable, "-c", HANGS_WHILE_WRITING, *words, cwd=tmp_path) as process:
        assert process.stdout.readline() == "writing\n"
        assert len(list(tmp_path.iterdir())) == 2
        process.send_signal(number)
        assert (process.wait(), process.stderr.read()) == (130, "")
    assert list(tmp_path.iterdir()) == [tmp_path / "a.csv"]


def test_a_source_whose_hub_never_answers_stops_and_says_what_is_lost():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        hub = f"--hub=tcp://127.0.0.1:{mute.getsockname()[1]}"
        with started(sys.executable, "-c", IMPATIENT, "simulate", "--shots=200", hub) as process:
            assert process.stdout.readline() == "playing\n"
            process.terminate()
            assert process.wait() == 1
            assert "counts are lost" in process.stderr.read()


def test_a_hub_that_waits_for_its_archive_can_be_stopped(tmp_path):
    with running_hub(archive := tmp_path / "a.sqlite"):
        pass
    with closing(sqlite3.connect(archive)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM exposures").fetchall()
        with started(*QUICKLOOK, "hub", "--bind=tcp://127.0.0.1:*", "--archive", archive) as hub:
            assert "waiting" in hub.stderr.readline()
            hub.terminate()
            assert (hub.wait(), hub.stdout.read()) == (0, "")


def test_nothing_blocks_on_the_standard_input_of_a_supervised_process():
    """On Windows, numpy would hang as it loads."""
    with started(sys.executable, "-c", SUPERVISED, env=os.environ | {PARENT_PIPE: "1"}) as child:
        assert child.stdout.readline() == "''\n"
        assert child.poll() is None
        child.stdin.close()
        assert child.wait() == -signal.SIGTERM
