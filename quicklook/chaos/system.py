"""A whole system of real processes on loopback, with a source and a viewer behind a proxy."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from quicklook.chaos.process import Broken, Process, wait_for
from quicklook.chaos.proxy import Proxy
from streamer import Exposure, Publisher, Subscriber
from streamer.subscriber import NoAnswer

UNRULY = "unruly"
_SILENCES = "--stall-after=1.5", "--abort-after=3"


class System:
    """`clients` are the processes that stay connected: processors, dashboard and witness."""

    def __init__(
        self, folder: Path, kinds: Sequence[str], dashboard: bool, stack: ExitStack
    ) -> None:
        self.folder, self.kinds, self._stack = folder, kinds, stack
        self.archive = folder / "archive.sqlite"
        self.hub = self.start_hub("hub")
        self.address = self.hub.first_line()
        self.hub.arguments.append(f"--bind={self.address}")
        self.proxy = Proxy(self.address)
        stack.callback(self.proxy.close)
        hub, unruly = f"--hub={self.proxy.address}", "quicklook.chaos.actors:Unruly"
        commands = {kind: ["quicklook", "process", kind, hub] for kind in kinds} | {
            UNRULY: ["quicklook", "process", unruly, hub, "--timeout=2"],
            "witness": ["quicklook.chaos.actors", self.proxy.address],
        }
        if dashboard:
            commands["dashboard"] = ["quicklook", "dashboard", hub, "--port=0"]
        self.clients = {name: self.start(name, command) for name, command in commands.items()}
        self.viewer = stack.enter_context(Subscriber(self.proxy.address, name="viewer"))
        self.publisher = Publisher(self.proxy.address)
        stack.push(self.publisher)
        self._seen: dict[str, Exposure] = {}
        for client in self.clients.values():
            self.await_connection(client)

    def start(self, name: str, arguments: Sequence[str]) -> Process:
        """Start a process that ends with the system at the latest."""
        process = Process(name, arguments, self.folder)
        self._stack.callback(process.kill)
        return process

    def start_hub(self, name: str) -> Process:
        """Start a hub on the archive and a free port."""
        where = f"--archive={self.archive}", "--bind=127.0.0.1:0"
        return self.start(name, ["quicklook", "hub", *_SILENCES, *where])

    def await_connection(self, client: Process) -> None:
        """Wait until the hub lists this very process."""

        def is_listed() -> bool:
            if client.exit_code is not None:
                raise Broken(f"the {client.name} died: {client.last_words()}")
            age_s = time.monotonic() - client.started_at
            listed = self.status().get("clients", ())
            return any(one["name"] == client.name and one["connected_s"] < age_s for one in listed)

        wait_for(is_listed, f"the {client.name} to connect")

    def status(self) -> dict:
        """Return the hub's status, or nothing while it does not answer."""
        try:
            return self.viewer.status()
        except NoAnswer:
            return {}

    def seen(self) -> dict[str, Exposure]:
        """Return the viewer's exposures since `forget`, up to date."""
        self._seen |= {one.id: one for one in self.viewer.poll(0)}
        return self._seen

    def forget(self) -> None:
        """Drop the exposures seen so far."""
        self._seen.clear()

    def tend(self) -> None:
        """Restart the processor that is meant to hang. Any other death is a failure."""
        for process in (self.hub, *self.clients.values()):
            if process.exit_code is None:
                continue
            if process.name != UNRULY:
                raise Broken(f"the {process.name} died: {process.last_words()}")
            process.wait()
            process.start()


@contextmanager
def running_system(folder: Path, kinds: Sequence[str], dashboard: bool = True) -> Iterator[System]:
    """Yield a system once all of it is connected."""
    with ExitStack() as stack:
        yield System(folder, kinds, dashboard, stack)
