"""What the hub remembers of one subscriber: marks on exposures, never a queue of messages."""

import time
from collections import deque
from itertools import chain, islice

import structlog

from streamer.hub.ledger import Ledger, News
from streamer.messages import Next, Subscribe
from streamer.record import Cursor, Wanted
from streamer.wire import Message
from tofcore import InputError

_CHANGES_AN_UPDATE = 16
_BINS_HELD = 2**20
_BINS_AN_ION = 2
"""A reader holds a single ion in the memory of two bins."""
_FINISHED_HELD = 16
_PAUSE_S = 0.02
"""Between updates that merge several frames: a source at top speed needs the cores more."""
_BACKLOG_PAUSE_S = 1.0
"""Between exposures of a backlog, while the present may need the cores."""

log = structlog.get_logger()


class Subscription:
    """Gives one update for each that the subscriber asks for, with all that changed meanwhile.

    The backlog is the earlier exposures that lack a processor's product. They come one at a time,
    and only when there is no news, so that the present never waits behind them.
    """

    def __init__(self, request: Subscribe, ledger: Ledger) -> None:
        self.catch_ups = 0
        """How often it fell so far behind that it was sent a whole histogram."""
        self._request, self._ledger = request, ledger
        self._wanted = Wanted(
            request.counts, request.slices, request.products, request.events, request.ions
        )
        self._cursors: dict[int, Cursor] = {}
        self._finished: dict[int, tuple[str, int]] = {}
        self._is_first = self._may_send = self._may_send_backlog = True
        self._pause_until = self._backlog_sent_at = 0.0
        self._first, revision, numbers = self._starting_point()
        self._stale = dict.fromkeys(sorted({*numbers, *ledger.open}), revision)
        """The exposures to send, each with a revision up to which the subscriber is complete."""
        self._backlog = deque(one for one in self._unfinished() if one not in self._stale)
        self._revision = ledger.revision

    @property
    def behind(self) -> int:
        """How many exposures have changes that wait to be sent."""
        return len(self._stale) + len(self._backlog)

    @property
    def lag_frames(self) -> int:
        """How many frames of open exposures wait to be sent."""
        held = ((one, self._cursors.get(number)) for number, one in self._ledger.open.items())
        return sum(one.frame - (cursor.frame if cursor else 0) for one, cursor in held)

    @property
    def due_at(self) -> float | None:
        """When an update can be sent, on the monotonic clock."""
        if self._may_send and (self._stale or self._is_first):
            return self._pause_until
        if not (self._may_send and self._may_send_backlog and self._backlog):
            return None
        return self._backlog_sent_at + _BACKLOG_PAUSE_S * self._ledger.is_busy

    def ask(self, request: Next) -> None:
        """Allow one more update."""
        self._may_send, self._may_send_backlog = True, request.backlog
        if request.now:
            self._pause_until = 0.0

    def note(self, news: list[News]) -> None:
        """Mark the exposures whose news this subscriber wants."""
        own_kind = self._request.unfinished_for
        for one in news:
            number = one.record.number
            if one.kind is None and one.record.reason is None:
                self._first = min(self._first, number)
            if number < self._first and number not in self._cursors:
                continue
            if one.kind is None:
                wanted = True
            elif one.kind == own_kind:  # a processor needs no echo of each of its updates
                wanted = number in self._cursors and not one.live
            else:
                is_event_wanted = not one.live and one.kind in self._wanted.events
                wanted = is_event_wanted or self._wanted.has_products(one.kind)
            if wanted:
                self._stale.setdefault(number, self._revision)
            if one.kind is None and one.record.reason:
                self._pause_until = 0.0
        self._revision = self._ledger.revision

    def update(self) -> Message:
        """Return the next update. Open exposures go first, so that no backlog delays them."""
        from_backlog = bool(self._backlog) and (self._is_first or not self._stale)
        if from_backlog:
            self._stale.setdefault(self._backlog.popleft(), self._revision)
            self._backlog_sent_at = time.monotonic()
        live = [number for number in self._ledger.open if number in self._stale]
        others = (number for number in self._stale if number not in self._ledger.open)
        changes, new_bins = [], 0
        for number in list(islice(chain(live, others), max(_CHANGES_AN_UPDATE, len(live)))):
            del self._stale[number]
            try:
                changes.append(change := self._change(number))
            except InputError as error:
                log.error("an exposure cannot be read", number=number, cause=str(error))
                continue
            self.catch_ups += "histogram" in change and "start" not in change
            if "start" in change and self._request.counts:
                new_bins += change["start"]["instrument"]["bins"]
            new_bins += _BINS_AN_ION * sum(len(one[1]) for one in change.get("ions", ()))
            if new_bins >= _BINS_HELD:
                break
        # Marks are made in the order of their revisions.
        complete = next(iter(self._stale.values()), self._revision)
        resume = {"archive": self._ledger.archive.id, "first": self._first, "revision": complete}
        about = {"first": self._is_first, "backlog": from_backlog, "resume": resume}
        self._is_first = self._may_send = False
        return about | {"changes": changes, "forget": self._forget()}

    def _change(self, number: int) -> Message:
        record = self._ledger.record(number)
        cursor = self._cursors.setdefault(number, Cursor())
        if cursor.introduced and record.reason is None and record.frame > cursor.frame + 1:
            self._pause_until = time.monotonic() + _PAUSE_S
        self._finished.pop(number, None)
        if record.reason:
            ions = record.ions.size if self._request.ions and record.ions.is_whole else 0
            bins = record.start.instrument.bins + _BINS_AN_ION * ions
            self._finished[number] = record.id, bins * self._request.counts
        return record.change(cursor, self._wanted)

    def _forget(self) -> list[str]:
        """Let both sides drop old finished exposures. One that changes again is sent whole."""
        forgotten, finished = [], self._finished
        while len(finished) > _FINISHED_HELD or (
            len(finished) > 1 and sum(bins for _, bins in finished.values()) > _BINS_HELD
        ):
            number = next(iter(finished))
            forgotten.append(finished.pop(number)[0])
            del self._cursors[number]
        return forgotten

    def _starting_point(self) -> tuple[int, int, list[int]]:
        """Return the first number to follow, the revision held, and the exposures changed since."""
        request, ledger, resume = self._request, self._ledger, self._request.resume
        if resume is not None and resume.archive == ledger.archive.id:
            first = min([resume.first, ledger.last_number + 1, *ledger.open])
            revision = resume.revision
        elif request.since is not None and resume is None:
            first, revision = min(request.since, ledger.last_number) + 1, 0
        else:
            return self._latest(max(0, int((time.time() - request.waited_s) * 1e6)))
        query = "SELECT number FROM exposures WHERE revision > ? AND +number >= ?"
        return first, revision, self._numbers(query, revision, first)

    def _latest(self, created: int) -> tuple[int, int, list[int]]:
        """Start with the latest finished exposure, and all that changed while the client waited."""
        numbers = self._numbers("SELECT number FROM exposures WHERE revision > ?", created)
        latest = self._ledger.archive.rows(
            "SELECT number, revision FROM exposures WHERE reason IS NOT NULL "
            "ORDER BY number DESC LIMIT 1"
        )
        for number, revision in latest:
            numbers.append(number)
            created = min(created, revision - 1)
        first = min([*numbers, *self._ledger.open], default=self._ledger.last_number + 1)
        return first, max(0, created), numbers

    def _unfinished(self) -> list[int]:
        if self._request.unfinished_for is None or not self._request.backlog:
            return []
        return self._numbers(
            "SELECT number FROM exposures WHERE NOT EXISTS "
            "(SELECT 1 FROM products WHERE exposure = number AND kind = ? AND final) "
            "ORDER BY number",
            self._request.unfinished_for,
        )

    def _numbers(self, query: str, *values: int | str) -> list[int]:
        return [number for (number,) in self._ledger.archive.rows(query, *values)]
