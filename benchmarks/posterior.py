"""The posterior of a two-line blend: our sampler beside emcee on the same density in numpy."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import emcee
import numpy as np

from benchmarks.harness import Row
from processors.analysis import Analysis
from processors.posterior import FitRequest
from processors.posterior.diagnostics import effective_samples
from processors.posterior.fit import line_search
from processors.posterior.kernels import (
    LEAST_IONS,
    LOG_WIDTH,
    ROOT_BACKGROUND,
    SHIFT,
    SPILL,
)
from processors.posterior.mode import Mode, find_mode
from processors.posterior.model import Model
from processors.posterior.sampler import adapt, sample
from sim import load_scenario, simulate_lines

_TARGET = 50
_STEPS = 20_000
_WALKERS, _EMCEE_STEPS, _EMCEE_WARM_UP = 64, 5000, 300


def log_density(points: np.ndarray, model: Model) -> np.ndarray:
    """Return what the kernel does, in plain numpy and for all points at once."""
    priors, window = model.priors, model.window
    ions, unnamed_times = points[:, model.ions], points[:, model.ions.stop :]
    allowed = ((model.low <= points) & (points <= model.high)).all(axis=1)
    allowed &= (np.diff(unnamed_times, axis=1) >= 0).all(axis=1)

    fwhm_bins = priors.shape.fwhm_bins * np.exp(points[:, LOG_WIDTH, None, None])
    widths = (window.edges - model.times(points)[..., None]) / fwhm_bins
    if priors.irregular:
        shares = np.array([_own_shares(*one, model) for one in zip(widths, points, strict=True)])
    else:
        shares = np.diff(priors.shape.share_before(widths))
    expected = np.einsum("pl,plc->pc", ions, shares) + LEAST_IONS
    expected += points[:, ROOT_BACKGROUND, None] ** 2 * np.diff(window.edges)
    if SPILL in model.free:
        expected += points[:, SPILL, None] * window.spill

    total = np.log(np.abs(expected)) @ window.counts - expected @ window.live
    total /= priors.misfit
    total -= np.log1p((points[:, LOG_WIDTH] / priors.width_scale) ** 2)
    if priors.irregular:
        mean, spread = model.density.skirt_priors.T
        total -= (((points[:, model.skirts] - mean) / spread) ** 2).sum(axis=1) / 2
    if model.named_times:
        shifts, dof = points[:, SHIFT] / priors.shift_scale_bins, priors.shift_dof
        total -= (dof + 1) / 2 * np.log1p(shifts**2 / dof)
    if priors.log_ions:
        total -= np.log1p(np.abs(ions)).sum(axis=1)
    return np.where(allowed, total, -np.inf)


def _own_shares(widths: np.ndarray, point: np.ndarray, model: Model) -> np.ndarray:
    """Return the shares of lines that have a point's wings and tail, placed by their tops."""
    wings, tail, log_length = point[model.skirts]
    own = {"lorentzian_fraction": wings, "tail_fraction": tail, "tail_fwhm": np.exp(log_length)}
    shape, near = replace(model.priors.shape, **own), np.linspace(-0.1, 1.5, 16_001)
    top = near[np.diff(shape.share_before(near)).argmax()]
    return np.diff(shape.share_before(widths + top))


def measure(scenario: Path) -> list[Row]:
    """Sample 2,000 ions of 24Mg beside 200 of C2. Both start at the mode and pay for warming up."""
    (exposure,) = load_scenario(scenario).exposures()
    shots, instrument = exposure.shots, exposure.instrument
    lines = {"24Mg": 2000 / shots, "C2": 200 / shots}
    spectrum = simulate_lines(
        lines, shots=shots, instrument=instrument, background_per_shot=0.05
    ).spectrum()
    scale = exposure.calibration
    first, stop = (int(scale.time_bins(mz)) for mz in (23.5, 24.5))
    search = line_search(Analysis(spectrum), 24, 0, first, stop, FitRequest(mass=24))
    found = search.one_more(search.one_more(search.named(())))
    cells = search.cells.merged(search.priors.shape.fwhm_bins, found.model.times(found.point))
    mode = find_mode(found.model.on(cells), found.point)
    _ours(mode, 0)  # compiles
    ours, theirs = (
        statistics.median(_per_second(sampler, mode, seed) for seed in range(3))
        for sampler in (_ours, _emcee)
    )
    return [
        Row(
            "Posterior of a two-line blend, effective samples a second",
            f"{ours:,.0f}",
            f"{theirs:,.0f} (emcee, vectorised)",
            f"{ours / theirs:.3g}×",
            f"{_TARGET}×",
            ours / theirs >= _TARGET,
        )
    ]


def _per_second(sampler: Callable[[Mode, int], np.ndarray], mode: Mode, seed: int) -> float:
    """Return the effective samples a second of the parameter that has the fewest."""
    began = time.process_time()
    chains = sampler(mode, seed)
    seconds = time.process_time() - began
    return float(effective_samples(chains).min() / seconds)


def _ours(mode: Mode, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return sample(*adapt(mode, random), _STEPS, random).points[..., mode.model.free]


def _emcee(mode: Mode, seed: int) -> np.ndarray:
    free = mode.model.free

    def of_free(values: np.ndarray) -> np.ndarray:
        points = np.tile(mode.point, (len(values), 1))
        points[:, free] = values
        return log_density(points, mode.model)

    starts = np.random.default_rng(seed).multivariate_normal(
        mode.point[free], mode.covariance / 4, _WALKERS
    )
    sampler = emcee.EnsembleSampler(_WALKERS, free.size, of_free, vectorize=True)
    sampler.run_mcmc(
        emcee.State(starts, random_state=np.random.RandomState(seed).get_state()), _EMCEE_STEPS
    )
    chains: np.ndarray = sampler.get_chain(discard=_EMCEE_WARM_UP).swapaxes(0, 1)
    return chains
