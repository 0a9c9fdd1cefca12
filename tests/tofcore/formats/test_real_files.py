"""Every real measurement opens, with totals from the files' descriptions or from plain sums."""

import h5py
import numpy as np
import pytest

from processors import analyze
from tests.tofcore.formats.builders import filled, noted
from tofcore import ion_mz, read_spectrum
from tofcore.formats import ReadOptions, read_measurement, read_measurements


def test_the_three_forms_of_the_copper_grid_hold_the_same_ions(shared):
    folder = shared / "data/phi-cu-grid"
    binned = read_spectrum(folder / "spectrum.csv")
    original = read_measurement(folder / "cu_grid.h5")
    listed = read_measurement(
        folder / "events.csv.gz", ReadOptions(bin_ns=0.128, raster=(256, 256))
    )
    spectra = binned, original.spectrum, listed.spectrum, read_spectrum(folder / "events.csv.gz")
    assert [one.total_counts for one in spectra] == [174_405] * 4
    assert (binned.shots, binned.instrument.dead_time_ns) == (393_216, None)
    assert original.raster_shape == listed.raster_shape == (256, 256)
    assert np.array_equal(np.sort(original.pixel), np.sort(listed.pixel))
    bins = np.repeat(np.arange(binned.counts.size), binned.counts)
    assert np.abs(np.sort(listed.bins) - bins).max() <= 1  # the nearest bin, and not the floor
    with h5py.File(folder / "cu_grid.h5") as file:
        own = (file[f"derived/spectrum_{name}"][()].tolist() for name in ("mass_bin", "intensity"))
        assert filled(original.spectrum) == dict(zip(*own, strict=True))
    ours, stated = original.spectrum.instrument.calibration, binned.instrument.calibration
    assert (ours.offset + 0.5, ours.slope) == pytest.approx((stated.offset, stated.slope))


def test_the_titanium_run_has_its_shots_its_ions_and_five_isotopes(shared):
    events = read_measurement(shared / "data/rims-ti/ti_standard_01.crd")
    assert (events.spectrum.shots, events.spectrum.total_counts) == (116_163, 22_256)
    assert events.shot_index.size == 22_256
    assert (np.diff(events.shot_index) >= 0).all()
    assert noted(events, "not Poisson")
    strongest = sorted(analyze(events.spectrum)["peaks"], key=lambda peak: -peak["counts"])[:5]
    isotopes = [ion_mz(f"{mass}Ti", "positive") for mass in range(46, 51)]
    assert sorted(peak["mz"] for peak in strongest) == pytest.approx(isotopes, abs=0.05)


@pytest.mark.parametrize("name", ["MCS6A_short_10k_signal", "MCS8a_short_10k_signal"])
def test_a_list_file_holds_the_ions_of_its_twin(shared, name):
    ours, twin = (
        read_measurement(shared / f"data/fastcomtec/{name}.{end}") for end in ("lst", "crd")
    )
    assert np.array_equal(ours.bins, twin.bins)
    assert np.array_equal(ours.shot_index, twin.shot_index)
    assert ours.spectrum.shots == twin.spectrum.shots == 10_000
    is_alike = ours.spectrum.instrument.bin_ns == twin.spectrum.instrument.bin_ns
    assert is_alike != noted(ours, "RIMSEval takes 0.08 ns")


def test_the_binary_list_file_has_lost_bytes_and_only_their_ions_are_missing(shared):
    """Its test signal gives one ion a sweep, and 142 bytes are gone from before line feeds."""
    events = read_measurement(next((shared / "data/fastcomtec").glob("*.lst.gz")))
    assert (events.spectrum.shots, events.bins.size) == (100_000, 100_000 - 142)
    assert np.ptp(events.bins) < 10 and (np.diff(events.shot_index) > 0).all()
    assert noted(events, "damaged at")


def test_every_iontof_export_opens_as_corrected_counts_on_its_own_masses(shared):
    paths = sorted((shared / "data/iontof-alloys").glob("P_*.txt"))
    assert len(paths) == 127
    for path in paths:
        spectrum, (_, mz, values) = read_spectrum(path), np.loadtxt(path, skiprows=3).T
        assert spectrum.total_counts == pytest.approx(values.sum(), rel=1e-12)
        scale, top = spectrum.instrument.calibration, values.argmax()
        assert scale.mz(float(spectrum.counts.argmax())) == pytest.approx(mz[top], rel=1e-5)
        assert (spectrum.values, spectrum.shots) == ("corrected", None)
        assert noted(spectrum, "sum of 200")


@pytest.mark.parametrize("polarity", ["Positive", "Negative"])
def test_the_soil_tables_hold_48_normalised_peak_lists(shared, polarity):
    path = shared / f"data/pnnl-soils/High P Pasture_Chris_{polarity}.txt"
    soils = list(read_measurements(path))
    sums = np.loadtxt(path.read_text().splitlines()[1:])[:, 1:].sum(axis=0)
    assert len({one.label for one in soils}) == 48
    assert [one.peak_list.total_counts for one in soils] == pytest.approx(sums)
    assert all(one.values == "scaled" and noted(one, "normalised") for one in soils)
