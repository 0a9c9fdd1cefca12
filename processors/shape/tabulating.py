"""A table in the place of the simple shape, or two, where the strong lines agree on it."""

import math
from dataclasses import replace

import numpy as np

from processors.peaks.lines import IONS, TIME
from processors.peaks.stretch import Stretch
from processors.shape.departures import alike
from processors.shape.pooling import pool_widths
from processors.shape.prior import LEAST_MISFIT, LEAST_SPREAD, UNTESTED_MISFIT, ShapePrior
from processors.shape.stack import Stack
from tofcore.line_shape import Bell, LineShape

_ALONE_FWHM, _MOST_LINES = 6.0, 56
_CLEARLY_BETTER, _LEAST_FOR_A_TABLE = 25.0, 3
_NARROW_BINS = 9.0
_MIXED_SPREAD, _LOOSE_SPREAD = 0.5, 0.3


def stack_of(stretch: Stretch, seeds: np.ndarray, simple: ShapePrior, exact: bool) -> Stack:
    """Return the strongest seeds that outshine their surroundings, fitted with the simple shape."""
    times, ions = seeds[:, TIME], seeds[:, IONS]
    near = np.abs(times[:, None] - times) < _ALONE_FWHM * simple.shape.fwhm_bins_at(times)
    chosen = np.flatnonzero(~(near & (ions[:, None] > ions)).any(axis=0))
    chosen = chosen[np.argsort(-ions[chosen])[:_MOST_LINES]]
    stack = Stack.cut(stretch, times[chosen], ions[chosen], simple.shape, exact)
    return stack.fitted(simple.shape, simple.spread[0])


def tabulate_shape(stack: Stack, simple: ShapePrior, stated: LineShape | None) -> ShapePrior | None:
    """Return the tables that the lines call for, if any."""
    if (group := alike(stack)) is None:
        return None
    from processors.shape.bells import common_shape, moved, top_and_width  # scipy is slow to load

    spread = min(simple.spread[0], 0.03)
    first = common_shape(stack.some(group), spread)
    if not first.shape.bells:
        return None
    on_first = stack.fitted(first.shape, spread)
    others = (on_first.cost - stack.cost > _CLEARLY_BETTER) & _unblended(stack) & ~group
    if not others.any() and (further := alike(on_first)) is not None and not further[group].all():
        others = further
    members = group & ~others
    families = [first if (members == group).all() else common_shape(on_first.some(members), spread)]
    if others.sum() >= _LEAST_FOR_A_TABLE:
        families.append(common_shape(stack.some(others), spread))
    elif others.any():
        families.append(stack.some(others).fitted(_as_bells(stack.shape), spread))
    if not all(one.shape.bells for one in families):
        return None

    families.sort(key=lambda one: -np.ptp(one.shape.share_before(np.array([-0.5, 0.5]))))
    main, tops = families[0], [top_and_width(one.shape.bells) for one in families]
    law, width_spread = _width_law(
        main, stack.fitted(main.shape, spread) if len(families) == 1 else main
    )
    # The mass scale sees narrow lines through a window as wide as they are, so these lie as it does.
    is_narrow = np.median(main.fwhm_bins) < _NARROW_BINS
    lag = (top_and_width(main.shape.bells, 1.0)[0] - tops[0][0]) * is_narrow
    shape = replace(
        law,
        fwhm_bins=law.fwhm_bins * tops[0][1],
        fwhm_growth=law.fwhm_growth * tops[0][1],
        bells=moved(main.shape.bells, tops[0][0] + lag, tops[0][1]),
    )
    if len(families) > 1:
        second = families[1]
        unit = np.average(
            shape.fwhm_bins_at(second.time_bins) / second.fwhm_bins, weights=second.ions
        )
        share = len(second) / (len(second) + len(main))
        shape = replace(
            shape,
            second_bells=moved(second.shape.bells, tops[1][0] + lag, float(unit)),
            second_fraction=share,
        )
    spreads = (width_spread, _MIXED_SPREAD, *LEAST_SPREAD[2:])
    return ShapePrior(
        shape, "measured", spreads, max(map(_misfit, families)), max(map(_ions_error, families))
    )


def _unblended(stack: Stack) -> np.ndarray:
    unblended: np.ndarray = stack.core_misfit < 12 + 0.003 * stack.ions
    return unblended


def _as_bells(shape: LineShape) -> LineShape:
    wings = shape.lorentzian_fraction
    bells = (Bell(1 - wings, 0.0, 1.0), Bell(wings, 0.0, 1.0, True))[: 1 + bool(wings)]
    return LineShape(shape.fwhm_bins, shape.fwhm_growth, shape.origin_bins, bells=bells)


def _width_law(main: Stack, lines: Stack) -> tuple[LineShape, float]:
    """Return the law that the lines' own widths give, and their spread about it."""
    free = lines.fitted(main.shape, _LOOSE_SPREAD)
    flight = np.abs(free.time_bins - main.shape.origin_bins)
    fwhm_bins, growth, pooled = pool_widths(
        np.log(free.fwhm_bins), free.step(_LOOSE_SPREAD)[1][:, 2], flight
    )
    spread = min(max(math.hypot(pooled.scatter, 2 * pooled.error), LEAST_SPREAD[0]), 0.5)
    return LineShape(fwhm_bins, growth, main.shape.origin_bins), spread


def _misfit(family: Stack) -> float:
    """Return thrice the deviance a count that the table's noise and its flaws leave in a line."""
    noise = len(family.shape.bells) / family.ions.sum()
    flaws = np.median(np.maximum(family.core_misfit, 0)[:7] / family.ions[:7])
    return float(np.clip(3 * (noise + flaws), LEAST_MISFIT, UNTESTED_MISFIT))


def _ions_error(family: Stack) -> float:
    """What lies outside the core is known from the lines after the strongest, and may be theirs."""
    outside = 1 - np.ptp(family.shape.share_before(np.array([-1.0, 1.0])))
    return math.sqrt(outside / max(family.ions[1:].sum(), family.ions[0] / 10))
