import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from molmass import ELEMENTS

from sim import MINERALS, materials, simulate_material
from sim.formulas import atom_fractions, parse_ion
from sim.ionisation import ion_yields
from sim.isotopes import isotopologues
from tofcore import InputError, ion_mz


def clean(material, **keys):
    keys = {"coverage": 1.0, "contamination": 0.0, "spread": False} | keys
    return simulate_material(material, **keys).lines


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_every_line_of_every_material_lies_at_the_mass_of_its_formula(polarity):
    masses = {}
    for name in materials():
        lines = simulate_material(name, polarity=polarity).lines
        assert len(set(lines.formula)) == len(lines) and 0.05 < lines.ions_per_shot.sum() < 5
        masses |= dict(zip(lines.formula, lines.mz, strict=True))
    masses.pop("e", None)
    for formula in list(masses)[::7]:
        assert masses[formula] == pytest.approx(ion_mz(formula, polarity), abs=1e-6), formula


def test_there_are_19_minerals_and_two_blanks():
    assert len(MINERALS) == 19
    assert simulate_material("Ag").fractions == pytest.approx({"silver": 1.0})
    assert simulate_material("Olivine", substrate="Ag").fractions.keys() == {"olivine", "silver"}


def test_isotope_ratios_are_natural_on_any_spot_but_the_implanted_indium_is_pure():
    lines = simulate_material("forsterite", seed=5).lines
    of = lines.ions_per_shot_of

    assert of("[26Mg]") / of("Mg") == pytest.approx(0.1101 / 0.7899)
    assert of("C[13C]H3") / of("C2H3") == pytest.approx(2 * 0.0107 / 0.9893)
    assert of("In") > 0 == of("[113In]")


def test_isotopologues_add_up_to_the_ion():
    found = isotopologues(parse_ion("Si2C5H15O"), "positive")
    assert sum(one.abundance for one in found) == pytest.approx(1, abs=2e-4)


def test_yields_follow_ionisation_energy_and_rise_with_oxygen():
    atoms = atom_fractions("K Na Al Mg Fe Si O6")
    lines = clean("all", materials={"all": {"formula": "K Na Al Mg Fe Si O6"}})
    per_atom = [lines.ions_per_shot_of(element) / share for element, share in atoms.items()]
    assert per_atom == sorted(per_atom, reverse=True)

    oxide, sulfide = (clean(name).ions_per_shot_of("Fe") for name in ("magnetite", "sulfide"))
    assert oxide / (3 / 7) > 1.3 * sulfide / (1 / 2)


def test_near_twins_differ_as_their_cations_do():
    olivine, hypersthene = clean("olivine").ions_per_shot_of, clean("hypersthene").ions_per_shot_of

    assert clean("forsterite").ions_per_shot_of("Fe") == 0
    ratio = (hypersthene("Fe") / hypersthene("Mg")) / (olivine("Fe") / olivine("Mg"))
    assert ratio == pytest.approx((0.36 / 0.91) / (0.2 / 1.8), rel=0.03)


def test_a_mineral_gives_hydrides_oxides_and_clusters_in_both_polarities():
    assert {"MgH", "SiO", "SiOH", "Mg2", "Mg2O", "Mg++"} <= set(clean("forsterite").formula)
    negative = clean("forsterite", polarity="negative")
    assert {"O", "OH", "SiO2", "SiO3"} <= set(negative.formula)
    assert negative.formula[negative.ions_per_shot.argmax()] == "O"
    assert negative.mz[0] == pytest.approx(1 / 1823, rel=0.01) and negative.width_factor[0] > 1


def test_contamination_brings_the_calibration_lines_and_reaches_past_mass_300():
    lines = simulate_material("corundum", substrate="silver", spread=False).lines
    for formula in ("H", "C", "CH3", "Na", "SiC3H9", "In", "Si2C5H15O"):
        assert lines.ions_per_shot_of(formula) > 1e-3
    organic = ["C" in formula for formula in lines.formula]
    assert lines.ions_per_shot[(lines.mz > 300) & organic].sum() > 1e-4


def test_a_mixture_is_the_sum_of_its_parts():
    mixed = clean({"albite": 3, "calcite": 1}).ions_per_shot_of
    assert mixed("Na") == pytest.approx(0.75 * clean("albite").ions_per_shot_of("Na"))
    assert mixed("Ca") == pytest.approx(0.25 * clean("calcite").ions_per_shot_of("Ca"))


def test_spots_differ_in_coverage_yield_contamination_and_mass_scale():
    def facts(spot):
        of = spot.lines.ions_per_shot_of
        return spot.fractions["olivine"], of("Mg"), of("SiC3H9") / of("In"), spot.calibration.slope

    spread, steady = (
        np.array([facts(simulate_material("olivine", seed=s, spread=on)) for s in range(spots)])
        for on, spots in ((True, 100), (False, 3))
    )
    assert (steady == steady[0]).all()
    assert (spread.std(axis=0) / steady[0] > [0.1, 0.2, 0.4, 7e-5]).all()
    # The median of 100 has an error of 0.125 σ.
    assert (abs(np.median(spread, axis=0) - steady[0]) < 0.5 * spread.std(axis=0)).all()


@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_every_element_gives_finite_yields(polarity):
    for element in ELEMENTS:
        yields = ion_yields(atom_fractions(f"{element.symbol}2O"), polarity)
        assert all(0 <= value < 5 for value in yields.values()), element.symbol


@given(st.text("MgSiOX()0123. ,", max_size=14))
def test_any_formula_gives_fractions_or_a_message(formula):
    try:
        fractions = atom_fractions(formula)
    except InputError as error:
        assert repr(formula) in str(error)
    else:
        assert sum(fractions.values()) == pytest.approx(1)
