from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from processors.classification import build_reference, classify_spectrum, wilks
from processors.classification.alignment import Peaks, fit_drift, master_list
from processors.classification.features import integer_features
from processors.classification.model import class_means
from tests.builders import COSIMA, poisson_spectrum
from tests.processors.classification import builders as b
from tofcore import InputError

COARSE = COSIMA.replace(bins=4096, calibration_offset=125.0, calibration_slope=50.0)
COMMON = {"H": 3000, "CH3": 2000, "Na": 3000, "C3H7": 2000, "C4H9": 900, "115In": 3000}
# The two classes differ only within one integer mass.
OWN = {"silicon": {"28Si": 3000, "C2H4": 600}, "ethene": {"28Si": 600, "C2H4": 3000}}


def spot(label, seed, instrument=COSIMA):
    return poisson_spectrum(COMMON | OWN[label], 0.001, seed, instrument)


def spots(count=3):
    return [
        b.sample(label, spot(label, n + 10 * len(label))) for label in OWN for n in range(count)
    ]


@pytest.mark.parametrize("kind", ["onboard", "projection", "peaks"])
def test_each_fine_kind_tells_apart_what_shares_an_integer_mass(tmp_path, kind):
    settings = b.saved(tmp_path, spots(), features=kind)
    for label in OWN:
        found = classify_spectrum(spot(label, 99), settings)["classification"]
        assert (found["label"], found["reference"]["features"]) == (label, kind)
        assert found["drivers"][0]["mz"] == pytest.approx(28, abs=0.06)


def test_integer_sums_hold_every_count_of_their_range():
    spectrum = poisson_spectrum(COMMON, 0.3)
    mz = COSIMA.calibration.mz(np.arange(COSIMA.bins, dtype=float))
    expected = np.bincount(np.floor(mz + 0.5).clip(0).astype(int), spectrum.counts)[1:1001]
    assert np.array_equal(integer_features().of_spectrum(spectrum, COSIMA.calibration), expected)


def test_one_coarse_spectrum_among_fine_ones_makes_the_set_one_of_integer_sums():
    mixed = [*spots(2), b.sample("silicon", spot("silicon", 7, COARSE))]
    reference = build_reference(mixed)
    assert reference.features.kind == "integer"
    assert "spectrum 5 has no organic split" in reference.about.warnings[0]
    with pytest.raises(InputError, match=r"spectrum 5: cannot give .* --features integer"):
        build_reference(mixed, features="onboard")


def test_duplicates_and_empty_spectra_are_left_out_and_named():
    samples = b.samples((3, 3))
    doubled = b.sample("a", b.table(2 * samples[0].read().counts))
    reference = build_reference([*samples, doubled, b.sample("b", b.table(np.zeros(40)))])
    assert len(reference.counts) == 6
    assert reference.about.warnings == (
        "left out 1 duplicate spectrum: spectrum 7 repeats spectrum 1",
        "left out 1 empty spectrum: spectrum 8",
    )


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (replace(b.samples((1,))[0], label="b"), "duplicate of spectrum 1, labelled 'a'"),
        (b.sample("b", b.table(np.ones(40), "negative")), "spectrum 7: has negative polarity"),
    ],
)
def test_a_list_that_contradicts_itself_is_refused(extra, cause):
    with pytest.raises(InputError, match=cause):
        build_reference([*b.samples((3, 3)), extra])


def test_one_class_is_refused():
    with pytest.raises(InputError, match="at least two classes"):
        build_reference(b.samples((4,)))


@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (8, 1)])
def test_a_class_of_one_spectrum_is_recognised(tmp_path, sizes):
    settings = b.saved(tmp_path, b.samples(sizes))
    product = b.product(b.samples((0, 1), seed=1)[0].read(), settings)
    assert product["classification"]["label"] == "b"
    assert any("guesses" in one for one in product["warnings"]) == (sizes == (1, 1))


def test_a_class_named_unknown_stays_apart_from_no_class():
    samples = [replace(s, label=s.label.replace("a", "unknown")) for s in b.samples((3, 3))]
    assert build_reference(samples).classes == ("unknown*", "b")


def test_labels_that_look_alike_are_pointed_out_and_kept_apart():
    names = {"a": "Co", "b": "CO."}
    built = build_reference([replace(s, label=names[s.label]) for s in b.samples((3, 3))])
    assert built.classes == ("Co", "CO.")
    assert "'Co' and 'CO.' are taken as two classes" in built.about.warnings[0]


def test_selection_finds_the_masses_that_differ_and_they_still_classify(tmp_path):
    reference = build_reference(b.samples(), select=3, permutations=19)
    assert reference.features.mz[reference.columns].tolist() == [10, 11, 12]
    assert reference.about.selection.p_value == 1 / 20
    settings = b.saved(tmp_path, b.samples(), select=3, permutations=1)
    found = b.product(b.samples((0, 0, 1), seed=1)[0].read(), settings)["classification"]
    assert found["label"] == "c"


def test_no_exchange_of_one_feature_lowers_lambda():
    random, labels = np.random.default_rng(0), np.arange(30) % 3
    values = random.normal(size=(30, 8)) @ random.normal(size=(8, 8))
    values += random.normal(size=(3, 8))[labels]
    within, total = values - class_means(values, labels)[labels], values - values.mean(axis=0)
    lambdas = {
        c: np.linalg.det(np.cov(within[:, c].T)) / np.linalg.det(np.cov(total[:, c].T))
        for c in combinations(range(8), 3)
    }
    chosen, found = wilks.select_features(values, labels, 3)
    assert found == pytest.approx(lambdas[tuple(chosen)], rel=1e-4)
    assert all(found < 1.0001 * one for c, one in lambdas.items() if len({*c} & {*chosen}) == 2)


def test_the_permutation_test_does_not_find_classes_in_noise():
    noise, labels = np.random.default_rng(0).normal(size=(12, 20, 200)), np.arange(20) % 2
    p_values = [wilks.permutation_test(one, labels, 2, 9, seed=0) for one in noise]
    assert np.mean(p_values) > 0.3  # 0.55 ± 0.08 if valid; 0.1 with the features held fixed


def test_a_drift_of_several_widths_is_undone_and_the_peaks_merge():
    random = np.random.default_rng(0)
    true, fwhm = np.sqrt(np.sort(np.r_[1:120:3, 28.05] + 0.0)), np.full(41, 1.6e-3)
    drifts = [(1, 0), (1.0004, 0.002), (0.9997, -0.003)]
    seen = [
        Peaks((true - shift) / scale + random.normal(0, 5e-5, 41), fwhm, random.random(41))
        for scale, shift in drifts
    ]
    assert fit_drift(seen[1], true) == pytest.approx(drifts[1], abs=1e-4)
    features, found = master_list(seen)
    assert found.all()
    np.testing.assert_allclose(np.sqrt(features.mz), true, atol=2e-4)
