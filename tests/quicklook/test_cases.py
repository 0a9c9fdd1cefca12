"""The made-up files of `shared/cases` that stand for faults of reading give their right results."""

import re

import numpy as np
import pandas as pd
import pytest

import quicklook as ql
from tests.builders import invoke
from tofcore import InputError


@pytest.fixture
def cases(shared):
    return shared / "cases"


@pytest.mark.parametrize(
    ("name", "masses"),
    [
        ("numbered-columns.csv", [23.985] * 3),
        ("column-named-raw.csv", [23.985] * 3),
        ("paired-with-units.txt", [23.985, 24.985]),
        ("paired-own-axes.csv", [23.985, 24.985]),
        ("paired-same-names.csv", [23.985, 24.985]),
        ("three-header-rows.txt", [23.985]),
        ("dashes-for-empty.csv", [23.985] * 2),
    ],
)
def test_each_spectrum_has_its_line(cases, name, masses):
    found = [peak.mz for one in ql.read_all(cases / name) for peak in ql.analyze(one).peaks]
    assert found == pytest.approx(masses, abs=0.001)


@pytest.mark.parametrize(("name", "peaks"), [("area.csv", 4), ("center-mass.txt", 3)])
def test_a_table_of_peaks_is_read_by_area(cases, name, peaks):
    areas = ql.read(cases / f"peak-table-{name}").peak_table.values
    assert areas.tolist() == [6760, 73560, 30520, 6910][:peaks]


def test_a_trace_has_three_ions(cases):
    table = ql.trace(cases / "time-trace.csv").to_pandas()
    assert table[["first_s", "Si", "Mg", "Fe"]].iloc[1].tolist() == [0.02, 1007, 299, 21]


def test_rows_are_spectra_and_their_class_is_the_label(cases):
    assert [one.label for one in ql.read_all(cases / "spectrum-a-row.csv")] == [
        f"s{n}" for n in range(12)
    ]
    assert list(ql.build_reference(cases / "spectrum-a-row.csv").classes) == ["a", "b"]


def test_an_image_in_long_form_is_mapped(cases, tmp_path):
    invoke("map", cases / "image-long-form.csv", "--ion=23,Na", "--out", tmp_path / "a.csv")
    spots = pd.read_csv(tmp_path / "a.csv", comment="#")
    left, right = spots.groupby(spots.x_pixel >= 2)["23 (counts)"].sum()
    assert len(spots) == 16 and left / right == pytest.approx(4, rel=0.2)
    assert spots["Na (counts)"].equals(spots["23 (counts)"])


def test_a_curved_mass_column_holds(cases):
    found = [peak.species[0].formula for peak in ql.analyze(cases / "curved-mass-column.csv").peaks]
    assert found == ["H", "CH3", "Na", "24Mg", "C2H3", "28Si", "C3H5", "56Fe", "28SiC3H9"]


def test_the_histograms_of_a_counter(cases):
    plain, cycles = (ql.analyze(cases / f"made-up{end}.mpa") for end in ("", "-cycles"))
    assert (plain.total_counts, plain.shots, cycles.total_counts) == (4163, 20_000, 4057)
    assert [peak.time_ns for peak in plain.peaks] == pytest.approx([52_120], abs=0.5)
    shifts = ql.trace(cases / "made-up-cycles.mpa").to_pandas()["shift_bins"]
    assert len(shifts) == 10 and np.ptp(shifts) == pytest.approx(9, abs=1)
    assert [one.kind for one in cycles.alarms] == ["drift"]


def test_a_row_of_units_is_no_part_of_the_names(cases):
    found = invoke("unmix", cases / "unmix-units-row.csv", "--pure=N2,CH4")
    # 0.3 of a column whose sum is 1,078, beside 0.7 of one whose sum is 2,115.
    assert re.search(r"mix one +0.179 ± \S+ +0.821", found)


def test_what_cannot_be_heeded_is_named(cases):
    with pytest.raises(InputError, match="56Fe"):
        ql.simulate(cases / "isotope-after-element.toml")
    with pytest.raises(InputError, match="dead_time_ns"):
        ql.read(cases / "huge-dead-time.csv")
    warnings = ql.analyze(cases / "third-calibration-term.csv").warnings
    assert any("calibration_quadratic" in one for one in warnings)


def test_counts_an_extraction_are_multiplied_by_the_shots(cases):
    peaks = ql.analyze(cases / "per-extraction.txt", shots=262_144).peaks
    assert [peak.counts for peak in peaks] == pytest.approx([7900, 1000, 1100], rel=0.01)
