"""A clustering as one figure."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.studies.cluster.grouping import OUTLIER
from quicklook.studies.cluster.study import Clustering
from quicklook.studies.cluster.tables import marker_name
from quicklook.studies.reference.plots import draw_classes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMED_LOADINGS, _MOST_MARKERS, _MOST_ROWS = 6, 30, 24


@styled()
def clustering_figure(found: Clustering, names: Sequence[str], title: str) -> "Figure":
    """Return the scores, the map or further scores, the loadings, and each group's ions."""
    figure = new_figure(12.5, 8.5)
    (first, second), (loadings, markers) = figure.subplots(2, 2)
    _scores(first, found, names, 1)
    figure.legend(
        *first.get_legend_handles_labels(), loc="outside right upper", ncols=1 + len(names) // 36
    )
    positions = [one.position for one in found.measured.conditions]
    places = np.array([(one.x_um, one.y_um) for one in positions if one]).reshape(-1, 2)
    if len(np.unique(places, axis=0)) == len(positions):
        _points(second, places, found, names, size=min(160, 36_000 / len(places)))
        unit = found.position_unit
        second.set(title="Where they lie", xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        second.set_aspect("equal", "datalim")
    else:
        _scores(second, found, names, 2)
    _loadings(loadings, found)
    _markers(markers, found, names)
    origin = "" if found.origin == "unknown" else f" ({found.origin} spectra)"
    figure.suptitle(plain_label(f"{title:.100}{origin}"))
    return figure


def _points(
    axes: "Axes", points: np.ndarray, found: Clustering, names: Sequence[str], size: float
) -> None:
    draw_classes(axes, points, found.groups, [f"{name:.28}" for name in names], size)
    if (odd := found.groups == OUTLIER).any():
        x, y = points[odd].T
        axes.scatter(x, y, s=size, c="black", marker="x", lw=1, label="outlier")


def _scores(axes: "Axes", found: Clustering, names: Sequence[str], other: int) -> None:
    other = min(other, len(found.explained) - 1)
    _points(axes, found.scores[:, [0, other]], found, names, 36 if len(found.scores) < 300 else 10)
    x, y = (f"component {one + 1} ({found.explained[one]:.0%})" for one in (0, other))
    axes.set(title="PCA scores", xlabel=x, ylabel=y)


def _loadings(axes: "Axes", found: Clustering) -> None:
    features, ions = found.measured.features, found.measured.ion_names
    leading = found.loadings[:3]
    for number, weights in enumerate(leading):
        label = f"component {number + 1}"
        axes.vlines(features.mz, 0, weights, color=COLOURS[-2:-5:-1][number], lw=1.2, label=label)
    largest = leading[np.abs(leading).argmax(axis=0), np.arange(features.mz.size)]
    notable = features.mz[np.abs(largest) > 0.05 * np.abs(largest).max()]
    taken = np.empty((0, 2))
    for one in np.argsort(-np.abs(largest))[:_NAMED_LOADINGS].tolist():
        name, at = ions.get(one) or features.names[one], (features.mz[one], largest[one])
        if (np.abs(taken - at) < (0.2 * notable.max(), 0.05)).all(axis=1).any():
            continue  # it would print over another
        taken = np.vstack([taken, at])
        axes.annotate(
            plain_label(name), at, (3, 0), textcoords="offset points", size=8, va="center"
        )
    axes.set(title="PCA loadings", xlabel="m/z", ylabel="loading", xlim=(0, 1.15 * notable.max()))
    axes.margins(y=0.15)
    axes.legend(loc="upper right", fontsize="small", ncols=3, borderpad=0, borderaxespad=0)


def _markers(axes: "Axes", found: Clustering, names: Sequence[str]) -> None:
    masks = [found.groups == group for group in range(min(found.count, _MOST_ROWS))]
    each = max(1, min(4, _MOST_MARKERS // max(len(masks), 1)))
    chosen = {one.feature: marker_name(one) for own in masks for one in found.markers(own)[:each]}
    if len(masks) < 2 or not chosen:
        axes.text(0.5, 0.5, "no ion sets a group apart", ha="center", color="grey")
        axes.set_axis_off()
        return
    columns = [found.measured.features.names.index(one) for one in chosen]
    shares = np.array([np.mean(found.roots[own][:, columns] ** 2, axis=0) for own in masks])
    image = axes.imshow(shares / shares.max(axis=0), "Blues", aspect="auto", vmin=0, vmax=1)
    axes.set_xticks(
        range(len(chosen)),
        map(plain_label, chosen.values()),
        rotation=60,
        size=8,
        ha="right",
        rotation_mode="anchor",
    )
    axes.set_yticks(range(len(masks)), [plain_label(f"{one:.20}") for one in names[: len(masks)]])
    axes.set_title("What sets each group apart")
    axes.figure.colorbar(image, ax=axes, label="share of the signal, over the richest group's")
