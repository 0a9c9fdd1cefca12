import csv

import pytest

from quicklook.studies.unmix.experiment import read_experiment
from quicklook.studies.unmix.results import unmix_table
from tests.builders import invoke, quicklook_json
from tofcore import InputError

TABLE = """mass,CH4,N2,=CH3,plasma
12,30,0,50,21.5
13,80,0,110,53.5
14,160,70,330,135.5
15,860,0,1000,540.0
16,1000,0,0,400.0
28,0,1000,0,400.0
"""
TRUTH = {"CH4": 852 / 1550.5, "N2": 428 / 1550.5, "=CH3": 270.5 / 1550.5}


def unmixed(path, text, pure=("CH4", "N2"), priors=("=CH3",), encoding="utf-8"):
    path.write_text(text, encoding)
    return [one.to_dict() for one in unmix_table(read_experiment([path], pure, priors), 10, 0)]


def test_a_table_is_unmixed_drawn_and_saved(tmp_path):
    (tmp_path / "gas.csv").write_text(TABLE)
    roles = "--pure=CH4,N2", "--prior", "=CH3", "--relative-error=0.01"
    outputs = "--out=out.csv", "--plot=out.png"
    (result,) = quicklook_json("unmix", "gas.csv", *roles, *outputs, cwd=tmp_path)
    fractions = {name: one["fraction"] for name, one in result["fractions"].items()}
    assert fractions == pytest.approx(TRUTH, abs=0.02)
    assert result["patterns"]["=CH3"]["prior_only"]
    cells = [cell for row in csv.reader((tmp_path / "out.csv").open()) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_spectra_are_unmixed_against_the_reference_set(tmp_path):
    invoke("simulate", "default", "--shots=20000", "--out", tmp_path / "grain.csv")
    shown = invoke("unmix", tmp_path / "grain.csv", "--plot", tmp_path / "plane.svg")
    assert all(word in shown for word in ("olivine", "signal", "simulated"))
    assert "olivine" in (tmp_path / "plane.svg").read_text("utf-8")


def test_a_table_from_a_german_spreadsheet_reads_the_same(tmp_path):
    german = "Messung\r\n\r\n" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    plain = unmixed(tmp_path / "a.csv", TABLE)
    assert unmixed(tmp_path / "b.csv", german, encoding="utf-16") == plain


def test_the_channels_column_is_found_by_name_and_remarks_are_left_out(tmp_path):
    rows = [line.split(",") for line in TABLE.splitlines()]
    moved = "".join(f"{','.join(row[1:])},note,{row[0]}\n" for row in rows)
    assert unmixed(tmp_path / "b.csv", moved) == unmixed(tmp_path / "a.csv", TABLE)


@pytest.mark.parametrize(
    ("text", "pure", "message"),
    [
        (TABLE, ("CH4", "N3"), "N2"),
        (TABLE, ("CH4", "CH4"), "twice"),
        (TABLE, ("CH4", "N2", "plasma"), "0 columns are left"),
        (TABLE + "12,1,1,1,1\n", ("CH4", "N2"), "already on line 2"),
        (TABLE.replace("860", "many"), ("CH4", "N2"), "line 5"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, text, pure, message):
    with pytest.raises(InputError, match=message):
        unmixed(tmp_path / "gas.csv", text, pure)
