"""Tables of other shapes than one spectrum, workbooks, and what a reader must not drop unsaid."""

import io
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import quicklook as ql
from tests.builders import COSIMA, poisson_spectrum
from tests.tofcore.formats.builders import damaged, filled, noted, read_or_refuse, table
from tofcore import InputError, ion_mz


@pytest.fixture
def read_all(tmp_path):
    def read_all(content, name="input", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(ql.read_all(tmp_path / name, **options))

    return read_all


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("channel,signal,blank\n1,2,5\n3,4,7\n", ["signal", "blank"]),
        ("channel,Sample,Blank\n1,2,5\n3,4,7\n", ["Sample", "Blank"]),
        ("bin,counts (1),counts (2)\n1,2,5\n3,4,7\n", ["counts (1)", "counts (2)"]),
        ("channel,A,note,B\n1,2,ok,5\n3,4,fine,7\n", ["A", "B"]),
        ("channel,A,channel.1,B\n1,2,3,7\n3,4,1,5\n", ["A", "B"]),
        ("A,Channel 1,B,Channel 2\n2,1,5,1\n4,3,7,3\n", ["A", "B"]),
        ("channel,counts,channel,counts\n1,2,0,0\n3,4,1,5\n,,3,7\n", ["counts 1", "counts 2"]),
        ("channel\tI\tI\n#\tcts\tcts\n\tleft\tright\n1\t2\t5\n3\t4\t7\n", ["left", "right"]),
        ("sample,channel,counts\na,1,2\nb,1,5\na,3,4\nb,3,7\n", ["a", "b"]),
        ("channel,1,3,4\na,2,4,\nb,5,7,--\n", ["a", "b"]),
    ],
)
def test_two_spectra_are_found_in_any_arrangement(read_all, text, labels):
    found = read_all(text)
    assert [one.label for one in found] == labels
    assert [filled(one) for one in found] == [{1: 2, 3: 4}, {1: 5, 3: 7}]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("channel,counts,fit\n1,2,2.1\n3,4,3.8\n", "'fit'"),
        ("channel,counts,voltage\n1,2,900\n3,4,900\n", "'voltage'"),
        ("channel,counts,corrected counts\n1,2,3\n3,4,5\n", "'corrected counts'"),
        ("channel,counts,\n1,2,\n3,4,\n", None),
        ("channel,,counts\n1,9,2\n3,5,4\n", "number 2"),
        ("channel,counts,later\n1,2,1\n3,4,oops\n5,0,2\n", "'later'"),
        ("shot,channel,counts,width\n0,1,2,9\n1,3,4,8\n", "'width'"),
    ],
)
def test_a_column_that_is_not_read_is_named(read_all, text, name):
    (found,) = read_all(text)
    assert filled(found) == {1: 2, 3: 4}
    assert [note for note in found.notes if "not read" in note] == [
        f"the column {name} is not read"
    ] * bool(name)


def test_a_column_that_is_left_out_can_be_picked(read_all):
    (found,) = read_all("channel,counts,fit\n1,2,2.5\n3,4,3.5\n", spectrum="fit")
    assert filled(found) == {1: 2.5, 3: 3.5}


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.mzML", "a.tab"])
def test_other_header_keys_are_metadata_and_outlast_an_export(read_all, tmp_path, name):
    head = "# instrument: cosima\n# Primary ion: Bi3\nOperator,JD\n# calibration date: 2020-01-02\n"
    (found,) = read_all(head + "channel,counts\n5000,2\n")
    stated = {"Primary ion": "Bi3", "Operator": "JD", "calibration date": "2020-01-02"}
    assert (found.metadata, found.notes) == (stated, ())
    found.write(tmp_path / name)
    assert ql.read(tmp_path / name).metadata == stated


@pytest.mark.parametrize(
    "key", ["calibration_cubic: 1e-3", "Mass calibration c = 2", "dead_time_us: 1"]
)
def test_a_key_that_would_change_the_result_is_warned_of(read_all, key):
    (found,) = read_all(f"# {key}\nchannel,counts\n5,2\n")
    assert noted(found, key[:8])


def test_two_statements_of_a_scale_that_disagree_are_told(read_all):
    bins = np.arange(9000, 9040)
    mz, head = (
        COSIMA.calibration.mz(bins * 1.0),
        "# calibration_offset: {}\n# calibration_slope: 1600\n",
    )
    for names, columns in (
        ("channel,mz,counts", (bins, mz, bins % 7)),
        ("mz,counts", (mz, bins % 7)),
    ):
        assert not read_all(head.format(4000) + table(names, *columns))[0].notes
        assert noted(
            read_all(head.format(4003.5) + table(names, *columns))[0], "stated calibration"
        )
    timed = table("channel,tof_ns,counts", bins, bins * 0.5, bins % 7)
    assert read_all(timed)[0].instrument.bin_ns == 0.5
    assert noted(read_all("# bin_ns: 0.4\n" + timed)[0], "0.5 ns wide")


@pytest.mark.parametrize("bend", [-3e-6, 2e-6])
def test_a_curved_mass_column_holds_and_lines_keep_their_width(read_all, bend):
    bins = np.arange(4100.0, 20_000)
    root = (bins - 4000) / 1600
    mz, lines = (root + bend * 1600 * root**2) ** 2, ["H", "Li", "Na", "Al", "Co", "Rb"]
    places = [COSIMA.calibration.mz(np.interp(ion_mz(one), mz, bins)) for one in lines]
    counts = poisson_spectrum(dict.fromkeys(places, 20_000)).counts[4100:20_000]
    (found,) = read_all(table("channel,m/z,counts", bins, mz, counts, row="{:.0f},{:.5f},{}"))
    peaks = ql.analyze(found, recalibrate=False).peaks
    assert found.total_counts == counts.sum()
    assert [one.mz for one in peaks] == pytest.approx([*map(ion_mz, lines)], rel=4e-5)  # 4 σ at H
    assert [one.fwhm_bins for one in peaks] == pytest.approx(
        [2.5] * 6, rel=0.1
    )  # the bend itself adds 7 %


def test_counts_a_shot_become_counts_only_with_the_right_shots(read_all):
    text = "channel,A (cts/shot)\n1,6.66667e-04\n3,1.33333e-03\n"
    assert filled(read_all(text, shots=3000)[0]) == {1: 2, 3: 4}
    for options, word in (({}, "--shots gives"), ({"shots": 2900}, "not whole")):
        (found,) = read_all(text, **options)
        assert found.values == "scaled" and noted(found, word)


def test_an_image_in_micrometres_with_an_empty_line(read_all):
    (found,) = read_all("x_um,y_um,m/z,area\n0.5,0,22.99,4\n1.0,0,22.99,1\n2.0,2.5,38.96,7\n")
    image = found.image
    assert (image.x.tolist(), image.y.tolist(), image.unit) == ([0.5, 1, 1.5, 2], [0, 2.5], "µm")
    assert (image.pixel.tolist(), found.peak_table.values.tolist()) == ([0, 1, 7], [5, 7])


@pytest.mark.parametrize(
    ("names", "step", "end_s"),
    [
        ("Time (s)", 0.5, 1.5),
        ("time [min]", 2, 360),
        ("Sputter time (s)", 1, 3),
        ("Cycle", 1, None),
    ],
)
def test_a_trace_is_told_from_flight_times(read_all, names, step, end_s):
    (found,) = read_all(
        table(f"{names},CH,^28Si+,probe", step * np.arange(3), *np.eye(3, dtype=int) + 4)
    )
    scans = found.scans
    assert scans.names == ("CH", "28Si", "probe") and found.total_counts == 39
    assert scans.mz == pytest.approx([ion_mz("CH"), ion_mz("Si"), np.nan], nan_ok=True)
    assert (None if scans.times_s is None else scans.times_s[-1]) == end_s


@pytest.mark.parametrize("first", ['"0","1","2","3"', "0,,2,3"])
@pytest.mark.parametrize(
    "names", ["Time (s),Si,Mg,Fe", "TIME (S),SI,MG,FE", "time (s),si,mg,fe\ns,,,"]
)
def test_no_row_of_a_trace_is_taken_for_masses(read_all, names, first):
    (found,) = read_all(f"{names}\n{first}\n1,5,6,7\n2,5,6,7\n")
    assert found.scans.names == ("Si", "Mg", "Fe") and len(found.scans.values) == 3


def test_a_last_row_of_totals_is_no_spectrum(read_all):
    found = read_all("name,m/z 23,m/z 24,2.8E+01\na,1,2,3\nb,4,5,6\nTotal,5,7,9\n")
    assert [one.peak_table.mz.tolist() for one in found] == [[23, 24, 28]] * 2


def test_a_workbook_is_read_by_the_rules_for_text(read_all):
    head = [["Run 7, as measured"], ["shots", 500], [], ["Channel", "Counts", "Remark"]]
    content = workbook(
        first=[*head, [1, 2, 'a, "b"'], [3, 4.0]],
        empty=[],
        pasted=[["channel;counts"], ["1;5"], ["3;7"]],
        notes=[["Ask the operator"]],
    )
    first, pasted = read_all(content)
    assert (first.label, first.shots, filled(first)) == ("first", 500, {1: 2, 3: 4})
    assert (pasted.label, filled(pasted)) == ("pasted", {1: 5, 3: 7})
    assert noted(first, "sheet 'notes'") and noted(first, "'Remark'")
    with pytest.raises(InputError, match="sheet 'one', row 3: 'counts' must be a number"):
        read_all(workbook(one=[["channel", "counts"], [1, 2], [3, "#DIV/0!"]]))


def test_a_workbook_serves_as_a_table_of_references(tmp_path):
    rows = [
        ["name", "class", 23, 24, 28],
        *([f"s{n}", "ab"[n % 2], 900 * (n % 2) + n, 500, 70] for n in range(8)),
    ]
    (tmp_path / "a.xlsx").write_bytes(workbook(one=rows))
    assert list(ql.build_reference(tmp_path / "a.xlsx").classes) == ["a", "b"]


def zipped(name, content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr(name, content)
    return packed.getvalue()


def tofwerk():
    with h5py.File(content := io.BytesIO(), "w") as file:
        file["FullSpectra/SumSpectrum"] = [1.0]
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a", lambda: b"ITStrF01\0\0", "IONTOF.*SurfaceLab"),
        ("a", lambda: '<?xml version="1.0"?><mzML><cv id="IMS"/></mzML>', "imzML.*x, y, mz"),
        ("a.ibd", lambda: bytes(range(99)), "imzML"),
        ("a", lambda: '<?xml version="1.0"?>\n<mzXML>', "mzXML.*msconvert"),
        ("fid", lambda: np.arange(99, dtype="<i4").tobytes(), "Bruker fid.*mzML"),
        ("a", tofwerk, "Tofwerk.*as text"),
        ("a", lambda: zipped("a.csv", "1,2"), "unpack it"),
        ("a", lambda: zipped("xl/workbook.xml", bytes(2**27 + 1)), "limit of 134,217,728"),
    ],
)
def test_a_format_that_is_not_read_is_named(read_all, name, content, message):
    with pytest.raises(InputError, match=message):
        read_all(content(), name)


SAMPLES = [
    "Mass\tA\tMass1\tB\nu\tcts\tu\tcps\n\tx\ty\tz\n1.5\t2\t2.5\t--\n2.5\t4\t3.5\t7\n",
    "sample,class,x,y,23,24,27\na,b,0,0,1,2,3\n",
    "x,y,mz,counts\n0,0,23,1\n1,0,23,2\n",
    "#\t\ttotal\tSn+\n#\t\tN/A\t119.9\n#Scan\tTime (s)\tIntensity\tIntensity\n"
    "1\t0\t9\t1.1\n2\t1\t9\t2\n",
    "# shots: 9\nscan,channel,tof_ns,cts/shot\n1,1,2,0.5\n2,1,2,1\n2,2,4,1\n",
]


@settings(max_examples=400)
@given(st.sampled_from([one.encode() for one in SAMPLES]).flatmap(damaged))
def test_a_damaged_table_of_any_kind_is_read_or_refused(read, content):
    read_or_refuse(read, content)


@settings(max_examples=40)
@given(damaged(workbook(one=[["channel", "counts"], [1, 2]])))
def test_a_damaged_workbook_is_read_or_refused(read, content):
    read_or_refuse(read, content)


@pytest.mark.parametrize(("heading", "named"), [("", "number 3"), ("n/a", "'n/a'")])
def test_counts_under_no_mass_are_warned_of_and_row_numbers_are_not(read_all, heading, named):
    rows = f",sample,{heading},24,27,28\n0,a,321,2060,45,913\n1,b,319,1960,41,944\n2,c,304,9,5,9\n"
    first = read_all(rows)[0]
    assert first.peak_table.mz.tolist() == [24, 27, 28]
    assert noted(first.conditions, f"the column {named} names no mass")
    assert not noted(first.conditions, "the column number 1")
