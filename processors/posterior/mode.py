"""A model's most probable point, which its priors move away from the fitter's optimum."""

from dataclasses import dataclass

import numpy as np

from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND, SHIFT
from processors.posterior.model import Model

_MOST_ROUNDS = 40
_ENOUGH_GAIN = 0.005
_DAMPINGS = np.array([0.0, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0, 100.0])
_LENGTHS = np.array([2.0, 1.0, 0.4])
_NUDGE = 1e-4


@dataclass(frozen=True, slots=True, eq=False)
class Mode:
    """A model's best point, with the inverse curvature over its free parameters."""

    model: Model
    point: np.ndarray
    log_density: float
    covariance: np.ndarray
    ions: np.ndarray
    """In each cell of the window."""


def find_mode(model: Model, start: np.ndarray) -> Mode:
    """Climb from `start`, trying steps of several dampings and lengths at once."""
    point, free = _inside(model, start), model.free
    (log_density,), (ions,) = model.evaluate(point)
    for _ in range(_MOST_ROUNDS):
        gradient, curvature = _slopes(model, point, log_density, ions)
        at = point[free]
        held = np.where(gradient < 0, at <= model.low[free], at >= model.high[free])
        own = np.diag(curvature.diagonal())
        damped = np.where(held | held[:, None], own, curvature) + _DAMPINGS[:, None, None] * own
        steps = np.linalg.solve(damped, (gradient * ~held)[None, :, None])[..., 0]
        trials = np.tile(point, (_LENGTHS.size * _DAMPINGS.size, 1))
        trials[:, free] += np.concatenate([length * steps for length in _LENGTHS])
        trials = _inside(model, trials)
        logs, trial_ions = model.evaluate(trials)
        best = int(logs.argmax())
        if not logs[best] > log_density + _ENOUGH_GAIN:
            break
        point, log_density, ions = trials[best], logs[best], trial_ions[best]
    return Mode(model, point, float(log_density), np.linalg.inv(curvature), ions)


def _inside(model: Model, points: np.ndarray) -> np.ndarray:
    """Return the points within bounds, with their unnamed lines in order."""
    points = np.clip(points, model.low, model.high)
    if model.unnamed > 1:
        ions, times = np.split(points[..., -2 * model.unnamed :], 2, axis=-1)
        order = times.argsort(axis=-1)
        ions[...], times[...] = (np.take_along_axis(part, order, -1) for part in (ions, times))
    return points


def _slopes(
    model: Model, point: np.ndarray, log_density: float, ions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the gradient, and the expected curvature with a floor from the priors."""
    priors, free, window = model.priors, model.free, model.window
    sizes = np.ones_like(point)
    sizes[model.ions] = np.sqrt(1 + np.abs(point[model.ions]))
    nudges = _NUDGE * np.where(point + _NUDGE * sizes > model.high, -sizes, sizes)[free]
    nudged = np.tile(point, (free.size, 1))
    nudged[np.arange(free.size), free] += nudges
    logs, moved = model.evaluate(nudged)
    valid = np.isfinite(logs)  # two unnamed lines at one time cannot pass each other
    jacobian = (moved - ions) * (valid / nudges)[:, None]
    # A fraction of an ion keeps empty cells from claiming to pin what they cannot.
    curvature = (jacobian * (window.live / (ions + 0.3 / ions.size))) @ jacobian.T
    curvature /= priors.misfit

    reach = (model.high - model.low) / 3
    reach[LOG_WIDTH] = np.hypot(priors.width_scale, point[LOG_WIDTH])
    reach[SHIFT] = np.hypot(priors.shift_scale_bins, point[SHIFT] / priors.shift_dof**0.5)
    reach[model.skirts] = priors.skirt_spreads
    reach[model.ions.stop :] = 2 * priors.shape.fwhm_bins
    reach[ROOT_BACKGROUND] = np.ptp(window.edges) ** -0.5
    floor = reach[free] ** -2.0 + 1e-10 * curvature.diagonal()
    return np.where(valid, logs - log_density, 0) / nudges, curvature + np.diag(floor)
