"""The plots of an evaluation, as one figure or a page."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from quicklook.show import figures, pages
from quicklook.studies.reference.wording import (
    PEERS,
    Data,
    result_lines,
    result_tables,
    summary_lines,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "os^DvP<X>*phd"
_OURS: dict[str, Any] = {"color": figures.COLOURS[0]}
_PAPER: dict[str, Any] = {"color": figures.COLOURS[1], "linestyle": "--"}
_LEAST_ANSWERS = 10


@figures.styled()
def evaluation_figure(result: Data) -> "Figure":
    """Return the score plots, the components, the confusion, accuracy and calibration."""
    figure = figures.new_figure(13, 8.5)
    (pca, lda, scree), (confusion, accuracy, calibration) = figure.subplots(2, 3)
    _scores(pca, result, "pca", "PCA scores", "component")
    _scores(lda, result, "lda", "LDA scores, fitted on all spectra", "discriminant")
    _components(scree, result)
    _confusion(confusion, result)
    _accuracy(accuracy, result)
    _calibration(calibration, result)
    names = [f"{n} {figures.plain_label(name):.28}" for n, name in enumerate(result["classes"], 1)]
    figure.legend(pca.collections, names, loc="outside lower center", ncols=7, fontsize="small")
    about = result["reference"]
    origin = (
        "spectra of unknown origin"
        if about["origin"] == "unknown"
        else f"{about['origin']} spectra"
    )
    figure.suptitle(figures.plain_label(f"{about['name']} ({origin})"))
    return figure


def write_evaluation_page(result: Data, path: Path, force: bool) -> None:
    """Write the figures, tables and plots as one self-contained page."""
    lines = [*summary_lines(result["reference"]), *result_lines(result)]
    lines += [("Warning", warning) for warning in result["warnings"]]
    parts = [pages.html_text(f"{heading}: {line}") for heading, line in lines]
    parts.append(figures.html_figure(evaluation_figure(result)))
    parts += [table.html() for table in result_tables(result)]
    pages.write_page(path, f"Evaluation of {result['reference']['name']}", parts, force)


def _scores(axes: "Axes", result: Data, which: str, title: str, axis: str) -> None:
    points, labels = np.array(result["plots"][which]["scores"]), np.array(result["plots"]["labels"])
    draw_classes(axes, points, labels, result["classes"])
    axes.set(title=title, xlabel=f"{axis} 1", ylabel=f"{axis} 2")


def draw_classes(
    axes: "Axes", points: np.ndarray, labels: np.ndarray, names: Sequence[str], size: float = 16
) -> None:
    """Draw a point for each spectrum, in the colour and the shape of its class."""
    for number, name in enumerate(names):
        colour = figures.COLOURS[number % len(figures.COLOURS)]
        marker, label = _MARKERS[number % len(_MARKERS)], figures.plain_label(name)
        x, y = points[labels == number].T
        axes.scatter(x, y, s=size, c=colour, marker=marker, alpha=0.75, lw=0, label=label)


def _components(axes: "Axes", result: Data) -> None:
    pca, above = result["plots"]["pca"], result["components_above_noise"]
    values = [one for one in pca["singular_values"][: max(20, 3 * above)] if one > 1e-9]
    axes.semilogy(np.arange(len(values)) + 1, values, ".", **_OURS)
    axes.axhline(pca["noise"], color="grey", linewidth=1)
    axes.set(
        title=f"{above} components above the noise", xlabel="component", ylabel="singular value"
    )


def _confusion(axes: "Axes", result: Data) -> None:
    counts = np.array(result["confusion"])
    size = len(counts)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    axes.imshow(shares, "Blues", vmin=0, vmax=1, extent=(0.5, size + 0.5, size + 0.5, 0.5))
    for row, column in np.argwhere(counts):
        colour = "white" if shares[row, column] > 0.5 else "black"
        text, points = str(counts[row, column]), min(10, 130 / size)
        axes.text(column + 1, row + 1, text, ha="center", va="center", color=colour, size=points)
    ticks = range(1, size + 1, size // 12 + 1)
    axes.set(title="Confusion", xlabel="nearest class", ylabel="true class")
    axes.set(xticks=ticks, yticks=ticks)


def _accuracy(axes: "Axes", result: Data) -> None:
    levels = result["by_ions"]
    ions = [one["ions"] for one in levels]
    axes.plot(ions, [one["accuracy"] for one in levels], marker="o", label="ours", **_OURS)
    theirs = [one["baseline"]["accuracy"] for one in levels]
    axes.plot(ions, theirs, marker="s", label="the paper's method", **_PAPER)
    for number, (key, name) in enumerate(PEERS.items(), 2):
        theirs = [one["peers"][key]["accuracy"] for one in levels]
        axes.plot(
            ions, theirs, ":", marker=_MARKERS[number], color=figures.COLOURS[number], label=name
        )
    axes.set(title="Accuracy on thinned spectra", xlabel="ions", ylim=(None, 1.01))
    axes.set(xscale="log" if levels else "linear")
    axes.legend(loc="lower right")


def _calibration(axes: "Axes", result: Data) -> None:
    """Pool all ion counts, and leave out probabilities stated too seldom to judge."""
    ours = [*result["by_ions"], result]
    axes.plot([0, 1], [0, 1], color="grey", linewidth=1)
    for levels, marker, style in ((ours, "o", _OURS), ([o["baseline"] for o in ours], "s", _PAPER)):
        bins = [one for level in levels for one in level["reliability"]]
        stated, right, answers = (
            np.array([one[key] for one in bins]) for key in ("probability", "accuracy", "answers")
        )
        tenth = np.minimum(10 * stated, 9).astype(int)
        total = np.bincount(tenth, answers)
        enough = total >= _LEAST_ANSWERS
        x, y = (
            np.bincount(tenth, answers * one)[enough] / total[enough] for one in (stated, right)
        )
        axes.plot(x, y, marker=marker, **style)
    axes.set(title="Calibration, all ion counts", xlabel="stated probability", ylabel="share right")
