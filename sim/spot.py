"""What one spot of a sample emits: its materials and contamination, with their spread."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from molmass import ELECTRON, ELEMENTS

from sim.lines import Lines
from sim.material import Emission, Material, built_in
from tofcore import Calibration
from tofcore.spectrum import Polarity

# Standard deviations from spot to spot; those of factors are of the natural logarithm.
_COVERAGE_LOG_ODDS = 0.7
_YIELD = 0.3
_CONTAMINANT = 0.5
_ELEMENT = 0.12
_CLUSTERING = 0.12
_OFFSET_BINS = 0.7
_SLOPE = 1e-4
_FARTHEST_SIGMAS = 3.0

_ELECTRONS = Lines(np.array([ELECTRON.mass]), np.array([0.02]), ("e",), np.array([8.0]))


@dataclass(frozen=True, slots=True)
class Spread:
    """Draws one spot's departures from the usual; a `scale` of 0 turns them off."""

    random: np.random.Generator
    scale: float

    def coverage(self, usual: float) -> float:
        """Return the share of the beam that falls on the grain."""
        odds = float(self.factors(_COVERAGE_LOG_ODDS)[0])
        return usual * odds / (usual * odds + (1 - usual))

    def calibration(self, usual: Calibration) -> Calibration:
        """Return the mass scale, which moves with the height and charge of the spot."""
        offset, slope = self._normals(2).tolist()
        return Calibration(usual.offset + _OFFSET_BINS * offset, usual.slope * (1 + _SLOPE * slope))

    def factors(self, sigma: float, size: int = 1) -> np.ndarray:
        """Return log-normal factors with a median of 1."""
        return np.exp(sigma * self._normals(size))

    def yields(self, emission: Emission) -> np.ndarray:
        """Return a material's ions a shot. Isotope ratios do not vary."""
        by_element = emission.holds_element @ (_ELEMENT * self._normals(len(ELEMENTS) + 1))
        by_size = emission.atoms ** (_CLUSTERING * self._normals(1))
        return emission.ions_per_shot * np.exp(by_element) * by_size

    def _normals(self, size: int) -> np.ndarray:
        normals = self.random.standard_normal(size)
        return self.scale * normals.clip(-_FARTHEST_SIGMAS, _FARTHEST_SIGMAS)


def spot_lines(
    surface: list[tuple[Material, float]],
    polarity: Polarity,
    ion_yield: float,
    contamination: float,
    spread: Spread,
    substrate: Material | None = None,
) -> Lines:
    """Return the lines of materials that each fill a share of the beam, in order of mass."""
    ion_yield *= spread.factors(_YIELD)[0]
    layers = [
        (contaminant, contamination * spread.factors(_CONTAMINANT)[0])
        for contaminant in built_in().contaminants.values()
    ]
    masses: dict[str, float] = {}
    yields: dict[str, float] = {}
    of_grains: dict[str, float] = {}
    for number, (material, amount) in enumerate(layers + surface):
        emission = material.emission(polarity)
        ions = spread.yields(emission) * (amount * ion_yield)
        if amount * ion_yield > 0:
            masses.update(zip(emission.formula, emission.mz.tolist(), strict=True))
            for formula, ions_per_shot in zip(emission.formula, ions.tolist(), strict=True):
                yields[formula] = yields.get(formula, 0.0) + ions_per_shot
                if number >= len(layers) and material is not substrate:
                    of_grains[formula] = of_grains.get(formula, 0.0) + ions_per_shot
    lines = _in_order(masses, yields, of_grains)
    return _ELECTRONS + lines if polarity == "negative" else lines


def _in_order(
    masses: Mapping[str, float], yields: Mapping[str, float], of_grains: Mapping[str, float]
) -> Lines:
    formulas = tuple(sorted(masses, key=masses.__getitem__))
    return Lines(
        np.array([masses[formula] for formula in formulas]),
        np.array([yields[formula] for formula in formulas]),
        formulas,
        np.ones(len(formulas)),
        np.array([of_grains.get(formula, 0.0) / (yields[formula] or 1) for formula in formulas]),
    )
