"""The processes that `run` keeps going: a hub, a source, processors and a dashboard."""

import json
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

import structlog

from quicklook.service.supervisor import Child, stop_together
from streamer import Archive
from tofcore import InputError
from tofcore.spectrum import FOLLOW

_STOP_TIMEOUT_S = 10.0
_QUIET = "--log-level=warning"
log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Plan:
    """The command lines to run, less the hub's address."""

    logs: Sequence[str]
    source: Sequence[str] | None
    processors: dict[str, str]
    """The kind of product, by the processor's name."""
    processor_options: Callable[[str], Sequence[str]]
    """Gives those of a processor, by its name."""
    dashboard: Sequence[str] | None
    followed: Path | None = None
    stop_when: frozenset[str] = frozenset()
    """When to ask sources that are not ours to end an exposure."""


class Service:
    """Starts the hub at once, and the others on `start`."""

    def __init__(self, plan: Plan, bind: str, archive: Path) -> None:
        self.address = bind
        self.source: Child | None = None
        self.dashboard: Child | None = None
        self.processors: dict[str, Child] = {}
        """By the kind of their product."""
        self._plan = plan
        self._archive = archive
        self._dashboard_port: list[str] = []
        self.series = uuid4().hex
        """The mark on our source's exposures; other sources may publish to the same hub."""
        self._hub = self._start_hub()
        with Archive.open(archive) as opened:
            self.earlier: int = sum(one.number for one in opened.exposures(limit=1))
            self.resumable = unfinished_of(opened, plan.followed) if plan.followed else set()
        """Of the exposures that the archive held beforehand: the last number, and those with which
        our source may go on."""
        self.since = min([self.earlier, *(number - 1 for number in self.resumable)])
        self.stop_when, self.awaits_data = plan.stop_when, bool(plan.followed or not plan.source)

    def start(self) -> None:
        """Start all that connects to the hub; what the first product needs gets the cores first."""
        if self._plan.source:
            self.source = Child("source", self._source_arguments, ends=True)
        for name, kind in self._plan.processors.items():
            self.add_processor(name, kind)
        if (dashboard := self._plan.dashboard) is not None:
            self.dashboard = Child(
                "dashboard",
                lambda: [*self._client(dashboard, _QUIET), *self._dashboard_port],
                niceness=10,
            )

    def add_processor(self, name: str, kind: str) -> None:
        """Start a processor, unless one of its kind runs."""
        if kind not in self.processors:
            options = [*self._plan.processor_options(name), f"--since={self.since}"]
            if name == "telemetry" and self.earlier:
                options.append("--no-backlog")
                log.info("the link takes only new exposures, not those that the archive held")
            arguments = self._client(["process", *options, "--", name])
            self.processors[kind] = Child(name, lambda: arguments, niceness_of(name))

    def keep_dashboard_port(self, port: int | None) -> None:
        """Make a restarted dashboard come back where the browser expects it."""
        self._dashboard_port = [f"--port={port}"]

    def tend(self) -> None:
        """Restart what has died. Raise if a process refused its input, or we cannot go on."""
        for child in (self._hub, *self._clients()):
            child.tend()
            if child.failed and child.refusal:
                raise InputError(child.refusal)
            if child.failed and child in (self._hub, self.source):
                raise SystemExit(f"error: the {child.name} keeps dying; see the log above")

    def own_exposures(self) -> list[tuple[int, str]]:
        """Return the number and status of each exposure that our source has stored."""
        with Archive.open(self._archive) as archive:
            query = "SELECT number, status FROM exposures WHERE number > ? AND instr(start, ?)"
            ended = (
                archive.rows("SELECT number, status FROM exposures WHERE status = 'ended'")
                if self.resumable
                else []
            )
            resumed = [one for one in ended if one[0] in self.resumable]
            return [*resumed, *archive.rows(query, self.earlier, self.series)]

    def stop(self) -> None:
        """Stop the hub last, so that it stores all that the others still have to say."""
        try:
            stop_together(self._clients(), _STOP_TIMEOUT_S)
        finally:
            stop_together([self._hub], _STOP_TIMEOUT_S)

    def _start_hub(self) -> Child:
        def arguments() -> list[str]:
            where = [f"--bind={self.address}", f"--archive={os.fspath(self._archive)}"]
            return [_QUIET, *self._plan.logs, "hub", *where]

        hub = Child("hub", arguments)
        try:
            address = hub.first_line(wait=True)
        except KeyboardInterrupt:
            stop_together([hub], _STOP_TIMEOUT_S)
            raise
        if address:
            self.address = address
            return hub
        hub.wait(_STOP_TIMEOUT_S)
        any_port = f"{self.address.rpartition(':')[0]}:*"
        if "in use" not in hub.refusal or self._archive.name in hub.refusal:
            raise InputError(hub.refusal or "the hub did not start; see the log above")
        log.warning("the port is busy; taking a free one", address=self.address)
        self.address = any_port
        return self._start_hub()

    def _source_arguments(self) -> list[str]:
        """A source that died goes on with the exposure that it did not finish."""
        name, *rest = self._plan.source or ()
        if not self._plan.followed:  # which asks the hub itself
            rest.insert(0, f"--skip={sum(status == 'ended' for _, status in self.own_exposures())}")
        return self._client([name, f"--series={self.series}", *rest])

    def _client(self, arguments: Sequence[str], *default_logs: str) -> list[str]:
        name, *rest = arguments
        return [*default_logs, *self._plan.logs, name, f"--hub={self.address}", *rest]

    def _clients(self) -> list[Child]:
        return [one for one in (self.source, *self.processors.values(), self.dashboard) if one]


def unfinished_of(archive: Archive, followed: Path) -> set[int]:
    """Return the numbers of the exposures of a followed file or folder that have not ended."""
    path = followed.absolute()
    numbers = set()
    for number, start in archive.rows(
        "SELECT number, start FROM exposures WHERE status != 'ended'"
    ):
        place = json.loads(start).get("metadata", {}).get(FOLLOW)
        if isinstance(place, dict) and Path(str(place.get("file"))).is_relative_to(path):
            numbers.add(number)
    return numbers


def niceness_of(processor: str) -> int:
    """Where cores are few, the products that an operator watches go first."""
    return {"peak-list": 0, "monitor": 1, "detect": 3, "classify": 5}.get(processor, 12)


@contextmanager
def running_service(plan: Plan, bind: str, archive: Path | None) -> Iterator[Service]:
    """Yield a service whose hub runs. With no archive, a temporary one is used."""
    with ExitStack() as stack:
        if archive is None:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="quicklook-"))
            archive = Path(folder) / "archive.sqlite"
        service = Service(plan, bind, archive)
        stack.callback(service.stop)
        yield service
