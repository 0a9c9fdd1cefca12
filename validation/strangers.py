"""How often a class that the set lacks is decided as a member, and what that costs the members.

python -m validation.strangers [--data FOLDER] [--seed N] [--only real|simulated]
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from processors import Context, Settings
from processors.classification import (
    ReferenceSet,
    Sample,
    build_reference,
    load_reference,
    save_reference,
)
from processors.classification.judgement import judge
from processors.classification.processor import ClassifyProcessor
from processors.classification.samples import measure_samples
from processors.classification.storage import BUILT_IN
from quicklook.show.terminal import progress
from quicklook.studies.reference.deciding import EXPOSURE_IONS
from quicklook.studies.reference.evaluation import evaluate
from quicklook.studies.reference.simulated import simulated_samples
from quicklook.studies.reference.sources import read_samples
from tofcore.formats import ReadOptions
from tofcore.measurement import Measurement
from validation.shared_files import DATA
from validation.verdict import Check, conclude

MOST_STRANGERS, LEAST_MEMBERS, _MOST_UNKNOWN = 0.2, 0.85, 0.02
_FOLDS, _FRAME_IONS, _DRAWS = 5, 200, 2
_SMALL_SETS = (
    (("fayalite", "orthoclase", "dolomite", "sphalerite"), 500_000),
    (("forsterite", "nepheline", "magnetite", "sulfide"), 120_000),
    (("plagioclase", "hypersthene", "ilmenite", "calcite"), 30_000),
)


def live_alloys(folder: Path, seed: int, draws: int = _DRAWS) -> Iterator[Check]:
    """Stream the real spectra through the processor, 200 ions a frame, against saved sets."""
    samples, random = (
        read_samples(folder / "labels.csv", ReadOptions()),
        np.random.default_rng(seed),
    )

    def decisions(held: Sequence[Sample]) -> list[tuple[Sample, Any]]:
        with TemporaryDirectory() as scratch:
            others = [one for one in samples if one not in held]
            save_reference(build_reference(others, seed=seed), path := Path(scratch, "set.npz"))
            settings = Settings(reference=path)
            return [(one, _first_decision(one, settings, random)) for one in [*held] * draws]

    labels = list(dict.fromkeys(one.label for one in samples))
    left = {
        label: [bool(event) for _, event in decisions([s for s in samples if s.label == label])]
        for label in progress(labels, "Strangers")
    }
    share = np.mean([one for own in left.values() for one in own])
    each = ", ".join(f"{label} {np.mean(own):.0%}" for label, own in left.items() if any(own))
    met = bool(share <= MOST_STRANGERS)
    yield Check("alloys, live: strangers decided", f"{share:.1%} ({each})", "≤ 20 %", met)

    numbers = np.array([labels.index(one.label) for one in samples])
    order = np.lexsort((random.random(len(samples)), numbers))
    folds = [[samples[row] for row in order[fold::_FOLDS]] for fold in range(_FOLDS)]
    found = [pair for held in progress(folds, "Members") for pair in decisions(held)]
    right = np.mean([bool(event) and event["label"] == one.label for one, event in found])
    wrong = np.mean([bool(event) and event["label"] != one.label for one, event in found])
    ions = np.median([event["ions"] for _, event in found if event])
    text = f"{right:.1%} ({wrong:.1%} wrongly; median {ions:,.0f} ions)"
    yield Check(
        "alloys, live: members decided rightly", text, "≥ 85 %", bool(right >= LEAST_MEMBERS)
    )


def _first_decision(sample: Sample, settings: Settings, random: np.random.Generator) -> Any:
    measured = sample.read()
    assert isinstance(measured, Measurement) and measured.spectrum is not None
    whole = measured.spectrum
    counts, processor = np.zeros(whole.counts.size, np.int64), ClassifyProcessor()
    context = Context(replace(whole, counts=counts), settings)
    processor.start(context)
    for context.frame in range(1, EXPOSURE_IONS // _FRAME_IONS + 1):
        counts += random.multinomial(_FRAME_IONS, whole.counts / whole.counts.sum())
        context.spectrum = replace(context.spectrum)
        processor.update(context)
        if event := context.announced.get("decided"):
            return event
    return None


def _evaluated(what: str, reference: ReferenceSet, seed: int, ions: float = EXPOSURE_IONS) -> Check:
    result = evaluate(reference, ion_counts=(), leave_out=True, exposure_ions=ions, seed=seed)
    found = result["decisions"]
    members = found["members"]
    text = f"{found['strangers_decided']:.1%}; {members['right']:.1%}, {members['wrong']:.1%}"
    text += f"; {found['ions_needed']:,.0f}, {members['median_ions'] or 0:,.0f}"
    if new := found["members_of_new_groups"]:
        text += f" (rightly, from a new group: {new['right']:.1%})"
    return Check(
        f"{what}, {ions:,.0f} ions: strangers; members right, wrong; ions needed, taken", text
    )


def real_data(data: Path, seed: int) -> Iterator[Check]:
    """The alloys and the soils."""
    yield from live_alloys(data / "iontof-alloys", seed)
    alloys = read_samples(data / "iontof-alloys" / "labels.csv", ReadOptions())
    yield _evaluated("alloys", build_reference(alloys, seed=seed), seed)
    for table in sorted((data / "pnnl-soils").glob("*tive.txt")):
        soils = build_reference(read_samples(table, ReadOptions()), seed=seed)
        for ions in (EXPOSURE_IONS, 10 * EXPOSURE_IONS):
            yield _evaluated(f"soils, {table.stem.split('_')[-1]}", soils, seed, ions)


def simulated(seed: int) -> Iterator[Check]:
    """The built-in sets, and small sets against their own held-out spots and longer new ones."""
    for polarity, path in BUILT_IN.items():
        yield _evaluated(f"minerals, {polarity}", load_reference(path), seed)
    for number, (materials, shots) in enumerate(_SMALL_SETS):
        own_seed = 100 * seed + 10 * number + 50
        reference = build_reference(simulated_samples(materials, 25, shots, seed=own_seed))
        shares = [evaluate(reference, ion_counts=(), seed=seed)["unknown"]]
        for longer in (1, 4):
            spots = simulated_samples(materials, 40, longer * shots, seed=own_seed + longer)
            counts = measure_samples(spots, "onboard", 0, Settings(), progress).counts
            labels = judge(reference, counts, counts.sum(axis=1)).labels
            shares.append(float(np.mean(labels == len(reference.classes))))
        what = f"5 × 25 spots of {shots:,} shots: unknown if held out, new, new and 4 × as long"
        text = ", ".join(f"{one:.1%}" for one in shares)
        yield Check(what, text, "≤ 2 %", max(shares) <= _MOST_UNKNOWN)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=("real", "simulated"))
    asked = parser.parse_args()
    checks = [*real_data(asked.data, asked.seed)] if asked.only != "simulated" else []
    conclude([*checks, *(simulated(asked.seed) if asked.only != "real" else ())])


if __name__ == "__main__":
    main()
