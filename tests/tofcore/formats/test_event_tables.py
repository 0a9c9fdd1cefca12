"""Flight times finer than a bin, and our own tables of single ions."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.tofcore.formats.builders import noted, sims_h5
from tofcore import InputError, Instrument, Position, Spectrum
from tofcore.formats import spectrum_csv
from tofcore.formats.registry import read_one, write_events
from tofcore.formats.text import opened
from tofcore.formats.views import as_measurement
from tofcore.measurement import Measurement

FROZEN = Path(__file__).parents[2] / "frozen"
_ION = st.tuples(st.integers(0, 999), st.integers(0, 99), st.integers(-128, 127))


def measurement_of(ions, has_steps=True):
    shot_index, bins, steps = np.array(sorted(ions), int).reshape(-1, 3).T
    facts = {"label": "=grain 7", "position": Position(1.5, -2.0), "notes": ("a; --b",)}
    facts |= {"origin": "measured", "metadata": {"primary_ion": "Bi3", "stage": [1, -2.5]}}
    spectrum = Spectrum(np.bincount(bins, minlength=100), Instrument(bins=100), 1000, **facts)
    steps = steps.astype(np.int8) if has_steps else None
    return Measurement.of(spectrum).ion_by_ion(bins, shot_index, steps=steps)


@settings(max_examples=30)
@given(st.lists(_ION, max_size=3), st.booleans(), st.sampled_from(["a.csv", "a.csv.gz"]))
def test_events_read_back_with_their_conditions(tmp_path_factory, ions, has_steps, name):
    path, given = tmp_path_factory.getbasetemp() / name, measurement_of(ions, has_steps)
    write_events(given, path, {}, force=True)
    found = read_one(path)
    assert found.ion_list.shot_index.tolist() == given.ion_list.shot_index.tolist()
    assert found.ion_list.time_bins.tolist() == given.ion_list.time_bins.tolist()
    if ions:  # an empty table gets a note
        assert found.conditions.as_keywords() == given.conditions.as_keywords()


def test_pixels_read_back_too(read, tmp_path):
    given = read(sims_h5())
    write_events(as_measurement(given), tmp_path / "a.csv", {}, force=False)
    found = read_one(tmp_path / "a.csv").single_ions
    for name in ("bins", "pixel", "raster_shape", "pixel_um", "shot_index"):
        np.testing.assert_equal(getattr(found, name), getattr(given, name))


def test_no_table_is_written_that_is_too_long_to_read(tmp_path, monkeypatch):
    given, path = measurement_of([(0, 1, 2)] * 5), tmp_path / "a.csv"
    write_events(given, path, {}, force=False)
    lines = path.read_text().count("\n")
    for module in (opened, spectrum_csv):
        monkeypatch.setattr(module, "MAX_TEXT_LINES", lines)
    write_events(given, path, {}, force=True)
    assert read_one(path).total_counts == 5
    with pytest.raises(InputError, match="6 single ions are more than the 5"):
        write_events(measurement_of([(0, 1, 2)] * 6), path, {}, force=True)


def test_the_frozen_events_file_opens():
    found = read_one(FROZEN / "events-v1.csv")
    assert found.ion_list.shot_index.tolist() == [0, 0, 9, 12, 309]
    assert (256 * found.ion_list.time_bins).tolist() == [128, 1029, 1151, 1792, 256]
    assert (found.conditions.shots, found.conditions.metadata) == (310, {"primary_ion": "In"})


def test_a_time_column_gives_steps_unless_it_disagrees_with_the_channels(read):
    events = read("# bin_ns: 2\nshot,tof_ns\n1,20.5\n0,39.5\n")
    assert (events.bins.tolist(), events.steps.tolist()) == ([20, 10], [-64, 64])
    beside = "# bin_ns: 2\nshot,channel,tof_ns\n0,{},20.5\n1,20,39.5\n"
    assert read(beside.format(10)).steps.tolist() == [64, -64]
    assert read(beside.format(11)).steps is None
    assert read("# bin_ns: 2\nshot,tof_ns\n0,20\n1,40\n").steps is None
    with pytest.raises(InputError, match="line 2: channel_256ths must be a whole number"):
        read("shot,channel,channel_256ths\n0,1,128\n")


def test_a_time_without_a_unit_is_taken_only_if_one_unit_is_possible(read):
    events = read("# bin_ns: 100\ntof,sweep\n23962471.5,0\n23962590.8,1\n")
    assert events.bins.tolist() == [239_625, 239_626]
    assert noted(events, "taken to be in ns")
    for times in (("12.5", "13.1"), ("23962471", "23962590")):  # ns or µs; perhaps a clock's ticks
        with pytest.raises(InputError, match="'tof' has no unit"):
            read("tof,sweep\n{},0\n{},1\n".format(*times))
