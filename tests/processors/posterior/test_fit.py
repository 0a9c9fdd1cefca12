import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

from processors.posterior import FitRequest, fit_posteriors
from sim import simulate_lines
from tests.builders import COSIMA, poisson_spectrum
from tofcore import InputError, Instrument, Spectrum, ion_mz
from tofcore.formats import read_spectrum
from validation.posteriors import lone_line

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def fitted(spectrum, **request):
    return fit_posteriors(spectrum, FitRequest(**{"steps": 2000} | request)).summary


def lines_of(summary):
    return summary["windows"][0]["lines"]


def pull(posterior, truth):
    """Tests hold this under 3.5, which chance passes once in 2,000 times."""
    return abs(posterior["mean"] - truth) / posterior["sigma"]


def warned(summary, words):
    return any(words in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("counts", "options", "shape"),
    [(2, {}, 3), (10, {"background": 0.0}, 11), (100, {"prior": "log"}, 100)],
)
def test_a_lone_line_gives_the_gamma_quantiles(counts, options, shape):
    (line,) = lines_of(fitted(lone_line(counts), mass=19, steps=25_000, **options))
    for level in (68, 90):
        # Of 20,000 effective samples, these quantiles scatter by under 0.025 of the width.
        exact = gamma.interval(level / 100, shape)
        assert line["ions"]["intervals"][str(level)] == pytest.approx(exact, abs=0.08 * shape**0.5)


def test_the_evidence_counts_the_lines_and_they_get_their_names():
    summary = fitted(poisson_spectrum({"24Mg": 2000, "C2": 200, "25Mg": 250}, 0.1), mass=24)
    assert [line["species"][0]["formula"] for line in lines_of(summary)] == ["24Mg", "C2"]
    for line, formula, ions in zip(lines_of(summary), ("24Mg", "C2"), (2000, 200), strict=True):
        assert pull(line["ions"], ions) < 3.5 and pull(line["mz"], ion_mz(formula)) < 3.5
    (window,) = summary["windows"]
    assert window["diagnostics"]["converged"]
    assert max(window["models"], key=lambda model: model["probability"])["model"] == "2 lines"


def test_the_user_may_fix_the_number_of_lines():
    summary = fitted(poisson_spectrum({"24Mg": 2000, "C2": 600}, 0.1), mass=24, lines=1)
    assert len(lines_of(summary)) == 1 and warned(summary, "'2 lines' explains the counts better")


def test_a_crowded_mass_gets_more_than_three_lines():
    masses = [56.85, 56.93, 57.0, 57.07, 57.15]
    summary = fitted(poisson_spectrum(dict.fromkeys(masses, 500), 0.1), mass=57)
    assert [line["mz"]["median"] for line in lines_of(summary)] == pytest.approx(masses, abs=0.003)


def test_named_species_part_a_blend_that_only_shows_in_its_width():
    spectrum = poisson_spectrum({"13C": 2000, "CH": 2000}, 0.1)
    assert warned(fitted(spectrum, mass=13, lines=1), "wider than usual")
    summary = fitted(spectrum, species=("CH", "13C"))
    assert [line["formula"] for line in lines_of(summary)] == ["13C", "CH"]
    assert all(pull(line["ions"], 2000) < 3.5 for line in lines_of(summary))
    assert warned(summary, "mass scale as exact")

    doubting = fitted(spectrum, species=("13C", "CH"), scale_error=50)
    assert lines_of(doubting)[0]["ions"]["sigma"] > 2 * lines_of(summary)[0]["ions"]["sigma"]


@pytest.mark.parametrize("offset", [4001.0, 3997.0])
def test_named_species_follow_a_scale_that_is_off_and_say_so(offset):
    spectrum = poisson_spectrum({"24Mg": 3600, "C2": 1000}, 0.0)
    off = replace(spectrum, instrument=spectrum.instrument.replace(calibration_offset=offset))
    summary = fitted(off, species=("24Mg", "C2"))
    assert pull(lines_of(summary)[1]["ions"], 1000) < 3.5 and warned(summary, "widths off")


@pytest.mark.parametrize("profile", ["cosima", "cosima-broad"])
def test_a_ratio_allows_for_dead_time_and_for_the_wings_of_a_neighbour(profile):
    exposure = simulate_lines({"24Mg": 1.0, "25Mg": 0.1266}, shots=200_000, instrument=profile)
    summary = fitted(exposure.spectrum(), ratio="25Mg/24Mg", lines=1)  # no room for the hydride
    assert summary["ratio"]["of"] == "25Mg/24Mg" and summary["dead_time_corrected"]
    assert pull(summary["ratio"], 0.1266) < 3.5 and summary["ratio"]["sigma"] < 0.0012
    assert [len(window["lines"]) for window in summary["windows"]] == [1, 1]
    assert warned(summary, "24MgH to part them")


@pytest.mark.parametrize("ions_per_shot", [2, 10])
def test_a_strong_line_stays_one_line_with_all_its_ions(ions_per_shot):
    summary = fitted(simulate_lines({"28Si": ions_per_shot}, shots=100_000).spectrum(), mass=28)
    (line,) = lines_of(summary)
    assert pull(line["ions"], 100_000 * ions_per_shot) < 3.5
    assert pull(line["mz"], ion_mz("28Si")) < 3.5
    assert warned(summary, "saturated") == (ions_per_shot > 4)


@pytest.mark.parametrize("background_per_bin", [0.0, 0.3])
def test_an_empty_window_gives_upper_limits(background_per_bin):
    summary = fitted(poisson_spectrum({}, background_per_bin), mass=50)
    assert warned(summary, "no line is evident") and not warned(summary, "misses the counts")
    assert lines_of(summary)[0]["ions"]["intervals"]["90"][1] < 12


def test_corrected_values_are_not_corrected_again():
    raw = poisson_spectrum({"Na": 50_000})
    corrected = Spectrum(1.0 * raw.counts, COSIMA, 100_000, values="corrected")
    summary = fitted(corrected, mass=23)
    assert pull(lines_of(summary)[0]["ions"], 50_000) < 3.5
    assert not summary["dead_time_corrected"] and warned(summary, "already corrected")


@pytest.mark.long
def test_real_lines_with_skirts_stay_whole(shared):
    spectrum = read_spectrum(shared / "data" / "phi-cu-grid" / "spectrum.csv")
    (caesium,) = lines_of(fitted(spectrum, mass=133, steps=500))
    assert caesium["species"][0]["formula"] == "Cs"
    assert 81_000 < caesium["ions"]["median"] < 86_000
    copper = fitted(spectrum, mass=63, lines=4, steps=500)
    assert warned(copper, "may be only the tail")


def test_a_seed_repeats_the_draws():
    spectrum = poisson_spectrum({"Na": 50}, 0.1)
    first, again, other = (fitted(spectrum, mass=23, seed=seed) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "say what to fit"),
        ({"mass": float("nan")}, "--mass"),
        ({"mass": 9000}, "outside the spectrum"),
        ({"mass": 24, "window": 0.001}, "widen --window"),
        ({"mass": 24, "species": ("13C",)}, "outside --mass"),
        ({"species": ("13C", "CH"), "lines": 1}, "--lines allows 1"),
        ({"species": ("Qq",)}, "not a formula"),
        ({"ratio": "Mg/24Mg"}, "two different ions"),
        ({"mass": 24, "prior": "wide"}, "--prior"),
        ({"mass": 24, "scale_error": -1}, "--scale-error"),
    ],
)
def test_a_bad_request_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        fitted(poisson_spectrum(), **options)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"values": "scaled"}, "not counts"),
        ({"instrument": Instrument(bins=COSIMA.bins)}, "no mass scale"),
        ({"instrument": COSIMA.replace(calibration_slope=100.0)}, "too coarse"),
        ({"instrument": COSIMA, "shots": 10}, "more than 10 shots"),
    ],
)
def test_a_spectrum_that_has_no_posterior_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        fitted(replace(poisson_spectrum({"Na": 500}), **changes), mass=23)


@settings(max_examples=8)
@given(
    st.dictionaries(st.integers(11_750, 11_920), st.integers(1, 10**5), max_size=4),
    st.sampled_from([{"mass": 24}, {"species": ("24Mg", "C2")}, {"mass": 24, "background": 0.0}]),
)
def test_any_spikes_give_a_result_that_json_can_hold(spikes, options):
    counts = np.zeros(12_000, np.int64)
    counts[list(spikes)] = list(spikes.values())
    summary = fitted(Spectrum(counts, COSIMA.replace(bins=12_000), 10**6), **options)
    assert json.loads(json.dumps(summary, allow_nan=False))["windows"][0]["counts"] <= counts.sum()
