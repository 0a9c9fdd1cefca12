"""How often the classifier is right, how often it says `unknown`, and how often `decided` is wrong.

python -m validation.classification [--data FOLDER] [--spots N] [--only real|simulated]
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

import sim
from processors import Context, Settings
from processors.classification import (
    ReferenceSet,
    Sample,
    build_reference,
    classify_spectrum,
    save_reference,
)
from processors.classification.processor import ClassifyProcessor
from processors.classification.reference import BACKGROUND
from quicklook.show.terminal import progress
from quicklook.studies.reference.evaluation import evaluate
from quicklook.studies.reference.figures_of_merit import calibration_error, cohen_kappa
from quicklook.studies.reference.sources import read_samples
from tofcore import Spectrum
from tofcore.formats import ReadOptions, read_spectrum
from tofcore.measurement import Measurement
from validation.shared_files import DATA
from validation.verdict import Check, conclude

_ACCURACY = {300: 0.90, 1_000: 0.97, 3_000: 0.98}
_FOLDS, _DRAWS, _SHUFFLES = 5, 10, 4
_SHOTS, _FRAME_SHOTS = 120_000, 200


def _at_least(what: str, value: float, target: float, beside: str = "") -> Check:
    return Check(what, f"{value:.3f}{beside}", f"≥ {target}", value >= target)


def _at_most(what: str, value: float, target: float, beside: str = "") -> Check:
    return Check(what, f"{value:.3f}{beside}", f"≤ {target}", value <= target)


def real_data(data: Path) -> Iterator[Check]:
    """The alloys, the soils and the copper grid."""
    samples = read_samples(data / "iontof-alloys" / "labels.csv", ReadOptions())
    alloys = build_reference(samples)
    for by_group, how in ((False, "5 folds"), (True, "primary ion left out")):
        result = evaluate(alloys, by_group=by_group, ion_counts=[*_ACCURACY], leave_out=True)
        paper = f" (paper's method {result['baseline']['kappa']:.3f})"
        yield _at_least(f"alloys, {how}: κ by nearest class", result["kappa"], 0.99, paper)
        yield Check(f"alloys, {how}: κ with unknown", f"{result['kappa_with_unknown']:.3f}")
        yield _at_most(f"alloys, {how}: members unknown", result["unknown"], 0.02)
        for level in result["by_ions"]:
            ours, paper = (
                f"{one['accuracy']:.3f}, ECE {one['calibration_error']:.3f}"
                for one in (level, level["baseline"])
            )
            peers = ", ".join(f"{key} {one['accuracy']:.3f}" for key, one in level["peers"].items())
            text = f"{ours} (paper's method {paper}; {peers})"
            yield Check(f"alloys, {how}: {level['ions']} ions", text)
        for key in ("unknown", "unfamiliar"):
            shares = {one["label"]: one[key] for one in result["left_out"]}
            mean = np.average([*shares.values()], weights=np.bincount(alloys.labels))
            each = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
            yield Check(f"alloys, {how}: left-out alloy {key}", f"{mean:.0%} ({each})")
    yield from _thinned_spectra(samples)
    yield _unlisted_alloys(data / "iontof-alloys", alloys)

    for table in sorted((data / "pnnl-soils").glob("*tive.txt")):
        soils = build_reference(read_samples(table, ReadOptions()))
        results = [evaluate(soils, ion_counts=(), seed=seed) for seed in range(_SHUFFLES)]
        ours, theirs = np.array([(one["kappa"], one["baseline"]["kappa"]) for one in results]).T
        what = f"soils, {table.stem.split('_')[-1]}: mean κ of {_SHUFFLES} shuffles"
        beside = f" (least {ours.min():.3f}; paper's method {theirs.mean():.3f})"
        yield _at_least(what, ours.mean(), 0.97, beside)
    grid = classify_spectrum(read_spectrum(data / "phi-cu-grid" / "spectrum.csv"))
    label = grid["classification"]["label"]
    yield Check("copper grid against the minerals", label, "unknown", label == "unknown")


def _unlisted_alloys(folder: Path, alloys: ReferenceSet) -> Check:
    """The spectra of the three materials that the label list leaves out."""
    listed = (folder / "labels.csv").read_text("utf-8")
    others = [read_spectrum(path) for path in folder.glob("P_*.txt") if path.name not in listed]
    with TemporaryDirectory() as scratch:
        settings = Settings(reference=(path := Path(scratch) / "alloys.npz"))
        save_reference(alloys, path)
        found = [classify_spectrum(one, settings)["classification"] for one in others]
    unknown = sum(one["label"] == "unknown" for one in found)
    unfamiliar, decided = (sum(one[key] for one in found) for key in ("unfamiliar", "decided"))
    counts = f"{unknown} unknown, {unfamiliar} unfamiliar, {decided} decided"
    return Check(f"{len(found)} spectra of unlisted alloys", counts)


def _thinned_spectra(samples: list[Sample]) -> Iterator[Check]:
    """Go the way that `analyze --reference` goes: a saved set, and spectra thinned bin by bin."""
    answers: dict[int, list[tuple[float, bool]]] = {ions: [] for ions in _ACCURACY}
    random = np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        for fold in progress(range(_FOLDS), "Thinned alloys"):
            settings = Settings(reference=(path := Path(folder) / f"{fold}.npz"))
            others = [one for number, one in enumerate(samples) if number % _FOLDS != fold]
            save_reference(build_reference(others), path)
            for sample in samples[fold::_FOLDS]:
                measured = sample.read()
                assert isinstance(measured, Measurement) and measured.spectrum is not None
                whole = measured.spectrum
                for ions in [*_ACCURACY] * _DRAWS:
                    counts = random.multinomial(ions, whole.counts / whole.total_counts)
                    product = classify_spectrum(replace(whole, counts=counts), settings)
                    found = product["classification"]
                    answers[ions].append((found["probability"], found["label"] == sample.label))
    for ions, target in _ACCURACY.items():
        stated, right = np.array(answers[ions]).T
        yield _at_least(f"held-out alloy spectra, {ions} ions: accuracy", right.mean(), target)
        error = calibration_error(stated, right)
        yield _at_most(f"held-out alloy spectra, {ions} ions: ECE", error, 0.05)


def simulated(spots: int) -> Iterator[Check]:
    """Spots that the built-in set never saw, looked at after every frame."""
    names = [*sim.MINERALS, BACKGROUND, "unknown"]
    members = [(name, seed) for name in names[:-1] for seed in range(spots)]
    runs = [_watch(name, n) for n, (name, _) in enumerate(progress(members, "Members"))]
    truth = np.array([names.index(name) for name, _ in members])
    final = np.array([names.index(label) for label, _ in runs])
    yield _at_least(
        f"simulated minerals, {truth.size} spots: κ", cohen_kappa(truth, final) or 0, 0.95
    )
    yield _at_most("simulated members unknown", np.mean(final == len(names) - 1), 0.02)
    events = [(event, names[true]) for (_, event), true in zip(runs, truth, strict=True) if event]
    wrong = sum(event["label"] != name for event, name in events)
    yield _at_most("decided wrongly", wrong / len(events), 0.01, f" ({wrong} of {len(events)})")
    half, most = np.quantile([event["shots"] for event, _ in events], [0.5, 0.9])
    yield Check("shots until decided: median, 90 %", f"{half:,.0f}, {most:,.0f} of {_SHOTS:,}")

    strangers = (*sim.materials("other"), *sim.materials("organic")) * max(1, spots // 5)
    runs = [_watch(name, n) for n, name in enumerate(progress(strangers, "Other materials"))]
    share = sum(label == "unknown" for label, _ in runs) / len(runs)
    yield _at_least(f"other materials unknown, {len(runs)} spots", share, 0.9)
    taken = [name for name, (_, event) in zip(strangers, runs, strict=True) if event]
    yield Check("other materials decided as a member", f"{len(taken)} {sorted(set(taken))}")


def _watch(name: str, seed: int) -> tuple[str, Any]:
    """Return the label after the whole exposure, and the `decided` event on the way, if any."""
    substrate = ("gold", "silver")[seed % 2]
    material = substrate if name == BACKGROUND else name
    exposure = sim.simulate_material(material, _SHOTS, seed, substrate=substrate)
    counts = np.zeros(exposure.instrument.bins, dtype=np.int64)
    context = Context(Spectrum(counts, exposure.instrument, 0, exposure.polarity))
    processor = ClassifyProcessor()
    processor.start(context)
    for frame, (_, bins, new) in enumerate(exposure.frames(_FRAME_SHOTS), 1):
        counts[bins] += new
        context.spectrum = replace(context.spectrum, shots=frame * _FRAME_SHOTS)
        context.frame = frame
        if "decided" not in context.announced:
            processor.update(context)
    return processor.finish(context)["classification"]["label"], context.announced.get("decided")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--spots", type=int, default=50, help="simulated spots a class")
    parser.add_argument("--only", choices=("real", "simulated"))
    asked = parser.parse_args()
    checks = [*real_data(asked.data)] if asked.only != "simulated" else []
    conclude([*checks, *(simulated(asked.spots) if asked.only != "real" else ())])


if __name__ == "__main__":
    main()
