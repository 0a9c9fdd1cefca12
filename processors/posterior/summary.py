"""Posteriors as plain data, with what the user should know before trusting them."""

from typing import Any

import numpy as np

from processors.dead_time import why_uncorrected
from processors.posterior.comparison import WindowFit
from processors.posterior.doubts import doubts
from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND
from processors.posterior.request import FitRequest
from processors.self_calibration import CalibrationFit
from tofcore import Spectrum

LEVELS = (68, 90, 99)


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
    assert scale.calibration is not None
    for window in windows:
        found = doubts(window, scale.calibration, scale.polarity_of(spectrum))
        warnings += [f"at {window.mass:.4g}, {doubt}" for doubt in found]
    spaced = any(len(window.chosen.named) > 1 for window in windows)
    if spaced and not scale.refitted and request.scale_error is None:
        warnings.append("the named ions' shares take the mass scale as exact: see --scale-error")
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
    in_skirts = 1 - np.prod(1 - points[:, model.skirts], axis=1)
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
        "line_shape": "irregular" if model.priors.irregular else model.priors.shape.family,
        "fwhm_bins": describe(fwhm_bins * np.exp(points[:, LOG_WIDTH])),
        "skirt_fraction": describe(in_skirts) if model.priors.irregular else None,
        "background_per_bin": describe(points[:, ROOT_BACKGROUND] ** 2),
        "models": [
            {
                "model": rival.name,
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


def _species_at(
    time_bins: float, mz: float, fwhm_bins: float, peaks: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Return the candidates of the report's peak here, which had the whole spectrum to go by."""
    nearest = min(peaks, key=lambda peak: abs(peak["time_bins"] - time_bins), default=None)
    if nearest is None or abs(nearest["time_bins"] - time_bins) > fwhm_bins / 4:
        return []
    return [one | {"delta_mz": one["delta_mz"] + mz - nearest["mz"]} for one in nearest["species"]]
