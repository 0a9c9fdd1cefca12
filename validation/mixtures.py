"""Mixtures of simulated materials: Chen's design, the errors' coverage, and misfit.

Run `python -m validation.mixtures`; it takes about a minute.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

import sim
from benchmarks.mixture import radical_problem, solve_directly
from processors.analysis import Analysis
from processors.classification import Sample, build_reference
from processors.classification.observation import Observation
from processors.mixture import Signal, decompose
from processors.mixture.processor import unmix_observation
from processors.mixture.solver import solve
from processors.self_calibration import self_calibrate
from tofcore import Spectrum
from validation.verdict import Check, conclude

CHEN_DESIGN = (
    np.array(
        [
            *([6, 0, 0], [0, 6, 0], [0, 0, 6]),
            *([3, 3, 0], [3, 0, 3], [0, 3, 3], [2, 2, 2]),
            *([4, 1, 1], [1, 4, 1], [1, 1, 4]),
        ]
    )
    / 6
)
"""Table 5.1 of Chen (2006): three pure samples, three binary mixtures and four ternary ones."""

_TRIPLES = (("olivine", "albite", "calcite"), ("glycine", "polystyrene", "polyethylene"))


def chen_errors(
    names: Sequence[str], spots: int, spread: bool, shots: int = 30_000, pure_spots: int = 30
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return errors and σ (points, spots, components) by the live method, and errors by `unmix`.

    The truth is each material's share of that spot's ions: it is not its share of the area, since
    materials and spots differ in yield. Grains fill the beam.
    """

    def spot(areas: np.ndarray, seed: int) -> sim.SimulatedExposure:
        # With a trace of every material, one seed gives each the same yields at any areas.
        parts = dict(zip(names, np.maximum(areas, 1e-12), strict=True))
        return sim.simulate_material(parts, shots, seed, coverage=1.0, spread=spread)

    samples = [
        Sample(name, spot(np.eye(3)[member], 1000 * member + seed).spectrum)
        for member, name in enumerate(names)
        for seed in range(pure_spots)
    ]
    reference = build_reference(samples)
    own = [reference.counts[reference.labels == member] for member in range(3)]
    pure = [Signal(name, rows, np.sqrt(rows + 1)) for name, rows in zip(names, own, strict=True)]
    live, sigmas, table = np.zeros((3, len(CHEN_DESIGN), spots, 3))
    for (point, areas), repeat in product(enumerate(CHEN_DESIGN), range(spots)):
        seed = 10_000 + 100 * point + repeat
        spectrum = spot(areas, seed).spectrum()
        yields = np.array([spot(row, seed).lines.ions_per_shot.sum() for row in np.eye(3)])
        calibration = self_calibrate(spectrum).calibration
        assert calibration is not None
        counts = reference.features.of_spectrum(spectrum, calibration)
        found = unmix_observation(Observation(reference, counts, counts.sum(), ()))
        truth = areas * yields / (areas @ yields)
        fractions = [found.as_product("mixture")["mixture"]["fractions"][name] for name in names]
        live[point, repeat] = [one["fraction"] for one in fractions] - truth
        sigmas[point, repeat] = [one["sigma"] for one in fractions]
        mixture = Signal("", counts, np.sqrt(counts + 1))
        table[point, repeat] = decompose([mixture], pure, resamples=2).fractions[0] - truth
    return live, sigmas, table


def _chen() -> Iterator[Check]:
    for names in _TRIPLES:
        for spots, spread in ((1, False), (30, True)):
            live, sigmas, table = chen_errors(names, spots, spread)
            what = f"Chen, {'/'.join(names)}, " + ("mean of 30 spots" if spread else "no spread")
            for method, errors in (("processor", live), ("table", table)):
                worst = np.abs(errors.mean(axis=1)).max()
                yield Check(f"{what}, {method}", f"{worst:.3f}", "≤ 0.03", bool(worst <= 0.03))
            if spread:
                rms, held = np.sqrt(np.mean(live**2)), np.mean(np.abs(live) <= 2 * sigmas)
                text, met = f"{rms:.3f}, {held:.0%}", bool(0.93 <= held <= 0.98)
                yield Check("  one spot: rms error, share within 2 σ", text, "93 to 98 %", met)


def _dual_and_direct() -> Check:
    apart = 0.0
    for problem in (radical_problem(seed=seed) for seed in range(10)):
        dual, (fractions, patterns, _) = solve(problem), solve_directly(problem)
        apart = max(
            apart, *(abs(dual.fractions - fractions).max(), abs(dual.patterns - patterns).max())
        )
    return Check(
        "Dual less direct, 10 problems of 6 × 12 × 6", f"{apart:.1e}", "< 1e-3", apart < 1e-3
    )


def _built_in() -> Iterator[Check]:
    def mixture_of(name: str | dict[str, float], seed: int) -> dict:
        spectrum: Spectrum = sim.simulate_material(name, 30_000, seed).spectrum()
        return dict(Analysis(spectrum).mixture.as_product("mixture")["mixture"])

    def mixtures_of(names: Sequence[str], first_seed: int) -> list[tuple[str, dict]]:
        spots = enumerate(list(names) * 8, first_seed)
        return [(name, mixture_of(name, seed)) for seed, name in spots]

    members = mixtures_of(sim.MINERALS, 70_000)
    largest = np.mean([next(iter(found["fractions"])) == name for name, found in members])
    own = np.median([found["fractions"][name]["fraction"] for name, found in members])
    yield Check("One mineral: it is the largest; its median fraction", f"{largest:.0%}; {own:.2f}")
    flagged = np.mean([not found["explained"] for _, found in members])
    yield Check("Minerals called unexplained", f"{flagged:.1%}", "≤ 5 %", bool(flagged <= 0.05))
    random, flags = np.random.default_rng(0), []
    for seed in range(90_000, 90_100):
        parts = random.choice(sim.MINERALS, 2 + seed % 2, replace=False).tolist()
        areas = dict(zip(parts, random.dirichlet([3] * len(parts)).tolist(), strict=True))
        flags.append(not mixture_of(areas, seed)["explained"])
    flagged = np.mean(flags)
    yield Check("Two or three minerals called so", f"{flagged:.1%}", "≤ 5 %", bool(flagged <= 0.05))
    others = mixtures_of([*sim.materials("other"), *sim.materials("organic")], 80_000)
    flagged = np.mean([not found["explained"] for _, found in others])
    yield Check("Other materials called so", f"{flagged:.1%}", "≥ 90 %", bool(flagged >= 0.9))
    passed = Counter(name for name, found in others if found["explained"])
    yield Check("  spots of 8 that pass as minerals", str(dict(passed)))


if __name__ == "__main__":
    conclude([_dual_and_direct(), *_chen(), *_built_in()])
