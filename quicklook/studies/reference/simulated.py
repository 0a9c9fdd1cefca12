"""Reference spectra from the simulator, and the recipe of the built-in sets."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import sim
from processors.classification import Sample
from processors.classification.reference import BACKGROUND
from tofcore import Instrument, Spectrum
from tofcore.spectrum import Polarity

SPOTS, SHOTS = 40, 500_000
NAME = "19 minerals and background"

_SUBSTRATES = ("gold", "silver")
_INSTRUMENTS = ("cosima", "cosima-broad")
# Ranges that spots are drawn from: evenly in the square root, which is how the model sees spread.
_RANGES = {
    "coverage": (0.25, 1.0),
    "contamination": (0.0, 3.0),
    "ion_yield": (0.4, 4.0),
    "background_per_shot": (0.0, 0.05),
}
# Far above the seeds that people type, so that their runs are never among the reference spectra.
_LEAST_SEED = 2**40


def simulated_samples(
    materials: Sequence[str] = (),
    spots: int = SPOTS,
    shots: int = SHOTS,
    polarity: Polarity = "positive",
    instrument: Instrument | None = None,
    seed: int = 0,
) -> list[Sample]:
    """Return spots on each material, by default the minerals, and on the blank substrates.

    On top of the simulator's own spread, spots differ in substrate, coverage, contamination,
    yield, background and, unless an instrument is given, line width. One in five keeps the nominal
    mass scale, as a live exposure must until it has lines to refit on.
    """
    samples, random = [], np.random.default_rng(seed)
    for label in dict.fromkeys((*(materials or sim.MINERALS), BACKGROUND)):
        for spot in range(spots):
            substrate = _SUBSTRATES[spot % 2]
            read = partial(
                _simulate,
                material=substrate if label == BACKGROUND else label,
                substrate=substrate,
                instrument=instrument or _INSTRUMENTS[spot // 2 % 2],
                polarity=polarity,
                shots=shots,
                seed=int(random.integers(_LEAST_SEED, 2 * _LEAST_SEED)),
                **{key: random.uniform(*np.sqrt(ends)) ** 2 for key, ends in _RANGES.items()},
            )
            name = f"{label}, spot {spot + 1}"
            samples.append(Sample(label, read, name=name, recalibrate=spot % 5 != 4))
    return samples


def _simulate(**keys: Any) -> Spectrum:
    return sim.simulate_material(**keys).spectrum()
