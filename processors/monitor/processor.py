"""The `monitor` processor: alarms as they arise, segments, and what was corrected."""

from dataclasses import replace
from itertools import pairwise

from processors.analysis import Analysis
from processors.classification.processor import ClassifyProcessor
from processors.interface import Context, Data, Processor
from processors.monitor.alarms import same_alarm
from processors.monitor.course import Course
from processors.monitor.limits import parse_limits, summarise, unread_limits
from processors.monitor.sentinel import Sentinel
from processors.results.record import as_product
from processors.results.timeline import Alarm, Segment
from processors.settings import Settings
from tofcore.caveat import Caveat
from tofcore.formats.axis.onboard_sums import of_sums
from tofcore.timeline import Tally

_SETTLING_FRAMES = 5
"""For this long, and until it fills a slice, a fall in the rate may yet be a lost signal."""
_MERGED_SHARE = 0.2


class MonitorProcessor(Processor):
    """Publishes on every update, since a source may be waiting to hear whether to stop."""

    kind = "monitor"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Check the user's limits, and load what classifies the segments."""
        parse_limits(settings.limits)
        ClassifyProcessor.prepare(settings)

    def start(self, context: Context) -> None:
        self._sentinel = Sentinel(context.settings)
        self._product = _product(None, [])

    def update(self, context: Context) -> Data:
        tally = context.exposure.tally if context.exposure else None
        if tally and self._sentinel.is_due(context, tally):
            self._look(context, tally)
        return self._product

    def look_ahead(self, context: Context) -> None:
        tally = context.exposure.tally if context.exposure else None
        if tally and self._sentinel.may_look_early(context.frame):
            self._look(context, tally)

    def _look(self, context: Context, tally: Tally) -> None:
        analysis = context.analysis_in_time
        assert analysis.course is not None
        found, slices = analysis.course.alarms, analysis.course.slices
        settled_by = min(
            tally.clock[max(len(tally) - _SETTLING_FRAMES, 0)], slices.totals.clock[-2]
        )
        alarms = [one for one in found if one.kind != "rate_change" or one.span[0] <= settled_by]
        self._sentinel.rest(analysis.course, soon=len(alarms) < len(found), lead=context.lead)
        _announce(alarms, context, tally.clock[-1])
        self._product = _product(analysis, alarms, final=False)

    def finish(self, context: Context) -> Data:
        analysis = context.analysis
        alarms = analysis.course.alarms if analysis.course else []
        if analysis.course and context.frame:
            _announce(alarms, context, analysis.course.slices.tally.clock[-1])
        return _product(analysis, alarms)


def _announce(alarms: list[Alarm], context: Context, now: float) -> None:
    """Announce those that are new."""
    new = list(alarms)
    for told in map(Alarm.from_dict, list(context.announced.values())):
        if same := same_alarm(told, new, now):
            new.remove(same)
    for one in new:
        context.announce(f"{one.kind}.{len(context.announced) + 1}", one.to_dict())


def _product(analysis: Analysis | None, alarms: list[Alarm], final: bool = True) -> Data:
    if analysis is None or (course := analysis.course) is None:
        caveats = analysis.time_caveats if analysis else []
        done = analysis.corrections if analysis else []
        return as_product(caveats, alarms=None, segments=None, corrections=done, housekeeping={})
    caveats = [*(one.caveat for one in alarms), *_blind_spots(course)]
    caveats += unread_limits(course.slices.tally.names, parse_limits(analysis.settings.limits))
    has_order = len(course.slices.tally) > 1
    return as_product(
        caveats,
        alarms=alarms if has_order or alarms else None,
        segments=_segments(analysis, course, final) if has_order else None,
        corrections=analysis.corrections if alarms or final else [],
        housekeeping=summarise(course.slices.tally),
    )


def product_of_scans(analysis: Analysis) -> Data:
    """Return the product for a trace of chosen ions. Each segment is classified as a table."""
    course, segments = analysis.scan_course, []
    assert course is not None
    tally, scans = course.tally, course.scans
    for first, stop in pairwise(course.segment_edges):
        sums = scans.values[course.edges[first] : course.edges[stop]].sum(axis=0)
        part = Analysis(of_sums(scans.mz, sums, analysis.conditions), analysis.settings)
        named = part.classification.section
        total_counts = round(sums.sum())
        segments.append(
            Segment.of_ticks(tally, first, stop, total_counts=total_counts, classification=named)
        )
    caveats = [one.caveat for one in course.alarms]
    caveats += unread_limits(tally.names, parse_limits(analysis.settings.limits))
    sections = {"alarms": course.alarms, "segments": segments, "housekeeping": summarise(tally)}
    return as_product(caveats, **sections, corrections=[])


def _blind_spots(course: Course) -> list[Caveat]:
    frames = course.slices.tally.frames
    merged = max(stop - first for first, stop in pairwise(frames.tolist()))
    if merged < max(_MERGED_SHARE * frames[-1], 2):
        return []
    why = (
        f"{merged:,} of the {frames[-1]:,} frames are held only as their sum, after a pruning or "
        "a loss: what changed within them is neither seen nor corrected"
    )
    return [Caveat("unmonitored", why)]


def _segments(analysis: Analysis, course: Course, final: bool) -> list[Segment]:
    """Each part is classified on the mass scale of the whole."""
    totals, segments = (analysis.measurement.slices or course.slices).totals, []  # as recorded
    is_whole = len(course.segment_edges) == 2
    for first, stop in pairwise(course.segment_edges):
        total_counts = int(totals.counts[stop] - totals.counts[first])
        segment = Segment.of_ticks(totals, first, stop, total_counts=total_counts)
        if not is_whole:
            counts = course.aligned.histogram(course.recorded.counts.size, first, stop)
            shots = segment.span[1] - segment.span[0] if totals.knows_shots else None
            part = analysis.of_part(replace(course.recorded, counts=counts, shots=shots))
            segment.classification = part.classification.section
        elif final:
            segment.classification = analysis.classification.section
        segments.append(segment)
    return segments
