import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pdr
import pytest

from processors import analyze
from streamer import Publisher, running_hub
from tests.builders import COSIMA, invoke, poisson_spectrum
from tofcore import InputError, Position, read_spectrum
from tofcore.files.writing import SOFTWARE
from tofcore.formats import read_measurement

SPOTS = {"Grain A": Position(100, 200), "=grain B": Position(900, 200), "blank": None}
LINES = {"H": 900, "C": 500, "CH3": 800, "Na": 5000, "115In": 3000}
SPECTRUM = poisson_spectrum(LINES, 0.05, instrument=COSIMA.replace(bins=22_000))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three exposures, of which the last was stopped."""
    path = tmp_path_factory.mktemp("archive") / "a.sqlite"
    with running_hub(path) as address, Publisher(address) as publisher:
        for label, spot in SPOTS.items():
            facts = {"label": label, "position": spot, "polarity": "positive"}
            with publisher.exposure(SPECTRUM.instrument, **facts) as exposure:
                exposure.send_histogram(SPECTRUM.shots, SPECTRUM.counts)
                exposure.end("complete" if spot else "stopped")
    return path


@pytest.fixture(scope="module")
def report():
    return json.loads(json.dumps(analyze(SPECTRUM)))


def listed(archive, *arguments):
    return [json.loads(line) for line in invoke("list", archive, "--json", *arguments).splitlines()]


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.json", "a.mzML", "a.TAB"])
def test_an_exported_spectrum_holds_every_count(archive, tmp_path, name):
    start_of_id = listed(archive)[1]["id"][:8]
    invoke(
        "export", archive, "--exposure", start_of_id, "--what=spectrum", "--out", tmp_path / name
    )
    back = read_spectrum(tmp_path / name)
    assert np.array_equal(back.counts, SPECTRUM.counts)
    assert (back.label, back.position, back.shots) == ("=grain B", Position(900, 200), 360_000)


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.tab"])
def test_an_exported_onboard_list_equals_the_reports(archive, report, tmp_path, name):
    invoke("export", archive, "--what=peak-list", "--out", tmp_path / name)
    assert read_measurement(tmp_path / name).peak_list.as_dict() == report["peak_list"]


def test_pdr_reads_a_pk_product_with_equal_values(archive, report, tmp_path):
    invoke("export", archive, "--out", tmp_path / "A_PK_P.TAB")
    table, sums = pdr.read(str(tmp_path / "A_PK_P.TAB"))["PEAK_TABLE"], report["peak_list"]
    assert table["INORGANIC"].tolist() == sums["inorganic"] + sums["high_mass"]
    assert table["ORGANIC"].tolist() == sums["organic"] + [0] * 30


def test_the_peak_table_says_how_it_was_made(archive, report, tmp_path):
    invoke("export", archive, "--what=peaks", "--false-alarm=0.05", "--out", tmp_path / "a.csv")
    lines = (tmp_path / "a.csv").read_text().splitlines()
    header = dict(line[2:].split(": ", 1) for line in lines if line[0] == "#")
    assert (header["software"], header["source"]) == (SOFTWARE, str(archive))
    assert json.loads(header["settings"]) == report["settings"]
    assert "refitted" in header["mass_calibration"]
    assert {"H", "Na"} <= set(header["mass_calibration_lines"].split())
    assert header["dead_time_correction"] == "applied to ions, not to counts"
    table = csv.DictReader(line for line in lines if line[0] != "#")
    assert [(float(row["mz"]), row["species_1"]) for row in table] == [
        (peak["mz"], peak["species"][0]["formula"]) for peak in report["peaks"]
    ]


def test_json_gets_the_report_with_the_exposures_id_time_and_early_end(archive, report, tmp_path):
    invoke("export", archive, "--out", tmp_path / "a.json")
    written, last = json.loads((tmp_path / "a.json").read_text()), listed(archive)[-1]
    assert (written["exposure"], written["time"]) == (last["id"], last["time"])
    assert "the exposure ended early: stopped" in written["warnings"]
    assert written["peaks"] == report["peaks"]


def test_a_file_is_overwritten_only_with_force(archive, tmp_path):
    (out := tmp_path / "a.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        invoke("export", archive, "--out", out)
    assert out.read_text() == "mine"
    invoke("export", archive, "--out", out, "--force")
    assert read_spectrum(out).total_counts == SPECTRUM.total_counts


@pytest.mark.parametrize(
    ("name", "option", "message"),
    [
        ("a.xlsx", "--force", "names no format"),
        ("a.mzML", "--what=peaks", "can be written as .csv"),
        ("a.csv", "--what=peeks", "did you mean 'peaks'"),
        ("a.csv", "--exposure=zz", "holds no exposure 'zz'"),
    ],
)
def test_a_wrong_export_writes_nothing(archive, tmp_path, name, option, message):
    with pytest.raises(InputError, match=message):
        invoke("export", archive, "--out", tmp_path / name, option)
    assert not list(tmp_path.iterdir())


def test_analyze_converts_a_peak_list_and_keeps_what_its_values_are(tmp_path):
    (tmp_path / "a.txt").write_text("mz\tcorrected counts\n22.989\t40\n27.023\t7\n")
    invoke("analyze", tmp_path / "a.txt", "--out", tmp_path / "b.csv")
    back = read_measurement(tmp_path / "b.csv")
    assert (back.values, back.peak_list.total_counts) == ("corrected", 47)


@pytest.mark.parametrize(
    ("arguments", "labels"),
    [
        ([], list(SPOTS)),
        (["--label=GRAIN"], ["Grain A", "=grain B"]),
        (["--label=gr*"], ["Grain A"]),
        (["--near=880,220"], ["=grain B"]),
        (["--near=880,220", "--within=10"], []),
        (["--since=1h", "--limit=1"], ["blank"]),
        (["--until=1h ago"], []),
    ],
)
def test_list_finds_exposures_by_label_position_and_age(archive, arguments, labels):
    assert [one["label"] for one in listed(archive, *arguments)] == labels


def test_a_date_or_a_minute_counts_from_its_start_to_its_end(archive):
    first = listed(archive)[0]
    for moment in (first["time"][:10], first["time"][:16], first["time"]):
        assert first in listed(archive, "--since", moment, "--until", moment)
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    assert "no exposure" in invoke("list", archive, "--since", tomorrow.isoformat())
    assert f"{SPECTRUM.total_counts:,}" in invoke("list", archive).splitlines()[1]


@pytest.mark.parametrize("option", ["--since=02/09/2015", "--near=100"])
def test_a_wrong_filter_shows_the_right_form(archive, option):
    with pytest.raises(InputError, match=f"{option.partition('=')[0]} must be"):
        invoke("list", archive, option)


@pytest.mark.parametrize("name", ["a.csv", "a.json", "a.mzML", "a.tab"])
def test_an_exported_spectrum_keeps_its_metadata(tmp_path, name):
    metadata = {"sample": 'the "grey" grain', "primary ion": "Bi3"}
    with (
        running_hub(tmp_path / "a.sqlite") as address,
        Publisher(address) as publisher,
        publisher.exposure(SPECTRUM.instrument, metadata=metadata) as exposure,
    ):
        exposure.send_histogram(SPECTRUM.shots, SPECTRUM.counts)
    invoke("export", tmp_path / "a.sqlite", "--what=spectrum", "--out", tmp_path / name)
    assert read_spectrum(tmp_path / name).metadata == metadata
