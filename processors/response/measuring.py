"""Measuring the detector from single ions. Each finding sharpens the others, so they alternate."""

import math
from dataclasses import dataclass, replace

import numpy as np

from processors.dead_time.by_shot import ShotYields
from processors.dead_time.yield_variance import Variance, likeliest_variance
from processors.response.echo_gaps import EchoGaps, find_echoes
from processors.response.gaps import Gaps
from processors.response.recovery import Recovery, fit_recovery, log_likelihood, rough_dead_time
from processors.results.detector import Echo
from tofcore.timeline.ion_list import IonList, joined_ions

MOST_IONS, _RUNS = 1_000_000, 50
"""Of more, evenly spread runs of shots are taken."""
_LEAST_IONS, _LEAST_SHOTS = 200, 20
_PARALYSIS_EVIDENCE = 5.0
"""With less, the dead time lies between those of the two kinds of detector, by their odds."""
_UNEVEN_SIGMAS, _LEAST_VARIATION, _MOST_VARIANCE_SIGMA = 4.0, 0.1, 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Response:
    """What single ions show of the detector."""

    ions: int
    recovery: Recovery | None = None
    variance: Variance | None = None
    echo_gaps: tuple[EchoGaps, ...] = ()
    tick_bins: float = 1.0
    paralysable: bool = False
    """Whether lost ions clearly prolong the dead time."""
    all_gaps: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None
    """To draw, as `Gaps.histogram` gives them."""

    @property
    def dead_time_bins(self) -> float | None:
        """The dead time, if the ions are enough to tell it."""
        return self.recovery.dead_time_bins if self.recovery and self.recovery.is_clear else None

    @property
    def yield_variation(self) -> float | None:
        """The relative standard deviation from shot to shot: 0 within chance, None if unknown."""
        if self.variance is None:
            return None
        own, sigma = self.variance.of_single_shots()
        if own > max(_UNEVEN_SIGMAS * sigma, _LEAST_VARIATION**2):
            return math.sqrt(own)
        return 0.0 if sigma < _MOST_VARIANCE_SIGMA else None

    @property
    def echoes(self) -> list[Echo]:
        """The echoes, the earliest first."""
        return sorted((one.echo for one in self.echo_gaps), key=lambda one: one.delay_bins)

    @property
    def echo_ticks(self) -> np.ndarray:
        """A row for each echo: its first gap, and the one after its last."""
        return np.reshape([(one.first, one.stop) for one in self.echo_gaps], (-1, 2))

    @property
    def recovery_bins(self) -> float:
        """The width of a gradual recovery, or 0."""
        return self.recovery.width_bins if self.recovery and self.dead_time_bins else 0.0

    def yields(self, ions: IonList, shots: int, dead_time_bins: float) -> ShotYields:
        """Return the model of ions on this detector, yet to be solved."""
        gap = np.rint(np.diff(ions.time_bins, prepend=0) / self.tick_bins)
        follows, real = np.diff(ions.shot_index, prepend=-1) == 0, np.ones(ions.size)
        for one in self.echo_gaps:
            real[follows & (gap >= one.first) & (gap < one.stop)] = 1 - one.purity
        width_bins = min(self.recovery_bins, 2 * dead_time_bins)
        return ShotYields(ions, shots, dead_time_bins, width_bins, real, self.paralysable)


def measure_response(ions: IonList, shots: int, given_bins: float | None = None) -> Response:
    """Return what the ions show. A given dead time only stands in where they show none."""
    if ions.size < _LEAST_IONS or np.count_nonzero(np.diff(ions.shot_index)) < _LEAST_SHOTS:
        return Response(ions.size)
    ions, shots = sample_shots(ions, shots, MOST_IONS / ions.size)
    gaps = Gaps(ions := ions.in_order(), shots)
    rough = rough_dead_time(gaps, gaps.probes(_solved(ShotYields(ions, shots, 0.0))))
    yields = _solved(ShotYields(ions, shots, rough * gaps.tick_bins))
    echoes = tuple(find_echoes(gaps, probes := gaps.probes(yields), rough))
    found = Response(ions.size, echo_gaps=echoes, tick_bins=gaps.tick_bins)
    if not echoes:
        found = replace(found, recovery=fit_recovery(gaps, probes, rough, found.echo_ticks))
    del probes, yields  # a hundred megabytes
    if echoes:
        found, _ = _refitted(gaps, found, rough * gaps.tick_bins, rough)
    if not found.dead_time_bins:
        return _refitted(gaps, found, given_bins or rough * gaps.tick_bins, rough)[0]
    rough = found.dead_time_bins / gaps.tick_bins
    plain, plain_evidence = _refitted(gaps, found, found.dead_time_bins, rough)
    other = replace(plain, paralysable=True)
    for _ in range(2):  # its dead time is shorter, and must be found first
        shorter = other.dead_time_bins or found.dead_time_bins
        other, evidence = _refitted(gaps, other, shorter, rough, plain)
    if not (other.dead_time_bins and plain.recovery):
        return plain
    if (gain := evidence - plain_evidence) > _PARALYSIS_EVIDENCE:
        return _refitted(gaps, other, other.dead_time_bins, rough)[0]
    odds, recovery = math.exp(gain - _PARALYSIS_EVIDENCE / 2), plain.recovery
    chance, apart = odds / (1 + odds), other.dead_time_bins - recovery.dead_time_bins
    between = replace(
        recovery,
        dead_time_bins=recovery.dead_time_bins + chance * apart,
        sigma_bins=math.hypot(recovery.sigma_bins, math.sqrt(chance) * apart),
    )
    return replace(plain, recovery=between)


def _refitted(
    gaps: Gaps, found: Response, dead_time_bins: float, rough: float, rival: Response | None = None
) -> tuple[Response, float]:
    """Return the response that is measured with the yields of this one, and its log likelihood.

    With a `rival`, they have its variance, and the likelihood can be held against its own.
    """
    held, edge = (rival.variance, rival.recovery) if rival else (None, None)
    yields = found.yields(gaps.ions, gaps.shots, dead_time_bins)
    variance = held or likeliest_variance(yields)
    probes = gaps.probes(yields.solve(variance.value))
    recovery = fit_recovery(gaps, probes, rough, found.echo_ticks)
    evidence = log_likelihood(gaps, probes, yields, edge or recovery)
    all_gaps = found.all_gaps or gaps.histogram(probes)
    return replace(found, recovery=recovery, variance=variance, all_gaps=all_gaps), evidence


def _solved(yields: ShotYields) -> ShotYields:
    likeliest_variance(yields)
    return yields


def sample_shots(ions: IonList, shots: int, share: float) -> tuple[IonList, int]:
    """Return about a share of the shots, in evenly spread runs, and how many they are."""
    if share >= 1:
        return ions, shots
    length = max(int(shots * share / _RUNS), 1)
    firsts = np.unique(np.linspace(0, shots - length, _RUNS).astype(np.int64)).tolist()
    runs = [ions.between(first, first + length) for first in firsts]
    sample = joined_ions(runs, [length] * len(runs))
    return (sample, length * len(runs)) if sample.size else (ions, shots)
