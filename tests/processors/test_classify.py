import json
from dataclasses import replace

import numpy as np
import pytest

import sim
from processors import Context, Settings
from processors.classification import classify_peak_list, classify_spectrum, load_reference
from processors.classification.processor import ClassifyProcessor
from processors.classification.storage import BUILT_IN
from processors.peak_list import make_peak_list
from tests.builders import COSIMA, poisson_spectrum
from tofcore import Spectrum
from tofcore.formats import read_spectrum


def spot(material, shots=60_000, seed=0, **keys):
    return sim.simulate_material(material, shots, seed, **keys).spectrum()


def label(spectrum):
    return classify_spectrum(spectrum)["classification"]["label"]


def stream(exposure, frame_shots=200):
    """Return a processor, its context and its products after all frames."""
    counts = np.zeros(exposure.instrument.bins, dtype=np.int64)
    context = Context(Spectrum(counts, exposure.instrument, 0, exposure.polarity))
    processor, products = ClassifyProcessor(), []
    processor.start(context)
    for context.frame, (shots, bins, new) in enumerate(exposure.frames(frame_shots), 1):
        counts[bins] += new
        context.spectrum = replace(context.spectrum, shots=context.spectrum.shots + shots)
        products.append(processor.update(context))
    return processor, context, products


def test_fresh_spots_of_every_mineral_are_named():
    cases = [(name, substrate) for name in sim.MINERALS for substrate in ("gold", "silver")]
    wrong = [c for n, c in enumerate(cases) if label(spot(c[0], seed=n, substrate=c[1])) != c[0]]
    assert len(wrong) <= 1  # κ ≥ 0.95
    assert label(spot("silver")) == "background"


def test_other_materials_are_unknown():
    others = (*sim.materials("other"), *sim.materials("organic"))
    labels = [label(spot(name, 360_000, seed)) for seed, name in enumerate(others)]
    assert labels.count("unknown") >= 0.9 * len(others)


def test_the_copper_grid_and_plain_lines_are_unknown(shared):
    grid = classify_spectrum(read_spectrum(shared / "data/phi-cu-grid/spectrum.csv"))
    assert grid["classification"]["label"] == "unknown"
    assert 133 in [one["mz"] for one in grid["classification"]["drivers"]]
    bench = next(sim.load_scenario(shared / "scenarios/bench.toml", shots=2_000).exposures())
    assert label(bench.spectrum()) == "unknown"
    for lines in ({"28Si": 0.5, "C2H3": 0.01}, {"27Al": 0.1}, {"Na": 0.1}, {}):
        exposure = sim.simulate_lines(lines, 60_000, background_per_shot=0.05)
        assert label(exposure.spectrum()) == "unknown"


def test_an_exposure_is_decided_once_and_ends_as_its_file_would():
    processor, context, products = stream(sim.simulate_material("olivine", 40_000, seed=1))
    event = context.announced["decided"]
    states = [one["classification"]["decided"] for one in products]
    assert event["label"] == "olivine"
    assert states == [200 * n >= event["shots"] for n in range(1, 201)]
    assert products[0]["classification"]["probability"] < 0.99
    history = products[-1]["view"]["history"]
    assert (history[0]["shots"], history[-1]["shots"]) == (200, 40_000)
    assert len(history) <= 60

    final = processor.finish(context)
    json.dumps(final, allow_nan=False)
    from_file = classify_spectrum(replace(context.spectrum))["classification"]
    assert final["classification"] == from_file | {"decided_at_shots": event["shots"]}
    assert from_file["reference"]["origin"] == "simulated"


def test_a_restarted_processor_keeps_the_decision_and_the_history():
    _, context, products = stream(sim.simulate_material("albite", 10_000))
    context.previous, restarted = products[-1], ClassifyProcessor()
    restarted.start(context)
    product = restarted.update(context)
    assert product["classification"]["decided_at_shots"] == context.announced["decided"]["shots"]
    assert product["view"]["history"][0] == products[0]["view"]["history"][0]


def test_an_overturned_decision_is_said_to_be():
    processor, context, _ = stream(sim.simulate_material("albite", 10_000))
    context.announced["decided"] = {"label": "calcite", "shots": 200}
    product = processor.update(context)
    assert not product["classification"]["decided"]
    assert "overturned 'calcite'" in product["warnings"][-1]


def test_a_peak_list_gets_the_answer_of_its_spectrum():
    spectrum, settings = spot("calcite"), Settings(recalibrate=False)
    rows = make_peak_list(spectrum, COSIMA.calibration)
    assert classify_peak_list(rows, "positive") == classify_spectrum(spectrum, settings)


def test_negative_ions_have_their_own_built_in_set():
    assert label(spot("sphalerite", polarity="negative")) == "sphalerite"


def test_a_spectrum_that_ends_early_is_judged_on_the_masses_it_has():
    whole = spot("ilmenite")
    product = classify_spectrum(
        replace(whole, counts=whole.counts[:20_000], instrument=COSIMA.replace(bins=20_000))
    )
    assert product["classification"]["label"] == "ilmenite"
    assert "covers only m/z 0 to 100" in product["warnings"][0]


def test_an_unknown_polarity_is_only_a_warning():
    product = classify_spectrum(replace(spot("albite"), polarity=None))
    assert product["classification"]["label"] == "albite"
    assert "polarity is unknown" in product["warnings"][0]


@pytest.mark.parametrize(
    ("lines", "keys", "profile", "cause"),
    [
        ({}, {}, {}, "no counts"),
        ({"O": 900}, {"polarity": "negative"}, {}, "wrong polarity"),
        ({"Na": 900}, {}, {"calibration_slope": 50.0}, "too coarse"),
        ({"H": 900}, {}, {"bins": 8_000}, "too little"),
    ],
)
def test_what_cannot_be_compared_gets_a_reason_and_no_label(lines, keys, profile, cause):
    spectrum = poisson_spectrum(lines, instrument=COSIMA.replace(**profile), **keys)
    product = classify_spectrum(spectrum, Settings(reference=BUILT_IN["positive"]))
    assert product["classification"] is None
    assert cause in product["warnings"][0]


def test_the_plane_puts_a_spot_beside_its_class():
    view = classify_spectrum(spot("corundum"))["view"]
    centres = {o["label"]: (np.mean(o["x"]), np.mean(o["y"])) for o in view["reference_scores"]}
    distances = {name: np.hypot(*np.subtract(view["point"], at)) for name, at in centres.items()}
    assert tuple(centres) == load_reference().classes
    assert min(distances, key=distances.get) == "corundum"
