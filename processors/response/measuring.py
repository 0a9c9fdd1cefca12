"""Measuring the detector from single ions. Each finding sharpens the others, so they alternate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from processors.dead_time.by_shot import ShotYields, Variance
from processors.response.echo_gaps import EchoGaps, find_echoes
from processors.response.gaps import Gaps
from processors.response.recovery import Recovery, fit_recovery, rough_dead_time
from processors.results.detector import Echo
from tofcore.timeline.ion_list import IonList, joined_ions

MOST_IONS, _RUNS = 1_000_000, 50
"""Of more, evenly spread runs of shots are taken."""
_LEAST_IONS, _LEAST_SHOTS = 200, 20
_MOST_DOUBT = 0.15
"""A dead time that is known less well than this counts as not measured."""
_UNEVEN_SIGMAS, _LEAST_VARIATION, _MOST_VARIANCE_SIGMA = 4.0, 0.1, 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Response:
    """What single ions show of the detector."""

    ions: int
    recovery: Recovery | None = None
    variance: Variance | None = None
    echo_gaps: tuple[EchoGaps, ...] = ()
    tick_bins: float = 1.0

    @property
    def dead_time_bins(self) -> float | None:
        """The dead time, if the ions are enough to tell it."""
        found = self.recovery
        is_clear = found and found.sigma_bins < _MOST_DOUBT * found.dead_time_bins
        return found.dead_time_bins if found and is_clear else None

    @property
    def yield_variation(self) -> float | None:
        """The relative standard deviation from shot to shot: 0 within chance, None if unknown."""
        if self.variance is None:
            return None
        value, sigma, slow = self.variance
        own = (1 + value) / (1 + min(max(slow, 0), value)) - 1
        if own > max(_UNEVEN_SIGMAS * sigma, _LEAST_VARIATION**2):
            return math.sqrt(own)
        return 0.0 if sigma < _MOST_VARIANCE_SIGMA else None

    @property
    def echoes(self) -> list[Echo]:
        """The echoes, the earliest first."""
        return sorted((one.echo for one in self.echo_gaps), key=lambda one: one.delay_bins)

    def real(self, ions: IonList) -> np.ndarray | None:
        """Return each count's chance to be no echo, or None if there are no echoes."""
        if not self.echo_gaps:
            return None
        gap = np.rint(np.diff(ions.time_bins, prepend=0) / self.tick_bins)
        follows, real = np.diff(ions.shot_index, prepend=-1) == 0, np.ones(ions.size)
        for one in self.echo_gaps:
            real[follows & (gap >= one.first) & (gap < one.stop)] = 1 - one.purity
        return real


def measure_response(ions: IonList, shots: int, given_bins: float | None = None) -> Response:
    """Return what the ions show. A given dead time only stands in where they show none."""
    if ions.size < _LEAST_IONS or shots < _LEAST_SHOTS:
        return Response(ions.size)
    ions, shots = _sample(ions, shots)
    gaps = Gaps(ions := ions.in_order(), shots)
    yields = ShotYields(ions, shots, 0.0)
    yields.likeliest_variance()
    rough = rough_dead_time(gaps, gaps.probes(yields))
    yields = ShotYields(ions, shots, rough * gaps.tick_bins)
    yields.likeliest_variance()
    probes = gaps.probes(yields)
    echoes = tuple(find_echoes(gaps, probes, rough))
    found = Response(ions.size, echo_gaps=echoes, tick_bins=gaps.tick_bins)
    left_out = np.reshape([(one.first, one.stop) for one in echoes], (-1, 2))
    real = found.real(ions)
    if echoes:
        probes = gaps.probes(
            ShotYields(ions, shots, yields.dead_time_bins, 0, real).solve(yields.variance)
        )
    first = fit_recovery(gaps, probes, rough, left_out)
    if replace(found, recovery=first).dead_time_bins:
        yields = ShotYields(ions, shots, first.dead_time_bins, first.width_bins, real)
    else:
        yields = ShotYields(ions, shots, given_bins or yields.dead_time_bins, 0, real)
    variance = yields.likeliest_variance()
    recovery = fit_recovery(gaps, gaps.probes(yields), rough, left_out)
    return replace(found, recovery=recovery, variance=variance)


def _sample(ions: IonList, shots: int) -> tuple[IonList, int]:
    if ions.size <= MOST_IONS:
        return ions, shots
    length = max(int(shots * MOST_IONS / ions.size / _RUNS), 1)
    firsts = np.unique(np.linspace(0, shots - length, _RUNS).astype(np.int64)).tolist()
    runs = [ions.between(first, first + length) for first in firsts]
    return joined_ions(runs, [length] * len(runs)), length * len(runs)
