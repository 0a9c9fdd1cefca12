"""The products here follow real labels' keywords; their columns and rows are made up."""

import numpy as np
import pdr
import pytest
from hypothesis import given, settings

from processors import Settings
from quicklook.analysis import analyze_measurement
from tests.builders import COSIMA, poisson_spectrum
from tests.tofcore.formats.builders import damaged, filled, noted, read_or_refuse
from tofcore import Calibration, InputError, Position, read_spectrum, write_spectrum
from tofcore.formats import ReadOptions, read_measurement

LABEL = """PDS_VERSION_ID = PDS3
/* FILE FORMAT */
RECORD_TYPE = FIXED_LENGTH
RECORD_BYTES = 29
^SCALE_TABLE = 41
^{table} = 42
DATA_SET_ID = "RO-C-COSIMA-3-V5.0"
PRODUCT_ID = "CS_1CD_20150902T225129_PK_N"
START_TIME = 2015-09-02T22:51:29
ROSETTA:COSIMA_SUBSTRATE_ID = "1CD"
ROSETTA:COSIMA_SUBSTRATE_X = 5000
ROSETTA:COSIMA_SUBSTRATE_Y = 2380
ROSETTA:COSIMA_SPECTRUM_SHOTS = 225000
ROSETTA:COSIMA_SPECTRUM_POL = "POSITIVE"
OBJECT = SCALE_TABLE
  INTERCHANGE_FORMAT = ASCII
  ROWS = 1
  COLUMNS = 3
  ROW_BYTES = 29
  ^STRUCTURE = "COSIMA_SPECTRUM_PEAK_SCALE.FMT"
END_OBJECT = SCALE_TABLE
OBJECT = {table}
  INTERCHANGE_FORMAT = ASCII
  ROWS = {rows}
  COLUMNS = 3
  ROW_BYTES = 29
  ^STRUCTURE = "{structure}"
END_OBJECT = {table}
END
"""
ROW = np.arange(1, 331)
PEAKS = {"INDEX": ROW, "ORGANIC_COUNT": ROW % 7, "INORGANIC_COUNT": ROW % 5}
SPECTRUM = {"INDEX": [11671, 11672], "MASS_COUNT": [12, 30], "FLAG": [0, 0]}


def format_text(names):
    return "".join(
        f"OBJECT = COLUMN\r\n NAME = {name}\r\n DATA_TYPE = ASCII_REAL\r\n"
        f" START_BYTE = {9 * place + 1}\r\n BYTES = 8\r\nEND_OBJECT = COLUMN\r\n"
        for place, name in enumerate(names)
    )


def product(folder, columns, formats=None):
    is_list = len(next(iter(columns.values()))) == 330
    table = "PEAK_TABLE" if is_list else "MASS_SPECTRUM_TABLE"
    structure = f"COSIMA_SPECTRUM_{'PEAKS' if is_list else 'DATA'}.FMT"
    rows = [(1601.5, 4003.5, 0), *zip(*columns.values(), strict=True)]
    label = LABEL.format(table=table, structure=structure, rows=len(rows) - 1)
    text = label.replace("\n", "\r\n").ljust(40 * 29)
    text += "".join("{:8},{:8},{:8} \r\n".format(*row) for row in rows)
    formats = formats or folder
    for one in (folder, formats):
        one.mkdir(parents=True, exist_ok=True)
    (formats / structure).write_text(format_text(columns))
    (formats / "COSIMA_SPECTRUM_PEAK_SCALE.FMT").write_text(
        format_text(["SCALE_A", "SCALE_B", "N"])
    )
    (folder / "CS.TAB").write_bytes(text.encode())
    return folder / "CS.TAB"


def test_a_peak_list_takes_its_columns_from_the_format_files_and_is_classified(tmp_path):
    found = read_measurement(product(tmp_path / "DATA/1CD", PEAKS, tmp_path / "LABEL"))
    assert np.array_equal(found.peak_list.organic, ROW[:300] % 7)
    assert np.array_equal(found.peak_list.inorganic, ROW[:300] % 5)
    assert np.array_equal(found.peak_list.high_mass, ROW[300:] % 7 + ROW[300:] % 5)
    assert (found.shots, found.polarity, found.position) == (
        225000,
        "positive",
        Position(5000, 2380),
    )
    assert found.calibration == Calibration(4003.5, 1601.5)
    assert noted(found, "taken as the offset")
    report, _ = analyze_measurement(found, Settings(), "")
    assert report["classification"]["label"] == "unknown"
    assert (report["peaks"], report["total_counts"]) == (None, (ROW % 7 + ROW % 5).sum())


def test_a_spectrum_gets_cosimas_profile_and_says_how_its_columns_were_taken(tmp_path):
    spectrum = read_spectrum(product(tmp_path, SPECTRUM))
    assert filled(spectrum) == {11671: 12, 11672: 30}
    assert (spectrum.instrument.dead_time_ns, spectrum.origin) == (10, "measured")
    assert noted(spectrum, "INDEX as channel, MASS_COUNT as counts")


@pytest.mark.parametrize("names", [("P", "Q", "R"), ("TOF", "COUNTS", "R")])
def test_columns_whose_names_do_not_tell_are_never_guessed(tmp_path, names):
    path = product(tmp_path, dict(zip(names, SPECTRUM.values(), strict=True)))
    with pytest.raises(InputError, match=f"{', '.join(names)}.*--columns"):
        read_spectrum(path)
    told = read_spectrum(path, ReadOptions(columns=("channel", "counts", "-")))
    assert filled(told) == {11671: 12, 11672: 30}


def test_missing_format_files_are_named_with_where_the_archive_keeps_them(tmp_path):
    path = product(tmp_path / "data", PEAKS, tmp_path / "elsewhere")
    with pytest.raises(InputError, match=r"SPECTRUM_PEAKS\.FMT.*LABEL folder.*RO-C-COSIMA-3-V5"):
        read_measurement(path)
    assert read_measurement(path, ReadOptions(format_dir=tmp_path / "elsewhere")).shots == 225000


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"ROWS = 330", b"ROWS = 9e9", "no valid size"),
        (b"ROWS = 330", b"ROWS = 331", "cut short"),
        (b"\r\n", b" \r\n", "was edited"),
        (b"\r\n", b"\n", "line ends"),
        (b"\nEND\r", b"\n   \r", "no END"),
        (b'"COSIMA_SPECTRUM_PEAKS', b'"../IMA_SPECTRUM_PEAKS', "plain name"),
        (b"     330,", b"     3x0,", "INDEX is no number in row 330"),
    ],
)
def test_a_bad_product_is_refused(tmp_path, old, new, message):
    path = product(tmp_path, PEAKS)
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_measurement(path)


def test_pdr_reads_our_product_with_equal_values(tmp_path):
    spectrum = poisson_spectrum({"Na": 900}, 0.01, instrument=COSIMA.replace(bins=12_000))
    write_spectrum(spectrum, tmp_path / "A.TAB", "grain.csv")
    theirs = pdr.read(str(tmp_path / "A.TAB"))
    assert np.array_equal(theirs["MASS_SPECTRUM_TABLE"]["COUNTS"], spectrum.counts)
    assert np.array_equal(theirs["MASS_SPECTRUM_TABLE"]["CHANNEL"], np.arange(12_000))
    assert theirs["SCALE_TABLE"].iloc[0].to_dict() == {"OFFSET": 4000, "SLOPE": 1600}
    assert theirs.metaget("ROSETTA:COSIMA_SPECTRUM_SHOTS") == 360_000
    size = theirs.metaget("FILE_RECORDS") * theirs.metaget("RECORD_BYTES")
    assert (tmp_path / "A.TAB").stat().st_size == size


def test_a_damaged_product_is_read_or_refused(tmp_path):
    path = product(tmp_path, SPECTRUM)

    @settings(max_examples=40)
    @given(damaged(path.read_bytes()))
    def check(content):
        path.write_bytes(content)
        read_or_refuse(read_measurement, path)

    check()
