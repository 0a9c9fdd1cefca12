import csv

import numpy as np
import pytest

from processors import Settings
from processors.self_calibration import self_calibrate
from sim import load_scenario
from streamer import Publisher, running_hub
from tests.builders import invoke, poisson_spectrum
from tofcore import InputError, Position
from tofcore.formats import read_spectrum, write_spectrum


def run_map(*arguments):
    return invoke("map", *arguments)


def rows_of(path):
    lines = path.read_text(encoding="utf-8").splitlines()
    return list(csv.DictReader(line for line in lines if not line.startswith("#")))


def test_an_archive_of_grains_on_gold_is_mapped(tmp_path):
    truth = {}
    with running_hub(tmp_path / "run.sqlite") as hub, Publisher(hub) as source:
        for one in load_scenario("raster").exposures():
            facts = {"polarity": one.polarity, "position": one.position, "origin": "simulated"}
            with source.exposure(one.instrument, **facts) as exposure:
                exposure.send_histogram(one.shots, one.spectrum().counts)
            truth[one.position.x_um, one.position.y_um] = one.material
    assert "25 spots" in run_map(tmp_path / "run.sqlite", "--out", tmp_path)
    assert (tmp_path / "run-maps.png").read_bytes().startswith(b"\x89PNG")
    assert "# origin: simulated" in (tmp_path / "run-maps.csv").read_text(encoding="utf-8")
    rows = {
        (float(row["x_um"]), float(row["y_um"])): row for row in rows_of(tmp_path / "run-maps.csv")
    }
    assert rows.keys() == truth.keys()
    richest = max(rows, key=lambda place: float(rows[place]["23Na (counts per shot)"]))
    assert truth[richest] == rows[richest]["class"] == "albite"
    richest = max(rows, key=lambda place: float(rows[place]["24Mg/28Si (ratio)"] or 0))
    assert truth[richest] == "olivine"
    with pytest.raises(InputError, match="--force"):
        run_map(tmp_path / "run.sqlite", "--out", tmp_path)
    with pytest.raises(InputError, match="no --number 2 among 1"):
        run_map(tmp_path / "run.sqlite", "--number", 2, "--out", tmp_path / "other")


def test_a_file_for_each_spot(tmp_path):
    for column, silicon in enumerate((0, 500)):
        position = Position(10.0 * column, 0.0, r"$\line$", 0, column)
        spectrum = poisson_spectrum({"Mg": 500, "Si": silicon}, position=position)
        write_spectrum(spectrum, tmp_path / f"{column}.csv")
    files = [tmp_path / "0.csv", tmp_path / "1.csv"]
    outputs = ["--out", tmp_path / "m.csv", "--out", tmp_path / "m.svg"]
    run_map(*files, "--ratio", "Mg/Si", "--no-recalibrate", *outputs)
    assert [bool(row["Mg/Si (ratio)"]) for row in rows_of(tmp_path / "m.csv")] == [False, True]
    assert r"$\line$" in (tmp_path / "m.svg").read_text(encoding="utf-8")

    write_spectrum(poisson_spectrum(), tmp_path / "nowhere.csv")
    with pytest.raises(InputError, match=r"nowhere\.csv: has neither pixels nor a position"):
        run_map(tmp_path / "nowhere.csv", "--out", tmp_path)


def test_the_copper_grid_keeps_every_ion(shared, tmp_path):
    grid, out = shared / "data/phi-cu-grid", tmp_path / "grid.csv"
    run_map(grid / "cu_grid.h5", "--ion", "Cs,total,class", "--binning", 32, "--out", out)
    rows = rows_of(out)
    assert len(rows) == 64 and all(row["class"] for row in rows)
    assert sum(float(row["total (counts)"]) for row in rows) == 174_405
    spectrum = read_spectrum(grid / "cu_grid.h5")
    mz = self_calibrate(spectrum, Settings()).calibration.mz(np.arange(spectrum.counts.size))
    caesium = spectrum.counts[(mz >= 132.5) & (mz < 133)].sum()
    assert sum(float(row["Cs (counts)"]) for row in rows) == caesium > 81_000
    with pytest.raises(InputError, match="--raster 256x256"):
        run_map(grid / "events.csv.gz", "--bin-ns", 0.128, "--out", tmp_path)
