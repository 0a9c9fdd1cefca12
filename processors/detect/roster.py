"""Stable ids for peaks, and the events that tell their story."""

from bisect import bisect
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from processors.interface import Context, Data
from processors.peaks.lines import BLEND_FWHM
from processors.results.peaks import Peak

_REFINED_GAIN = 4.0
_time_of = attrgetter("time_bins")
_TOLD = (
    "id",
    "mz",
    "mz_sigma",
    "time_bins",
    "time_sigma_bins",
    "fwhm_bins",
    "counts",
    "first_seen_shots",
    "name",
)


@dataclass(slots=True)
class _Entry:
    told: Data
    """The line's last event."""
    time_bins: float
    events: int = 1

    @property
    def withdrawn(self) -> bool:
        return bool(self.told["event"] == "withdrawn")


class Roster:
    """Every line announced for one exposure, also before a restart. No id is used for two lines."""

    def __init__(self, context: Context) -> None:
        self._entries: dict[int, _Entry] = {}
        self._last_id = 0
        for event in context.announced.values():
            self._note(event)

    def standing(self) -> list[Data]:
        """Return the last event of each line that is not withdrawn."""
        return [entry.told for entry in self._entries.values() if not entry.withdrawn]

    def announce(self, peaks: list[Peak], replaced: set[int], context: Context) -> None:
        """Tell what changed when these peaks, some recognised, replace the lines `replaced`."""
        kept = [peak for peak in peaks if peak.id is not None]
        for line in sorted(replaced - {peak.id or 0 for peak in kept}):
            if not self._entries[line].withdrawn:
                self._announce({**self._entries[line].told, "event": "withdrawn"}, context)
        if len(kept) < len(peaks):
            gone = {line for line, entry in self._entries.items() if entry.withdrawn}
            self.recognise([peak for peak in peaks if peak.id is None], gone)
        kept.sort(key=_time_of)
        for peak in peaks:
            if peak.id is not None:
                self._refine(peak, context)
            else:
                self._introduce(peak, kept, context)

    def recognise(self, peaks: list[Peak], lines: set[int]) -> None:
        """Give each line's id to the nearest peak, and of two as near to the stronger."""
        if not (peaks and lines):
            return
        ids = sorted(lines, key=lambda line: self._entries[line].time_bins)
        known = np.array([self._entries[line].time_bins for line in ids])
        time, fwhm, counts = np.array([(p.time_bins, p.fwhm_bins, p.counts) for p in peaks]).T
        peak = np.repeat(np.arange(len(peaks)), 4)
        line = np.clip(
            np.add.outer(known.searchsorted(time), np.arange(-2, 2)), 0, len(ids) - 1
        ).ravel()
        distance = np.abs(known[line] - time[peak]) / (fwhm[peak] + 0.5)
        order = (distance - 0.01 * np.log1p(counts[peak])).argsort()
        order = order[distance[order] < 1]
        free = set(ids)
        for p, k in zip(peak[order].tolist(), line[order].tolist(), strict=True):
            if ids[k] in free and peaks[p].id is None:
                free.remove(ids[k])
                peaks[p].id = ids[k]

    def _refine(self, peak: Peak, context: Context) -> None:
        entry = self._entries[peak.id or 0]
        peak.first_seen_shots, entry.time_bins = (
            entry.told["first_seen_shots"],
            peak.time_bins,
        )
        if entry.withdrawn or _REFINED_GAIN * peak.time_sigma_bins < entry.told["time_sigma_bins"]:
            self._announce(_event("refined", peak), context)

    def _introduce(self, peak: Peak, kept: list[Peak], context: Context) -> None:
        peak.id = self._last_id + 1
        peak.first_seen_shots = context.spectrum.shots if context.frame else None
        event = _event("appeared", peak)
        after = bisect(kept, peak.time_bins, key=_time_of)
        beside = kept[max(after - 1, 0) : after + 1]
        if parents := [other for other in beside if self._has_hidden(other, peak)]:
            parent = min(parents, key=lambda other: abs(other.time_bins - peak.time_bins))
            event |= {"event": "split", "parent": parent.id}
        self._announce(event, context)

    def _has_hidden(self, known: Peak, new: Peak) -> bool:
        """Say whether a new peak is blended with a known one, or lies where that was announced."""
        told_bins = self._entries[known.id or 0].told["time_bins"]
        is_near = abs(known.time_bins - new.time_bins) < BLEND_FWHM * known.fwhm_bins
        return (is_near and "blend" in new.flags) or abs(told_bins - new.time_bins) < new.fwhm_bins

    def _announce(self, event: Data, context: Context) -> None:
        context.announce(f"{event['id']}.{self._note(event)}", event)

    def _note(self, event: Data) -> int:
        """Record an event and return its number among its line's."""
        earlier = self._entries.get(event["id"])
        entry = _Entry(event, event["time_bins"], earlier.events + 1 if earlier else 1)
        self._entries[event["id"]] = entry
        self._last_id = max(self._last_id, event["id"])
        return entry.events


def _event(what: str, peak: Peak) -> dict[str, Any]:
    told = {key: getattr(peak, key) for key in _TOLD}
    species, score = next(((one.formula, one.score) for one in peak.species), (None, None))
    return {"event": what, **told, "species": species, "score": score}
