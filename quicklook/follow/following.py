"""Following a file, or all files of a folder."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

import structlog

from quicklook.batch.items import find_files
from quicklook.follow.follower import Follower, Rules
from quicklook.follow.histogram_feed import stamp_of
from quicklook.follow.outlet import Interrupted, Records
from quicklook.service.sources import source_on
from quicklook.service.stopping import listening_stopper
from streamer import Subscriber
from streamer.publisher import Refused

MOST_OPEN = 8
_POLL_S, _LISTING_S = 0.1, 0.5
_UNFINISHED = (".tmp", ".temp", ".part", ".partial", ".crdownload", ".filepart", ".swp", "~")
log = structlog.get_logger()


def follow(
    path: Path,
    hub: str,
    key: Path | None,
    rules: Rules,
    *,
    stop: threading.Event,
    once: bool = False,
    patterns: Sequence[str] = (),
    stop_when: Collection[str] = (),
    series: str | None = None,
) -> None:
    """Publish until `stop` is set; with `once`, until all that was found has ended."""
    with (
        source_on(hub, key, series, stop, "wait for the next start") as (publisher, stack),
        suppress(Interrupted),
    ):
        asker = Subscriber(hub, "follow", key, follow=False, slices=False, products=())
        records = Records(publisher, stack.enter_context(asker), stop)
        stopper = listening_stopper(stack, hub, key, stop_when, stop)
        files = _Files(path, patterns, lambda one: Follower(one, records, rules, stopper))
        log.info("following" if path.exists() else "waiting for the file", path=str(path))
        while not stop.is_set():
            has_more = files.step()
            if once and files.are_done():
                break
            stop.wait(0 if has_more else _POLL_S)
        for one in files.followers:
            with suppress(Refused):  # another follows it, and ends it
                one.finish("stopped", "stopped")
        if once and not stop.is_set() and not any(one.has_counts for one in files.followers):
            raise next(one.problem for one in files.followers if one.problem)


class _Files:
    """The followers, in the order in which their files were written."""

    def __init__(
        self, path: Path, patterns: Sequence[str], make: Callable[[Path], Follower]
    ) -> None:
        self._path, self._patterns, self._make = path, patterns, make
        self._came_at: dict[Follower, float] = {}
        self._listed_at = -_LISTING_S

    @property
    def followers(self) -> list[Follower]:
        """Oldest first."""
        return list(self._came_at)

    def step(self) -> bool:
        """Give each file its turn, and say whether any has more."""
        is_gone = any(one.is_open and one.is_elsewhere() for one in self._came_at)
        if is_due := is_gone or time.monotonic() > self._listed_at + _LISTING_S:
            self._list()
            self._listed_at = time.monotonic()
        busy = [one for one in self._came_at if is_due or not one.is_at_rest]
        for one in busy:
            one.look()
        room, has_more = MOST_OPEN - sum(one.is_open and not one.problem for one in busy), False
        for one in [one for one in busy if not one.is_at_rest]:
            if one.is_open or (room := room - 1) >= 0:
                has_more |= one.step(self._is_superseded(one, is_crowded=room <= 0))
                has_more |= one.is_at_rest
        return has_more

    def are_done(self) -> bool:
        """Say whether the one file was stopped, or there were files and none is still read."""
        if any(one.was_stopped and one.path == self._path for one in self._came_at):
            return True
        if all(one.is_waiting for one in self._came_at):
            return False
        if all(one.is_at_rest for one in self._came_at):
            self._list()
        return all(one.is_at_rest and one.is_settled for one in self._came_at)

    def _is_superseded(self, one: Follower, is_crowded: bool) -> bool:
        """A file is finished once the next measurement has begun in another."""
        followers = self.followers
        return any(
            self._came_at[other] >= one.changed_at
            and (other.has_counts or (is_crowded and not other.is_at_rest))
            for other in followers[followers.index(one) + 1 :]
        )

    def _list(self) -> None:
        known = {one.path: one for one in self._came_at}
        if not self._path.is_dir():
            self._came_at |= {} if known else {self._make(self._path): time.monotonic()}
            return
        paths = find_files([self._path], self._patterns)
        new = (
            one for one in paths if one not in known and not one.name.lower().endswith(_UNFINISHED)
        )
        found = {one: stamp for one in new if (stamp := stamp_of(one))}
        by_inode = {one.inode: one for one in known.values() if one.is_open}
        for path, stamp in sorted(found.items(), key=lambda item: item[1].time_ns):
            same = by_inode.get(stamp.inode)
            if same and same.is_elsewhere():
                same.move_to(path)
            else:
                self._came_at[self._make(path)] = time.monotonic()
