"""Peaks that follow several strong lines alike, and so may be part of those."""

from collections.abc import Iterator, Sequence

import numpy as np

from processors.results.peaks import Peak
from tofcore.caveat import Caveat

_STRONG_LINES, _LEAST_LINES = 24, 3
_REACH_FWHM, _MOST_SHARE = 25.0, 0.7
_NEAR_FWHM, _LARGE_SHARE = 3.0, 0.05
"""Of companions so near and large, two will do."""
_SAME_FWHM, _SAME_LOG_SHARE = 0.2, 0.2


def satellite_caveats(peaks: Sequence[Peak]) -> Iterator[Caveat]:
    """Warn of a line shape or an echo that the fit has taken for lines."""
    named = {one.name: one for one in sorted(peaks, key=lambda one: one.amount[0]) if one.name}
    strong = sorted(named.values(), key=lambda one: -one.amount[0])[:_STRONG_LINES]
    unnamed = [one for one in peaks if named.get(one.name or "") is not one]
    if len(strong) < _LEAST_LINES or not unnamed:
        return
    own, other = (
        np.transpose([(one.top_bins, one.amount[0], one.fwhm_bins) for one in some])
        for some in (strong, unnamed)
    )
    offset, share = other[0] - own[0, :, None], other[1] / own[1, :, None]
    line, peak = np.nonzero((abs(offset) < _REACH_FWHM * own[2, :, None]) & (share < _MOST_SHARE))
    offset, share = offset[line, peak], np.maximum(share[line, peak], 1e-9)
    same = np.abs(offset[:, None] - offset) < _SAME_FWHM * own[2, line]
    same &= np.abs(np.log(share[:, None] / share)) < _SAME_LOG_SHARE
    is_large = (share > _LARGE_SHARE) & (np.abs(offset) < _NEAR_FWHM * own[2, line])
    votes = same.sum(axis=1) + is_large
    if not line.size or votes.max() < _LEAST_LINES:
        return
    group = same[votes.argmax()]
    names = ", ".join(str(strong[k].name) for k in line[group][:5])
    bins = float(np.median(offset[group]))
    yield Caveat(
        "satellites",
        f"{names} each have a further peak of {100 * np.median(share[group]):.2g} % of their size"
        f" {abs(bins):.1f} bins {'later' if bins > 0 else 'earlier'}: if that is their shape or"
        " an echo, such peaks are no lines, and amounts are off by as much",
    )
