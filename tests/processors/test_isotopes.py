"""Ratios and amounts free of interferences, wherever they are shown."""

import json

import numpy as np
import pytest

import quicklook as ql
from processors.analysis import Analysis
from processors.isotopes.readings import read
from sim import simulate_lines, simulate_material
from tests.builders import COSIMA, invoke, poisson_spectrum
from tofcore import InputError, write_spectrum
from validation.ratios import with_hydrides

NATURAL = 0.1266


@pytest.fixture(scope="module")
def olivine():
    return simulate_material("olivine", 360_000, 5)


@pytest.mark.parametrize("element", ["Mg", "Si"])
def test_errors_cover_ratios_that_are_not_natural_with_any_hydride(element):
    pulls = []
    for seed in range(24):
        exposure, true = with_hydrides(element, 5e4, seed % 6 / 100, (0.8, 1.2)[seed // 12], seed)
        ions = {"Mg": ("25Mg", "24Mg"), "Si": ("29Si", "28Si")}[element]
        found = read(Analysis(exposure.spectrum()), ions)
        assert found.sigma < 0.08 * true
        pulls.append((found.value - true) / found.sigma)
    # Three standard errors of the mean and of the scatter of 24 pulls.
    assert abs(np.mean(pulls)) < 0.62 and np.std(pulls) < 1.44


def test_the_command_names_what_it_took_off(olivine, tmp_path):
    write_spectrum(olivine.spectrum(), path := tmp_path / "grain.csv")
    options = "--ratio=25Mg/24Mg,26Mg/Cs", "--watch=25Mg:1%,25Mg/24Mg:20%"
    report = json.loads(invoke("analyze", path, *options, "--json"))
    (ratio, absent), (ion, watched) = report["ratios"], report["watch"]
    assert ratio["value"] == pytest.approx(NATURAL, abs=3 * ratio["sigma"])
    assert "24MgH" in ratio["interferences"] and "24MgH" in ion["interferences"]
    assert ion["ions"] == pytest.approx(olivine.ions_of("[25Mg]"), abs=3 * ion["ions_sigma"])
    assert ion["more_shots"] != 0 and (watched["value"], watched["more_shots"]) == (
        ratio["value"],
        0,
    )
    assert absent["value"] is None and "no_ratio" in {one["kind"] for one in report["caveats"]}
    assert "parted from 24MgH" in invoke("analyze", path, *options)


def test_a_posterior_and_a_trace_are_free_of_the_hydride_too(olivine):
    ratio = ql.fit(olivine.spectrum(), ratio="25Mg/24Mg", steps=1000).ratio
    assert ratio.interferences == ["24MgH"]
    assert ratio.median == pytest.approx(NATURAL, abs=3 * ratio.sigma) and ratio.sigma < 0.01
    trace = ql.trace(olivine.measurement(20_000), "25Mg,25Mg/24Mg")
    found = read(Analysis(olivine.spectrum()), ("25Mg",))
    table = trace.to_pandas()
    assert table["25Mg"].sum() == pytest.approx(found.value, rel=0.01) and "25Mg/24Mg" in table
    assert any(one.kind == "interference" and "24MgH" in one for one in trace.findings.caveats)


def test_what_cannot_be_parted_widens_the_error():
    exposure = simulate_lines(
        {"56Fe": 0.2, "54Fe": 0.0127, "57Fe": 0.0046, "56FeH": 0.006, "54FeH": 0.00038},
        10**5,
        1,
        "cosima-broad",
    )
    report = ql.analyze(exposure.spectrum(), watch="57Fe:1%")
    (row,) = report.watch
    assert row.ions == pytest.approx(460, abs=2 * row.ions_sigma) and row.ions_sigma > 3 * 460**0.5
    assert any("57Fe cannot be parted from 56FeH" in one for one in report.warnings)


def test_two_expected_ions_are_parted_at_a_resolution_of_600():
    lines = {"K": 3000, "C3H3": 2500, "41K": 217, "C3H5": 6000, "C2H3": 7000, "C2H5": 4000}
    lines |= {"H": 9000, "CH3": 3000, "Na": 5000, "C4H7": 3000, "In": 8000}
    instrument = COSIMA.replace(fwhm_bins=8.3)
    named = {
        peak.name: peak for peak in ql.analyze(poisson_spectrum(lines, 0.1, 0, instrument)).peaks
    }
    for formula in ("K", "C3H3"):
        peak = named[formula]
        assert peak.counts == pytest.approx(lines[formula], abs=3 * peak.counts_sigma)


def test_the_real_copper_has_its_natural_ratio(shared):
    (ratio,) = ql.analyze(shared / "data/phi-cu-grid/spectrum.csv", ratio="65Cu/63Cu").ratios
    assert ratio.value == pytest.approx(0.446, abs=2 * ratio.sigma) and ratio.sigma < 0.02


@pytest.mark.parametrize("text", ["25Mg", "25Mg/25Mg", "Mg/Si/O", "/Mg", "Xx/Mg"])
def test_a_wrong_ratio_is_refused_at_once(text):
    with pytest.raises(InputError):
        ql.analyze(poisson_spectrum(), ratio=text)
