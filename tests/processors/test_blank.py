"""What stands out over a blank."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from processors import Settings
from processors.analysis import Analysis
from processors.blank.comparison import compare
from processors.blank.statistics import Amounts, significance, threshold
from sim import simulate_material
from tests.builders import COSIMA, poisson_spectrum
from tofcore import ion_mz
from tofcore.measurement import Measurement

SHORT = COSIMA.replace(bins=24_000)
BARE = dict.fromkeys(("H", "C", "CH3", "Na", "C2H3", "C2H5", "C3H5", "C3H7", "C4H7", "SiC3H9"), 1e4)


def spot(lines=(), factor=1.0, seed=0, instrument=SHORT, **facts):
    counts = {line: factor * amount for line, amount in BARE.items()} | dict(lines)
    return Analysis(poisson_spectrum(counts, 0.01, seed, instrument, **facts))


def as_peak_list(analysis):
    return Analysis(Measurement(analysis.conditions, peak_list=analysis.peak_list))


def masses(section):
    return [round(line.mz) for line in section.lines]


def test_an_excess_is_net_of_a_blank_with_its_own_yield_and_mass_scale():
    shifted = spot({"K": 500}, seed=1, instrument=SHORT.replace(calibration_offset=4003.0))
    blank = Analysis(replace(shifted.spectrum, instrument=spot().spectrum.instrument))
    sample = spot({"Mg": 5000, "K": 60_000, "Na": 90_000}, factor=3)
    section, caveats, _ = compare(sample, [blank])
    assert not caveats and section.compared == "lines"
    assert section.normalisation == pytest.approx(3, rel=0.02)  # a line's ratio is good to 1.2 %
    assert section.spread == pytest.approx(math.log(2)) and section.measured_spread < 0.03
    magnesium, potassium = section.lines  # threefold Na is 170 σ to Poisson, but within the spread
    assert magnesium.species[0].formula == "24Mg" and magnesium.expected < 6
    assert magnesium.excess == pytest.approx(5000, abs=3 * 71)
    assert magnesium.excess_sigma == pytest.approx(71, rel=0.1)
    assert potassium.expected == pytest.approx(1500, abs=3 * 67)
    widened = math.log(2) * math.sqrt(1 + math.pi / 10)
    assert potassium.significance == pytest.approx(math.log(40) / widened, abs=0.2)


def test_a_short_blank_cannot_rule_out_a_weak_line():
    sample = spot({"Mg": 300}, factor=10)
    assert masses(compare(sample, [spot(factor=10, seed=1)]).section) == [24]
    assert masses(compare(sample, [spot(factor=0.05, seed=1)]).section) == []


def test_lines_that_only_the_blank_resolves_are_not_an_excess():
    mz = ion_mz("Fe")
    pair = (mz - 0.011, mz + 0.011)  # 2.4 bins apart
    blank = spot(dict.fromkeys(pair, 1e5), factor=100, seed=1)
    assert sum(abs(peak.mz - mz) < 0.1 for peak in blank.detection.peaks) == 2
    assert compare(spot({mz: 2000}), [blank]).section.lines == []


def test_several_spots_narrow_the_spread_of_steady_lines_and_widen_that_of_others():
    levels = np.geomspace(100, 10_000, 12)
    blank = [spot({"Al": 1000, "K": level}, seed=n + 1) for n, level in enumerate(levels)]
    sample = spot({"Al": 5000, "K": 50_000})
    assert masses(compare(sample, blank[5:6]).section) == [39]
    section = compare(sample, blank).section
    assert masses(section) == [27] and section.spectra == 12
    assert section.lines[0].spread == pytest.approx(math.log(2) * math.sqrt(4 / 15), rel=0.02)


def test_peak_lists_are_compared_by_integer_mass():
    section, (caveat, *_), _ = compare(spot({"Mg": 5000}, 2), [as_peak_list(spot(seed=1))])
    assert section.compared == "integer_masses" and "blank's lines: it is a peak list" in caveat
    assert masses(section) == [24] and section.lines[0].excess == pytest.approx(5000, abs=3 * 71)


def test_what_lies_past_the_blanks_bins_is_not_compared():
    sample = spot({"Au": 5000}, instrument=COSIMA.replace(bins=30_000))
    blank = spot(seed=1)
    for own, theirs in (
        (sample, blank),
        (as_peak_list(sample), blank),
        (sample, as_peak_list(blank)),
    ):
        section, caveats, _ = compare(own, [theirs])
        assert section.lines == [] and "no bins at m/z" in caveats[-1]


def test_with_few_shared_lines_the_shots_normalise():
    def sparse(lines, shots):
        return Analysis(poisson_spectrum(lines, instrument=SHORT, shots=shots))

    blank = [sparse({"Na": 100}, 1000)]
    section = compare(sparse({"Na": 400, "Mg": 9000}, 4000), blank).section
    assert (section.normalised_by, section.normalisation, masses(section)) == ("shots", 4, [24])
    section, (caveat,), _ = compare(sparse({"Mg": 9000}, None), blank)
    assert section.lines is None and "shots are unknown" in caveat


def test_the_spots_of_the_samples_polarity_are_taken():
    negative = spot(polarity="negative")
    section, (caveat,), _ = compare(spot(), [negative])
    assert section.lines is None and caveat.kind == "blank" and "of negative ions" in caveat
    assert compare(spot(), [negative, spot(seed=1)]).section.spectra == 1


def test_bare_spots_with_many_counts_seldom_differ():
    spots = [Analysis(simulate_material("gold", 10**6, n, SHORT).spectrum()) for n in range(16)]
    found = [compare(a, [b]).section.lines for a, b in zip(spots[::2], spots[1::2], strict=True)]
    assert sum(map(bool, found)) <= 2  # at 5 %, more come once in 170 times


def test_the_threshold_follows_the_chance_of_a_false_alarm():
    assert threshold(0.05, 100) == pytest.approx(3.2905, abs=1e-4)
    sample = Analysis(spot({"Mg": 5000}).spectrum, Settings(false_alarm=1e-30))
    assert compare(sample, [spot(seed=1)]).section.lines == []


@pytest.mark.parametrize("case", [(12, 0, 0, 0), (900, 50, 3, 40), (1e7, 1e7, 1e5, 0)])
def test_the_significance_is_that_of_a_direct_minimisation(case):
    x, under_x, b, under_b = case

    def cost(logs):
        counts, means = np.array([x + under_x, b + under_b]), np.exp(logs) + case[1::2]
        deviance = 2 * (counts * np.log(np.maximum(counts, 1e-99) / means) - counts + means)
        return deviance.sum() + ((logs[0] - logs[1] - math.log(2)) / 0.7) ** 2

    least = minimize(cost, np.log([x, b + 1]), method="Nelder-Mead").fun
    both = (Amounts(*np.array([[n], [n + under]], float)) for n, under in (case[:2], case[2:]))
    assert significance(*both, 2.0, np.array([0.7]))[0] == pytest.approx(least**0.5, abs=0.01)
