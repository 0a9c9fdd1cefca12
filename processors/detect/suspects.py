"""New peaks that are likelier an echo than a line, long before an echo can be proven."""

import numpy as np

from processors.peaks.echoes import ECHO
from processors.response.echo_profiles import MOST_SHARE, NEAREST_FWHM, REACH_FWHM
from processors.results.peaks import Peak, column_of
from processors.settings import Settings

_MOST_LINES, _LEAST_COUNTS = 24, 15
_LEAST_PLAIN, _LEAST_LOG_ODDS, _MOST_LOG_ODDS = 0.05, 0.5, 5.0


def flag_suspects(peaks: list[Peak], counts: np.ndarray, settings: Settings) -> None:
    """Judge anew each peak without an id.

    A suspect lies behind a far stronger line, and the other lines have counts as far behind them.
    """
    if not (new := [one for one in peaks if one.id is None]) or not settings.detector_corrections:
        return
    strong = [one for one in peaks if one.counts > _LEAST_COUNTS and ECHO not in one.flags]
    strong = sorted(strong, key=lambda one: -one.counts)[:_MOST_LINES]
    time, amount, fwhm = (column_of(strong, key) for key in ("top_bins", "counts", "fwhm_bins"))

    def near(places: np.ndarray, reach: np.ndarray) -> np.ndarray:
        ends = np.maximum(np.rint([places - reach, places + reach + 1]), 0).astype(np.int64)
        return np.array([counts[first:stop].sum() for first, stop in ends.T.tolist()])

    def is_suspect(peak: Peak, parent: int) -> bool:
        places = time + peak.top_bins - time[parent]
        due, seen = amount * peak.counts / amount[parent], near(places, fwhm)
        beside = np.minimum(near(places - 2 * fwhm - 1, fwhm), near(places + 2 * fwhm + 1, fwhm))
        plain = beside + peak.background * (2 * fwhm + 1) + _LEAST_PLAIN
        says = (seen < plain + due + 5 * np.sqrt(plain + due) + 2) & (
            np.arange(time.size) != parent
        )
        odds = (seen * np.log1p(due / plain) - due)[says]
        # One line's own neighbour is no echo, so no line counts for more than a few.
        return bool(np.minimum(odds, _MOST_LOG_ODDS).sum() > _LEAST_LOG_ODDS)

    def parents(peak: Peak) -> list[int]:
        behind = (peak.top_bins - time) / fwhm
        can_be = (
            (behind > NEAREST_FWHM) & (behind < REACH_FWHM) & (peak.counts < MOST_SHARE * amount)
        )
        return np.flatnonzero(can_be).tolist()  # type: ignore[no-any-return]

    for peak in new:
        is_echo = any(is_suspect(peak, parent) for parent in parents(peak))
        peak.flags = [flag for flag in peak.flags if flag != ECHO] + [ECHO] * is_echo
