"""False alarms, and how often odd counts are noticed: `python -m validation.noise [FIRST_SEED]`."""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.special import ndtr

from processors.analysis import Analysis
from processors.noise.judging import judge_noise
from processors.noise.overloads import find_overloads
from processors.rough_peaks import find_rough_peaks
from sim import simulate_lines, simulate_material
from tofcore import InputError, Instrument, Spectrum, load_instrument
from tofcore.formats import ReadOptions
from tofcore.formats.registry import read_all
from tofcore.line_shape import FWHM_PER_SIGMA
from validation.shared_files import DATA
from validation.verdict import Check, conclude

SMALL = Instrument(bins=16_384, calibration_offset=100, calibration_slope=1500)
PROFILES = [load_instrument(name) for name in ("cosima", "cosima-broad")]
TIMES, IONS = np.array([7446.2, 11318.3]), np.array([60, 25])
"""24Mg and 56Fe."""
_FIRST_SEED = 900_000
_OPTIONS = {"run455.csv": ReadOptions(columns=("tof_ns", "shot"))}
Random = np.random.Generator


def expected(times: np.ndarray, ions: np.ndarray, fwhm_bins: float, bins: int) -> np.ndarray:
    """Return the mean counts of Gaussian lines."""
    reach = int(3 * fwhm_bins) + 2
    near = np.rint(times).astype(int)[:, None] + np.arange(-reach, reach + 2)
    shares = np.diff(ndtr((near - 0.5 - times[:, None]) * FWHM_PER_SIGMA / fwhm_bins))
    places = near[:, :-1].clip(0, bins - 1)
    return np.bincount(places.ravel(), (ions[:, None] * shares).ravel(), bins)


def digitised(
    random: Random,
    size: float,
    length: int = 1,
    spread: float = 0.0,
    baseline: tuple[float, float] = (0.0, 0.0),
    stray: int = 150,
    smooth: bool = False,
) -> Spectrum:
    """Return two lines and `stray` ions, each a pulse of `size` counts, on a level with its noise.

    A pulse is a box that begins with its bin, or a `smooth` bell that lies anywhere within it.
    """
    times = np.append(random.normal(TIMES.repeat(IONS), 1.8), random.uniform(0, SMALL.bins, stray))
    areas = size * (random.gamma(spread**-2, spread**2, times.size) if spread else times**0)
    if smooth:
        counts = expected(times, areas, length / 2, SMALL.bins)
    else:
        heights = np.bincount(np.rint(times).astype(int), areas / length, SMALL.bins)
        counts = np.convolve(heights, np.ones(length))[: SMALL.bins]
    counts += random.normal(*baseline, SMALL.bins)
    return Spectrum(np.rint(counts).clip(0).astype(np.int64), SMALL, 100_000, "positive")


def is_noticed(spectrum: Spectrum) -> bool:
    """Say whether the report would doubt the noise or a line."""
    analysis = Analysis(spectrum)
    return bool(analysis.noise.caveats or analysis.detector.overloads)


def _minerals(random: Random) -> Spectrum:
    """The simulator's own grains, in 100 to 300,000 shots."""
    name = str(random.choice(["olivine", "dolomite", "forsterite"]))
    shots, seed = int(10 ** random.uniform(2, 5.5)), int(random.integers(2**31))
    return simulate_material(name, shots, seed, PROFILES[seed % 2]).spectrum()


def _strong(random: Random) -> Spectrum:
    yields = 10 ** random.uniform(-3, 0.7, 150)
    lines = dict(zip(random.uniform(1, 400, 150).tolist(), yields.tolist(), strict=True))
    seed, background = int(random.integers(2**31)), 10 ** random.uniform(-2, 2)
    shots = int(10 ** random.uniform(1, 5))
    exposure = simulate_lines(
        lines, shots, seed, PROFILES[seed % 2], background_per_shot=background
    )
    return exposure.spectrum()


def _drawn(
    random: Random,
    fwhm_bins: tuple[float, float] = (2.0, 6.0),
    lines: tuple[int, int] = (1, 400),
    odd: float = 0.0,
    background: bool = True,
    decades: tuple[float, float] = (0.0, 5.0),
) -> Spectrum:
    """Lines at random masses, with 10² to 10⁸ counts, on a flat, falling or gated background."""
    bins, total = int(random.choice([4096, 16_384, 131_072])), 10 ** random.uniform(2, 8)
    count, fwhm = (np.exp(random.uniform(*np.log(one))) for one in (lines, fwhm_bins))
    ions = 10 ** random.uniform(0, random.uniform(*decades), int(count))
    mean = expected(random.uniform(1600, bins, ions.size), ions / ions.sum(), fwhm, bins)
    along = np.linspace(0, 1, bins)
    level = (along**0, np.exp(-8 * along), 1.0 * (along > 0.7))[random.integers(3)]
    mean += background * 10 ** random.uniform(-3, 1) * level / level.sum()
    mean[::2] *= 1 + odd
    mean[1::2] *= 1 - odd
    return Spectrum(random.poisson(mean * total / mean.sum()), SMALL.replace(bins=bins))


PLAIN: dict[str, tuple[Callable[[Random], Spectrum], int]] = {
    "minerals, both profiles": (_minerals, 200),
    "150 lines of up to 5 ions a shot, both profiles": (_strong, 100),
    "lines 2 to 6 bins wide": (_drawn, 1000),
    "lines 0.7 to 2 bins wide": (lambda random: _drawn(random, (0.7, 2)), 1000),
    "lines 6 to 200 bins wide": (lambda random: _drawn(random, (6, 200)), 1000),
    "odd and even bins off by 5 %": (lambda random: _drawn(random, (2, 50), odd=0.05), 1000),
    "no background": (lambda random: _drawn(random, background=False), 1000),
    "400 to 3,000 lines": (lambda random: _drawn(random, lines=(400, 3000)), 1000),
}


def false_alarms(seed: int) -> Iterator[Check]:
    """Plain counts of every kind."""
    for number, (what, (make, count)) in enumerate(PLAIN.items()):
        alarms = sum(
            is_noticed(make(np.random.default_rng([seed + k, number]))) for k in range(count)
        )
        yield Check(
            f"false alarms: {what}", f"{alarms} of {count:,}", "under 0.5 %", alarms < count / 200
        )


def real_files() -> Iterator[Check]:
    """Every spectrum that the readers take from the real files."""
    for folder in sorted(one for one in DATA.glob("*") if one.is_dir()):
        noticed = []
        for path in sorted(folder.iterdir()):
            try:
                noticed += [
                    is_noticed(one.spectrum)
                    for one in read_all(path, _OPTIONS.get(path.name))
                    if one.spectrum
                ]
            except InputError:  # licences, labels, and formats that have no reader
                continue
        measured = f"{sum(noticed)} of {len(noticed)}" if noticed else "no histogram"
        yield Check(f"real: {folder.name}", measured, "0", not any(noticed) if noticed else None)


def digitiser_sums(seed: int, count: int = 400) -> Iterator[Check]:
    """Pulses of 2 to 255 counts and 1 to 10 bins, and at least 2 counts high."""
    floors = {"no baseline": False, "a noisy baseline": True}
    for (floor, has_floor), stray in product(floors.items(), (0, 150, 3000, 50_000)):
        noticed = astray = 0
        for k in range(count):
            random = np.random.default_rng([seed + k, stray, has_floor])
            size = int(np.exp(random.uniform(np.log(2), np.log(256))))
            length = int(random.integers(1, min(10, size // 2) + 1))
            level = 10 ** random.uniform(0, 3), size / length * random.uniform(0.01, 0.15)
            spread, smooth = random.choice([0, 0.3, 0.6]), length > 1 and k % 2 > 0
            baseline = level if has_floor else (0.0, 0.0)
            analysis = Analysis(digitised(random, size, length, spread, baseline, stray, smooth))
            noticed += bool(analysis.noise.caveats)
            astray += len(analysis.detection.peaks or ()) > 2
        what = f"digitiser, {floor}, {stray:,} stray ions"
        yield Check(f"{what}: noticed; false lines", f"{noticed / count:.0%}; {astray / count:.0%}")


def clipped_tops(seed: int, count: int = 100) -> Iterator[Check]:
    """The three lines of magnesium, 2.5 to 20 bins wide, of which the first is clipped."""
    times, shares = np.array([7446.2, 7597.8, 7745.9]), np.array([0.79, 0.10, 0.11])
    for is_register, kept in product((True, False), (0.9, 0.5, 0.2)):
        noticed = right = 0
        for k in range(count):
            random = np.random.default_rng([seed + k, is_register, int(10 * kept)])
            ceiling = 2 ** random.integers(10, 17) - 1 - (not is_register) * random.integers(1, 500)
            fwhm_bins = np.exp(random.uniform(np.log(2.5), np.log(20)))
            mean = expected(times + random.uniform(-0.5, 0.5), shares, fwhm_bins, SMALL.bins)
            counts = random.poisson(mean * ceiling / kept / mean.max() + 0.05).clip(0, ceiling)
            peaks = Analysis(Spectrum(counts, SMALL, 10**8, "positive")).detection.peaks or []
            flags = ["saturated" in peak.flags for peak in peaks]
            noticed, right = noticed + any(flags), right + (flags == [True, False, False])
        what = f"clipped to {kept:.0%}, at {'2ⁿ − 1' if is_register else 'any value'}"
        yield Check(f"{what}: noticed, and three lines", f"{noticed}, {right} of {count}")


def unstated_dead_time(seed: int, count: int = 20) -> Iterator[Check]:
    """Magnesium through the simulator's detector, analysed without its dead time."""
    for profile, ions_per_shot in product(PROFILES, (0.2, 0.5, 2.0, 5.0)):
        lines = {
            "24Mg": ions_per_shot,
            "25Mg": 0.127 * ions_per_shot,
            "26Mg": 0.139 * ions_per_shot,
        }
        flagged = three = 0
        for k in range(count):
            spectrum = simulate_lines(
                lines, 100_000, seed + k, profile.replace(bins=16_384)
            ).spectrum()
            spectrum = replace(spectrum, instrument=spectrum.instrument.replace(dead_time_ns=None))
            peaks = Analysis(spectrum).detection.peaks or []
            flagged, three = flagged + ("saturated" in peaks[0].flags), three + (len(peaks) == 3)
        what = f"{profile.name}, {ions_per_shot:g} ions a shot, no dead time stated"
        yield Check(f"{what}: flagged, three lines", f"{flagged}, {three} of {count}")


def cost() -> Iterator[Check]:
    """The judging alone, on 131,072 bins."""
    for background in (0.05, 0.5, 10.0):
        spectrum = simulate_material(
            "olivine", 360_000, 1, background_per_shot=background
        ).spectrum()
        seconds = []
        for _ in range(200):
            begun = time.process_time()
            judge_noise(spectrum), find_overloads(spectrum, partial(find_rough_peaks, spectrum))
            seconds.append(time.process_time() - begun)
        ms = 1e3 * float(np.median(seconds))
        yield Check(f"time, background of {background:g} a shot", f"{ms:.2f} ms", "1 ms", ms < 1)


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else _FIRST_SEED
    parts = false_alarms, digitiser_sums, clipped_tops, unstated_dead_time
    conclude([*(check for part in parts for check in part(first)), *real_files(), *cost()])
