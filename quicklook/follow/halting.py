"""Stopping the instrument behind a followed file, with the user's own command."""

import os
import subprocess
import sys
import time
from pathlib import Path

import structlog

from quicklook.follow.feed import QUIET_S

_LONGEST_S = 30.0
log = structlog.get_logger()


class Halt:
    """Runs the command at once. The instrument then gets time to write its last counts."""

    def __init__(self, reason: str, command: str | None, path: Path, exposure_id: str) -> None:
        self.reason, self._since = reason, time.monotonic()
        self._process: subprocess.Popen[bytes] | None = None
        self._done_at: float | None = None
        log.info("stopping", exposure=exposure_id, reason=reason)
        if command:
            told = {"FILE": os.fspath(path), "EXPOSURE": exposure_id, "REASON": reason}
            environment = os.environ | {f"QUICKLOOK_STOP_{key}": one for key, one in told.items()}
            self._process = subprocess.Popen(
                command, shell=True, env=environment, stdin=subprocess.DEVNULL, stdout=sys.stderr
            )

    def is_over(self, grew_at: float) -> bool:
        """Say whether the exposure can end, given when its file last grew."""
        if self._process is None:
            return True
        now = time.monotonic()
        if self._done_at is None and (code := self._process.poll()) is not None:
            self._done_at = now
            if code:
                log.error("the --on-stop command failed", exit_code=code)
        if now > self._since + _LONGEST_S:
            log.warning("the instrument has not stopped; ending the exposure")
            return True
        return self._done_at is not None and now > max(self._done_at, grew_at) + QUIET_S
