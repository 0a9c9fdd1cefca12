"""Peaks' names and isotope patterns on trial. `python -m validation.names`.

No constant was chosen on these seeds, nor on the formulas of `_OWN`.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import count, pairwise, product

import numpy as np

from processors.analysis import Analysis
from processors.results.isotopes import Pattern
from processors.species.patterns import find_patterns
from processors.species.patterns.templates import templates
from quicklook.show.terminal import progress
from sim import MINERALS, simulate_material
from sim.exposure import SimulatedExposure
from tofcore import PeakList, ion_mz
from tofcore.formats import read_spectrum
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions, Polarity, bare_profile
from validation.shared_files import ALLOYS
from validation.verdict import Check, conclude

_POLARITIES: tuple[Polarity, ...] = ("positive", "negative")
_PROFILES = ("cosima", "cosima-broad")
_OWN = (
    "RuO2", "IrO2", "PtO", "Pd0.5 Ag0.3 O0.2", "MoS2", "WO3", "SnO2", "CdTe", "PbS", "SrTiO3",
    "Cu0.6 Zn0.3 O0.1", "Ni0.6 Cr0.2 O0.2", "GeO2", "HfO2", "KBr", "Nd2O3",
)  # fmt: skip
_SEEDS = count(200_000)
_RANDOM_SPECTRA, _STRONG_IONS = 1000, 1000
_NOBLE = {"Ru", "Rh", "Pd", "Ir", "Pt"}
_ON_ANY_SURFACE = {"H", "Li", "C", "N", "O", "Na", "Si", "Cl", "K"}


def _exposures(
    materials: Sequence[str], profile: str, shots: Sequence[int]
) -> Iterator[SimulatedExposure]:
    cases = list(product(materials, _POLARITIES, shots))
    for name, polarity, taken in progress(cases, f"{profile}, {materials[0]} and so on"):
        own = {"materials": {"own": {"formula": name}}} if name in _OWN else {}
        yield simulate_material(
            "own" if own else name, taken, next(_SEEDS), profile, polarity=polarity, **own
        )


def _judged(exposure: SimulatedExposure, analysis: Analysis) -> Iterator[tuple[float, bool, bool]]:
    """Yield each peak's first score, whether it has a name, and whether the first is right.

    A peak's truth is the strongest line within half a width. With no such line, any name is wrong.
    """
    lines = exposure.lines
    times = exposure.calibration.time_bins(lines.mz)
    for peak in analysis.detection.peaks or ():
        near = lines.ions_per_shot * (np.abs(times - peak.time_bins) < peak.fwhm_bins / 2)
        if not peak.species:
            yield 0.0, False, False
            continue
        off = ion_mz(peak.species[0].formula, exposure.polarity) - lines.mz[near.argmax()]
        yield peak.species[0].score or 0, peak.name is not None, near.any() and abs(off) < 1e-6


def _naming(what: str, judged: list[tuple[float, bool, bool]], least: float = 0.0) -> Check:
    _, named, right = np.array(judged).T
    share = right[named > 0].mean()
    measured = f"of {named.size:,} peaks, {named.mean():.1%} named; {share:.1%} of those right"
    return Check(what, measured, *((f"≥ {least:.0%}", share >= least) if least else ()))


def naming_checks() -> Iterator[Check]:
    """All peaks of both polarities count, however weak."""
    everything = []
    for profile in _PROFILES:
        of_profile = []
        for shots in (2000, 20_000, 360_000):
            exposures = _exposures(MINERALS, profile, [shots] * 2)
            judged = [row for one in exposures for row in _judged(one, Analysis(one.spectrum()))]
            yield _naming(f"Minerals, {profile}, {shots:,} shots", judged)
            of_profile += judged
        yield _naming(f"Minerals, {profile}, together", of_profile, 0.95)
        everything += of_profile
        exposures = _exposures(_OWN, profile, [360_000])
        judged = [row for one in exposures for row in _judged(one, Analysis(one.spectrum()))]
        yield _naming(f"Other formulas, {profile}", judged)
    score, _, right = np.array(everything).T
    for low, high in pairwise((0, 0.5, 0.7, 0.9, 1)):
        some = (score > low) & (score <= high)
        measured = (
            f"{some.sum():,} of mean {score[some].mean():.2f}: {right[some].mean():.0%} right"
        )
        yield Check(f"Minerals' scores from {low} to {high}", measured)


def kept_scale_checks() -> Iterator[Check]:
    """Exposures too short to refit a scale that is off by some 300 ppm of the mass."""
    random, judged = np.random.default_rng(0), list[tuple[float, bool, bool]]()
    for profile in _PROFILES:
        for exposure in _exposures(MINERALS, profile, (300, 500, 1000)):
            slope = 1600 * random.normal(1, 150e-6)
            guess = exposure.instrument.replace(calibration_slope=slope)
            analysis = Analysis(replace(exposure.spectrum(), instrument=guess))
            judged += () if analysis.scale.refitted else _judged(exposure, analysis)
    yield _naming("Minerals on a wrong scale that is kept", judged)


@cache
def _atoms(formula: str) -> frozenset[tuple[str, int]]:
    """Return what a formula is made of, whichever its isotopes; a charge counts as an atom."""
    atoms = Counter[str]()
    for symbol, number in re.findall(r"([A-Z][a-z]?|[-+])\]?(\d*)", formula):
        atoms[symbol] += int(number or 1)
    return frozenset(atoms.items())


def _in_sums(sums: np.ndarray, polarity: Polarity, shots: int | None = None) -> list[Pattern]:
    rows = PeakList(0 * sums, sums, np.zeros(30), 0)
    measured = Measurement(Conditions(bare_profile(), shots, polarity), peak_list=rows)
    return find_patterns(Analysis(measured)) or []


def pattern_checks() -> Iterator[Check]:
    """A pattern is right if that ion gives over half of its counts."""
    for title, materials in (("minerals", MINERALS), ("other formulas", _OWN)):
        tallies = {"spectra": Counter[str](), "sums alone": Counter[str]()}
        for profile in _PROFILES:
            for exposure in _exposures(materials, profile, (20_000, 360_000)):
                ions, lines = Counter[frozenset](), exposure.lines
                for formula, per_shot in zip(lines.formula, lines.ions_per_shot, strict=True):
                    ions[_atoms(formula)] += per_shot * exposure.shots
                analysis, polarity = Analysis(exposure.spectrum()), exposure.polarity
                rows = analysis.peak_list
                assert rows is not None
                alone = _in_sums(rows.inorganic + rows.organic, polarity, exposure.shots)
                # The beam's indium has no natural pattern, and silicones count as organic.
                sought = [one for one in templates(polarity).formulas if one != "In"]
                strong = {one for one in sought if ions[_atoms(one)] > _STRONG_IONS}
                strong = {one for one in strong if not re.search("Si.*C.*H", one)}
                bare = {one for one in strong if re.fullmatch("[A-Z][a-z]?", one)}
                both = find_patterns(analysis) or [], alone
                for tally, found in zip(tallies.values(), both, strict=True):
                    names = {one.formula for one in found}
                    right = sum(ions[_atoms(one.formula)] > one.counts / 2 for one in found)
                    tally.update(found=len(found), right=int(right), strong=len(strong))
                    tally.update(met=len(strong & names), bare=len(bare), atoms=len(bare & names))
        for view, n in tallies.items():
            precision = n["right"] / n["found"]
            measured = (
                f"{precision:.1%} of {n['found']:,} right; of strong ions "
                f"{n['met'] / n['strong']:.0%} found, of strong atoms {n['atoms'] / n['bare']:.0%}"
            )
            yield Check(f"Patterns in {title}, {view}", measured, "≥ 90 % right", precision >= 0.9)


def chance_checks() -> Iterator[Check]:
    """Log-normal sums that fall with mass and prefer odd ones, at all masses or a third of them."""
    random, masses = np.random.default_rng(next(_SEEDS)), np.arange(1, 301)
    for filled in (1.0, 0.3):
        fooled = 0
        for trial in progress(range(_RANDOM_SPECTRA), "random sums"):
            logs = random.uniform(0.3, 2) * random.standard_normal(300) - masses / 100
            lines = 10 ** random.uniform(1, 5) * np.exp(logs) * random.uniform(1, 4) ** (masses % 2)
            sums = random.poisson(lines * (random.random(300) < filled) + random.uniform(0, 3))
            fooled += bool(_in_sums(sums, _POLARITIES[trial % 2]))
        what = f"Random lines at {filled:.0%} of the masses"
        yield Check(what, f"{fooled} of {_RANDOM_SPECTRA:,} spectra get a pattern")


def alloy_checks() -> Iterator[Check]:
    """The files' names say which metals each alloy has; those of HEA19 do not."""
    having, named, strangers, formulas = (Counter[str]() for _ in range(4))
    for path in progress(paths := sorted(ALLOYS.glob("P_Ru*.txt")), "alloys"):
        metals = set(path.name.split("_")[1].split("-"))
        found = [one.formula for one in find_patterns(Analysis(read_spectrum(path))) or ()]
        elements = {symbol for formula in found for symbol, _ in _atoms(formula)}
        having.update(metals)
        named.update(metals & elements)
        formulas.update(found)
        strangers.update(elements - metals - _ON_ANY_SURFACE)
    if paths:
        for metal in sorted(_NOBLE):
            yield Check(f"Real alloys with {metal}", f"named in {named[metal]} of {having[metal]}")
        yield Check("Their patterns", ", ".join(f"{n} {one}" for one, n in formulas.most_common()))
        lacking = ", ".join(strangers) or f"none in {len(paths)} spectra"
        yield Check("Metals named that the alloy lacks", lacking, "none", not strangers)


if __name__ == "__main__":
    groups = (naming_checks, kept_scale_checks, pattern_checks, chance_checks, alloy_checks)
    conclude(check for group in groups for check in group())
