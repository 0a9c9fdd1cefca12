"""The plot of `quicklook fit`: counts and model, residuals, contours, posteriors and chains."""

from typing import TYPE_CHECKING

import numpy as np

from processors.posterior import Posteriors
from processors.posterior.comparison import WindowFit
from processors.results.posteriors import Estimate, FitSummary, FittedWindow
from quicklook.show.contours import contours
from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.show.fit_text import estimate
from tofcore import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_SHOWN_FWHM = 7
_DRAWS = 400
_WINDOW_IN, _LINE_IN, _RATIO_IN = 5.6, 1.7, 2.2
_LEVELS = (50, 68, 90, 95)
"""In per cent, as in figures 2 and 3 of Lehto et al."""


@styled()
def fit_figure(posteriors: Posteriors, summary: FitSummary, name: str) -> "Figure":
    """Return a band for each window, and one for the ratio."""
    heights = [max(_WINDOW_IN, _LINE_IN * len(window.lines)) for window in summary.windows]
    heights += [_RATIO_IN] * (posteriors.ratio is not None)
    figure = new_figure(13, sum(heights) + 0.3)
    origin = "" if summary.origin == "unknown" else f" ({summary.origin} data)"
    figure.suptitle(plain_label((summary.label or name) + origin))
    bands = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for band, fit, window in zip(bands, posteriors.windows, summary.windows, strict=False):
        _draw_window(band, fit, window, posteriors.calibration)
    if posteriors.ratio is not None and (ratio := summary.ratio):
        _draw_posterior(bands[-1].subplots(), posteriors.ratio, ratio, ratio.of, "black")
    return figure


def _draw_window(
    band: "SubFigure", fit: WindowFit, window: FittedWindow, scale: Calibration
) -> None:
    model = fit.chosen.mode.model
    order = np.argsort(np.median(model.times(fit.points), axis=0))
    names = [line.name or f"{line.mz.median:.3f}" for line in window.lines]
    left, right = band.subfigures(1, 2, squeeze=False)[0]
    top, bottom = left.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    _draw_counts(top, bottom, fit, dict(zip(order, names, strict=True)), scale)
    for (joint, marginal, trace), line, name, found, colour in zip(
        right.subplots(model.lines, 3, squeeze=False, width_ratios=(4, 3, 2)),
        order,
        names,
        window.lines,
        COLOURS,
        strict=False,
    ):
        chains = fit.chains.points[..., model.ions][..., line]
        _draw_joint(joint, scale.mz(model.times(fit.points)[:, line]), chains.ravel(), colour)
        _draw_posterior(marginal, chains.ravel(), found.ions, f"{name} ions", colour)
        steps = np.arange(0, chains.shape[1], max(1, chains.shape[1] // 250))
        trace.plot(steps, chains[:, steps].T, linewidth=0.4, alpha=0.6)
        trace.set_yticks([])
        trace.set_title("chains", fontsize="small")


def _draw_counts(
    top: "Axes", bottom: "Axes", fit: WindowFit, names: dict[int, str], scale: Calibration
) -> None:
    mode = fit.chosen.mode
    cells = fit.bins.merged(mode.model.priors.shape.fwhm_bins)
    model, mz_edges, mz = mode.model.on(cells), scale.mz(cells.edges), scale.mz(cells.centres)
    counts, heard = cells.counts, cells.live > 0
    drawn = model.evaluate(fit.points[:: len(fit.points) // _DRAWS])[1] * np.where(
        heard, cells.live, np.nan
    )
    low, median, high = np.quantile(drawn, [0.05, 0.5, 0.95], axis=0)
    top.stairs(high, mz_edges, baseline=low, fill=True, color="0.8", label="fit, 90 %")
    top.stairs(median, mz_edges, baseline=None, color="0.35", linewidth=1)
    arriving, tallest = " before dead time" * bool(cells.live.min() < 0.99), cells.counts.max()
    for (line, name), colour in zip(names.items(), COLOURS, strict=False):
        ions = model.line_ions(np.median(fit.points, axis=0), line)
        top.plot(mz, ions, color=colour, linewidth=1.2, label=plain_label(name + arriving))
        tallest = max(tallest, ions.max())
    top.plot(mz[heard], counts[heard], "o", color="black", markersize=2.5, label="counts")
    if not heard.all():
        top.plot(
            mz[~heard], fit.bins.counts[~heard], "x", color="0.4", label="saturated, not fitted"
        )

    bins_a_cell = int(cells.edges[1] - cells.edges[0])
    if tallest > 300:
        top.set_yscale("symlog", linthresh=10)
        top.set_ylim(0, 6 * tallest)
    else:
        top.set_ylim(0, 1.3 * max(tallest, 1))
    top.set_ylabel("counts a bin" if bins_a_cell == 1 else f"counts in {bins_a_cell} bins")
    top.legend(fontsize="small")
    _draw_residuals(bottom, mz, counts, median)
    times = np.quantile(model.times(fit.points), [0.02, 0.98], axis=0)
    reach = _SHOWN_FWHM * model.priors.shape.fwhm_bins
    shown = np.clip([times.min() - reach, times.max() + 1.5 * reach], *cells.edges[[0, -1]])
    bottom.set(xlim=scale.mz(shown), xlabel="m/z", ylabel="residual, σ")
    bottom.ticklabel_format(axis="x", useOffset=False)


def _draw_residuals(axes: "Axes", mz: np.ndarray, counts: np.ndarray, fitted: np.ndarray) -> None:
    """Draw the signed root of the deviance, which is near to normal even for few counts."""
    deviance = 2 * (counts * np.log(np.maximum(counts, 1e-300) / fitted) - counts + fitted)
    sigmas = np.sign(counts - fitted) * np.sqrt(np.abs(deviance))
    axes.axhspan(-2, 2, color="0.92")
    axes.plot(mz, sigmas, "o", color="black", markersize=2)


def _draw_joint(axes: "Axes", mz: np.ndarray, ions: np.ndarray, colour: str) -> None:
    """Draw the smallest regions of mass and ions that hold each of `_LEVELS`, the inner darker."""
    x, y, density, heights = contours(mz, ions, [level / 100 for level in _LEVELS])
    for height in heights:
        axes.contourf(x, y, density, [height, np.inf], colors=[colour], alpha=0.2)
    axes.contour(x, y, density, np.unique(heights), colors=[colour], linewidths=0.6)
    axes.set(xlabel="m/z", ylabel="ions")
    axes.set_title(f"mass and ions\n{', '.join(map(str, _LEVELS))} %", fontsize="small")
    axes.locator_params(axis="x", nbins=3)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize="small")


def _draw_posterior(
    axes: "Axes", draws: np.ndarray, posterior: Estimate, name: str, colour: str
) -> None:
    """Draw a histogram whose 68 % interval is darker."""
    heights, edges = np.histogram(draws, 60, tuple(np.quantile(draws, [0.001, 0.997])))
    low, high = posterior.intervals["68"]
    centres = (edges[1:] + edges[:-1]) / 2
    axes.stairs(heights, edges, fill=True, color=colour, alpha=0.3)
    axes.stairs(
        heights * (low <= centres) * (centres <= high), edges, fill=True, color=colour, alpha=0.5
    )
    axes.set_yticks([])
    axes.set_title(plain_label(f"{name}\n{estimate(posterior)}"), fontsize="small")
    axes.locator_params(axis="x", nbins=3)
    axes.tick_params(labelsize="small")
    axes.spines["left"].set_visible(False)
