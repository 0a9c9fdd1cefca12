"""Posteriors as plain data, with what the user should know before trusting them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from processors.dead_time import why_uncorrected
from processors.posterior.comparison import Rival, WindowFit
from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND, SHIFT, TAILS
from processors.posterior.request import FitRequest
from processors.self_calibration import CalibrationFit
from tofcore import Spectrum

LEVELS = (68, 90, 99)
_LEAST_P_VALUE = 0.002
_CLOSE_LOG_EVIDENCE = 2.0
_FAR_SHIFT_FWHM = 0.25
_SATURATING_IONS_PER_SHOT = 4.0


def describe(draws: np.ndarray) -> dict[str, Any]:
    """Return the median, mean, standard deviation and equal-tailed intervals of draws."""
    tails = (1 - np.array(LEVELS) / 100) / 2
    median, *limits = np.quantile(
        draws, [0.5, *np.column_stack([tails, 1 - tails]).ravel()]
    ).tolist()
    intervals = {str(level): limits[2 * at : 2 * at + 2] for at, level in enumerate(LEVELS)}
    return {
        "median": median,
        "mean": float(draws.mean()),
        "sigma": float(draws.std()),
        "intervals": intervals,
    }


def summarise(
    spectrum: Spectrum,
    scale: CalibrationFit,
    windows: list[WindowFit],
    request: FitRequest,
    ratio: np.ndarray | None,
    peaks: list[dict[str, Any]],
) -> dict[str, Any]:
    """Return what `quicklook fit --json` prints; `peaks` lend their species to unnamed lines."""
    warnings = [*spectrum.notes, *scale.warnings]
    if why := why_uncorrected(spectrum):
        warnings.append(f"ions are the file's counts, with no correction for dead time: {why}")
    for window in windows:
        warnings += [f"at {window.mass:.4g}, {doubt}" for doubt in _doubts(window, spectrum.shots)]
    random = np.random.default_rng(request.seed)
    return {
        "label": spectrum.label,
        "origin": spectrum.origin,
        "shots": spectrum.shots,
        "calibration": scale.as_dict(),
        "dead_time_corrected": why is None,
        "windows": [_window(window, scale, peaks, random) for window in windows],
        "ratio": None if ratio is None else {"of": "/".join(request.ratio_ions), **describe(ratio)},
        "warnings": warnings,
    }


def _window(
    fit: WindowFit, scale: CalibrationFit, peaks: list[dict[str, Any]], random: np.random.Generator
) -> dict[str, Any]:
    assert scale.calibration is not None
    model, points, named = fit.chosen.mode.model, fit.points, fit.chosen.named
    fwhm_bins = model.priors.shape.fwhm_bins
    in_tails = 1 - np.prod(1 - points[:, TAILS], axis=1)
    lines = []
    for line, (times, ions) in enumerate(
        zip(model.times(points).T, points[:, model.ions].T, strict=True)
    ):
        mz, formula, species = scale.calibration.mz(times), None, []
        if line < len(named):
            formula = named[line]
        else:
            mz = mz + scale.mz_sigma(mz) * random.standard_normal(mz.size)
            species = _species_at(float(np.median(times)), float(np.median(mz)), fwhm_bins, peaks)
        lines.append(
            {"formula": formula, "species": species, "mz": describe(mz), "ions": describe(ions)}
        )

    evidence = np.array([rival.log_evidence for rival in fit.rivals])
    odds = np.exp(evidence - evidence.max())
    return {
        "mass": fit.mass,
        "mz_range": scale.calibration.mz(fit.bins.edges[[0, -1]]).tolist(),
        "counts": float(fit.bins.counts.sum()),
        "lines": sorted(lines, key=lambda line: line["mz"]["median"]),
        "line_shape": model.priors.shape.family,
        "fwhm_bins": describe(fwhm_bins * np.exp(points[:, LOG_WIDTH])),
        "tail_fraction": describe(in_tails) if model.priors.shape.tail_fraction else None,
        "background_per_bin": describe(points[:, ROOT_BACKGROUND] ** 2),
        "models": [
            {
                "model": model_name(rival),
                "lines": rival.mode.model.lines,
                "log_bayes_factor": rival.log_evidence - fit.chosen.log_evidence,
                "log_evidence_sigma": rival.log_evidence_sigma,
                "probability": float(share),
                "chosen": rival is fit.chosen,
            }
            for rival, share in zip(fit.rivals, odds / odds.sum(), strict=True)
        ],
        "diagnostics": {
            "converged": fit.chains.converged,
            "r_hat": fit.chains.r_hat,
            "effective_samples": fit.chains.effective_samples,
            "acceptance": fit.chains.acceptance,
            "chains": fit.chains.points.shape[0],
            "steps": fit.chains.points.shape[1],
            "p_value": fit.p_value,
        },
    }


def model_name(rival: Rival) -> str:
    """Return a name such as `2 lines` or `25Mg + 1 other`."""
    unnamed = rival.mode.model.unnamed
    word = ("other" if rival.named else "line") + "s" * (unnamed > 1)
    return " + ".join([*rival.named, *[f"{unnamed} {word}"] * (unnamed > 0)]) or "background alone"


def _species_at(
    time_bins: float, mz: float, fwhm_bins: float, peaks: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Return the candidates of the report's peak here, which had the whole spectrum to go by."""
    nearest = min(peaks, key=lambda peak: abs(peak["time_bins"] - time_bins), default=None)
    if nearest is None or abs(nearest["time_bins"] - time_bins) > fwhm_bins / 4:
        return []
    return [one | {"delta_mz": one["delta_mz"] + mz - nearest["mz"]} for one in nearest["species"]]


def _doubts(fit: WindowFit, shots: int | None) -> Iterator[str]:
    mode, shown = fit.chosen.mode, model_name(fit.chosen)
    if not fit.chains.converged:
        yield "the chains have not converged: name the lines (--species) or fit fewer (--lines)"
    if fit.p_value < _LEAST_P_VALUE:
        yield "the model misses the counts by more than their noise: the intervals are too narrow"
    others = (rival for rival in fit.rivals if rival is not fit.chosen)
    best = max(others, key=lambda rival: rival.log_evidence)
    if (lead := best.log_evidence - fit.chosen.log_evidence) > -_CLOSE_LOG_EVIDENCE:
        how = "better" if lead > 0 else "nearly as well"
        yield f"'{model_name(best)}' explains the counts {how}; the intervals assume '{shown}'"
    if abs(widths := mode.point[SHIFT] / mode.model.priors.shape.fwhm_bins) > _FAR_SHIFT_FWHM:
        yield f"the named lines lie {widths:+.1f} widths off: the mass scale or the names are wrong"
    if shots and mode.point[mode.model.ions].max() > _SATURATING_IONS_PER_SHOT * shots:
        yield "a line saturates the detector, so its ions rest on the shape of its leading edge"
