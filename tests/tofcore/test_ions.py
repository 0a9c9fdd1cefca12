import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from tofcore import InputError, ion_mz
from tofcore.ions import ion_name


@pytest.mark.parametrize(
    ("formula", "polarity", "mz"),
    [
        ("H", "positive", 1.007276),  # the proton
        ("H", "negative", 1.008374),
        ("C", "positive", 11.999451),
        ("C++", "positive", 5.999451),
        ("C2H3+", "positive", 27.022927),
        ("Si(CH3)3", "positive", 73.046803),
        ("13CCH3", "positive", 28.026281),
    ],
)
def test_masses_include_the_electron(formula, polarity, mz):
    assert ion_mz(formula, polarity) == pytest.approx(mz, abs=1e-6)


@pytest.mark.parametrize("text", ["", "cu", "Qq", "99C", "C(", "+", "C0", "U9999", "C" * 65, "Ala"])
def test_what_is_no_formula_is_refused(text):
    with pytest.raises(InputError):
        ion_mz(text)


@given(st.text("CHOSiu0123()[]+-_. ^{}²⁹⁺₂", max_size=8) | st.text(max_size=5))
def test_any_text_gives_a_mass_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert ion_mz(text) > 0


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("29Si", ["²⁹Si", "²⁹Si⁺", "^29Si+", "^{29}Si", "Si-29", " 29Si "]),
        ("2H", ["H-2", "²H"]),
        ("C2[13C]H3", ["C₂¹³CH₃", "C2^13CH3"]),
        ("Ca++", ["Ca²⁺", "Ca^2+", "Ca^{++}"]),
        ("24MgH", ["Mg-24H", "²⁴MgH"]),
    ],
)
def test_an_ion_is_the_same_however_it_is_typed(name, spellings):
    assert {ion_name(one) for one in spellings} == {name}
    assert {ion_mz(one) for one in spellings} == {ion_mz(name)}


@pytest.mark.parametrize(
    ("text", "right"), [("Si29", "29Si"), ("Mg24", "24Mg"), ("O18", "18O"), ("Mg25H", "25MgH")]
)
def test_a_mass_number_behind_its_element_is_not_taken_for_so_many_atoms(text, right):
    with pytest.raises(InputError, match=f"write {right} for the isotope"):
        ion_mz(text)


@pytest.mark.parametrize(
    ("text", "mz"),
    [("C60", 720), ("Au3", 591), ("H2", 2), ("C12H10", 154), ("C13", 156), ("(Si)29", 811)],
)
def test_clusters_stay_clusters(text, mz):
    assert round(ion_mz(text)) == mz


def test_a_cluster_that_may_be_a_mistyped_isotope_is_named_in_the_log():
    with capture_logs() as logs:
        assert [ion_name(one) for one in ("C13", "C60")] == ["C13", "C60"]
    assert [one["event"] for one in logs] == ["C13 is read as 13 atoms; the isotope is 13C"]
