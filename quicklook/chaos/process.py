"""A process that is there to be killed."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from quicklook.service.lifetime import PARENT_PIPE

PATIENCE_S = 120.0
Found = TypeVar("Found")


class Broken(Exception):
    """A guarantee did not hold."""


def wait_for(condition: Callable[[], Found | None], what: str) -> Found:
    """Return the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise Broken(f"waited {PATIENCE_S:g} s for {what}")
        time.sleep(0.02)
    return found


class Process:
    """A Python module's process, with its output in NAME.out and its logs in NAME.log."""

    def __init__(self, name: str, arguments: Sequence[str], folder: Path) -> None:
        self.name = name
        self.arguments = list(arguments)
        self._out, self._log = folder / f"{name}.out", folder / f"{name}.log"
        self.start()

    @property
    def pid(self) -> int:
        """The present process's id."""
        return self._process.pid

    @property
    def exit_code(self) -> int | None:
        """None while it runs."""
        return self._process.poll()

    def start(self) -> None:
        """Start it, or start it again."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("QUICKLOOK_")}
        self.started_at = time.monotonic()
        with self._out.open("w") as out, self._log.open("a") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *self.arguments],
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=log,
                env=inherited | {PARENT_PIPE: "1", "QUICKLOOK_LOG_JSON": "1"},
                process_group=0,
            )

    def lines(self) -> list[str]:
        """Return the whole lines that it has printed since it started."""
        return self._out.read_text().split("\n")[:-1]

    def first_line(self) -> str:
        """Wait for the first line that it prints."""
        wait_for(lambda: self.lines() or self.exit_code is not None, f"the {self.name} to start")
        if not self.lines():
            raise Broken(f"the {self.name} did not start: {self.last_words()}")
        return self.lines()[0]

    def last_words(self) -> str:
        """Return the last line of its log."""
        return self._log.read_text(errors="replace").strip().rpartition("\n")[2]

    def send_signal(self, number: int) -> None:
        """Signal it, if it runs."""
        self._process.send_signal(number)

    def wait(self) -> int:
        """Wait for it to end, and return its exit code."""
        wait_for(lambda: self.exit_code is not None, f"the {self.name} to end")
        if self._process.stdin:
            self._process.stdin.close()
        return self._process.returncode

    def kill(self) -> None:
        """Do as `kill -9` does."""
        self.send_signal(signal.SIGKILL)
        self.wait()
