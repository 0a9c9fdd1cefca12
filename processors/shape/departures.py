"""Whether several lines depart from a shape in the same way, as they do not by their neighbours.

In a rich spectrum many lines have a neighbour at about the same place and of about the same share.
So a departure counts by how exactly it repeats: as the likelihood that some of the lines have it,
over that of neighbours which lie anywhere and have any size.
"""

from typing import NamedTuple

import numpy as np

from processors.shape.pooling import pool
from processors.shape.stack import Stack
from tofcore.line_shape import FWHM_PER_SIGMA

_EDGES = np.linspace(-9, 9, 46)
_ZONES = np.array([_EDGES[1:] < -0.9, _EDGES[:-1] > 0.9, np.ones(_EDGES.size - 1, bool)])
"""Early, late and all: a neighbour spoils only one side of a line."""
_LEADERS, _IN_A_MEDIAN, _LEAST_LINES = 24, 8, 3
_LEAST_SIGMAS, _ROUGH_MATCH, _CLOSE_MATCH, _MOST_LACK = 4.0, 0.4, 0.12, 0.05
_SIZE_SCATTER, _PLACE_SCATTER_FWHM = 0.04, 0.03
_SIZES_LOG_RANGE, _NEIGHBOURS_PER_FWHM = 4.6, 0.25
_FAMILY_SHARES = np.array([0.03, 0.06, 0.12, 0.25, 0.5, 0.9])[:, None, None]
_LEAST_LOG_ODDS = 5.0
"""Some 3 % of plain spectra pass this, and a table must then still fit them better."""
_SKEW_SIGMAS, _SKEW_CORE_FWHM = 5.0, 1.3


class _Bands(NamedTuple):
    """For each line and band, in shares of the line's ions."""

    excess: np.ndarray
    noise: np.ndarray
    """The variance of the excess, times the ions."""
    ions: np.ndarray


class _Match(NamedTuple):
    """For each departure and line: how many times the line holds it, and at how many σ it would."""

    times: np.ndarray
    sigmas: np.ndarray
    lack: np.ndarray
    """The share of the departure's χ² that the line falls short by, beyond chance."""

    def within(self, slack: float) -> np.ndarray:
        holds = np.abs(self.times - 1) < slack + 2 / self.sigmas
        holds &= self.times * self.sigmas > _LEAST_SIGMAS
        within: np.ndarray = holds & (self.lack < _MOST_LACK * slack / _CLOSE_MATCH)
        return within


def departing(stack: Stack) -> np.ndarray | None:
    """Say of each line whether it has a common departure, be it too slight to show in any one."""
    group = alike(stack)
    return _skewed(stack) if group is None else group


def _skewed(stack: Stack) -> np.ndarray | None:
    """Pool the lines' skewness beyond the shape's, as the third term of Gram and Charlier."""
    x = FWHM_PER_SIGMA * (stack.widths[:, 1:] + stack.widths[:, :-1]) / 2
    weights = stack.within(_SKEW_CORE_FWHM) * (stack.live > 0) / stack.noise
    shift, skew = stack.own * x, stack.own * x**3 / 6
    along = (weights * shift * skew).sum(axis=1) / ((weights * shift**2).sum(axis=1) + 1e-12)
    skew -= along[:, None] * shift
    sigmas = ((weights * skew**2).sum(axis=1) + 1e-12) ** -0.5
    values = (weights * skew * (stack.counts - stack.expected)).sum(axis=1) * sigmas**2
    common = pool(values, sigmas)
    # Blends with hydrides skew some lines. A shape leaves none of them straight.
    group: np.ndarray = np.abs(values - common.mean) < 2.5 * np.hypot(sigmas, common.mean / 4)
    lacking = (np.abs(common.mean - values) > 3 * sigmas) & (np.abs(values) < 2 * sigmas)
    weaker = np.sort(sigmas[group] ** -2.0)[:-1].sum()
    clear = abs(common.mean) * min(1 / common.error, weaker**0.5) > _SKEW_SIGMAS
    return group if clear and not lacking.any() and group.sum() >= _LEAST_LINES else None


def alike(stack: Stack) -> np.ndarray | None:
    """Say of each line, the strongest first, whether it has the clearest common departure.

    The strongest lines' departures, and their median, are each tried on all others.
    """
    if len(stack) < _LEAST_LINES:
        return None
    bands = _in_bands(stack)
    tried = np.vstack([bands.excess[:_LEADERS], _median(bands.excess)])
    groups = _match(tried, _weights(tried, bands), bands, _ZONES).within(_ROUGH_MATCH)
    if not (enough := groups.sum(axis=1) >= _LEAST_LINES).any():
        return None
    common = np.array([_median(bands.excess[group]) for group in groups[enough]])
    weights = _weights(common, bands) * _ZONES.repeat(len(tried), axis=0)[enough, None]
    match = _match(common, weights, bands, _ZONES[-1:])
    groups, odds = match.within(_CLOSE_MATCH), _log_odds(common, weights, bands, match)
    clearness = np.sort(match.sigmas * groups)[:, -_LEAST_LINES] * (odds > _LEAST_LOG_ODDS)
    best: np.ndarray = groups[clearness.argmax()]
    return best if clearness.any() else None


def _median(excess: np.ndarray) -> np.ndarray:
    ordered = np.sort(excess[:_IN_A_MEDIAN], axis=0)
    median: np.ndarray = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return median


def _in_bands(stack: Stack) -> _Bands:
    heard = np.maximum(stack.live, 1e-9) * stack.ions[:, None]
    cells = np.array([stack.counts - stack.expected, stack.expected + 0.05 * stack.live, stack.own])
    so_far = np.zeros((3, *stack.edges.shape))
    np.cumsum(cells / heard, axis=2, out=so_far[..., 1:])
    first, step = stack.widths[:, :1], stack.widths[:, 1:2] - stack.widths[:, :1]
    cell, along = np.divmod(np.clip((_EDGES - first) / step, 0, heard.shape[1] - 1e-6), 1)
    rows, cell = np.arange(len(stack))[:, None], cell.astype(int)
    at_edges = so_far[:, rows, cell] * (1 - along) + so_far[:, rows, cell + 1] * along
    excess, fitted, own = np.diff(at_edges)
    rough = stack.ions[:, None] * (stack.roughness[:, None] * own) ** 2
    return _Bands(excess, fitted + rough + 1e-12, stack.ions)


def _weights(departures: np.ndarray, bands: _Bands) -> np.ndarray:
    weights: np.ndarray = bands.ions[:, None] / (bands.noise + np.abs(departures[:, None]))
    return weights


def _match(departures: np.ndarray, weights: np.ndarray, bands: _Bands, zones: np.ndarray) -> _Match:
    """Return a row for each departure in the first zone, then for each in the next."""
    columns = departures[..., None] * zones.T
    short = np.minimum(bands.excess - departures[:, None], 0)
    short *= short * weights
    sums = weights @ columns**2, (weights * bands.excess) @ columns, short @ zones.T.astype(float)
    strength, held, lack = (one.transpose(2, 0, 1).reshape(-1, len(bands.ions)) for one in sums)
    strength = strength + 1e-12
    return _Match(held / strength, np.sqrt(strength), (lack - _EDGES.size / 2) / strength)


def _log_odds(common: np.ndarray, weights: np.ndarray, bands: _Bands, match: _Match) -> np.ndarray:
    """The line that agrees best is left out, since the departure was taken from the lines."""
    slopes = np.gradient(common, _EDGES[1] - _EDGES[0], axis=1)[..., None]
    steepness = (weights @ slopes**2)[..., 0] + 1e-12
    rest = bands.excess - match.times[..., None] * common[:, None]
    place = ((weights * rest) @ slopes)[..., 0] / steepness
    of_size, of_place = match.sigmas**-2 + _SIZE_SCATTER**2, 1 / steepness + _PLACE_SCATTER_FWHM**2
    ratio = np.exp(-0.5 * ((match.times - 1) ** 2 / of_size + place**2 / of_place))
    room = np.sqrt(of_size * np.minimum(of_place, of_size / 2))
    ratio *= _SIZES_LOG_RANGE / _NEIGHBOURS_PER_FWHM / (2 * np.pi * room)
    ratio = np.where(match.sigmas > _LEAST_SIGMAS, ratio * match.within(_ROUGH_MATCH), 1.0)
    terms = np.log(1 - _FAMILY_SHARES + _FAMILY_SHARES * ratio)
    odds: np.ndarray = (terms.sum(axis=2) - terms.max(axis=2)).max(axis=0)
    return odds
