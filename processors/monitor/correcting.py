"""The spectrum and the detector to fit with. Without an alarm they are those of the plain sum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from processors.detector import Detector
from processors.monitor.by_slice import dead_before, ions_of
from processors.monitor.course import Course
from processors.results.timeline import Correction
from tofcore import Spectrum

_LEAST_LIVE_SHOTS, _LEAST_LIVE_SHARE, _LEAST_SHOTS = 3, 0.02, 100
"""Past some 4 ions a shot, the sum of unlike parts comes out low."""


class Corrected(NamedTuple):
    """What the fits see, and what was done to get it."""

    spectrum: Spectrum
    detector: Detector
    corrections: list[Correction]


def correct(course: Course) -> Corrected:
    """Align the slices, and allow for dead time in each, as far as the alarms call for it."""
    detector, corrections = course.detector, []
    if course.drift and course.drift_alarms:
        most = np.abs(course.drift.moved_bins).max()
        how = " in proportion to flight time," * bool(course.drift.shifts[:, 1].any())
        done = f"slices are moved by up to {most:.1f} bins,{how} to where the lines began"
        corrections.append(Correction("alignment", done))
    if detector.dead_time_bins and course.yield_alarms and course.spectrum.counts.any():
        detector, parts = _uneven_detector(course)
        done = f"dead time is allowed for in each of {parts} stretches of the exposure"
        corrections.append(Correction("dead_time_by_slice", done))
    return Corrected(course.spectrum, detector, corrections)


def _uneven_detector(course: Course) -> tuple[Detector, int]:
    """Return the detector of a steady exposure as intense, with each bin's own gain.

    Slices of one rate and composition are pooled, since a strong line leaves few shots live.
    """
    slices, dead_time_bins = course.aligned, course.detector.dead_time_bins
    place = np.interp(
        course.levels.tally.frames[course.levels.edges], slices.frames, range(len(slices) + 1)
    )
    changes = np.concatenate([np.floor(place), np.ceil(place), course.composition_edges])
    edges = np.unique(changes).astype(np.int64)
    parts, shots = slices.merged(edges), np.add.reduceat(course.shots, edges[:-1])
    ions, size = ions_of(parts, dead_time_bins, shots), course.spectrum.counts.size
    all_ions = np.bincount(parts.bins, ions, size)

    is_top = np.abs(parts.bins - all_ions.argmax()) <= max(dead_time_bins / 2, 1)
    top = np.bincount(parts.owners[is_top], ions[is_top], len(parts))
    even_shots = top.sum() ** 2 / (top**2 / shots).sum()
    whole = parts.merged(np.array([0, len(parts)]))
    busiest = (dead_before(whole, dead_time_bins) + whole.counts * min(dead_time_bins, 1)).max()
    even_shots = min(max(round(even_shots), int(busiest) + 1), course.detector.shots)

    gain = all_ions / np.maximum(course.spectrum.counts, 1)
    live = shots[parts.owners] - dead_before(parts, dead_time_bins) - parts.counts
    is_beyond = live < np.maximum(_LEAST_LIVE_SHOTS, _LEAST_LIVE_SHARE * shots[parts.owners])
    is_beyond &= (shots[parts.owners] >= _LEAST_SHOTS) & (dead_time_bins >= 0.5)
    beyond = np.unique(parts.bins[is_beyond])
    uneven = replace(course.detector, shots=even_shots, gain=gain, saturated_bins=beyond)
    return uneven, len(parts)
