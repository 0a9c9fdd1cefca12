import gzip

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.builders import COSIMA
from tests.tofcore.formats.builders import damaged, filled, noted, read_or_refuse
from tofcore import Calibration, InputError
from tofcore.formats import ReadOptions, read_measurements
from tofcore.formats.text.cells import parse_number

ROWS = "5606,12\n11671,1200\n11672,25000\n"
TABLE = "channel,counts\n" + ROWS
COUNTS = {5606: 12, 11671: 1200, 11672: 25000}
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


@st.composite
def saved_tables(draw):
    """Counts by channel, and a file of them as some program might have saved it."""
    counts = draw(st.dictionaries(st.integers(0, 131071), st.integers(1, 99999), min_size=1))
    delimiter = draw(st.sampled_from([",", ";", "\t", " ", "|", ", ", "   "]))
    mark = draw(st.sampled_from(".,")) if "," not in delimiter else "."
    number = draw(st.sampled_from(["{}", "{:.1f}", "{:.4E}"]))
    cell = draw(st.sampled_from(["{}", '"{}"']))
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    order = draw(st.sampled_from([1, -1]))
    rows = [(case("channel"), case("counts"))]
    rows += [(channel, number.format(n).replace(".", mark)) for channel, n in counts.items()]
    lines = [delimiter.join(map(cell.format, row[::order])) for row in rows]
    for place in draw(st.lists(st.integers(0, len(lines)), max_size=3)):
        lines.insert(place, draw(st.sampled_from(["", "  ", delimiter.strip()])))
    titles = draw(st.lists(st.sampled_from(["Körnchen 5, Probe à 20 µm", "2015-09-02", "Run 7"])))
    header = [case("# shots: 360000"), f"# bin_ns: 1{mark}953125", case("# polarity: negative")]
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    content = (end.join([*titles, *header, *lines]) + end).encode(draw(st.sampled_from(ENCODINGS)))
    return counts, gzip.compress(content) if draw(st.booleans()) else content


@given(saved_tables())
def test_a_table_reads_the_same_however_it_was_saved(read, saved):
    counts, content = saved
    spectrum = read(content)
    assert filled(spectrum) == counts
    assert (spectrum.shots, spectrum.polarity, spectrum.values) == (360_000, "negative", "counts")
    assert spectrum.instrument.bin_ns == 1.953125
    assert not spectrum.notes


@pytest.mark.parametrize(
    "text",
    [
        "sep=;\n" + TABLE.replace(",", ";"),
        "# channel counts\n" + ROWS.replace(",", " "),
        "% channel counts\n" + ROWS.replace(",", " "),
        "channel  counts\n-------  ------\n" + ROWS.replace(",", "   "),
        "```\n| channel | counts |\n|---|---|\n|5606|12|\n|11671|1200|\n|11672|25000|\n```\n",
        TABLE + "Total,26212\n",
        TABLE.replace("\n", ",,\n"),
        TABLE + "\x1a",
        "channel,counts\n-,cts\n" + ROWS,
        ",channel,counts\n0,5606,12\n1,11671,1200\n2,11672,25000\n",
        "Unnamed: 0,Bin No.,Raw counts\n0,5606,12\n1,11671,1200\n2,11672,25000\n",
        "channel;counts\n5 606;12,0\n11 671;1.200,0\n11 672;25.000,0\n",
    ],
)
def test_what_programs_put_around_a_table_changes_nothing(read, text):
    spectrum = read(text)
    assert (filled(spectrum), spectrum.notes) == (COUNTS, ())


@pytest.mark.parametrize(
    "text",
    [
        "# shots: 360,000\n# polarity: negative\n" + TABLE,
        "Number of shots = 3.6E+05\nPolarity: Negative ions\n" + TABLE,
        "shots,360000\npolarity,negative\n" + TABLE,
        "Shots\t360000\nPolarity\t-\n" + TABLE.replace(",", "\t"),
        '"# shots: 360000",\n"# polarity: neg",\n' + TABLE,
        "# shots 360000\n# polarity negative\n" + TABLE,
        "# shots: 360000  # three minutes\n" + TABLE + "# polarity: negative\n",
        "channel,counts\n# shots: 360000\n# polarity: negative\n" + ROWS,
    ],
)
def test_header_entries_are_found_in_their_usual_forms(read, text):
    spectrum = read(text)
    assert (spectrum.shots, spectrum.polarity, filled(spectrum)) == (360_000, "negative", COUNTS)


def test_options_override_the_header_which_overrides_the_profile(read):
    text = "# instrument: cosima\n# dead time (ns): 7 ns\n# shots: 5\n" + TABLE
    assert read(text).instrument == COSIMA.replace(dead_time_ns=7)
    told = read(text, dead_time_ns=3.0, shots=9, calibration=Calibration(1, 2))
    assert (told.instrument.dead_time_ns, told.shots) == (3, 9)
    assert told.instrument.calibration == Calibration(1, 2)


def test_what_a_file_does_not_state_is_unknown(read):
    spectrum = read("# instrument: TOF.SIMS 5\n" + TABLE)
    assert spectrum.instrument.dead_time_ns is spectrum.instrument.calibration is None
    assert spectrum.shots is spectrum.polarity is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        (b"\x00\x01\x02\xff" * 50, "binary data"),
        ("Dear all, here is the file\nas promised, in haste\n", "no table of numbers"),
        (b"PK\x03\x04...", "damaged or cut workbook or zip"),
        (gzip.compress(TABLE.encode(), mtime=0)[:-9], "cut short"),
        (TABLE.encode("utf-16")[:-1], "cut short"),
        ("channel,counts\n", "holds no data"),
        (TABLE + "11673,\n", "line 5: 'counts' has no value"),
        (TABLE + "11673,NaN\n", "line 5: 'counts' must be a number, not 'NaN'"),
        (TABLE + "#DIV/0!,4\n", "line 5: 'channel' must be a number, not '#DIV/0!'"),
        (TABLE + "11673,1,5\n", "line 5: 3 cells in a table of 2"),
        (TABLE + "5606,1\n", "line 5: channel 5606 is listed twice, also on line 2"),
        (TABLE + "-1,1\n", "line 5: channel -1 lies outside"),
        (TABLE + "7.5,1\n", "line 5: channel 7.5 is not a whole number"),
        (TABLE + "7,1e30\n", "line 5: the value 1e.30 is no number within the limit"),
        (TABLE + "Total,26213\n", "line 5: the rows add up to 26,212, not"),
        (ROWS + TABLE, "line 1: rows of numbers stand above"),
        ("channel\n5606\n5607\n", "no column of counts"),
        ("counts\n1\n2\n\n3\n", "line 4: .* cannot have blank rows"),
        ("chanel,counts\n" + ROWS, "did you mean 'channel'"),
        ("ToF (s),counts\n" + ROWS, "over a second"),
        ("# instrument: cosmia\n" + TABLE, "line 1: .*did you mean 'cosima'"),
        ("# instrument: cosima\n" + TABLE + "131072,1\n", "line 6: .* which count from 0"),
        ("# shots: many\n" + TABLE, "line 1: shots must be a whole number"),
        ("# shots: 0\n" + TABLE, "line 1: has counts but 0 shots"),
        ("# shots: 1\n# shots: 2\n" + TABLE, "line 2: shots is given twice"),
        ("\n# bin_ns: -1\n" + TABLE, "line 2: bin_ns: should be greater than 0"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"input.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        (ROWS, "--columns", {"columns": ("channel", "counts")}),
        ("time,counts\n" + ROWS, "--columns", {"columns": ("channel", "counts")}),
        ("channel;counts\n5606;12\n11671;1.200\n11672;25.000\n", "--decimal", {"decimal": ","}),
        ("# calibration_slope: 1,600\n" + TABLE, "--decimal", {"decimal": "."}),
        ("channel,a,b\n5606,1,12\n11671,1,1200\n11672,1,25000\n", "--spectrum", {"spectrum": "B"}),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, option, settled):
    with pytest.raises(InputError, match=option):
        read(text)
    assert filled(read(text, **settled)) == COUNTS


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (TABLE.rstrip(), "cut short"),
        ("# shot: 5\n" + TABLE, "did you mean 'shots'"),
        ("channel,counts,error\n5606,12,3.5\n11671,1200,35\n11672,25000,158\n", "'error' is not"),
        ("12,1\n" + TABLE, "line 1 starts like a row"),
        ("channel,Zählung\n" + ROWS, "'Zählung' is taken to hold the counts"),
        ("# instrument: cosima\n" + ROWS, "taken as channel and counts"),
    ],
)
def test_what_is_assumed_or_passed_over_is_said(read, text, note):
    spectrum = read(text)
    assert filled(spectrum) == COUNTS
    assert noted(spectrum, note)


def test_a_single_column_of_counts_starts_at_channel_zero(read):
    assert filled(read("Counts\n4\n0\n7\n")) == {0: 4, 2: 7}


def test_each_column_of_values_is_a_spectrum(tmp_path):
    (tmp_path / "a").write_text("channel,left,right\n1,2,0.25\n3,4,0.75\n")
    left, right = read_measurements(tmp_path / "a")
    assert (left.label, left.values, filled(left)) == ("left", "counts", {1: 2, 3: 4})
    assert (right.label, right.values) == ("right", "scaled")
    with pytest.raises(InputError, match="did you mean 'right'"):
        list(read_measurements(tmp_path / "a", ReadOptions(spectrum="rigth")))


@pytest.mark.parametrize(
    ("text", "values", "reason"),
    [
        ("channel,counts\n1,0.25\n2,0.75\n", "scaled", "normalised to a sum of 1"),
        ("channel,counts\n1,12.5\n2,100\n", "scaled", "normalised to a maximum of 100"),
        ("channel,counts\n1,-3\n2,40\n", "scaled", "negative"),
        ("channel,counts\n1,3.5\n2,40\n", "scaled", "--values corrected"),
        ("channel,counts/s\n" + ROWS, "scaled", "scaled"),
        ("counts\n" + "".join(f"{7 * n}\n" for n in range(40)), "scaled", "multiples of 7"),
        ("channel,Corrected counts\n" + ROWS, "corrected", "dead time"),
        ("# Deadtime Correction: on\n" + TABLE, "corrected", "dead time"),
    ],
)
def test_values_that_are_not_raw_counts_are_recognised(read, text, values, reason):
    spectrum = read(text)
    assert spectrum.values == values
    assert noted(spectrum, reason)


def test_line_numbers_hold_beyond_the_first_block(read):
    rows = "".join(f"{channel},1\n" for channel in range(200_000))
    with pytest.raises(InputError, match="line 200003: channel 7 is listed twice, also on line 9"):
        read(f"channel,counts\n{rows}\n7,1\n")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["{!r}", "{:,.2f}"]))
def test_numbers_parse_as_python_parses_them(number, form):
    text = form.format(number)
    expected = float(text.replace(",", ""))
    assert parse_number(text) == expected
    assert parse_number(text.translate(str.maketrans(".,", ",.")), ",") == expected


_CURVE = "".join(f"{n * 0.1 + 20:.1f}\t{n % 5}\n" for n in range(20))
SAMPLES = [
    "# instrument: cosima\n# shots: 9\n" + TABLE + "Total,26212\n",
    "# Binning: 200 channels\nChannel\tm/z\tIntensity\n100\t0.2\t0\n300\t0.4\t5\n500\t0.7\t1\n",
    "# bin_ns: 0,1\ntof_ns\tcounts\n" + _CURVE.replace(".", ","),
    "# calibration_offset: 3\n# calibration_slope: 90\nmz\tcounts\n" + _CURVE,
    "# raster: 2x2\n# bin_ns: 1\nshot,x,y,tof_ns,counts\n0,1,1,20.5,1\n3,0,1,22.5,2\n",
]


@settings(max_examples=200)
@given(st.sampled_from([one.encode() for one in SAMPLES]).flatmap(damaged))
@example(b"pixel,channel,counts\n1,2,0\n")
def test_a_damaged_table_is_read_or_refused(read, content):
    read_or_refuse(read, content)


@given(st.binary() | st.text('0123456789,;.\t\n" #-eE:').map("mz,counts\n{}".format))
def test_any_bytes_are_read_or_refused(read, content):
    read_or_refuse(read, content)
