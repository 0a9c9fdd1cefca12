import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tofcore import Calibration, InputError, load_instrument


@given(st.floats(-1e4, 1e5), st.floats(1, 1e5), st.floats(0.01, 1e4))
def test_the_mass_scale_inverts(offset, slope, mz):
    scale = Calibration(offset, slope)
    assert scale.mz(scale.time_bins(mz)) == pytest.approx(mz, rel=1e-8)


def test_mass_rises_with_time_also_before_the_offset():
    assert (np.diff(Calibration(40.0, 16.0).mz(np.arange(100.0))) > 0).all()


def test_a_profile_takes_only_what_it_states_or_its_base_does(tmp_path):
    (tmp_path / "bare.toml").write_text("bins = 100")
    (tmp_path / "wide.toml").write_text('base = "cosima"\nfwhm_bins = 9')
    assert load_instrument(tmp_path / "bare.toml").dead_time_bins is None
    wide = load_instrument(tmp_path / "wide.toml")
    assert (wide.name, wide.fwhm_bins, wide.dead_time_bins) == ("wide", 9, 5.12)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("bins = 100\ndead_time = 1", r"line 2: unknown key 'dead_time'.*'dead_time_ns'"),
        ("bins = 1_000_000_000_000", "line 1: bins"),
        ("bins = 100\nbin_ns = nan", "line 2: bin_ns"),
        ("bins = ", "not valid TOML"),
    ],
)
def test_a_bad_profile_is_refused_with_the_cause(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_instrument(tmp_path / "bad.toml")
