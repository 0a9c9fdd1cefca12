"""What we write, we read back; and what version 1 wrote stays readable."""

import json
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.builders import COSIMA
from tests.tofcore.formats.builders import damaged, filled, read_or_refuse
from tofcore import InputError, Instrument, Position, Spectrum, read_spectrum, write_spectrum
from tofcore.files.writing import SOFTWARE

FROZEN = Path(__file__).parents[2] / "frozen"
OWN = ["spectrum-v1.csv", "spectrum-v1.json"]
TEXT = st.text("abc XY=+-@,;#:'äλ<&%*/", max_size=12).map(
    lambda text: f"a{'_'.join(text.split())}z"
)


@st.composite
def spectra(draw):
    values = draw(st.sampled_from(["counts", "corrected", "scaled"]))
    numbers = st.floats(-1e6, 1e6) if values == "scaled" else st.integers(0, 10**12)
    counts = np.array(draw(st.lists(numbers, min_size=1, max_size=30)))
    instrument = Instrument(
        name=draw(st.sampled_from(["cosima", "mine.toml"])),
        bins=counts.size,
        bin_ns=draw(st.sampled_from([None, 0.128, 1.953])),
        calibration_offset=draw(st.floats(-9000, 20)),
        calibration_slope=draw(st.floats(100, 30_000)),
    )
    return Spectrum(
        counts,
        instrument,
        shots=draw(st.none() | st.integers(1, 2**48)),
        polarity=draw(st.sampled_from([None, "positive", "negative"])),
        values=values,
        origin=draw(st.sampled_from(["simulated", "measured", "unknown"])),
        label=draw(TEXT),
        position=draw(st.sampled_from([None, Position(-1.5, 2.125), Position(0, 1, "r", 2, 3)])),
        notes=tuple(draw(st.lists(TEXT, max_size=1))),
    )


@pytest.mark.parametrize(
    ("extension", "examples"), [(".csv", 60), (".csv.gz", 5), (".json", 40), (".tab", 12)]
)
def test_a_spectrum_comes_back_as_it_was_written(tmp_path, extension, examples):
    @settings(max_examples=examples)
    @given(spectra())
    def check(spectrum):
        write_spectrum(spectrum, tmp_path / f"a{extension}", force=True)
        back = read_spectrum(tmp_path / f"a{extension}")
        # pandas, which parses for pdr, can be off in the last digit of a fraction.
        digits = 1e-15 if extension == ".tab" and spectrum.values == "scaled" else 0
        np.testing.assert_allclose(back.counts, spectrum.counts, rtol=digits, atol=digits)
        assert back.notes[: len(spectrum.notes)] == spectrum.notes
        for name in {field.name for field in fields(Spectrum)} - {"counts", "notes"}:
            assert getattr(back, name) == getattr(spectrum, name)

    check()


@pytest.mark.parametrize("extension", [".csv", ".json", ".tab"])
def test_an_output_records_version_source_and_settings(tmp_path, extension):
    spectrum = Spectrum(np.ones(3, int), Instrument(bins=3))
    write_spectrum(spectrum, tmp_path / f"a{extension}", "grain.toml", {"seed": 4711})
    text = (tmp_path / f"a{extension}").read_text()
    assert all(word in text for word in (SOFTWARE, "grain.toml", "4711"))


@pytest.mark.parametrize("name", OWN)
def test_version_1_stays_readable(name):
    spectrum = read_spectrum(FROZEN / name)
    assert filled(spectrum) == {5606: 12, 11671: 1200, 11672: 25000}
    assert (spectrum.instrument, spectrum.shots, spectrum.polarity) == (COSIMA, 360_000, "negative")
    assert (spectrum.label, spectrum.origin, spectrum.notes) == (
        "Körnchen",
        "simulated",
        ("a note",),
    )
    assert spectrum.position == Position(5000.0, 2380.5, "grid", 1, 2)


@pytest.mark.parametrize("name", OWN)
def test_a_newer_version_is_refused(read, name):
    text = (FROZEN / name).read_text("utf-8").replace("version: 1", "version: 2")
    with pytest.raises(InputError, match="version 2, newer than 1: upgrade"):
        read(text.replace('version": 1', 'version": 2'))


@pytest.mark.parametrize("name", OWN)
def test_a_file_of_ours_that_is_cut_anywhere_is_refused(read, name):
    content = (FROZEN / name).read_bytes().rstrip()
    for size in (*range(0, len(content) - 50, 7), *range(len(content) - 50, len(content))):
        with pytest.raises(InputError):
            read(content[:size])


def test_a_report_is_told_from_a_spectrum(read):
    with pytest.raises(InputError, match="is a report"):
        read('{"report_version": 1}')


JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("organic"), inner),
    max_leaves=4,
)


@given(st.data())
def test_json_with_any_value_or_damage_is_read_or_refused(read, data):
    content = (FROZEN / "spectrum-v1.json").read_bytes()
    keys = json.loads(content)
    key = data.draw(st.sampled_from([*keys, "peak_list"]))
    read_or_refuse(read, json.dumps(keys | {key: data.draw(JSON_VALUES)}))
    read_or_refuse(read, data.draw(damaged(content)))
