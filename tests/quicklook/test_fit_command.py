import json

import pytest
from typer.testing import CliRunner

from quicklook.cli.app import app
from sim import simulate_lines
from tests.builders import quicklook
from tofcore import InputError, write_spectrum


@pytest.fixture(scope="module")
def grain(tmp_path_factory):
    lines = {"24Mg": 0.5, "25Mg": 0.0633, "13C": 0.01, "CH": 0.02, "28Si": 8.0}
    path = tmp_path_factory.mktemp("fit") / "grain.csv"
    write_spectrum(simulate_lines(lines, shots=40_000, label="[b]$x^$").spectrum(), path)
    return path


def run_fit(*arguments):
    words = ["fit", *map(str, arguments), "--steps=1000"]
    return CliRunner().invoke(app, words, catch_exceptions=False).stdout


def test_json_is_one_object_with_its_request(grain):
    report = json.loads(run_fit(grain, "--mass=13", "--species=13C,CH", "--json"))
    assert report["settings"]["species"] == ["13C", "CH"] and report["origin"] == "simulated"
    carbon, _ = report["windows"][0]["lines"]
    low, high = carbon["ions"]["intervals"]["99"]
    assert carbon["formula"] == "13C" and low < 400 < high


def test_a_ratio_is_printed_and_drawn(grain, tmp_path):
    text = run_fit(grain, "--ratio=25Mg/24Mg", "--plot", tmp_path / "fit.svg")
    for words in ("[b]$x^$", "simulated data", "dead time corrected", "25Mg/24Mg = 0.1", "R-hat"):
        assert words in text
    drawn = (tmp_path / "fit.svg").read_text(encoding="utf-8")
    assert "24Mg before dead time" in drawn and "25Mg/24Mg" in drawn


def test_the_plot_marks_saturated_bins(grain, tmp_path):
    assert "saturated" in run_fit(grain, "--mass=28", "--plot", tmp_path / "fit.svg")
    assert "saturated, not fitted" in (tmp_path / "fit.svg").read_text(encoding="utf-8")


def test_a_plot_that_exists_is_refused_before_the_file_is_read(tmp_path):
    (tmp_path / "old.png").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        run_fit(tmp_path / "missing.csv", "--mass=24", "--plot", tmp_path / "old.png")
    assert (tmp_path / "old.png").read_text() == "mine"


def test_bad_input_exits_with_2(grain):
    assert "outside the spectrum" in quicklook("fit", grain, "--mass=9000", code=2).stderr
