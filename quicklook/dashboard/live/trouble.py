"""The log of what has gone wrong with any source. Each browser acknowledges it for itself."""

import time
from dataclasses import dataclass, replace

from processors.interface import Data
from processors.monitor.alarms import same_alarm
from processors.results.timeline import Alarm
from quicklook.dashboard.markup import exposure_title, in_words, sentence
from quicklook.dashboard.scene import Shown, Trouble
from quicklook.show.source_text import how_far
from streamer import Exposure
from tofcore.spectrum import FOLLOW

MOST_TROUBLES = 200
_KEPT = "Its counts so far are kept in the archive."


@dataclass(slots=True)
class _Silence:
    """A source's stop at one frame, and what has come of it."""

    exposure: Data
    """As the hub's status describes it."""
    status: str = "stalled"
    heir: Data | None = None
    """The exposure with which the source was restarted."""

    def trouble(self) -> Trouble:
        last, heir = self.exposure, self.heir
        where = how_far(last["frames"], last["shots"])
        if heir and last["ended"]:
            level, title = 2, "Source restarted"
            text = f"The source died after this exposure, and went on with No. {heir['number']}."
        elif heir and heir["id"] == last["id"]:
            level, title = 2, "Source restarted"
            text = f"The source died at {where}, was restarted, and went on with this exposure."
        elif heir:
            is_over = self.status == "aborted"
            level, title = (3, "Exposure aborted") if is_over else (2, "Source restarted")
            how = "began again from zero as" if heir["label"] == last["label"] else "went on with"
            text = f"The source died at {where}, was restarted, and {how} No. {heir['number']}. "
            text += f"This exposure {'is' if is_over else 'will be'} aborted. {_KEPT}"
        elif self.status == "aborted":
            level, title = 3, "Exposure aborted"
            text = f"The source went silent at {where}. {_KEPT}"
        elif self.status == "stalled":
            level, title = 1, "Source stalled"
            text = f"No frames have come since {where}."
        else:
            level, title = 1, "Source stalled"
            text = f"No frames came for a while after {where}. The source has gone on since."
        return Trouble(
            id=f"{last['id']}/silence/{last['frames']}",
            title=title,
            text=text,
            level=level,
            is_lasting=self.status == "stalled" and not heir,
            exposure=last["id"],
            about=exposure_title(last["number"], last["label"]),
        )


class TroubleLog:
    """The latest troubles. Their ids follow from the exposures, and so outlast this process."""

    def __init__(self) -> None:
        self._entries: dict[str, Trouble] = {}
        self._silences: dict[tuple[str, int], _Silence] = {}
        self._of_hub: Trouble | None = None

    @property
    def troubles(self) -> tuple[Trouble, ...]:
        """All of them, oldest first."""
        return tuple(self._entries.values())

    def take_alarms(self, exposure: Exposure, shown: Shown) -> None:
        """Note each announced alarm, in the words of the monitor's latest look at it."""
        if not (events := [one for one in exposure.events if one.kind == "monitor"]):
            return
        try:
            current = list(shown.findings("monitor").alarms or ())
        except (ValueError, TypeError):
            current = []
        for event in events:
            try:
                told = Alarm.from_dict(event.data)
            except ValueError:
                continue
            if same := same_alarm(told, current, exposure.shots or exposure.frame):
                current.remove(same)
            text = sentence((same or told).message)
            self._put(_about(shown, f"alarm/{event.key}", in_words(told.kind).capitalize(), text))

    def take_state(self, shown: Shown) -> None:
        """Note a stall, an abort or an error, and the end of a stall."""
        # A followed file that stops growing is how such an exposure ends.
        is_quiet = shown.is_quiet and FOLLOW not in shown.conditions.metadata
        status = "stalled" if is_quiet else shown.status
        if status in ("stalled", "aborted"):
            last = {"id": shown.id, "number": shown.number, "label": shown.conditions.label}
            self._silence(last | {"frames": shown.frame, "shots": shown.shots, "ended": False})
        for (exposure_id, frame), silence in self._silences.items():
            if exposure_id == shown.id:
                silence.status = status if frame == shown.frame else "running"
                self._put(silence.trouble())
        if shown.end_reason == "error":
            where = how_far(shown.frame, shown.shots)
            text = f"The source ended the exposure at {where}; see its log. {_KEPT}"
            self._put(_about(shown, "error", "Source failed", text))

    def take_status(self, status: Data) -> None:
        """Note the sources that the hub has seen restarted, and the hub's own problems."""
        for client in status.get("lost", ()):
            if client["exposure"] and (heir := client["restarted_as"]):
                silence = self._silence(client["exposure"])
                silence.heir = heir
                self._put(silence.trouble())
        problems = "; ".join(status["problems"])
        self._note_hub("Hub in trouble", problems and sentence(problems))

    def take_lost_hub(self, address: str) -> None:
        """Note that a hub which has answered before no longer does."""
        self._note_hub("Hub lost", f"No answer from the hub at {address}. Trying again.")

    def _note_hub(self, title: str, text: str) -> None:
        if (last := self._of_hub) and (not text or last.title != title):
            past = last.text.removesuffix(" Trying again.")
            self._put(replace(last, text=f"{past} That is over.", is_lasting=False))
            self._of_hub = None
        if text:
            id_ = self._of_hub.id if self._of_hub else f"hub/{time.time()}"
            self._of_hub = Trouble(id=id_, title=title, text=text, is_lasting=True)
            self._put(self._of_hub)

    def _silence(self, exposure: Data) -> _Silence:
        key = exposure["id"], exposure["frames"]
        silence = self._silences.setdefault(key, _Silence(exposure))
        if len(self._silences) > MOST_TROUBLES:
            del self._silences[next(iter(self._silences))]
        return silence

    def _put(self, trouble: Trouble) -> None:
        known = self._entries.get(trouble.id)
        if known and known.level >= trouble.level:
            self._entries[trouble.id] = replace(trouble, level=known.level, time=known.time)
            return
        self._entries.pop(trouble.id, None)
        self._entries[trouble.id] = replace(trouble, time=time.time())
        if len(self._entries) > MOST_TROUBLES:
            del self._entries[next(iter(self._entries))]


def _about(shown: Shown, key: str, title: str, text: str) -> Trouble:
    about = exposure_title(shown.number, shown.conditions.label)
    return Trouble(id=f"{shown.id}/{key}", title=title, text=text, exposure=shown.id, about=about)
