from dataclasses import replace

import numpy as np
import pytest

import quicklook as ql
from processors.classification import build_reference, load_reference
from processors.classification.judgement import judge
from processors.classification.observation import observe_table
from processors.classification.suspects import find_suspects
from processors.classification.training import Training
from processors.mixture.processor import unmix_observation
from quicklook.studies.reference.deciding import first_decisions
from tests.processors.classification import builders as b
from tests.processors.classification.test_storage import FROZEN
from validation.strangers import live_alloys


def relative(random, spread=0.1):
    """Class `a`, with a part of what makes a `b`."""
    return 0.65 * b.pattern(0, random, spread) + 0.35 * b.pattern(1, random, spread)


def decided(reference, patterns, random):
    counts = np.array([random.poisson(1e5 * one) for one in patterns], float)
    rows = np.arange(len(counts))
    training = Training(counts, 0 * rows, rows, counts.sum(axis=1))
    return first_decisions(reference, training, rows, 60_000, random)


@pytest.fixture(scope="module")
def reference():
    return build_reference(b.samples((20, 20, 20)))


def test_members_are_decided_and_a_near_relative_of_one_is_not(reference):
    random, truth = np.random.default_rng(1), np.arange(150) % 3
    members = decided(reference, [b.pattern(one, random) for one in truth], random)
    assert np.mean(members.labels == truth) >= 0.85
    assert not np.any((members.labels >= 0) & (members.labels != truth))
    assert members.ions[members.labels >= 0].min() >= reference.strangers.ions_needed

    strangers = [relative(random) for _ in range(100)]
    whole = judge(reference, 1e5 * np.array(strangers), np.full(100, 1e5))
    assert np.mean(whole.ranking[:, 0] == 0) > 0.9
    assert np.mean(decided(reference, strangers, random).labels >= 0) <= 0.2


def test_a_sure_label_on_few_ions_says_how_many_it_takes(tmp_path):
    settings, random = b.saved(tmp_path, b.samples()), np.random.default_rng(0)
    needed = load_reference(settings.reference).strangers.ions_needed
    early, late = (
        b.product(b.table(random.multinomial(ions, b.pattern(1, random, 0))), settings)
        for ions in (int(0.8 * needed), int(8 * needed))
    )
    found = early["classification"]
    assert (found["label"], found["decided"], found["ions_needed"]) == ("b", False, needed)
    assert found["probability"] > 0.999
    assert f"takes {needed:,.0f} ions" in found["undecided_because"]
    assert (late["classification"]["decided"], late["warnings"]) == (True, [])


def test_a_set_stored_without_the_rule_gains_the_one_that_a_new_set_has():
    old = load_reference(FROZEN)
    again = [
        b.sample(old.classes[n], b.table(row))
        for n, row in zip(old.labels, old.counts, strict=True)
    ]
    assert old.strangers.rungs
    assert old.tuning == build_reference(again, seed=old.about.seed).tuning


def test_a_near_relative_is_no_mixture_of_members_and_a_mixture_is_one(tmp_path):
    random = np.random.default_rng(2)
    tight = [
        b.sample("abc"[n % 3], b.table(random.poisson(1e6 * b.pattern(n % 3, random, 0.02))))
        for n in range(45)
    ]
    settings = b.saved(tmp_path, tight)

    def unmixed(shares):
        return unmix_observation(observe_table(b.table(random.poisson(1e6 * shares)), settings))

    mixed = unmixed(relative(random, 0.02)).section
    assert mixed.explained
    assert mixed.fractions["b"].fraction == pytest.approx(0.35, abs=0.03)
    # It lacks a line, so that nothing is left over.
    lacking = unmixed(b.pattern(0, random, 0.02) * np.where(b.MASSES == 12, 0.3, 1))
    assert lacking.section.misfit < 0.03
    assert (lacking.section.explained, lacking.section.shown) == (False, [])
    assert lacking.caveats[0].kind == "unexplained"


def test_members_that_are_weak_because_they_are_odd_are_not_unknown():
    def spots(count, random):
        for n in range(count):
            is_odd = random.random() < 0.1
            shares = b.pattern(n % 3, random, 0.5 if is_odd else 0.05)
            yield "abc"[n % 3], random.poisson((3e3 if is_odd else 1e5) * shares)

    random = np.random.default_rng(3)
    built = build_reference([b.sample(label, b.table(row)) for label, row in spots(120, random)])
    counts = np.array([row for _, row in spots(600, random)], float)
    assert np.mean(judge(built, counts, counts.sum(axis=1)).labels == 3) <= 0.02


def test_classes_that_overlap_share_one_spread_and_others_do_not(reference):
    random = np.random.default_rng(4)
    shifts = random.lognormal(0, 0.06, (3, b.MASSES.size))
    rows = [random.poisson(1e6 * shifts[n % 3] * b.pattern(0, random, 0.3)) for n in range(75)]
    built = build_reference([b.sample("abc"[n % 3], b.table(row)) for n, row in enumerate(rows)])
    assert (built.tuning.one_spread, reference.tuning.one_spread) == (True, False)


def test_wrong_labels_and_contaminated_spectra_are_listed_and_clean_ones_are_not(reference):
    assert find_suspects(reference) == []
    random, samples = np.random.default_rng(5), []
    for row in range(60):
        # With a spread of 5 %, this lies some eight spreads off. A fifth of a class could pass as
        # its own spread.
        other = 0.4 * (row < 4)
        shares = [1 - other, other] @ np.array([b.pattern(n, random, 0.05) for n in (row // 20, 1)])
        samples.append(b.sample("abc"[row // 20], b.table(random.poisson(1e5 * shares))))
    samples[59] = replace(samples[59], label="b")
    first, *others = find_suspects(build_reference(samples))
    assert (first.name, first.label, first.looks_like) == ("spectrum 60", "b", "c")
    assert first.share == pytest.approx(1, abs=0.2)
    assert {(one.name, one.looks_like) for one in others} == {
        (f"spectrum {n}", "b") for n in (1, 2, 3, 4)
    }


@pytest.mark.long
@pytest.mark.timeout(900)  # 35,000 frames take a slow machine four minutes
def test_real_alloys_are_decided_and_seldom_when_left_out(shared):
    checks = list(live_alloys(shared / "data/iontof-alloys", seed=1, draws=1))
    assert [one.met for one in checks] == [True, True], checks


@pytest.mark.long
def test_pure_ruthenium_is_no_mixture_of_its_alloys(shared):
    folder = shared / "data/iontof-alloys"
    alloys = ql.build_reference(folder / "labels.csv")
    found = ql.unmix(sorted(folder.glob("P_Ru_*.txt")), reference=alloys)
    assert [one.explained for one in found] == [False] * 5
    assert found.to_pandas()["signal_fraction"].isna().all()
    assert "Ru-Pt" not in repr(found)
