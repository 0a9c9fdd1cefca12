import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import poisson

from processors.classification import build_reference, load_reference, model
from processors.classification.training import Training
from processors.classification.verdict import DECIDED_LIVE
from quicklook.studies.reference.figures_of_merit import calibration_error
from tests.processors.classification import builders as b


@pytest.fixture(scope="module")
def settings(tmp_path_factory):
    return b.saved(tmp_path_factory.mktemp("set"), b.samples())


def answers(reference, counts):
    ions = counts.sum(axis=1)
    scores = reference.classifier.score(counts, ions, reference.tuning.psi)
    return reference.tuning.probabilities(scores, ions)


def test_with_few_ions_the_odds_are_those_of_the_poisson_likelihood(monkeypatch):
    monkeypatch.setattr(model, "_STRAY_DEVIANCE", 1e4)  # no taming of stray lines
    random = np.random.default_rng(1)
    patterns = np.array([b.pattern(number, random, spread=0) for number in range(2)])
    counts = random.multinomial(10, patterns[0], 50).astype(float)
    scores = model.fit_model(patterns, np.arange(2)).score(counts, counts.sum(axis=1), 1e-9)
    exact = poisson.logpmf(counts[:, None], 10 * patterns).sum(axis=2)
    assert np.diff(exact).std() > 1
    # The assumed spread of 10 % adds about 2 % to the variance of two counts.
    np.testing.assert_allclose(np.diff(scores.log_likelihood), np.diff(exact), rtol=0.03, atol=0.03)


@pytest.mark.parametrize("ions", [1, 10, 100, 1_000, 3_000_000])
def test_probabilities_come_true_and_members_are_known_at_any_ion_count(settings, ions):
    random, truth = np.random.default_rng(ions), np.arange(1500) % 3
    counts = np.array([random.multinomial(ions, b.pattern(one, random)) for one in truth], float)
    if_member, unknown = answers(load_reference(settings.reference), counts)
    # Sampling alone gives about 0.02 with 1,500 answers in ten bins.
    assert calibration_error(if_member.max(axis=1), if_member.argmax(axis=1) == truth) < 0.05
    assert np.mean(unknown > 0.5) < (0.02 if ions > 1_000 else 0.002)


def test_stopping_at_the_first_decision_is_seldom_wrong_though_we_look_200_times(settings):
    reference, random = load_reference(settings.reference), np.random.default_rng(2)
    truth = np.arange(300) % 3
    rates = np.array([10 * b.pattern(one, random) for one in truth])
    counts, decided = random.poisson(rates) + 0.0, np.full(truth.size, -1)
    for _ in range(200):
        counts += random.poisson(rates)
        if (waiting := np.flatnonzero(decided < 0)).size:
            if_member, unknown = answers(reference, counts[waiting])
            sure = if_member.max(axis=1) * (1 - unknown) >= DECIDED_LIVE
            decided[waiting[sure]] = if_member.argmax(axis=1)[sure]
    assert np.mean(decided >= 0) > 0.9
    assert np.mean((decided != truth)[decided >= 0]) <= 0.01


def test_a_pattern_of_no_class_is_unknown_and_its_mass_is_named(settings):
    random = np.random.default_rng(3)
    counts = random.poisson(1e5 * b.pattern(0, random))
    counts[[29, 31, 33]] += 30_000, 9_000, 9_000
    found = b.product(b.table(counts), settings)["classification"]
    assert (found["label"], found["decided"]) == ("unknown", False)
    assert found["drivers"][0]["mz"] == 30
    assert found["drivers"][0]["observed"] > 3 * found["drivers"][0]["expected"]


def test_a_spectrum_as_strange_as_a_new_group_is_named_but_flagged(tmp_path):
    random = np.random.default_rng(6)
    days = random.lognormal(0, 0.3, (5, b.MASSES.size))

    def spot(number, day):
        return b.table(random.poisson(1e6 * days[day] * b.pattern(number, random, spread=0.02)))

    known = [
        b.sample("ab"[n % 2], spot(n % 2, day), str(day)) for day in range(4) for n in range(8)
    ]
    settings = b.saved(tmp_path, known)
    usual, new = (b.product(spot(1, day), settings) for day in (0, 4))
    facts = "label", "unfamiliar", "decided"
    assert [usual["classification"][key] for key in facts] == ["b", False, True]
    assert [new["classification"][key] for key in facts] == ["b", True, False]
    assert "new conditions" in new["warnings"][0]


def test_the_drivers_are_the_masses_in_which_the_classes_differ(settings):
    random = np.random.default_rng(4)
    found = b.product(b.table(random.poisson(1e5 * b.pattern(1, random))), settings)
    found = found["classification"]
    assert found["label"] == "b"
    assert {one["mz"] for one in found["drivers"][:2]} == {11, 10 + "abc".index(found["rival"])}


def test_a_large_class_is_not_favoured():
    reference, random = build_reference(b.samples((60, 4))), np.random.default_rng(5)
    between = (b.pattern(0, random, 0) + b.pattern(1, random, 0)) / 2
    if_member, _ = answers(reference, random.multinomial(1, between, 2000) + 0.0)
    assert if_member[:, 0].mean() == pytest.approx(0.5, abs=0.02)


@given(arrays(np.int64, 40, elements=st.sampled_from([0, 0, 1, 2, 50, 10**6, 10**13])))
def test_any_counts_give_probabilities_that_add_up(settings, counts):
    found = b.product(b.table(counts), settings)["classification"]
    assert (found is None) == (not counts.any())
    if found:
        assert sum(found["probabilities"].values()) == pytest.approx(1)
        assert found["probability"] == max(found["probabilities"].values())
        json.dumps(found, allow_nan=False)


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 14)), min_size=2, max_size=40))
def test_no_group_is_on_both_sides_of_a_split_and_no_spectrum_is_tested_twice(rows):
    labels, groups = np.array(rows).T
    training = Training(np.ones((len(rows), 2)), labels, groups, np.ones(len(rows)))
    tested = []
    for train, test in training.splits(5, seed=0):
        assert not set(groups[train]) & set(groups[test])
        assert set(labels[test]) <= set(labels[train])
        tested += test.tolist()
    assert len(tested) == len(set(tested))
