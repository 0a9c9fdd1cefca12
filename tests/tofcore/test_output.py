import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tofcore import InputError
from tofcore.files.writing import as_cell, atomic_text, from_cell, header_lines

HOSTILE = st.text('=+-@,;\t\r\n" a1')


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_text(path, force=True) as file:
        file.write("new")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_a_file_is_kept_even_if_it_appears_during_the_write(tmp_path):
    path = tmp_path / "a.csv"
    with pytest.raises(InputError, match="--force"), atomic_text(path):
        path.write_text("theirs")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "theirs")


def test_a_path_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot be written"), atomic_text(tmp_path / "file/a.csv"):
        pass


@given(HOSTILE, st.sampled_from(",;\t"))
def test_no_text_becomes_a_formula_whatever_the_spreadsheets_delimiter(text, delimiter):
    for line in (*header_lines({"label": text}), as_cell(text)):
        (cells,) = csv.reader([line], delimiter=delimiter)
        pieces = [*cells, *line.split(delimiter)]
        assert not any(piece.lstrip().startswith(("=", "+", "-", "@")) for piece in pieces)


@given(HOSTILE.filter(lambda text: not set(text) & set("\r\n")))
def test_the_guard_comes_off_again(text):
    assert from_cell(as_cell(text)) == text
