"""One followed file: when to read it, and when its exposure ends."""

import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import structlog

from quicklook.follow.binning import TooNarrow
from quicklook.follow.feed import QUIET_S, Ending, Feed
from quicklook.follow.halting import Halt
from quicklook.follow.histogram_feed import HistogramFeed, Stamp, stamp_of
from quicklook.follow.ion_feed import BLOCK_BYTES, IonFeed
from quicklook.follow.outlet import OtherMeasurement, Outlet, Records
from quicklook.follow.tail import Rewritten, Tail
from quicklook.service.stopping import Stopper
from streamer.link import Unacknowledged
from streamer.publisher import Refused
from tofcore import InputError
from tofcore.formats import ReadOptions
from tofcore.formats.growing import NO_ROW
from tofcore.formats.registry import ion_decoder
from tofcore.spectrum import Frame

_NOT_YET = ("is empty", NO_ROW)
log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class Rules:
    """How files are followed."""

    idle_s: float
    options: ReadOptions = field(default_factory=ReadOptions)
    on_stop: str | None = None
    frame_shots: int | None = None
    single_ions: bool = True


class Follower:
    """At rest it holds only the file's stamp; when that changes, it asks the hub anew."""

    def __init__(self, path: Path, records: Records, rules: Rules, stopper: Stopper | None) -> None:
        self.path, self.stamp = path, stamp_of(path)
        self._records, self._rules, self._stopper = records, rules, stopper
        self.changed_at = self._grew_at = time.monotonic()
        self.problem: InputError | None = None
        self.has_counts = self.was_stopped = False
        self._resting: Stamp | None = None
        self._outlet: Outlet | None = None
        self._feed: Feed | None = None
        self._tried: Stamp | None = None
        self.inode, self._retry_at, self._told = 0, 0.0, ""
        self._left_over: list[Frame] = []
        """The last shot of a file that has been replaced, in case the new one lacks it."""
        self._extremes = np.empty(0)
        self._stopping: Halt | None = None

    @property
    def is_open(self) -> bool:
        """Whether it holds a file or an exposure."""
        return self._outlet is not None

    @property
    def is_at_rest(self) -> bool:
        """Whether all of the file, as last seen, is dealt with."""
        return not self.is_open and self.stamp in (None, self._resting)

    @property
    def is_waiting(self) -> bool:
        """Whether the file has yet to be made, or to get its first row."""
        is_bare = self.problem is None or self.problem.cause in _NOT_YET
        return not self.has_counts and is_bare

    @property
    def is_settled(self) -> bool:
        """Whether a file that has given no counts has been as it is for the idle time."""
        return self.has_counts or time.monotonic() > self.changed_at + self._rules.idle_s

    def is_elsewhere(self) -> bool:
        """Say whether the file that is being read is no longer under its name."""
        stamp = stamp_of(self.path)
        return stamp is None or stamp.inode != self.inode

    def move_to(self, path: Path) -> None:
        """Go on under the file's new name."""
        self.path = path
        if self._outlet:
            self._outlet.path = path

    def look(self) -> None:
        """See whether the file has changed."""
        if (stamp := stamp_of(self.path)) != self.stamp:
            self.stamp, self.changed_at = stamp, time.monotonic()

    def step(self, is_superseded: bool = False) -> bool:
        """Publish what is new, and end the exposure if it is time. Say whether more is waiting."""
        if self.is_at_rest or time.monotonic() < self._retry_at:
            return False
        try:
            if has_more := self._publish(None):
                return has_more
            now, idle_s = time.monotonic(), self._rules.idle_s
            quiet_s = now - max(self._grew_at, self._last_news())
            if self._stopping is None and self._outlet and self._outlet.exposure:
                self._halt(self._outlet.exposure.stop_reason)
            if self._stopping and self._stopping.is_over(self._grew_at):
                self.finish("stopped", self._stopping.reason)
            elif quiet_s > (min(idle_s, QUIET_S) if is_superseded else idle_s):
                if stamp_of(self.path) == self.stamp:
                    self.finish("over", self._stopping.reason if self._stopping else "complete")
            elif self.problem and now - self.changed_at > QUIET_S:
                self._tell_problem()
                if not (self._outlet and self._outlet.exposure):
                    self._rest()
        except Refused as error:
            log.warning(f"{error}; asking the hub where to go on", file=self.path.name)
            self._rest()
            self._records.outdate()
            self._resting, self._retry_at = None, time.monotonic() + QUIET_S / 4
        return False

    def finish(self, ending: Ending, reason: str) -> None:
        """Publish all that the file holds, and end its exposure."""
        if self._outlet is None:
            return
        while self._publish(ending):
            pass
        self._send_left_over()
        if self._feed and not self._feed.is_matched and self.stamp and not self.problem:
            log.warning("the file holds less than was published of it", file=self.path.name)
        self._tell_problem()
        self._outlet.end(reason)
        self.was_stopped = self._stopping is not None
        self._rest()

    def _rest(self) -> None:
        self._drop_feed()
        self._outlet, self._stopping, self._left_over = None, None, []
        self._resting, self._tried = self.stamp, None

    def _last_news(self) -> float:
        """A histogram that is saved again and again with the same counts has not grown."""
        is_same = isinstance(self._feed, HistogramFeed) and not self._feed.is_news
        return 0.0 if is_same and not self.problem else self.changed_at

    def _publish(self, ending: Ending) -> bool:
        if self._outlet is None:
            self._outlet = Outlet(self._records, self.path, self.stamp.inode if self.stamp else 0)
            self.has_counts |= self._outlet.start is not None
        outlet = self._outlet
        try:
            if (feed := self._current_feed(outlet)) is None:
                return False
            is_replaced = (
                self.stamp is not None and self.stamp.inode != self.inode and self.is_elsewhere()
            )
            for frame in feed.frames(ending):
                self._send(outlet, frame, feed)
            if feed.is_matched:
                self._left_over = []
            if isinstance(feed, IonFeed) and is_replaced and not feed.has_more:
                raise Rewritten
            return feed.has_more
        except Rewritten:
            self._keep_left_over(outlet)
        except OtherMeasurement as other:
            tell = log.warning if other.reason == "error" else log.info
            tell(f"a new exposure begins: {other}", file=self.path.name)
            self._send_left_over()
            outlet.start_anew(other.reason, self.stamp.inode if self.stamp else 0)
            self._extremes = other.extremes if isinstance(other, TooNarrow) else np.empty(0)
            self._stopping = None
        except (Refused, Unacknowledged):
            raise
        except InputError as error:
            self.problem, self._tried = error, self.stamp
            self._drop_feed()
            return False
        self._drop_feed()
        self._tried = None
        return True

    def _current_feed(self, outlet: Outlet) -> Feed | None:
        """Until it has given counts, what kind of file it is may yet change."""
        is_unsure = isinstance(self._feed, HistogramFeed) and self._tried != self.stamp
        if self.stamp is None or not (
            is_unsure or (self._feed is None and self._tried != self.stamp)
        ):
            return self._feed
        self._tried, self.problem, rules = self.stamp, None, self._rules
        if not self.path.is_file():
            raise InputError("is not a file", self.path)
        tail = Tail(self.path)
        self.inode = tail.inode
        try:
            if decoder := ion_decoder(self.path, tail.peek(BLOCK_BYTES), rules.options):
                how = rules.options.spectrum, rules.frame_shots, rules.single_ions, self._extremes
                self._feed = IonFeed(tail, decoder, outlet, *how)
                return self._feed
        except InputError:
            tail.close()
            raise
        tail.close()
        self._feed = self._feed or HistogramFeed(outlet, rules.options, rules.single_ions)
        return self._feed

    def _drop_feed(self) -> None:
        if self._feed:
            self._feed.close()
        self._feed = None

    def _send(self, outlet: Outlet, frame: Frame, feed: Feed) -> None:
        exposure = outlet.send(frame, feed.opening)
        self.has_counts, self._grew_at = True, time.monotonic()
        if self._stopper and not self._stopping:
            self._halt(self._stopper.reason(exposure.id, exposure.frame))

    def _keep_left_over(self, outlet: Outlet) -> None:
        """Only what has begun to be published can be told from the file that takes its place."""
        if (feed := self._feed) is None or self._left_over:
            return
        with suppress(TooNarrow):
            self._left_over = list(feed.held_back())
        if outlet.start is None:
            while self._left_over:
                self._send(outlet, self._left_over.pop(0), feed)

    def _send_left_over(self) -> None:
        frames, self._left_over = self._left_over, []
        for frame in frames if self._outlet and self._outlet.start else ():
            assert self._outlet is not None
            self._outlet.send(frame, None)

    def _halt(self, reason: str | None) -> None:
        if reason and self._outlet and (exposure := self._outlet.exposure):
            self._stopping = Halt(reason, self._rules.on_stop, self.path, exposure.id)

    def _tell_problem(self) -> None:
        if self.problem and str(self.problem) != self._told and self.problem.cause not in _NOT_YET:
            self._told = str(self.problem)
            log.warning(f"cannot be read as it is: {self.problem}")
