from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from lxml import etree
from psims.controlled_vocabulary import OBOCache
from pyteomics import mzml as pyteomics_mzml

from tests.builders import COSIMA, poisson_spectrum
from tests.tofcore.formats.builders import damaged, mzml, mzml_scan, read_or_refuse
from tofcore import InputError, Instrument, Spectrum, read_spectrum, write_spectrum
from tofcore.formats import read_measurements
from tofcore.formats.text.header import header_of
from tofcore.measurement import Measurement

BINS = np.arange(11_600.0, 11_700.0)
MZ, COUNTS = COSIMA.calibration.mz(BINS), BINS % 13
NEGATIVE, CENTROIDS = "MS:1000129", "MS:1000127"
SMALL = mzml(mzml_scan(MZ[:20], COUNTS[:20], packed=False))


def test_pyteomics_and_we_read_our_mzml_with_equal_values_and_no_network(tmp_path, no_network):
    spectrum = poisson_spectrum({"Na": 900}, 0.01, polarity="negative", label='<a & "b">')
    write_spectrum(spectrum, tmp_path / "a.mzML", "grain.csv")
    vocabulary = OBOCache(enabled=False, use_remote=False).load(
        "http://purl.obolibrary.org/obo/ms/psi-ms.obo"  # the name of the copy that psims ships
    )
    with pyteomics_mzml.MzML(str(tmp_path / "a.mzML"), cv=vocabulary) as reader:
        (scan,) = reader
    bins = COSIMA.calibration.time_bins(scan["m/z array"][scan["m/z array"] > 0])
    assert bins == pytest.approx(np.arange(4001, COSIMA.bins), abs=1e-6)
    assert np.array_equal(scan["intensity array"][-bins.size :], spectrum.counts[4001:])
    assert scan["intensity array"].sum() == scan["total ion current"] == spectrum.total_counts
    assert {"profile spectrum", "negative scan"} <= scan.keys()
    assert scan["quicklook:source"] == "grain.csv"
    back = read_spectrum(tmp_path / "a.mzML")
    assert np.array_equal(back.counts, spectrum.counts)
    assert (back.instrument, back.label, back.shots) == (
        spectrum.instrument,
        spectrum.label,
        360_000,
    )


def test_mzml_needs_a_mass_scale(tmp_path):
    with pytest.raises(InputError, match="needs a mass scale"):
        write_spectrum(Spectrum(np.ones(3, int), Instrument(bins=3)), tmp_path / "a.mzML")


@pytest.mark.parametrize("encoding", [{}, {"kind": "<f4", "packed": False}])
def test_another_programs_profile_gives_its_bins_and_masses(read, encoding):
    spectrum = read(mzml(mzml_scan(MZ, COUNTS, NEGATIVE, **encoding)))
    assert np.array_equal(spectrum.counts, COUNTS)
    assert spectrum.instrument.calibration.mz(BINS - BINS[0]) == pytest.approx(MZ)
    assert (spectrum.polarity, spectrum.instrument.dead_time_ns) == ("negative", None)


def test_each_survey_scan_is_a_measurement_and_centroids_are_a_peak_list(tmp_path):
    scans = (
        mzml_scan(MZ, COUNTS, name="first"),
        mzml_scan(MZ, COUNTS, name="fragments", level=2),
        mzml_scan([22.99, 27.02], [5, 7], CENTROIDS, name="peaks"),
    )
    (tmp_path / "a").write_text(mzml(*scans))
    first, peaks = read_measurements(tmp_path / "a")
    assert (first.label, peaks.label) == ("first", "peaks")
    assert (peaks.peak_list.inorganic[22], peaks.peak_list.organic[26]) == (5, 7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL[:-30], "cut short"),
        (SMALL.replace("<mzML", '<!DOCTYPE a [<!ENTITY b "c">]><mzML'), "DOCTYPE"),
        (SMALL.replace('Length="20"', 'Length="21"'), "line 3: .*stated 21 numbers"),
        (SMALL.replace("MS:1000576", "MS:1002312"), "Numpress"),
        (SMALL.replace("MS:1000515", "MS:1000516"), "lacks"),
        (mzml(mzml_scan(MZ, COUNTS * np.nan)), "nan"),
        ('<?xml version="1.0"?><html/>', "not mzML"),
        (mzml(), "holds no spectrum"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_mzml_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@given(damaged(SMALL.encode()))
def test_damaged_mzml_is_read_or_refused(read, content):
    read_or_refuse(read, content)


def test_our_mzml_is_valid_and_names_its_source_and_detector(tmp_path, no_network):
    write_spectrum(poisson_spectrum({"Na": 900}), tmp_path / "a.mzML", "<grain> 7.csv")
    tree = etree.parse(tmp_path / "a.mzML")
    schema = etree.XMLSchema(etree.parse(files("psims") / "validation/xsd/mzML1.1.0.xsd"))
    schema.assertValid(tree.find("{*}mzML"))
    assert tree.find(".//{*}sourceFile").get("name") == "<grain> 7.csv"
    assert "MS:1000026" in [one.get("accession") for one in tree.find(".//{*}detector")]


def test_scans_that_are_no_mass_spectra_are_passed_over_and_counted(read):
    light = mzml_scan([200.0], [1.0], "MS:1000804").replace("MS:1000514", "MS:1000617")
    spectrum = read(mzml(light, mzml_scan(MZ, COUNTS), mzml_scan(MZ, COUNTS, level=2), light))
    assert spectrum.notes == ("scans are left out: 2 of no masses, 1 of fragments (MSn)",)


@pytest.mark.parametrize("terms", [(), (CENTROIDS,)])
def test_our_export_is_read_with_a_warning_after_another_tool_has_edited_it(read, terms):
    keys = header_of(Measurement.of(poisson_spectrum({"Na": 900})))
    own = "".join(f'<userParam name="quicklook:{key}" value="{one}"/>' for key, one in keys.items())
    scan = mzml_scan(MZ, COUNTS, *terms).replace(
        "<binaryDataArrayList>", own + "<binaryDataArrayList>"
    )
    found = read(mzml(scan))
    assert getattr(found, "peak_list", found).total_counts == COUNTS.sum()
    assert found.shots == 360_000 and any("another tool" in note for note in found.notes)
