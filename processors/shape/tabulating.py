"""A table in the place of the simple shape, or two, where the strong lines agree on it."""

import math
from dataclasses import replace

import numpy as np

from processors.shape.bells import common_shape, moved, top_and_width
from processors.shape.departures import alike, departing
from processors.shape.pooling import pool_widths
from processors.shape.prior import LEAST_MISFIT, LEAST_SPREAD, UNTESTED_MISFIT, ShapePrior
from processors.shape.stack import Stack
from tofcore.line_shape import Bell, LineShape

_CLEARLY_BETTER, _LEAST_FOR_A_TABLE, _LEAST_LACK = 25.0, 3, 0.01
_BLEND_CHI_SQUARE, _BLEND_PER_COUNT = 12.0, 0.003
_MOST_SPREAD, _LOOSE_SPREAD, _MIXED_SPREAD = 0.03, 0.3, 0.5
_OTHER_LAW = 0.05
_NARROW_BINS = 9.0


def tabulate_shape(stack: Stack, spread: float) -> ShapePrior | None:
    """Return the tables that the lines call for, if any. They are fitted with a simple shape."""
    spread = min(spread, _MOST_SPREAD)
    if not (families := _families(stack, spread)):
        return None
    law, width_spread = _width_law(stack, families)
    change = np.log(law.fwhm_bins_at(stack.time_bins) / stack.shape.fwhm_bins_at(stack.time_bins))
    if np.ptp(change) > _OTHER_LAW:  # then the lines were not laid over each other rightly
        scale = math.exp(-np.average(change, weights=stack.ions))
        better = replace(
            stack.shape, fwhm_bins=scale * law.fwhm_bins, fwhm_growth=scale * law.fwhm_growth
        )
        families = _families(stack.fitted(better, spread), spread) or families
        law, width_spread = _width_law(stack, families)

    # Each family's bells are in units of its own lines' widths, and move into those of the law.
    units = [
        np.average(one.fwhm_bins / law.fwhm_bins_at(one.time_bins), weights=one.ions**0.5)
        for one in families
    ]
    tops, widths = np.transpose([top_and_width(one.shape.bells) for one in families])
    fwhm = float(units[0] * widths[0])
    # The mass scale sees narrow lines through a window as wide as they are; so these must lie.
    if np.median(families[0].fwhm_bins) < _NARROW_BINS:
        tops += top_and_width(families[0].shape.bells, 1.0)[0] - tops[0]
    tables = [
        moved(one.shape.bells, float(top), fwhm / float(unit))
        for one, top, unit in zip(families, tops, units, strict=True)
    ]
    shape = replace(
        law, fwhm_bins=law.fwhm_bins * fwhm, fwhm_growth=law.fwhm_growth * fwhm, bells=tables[0]
    )
    if len(families) > 1:
        share = len(families[1]) / sum(map(len, families))
        shape = replace(shape, second_bells=tables[1], second_fraction=share)
    spreads = (width_spread, _MIXED_SPREAD, *LEAST_SPREAD[2:])
    misfit, error = (max(map(measure, families)) for measure in (_misfit, _ions_error))
    return ShapePrior(shape, "measured", spreads, misfit, error)


def _families(stack: Stack, spread: float) -> list[Stack]:
    """Return the lines of each shape, fitted with it; the more compact one first.

    No neighbour can take counts away, so even one line that lacks a departure shows a second shape.
    """
    if (group := departing(stack)) is None:
        return []
    first = common_shape(stack.some(group), spread)
    on_first = stack.fitted(first.shape, spread)
    others = (on_first.cost - stack.cost > _CLEARLY_BETTER) & _unblended(stack) & ~group
    if others.sum() < _LEAST_FOR_A_TABLE:
        others &= (on_first.expected - on_first.counts).sum(axis=1) > _LEAST_LACK * stack.ions
    if not others.any() and (further := alike(on_first)) is not None:
        others = further if (group & ~further).sum() >= _LEAST_FOR_A_TABLE else others
    families = [
        common_shape(on_first.some(group & ~others), spread) if (group & others).any() else first
    ]
    if others.sum() >= _LEAST_FOR_A_TABLE:
        families.append(common_shape(stack.some(others), spread))
    elif others.any():
        families.append(stack.some(others).fitted(_as_bells(stack.shape), spread))
    families.sort(key=lambda one: -np.ptp(one.shape.share_before(np.array([-0.5, 0.5]))))
    return families if all(one.shape.bells for one in families) else []


def _unblended(stack: Stack) -> np.ndarray:
    unblended: np.ndarray = stack.core_misfit < _BLEND_CHI_SQUARE + _BLEND_PER_COUNT * stack.ions
    return unblended


def _as_bells(shape: LineShape) -> LineShape:
    wings = shape.lorentzian_fraction
    bells = (Bell(1 - wings, 0.0, 1.0), Bell(wings, 0.0, 1.0, True))[: 1 + bool(wings)]
    return LineShape(shape.fwhm_bins, shape.fwhm_growth, shape.origin_bins, bells=bells)


def _width_law(stack: Stack, families: list[Stack]) -> tuple[LineShape, float]:
    """Return the law that the larger family's own widths give, and their spread about it."""
    larger = max(families, key=len)
    free = (stack if len(families) == 1 else larger).fitted(larger.shape, _LOOSE_SPREAD, 5)
    origin_bins, sigmas = stack.shape.origin_bins, free.step(_LOOSE_SPREAD)[1][:, 2]
    flight = np.abs(free.time_bins - origin_bins)
    fwhm_bins, growth, pooled = pool_widths(np.log(free.fwhm_bins), sigmas, flight)
    spread = min(max(math.hypot(pooled.scatter, 2 * pooled.error), LEAST_SPREAD[0]), 0.5)
    return LineShape(fwhm_bins, growth, origin_bins), spread


def _misfit(family: Stack) -> float:
    """Return thrice the deviance a count that the table's noise and its flaws leave in a line."""
    noise = len(family.shape.bells) / family.ions.sum()
    flaws = np.median((np.maximum(family.core_misfit, 0) / family.ions)[:7])
    return float(np.clip(3 * (noise + flaws), LEAST_MISFIT, UNTESTED_MISFIT))


def _ions_error(family: Stack) -> float:
    """What lies outside the core is sure only as far as the lines after the strongest show it."""
    outside = 1 - np.ptp(family.shape.share_before(np.array([-1.0, 1.0])))
    return math.sqrt(outside / max(family.ions[1:].sum(), family.ions[0] / 10))
