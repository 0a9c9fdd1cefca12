"""Unmixing the columns of tables, or spectra against a reference set."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from processors.analysis import Analysis
from processors.classification import ReferenceSet
from processors.mixture import Decomposition, Signal, decompose
from processors.mixture.diagnostics import MOST_MISFIT, WITHHELD
from processors.results.record import Record, WithCaveats
from processors.results.sample import Fraction, Mixture
from quicklook.studies.unmix.experiment import Experiment
from tofcore.caveat import Caveat

_NOTABLE_ERROR_SCALE = 2.0
_ALIKE = 0.9999


@dataclass
class Pattern(Record):
    """A component's share of its signal in each channel."""

    prior_only: bool
    shares: list[float]
    sigma: list[float]


@dataclass(kw_only=True)
class Unmixed(WithCaveats, Mixture):
    """One mixture. `fractions` is None if it could not be unmixed, and the caveats say why."""

    name: str
    file: str | None = None
    errors: list[str] | None = None
    """Where a table's errors come from."""
    error_scale: float = 1.0
    channels: list[str] = field(default_factory=list)
    patterns: dict[str, Pattern] | None = None
    _signal: np.ndarray | None = None
    _set: ReferenceSet | None = None

    _only_with: ClassVar = {
        "file": (),
        "reference": (),
        "errors": ("error_scale", "channels", "patterns"),
    }


def unmix_table(experiment: Experiment, resamples: int, seed: int) -> Iterator[Unmixed]:
    """Yield each mixture. They are solved together only if they share a pattern to be found."""
    together = [experiment.mixtures] if experiment.priors else [[m] for m in experiment.mixtures]
    for mixtures in together:
        found = decompose(mixtures, experiment.pure, experiment.priors, resamples, seed)
        for row, mixture in enumerate(mixtures):
            yield _result(experiment, found, row, mixture)


def unmix_spectrum(analysis: Analysis, source: str) -> Unmixed:
    """Return a spectrum or a peak list, unmixed as the live processor would."""
    known, seen, (mixture, caveats, _) = analysis.conditions, analysis.observation, analysis.mixture
    declined = {"fractions": None, "explained": False, "misfit": None}
    return Unmixed(
        **vars(mixture) if mixture else declined,  # type: ignore[arg-type]
        name=known.label or Path(source).name,
        file=source,
        caveats=[*(Caveat.of(one, "source") for one in (*known.notes, *seen.warnings)), *caveats],
        _signal=seen.counts,
        _set=seen.reference,
    )


def _result(experiment: Experiment, found: Decomposition, row: int, mixture: Signal) -> Unmixed:
    components, misfit = [*experiment.pure, *experiment.priors], float(found.misfit[row])
    names = [one.name for one in components]
    fractions = map(Fraction, found.fractions[row].tolist(), found.fraction_sigma[row].tolist())
    prior_only = (one in experiment.priors for one in components)
    patterns = map(Pattern, prior_only, found.patterns.T.tolist(), found.pattern_sigma.T.tolist())
    return Unmixed(
        name=mixture.name,
        fractions=dict(zip(names, fractions, strict=True)),
        explained=misfit <= MOST_MISFIT,
        misfit=misfit,
        errors=experiment.errors,
        error_scale=found.error_scale,
        diagnostics=found.diagnostics,
        channels=experiment.channels,
        patterns=dict(zip(names, patterns, strict=True)),
        caveats=list(_caveats(components, found, misfit)),
        _signal=mixture.shares,
    )


def _caveats(components: Sequence[Signal], found: Decomposition, misfit: float) -> Iterator[Caveat]:
    if misfit > MOST_MISFIT:
        yield Caveat(
            "unexplained",
            f"the components do not explain this mixture: at least {misfit:.0%} of its signal is "
            f"left over, {WITHHELD}",
        )
    if found.error_scale > _NOTABLE_ERROR_SCALE:
        why = f"residuals are {found.error_scale:.2g} times the errors, which were widened to match"
        yield Caveat("misfit", why)
    if not found.converged:
        why = "the solver stopped short of its tolerance"
        yield Caveat("not_converged", why)
    patterns = np.array([one.shares / np.linalg.norm(one.shares) for one in components])
    alike = np.argwhere(np.triu(patterns @ patterns.T, 1) > _ALIKE)
    for first, second in alike:
        names = f"{components[first].name!r} and {components[second].name!r}"
        why = f"{names} have all but the same pattern, so only their sum is measured"
        yield Caveat("ambiguous", why)
    if not alike.size and np.linalg.matrix_rank(patterns, 1e-6) < len(components):
        why = "some components are mixtures of the others, so entropy and not data splits them"
        yield Caveat("ambiguous", why)
