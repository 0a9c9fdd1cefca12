"""Ion-by-ion files: event tables, CRD and SIMS-H5."""

import json
from collections import Counter

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from processors import analyze
from tests.tofcore.formats.builders import (
    crd,
    damaged,
    filled,
    noted,
    read_or_refuse,
    sims_h5,
    table,
)
from tofcore import InputError
from tofcore.formats import read_measurement

SHOTS = st.lists(st.lists(st.integers(0, 5000), max_size=4), min_size=1, max_size=30)


def in_order(events):
    return list(zip(events.shot_index.tolist(), events.bins.tolist(), strict=True))


@settings(max_examples=50)
@given(SHOTS)
def test_crd_and_event_tables_give_each_ion_in_the_order_of_the_shots(read, shots):
    ions = [(shot, one) for shot, bins in enumerate(shots) for one in bins]
    latest_first = sorted(ions, key=lambda ion: -ion[0])
    rows = "".join(f"{shot},{one / 10}\n" for shot, one in latest_first)
    text = f"# shots: {len(shots)}\n# bin_ns: 0.1\n# bins: 5001\nshot,tof_ns\n{rows}"
    for events in [read(crd(shots))] + [read(text)] * bool(ions):
        assert in_order(events) == ions
        assert filled(events.spectrum) == Counter(one for _, one in ions)
        assert (events.spectrum.shots, events.spectrum.instrument.bin_ns) == (len(shots), 0.1)


@pytest.mark.parametrize(("burst", "warned"), [(1, False), (3, True)])
def test_ions_that_come_in_bursts_get_a_warning(read, burst, warned):
    ions = burst * np.random.default_rng(0).poisson(0.2, 5000)
    assert noted(read(crd([[7] * n for n in ions])), "not Poisson") == warned


def test_crd_with_its_end_tag_may_hold_other_shots_than_it_states(read):
    events = read(crd([[1], [2]], stated_shots=3))
    assert events.spectrum.shots == 2 and noted(events, "its header says 3")


def test_a_crd_raster_gives_pixels_and_folds_its_scans(read):
    shots = [[shot] for shot in range(24)]
    events = read(crd(shots, raster=(32, 3, 2, 2)))
    assert events.raster_shape == (2, 3)
    assert events.pixel.tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5] * 2
    unknown = read(crd(shots, raster=(7, 3, 2, 2)))
    assert unknown.pixel is None and noted(unknown, "shot pattern 7")


def test_sims_h5_floors_its_times_and_names_a_cube_that_it_leaves_out(read):
    events = read(sims_h5(lambda file: file.create_group("data/ms2_csr"), mass_bin=[1407, 2560]))
    assert filled(events.spectrum) == {10: 3, 20: 300}
    assert noted(events, "MS2 cube") and not read(sims_h5()).spectrum.notes


@pytest.mark.parametrize("names", ["tof_ns,shot", "tof_us,shot"])
@pytest.mark.parametrize("bin_ns", [None, 0.8])
def test_late_ions_keep_their_resolution_and_their_flight_times(read, names, bin_ns):
    random = np.random.default_rng(0)
    times = 31_400_000 + np.r_[random.normal(500, 8, 900), random.normal(2600, 8, 300)].round(1)
    scaled = (times / (1000 if "us" in names else 1)).round(4)
    events = read(table(names, scaled, random.integers(9000, size=1200)), bin_ns=bin_ns)
    assert events.spectrum.instrument.bin_ns <= 0.8
    found = [peak["time_ns"] for peak in analyze(events.spectrum)["peaks"]]
    assert found == pytest.approx([31_400_500, 31_402_600], abs=2)  # over 4 σ of the weaker


def test_crd_takes_its_mass_scale_from_the_file_beside_it(tmp_path):
    (tmp_path / "a.crd").write_bytes(crd([[5]]))
    assert noted(read_measurement(tmp_path / "a.crd"), "no a.json")
    (tmp_path / "a.json").write_text(json.dumps({"mcal": [[1.0, 4], [2.0, 9], [3.0, 16]]}))
    scale = read_measurement(tmp_path / "a.crd").spectrum.instrument.calibration
    assert scale.mz(20_000.0) == pytest.approx(9)
    (tmp_path / "a.json").write_text('{"mcal": [[1, 4]]}')
    with pytest.raises(InputError, match=r"a\.json: needs an 'mcal'"):
        read_measurement(tmp_path / "a.crd")


def test_pixels_fold_onto_the_raster_and_a_row_may_hold_several_ions(read):
    events = read("# raster: 2x3\npixel,channel,counts\n1,10,2\n11,20,1\n")
    assert (events.pixel.tolist(), events.raster_shape) == ([1, 1, 5], (2, 3))
    assert filled(events.spectrum) == {10: 2, 20: 1}
    events = read("x,y,channel\n2,0,10\n0,1,10\n")
    assert (events.pixel.tolist(), events.raster_shape) == ([2, 3], (2, 3))


def test_a_bare_list_of_flight_times_says_what_was_assumed(read):
    events = read(table("event,tof_ns", range(3), [1200.5, 900.0, 1200.5]))
    assert sorted(filled(events.spectrum).values()) == [1, 2]
    assert noted(events, "one ion")
    assert noted(events, "--bin-ns")


def test_sims_h5_gives_each_ion_its_bin_and_pixel(read):
    events = read(sims_h5())
    assert (filled(events.spectrum), events.spectrum.polarity) == ({10: 3, 20: 300}, "negative")
    assert (Counter(events.pixel.tolist()), events.raster_shape) == ({1: 1, 5: 302}, (2, 3))
    time_us = 100_000.5 * 128e-6  # the middle of the bin
    assert events.spectrum.instrument.calibration.mz(1e5) == pytest.approx(
        (0.38 * time_us - 1.6) ** 2
    )


def link_outside(file):
    del file["geometry"]
    file["geometry"] = h5py.ExternalLink("other.h5", "/")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (crd([[1, 2]])[:-6], "cut short"),
        (crd([[1, 2]])[:-8] + b"OK!\0", "more ions than the file has left"),
        (crd([[2**32 - 1]]), "outside the limit"),
        (sims_h5()[:2000], "cut short"),
        (sims_h5(lambda file: file.attrs.update(format="other")), "not SIMS-H5"),
        (sims_h5(lambda file: file.attrs.update(format_version="1.0")), "only 0.x"),
        (sims_h5(link_outside), "is a link"),
        (sims_h5(indptr=[0, 2, 9]), "do not fit"),
        (sims_h5(pixel_id=[1, 12, 5]), "outside its raster"),
        ("# shots: 2\nshot,channel\n0,1\n5,1\n", "only 2 shots"),
        ("shot,channel\n0.5,1\n", "line 2: shot must be a whole number"),
        ("# raster: 1x1\nx,y,channel\n2,0,1\n", "more than the raster"),
    ],
    ids=lambda value: value if isinstance(value, str) else "file",
)
def test_a_bad_event_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@given(damaged(crd([[5, 900], [], [17]])))
def test_a_damaged_crd_is_read_or_refused(read, content):
    read_or_refuse(read, content)


@settings(max_examples=60)
@given(
    st.sampled_from(["mass_bin", "indptr", "pixel_id", "count", "count_exceptions/nnz_index"]),
    st.lists(st.integers(-2, 12) | st.sampled_from([2**62, 0.5, np.nan]), max_size=4),
)
def test_sims_h5_with_any_array_is_read_or_refused(read, name, values):
    read_or_refuse(read, sims_h5(**{name: values}))
