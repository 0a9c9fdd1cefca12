"""A spectrum as a reference set sees it, or the reason why the two do not go together."""

from dataclasses import dataclass, replace

import numpy as np

from processors.analysis import Analysis
from processors.classification.alignment import align_to, table_features
from processors.classification.features import KINDS, MassTable, mass_range
from processors.classification.reference import ReferenceSet
from processors.classification.storage import choose_reference
from processors.interface import Context
from processors.noise.live import LiveNoise
from processors.self_calibration import LiveCalibration, is_coarse
from processors.settings import Settings
from tofcore import Calibration, Spectrum
from tofcore.caveat import Caveat
from tofcore.spectrum import Conditions, Polarity

_NOTABLE_LOSS = 0.02
_MOST_UNLISTED = 0.05


@dataclass(frozen=True, slots=True, eq=False)
class Observation:
    """`counts` is None where the spectrum cannot be compared, and `warnings` then say why."""

    reference: ReferenceSet
    """Cut to the spectrum's range of mass, if that is shorter."""
    counts: np.ndarray | None
    ions: float | None
    """The sum of `counts`; None if they are not counts."""
    warnings: tuple[str, ...]
    is_partial: bool = False
    """Whether it has notable peaks for which the set has no feature."""


class Observer:
    """Follows one exposure, and works out its scale again only when the calibration moves."""

    def __init__(self) -> None:
        self._live = LiveCalibration()
        self._noise = LiveNoise()
        self._fit: object = None
        self._frame: tuple[ReferenceSet, Calibration | None, tuple[str, ...]]

    def observe(self, context: Context, final: bool = False) -> Observation:
        """Return the features so far; the final ones depend on the spectrum alone."""
        if final:
            return context.analysis.observation
        if recent := context.unsteady or self._noise.odd(context):
            return recent.observation
        if (fit := self._live.fit(context)) is not self._fit:
            self._fit = fit
            self._frame = _frame(context.analysis, fit.calibration)
        return _observe(context.spectrum, *self._frame)


def observe_spectrum(spectrum: Spectrum, settings: Settings) -> Observation:
    """Return the features of a finished spectrum."""
    return Analysis(spectrum, settings).observation


def observe(analysis: Analysis) -> Observation:
    """Return the features of a finished spectrum, or of a peak list."""
    if analysis.measurement.peak_list is None:
        reference, calibration, warnings = _frame(analysis, analysis.scale.calibration)
        if calibration and any(one.ceiling for one in analysis.detector.overloads):
            why = "the strongest lines are clipped, so the lines' shares are unknown"
            return Observation(reference, None, None, not_classified(why))
        warnings = (*analysis.noise.caveats, *warnings)
        return _observe(analysis.spectrum, reference, calibration, warnings)
    kind = choose_reference(analysis.settings, analysis.conditions.polarity).features.kind
    return observe_table(MassTable.of(analysis.measurement, kind), analysis.settings)


def observe_table(table: MassTable, settings: Settings) -> Observation:
    """Return the features of values at some masses."""
    whole = choose_reference(settings, polarity := table.conditions.polarity)
    lacking = "this list of sums cannot give them"
    reference, warnings = _match(whole, polarity, table.kinds, lacking, table.mass_range)
    if reference is None:
        return Observation(whole, None, None, warnings)
    counts = table_features(reference.features, table)
    seen = _counted(reference, counts, table.conditions, warnings)
    low, high = reference.features.windows.min(), reference.features.windows.max()
    within = np.maximum(table.counts[(table.mz >= low) & (table.mz < high)], 0).sum()
    if reference.features.kind != "peaks" or counts.sum() >= (1 - _MOST_UNLISTED) * within:
        return seen
    why = (
        f"{1 - counts.sum() / within:.0%} of the signal is in peaks that the reference set does "
        "not list, and the class and the mixture leave them out"
    )
    return replace(seen, warnings=(*warnings, Caveat("unfamiliar", why)), is_partial=True)


def kinds_of(calibration: Calibration) -> tuple[str, ...]:
    """Return the feature kinds that a spectrum on this scale can give, best first."""
    return ("integer", "projection") if is_coarse(calibration) else tuple(KINDS)


def _frame(
    analysis: Analysis, calibration: Calibration | None
) -> tuple[ReferenceSet, Calibration | None, tuple[str, ...]]:
    """Return the set and the scale to measure by; no scale if the two do not go together."""
    spectrum = analysis.spectrum
    whole = choose_reference(analysis.settings, spectrum.polarity)
    if calibration is None:
        return whole, None, not_classified("the spectrum has no mass scale")
    lacking = "this spectrum's bins are too coarse for them"
    reference, warnings = _match(
        whole, spectrum.polarity, kinds_of(calibration), lacking, mass_range(spectrum, calibration)
    )
    if reference is None:
        return whole, None, warnings
    if reference.features.kind == "peaks":
        calibration = align_to(reference.features, analysis, calibration)
    return reference, calibration, warnings


def _observe(
    spectrum: Spectrum,
    reference: ReferenceSet,
    calibration: Calibration | None,
    warnings: tuple[str, ...],
) -> Observation:
    if calibration is None:
        return Observation(reference, None, None, warnings)
    counts = reference.features.of_spectrum(spectrum, calibration)
    return _counted(reference, counts, spectrum, warnings)


def _counted(
    reference: ReferenceSet, counts: np.ndarray, conditions: Conditions, warnings: tuple[str, ...]
) -> Observation:
    ions = None if conditions.values == "scaled" else float(counts.sum())
    return Observation(reference, counts, ions, warnings)


def not_classified(why: str) -> tuple[Caveat]:
    """Return the caveat of a spectrum that gets no class."""
    return (Caveat("not_classified", f"not classified: {why}"),)


def _match(
    whole: ReferenceSet,
    polarity: Polarity | None,
    kinds: tuple[str, ...],
    why_lacking: str,
    masses: tuple[float, float],
) -> tuple[ReferenceSet | None, tuple[str, ...]]:
    the_set, kind = f"the reference set {whole.name!r}", whole.features.kind
    if polarity and whole.polarity and polarity != whole.polarity:
        cause = f"wrong polarity: the spectrum is of {polarity} ions, and {the_set}"
        return None, not_classified(f"{cause} of {whole.polarity} ones")
    if kind not in kinds:
        cause = f"wrong kind of features: {the_set} holds {KINDS[kind]}, and {why_lacking}"
        return None, not_classified(f"{cause}; give a --reference built with --features integer")
    covers = f"the spectrum covers only m/z {max(masses[0], 0):.0f} to {masses[1]:.0f}"
    if (reference := whole.within(*masses)) is None:
        return None, not_classified(f"{covers}, too little of {the_set}")

    warnings = []
    if whole.polarity and not polarity:
        why = f"the polarity is unknown; classified as {whole.polarity} ions (--polarity gives it)"
        warnings.append(Caveat("polarity_assumed", why))
    elif polarity and not whole.polarity:
        why = f"{the_set} states no polarity; it is taken to be {polarity} too"
        warnings.append(Caveat("polarity_assumed", why))
    if reference is not whole:
        lost = 1 - whole.patterns[:, whole.features.inside(*masses)].sum(axis=1).min()
        if lost > _NOTABLE_LOSS:
            why = f"{covers}, which leaves out up to {lost:.0%} of a class's signal"
            warnings.append(Caveat("mass_range", why))
    return reference, tuple(warnings)
