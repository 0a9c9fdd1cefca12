import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.tofcore.formats.builders import damaged
from tofcore import InputError
from tofcore.formats.table import read_table

CELL = st.text('aé1 ,;"./', max_size=8).map("a{}z".format)


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "labels.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ("file", "label"), **options)

    return read


@given(
    rows=st.lists(st.tuples(CELL, CELL), min_size=1, max_size=4),
    delimiter=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_a_csv_writer_wrote_comes_back(labels, rows, delimiter, quoting, encoding):
    text = io.StringIO("My samples\r\n\r\n", newline="")
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([("File", "LABEL"), *rows])
    table = labels(text.getvalue().encode(encoding))
    assert [row.cells for row in table.rows] == rows
    assert (table.column("label"), table.rows[0].line) == (1, 4)


def test_a_quoted_cell_may_run_over_lines_and_numbers_follow_the_tables_mark(labels):
    table = labels('file;label\n"a\nb";1,5\nc;1,250\n')
    assert table.rows[0].cells[0] == "a b"
    assert [table.number(row, 1) for row in table.rows] == [1.5, 1.25]


def test_a_first_row_that_reads_like_units_is_a_row(labels):
    assert len(labels("file,label\nm,s\na,b\n").rows) == 2


def test_a_western_code_page_is_read_and_another_must_be_named(labels):
    assert labels("file,label\na,Größe\n".encode("cp1252")).rows[0].cells[1] == "Größe"
    cyrillic = "file,label\na,оливин\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        labels(cyrillic)
    assert labels(cyrillic, encoding="cp1251").rows[0].cells[1] == "оливин"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,lable\na,b\n", "did you mean 'label'"),
        ("file,label\na,b,c\n", "line 2: 3 cells"),
        ('file,label\n"a,b\n', "line 2: a quote is not closed"),
        ("file,label,Label\na,b,c\n", "2 columns for 'label'"),
    ],
)
def test_a_bad_table_is_refused(labels, text, message):
    with pytest.raises(InputError, match=message):
        labels(text).column("label")


@given(damaged(b'Samples\nfile,label,group\n"a,1.csv",olivine,1\nb.csv,albite,2\n'))
def test_a_damaged_table_is_refused_or_keeps_its_shape(labels, content):
    try:
        table = labels(content)
    except InputError:
        return
    assert all(len(row.cells) == len(table.names) for row in table.rows)


def test_a_first_row_of_words_that_starts_empty_is_no_heading(tmp_path):
    (path := tmp_path / "list.csv").write_text("group,file,label\n,a.csv,talc\n1,b.csv,mica\n")
    assert [row.cells[1] for row in read_table(path, ("file", "label")).rows] == ["a.csv", "b.csv"]
