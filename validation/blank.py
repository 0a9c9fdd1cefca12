"""False and true excesses over a blank: `python -m validation.blank`."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import count, permutations, product

import numpy as np
from scipy.stats import binom

import sim
from processors import Settings
from processors.analysis import Analysis
from processors.blank.comparison import compare
from processors.results.blank import Excess
from sim.material import built_in
from tofcore.formats.registry import read_one, read_spectrum
from tofcore.measurement import Measurement
from validation.shared_files import ALLOYS, COPPER_GRID, DATA
from validation.verdict import Check, conclude

_POLARITIES = ("positive", "negative")
_COUNTS_A_SHOT = {"positive": 0.3, "negative": 0.6}
_CASES = [(one, one, 1) for one in (1e4, 1e5, 1e6, 1e7)]
_CASES += [(1e4, 1e7, 1), (1e7, 1e4, 1), (1e6, 1e6, 5)]
"""About how many counts the sample and each spot of the blank have, and how many spots."""
_seeds = count(700_000)


def spot(material: str, polarity: str, counts: float) -> sim.SimulatedExposure:
    """Return a spot that no other trial has."""
    shots = round(counts / _COUNTS_A_SHOT[polarity])
    return sim.simulate_material(material, shots, next(_seeds), polarity=polarity)


def excesses(sample: Analysis, blank: list[Analysis]) -> list[Excess]:
    """Return what stands out; the two must be comparable."""
    section = compare(sample, blank).section
    assert section and section.lines is not None
    return section.lines


def rate_check(what: str, alarms: list[bool]) -> Check:
    """Return the check that a share of false alarms is not clearly above the stated chance."""
    chance, found = Settings().false_alarm, sum(alarms)
    met = bool(found <= binom.ppf(0.99, len(alarms), chance))
    measured = f"{found} of {len(alarms)}, {found / len(alarms):.1%}"
    return Check(what, measured, f"{chance:.0%}", met)


def bare_spots(trials: int = 50) -> Iterator[Check]:
    """One bare spot against others, by lines and as peak lists."""
    alarms = defaultdict[str, list[bool]](list)
    for case, substrate, polarity, _ in product(
        _CASES, ("gold", "silver"), _POLARITIES, range(trials)
    ):
        own, theirs, spots = case
        sizes = [own, *[theirs] * spots]
        whole = [Analysis(spot(substrate, polarity, one).spectrum()) for one in sizes]
        lists = [Analysis(Measurement(one.conditions, peak_list=one.peak_list)) for one in whole]
        for how, (sample, *blank) in (("lines", whole), ("peak lists", lists)):
            any_excess = bool(excesses(sample, blank))
            for group in (
                f"{own:.0e} on {spots} × {theirs:.0e}",
                f"{substrate}, {polarity}",
                "all",
            ):
                alarms[f"bare spots, {how}: {group}"].append(any_excess)
    yield from (rate_check(what, alarms[what]) for what in sorted(alarms))


def grains(counts: float, spots: int) -> Iterator[Check]:
    """Each mineral on gold, in both polarities. Its lines are counted by the ions that arrive."""
    found, false = defaultdict[str, list[bool]](list), []
    for mineral, polarity in product(sim.materials("mineral"), _POLARITIES):
        grain = spot(mineral, polarity, counts)
        bare = [spot("gold", polarity, counts) for _ in range(spots)]
        lines = excesses(Analysis(grain.spectrum()), [Analysis(one.spectrum()) for one in bare])
        own = built_in().materials[mineral].emission(polarity)  # type: ignore[arg-type]
        times = grain.instrument.calibration.time_bins  # type: ignore[union-attr]
        away = np.abs(times(own.mz)[:, None] - times(np.array([line.mz for line in lines])))
        near = away < grain.instrument.fwhm_bins
        false.append(not near.any(axis=0).all())
        arriving = grain.lines.ions_per_shot * grain.shots
        ions = dict(zip(grain.lines.formula, arriving, strict=True))
        for formula, stands_out in zip(own.formula, near.any(axis=1), strict=True):
            if formula in bare[0].lines.formula:
                size = "that the blank has too, from 100 ions"
            else:
                size = "from 1,000 ions" if ions[formula] >= 1000 else "of 100 to 1,000 ions"
            if ions[formula] >= 100:
                found[size].append(stands_out)
    what = f"grains, {counts:.0e} on {spots} × {counts:.0e}"
    for size, hits in sorted(found.items()):
        yield Check(f"{what}: lines {size}", f"{np.mean(hits):.0%} of {len(hits):,}")
    yield rate_check(f"{what}: any other line", false)


def alloys() -> Iterator[Check]:
    """Measured spectra in coarse bins: replicates, and other alloys under the same primary ion."""
    groups = defaultdict[tuple[str, ...], list[Analysis]](list)
    for path in sorted(ALLOYS.glob("P_*.txt")):
        groups[tuple(path.stem.split("_")[1:3])].append(Analysis(read_one(path)))
    full = {key: group for key, group in groups.items() if len(group) == 5}
    pairs = [compare(a, [b]).section for one in groups.values() for a, b in permutations(one, 2)]
    yield rate_check("alloys: one replicate on another", [bool(one and one.lines) for one in pairs])
    spreads = np.exp(np.quantile([one.measured_spread or 0 for one in pairs if one], [0.5, 1]))
    yield Check("alloys: their measured spread", "median ×{:.2f}, most ×{:.2f}".format(*spreads))
    rest = [excesses(a, [b for b in one if b is not a]) for one in full.values() for a in one]
    yield rate_check("alloys: one replicate on the other four", list(map(bool, rest)))
    others = [(full[a], full[b]) for a, b in permutations(full, 2) if a[1] == b[1]]
    for spots in (1, 5):
        hits = [bool(excesses(own[0], theirs[:spots])) for own, theirs in others]
        yield Check(f"alloys: on {spots} of another alloy", f"{sum(hits)} of {len(hits)}")


def copper_grid(trials: int = 20) -> Iterator[Check]:
    """A measured spectrum with long tails, dealt at random into a sample and a blank."""
    whole, alarms = read_spectrum(COPPER_GRID), []
    for share, _ in product((0.1, 0.5, 0.9), range(trials)):
        dealt = np.random.default_rng(next(_seeds)).binomial(whole.counts, share)
        sample, blank = (
            Analysis(replace(whole, counts=one)) for one in (dealt, whole.counts - dealt)
        )
        alarms.append(bool(excesses(sample, [blank])))
    yield rate_check("copper grid: one part on the rest", alarms)


if __name__ == "__main__":
    simulated = [*bare_spots(), *grains(1e5, 1), *grains(1e5, 5), *grains(1e7, 1)]
    conclude([*simulated, *alloys(), *copper_grid()] if DATA.is_dir() else simulated)
