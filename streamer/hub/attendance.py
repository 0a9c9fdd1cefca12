"""Which sources and processors went without a word, and which of them have a successor."""

import time
from dataclasses import dataclass, field

from streamer.messages import Hello
from streamer.record import Record
from streamer.start import Start
from streamer.wire import HEARTBEAT_S, Message

PRESENT_S = 5 * HEARTBEAT_S
MOST_LOST = 50


@dataclass(slots=True, eq=False)
class Presence:
    """What is kept of a client, over its reconnections and after its death."""

    hello: Hello
    key: object
    follows: bool = False
    began_at: float = field(default_factory=time.monotonic)
    heard_at: float = field(default_factory=time.monotonic)
    silent_s: float = 0.0
    """Counted in the hub's ticks, so that a hub that was itself asleep misses nobody."""
    start: Start | None = None
    """Of the last exposure that it wrote to."""
    exposure: Message | None = None
    successor: Message | None = None

    @property
    def role(self) -> str:
        """Whether it is a source, a processor or a viewer."""
        if self.exposure or (self.hello.publish and not self.follows):
            return "source"
        return "processor" if self.hello.publish else "viewer"

    @property
    def has_ended(self) -> bool:
        """Whether it has left no exposure open."""
        return self.exposure is None or bool(self.exposure["ended"])

    @property
    def is_missed(self) -> bool:
        """A client with no id of its own need not say goodbye, once its exposure has ended."""
        return self.role != "viewer" and bool(self.hello.client or not self.has_ended)

    def is_continued_by(self, record: Record) -> bool:
        """Say whether an exposure goes on with this source's work."""
        if not (self.start and self.exposure):
            return False
        if record.id == self.exposure["id"]:
            return True
        if self.start.series or record.start.series:
            return self.start.series == record.start.series
        return not self.has_ended and self.start.label == record.start.label


class Attendance:
    """Holds every client that has not said goodbye, and the latest of those that never will."""

    def __init__(self) -> None:
        self._known: dict[object, Presence] = {}

    def greet(self, hello: Hello, public_key: str) -> Presence:
        """Return a new client's presence, or that of one that reconnects."""
        who = (hello.client, public_key) if hello.client else object()
        presence = self._known.get(who) or Presence(hello, who)
        presence.hello = hello
        self.hear(presence)
        return presence

    def hear(self, presence: Presence) -> None:
        """Note that a client is alive."""
        presence.heard_at, presence.silent_s, presence.successor = time.monotonic(), 0.0, None
        self._known[presence.key] = presence

    def dismiss(self, presence: Presence) -> None:
        """Forget a client that has said goodbye."""
        del self._known[presence.key]

    def note_subscription(self, presence: Presence) -> None:
        """A processor that is started again takes the place of its dead namesakes."""
        presence.follows = True
        for other in self._silent_since(presence) if presence.role == "processor" else ():
            if (other.role, other.hello.name) == ("processor", presence.hello.name):
                other.successor = {}

    def note_writing(self, presence: Presence, record: Record) -> None:
        """Note how far a source has got, and whose work it has taken up."""
        about = {"id": record.id, "number": record.number, "label": record.start.label}
        if presence.exposure is None:
            for other in self._silent_since(presence):
                if other.successor is None and other.is_continued_by(record):
                    other.successor = about
        state = {"frames": record.frame, "shots": record.shots, "ended": record.status == "ended"}
        presence.start, presence.exposure = record.start, about | state

    def pass_time(self, seconds: float) -> None:
        """Count the silence, and forget those of whom there is nothing to tell."""
        for one in self._known.values():
            one.silent_s += seconds
        lost = self._lost()[-MOST_LOST:]
        self._known = {
            who: one for who, one in self._known.items() if one.silent_s <= PRESENT_S or one in lost
        }

    def lost(self) -> list[Message]:
        """Return the entries of the hub's status, the longest silent first."""
        return [
            {
                "name": one.hello.name,
                "role": one.role,
                "silent_s": round(time.monotonic() - one.heard_at, 3),
                "exposure": one.exposure,
                "restarted_as": one.successor,
            }
            for one in self._lost()
        ]

    def _lost(self) -> list[Presence]:
        silent = (one for one in self._known.values() if one.silent_s > PRESENT_S and one.is_missed)
        missed = (one for one in silent if one.role == "source" or one.successor is None)
        return sorted(missed, key=lambda one: one.heard_at)

    def _silent_since(self, newcomer: Presence) -> list[Presence]:
        others = (one for one in self._known.values() if one is not newcomer)
        return [one for one in others if one.heard_at <= newcomer.began_at]
