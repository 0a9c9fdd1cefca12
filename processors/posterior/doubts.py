"""What the user should know before trusting a window's posteriors."""

import math
from collections.abc import Iterator

import numpy as np

from processors.posterior.comparison import WindowFit
from processors.posterior.kernels import LOG_WIDTH, SHIFT
from processors.species import interferences
from tofcore import Calibration, ion_mz
from tofcore.caveat import Caveat
from tofcore.spectrum import Polarity

_LEAST_P_VALUE = 0.002
_CLOSE_LOG_EVIDENCE = 2.0
_WIDE_SIGMAS, _WIDE_SCALES = 3.0, 1.5
_HIDDEN_FWHM = 0.75
_FAR_SHIFT_FWHM = 0.25
"""Named lines that lie further off than this are likely to be other lines."""
_TAIL_FWHM, _TAIL_SHARE = 6.0, 0.1


def doubts(fit: WindowFit, scale: Calibration, polarity: Polarity) -> Iterator[Caveat]:
    """Yield each warning about a window."""
    if not fit.chains.converged:
        why = "the chains have not converged: name the lines (--species) or fit fewer (--lines)"
        yield Caveat("not_converged", why)
    if fit.p_value < _LEAST_P_VALUE:
        misfit = fit.chosen.mode.model.priors.misfit
        how = f"widened {misfit**0.5:.1f} times" if misfit > 1 else "too narrow"
        why = f"the model misses the counts by more than their noise: the intervals are {how}"
        yield Caveat("misfit", why)
    if not fit.bins.live.all():
        why = "the detector is saturated, so ions rest on the shape of the line's flanks"
        yield Caveat("saturated", why)
    yield from _of_rivals(fit)
    yield from _of_blends(fit, scale, polarity)
    if fit.chosen.mode.model.priors.irregular:
        yield from _of_tails(fit, scale)


def _of_tails(fit: WindowFit, scale: Calibration) -> Iterator[Caveat]:
    """A real tail can have humps, which one window cannot tell from lines."""
    model, point = fit.chosen.mode.model, np.median(fit.points, axis=0)
    times, ions = model.times(point), point[model.ions]
    behind_fwhm = (times - times[ions.argmax()]) / model.priors.shape.fwhm_bins
    in_tail = (behind_fwhm > 0) & (behind_fwhm < _TAIL_FWHM) & (ions < _TAIL_SHARE * ions.max())
    in_tail[: len(fit.chosen.named)] = False
    if in_tail.any():
        masses = " and ".join(f"{mz:.3f}" for mz in scale.mz(np.sort(times[in_tail])))
        why = f"what is fitted at m/z {masses} may be only the tail of the strongest line"
        yield Caveat("ambiguous", why)


def _of_rivals(fit: WindowFit) -> Iterator[Caveat]:
    others = (rival for rival in fit.rivals if rival is not fit.chosen)
    best = max(others, key=lambda rival: rival.log_evidence)
    lead = best.log_evidence - fit.chosen.log_evidence
    if lead > 0 and not best.mode.model.lines:
        why = "no line is evident: read the intervals as upper limits"
        yield Caveat("upper_limit", why)
    elif lead > -_CLOSE_LOG_EVIDENCE:
        how = "better" if lead > 0 else "nearly as well"
        why = f"'{best.name}' explains the counts {how}; the intervals assume '{fit.chosen.name}'"
        yield Caveat("ambiguous", why)


def _of_blends(fit: WindowFit, scale: Calibration, polarity: Polarity) -> Iterator[Caveat]:
    priors, named = fit.chosen.mode.model.priors, fit.chosen.named
    fwhm_bins, log_widths = priors.shape.fwhm_bins, fit.points[:, LOG_WIDTH]
    if abs(widths := np.median(fit.points[:, SHIFT]) / fwhm_bins) > _FAR_SHIFT_FWHM:
        why = f"the named lines lie {widths:+.1f} widths off: the mass scale or the names are wrong"
        yield Caveat("scale_contradicted", why)
    least = max(_WIDE_SIGMAS * log_widths.std(), _WIDE_SCALES * priors.width_scale)
    if log_widths.mean() > least and not priors.irregular:
        wider = math.expm1(log_widths.mean())
        why = f"lines are {wider:.0%} wider than usual, as a blend is: name its ions (--species)"
        yield Caveat("blend", why)

    fitted = {round(ion_mz(formula), 6) for formula in named}
    for formula in named:
        reach_mz = _HIDDEN_FWHM * fwhm_bins * scale.mz_per_bin(scale.time_bins(ion_mz(formula)))
        near = interferences(formula, polarity, reach_mz)
        if hidden := ",".join(one for one in near if round(ion_mz(one), 6) not in fitted):
            why = f"{formula} may hide {hidden}; add --species {hidden} to part them"
            yield Caveat("blend", why)
