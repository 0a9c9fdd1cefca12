import json
import os

from tests.builders import invoke, poisson_spectrum, quicklook
from tofcore import write_spectrum


def test_each_file_gets_a_report_in_order_and_a_bad_one_costs_only_its_own(tmp_path):
    spectra = [poisson_spectrum({"Na": counts}, 0.01) for counts in (900, 300)]
    paths = [tmp_path / name for name in ("b.csv", "empty.csv", "a.csv")]
    write_spectrum(spectra[0], paths[0])
    write_spectrum(spectra[1], paths[2])
    paths[1].touch()
    done = quicklook("analyze", *paths, "--json", code=2)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert [one["total_counts"] for one in reports] == [one.total_counts for one in spectra]
    assert [one["peaks"][0]["species"][0]["formula"] for one in reports] == ["Na", "Na"]
    assert "empty.csv" in done.stderr


def test_the_text_report_shows_a_label_as_text_and_says_what_is_simulated(tmp_path):
    write_spectrum(poisson_spectrum({"Na": 900}, label="[red]grain[/]"), tmp_path / "a.csv")
    text = invoke("analyze", tmp_path / "a.csv", "--out", tmp_path / "a.json")
    assert "[red]grain[/]" in text
    assert "simulated data" in text
    assert "simulated spectra" in text
    assert json.loads((tmp_path / "a.json").read_text())["label"] == "[red]grain[/]"


def test_a_terminal_that_has_only_ascii_gets_the_report_all_the_same(tmp_path):
    (path := tmp_path / "a.csv").write_text("# label: Körnchen\nchannel,counts\n5,3\n", "utf-8")
    done = quicklook("analyze", path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "K?rnchen" in done.stdout
