import json
from dataclasses import replace

import numpy as np
import pytest

import quicklook as ql
from benchmarks.mixture import radical_problem, solve_directly
from processors import Context, Settings
from processors.classification import choose_reference
from processors.mixture import MixtureProcessor, Signal, decompose
from processors.mixture.members import members_of
from processors.mixture.shortcut import fractions_near
from processors.mixture.solver import solve
from sim import simulate_material
from tofcore import InputError, Spectrum
from validation.mixtures import chen_errors

PATTERNS = np.random.default_rng(0).dirichlet(np.ones(30), 3)


def counted(shares, ions, rng):
    counts = rng.poisson(ions * shares)
    return Signal("", counts, np.sqrt(counts + 1))


def test_the_dual_solution_is_the_direct_one():
    problem = radical_problem()
    dual, (fractions, patterns, cross_entropy) = solve(problem), solve_directly(problem)
    assert dual.fractions[0] == pytest.approx(fractions, abs=1e-4)
    assert dual.patterns[0] == pytest.approx(patterns, abs=1e-4)
    assert dual.cross_entropy[0] == pytest.approx(cross_entropy, abs=1e-4)


def test_bootstrap_errors_match_the_scatter():
    rng, truth, pulls = np.random.default_rng(1), np.array([0.6, 0.3, 0.1]), []
    for seed in range(40):
        pure = [counted(pattern, 50_000, rng) for pattern in PATTERNS]
        found = decompose([counted(truth @ PATTERNS, 10_000, rng)], pure, resamples=40, seed=seed)
        pulls += [*(found.fractions[0] - truth) / found.fraction_sigma[0]]
    # 80 free fractions give the width to 8 %.
    assert np.sqrt(np.mean(np.square(pulls))) == pytest.approx(1, abs=0.25)


def test_a_component_known_only_from_a_prior_is_found_and_its_pattern_improved():
    rng = np.random.default_rng(2)
    guess = PATTERNS[2] * rng.lognormal(0, 0.2, 30)
    truth = np.array([[0.3, 0.2, 0.5], [0.1, 0.6, 0.3]])
    found = decompose(
        [counted(row, 10**6, rng) for row in truth @ PATTERNS],
        [counted(pattern, 10**6, rng) for pattern in PATTERNS[:2]],
        [Signal("radical", guess, 0.2 * guess)],
    )
    assert (np.abs(found.fractions - truth) < 3 * found.fraction_sigma).all()
    assert found.fraction_sigma.max() < 0.05
    before, after = (np.abs(one / one.sum() - PATTERNS[2]) for one in (guess, found.patterns[:, 2]))
    assert after.sum() < before.sum() / 2


def test_a_missing_component_shows_as_misfit():
    rng = np.random.default_rng(3)
    pure = [counted(pattern, 50_000, rng) for pattern in PATTERNS]
    mixture = counted(PATTERNS.mean(axis=0), 50_000, rng)
    assert decompose([mixture], pure).misfit[0] < 0.005
    assert decompose([mixture], pure[:2]).misfit[0] > 0.03


def test_too_large_a_problem_is_refused():
    flat = Signal("", np.ones(100_000), np.ones(100_000))
    with pytest.raises(InputError, match="past the limit"):
        decompose([flat], [flat] * 10)


def test_chens_design_comes_back():
    live, _, table = chen_errors(("olivine", "albite", "calcite"), 1, False, pure_spots=10)
    assert np.abs(live).max() < 0.03
    assert np.abs(table).max() < 0.03


def test_the_live_fractions_name_both_parts_of_a_grain():
    exposure = simulate_material({"albite": 0.5, "calcite": 0.5}, 20_000, 5, coverage=1.0)
    counts = np.zeros(exposure.instrument.bins, np.int64)
    context = Context(Spectrum(counts, exposure.instrument, 0, exposure.polarity))
    processor, products = MixtureProcessor(), []
    processor.start(context)
    for shots, context.new_bins, context.new_counts in exposure.frames(500):
        counts[context.new_bins] += context.new_counts
        context.spectrum = replace(context.spectrum, shots=context.spectrum.shots + shots)
        products += filter(None, [processor.update(context)])
    for product in (products[-1], processor.finish(context)):
        mixture = json.loads(json.dumps(product, allow_nan=False))["mixture"]
        fractions = mixture["fractions"]
        assert set(list(fractions)[:2]) == {"albite", "calcite"}
        assert sum(one["fraction"] for one in fractions.values()) == pytest.approx(1, abs=1e-4)
        assert 0 < fractions["albite"]["sigma"] < 0.25
        assert (mixture["basis"], mixture["explained"]) == ("signal", True)


def test_another_material_is_said_to_be_unexplained():
    product = MixtureProcessor().finish(Context(simulate_material("glycine", 20_000, 1).spectrum()))
    assert not product["mixture"]["explained"]
    assert "do not trust" in product["warnings"][0]


def test_members_that_cannot_be_told_apart_are_one_group_and_unlike_ones_are_not():
    mixture = ql.analyze(ql.simulate()).mixture
    (name, group), olivine = mixture.shown[0], mixture.fractions["olivine"]
    assert name.startswith("olivine + ") and {"forsterite", "hypersthene"} < set(group.members)
    parts = [mixture.fractions[one].fraction for one in group.members]
    assert group.fraction == pytest.approx(sum(parts), abs=1e-5)
    assert group.sigma < 0.6 * olivine.sigma and abs(group.fraction - 1) < 2 * group.sigma
    assert mixture.to_pandas().set_index("component")["group_sigma"]["forsterite"] == group.sigma
    both = ql.unmix(ql.simulate({"albite": 0.5, "calcite": 0.5}, shots=60_000, coverage=1.0))
    assert {name.partition(" ")[0] for name, _ in both.shown[:2]} == {"albite", "calcite"}


def test_fractions_that_explain_nothing_are_in_no_view(tmp_path):
    report = ql.analyze(spot := ql.simulate("glycine", shots=20_000))
    unmixed, winner = ql.unmix(spot), report.mixture.ranked[0][0]
    unmixed.write(tmp_path / "a.csv")
    assert ",,,False," in (tmp_path / "a.csv").read_text()
    for result in (report.mixture, unmixed):
        assert winner not in repr(result) + result._repr_html_()
        assert result.to_pandas()["signal_fraction"].isna().all()
        assert not any(axes.patches for axes in result.plot().axes)


@pytest.mark.long
def test_errors_hold_where_spots_vary():
    errors, sigmas, _ = chen_errors(("fayalite", "orthoclase", "dolomite"), 15, True)
    # 300 free fractions give the share to 1.3 %; a fifth too small would give 89 %.
    assert np.mean(np.abs(errors) <= 2 * sigmas) == pytest.approx(0.954, abs=0.035)


@pytest.mark.parametrize("ions", [300, 30_000, 3_000_000])
def test_the_shortcut_ends_where_the_dual_does(ions):
    members = members_of(choose_reference(Settings(), None))
    rng = np.random.default_rng(ions)
    truth = 0.001 / members.weights.size + 0.999 * rng.dirichlet(np.full(members.weights.size, 0.1))
    problem = members.problem(members.resample(truth, ions, 24, rng), ions, truth)
    exact = solve(problem, tolerance=1e-6).fractions[:, 0]
    near = fractions_near(problem, truth, 1e-4)
    # What it leaves is nothing beside the scatter from one resample to the next.
    assert np.abs(near - exact).max() < 0.03 * (exact - truth).std(axis=0).max()
