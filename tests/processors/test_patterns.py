from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from molmass import Formula

from processors import Settings
from processors.analysis import Analysis
from processors.report import report_on
from processors.species.patterns import find_patterns
from quicklook.show.pattern_text import pattern_labels, patterns_text
from sim import simulate_material
from tofcore import Instrument, PeakList, Spectrum
from tofcore.formats import read_spectrum
from tofcore.measurement import Measurement
from tofcore.spectrum import Conditions, bare_profile

MASSES = np.arange(1, 301)


def sums(ions, organic=300.0, seed=0):
    """Sums of `{formula: counts}` by molmass, on organic ions that prefer odd masses."""
    random = np.random.default_rng(seed)
    expected = organic * (1 + 2 * (MASSES % 2)) * random.lognormal(0, 0.5, MASSES.size)
    for formula, counts in ions.items():
        for mass, line in Formula(formula).spectrum().items():
            expected[mass - 1] += counts * line.fraction
    return random.poisson(expected)


def found(by_mass, polarity="positive", own=(), **facts):
    rows = PeakList(0 * by_mass, by_mass, np.zeros(30), 0)
    measured = Measurement(Conditions(bare_profile(), polarity=polarity, **facts), peak_list=rows)
    return {one.formula: one for one in find_patterns(Analysis(measured, Settings(ions=own)))}


def coarse(values, slope=168.0):
    instrument = Instrument(bins=3000, calibration_offset=0, calibration_slope=slope)
    counts = np.zeros(instrument.bins, np.int64)
    np.add.at(counts, np.rint(instrument.calibration.time_bins(MASSES)).astype(int), values)
    return Spectrum(counts, instrument)


@pytest.mark.parametrize(
    ("polarity", "ions"),
    [
        ("positive", {"Ru": 3e5, "RuO": 8e4, "Ir": 1e5}),
        ("positive", {"Ru": 2e5, "Pd": 3e5, "Pt": 1e5, "Pd2": 1e5}),
        ("positive", {"Mo": 5e5, "MoH": 1.5e5}),
        ("positive", {"Cu": 2e5, "Zn": 1e5, "Ag": 2e5}),
        ("negative", {"IrO2": 2e5, "IrO3": 1e5, "Cl": 2e5}),
        ("negative", {"IrO2": 2e5}),
        (None, {"Ru": 3e5, "RuO": 8e4}),
    ],
)
def test_patterns_are_found_with_their_counts_also_where_they_overlap(polarity, ions):
    patterns = found(sums(ions), polarity)
    # Whichever is taken first gets some of the counts that lie beneath it.
    assert {name: one.counts for name, one in patterns.items()} == pytest.approx(ions, rel=0.2)


def test_two_lone_lines_in_proportion_are_a_pattern_and_others_are_not():
    values = 7460.0 * (MASSES == 223) + 12_540 * (MASSES == 225)
    assert list(found(values, "negative")) == ["IrO2"]
    values[223 - 1] *= 1.5
    assert found(values, "negative") == {}


def test_hydrocarbons_and_a_hump_are_no_pattern():
    hump = np.rint(3e4 * np.exp(-0.5 * ((MASSES - 116) / 4) ** 2)).astype(int)
    by_chance = [one for seed in range(10) for one in found(sums({}, seed=seed) + hump).values()]
    assert not [one for one in by_chance if 100 < one.masses[0] < 130]
    assert len(by_chance) <= 2  # about one random spectrum in twenty gets one


def test_values_that_are_not_counts_give_the_same_patterns_at_any_scale():
    values = sums({"Ru": 3e5}, organic=2.0)
    for factor in (1e-9, 1e6):
        (ruthenium,) = found(values * factor, values="scaled").values()
        assert (ruthenium.formula, ruthenium.masses) == ("Ru", [96, 98, 99, 100, 101, 102, 104])
        assert ruthenium.counts == pytest.approx(3e5 * factor, rel=0.05)


def test_own_ions_are_sought_in_the_users_spelling():
    values = sums({"RuF5": 3e5})
    assert list(found(values, own=("RuF5", "13C", "C60"))) == ["RuF5"]


@pytest.mark.parametrize(("material", "metal"), [("olivine", "Mg"), ("magnetite", "Fe")])
def test_a_fine_spectrum_shows_its_metal_among_hydrocarbons(material, metal):
    analysis = Analysis(simulate_material(material, 200_000, 1).spectrum())
    assert find_patterns(analysis)[0].formula == metal


def test_a_coarse_spectrum_has_patterns_but_no_peaks():
    spectrum = coarse(sums({"Ru": 3e5, "Ir": 1e5}))
    report = report_on(Analysis(spectrum))
    assert report.peaks is None
    first, more = map(str, patterns_text(report.patterns, 1))
    assert first.startswith("Patterns    Ru  m/z 96 to 104   score 1.00") and "1 weaker" in more
    scale = spectrum.instrument.calibration
    labels = pattern_labels(report.patterns, spectrum.counts, scale)
    assert {round(scale.mz(top)): text for top, text in labels.items()} == {102: "Ru", 193: "Ir"}


def test_without_integer_masses_patterns_are_unknown():
    spectrum = coarse(sums({"Ru": 3e5}), slope=3.0)
    for one in (spectrum, replace(spectrum, instrument=Instrument(bins=3000))):
        assert find_patterns(Analysis(one)) is None


@settings(max_examples=15)
@given(arrays(float, 300, elements=st.floats(-1e3, 1e30)), st.sampled_from(["counts", "scaled"]))
def test_any_sums_give_finite_numbers(values, kind):
    for one in found(values, None, values=kind, shots=100).values():
        assert 0.5 < one.score <= 1 and np.isfinite(one.counts)


def test_a_real_alloy_shows_its_metals(shared):
    spectrum = read_spectrum(shared / "data/iontof-alloys/P_Ru-Pt-Pd-Ir_Bi3_1.txt")
    formulas = [one.formula for one in find_patterns(Analysis(spectrum))]
    assert formulas[:2] == ["Pd", "Ru"]
