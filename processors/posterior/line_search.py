"""Finding where a window's lines are, one more at a time."""

from collections.abc import Iterator

import numpy as np

from processors.posterior.kernels import LOG_WIDTH, ROOT_BACKGROUND, SHIFT, SPILL
from processors.posterior.mode import Mode, find_mode
from processors.posterior.model import Model, Priors
from processors.posterior.window import Window
from tofcore.line_shape import FWHM_PER_SIGMA

FAR_SHIFT_FWHM = 0.25
"""Named lines that lie further off than this are likely to be other lines."""
_SPLIT_LINES = 2
_FIRST_SKIRTS = 0.05
_LEAST_LIVE_SHARE = 0.02
_SHAPE_ERROR = 0.3
_EVIDENT_SIGMAS, _EVIDENT_GAIN = 2.5, 9.0


def fit_named(window: Window, priors: Priors, named_times: tuple[float, ...]) -> Mode:
    """Return the mode of the background and the named lines, if any."""
    model, fwhm_bins = Model(window, priors, named_times), priors.shape.fwhm_bins
    steps = int(2 * priors.most_shift_bins / fwhm_bins) if named_times else 0
    starts = np.zeros((2 * steps + 1, model.low.size))
    starts[:, ROOT_BACKGROUND] = np.sqrt(np.median(window.ions / np.diff(window.edges)) + 0.01)
    starts[:, model.skirts], starts[:, SPILL] = _FIRST_SKIRTS, 1
    starts[:, SHIFT] = np.arange(-steps, steps + 1) * fwhm_bins / 2
    near = np.abs(window.centres - model.times(starts)[..., None]) < fwhm_bins / 2
    starts[:, model.ions] = 1 + near @ window.ions
    likeliest = int(model.evaluate(np.clip(starts, model.low, model.high))[0].argmax())
    return _best(model, [starts[row] for row in sorted({steps, likeliest})])


def add_line(fitted: Mode) -> Mode:
    """Return the mode with one more unnamed line: where counts are left over, or in a blend."""
    old = fitted.model
    model = Model(old.window, old.priors, old.named_times, old.unnamed + 1)
    return _best(model, list(_starts_with_one_more(fitted)))


def add_evident_line(fitted: Mode) -> Mode | None:
    """Return the mode with one more line if that is plainly needed: quick, with no sampling."""
    if _largest_excess(fitted)[2] < _EVIDENT_SIGMAS:
        return None
    more = add_line(fitted)
    return more if _merit(more) > _merit(fitted) + _EVIDENT_GAIN else None


def shape_allowance(mode: Mode) -> float:
    """Return the log likelihood that unnamed lines could owe to errors in an irregular shape.

    An error of a share δ in the N counts that other lines leave beneath a line is worth δ²·N / 2.
    """
    model = mode.model
    if not model.priors.irregular or model.lines < 2:
        return 0.0
    window, ions = model.window, mode.point[model.ions]
    counts = np.array([model.line_ions(mode.point, line) for line in range(model.lines)])
    near = np.abs(window.centres - model.times(mode.point)[:, None]) < model.priors.shape.fwhm_bins
    beneath = (near * window.live) @ counts.T  # at each line, from each line
    is_named = np.arange(model.lines) < len(model.named_times)
    pairs = (ions > ions[:, None]) & ~(is_named & is_named[:, None])
    return float(_SHAPE_ERROR**2 * beneath[pairs].sum() / 2)


def _merit(mode: Mode) -> float:
    return mode.log_density - shape_allowance(mode)


def _largest_excess(fitted: Mode) -> tuple[float, float, float]:
    """Return the time, ions and sigmas of the line that best fits what the mode leaves over."""
    window = fitted.model.window
    sigma_cells = fitted.model.priors.shape.fwhm_bins / FWHM_PER_SIGMA / np.diff(window.edges)[0]
    reach = min(int(3 * sigma_cells) + 1, (window.counts.size - 1) // 2)
    top = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma_cells) ** 2)
    expected = fitted.ions * window.live
    excess = np.convolve(window.counts - expected, top, "same")
    sigmas = excess / np.sqrt(np.convolve(expected, top**2, "same") + 1)
    cell = int(sigmas.argmax())
    ions = excess[cell] * top.sum() / (top @ top) / max(window.live[cell], _LEAST_LIVE_SHARE)
    return window.centres[cell], max(ions, 1.0), sigmas[cell]


def _starts_with_one_more(fitted: Mode) -> Iterator[np.ndarray]:
    model, priors = fitted.model, fitted.model.priors

    def with_line(point: np.ndarray, ions: float, time_bins: float) -> np.ndarray:
        grown = np.append(np.insert(point, model.ions.stop, ions), time_bins)
        grown[LOG_WIDTH], grown[model.skirts] = 0, _FIRST_SKIRTS
        return grown

    time_bins, ions, _ = _largest_excess(fitted)
    yield with_line(fitted.point, ions, time_bins)
    times = model.times(fitted.point)
    for line in np.argsort(-fitted.point[model.ions])[:_SPLIT_LINES]:
        for side in (-1, 1):
            point = fitted.point.copy()
            point[model.ions.start + line] *= 0.75
            point[SHIFT] = 0
            beside = times[line] + side * 0.6 * priors.shape.fwhm_bins
            yield with_line(point, point[model.ions.start + line] / 3, beside)


def _best(model: Model, starts: list[np.ndarray]) -> Mode:
    return max((find_mode(model, start) for start in starts), key=_merit)
