"""Starting `quicklook` commands as child processes, and starting again those that die."""

import os
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import IO

import structlog

from quicklook.service.lifetime import AT_ONCE, PARENT_PIPE
from tofcore.errors import printable

BAD_INPUT = 2
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.25, 8.0
_HEALTHY_AFTER_S = 30.0
_MOST_QUICK_DEATHS = 6

log = structlog.get_logger()


class Child:
    """One command. It ends when this process does, however that happens.

    `arguments` is asked again at each start, so that a restart can go on where the last one died.
    Only a command that `ends` may exit by itself without being started again. One with a
    `niceness` holds nothing that cannot be made again, and gets no time to finish if we are killed.
    """

    def __init__(
        self,
        name: str,
        arguments: Callable[[], Sequence[str]],
        niceness: int = 0,
        ends: bool = False,
    ) -> None:
        self.name = name
        self._ends = ends
        self.refusal = ""
        """Why the command refused its input, if it did."""
        self._arguments = arguments
        self._niceness = niceness
        self._quick_deaths = 0
        self._restart_at: float | None = None
        self._stopping = False
        self._start()

    @property
    def finished(self) -> bool:
        """Whether it has done its work, or has stopped as asked."""
        return not self.running and (
            self._stopping or (self._ends and not self._process.returncode)
        )

    @property
    def failed(self) -> bool:
        """Whether it refused its input, or died so often that it is no longer restarted."""
        return self._process.returncode == BAD_INPUT or self._quick_deaths > _MOST_QUICK_DEATHS

    @property
    def running(self) -> bool:
        """Whether a process exists right now."""
        return self._process.poll() is None

    def first_line(self, wait: bool = False) -> str | None:
        """Return, once for each start, the first line it printed: empty if it ended without."""
        try:
            return self._first_lines.get(block=wait)
        except queue.Empty:
            return None

    def tend(self) -> None:
        """Notice a death, and restart after a delay that doubles each time."""
        if self.running or self.finished:
            return
        if self._process.returncode == BAD_INPUT:
            self._log_reader.join()
        if self.failed:
            return
        now = time.monotonic()
        if self._restart_at is None:
            lasted = now - self._started_at >= _HEALTHY_AFTER_S
            self._quick_deaths = 1 if lasted else self._quick_deaths + 1
            delay_s = min(_FIRST_DELAY_S * 2 ** (self._quick_deaths - 1), _LONGEST_DELAY_S)
            self._restart_at = now + delay_s
            facts = {"process": self.name, "exit_code": self._process.returncode}
            if self.failed:
                log.error("a process keeps dying; giving up on it", **facts)
            else:
                log.warning("a process died; restarting it", **facts, delay_s=delay_s)
        elif now >= self._restart_at:
            self._restart_at = None
            self._close_pipe()
            self._start()

    def ask_to_stop(self) -> None:
        """Ask for a clean stop, and restart no more."""
        if not self._stopping:
            self._stopping = True
            if sys.platform == "win32":
                self._close_pipe()  # terminate() cannot be caught there
            else:
                self._process.terminate()

    def wait(self, timeout_s: float) -> None:
        """Wait for the end, and kill the process if it does not come."""
        try:
            self._process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._close_pipe()
        self._log_reader.join(1.0)

    def _start(self) -> None:
        # -P keeps folders in the working directory from shadowing our packages. A process group
        # of its own keeps Ctrl-C from the child, so that things stop in the right order.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "quicklook", *self._arguments()],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=_environment(at_once=self._niceness > 0),
            process_group=None if sys.platform == "win32" else 0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._started_at = time.monotonic()
        if self._niceness and sys.platform != "win32":
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, self._process.pid, own + self._niceness)
        self._first_lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        _in_background(_pass_first_line, self._process.stdout, self._first_lines)
        self._log_reader = _in_background(self._pass_logs, self._process.stderr)

    def _close_pipe(self) -> None:
        if self._process.stdin:
            self._process.stdin.close()

    def _pass_logs(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                if line.startswith("error: "):
                    self.refusal = line.removeprefix("error: ").strip()
                else:
                    sys.stderr.write(printable(line.removesuffix("\n")) + "\n")


def stop_together(children: Sequence[Child], timeout_s: float) -> None:
    """Stop children side by side."""
    deadline = time.monotonic() + timeout_s
    for child in children:
        child.ask_to_stop()
    for child in children:
        child.wait(max(0.0, deadline - time.monotonic()))


def _environment(at_once: bool) -> dict[str, str]:
    """Ours, less the defaults that a user may have set for some other hub."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("QUICKLOOK_")}
    return kept | {PARENT_PIPE: AT_ONCE if at_once else "1", "PYTHONIOENCODING": "utf-8"}


def _pass_first_line(lines: IO[str], first_lines: "queue.SimpleQueue[str]") -> None:
    with lines:
        first_lines.put(lines.readline().strip())
        deque(lines, maxlen=0)


def _in_background(function: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
