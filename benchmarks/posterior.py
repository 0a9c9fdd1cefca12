"""The posterior of a two-line blend: our sampler beside emcee on the same density in numpy."""

import statistics
import time
from collections.abc import Callable
from pathlib import Path

import emcee
import numpy as np

from benchmarks.harness import Row
from processors.posterior.diagnostics import effective_samples
from processors.posterior.kernels import (
    LEAST_IONS,
    LOG_WIDTH,
    ROOT_BACKGROUND,
    SHIFT,
    SPILL,
)
from processors.posterior.line_search import add_line, fit_named
from processors.posterior.mode import Mode
from processors.posterior.model import Model, Priors
from processors.posterior.sampler import adapt, sample
from processors.posterior.shape_table import shape_parts
from processors.posterior.window import Window
from sim import load_scenario, simulate_lines
from tofcore.line_shape import LineShape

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
    parts = shape_parts(priors.shape, priors.irregular)
    shares, *skirts = (part.shape.shares(widths, -part.top) for part in parts)
    for skirt, weights in zip(skirts, points[:, model.skirts].T, strict=True):
        shares += weights[:, None, None] * (skirt - shares)
    expected = np.einsum("pl,plc->pc", ions, shares) + LEAST_IONS
    expected += points[:, ROOT_BACKGROUND, None] ** 2 * np.diff(window.edges)
    if SPILL in model.free:
        expected += points[:, SPILL, None] * window.spill

    total = np.log(np.abs(expected)) @ window.counts - expected @ window.live
    total -= np.log1p((points[:, LOG_WIDTH] / priors.width_scale) ** 2)
    if skirts:
        total -= points[:, model.skirts] @ (1 / model.density.usual_skirts)
    if model.named_times:
        shifts, dof = points[:, SHIFT] / priors.shift_scale_bins, priors.shift_dof
        total -= (dof + 1) / 2 * np.log1p(shifts**2 / dof)
    if priors.log_ions:
        total -= np.log1p(np.abs(ions)).sum(axis=1)
    return np.where(allowed, total, -np.inf)


def measure(scenario: Path) -> list[Row]:
    """Sample 2,000 ions of 24Mg beside 200 of C2. Both start at the mode and pay for warming up."""
    (exposure,) = load_scenario(scenario).exposures()
    shots, instrument = exposure.shots, exposure.instrument
    lines = {"24Mg": 2000 / shots, "C2": 200 / shots}
    spectrum = simulate_lines(
        lines, shots=shots, instrument=instrument, background_per_shot=0.05
    ).spectrum()
    shape, scale = LineShape.of_profile(instrument), instrument.calibration
    assert shape and scale
    bins = Window.cut(spectrum, int(scale.time_bins(23.5)), int(scale.time_bins(24.5)))
    near = scale.time_bins(np.array([23.9845, 23.9995]))
    found = add_line(add_line(fit_named(bins.merged(shape.fwhm_bins), Priors(shape=shape), ())))
    model = found.model.on(bins.merged(shape.fwhm_bins, near))
    mode = Mode(
        model, found.point, found.log_density, found.covariance, model.evaluate(found.point)[1][0]
    )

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
