"""Posteriors in short, with what the user should know before trusting them."""

import numpy as np

from processors.analysis import Analysis
from processors.posterior.comparison import WindowFit
from processors.posterior.doubts import doubts
from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND
from processors.posterior.request import FitRequest
from processors.results import posteriors as r
from processors.results.peaks import Candidate, Peak
from processors.self_calibration import CalibrationFit
from tofcore.caveat import Caveat

LEVELS = (68, 90, 99)


def describe(draws: np.ndarray) -> r.Estimate:
    """Return the median, mean, standard deviation and equal-tailed intervals of draws."""
    tails = (1 - np.array(LEVELS) / 100) / 2
    median, *limits = np.quantile(
        draws, [0.5, *np.column_stack([tails, 1 - tails]).ravel()]
    ).tolist()
    intervals = {str(level): limits[2 * at : 2 * at + 2] for at, level in enumerate(LEVELS)}
    mean, sigma = float(draws.mean()), float(draws.std())
    return r.Estimate(median=median, mean=mean, sigma=sigma, intervals=intervals)


def summarise(
    analysis: Analysis,
    windows: list[WindowFit],
    request: FitRequest,
    ratio: np.ndarray | None,
    added: tuple[str, ...] = (),
) -> r.FitSummary:
    """Return what `quicklook fit` prints. The report's peaks lend their species to lines."""
    spectrum, scale, peaks = analysis.spectrum, analysis.scale, analysis.detection.peaks or []
    caveats = [Caveat.of(one, "source") for one in (*spectrum.notes, *scale.warnings)]
    caveats += analysis.time_caveats
    caveats += [Caveat("corrected", one.message) for one in analysis.corrections]
    if why := analysis.detector.uncorrected:
        why = f"ions are the file's counts, with no correction for dead time: {why}"
        caveats.append(Caveat("dead_time_uncorrected", why))
    caveats += [one for one in analysis.detection.doubts if one.kind != "saturated"]
    if families := analysis.detection.families:
        why = "the lines lie on two mass scales; those fitted at a free mass are on the main one"
        caveats.append(families.caveat.saying(why))
    assert scale.calibration is not None
    for window in windows:
        found = doubts(window, scale.calibration, scale.polarity_of(spectrum))
        caveats += [doubt.saying(f"at {window.mass:.4g}, {doubt}") for doubt in found]
        edges = window.bins.edges
        inside = [one for one in peaks if edges[0] < one.time_bins < edges[-1]]
        if any("dead_time_error" in one.flags for one in inside):
            why = "ions hang on the exact dead time, whose error the intervals leave out"
            caveats.append(Caveat("dead_time_error", f"at {window.mass:.4g}, {why}"))
    spaced = any(len(window.chosen.named) > 1 for window in windows)
    if spaced and not (scale.refitted or scale.contradicted_by) and request.scale_error is None:
        why = "the named ions' shares take the mass scale as exact: see --scale-error"
        caveats.append(Caveat("scale_kept", why))
    random, of = np.random.default_rng(request.seed), "/".join(request.ratio_ions)
    return r.FitSummary(
        label=spectrum.label,
        origin=spectrum.origin,
        shots=spectrum.shots,
        calibration=scale.section(),
        dead_time_corrected=analysis.detector.uncorrected is None,
        windows=[_window(window, scale, peaks, random) for window in windows],
        ratio=None
        if ratio is None
        else r.Ratio(of=of, interferences=list(added), **vars(describe(ratio))),
        caveats=caveats,
    )


def _window(
    fit: WindowFit, scale: CalibrationFit, peaks: list[Peak], random: np.random.Generator
) -> r.FittedWindow:
    assert scale.calibration is not None
    model, points, named, chains = fit.chosen.mode.model, fit.points, fit.chosen.named, fit.chains
    fwhm_bins, irregular = model.priors.shape.fwhm_bins, model.priors.irregular
    in_skirts = 1 - np.prod(1 - points[:, model.skirts][:, :2], axis=1)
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
        lines.append(r.Line(formula=formula, species=species, mz=describe(mz), ions=describe(ions)))
    evidence = np.array([rival.log_evidence for rival in fit.rivals])
    odds = np.exp(evidence - evidence.max())
    return r.FittedWindow(
        mass=fit.mass,
        mz_range=scale.calibration.mz(fit.bins.edges[[0, -1]]).tolist(),
        counts=float(fit.bins.counts.sum()),
        lines=sorted(lines, key=lambda line: line.mz.median),
        line_shape="irregular" if irregular else model.priors.shape.family,
        fwhm_bins=describe(fwhm_bins * np.exp(points[:, LOG_WIDTH])),
        skirt_fraction=describe(in_skirts) if irregular else None,
        background_per_bin=describe(points[:, ROOT_BACKGROUND] ** 2),
        models=[
            r.ComparedModel(
                model=rival.name,
                lines=rival.mode.model.lines,
                log_bayes_factor=rival.log_evidence - fit.chosen.log_evidence,
                log_evidence_sigma=rival.log_evidence_sigma,
                probability=float(share),
                chosen=rival is fit.chosen,
            )
            for rival, share in zip(fit.rivals, odds / odds.sum(), strict=True)
        ],
        diagnostics=r.Diagnostics(
            converged=chains.converged,
            r_hat=chains.r_hat,
            effective_samples=chains.effective_samples,
            acceptance=chains.acceptance,
            chains=chains.points.shape[0],
            steps=chains.points.shape[1],
            p_value=fit.p_value,
        ),
    )


def _species_at(top_bins: float, mz: float, fwhm_bins: float, peaks: list[Peak]) -> list[Candidate]:
    """Return the candidates of the report's peak here, which had the whole spectrum to go by."""
    nearest = min(peaks, key=lambda peak: abs(peak.top_bins - top_bins), default=None)
    if nearest is None or abs(nearest.top_bins - top_bins) > fwhm_bins / 4:
        return []
    moved = mz - (nearest.mz or 0)
    return [one.but(delta_mz=(one.delta_mz or 0) + moved) for one in nearest.species]
