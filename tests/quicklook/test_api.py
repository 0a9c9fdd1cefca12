"""`import quicklook as ql`."""

import ast
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import matplotlib
import numpy as np
import pytest

import quicklook as ql
from processors import Processor
from quicklook.api.wording import worded
from streamer import Publisher, running_hub
from tests.builders import invoke, poisson_spectrum
from tofcore import InputError

ROOT = Path(__file__).resolve().parents[2]
GASES = "Mass (amu),a,b,b_sigma,mix\n1,600,10,3,150\n2,400,400,20,400\n3,0,600,25,450\n"
HOSTILE = "<script>$x^$</script>[bold]"


@pytest.fixture(scope="module")
def grain(tmp_path_factory):
    path = tmp_path_factory.mktemp("api") / "grain.csv"
    ql.simulate("olivine", shots=20_000, seed=1, label=HOSTILE).write(path)
    return path


def printed(*words):
    return json.loads(invoke(*words, "--json"))


def test_the_import_loads_no_library():
    loaded = "import sys, quicklook; print({'numpy', 'pydantic', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", loaded], text=True) == "set()\n"
    assert all(getattr(ql, name) for name in ql.__all__)


def test_to_dict_is_what_the_command_prints(grain):
    report = ql.analyze(ql.read(grain, polarity="-"), watch="26Mg:1%", recalibrate=False)
    flags = "--polarity=negative", "--watch=26Mg:1%", "--no-recalibrate"
    assert report.to_dict() == printed("analyze", grain, *flags)
    fit = ql.fit(grain, species="13C,CH", steps=500)
    assert fit.to_dict() == printed("fit", grain, "--species=13C,CH", "--steps=500")
    assert ql.unmix(grain).to_dict() == printed("unmix", grain)
    jsonschema.validate(fit.to_dict(), fit.json_schema())


def test_every_result_shows_itself_and_leaves_matplotlib_alone(grain, tmp_path):
    (tmp_path / "gases.csv").write_text(GASES)
    before, spectrum = dict(matplotlib.rcParams), ql.read(grain)
    report = ql.analyze(spectrum)
    report.write(tmp_path / "list.csv", "peak-list")
    results = {
        "131,072 bins": spectrum,
        "Mass scale": report,
        "24Mg": report.peaks,
        "olivine": report.classification,
        "of the signal": report.mixture,
        "no spectrum to find peaks in": ql.analyze(tmp_path / "list.csv"),
        "Chains": ql.fit(spectrum, mass=24, steps=500),
        "mix ": ql.unmix(tmp_path / "gases.csv", pure="a,b"),
        "a line alone": ql.validate_dead_time(max_yield=0.005, trials=5, shots=1000),
    }
    for words, result in results.items():
        assert words in repr(result) and words.strip() in result._repr_html_()
        assert "<script>" not in result._repr_html_()
        assert result.to_pandas().columns.size and json.dumps(result.to_dict(), allow_nan=False)
        assert result.plot().axes[0].has_data()
    assert HOSTILE in repr(report)
    assert report.plot(tmp_path / "zoom.svg", mz=(23.5, 26.5))._repr_png_().startswith(b"\x89PNG")
    assert "25Mg" in (tmp_path / "zoom.svg").read_text("utf-8")
    assert dict(matplotlib.rcParams) == before


def test_a_spectrum_has_masses_counts_and_conditions(grain):
    spectrum = ql.read(grain, calibration=(4000, 1600))
    assert spectrum.mz[20_000] == 100 and spectrum.counts.sum() == spectrum.total_counts
    assert (spectrum.shots, spectrum.origin) == (20_000, "simulated")
    assert list(spectrum.to_pandas()) == ["channel", "mz", "counts"]


@pytest.mark.parametrize(
    "what", ["default", "Albite", {"albite": 0.5, "olivine": 0.5}, {"Na": 0.1}]
)
def test_simulate_takes_a_scenario_a_material_or_lines(what):
    first, again = (ql.simulate(what, shots=2e3, seed=3) for _ in range(2))
    assert first.shots == 2000 and first.counts.any() and np.array_equal(first.counts, again.counts)


def test_a_report_comes_back_from_its_json_and_fits_the_published_schema(grain):
    report = ql.analyze(grain, watch=["Na"], values="corrected")
    data = json.loads(json.dumps(report.to_dict()))
    jsonschema.validate(data, json.loads((ROOT / "docs/report.schema.json").read_text("utf-8")))
    assert [one["message"] for one in data["caveats"]] == data["warnings"] != []
    assert ql.Report.from_dict(data).to_dict() == data
    assert pickle.loads(pickle.dumps(report)).to_dict() == data
    del data["caveats"]
    assert {one.kind for one in ql.Report.from_dict(data).caveats} == {"other"}


def test_messages_name_keywords_but_the_json_is_that_of_the_command():
    report = ql.analyze(poisson_spectrum({"Na": 500}, shots=None))
    assert (report.caveats[0].kind, report.warnings[0][-15:]) == (
        "shots_unknown",
        "shots= gives it",
    )
    assert "--" not in repr(report) and "--shots gives it" in report.to_dict()["warnings"][0]


def test_no_flag_in_any_message_of_the_library_reaches_python():
    folders = ("tofcore", "processors", "quicklook/api", "quicklook/studies/dead_time")
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                left = re.findall(r"(?<!`)(?<!install )--[a-z]+", worded(node.value))
                assert not left or path.name == "wording.py", (path, node.value)
    assert (
        worded("a--b.csv, --x.csv: pip install --upgrade")
        == "a--b.csv, --x.csv: pip install --upgrade"
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda path: ql.analyze(path, shotz=3), "did you mean 'shots'"),
        (lambda path: ql.analyze(path, false_alarm=2), "false_alarm= must lie between"),
        (lambda path: ql.analyze(path, watch=3), "watch= cannot be 3"),
        (lambda path: ql.analyze(ql.read(path), shots=3), "shots= has no effect"),
        (lambda path: ql.read(path, shots=0), "shots= must lie between"),
        (lambda path: ql.read(path, format_dir="."), "format_dir= has no effect"),
        (lambda path: list(ql.read_all(path, polarity="up")), "unknown polarity="),
        (lambda path: ql.read(path).write(path), "force=True"),
        (lambda path: ql.fit(path), "mass=, species= or ratio="),
        (lambda path: ql.fit(path, mass="heavy"), "mass= should be a valid number"),
        (lambda path: ql.unmix([]), "nothing to unmix"),
        (lambda path: ql.analyze(3), "give a path"),
        (lambda path: ql.simulate("olivin"), "did you mean 'olivine'"),
        (lambda path: ql.simulate("raster"), "simulate_all"),
    ],
)
def test_bad_input_is_named_in_the_callers_words(grain, call, words):
    with pytest.raises(InputError, match=words) as refusal:
        call(grain)
    assert "--" not in str(refusal.value)


def test_a_reference_set_made_in_python_classifies_at_once_and_from_its_file(tmp_path):
    lines = {"salt": {"Na": 900, "K": 100}, "sylvite": {"Na": 100, "K": 900}}
    spectra = {one: [poisson_spectrum(lines[one], seed=n) for n in range(3)] for one in lines}
    reference = ql.build_reference(spectra, name="salts")
    reference.write(tmp_path / "salts.npz")
    for given in (reference, tmp_path / "salts.npz"):
        found = ql.analyze(poisson_spectrum(lines["sylvite"], seed=9), reference=given)
        assert (found.classification.label, found.mixture.reference.name) == ("sylvite", "salts")
    assert "salt (3)" in repr(reference) and reference.to_pandas().shape[0] == 6
    assert reference.plot().axes[0].get_legend()


def test_a_function_is_validated_as_a_correction():
    def doubled(counts, shots, dead_time_bins):
        return 2 * counts

    study = ql.validate_dead_time(doubled, max_yield=0.005, trials=5, shots=20_000)
    assert not study.passed and "doubled FAILS" in repr(study)
    assert study.to_dict()["settings"]["corrections"] == ("doubled",)


def test_one_table_of_masses_reads_alike_in_all_three(tmp_path):
    (path := tmp_path / "gases.csv").write_text(GASES)
    assert [one.label for one in ql.read_all(path)] == ["a", "b", "mix"]
    assert ql.build_reference(path).classes == ("a", "b", "mix")
    assert [one.name for one in ql.unmix(path, pure=["a", "b"])] == ["mix"]


def test_an_exposure_of_a_hub_or_an_archive_is_analysed_as_it_is(grain, tmp_path):
    spectrum = ql.read(grain)
    with running_hub(tmp_path / "a.sqlite") as hub:
        with Publisher(hub) as source, source.exposure("cosima", polarity="positive") as sent:
            sent.send_histogram(spectrum.shots, spectrum.counts)
        with ql.connect(hub) as subscriber:
            live = ql.analyze(subscriber.fetch("last"))
    with ql.open_archive(tmp_path / "a.sqlite") as archive:
        assert ql.analyze(archive.load("last")).to_dict() == live.to_dict()
    assert (live.exposure, live.end_reason) == (sent.id, "complete")
    assert live.peaks.to_dict() == ql.analyze(spectrum).peaks.to_dict()


def test_a_processor_sees_all_of_a_file_as_new_and_gets_its_single_ions(tmp_path):
    class Tally(Processor):
        def update(self, context):
            ions = context.analysis.measurement.single_ions
            return {"new": int(context.new_counts.sum()), "shots": ions.shot_index.tolist()}

    (tmp_path / "ions.csv").write_text("shot,channel\n0,50\n0,90\n2,50\n")
    report = ql.analyze(tmp_path / "ions.csv", process=Tally)
    assert report.products == {"Tally": {"new": 3, "shots": [0, 0, 2]}}
