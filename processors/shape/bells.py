"""The shape that some lines have in common, as a sum of bells that cannot be negative.

Bells are the wider the further out they lie, which keeps the sum smooth, and each must pay a price
in deviance, which keeps it simple where counts are few.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr

from processors.shape.stack import REACH_FWHM, Stack
from tofcore.line_shape import FWHM_PER_SIGMA, Bell, Bells, LineShape

BELL_PRICE = 6.0
_GAUSSIANS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.6, 2.3, 3.3, 4.7, 6.7)
_LORENTZIANS = (0.7, 1.0, 1.5)
_FINEST_BINS = 1.5
_MOST_LINES, _ROUNDS = 14, 5
_TOP_SMOOTHING_FWHM = 0.4
_FINE = np.linspace(-4, 4, 1601)


def common_shape(stack: Stack, spread: float) -> Stack:
    """Return the strongest of the lines, fitted with the shape that they have in common."""
    stack = stack.some(np.argsort(-stack.ions)[:_MOST_LINES])
    cell_bins = stack.edges[0, 1] - stack.edges[0, 0]
    offered = _offered(round(_FINEST_BINS * cell_bins / stack.fwhm_bins.min(), 1))
    # What only the strongest one or two lines could show may be a neighbour of theirs.
    leniency = np.maximum(stack.ions / stack.ions[:3].min(), 1)[:, None]
    for number in range(_ROUNDS):
        if number:
            variance = stack.variance(leniency)
            blended = np.maximum(stack.core_misfit / leniency[:, 0] / 8, 1)
            variance *= (blended / np.median(blended)).clip(1)[:, None]
        else:
            seen, cells = stack.smoothed(stack.counts)
            variance = np.maximum(stack.noise, seen / cells)
        variance *= leniency if number < _ROUNDS - 1 else 1
        bells, total = _best_sum(stack, offered, variance, BELL_PRICE * (number >= _ROUNDS - 2))
        if not bells:
            break
        law = stack.shape.fwhm_bins, stack.shape.fwhm_growth, stack.shape.origin_bins
        stack = replace(stack, ions=stack.ions * total).fitted(
            LineShape(*law, bells=bells), spread, 2
        )
    return stack


def top_and_width(bells: Bells, smoothing_fwhm: float = _TOP_SMOOTHING_FWHM) -> tuple[float, float]:
    """Return where a sum of bells is highest, seen through a Gaussian window, and its FWHM."""
    density = np.diff(LineShape(1.0, bells=bells).share_before(_FINE))
    middles = (_FINE[1:] + _FINE[:-1]) / 2
    window = np.exp(-0.5 * (_FINE[500:-500] * FWHM_PER_SIGMA / smoothing_fwhm) ** 2)
    top = int(np.convolve(density, window, "same").argmax())
    below = np.append(-1, np.append(np.flatnonzero(density < density[top] / 2), density.size))
    after = below.searchsorted(top)
    return float(middles[top]), float((below[after] - below[after - 1] - 1) * (_FINE[1] - _FINE[0]))


def moved(bells: Bells, centre: float, unit: float) -> Bells:
    """Return the same bells about another centre, in another unit of width."""
    return tuple(
        one._replace(centre=(one.centre - centre) / unit, fwhm=one.fwhm / unit) for one in bells
    )


@lru_cache(maxsize=8)
def _offered(finest: float) -> np.ndarray:
    """Return rows of centre, width and whether it is a Lorentzian."""
    rows = [(0.0, fwhm, 1.0) for fwhm in _LORENTZIANS]
    for fwhm in (one for one in _GAUSSIANS if one >= min(finest, 0.85)):
        reach = min(
            1.0 if fwhm < 0.8 else 6 * fwhm if fwhm == 1 else 3 * fwhm, REACH_FWHM - 2 - fwhm
        )
        step = fwhm / (6 if fwhm == 1 else 3)
        rows += [(k * step, fwhm, 0.0) for k in range(-int(reach / step), int(reach / step) + 1)]
    return np.array(rows)


def _best_sum(
    stack: Stack, offered: np.ndarray, variance: np.ndarray, price: float
) -> tuple[Bells, float]:
    """Return the bells that fit best, with each line's background free, and their total share."""
    own = (stack.widths[..., None] - offered[:, 0]) / offered[:, 1]
    before, wings = ndtr(own * FWHM_PER_SIGMA), offered[:, 2] > 0
    before[..., wings] = np.arctan(2 * own[..., wings]) / np.pi
    flat = stack.live / np.sqrt(variance)
    design = np.diff(before, axis=1) * (flat * stack.ions[:, None])[..., None]
    both = np.concatenate([design, (stack.counts / np.sqrt(variance))[..., None]], axis=2)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    both -= flat[..., None] * (flat[:, None] @ both)
    both = both.reshape(-1, both.shape[2])
    norms = np.linalg.norm(both, axis=0) + 1e-12
    gram = (both / norms).T @ (both / norms)
    root = np.linalg.cholesky(gram + 1e-12 * np.eye(len(gram))).T * norms[-1]
    design, wanted = root[:, :-1], root[:, -1]

    kept = np.arange(len(offered))
    while True:
        sizes = nnls(design[:, kept], wanted, maxiter=50 * len(offered))[0]
        kept, sizes = kept[sizes > 0], sizes[sizes > 0]
        if kept.size < 2:
            break
        worth = sizes**2 / np.linalg.pinv(design[:, kept].T @ design[:, kept]).diagonal()
        if worth.min() >= price:
            break
        kept = np.delete(kept, worth.argmin())
    shares = sizes * norms[-1] / norms[kept]
    total = float(shares.sum())
    terms = zip(shares.tolist(), offered[kept].tolist(), strict=True)
    return tuple(
        Bell(share / total, at, fwhm, bool(kind)) for share, (at, fwhm, kind) in terms
    ), total
