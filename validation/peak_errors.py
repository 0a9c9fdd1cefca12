"""Bias and error bars of the report's masses and ions: `python -m validation.peak_errors`."""

from collections.abc import Iterator

import numpy as np

from processors import Settings
from processors.dead_time import recorded_per_shot
from processors.peaks import find_peaks
from sim import simulate_lines
from tofcore import Instrument, load_instrument
from tofcore.line_shape import LineShape
from validation.verdict import Check, conclude

SHOTS, BACKGROUND_PER_BIN, _BINS = 360_000, 0.14, 8192
PROFILES = [load_instrument(name).replace(bins=_BINS) for name in ("cosima", "cosima-broad")]
_KEYS = ("mz", "ions", "counts")


def trials(instrument: Instrument, lines: dict[float, float], count: int) -> np.ndarray:
    """Return, for each trial and each of `_KEYS`, the last line's truth, estimate and error.

    `lines` are ions a shot by distance in bins from the first, which lies anywhere in its bin.
    """
    scale, shape = instrument.calibration, LineShape.of_profile(instrument)
    assert scale and shape and instrument.dead_time_bins
    results = np.empty((count, len(_KEYS), 3))
    for seed in range(count):
        first = 7000 + seed / count
        exposure = simulate_lines(
            {scale.mz(first + after): ions for after, ions in lines.items()},
            shots=SHOTS,
            seed=seed + round(1e5 * sum(lines.values()) * shape.fwhm_bins),
            instrument=instrument,
            background_per_shot=BACKGROUND_PER_BIN * _BINS / SHOTS,
        )
        after, ions_per_shot = list(lines.items())[-1]
        alone = [(first - 6000, ions_per_shot)]
        lost = recorded_per_shot(2000, alone, shape, 0.0, 0, 1).sum()
        lost -= recorded_per_shot(2000, alone, shape, instrument.dead_time_bins).sum()
        truth = scale.mz(first + after), SHOTS * ions_per_shot, SHOTS * (ions_per_shot - lost)
        peaks = (
            find_peaks(exposure.spectrum(), Settings(recalibrate=False, dead_time_error=0)).peaks
            or []
        )
        peak = min(peaks, key=lambda peak: abs(peak["time_bins"] - first - after))
        results[seed] = [
            (true, peak[key], peak[f"{key}_sigma"]) for true, key in zip(truth, _KEYS, strict=True)
        ]
    return results


def bias_check(what: str, results: np.ndarray, most: float) -> Check:
    """Return the check of the mean error in ions."""
    errors = results[:, 1, 1] / results[:, 1, 0] - 1
    measured = f"{errors.mean():+.3%} ± {errors.std() / errors.size**0.5:.3%}"
    return Check(f"{what}: bias of ions", measured, f"under {most:.1%}", abs(errors.mean()) < most)


def lone_lines(instrument: Instrument, count: int = 1000) -> Iterator[Check]:
    """One line in an otherwise empty spectrum, from 100 ions to 5 a shot."""
    for ions_per_shot in (0.0003, 0.005, 0.5, 2.0, 5.0):
        what = f"{instrument.name}, {ions_per_shot:g} ions a shot"
        results = trials(instrument, {0.0: ions_per_shot}, count)
        if ions_per_shot > 0.001:  # below, the trials cannot measure so small a bias
            yield bias_check(what, results, 0.003 if ions_per_shot <= 2 else 0.01)
        pulls = (results[..., 1] - results[..., 0]) / results[..., 2]
        widths, covered = np.sqrt((pulls**2).mean(axis=0)), (np.abs(pulls) < 1).mean(axis=0)
        met = bool(np.all(np.abs(widths - 1) < 0.1))
        yield Check(
            f"{what}: pulls of mz, ions, counts",
            ", ".join(f"{one:.2f}" for one in widths),
            "0.9–1.1",
            met,
        )
        met = bool(np.all(np.abs(covered[:2] - 0.68) <= 0.05))
        yield Check(
            f"{what}: mz, ions within 1 σ",
            ", ".join(f"{one:.1%}" for one in covered[:2]),
            "63–73 %",
            met,
        )


def shadowed(instrument: Instrument, count: int = 1000) -> Iterator[Check]:
    """A 1 % line 6 bins behind a line of 1 ion a shot. Where it is missed, it has no ions."""
    what = f"{instrument.name}, 1 % line 6 bins behind 1 ion a shot"
    results = trials(instrument, {0.0: 1.0, 6.0: 0.01}, count)
    missed = results[:, 1, 1] > SHOTS / 2
    results[missed, 1, 1] = 0
    yield Check(f"{what}: found", f"{count - missed.sum():,} of {count:,}")
    yield bias_check(what, results, 0.02)


if __name__ == "__main__":
    conclude(check for one in PROFILES for check in (*lone_lines(one), *shadowed(one)))
