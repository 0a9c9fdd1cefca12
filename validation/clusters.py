"""How often `cluster` finds the groups that were put in, and no others.

python -m validation.clusters [--seed N] [--trials N]
"""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np

import quicklook as ql
import sim
from quicklook.show.terminal import progress
from validation.verdict import Check, conclude

_SHOTS = 10_000


def _is_exact(exposures: Sequence[sim.SimulatedExposure], odd: int = 0) -> bool:
    """Say whether the groups are the materials, and just the last `odd` spots are outliers."""
    labels = ql.cluster([one.spectrum() for one in exposures]).labels
    usual = len(labels) - odd
    pairs = {(one.material, label) for one, label in zip(exposures, labels[:usual], strict=False)}
    is_one_to_one = len(pairs) == len(dict(pairs)) == len({label for _, label in pairs} - {None})
    return is_one_to_one and labels[usual:] == [None] * odd


def checks(seed: int, trials: int) -> Iterator[Check]:
    """Yield the share of trials in which every single spot is placed rightly."""
    random = np.random.default_rng(seed)

    def spots(materials: Sequence[str], each: int) -> list[sim.SimulatedExposure]:
        seeds = iter(random.integers(2**40, size=len(materials) * each).tolist())
        return [sim.simulate_material(one, _SHOTS, next(seeds)) for one in [*materials] * each]

    def some(names: Sequence[str], count: int) -> list[str]:
        return list(map(str, random.choice(names, count, replace=False)))

    found = []
    for _ in progress(range(trials), "Trials"):
        raster = sim.load_scenario("raster", seed=int(random.integers(100, 2**40)))
        three = spots(some(sim.MINERALS, 3), 8) + spots(some(sim.materials("other"), 1), 1)
        one = spots(some(sim.MINERALS, 1), 25)
        found.append((_is_exact(list(raster.exposures())), _is_exact(one), _is_exact(three, 1)))
    rasters, alone, mixed = np.sum(found, axis=0).tolist()
    met = rasters >= 0.9 * trials
    yield Check("the raster: three grains and gold", f"{rasters} of {trials}", "≥ 90 %", met)
    met = alone >= 0.9 * trials
    yield Check("25 spots of one mineral: one group", f"{alone} of {trials}", "≥ 90 %", met)
    yield Check("8 spots each of any three minerals, and an outlier", f"{mixed} of {trials}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, default=20)
    conclude(list(checks(**vars(parser.parse_args()))))
