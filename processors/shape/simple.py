"""A Gaussian with wings and a tail, or Chen's shape, from a spectrum's strongest lines."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from processors.detector import Detector
from processors.peaks import lines as column
from processors.peaks.fit import Fit, fit_at_live_share, fit_through_dead_time, line_price
from processors.peaks.kernels.window_fit import (
    LONGEST_TAIL_FWHM,
    SHORTEST_TAIL_FWHM,
)
from processors.peaks.lines import FREEDOM, IONS, LOG_FWHM, SIGMA, TIME, widths
from processors.peaks.stretch import cut_stretch
from processors.peaks.windows import REACH_FWHM, Windows, cut_windows
from processors.rough_peaks import RoughPeaks
from processors.shape.pooling import Pooled, pool, pool_widths
from processors.shape.prior import (
    LEAST_MISFIT,
    LEAST_SPREAD,
    OWN_SPREAD,
    UNTESTED_MISFIT,
    ShapePrior,
)
from tofcore import Instrument, Spectrum
from tofcore.line_shape import LineShape

_SAMPLE_LINES, _LEAST_COUNTS, _SURE_WIDTH_COUNTS = 24, 50, 2000
_ASSUMED_FWHM_BINS = 2.5
_LEAST_RESOLUTION, _WIDEST_BINS = 20, 1000
"""A line is narrower than its flight time over the first. Without a mass scale a spectrum may be
a cut-out around one line, so widths up to the second pass."""
_FIRST_SPREAD, _SECOND_SPREAD = (0.7, 0.5, 0.5, 1.0), (0.2, 0.2, 0.15, 0.6)
_PRICE, _PARAMETER_PRICE, _FURTHER_LINE_PRICE = line_price(0.05), 12.0, 4.0


def simple_shape(
    spectrum: Spectrum, detector: Detector, rough: RoughPeaks, family: str = "auto"
) -> ShapePrior:
    """Return the profile's shape if the lines bear it out, or else the one that they show."""
    instrument = spectrum.instrument
    counts = np.maximum(spectrum.counts, 0) if spectrum.values != "counts" else spectrum.counts
    stated = LineShape.of_profile(instrument)
    origin_bins = instrument.calibration_offset or 0.0
    fallback = stated or LineShape(_ASSUMED_FWHM_BINS, origin_bins=origin_bins)
    if family not in ("auto", fallback.family):
        stated, fallback = None, _of_family(fallback, family)
    profile = ShapePrior(fallback, "profile" if stated else "assumed")
    seeds = sample(
        ion_lines(column.new_lines(*rough), instrument), detector, _LEAST_COUNTS * bool(stated)
    )
    if not len(seeds):
        return profile
    fwhm_bins = float(np.median(widths(seeds)))
    stop = int(seeds[-1, TIME] + 4 * REACH_FWHM * widths(seeds).max()) + 8
    stretch = cut_stretch(counts, detector, min(fwhm_bins, 2 * widths(seeds).min()), 0, stop)
    seeds[:, LOG_FWHM] = np.maximum(seeds[:, LOG_FWHM], math.log(0.7 * fwhm_bins))
    windows = cut_windows(stretch, seeds, LineShape(fwhm_bins), seeds[:0])
    first = _of_family(LineShape(fwhm_bins, origin_bins=origin_bins), family)
    loose = ShapePrior(first, "measured", _FIRST_SPREAD)

    stated_cost = math.inf
    if stated and _could_be(stated, fwhm_bins, seeds):
        if _borne_out(windows, seeds, profile, loose):
            return profile
        stated_cost = _explain(windows, seeds, profile)[1]
    measured, lines = _measure(windows, seeds, loose, family)
    lines, _ = _explain(windows, lines, measured)
    if not len(lines):
        return profile if stated else measured
    spread = np.maximum(_SECOND_SPREAD, 1.5 * np.array(measured.spread))
    again = replace(measured, shape=_of_family(measured.shape, family), spread=tuple(spread))
    measured, lines = _measure(windows, lines, again, family)
    fit = fit_through_dead_time(windows, shaped(lines, measured), measured)
    measured = replace(measured, misfit_per_count=_misfit_per_count(fit))
    if stated_cost < math.inf:
        parameters = np.count_nonzero(measured.spreads[0]) + (measured.shape.fwhm_growth > 0)
        cost = _explain(windows, lines, measured, len(seeds))[1] + _PARAMETER_PRICE * parameters
        if stated_cost <= cost:
            return profile
    return measured


def _could_be(stated: LineShape, fwhm_bins: float, seeds: np.ndarray) -> bool:
    """Say whether the stated shape is worth a fit. Noise can make a weak line look far too wide."""
    ratio = fwhm_bins / np.median(stated.fwhm_bins_at(seeds[:, TIME]))
    return bool(0.4 < ratio < 2.5 or seeds[:, IONS].sum() < _SURE_WIDTH_COUNTS)


def ion_lines(seeds: np.ndarray, instrument: Instrument) -> np.ndarray:
    """Leave out the broad electron peak, and swells and gates in the background."""
    if (calibration := instrument.calibration) is None:
        return seeds[widths(seeds) < max(instrument.bins / _LEAST_RESOLUTION, _WIDEST_BINS)]
    flight_bins = seeds[:, TIME] - calibration.offset
    is_ion = calibration.mz(seeds[:, TIME]) > 0.5
    return seeds[is_ion & (widths(seeds) < flight_bins / _LEAST_RESOLUTION)]


def sample(
    seeds: np.ndarray, detector: Detector, least_counts: float, most: int = _SAMPLE_LINES
) -> np.ndarray:
    """Return the strongest seeds of about the usual width, and their neighbours.

    They must be as well measured as `least_counts` would be with no background.
    """
    ions, fwhm = seeds[:, IONS], widths(seeds)
    variance = ions + 2 * fwhm * seeds[:, column.BACKGROUND]
    usable = (ions > 0) & (ions**2 > least_counts * variance) & ~detector.saturated(ions, fwhm)
    chosen = np.flatnonzero(usable)[seeds[usable, IONS].argsort()[-most:]]
    if not chosen.size:
        return seeds[:0]
    usual = np.sort(fwhm[chosen])[(chosen.size - 1) // 2]
    chosen = chosen[fwhm[chosen] < 4 * usual]
    near = np.abs(seeds[:, TIME, None] - seeds[chosen, TIME]) < (REACH_FWHM + 2) * fwhm[chosen]
    return seeds[near.any(axis=1) & (fwhm < 4 * usual)]


def _of_family(shape: LineShape, family: str) -> LineShape:
    """Return the shape with every part that the family allows, and no other."""
    wings, tail = family in ("auto", "tailed", "gauss-lorentz"), family in ("auto", "tailed")
    return replace(
        shape,
        lorentzian_fraction=wings * (shape.lorentzian_fraction or 0.05),
        tail_fraction=tail * (shape.tail_fraction or 0.02),
        chen=family == "chen",
    )


def shaped(lines: np.ndarray, prior: ShapePrior) -> np.ndarray:
    """Return the lines as first guesses of another shape."""
    return prior.guess(lines[:, TIME], lines[:, IONS], lines[:, column.BACKGROUND])


def _explain(
    windows: Windows, guesses: np.ndarray, prior: ShapePrior, seeds: int | None = None
) -> tuple[np.ndarray, float]:
    """Return the lines that a shape needs, and the cost of it all."""
    fit = fit_through_dead_time(windows, shaped(guesses, prior), prior, _PRICE)
    lines = fit.lines
    added = max(len(lines) - (seeds or len(guesses)), 0)
    cost = fit.cost.sum()
    cost += (added > 0) * _PRICE + _FURTHER_LINE_PRICE * max(added - 1, 0)
    # Occam's factor: a wide spread fits anything, and pays for the room that it does not use.
    tied = lines[lines[:, FREEDOM] == column.TIED]
    for sigmas, spread in zip(tied[:, SIGMA + LOG_FWHM :].T, prior.spreads[0], strict=False):
        cost += 2 * np.log(spread / sigmas).sum() if spread else 0
    return lines, float(cost)


def _borne_out(windows: Windows, seeds: np.ndarray, profile: ShapePrior, loose: ShapePrior) -> bool:
    """Say whether shapes of their own help the lines only by chance, but for a few blends."""
    tied = fit_through_dead_time(windows, shaped(seeds, profile), profile)
    freed = tied.lines.copy()
    freed[:, column.TAIL] = loose.shape.tail_fraction
    gain = tied.cost - fit_at_live_share(tied.windows, freed, loose).cost
    gain = gain[np.argsort(-tied.counts)]
    blended = gain > _PARAMETER_PRICE
    if blended.mean() > 1 / 3 or blended[:3].all():
        return False
    # Of four parameters, two bounded at 0 and one idle: χ² with two degrees of freedom.
    return bool(gain[~blended].mean() < 2 + 2.5 * 2 / math.sqrt((~blended).sum()))


def _measure(
    windows: Windows, guesses: np.ndarray, loose: ShapePrior, family: str
) -> tuple[ShapePrior, np.ndarray]:
    """Fit each line's own shape and pool them, leaving out wings or a tail that are not there."""
    fit = fit_through_dead_time(windows, shaped(guesses, loose), loose)
    if family == "auto":
        for part, name in (
            (column.TAIL, "tail_fraction"),
            (column.LORENTZIAN, "lorentzian_fraction"),
        ):
            fraction = _pooled(fit.lines, part, loose)
            none: dict[str, Any] = {name: 0.0}
            plainer = replace(loose, shape=replace(loose.shape, **none))
            rival = fit_at_live_share(fit.windows, shaped(fit.lines, plainer), plainer)
            faint = max(fraction.mean, fraction.scatter) < max(3 * fraction.error, 0.005)
            if faint or (rival.cost - fit.cost).sum() < _PARAMETER_PRICE + len(fit.lines):
                loose, fit = plainer, rival
        if loose.shape.has_wings:
            chen = replace(loose, shape=_of_family(loose.shape, "chen"))
            rival = fit_through_dead_time(fit.windows, shaped(fit.lines, chen), chen)
            spared = np.count_nonzero(loose.spreads[0]) - 1
            if np.clip(rival.cost - fit.cost - spared, -_PRICE, _PRICE).sum() < 0:
                loose, fit = chen, rival
    return _pooled_shape(fit.lines, loose), fit.lines


def _pooled(lines: np.ndarray, part: int, loose: ShapePrior) -> Pooled:
    mean, spread = loose.law[part], loose.spreads[0, part - LOG_FWHM]
    return pool(*_own_estimates(lines[:, part], lines[:, SIGMA + part], mean, spread))


def _own_estimates(
    values: np.ndarray, sigmas: np.ndarray, mean: np.ndarray | float, spread: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take the prior's pull out of estimates and their errors."""
    own_share = np.maximum(1 - (sigmas / spread) ** 2, 0.05)
    return mean + (values - mean) / own_share, sigmas / np.sqrt(own_share)


def _pooled_shape(lines: np.ndarray, loose: ShapePrior) -> ShapePrior:
    shape = loose.shape
    flight = np.abs(lines[:, TIME] - shape.origin_bins)
    expected = np.log(shape.fwhm_bins_at(lines[:, TIME]))
    own = _own_estimates(lines[:, LOG_FWHM], lines[:, SIGMA + LOG_FWHM], expected, loose.spread[0])
    fwhm_bins, growth, width = pool_widths(*own, flight)
    parts = [
        _pooled(lines, part, loose)
        if loose.spreads[0, part - LOG_FWHM]
        else Pooled(loose.law[part], 0, 0, 0)
        for part in (column.LORENTZIAN, column.TAIL, column.LOG_TAIL_FWHM)
    ]
    shape = replace(
        shape,
        fwhm_bins=fwhm_bins,
        fwhm_growth=growth,
        lorentzian_fraction=shape.lorentzian_fraction and min(max(parts[0].mean, 1e-3), 1.0),
        tail_fraction=shape.tail_fraction and min(max(parts[1].mean, 1e-3), 1.0),
        tail_fwhm=min(max(math.exp(min(parts[2].mean, 9)), SHORTEST_TAIL_FWHM), LONGEST_TAIL_FWHM),
    )
    spread = [math.hypot(one.scatter, 2 * one.error) for one in (width, *parts)]
    if parts[1].scatter > 0.03:  # tails that differ in size differ in length too
        spread[3] = OWN_SPREAD[3]
    limited = np.clip(spread, LEAST_SPREAD, (0.5, 0.5, 0.5, 1.0))
    return ShapePrior(shape, "measured", tuple(limited.tolist()), UNTESTED_MISFIT)


def _misfit_per_count(fit: Fit) -> float:
    """Return thrice the misfit a count that the strongest lines show, or could hide."""
    counts = fit.counts + 1
    strongest = counts.argsort()[-7:]
    if strongest.size < 3:
        return UNTESTED_MISFIT
    excess = np.maximum(fit.excess[strongest], 0) + 8
    return float(np.clip(3 * np.median(excess / counts[strongest]), LEAST_MISFIT, UNTESTED_MISFIT))
