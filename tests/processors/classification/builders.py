"""Small made-up classes, whose truth is known and which fit in milliseconds."""

import numpy as np

from processors import Settings
from processors.classification import Sample, build_reference, save_reference
from processors.classification.features import MassTable
from processors.classification.observation import observe_table
from processors.classification.verdict import classify
from tofcore.spectrum import Conditions, bare_profile

MASSES = np.arange(1.0, 41)
_COMMON = np.random.default_rng(0).lognormal(0, 1, MASSES.size)


def pattern(number, random, spread=0.1):
    """Class n has three times the common signal at mass 10 + n; spots vary on every mass."""
    shares = np.where(10 + number == MASSES, 3 * _COMMON + 1, _COMMON)
    shares = shares * random.lognormal(0, spread, MASSES.size)
    return shares / shares.sum()


def table(counts, polarity="positive", **facts):
    known = Conditions(bare_profile(), polarity=polarity, **facts)
    return MassTable(MASSES[: len(counts)], np.asarray(counts, float), ("integer",), known)


def sample(label, data, group=""):
    return Sample(label, lambda: data, group)


def samples(sizes=(12, 12, 12), seed=0, ions=100_000):
    random = np.random.default_rng(seed)
    return [
        sample("abcdef"[number], table(random.poisson(ions * pattern(number, random))))
        for number, size in enumerate(sizes)
        for _ in range(size)
    ]


def saved(folder, labelled, **options):
    """Build a set, and return the settings that name its file."""
    save_reference(build_reference(labelled, **options), folder / "set.npz", force=True)
    return Settings(reference=folder / "set.npz")


def product(data, settings):
    return classify(observe_table(data, settings)).as_product("classification")
