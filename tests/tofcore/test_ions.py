import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tofcore import InputError, ion_mz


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


@given(st.text("CHOSiu0123()[]+-_. ", max_size=8) | st.text(max_size=5))
def test_any_text_gives_a_mass_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert ion_mz(text) > 0
