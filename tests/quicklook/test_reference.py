import json
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score
from typer.testing import CliRunner

import sim
from processors import Settings
from processors.classification import build_reference, classify_spectrum, load_reference
from processors.classification.classifier import Classifier
from processors.classification.samples import measure_samples
from processors.classification.storage import BUILT_IN
from processors.classification.training import Training
from quicklook.cli.reference import command
from quicklook.studies.reference import figures_of_merit as merit
from quicklook.studies.reference.evaluation import evaluate
from quicklook.studies.reference.simulated import simulated_samples
from quicklook.studies.reference.sources import read_samples
from streamer import Publisher, running_hub
from tests.builders import poisson_spectrum
from tests.processors.classification import builders as b
from tests.processors.classification.test_storage import FROZEN
from tofcore import InputError
from tofcore.formats import ReadOptions, write_spectrum

LINES = {"=a <b>$x$": {"Na": 4000, "39K": 1000}, "β, 2": {"Na": 1000, "39K": 4000}}


def reference(*arguments):
    done = CliRunner().invoke(command, [*map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout) if "--json" in arguments else done.stdout


@pytest.fixture
def labels(tmp_path):
    rows = ["File;Label;Group"]
    for n, label in enumerate([*LINES] * 3):
        write_spectrum(poisson_spectrum(LINES[label], seed=n), tmp_path / "in" / f"{n}.csv")
        rows.append(f"in\\{n}.csv;{label};day {n // 2}")
    (tmp_path / "labels.csv").write_text("\n".join(rows), encoding="utf-16")
    return tmp_path / "labels.csv"


@pytest.mark.parametrize("polarity", BUILT_IN)
def test_the_built_in_sets_are_what_the_simulator_gives_today(polarity):
    stored, recipe = load_reference(BUILT_IN[polarity]), simulated_samples(polarity=polarity)
    rebuild = f"quicklook reference build --simulate --polarity {polarity} --force --out"
    assert [one.label for one in recipe] == [stored.classes[one] for one in stored.labels]
    fresh = measure_samples(recipe[::41], "onboard", 0, Settings(), lambda all_, _: all_).counts
    # Other random numbers would give 1 in these units; rounding on another machine, nearly 0.
    change = 2 * np.mean((np.sqrt(fresh) - np.sqrt(stored.counts[::41])) ** 2)
    assert change < 0.2, f"stale; run: {rebuild} {BUILT_IN[polarity]}"


def test_a_label_list_is_built_shown_and_evaluated(labels, tmp_path):
    built = reference("build", labels, "--out", tmp_path / "salts.npz", "--json")
    assert built["classes"] == dict.fromkeys(LINES, 3)
    assert (built["polarity"], built["features"], built["groups"]) == ("positive", "onboard", 3)
    assert "6 simulated spectra of 2 classes" in reference("show", tmp_path / "salts.npz")

    page = tmp_path / "page.html"
    text = reference("evaluate", tmp_path / "salts.npz", "--ions", "30", "--html", page)
    assert "1.000 by nearest class" in text
    assert "=a &lt;b&gt;$x$" in page.read_text()
    assert "<b>" not in page.read_text()
    with pytest.raises(InputError, match="--force"):
        reference("build", labels, "--out", tmp_path / "salts.npz")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("file,label\nin/0.csv,a\nin/9.csv,b", "line 3: there is no file 'in/9.csv'"),
        ("file,label\nin/0.csv,a\nin/1.csv,", "line 3: 'label' is empty"),
        ("file,lable\nin/0.csv,a", "did you mean 'label'"),
        ("m/z,a1,b1\n1,5,6\n2,5,x", "line 3: 'b1' must be a number"),
        ("channel,counts\n1,5\n2,6", "neither a label list"),
    ],
)
def test_a_wrong_list_or_table_names_its_line(labels, text, cause):
    labels.write_text(text)
    with pytest.raises(InputError, match=cause):
        read_samples(labels, ReadOptions())


def test_a_table_takes_labels_from_its_columns_or_from_a_list(tmp_path):
    (table := tmp_path / "peaks.csv").write_text(
        "m/z,479-P1,Ru-Pd_12,olivine3,clay rep 2,480\n23,1,2,3,4,5\n39,5,,3,2,1"
    )
    found = read_samples(table, ReadOptions())
    assert [one.label for one in found] == ["479", "Ru-Pd", "olivine", "clay", "480"]
    (tmp_path / "own.csv").write_text("name,label,group\n480,x,1\nolivine3,y,2")
    picked = read_samples(table, ReadOptions(), tmp_path / "own.csv")
    assert [(s.label, s.group, s.read().counts[0]) for s in picked] == [
        ("x", "1", 5),
        ("y", "2", 3),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "b-1,a-2,a-1,m/z\n3,2,1,23\n6,5,4,39",
        "Label;Mass (u);a-1.txt;a-2.txt;b-1.txt;Remarks\nNa+;23,0;1;2;3;\nK+;39,0;4;5;6;ok",
        "m/z,a 1 (counts),a 2 (counts),b 1 (counts),\n39,4,5,6,\n23,1,2,3,",
    ],
)
def test_a_table_may_have_its_columns_in_any_order_and_text_beside_them(tmp_path, text):
    (table := tmp_path / "peaks.csv").write_text(text)
    found = [(s.label, *s.read().mz, *s.read().counts) for s in read_samples(table, ReadOptions())]
    assert sorted(found) == [("a", 23, 39, 1, 4), ("a", 23, 39, 2, 5), ("b", 23, 39, 3, 6)]


def test_both_ways_to_write_an_accent_name_one_file_and_one_class(tmp_path):
    (tmp_path / "é.csv").touch()
    (labels := tmp_path / "labels.csv").write_text(
        "file,label\ne\u0301.csv,e\u0301\né.csv,é", "utf-8"
    )
    assert [one.label for one in read_samples(labels, ReadOptions())] == ["é", "é"]


def test_archived_exposures_make_a_set(tmp_path):
    with running_hub(tmp_path / "a.sqlite") as address, Publisher(address) as publisher:
        for n, label in enumerate([*LINES] * 2):
            spectrum = poisson_spectrum(LINES[label], seed=n)
            with publisher.exposure(spectrum.instrument, label=label, origin="measured") as one:
                one.send_histogram(1000, spectrum.counts)
    built = reference("build", tmp_path / "a.sqlite", "--out", tmp_path / "set.npz", "--json")
    assert (built["classes"], built["origin"]) == (dict.fromkeys(LINES, 2), "measured")


def test_the_simulator_makes_a_set_of_other_materials_or_of_a_scenario(tmp_path):
    out = tmp_path / "set.npz"
    options = "--materials", "copper,steel", "--spots", "6", "--shots", "20000"
    reference("build", "--simulate", *options, "--out", out)
    steel = sim.simulate_material("steel", 20_000).spectrum()
    assert classify_spectrum(steel, Settings(reference=out))["classification"]["label"] == "steel"
    found = {one.label for one in read_samples(Path("raster"), ReadOptions())}
    assert found == {"olivine", "albite", "calcite", "background"}


def test_evaluation_finds_nothing_in_labels_that_mean_nothing():
    """Twins in one group, and selection among 40 features, would each give a leak away."""
    random, samples = np.random.default_rng(0), []
    for group in range(24):
        shares = b.pattern(0, random, spread=0.3)
        twins = (b.table(random.poisson(1e5 * shares)) for _ in range(2))
        samples += [b.sample("ab"[group % 2], twin, str(group)) for twin in twins]
    built = build_reference(samples, select=8, permutations=1)
    assert abs(evaluate(built, ion_counts=())["kappa"]) < 0.45  # 2.2 σ for 24 groups


def test_groups_that_are_the_classes_cannot_be_evaluated_by_group():
    built = build_reference([replace(one, group=one.label) for one in b.samples((3, 3, 3))])
    with pytest.raises(InputError, match="--no-groups"):
        evaluate(built)


def test_evaluation_reports_what_it_could_not_test_and_what_left_out_classes_are_called():
    built = build_reference(b.samples((6, 6, 1), ions=80))
    result = evaluate(built, folds=2, ion_counts=(10, 300), leave_out=True)
    assert np.sum(result["confusion"], axis=1).tolist() == [6, 6, 0]
    assert "1 spectra went untested" in result["warnings"][-1]
    assert [one["ions"] for one in result["by_ions"]] == [10]
    assert [one["unknown"] for one in result["left_out"]] == [
        0,
        0,
        0,
    ]  # 80 ions cannot show a stranger
    assert result["decisions"]["strangers_decided"] == result["decisions"]["members"]["right"] == 0
    assert set(result["by_ions"][0]["peers"]) == {"logistic", "shrinkage_lda"}
    json.dumps(result, allow_nan=False)


def test_groups_come_from_any_column_of_a_list(labels):
    labels.write_text(labels.read_text("utf-16").replace("Group", "Day"), "utf-16")
    assert [one.group for one in read_samples(labels, ReadOptions(), group="day")][1:3] == [
        "day 0",
        "day 1",
    ]


def test_a_stored_set_is_written_again_with_its_rule(tmp_path):
    shown = reference("build", FROZEN, "--out", tmp_path / "new.npz", "--json")
    assert shown == reference("show", FROZEN, "--json")
    assert b"ions_needed" in zipfile.ZipFile(tmp_path / "new.npz").read("header.json")
    with pytest.raises(InputError, match="--select has no effect"):
        reference("build", FROZEN, "--out", tmp_path / "other.npz", "--select=2")


def test_kappa_and_calibration_error():
    truth, answers = np.random.default_rng(0).integers(0, 4, (2, 50))
    assert merit.cohen_kappa(truth, answers) == pytest.approx(cohen_kappa_score(truth, answers))
    stated, right = np.array([0.95, 0.95, 0.55, 0.55]), np.array([1, 1, 1, 0])
    assert merit.calibration_error(stated, right) == pytest.approx(0.05)


def test_the_components_above_the_noise_are_those_put_in():
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.ones(4), 60) @ random.dirichlet(np.full(200, 5), 4)
    counts = random.poisson(1e5 * shares) + 0.0
    training = Training(counts, np.zeros(60, int), np.arange(60), counts.sum(axis=1))
    # Four patterns span three directions; the square root bends them into a little more.
    assert 3 <= merit.principal_components(training, 0)["above_noise"] <= 4


@pytest.mark.parametrize("polarity", ["Positive", "Negative"])
def test_real_soils_are_told_apart(shared, polarity):
    table = shared / f"data/pnnl-soils/High P Pasture_Chris_{polarity}.txt"
    built = build_reference(read_samples(table, ReadOptions()))
    data, named = built.training, np.full(48, -1)
    for train, test in data.splits(5, seed=0):
        classifier = Classifier.fit(data.take(train), None)
        scores = classifier.score(data.counts[test], data.ions[test], built.tuning.psi)
        named[test] = scores.log_likelihood.argmax(axis=1)
    assert merit.cohen_kappa(data.labels, named) >= 0.97
    assert not built.about.is_counts


@pytest.mark.long
def test_real_alloys_are_named_from_a_thousand_ions(shared, tmp_path):
    samples = read_samples(shared / "data/iontof-alloys/labels.csv", ReadOptions())
    settings = b.saved(tmp_path, [one for n, one in enumerate(samples) if n % 4])
    random, right = np.random.default_rng(0), []
    for sample in samples[::4]:
        whole = sample.read().spectrum
        for counts in random.multinomial(1000, whole.counts / whole.total_counts, 8):
            found = classify_spectrum(replace(whole, counts=counts), settings)["classification"]
            right.append(found["label"] == sample.label)
    assert np.mean(right) > 0.97 - 0.023  # two σ for 224 draws
