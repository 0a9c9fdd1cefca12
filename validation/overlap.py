"""The classifier against plain peers, on simulated rocks whose classes overlap heavily.

python -m validation.overlap [--seed N] [--sets N]
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np

import sim
from processors.classification import Sample, build_reference, tuning
from quicklook.show.terminal import progress
from quicklook.studies.reference.evaluation import evaluate
from validation.verdict import Check, conclude

_MUDSTONE = {
    "smectite": 0.4, "orthoclase": 0.15, "albite": 0.12, "calcite": 0.12, "dolomite": 0.06,
    "sulfide": 0.06, "pyrene": 0.05, "ilmenite": 0.02, "zirconia": 0.01, "sphalerite": 0.01,
}  # fmt: skip
_CLASS_SPREAD, _SPOT_SPREAD = 0.2, 0.5
_SIZES = ((50, 50, 50, 50), (24, 24, 24, 24, 24), (90, 50, 30, 20), (80, 80, 80))


def mudstones(sizes: Sequence[int], seed: int) -> list[Sample]:
    """Return spots whose minerals vary by 50 %, in classes that differ by 20 %."""
    random, samples = np.random.default_rng(seed), []
    for number, size in enumerate(sizes):
        usual = np.array([*_MUDSTONE.values()]) * random.lognormal(0, _CLASS_SPREAD, len(_MUDSTONE))
        for _ in range(size):
            areas = usual * random.lognormal(0, _SPOT_SPREAD, usual.size)
            parts = dict(zip(_MUDSTONE, areas / areas.sum(), strict=True))
            keys: dict[str, Any] = {"coverage": 1.0, "contamination": random.lognormal(0, 0.5)}
            spot = sim.simulate_material(parts, 100_000, int(random.integers(2**40)), **keys)
            samples.append(Sample(f"rock {number + 1}", spot.spectrum))
    return samples


def checks(seed: int, sets: int) -> Iterator[Check]:
    """Yield κ on each set, and the mean of all."""
    rows = []
    for number in progress(range(sets), "Sets"):
        sizes = _SIZES[number % len(_SIZES)]
        reference = build_reference(mudstones(sizes, 1000 * (seed + 1) + number))
        found = evaluate(reference, ion_counts=(), seed=seed)
        with patch.object(tuning, "_OVERLAP", 1.0):
            own_spread = evaluate(reference, ion_counts=(), seed=seed)["kappa_with_unknown"]
        peers = (one["kappa"] for one in found["peers"].values())
        rows.append((found["kappa_with_unknown"], own_spread, *peers))
        yield Check(f"classes of {sizes}", ", ".join(f"{one:.2f}" for one in rows[-1]))
    ours, _, *theirs = mean = np.mean(rows, axis=0)
    what = "mean κ: ours, with each class's own spread, logistic, LDA"
    text = ", ".join(f"{one:.3f}" for one in mean)
    yield Check(what, text, "ours ≥ the best peer − 0.02", bool(ours >= max(theirs) - 0.02))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sets", type=int, default=8)
    conclude(list(checks(**vars(parser.parse_args()))))
