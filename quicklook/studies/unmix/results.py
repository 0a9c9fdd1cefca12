"""Unmixing the columns of tables, or spectra against a reference set, into results as data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from processors import Settings
from processors.classification import Observation, observe_spectrum
from processors.classification.features import MassTable
from processors.classification.observation import observe_table
from processors.mixture import Decomposition, Signal, decompose
from processors.mixture.diagnostics import MOST_MISFIT
from processors.mixture.processor import unmix_observation
from quicklook.studies.unmix.experiment import Experiment
from tofcore.events import SingleIons
from tofcore.formats import PeakListFile, ReadOptions, read_measurements

_NOTABLE_ERROR_SCALE = 2.0
_ALIKE = 0.9999


@dataclass(frozen=True, slots=True, eq=False)
class Unmixed:
    """One mixture: its result as plain data, and the signal that was measured."""

    result: dict[str, Any]
    measured: np.ndarray | None
    seen: Observation | None = None


def unmix_table(experiment: Experiment, resamples: int, seed: int) -> Iterator[Unmixed]:
    """Yield each mixture. They are solved together only if they share a pattern to be found."""
    together = [experiment.mixtures] if experiment.priors else [[m] for m in experiment.mixtures]
    for mixtures in together:
        found = decompose(mixtures, experiment.pure, experiment.priors, resamples, seed)
        for row, mixture in enumerate(mixtures):
            yield Unmixed(_result(experiment, found, row, mixture.name), mixture.shares)


def unmix_spectra(
    paths: Sequence[Path], options: ReadOptions, settings: Settings
) -> Iterator[Unmixed]:
    """Yield each spectrum or peak list in the files, unmixed as the live processor would."""
    for path in paths:
        for found in read_measurements(path, options):
            own = found.spectrum if isinstance(found, SingleIons) else found
            if isinstance(own, PeakListFile):
                seen = observe_table(MassTable.of_peak_list(own.peak_list, own.polarity), settings)
            else:
                seen = observe_spectrum(own, settings)
            product = unmix_observation(seen)
            result: dict[str, Any] = {"name": own.label or path.name, "file": str(path)}
            result |= product["mixture"] or {"fractions": None}
            result["warnings"] = [*own.notes, *seen.warnings, *product["warnings"]]
            yield Unmixed(result, seen.counts, seen)


def _result(experiment: Experiment, found: Decomposition, row: int, name: str) -> dict[str, Any]:
    components = [*experiment.pure, *experiment.priors]
    misfit = float(found.misfit[row])
    return {
        "name": name,
        "fractions": {
            one.name: {"fraction": fraction, "sigma": sigma}
            for one, fraction, sigma in zip(
                components,
                found.fractions[row].tolist(),
                found.fraction_sigma[row].tolist(),
                strict=True,
            )
        },
        "basis": "signal",
        "explained": misfit <= MOST_MISFIT,
        "misfit": misfit,
        "errors": experiment.errors,
        "error_scale": found.error_scale,
        "diagnostics": found.diagnostics,
        "channels": experiment.channels,
        "patterns": {
            one.name: {
                "prior_only": column >= len(experiment.pure),
                "shares": found.patterns[:, column].tolist(),
                "sigma": found.pattern_sigma[:, column].tolist(),
            }
            for column, one in enumerate(components)
        },
        "warnings": list(_warnings(components, found, misfit)),
    }


def _warnings(components: Sequence[Signal], found: Decomposition, misfit: float) -> Iterator[str]:
    if misfit > MOST_MISFIT:
        yield (
            f"the components do not explain this mixture: at least {misfit:.0%} of its signal is "
            "left over, so do not trust the fractions"
        )
    if found.error_scale > _NOTABLE_ERROR_SCALE:
        yield f"residuals are {found.error_scale:.2g} times the errors, which were widened to match"
    if not found.converged:
        yield "the solver stopped short of its tolerance"
    patterns = np.array([one.shares / np.linalg.norm(one.shares) for one in components])
    alike = np.argwhere(np.triu(patterns @ patterns.T, 1) > _ALIKE)
    for first, second in alike:
        names = f"{components[first].name!r} and {components[second].name!r}"
        yield f"{names} have all but the same pattern, so only their sum is measured"
    if not alike.size and np.linalg.matrix_rank(patterns, 1e-6) < len(components):
        yield "some components are mixtures of the others, so entropy and not data splits them"
