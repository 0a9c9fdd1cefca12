"""The detector of an exposure whose dead time is allowed for shot by shot."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from processors.dead_time.by_shot import ShotYields
from processors.dead_time.yield_variance import Variance, likeliest_variance
from processors.detector import RIVAL_SIGMAS, Detector
from processors.monitor.course import Course
from processors.response.measuring import MOST_IONS, Response, sample_shots
from tofcore.timeline.ion_list import IonList

_MOST_DOUBT, _SHAPE_DOUBT = 0.05, 0.08
"""The second is a share of the variance, for yields that are not gamma-distributed."""


class SteadyParts:
    """An exposure's ions with their lines where they began, in stretches of one composition."""

    def __init__(self, ions: IonList, shots: int, course: Course | None) -> None:
        self._ions, self._shots, self._course = ions, shots, course

    @property
    def is_whole(self) -> bool:
        """Whether the ions are as they came, and one stretch."""
        course = self._course
        return course is None or not (course.drift_alarms or len(course.segment_edges) > 2)

    @cached_property
    def _parts(self) -> list[tuple[IonList, int]]:
        share = 2 * MOST_IONS / self._ions.size
        parts = (sample_shots(*part, share) for part in self._aligned_parts())
        return [(ions.in_order(), shots) for ions, shots in parts if ions.size]

    def _aligned_parts(self) -> list[tuple[IonList, int]]:
        ions, course = self._ions, self._course
        if course is None:
            return [(ions, self._shots)]
        clock = course.slices.totals.clock - course.slices.totals.clock[0]
        if course.drift and course.drift_alarms:
            owners = clock.searchsorted(ions.shot_index, "right").clip(max=clock.size - 1) - 1
            moved = course.drift.axis.shift_bins(course.drift.by_slice[owners], ions.bins)
            ions = replace(ions, bins=np.maximum(ions.bins - np.rint(moved).astype(np.int64), 0))
        edges = pairwise(clock[course.segment_edges].astype(np.int64).tolist())
        return [(ions.between(first, stop), stop - first) for first, stop in edges]

    def variance(self, response: Response, dead_time_bins: float) -> Variance:
        """Return the variance of the yield, pooled over the stretches."""
        models = (response.yields(*part, dead_time_bins) for part in self._parts)
        value, sigma, slow, slow_sigma = np.transpose([likeliest_variance(one) for one in models])
        sigma = np.minimum(sigma, 1e6)
        weights = sigma**-2 / np.sum(sigma**-2)
        errors = np.linalg.norm([weights * sigma, weights * slow_sigma], axis=1).tolist()
        return Variance(float(weights @ value), errors[0], float(weights @ slow), errors[1])

    def detector(
        self, even: Detector, response: Response, size: int, sigma_bins: float
    ) -> Detector:
        """Return `even` with the gain of each of `size` bins, and with its rivals."""
        assert response.variance
        variance, dead_time_bins = response.variance.clear, even.dead_time_bins

        def solved(models: list[ShotYields], variance: float) -> Detector:
            for one in models:
                one.solve(variance)
            bins = np.concatenate([one.bins for one in models])
            counts = np.bincount(bins, np.concatenate([one.counts for one in models]))
            ions = np.bincount(bins, np.concatenate([one.counts / one.live for one in models]))
            filled = np.flatnonzero(counts)
            return replace(
                even, gain=np.interp(np.arange(size), filled, ions[filled] / counts[filled])
            )

        def models_with(dead_time_bins: float) -> list[ShotYields]:
            return [response.yields(*part, max(dead_time_bins, 0)) for part in self._parts]

        own = solved(models := models_with(dead_time_bins), variance)
        beyond = np.unique(np.concatenate([one.bins[one.is_saturated] for one in models]))
        sigma = min(response.variance.sigma, _MOST_DOUBT + variance)
        more = variance + 2 * np.hypot(sigma, _SHAPE_DOUBT * variance)
        others = (models_with(dead_time_bins + side * sigma_bins) for side in RIVAL_SIGMAS)
        rivals = (solved(models, more),), tuple(solved(one, variance) for one in others)
        return replace(own, saturated_bins=beyond, rivals=rivals)
