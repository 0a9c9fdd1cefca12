"""Maps as a figure and as a table."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.spot_map import Raster, SpotMap
from quicklook.show.figures import new_figure, plain_label, save_figure, styled
from quicklook.show.map_colours import MASKED, UNDECIDED_ALPHA, class_colours
from tofcore.files.writing import header_lines, write_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection

_CORNERS = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])


def write_map_table(
    path: Path, raster: Raster, maps: Sequence[SpotMap], header: Mapping[str, Any], force: bool
) -> None:
    """Write a row for each spot. A masked value is an empty cell."""
    unit = "um" if raster.first.unit == "µm" else "pixel"
    columns = dict(zip((f"x_{unit}", f"y_{unit}"), map(_cells, raster.coordinates()), strict=True))
    if (shots := raster.shots()) is not None:
        columns["shots"] = shots.tolist()
    for one in maps:
        columns[f"{one.name} ({one.unit})"] = _cells(one.values)
        columns[f"{one.name} sigma"] = _cells(one.sigmas)
    if any(raster.classes):
        columns["class"] = list(raster.classes)
        columns["class_undecided"] = list(map(int, raster.undecided))
    write_table(path, list(columns), zip(*columns.values(), strict=True), header, force)


@styled()
def write_map_figure(
    path: Path, raster: Raster, maps: Sequence[SpotMap], header: Mapping[str, Any], force: bool
) -> None:
    """Write the maps side by side, and the classes if there are any."""
    import matplotlib

    count = len(maps) + any(raster.classes)
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = new_figure(4.6 * columns, 3.6 * rows + 0.5)
    figure.set_layout_engine("compressed", wspace=0.06, hspace=0.06, w_pad=0.1, h_pad=0.08)
    axes = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for one, plot in zip(maps, axes, strict=False):
        squares = _squares(plot, raster, f"{plain_label(one.name)}\nm/z {one.masses}")
        squares.set(
            array=one.values, cmap=matplotlib.colormaps["viridis"].with_extremes(bad=MASKED)
        )
        squares.set_clim(*one.colour_range)
        masked = "; grey: too few counts" if np.isnan(one.values).any() else ""
        clipped = (one.values > one.colour_range[1]).any()
        end = "max" if clipped else "neither"
        figure.colorbar(squares, ax=plot, label=one.unit + masked, extend=end)
    if any(raster.classes):
        _draw_classes(axes[-1], raster)
    name = raster.first.raster or Path(header["source"]).name
    facts = (name, raster.first.polarity and f"{raster.first.polarity} ions")
    origin = f"{raster.first.origin} data" if raster.first.origin != "unknown" else ""
    figure.suptitle(plain_label(", ".join(filter(None, (*facts, origin)))))
    save_figure(figure, path, force, "\n".join(header_lines(header)))


def _draw_classes(plot: "Axes", raster: Raster) -> None:
    from matplotlib.colors import ListedColormap

    colours = class_colours(raster.classes)
    labels = [label for label in colours if label in raster.classes]
    is_undecided = np.array(raster.undecided)
    squares = _squares(plot, raster, "class" + "\npale: not decided" * bool(is_undecided.any()))
    squares.set(
        array=[labels.index(label) for label in raster.classes],
        cmap=ListedColormap([colours[label] for label in labels]),
        clim=(-0.5, len(labels) - 0.5),
        alpha=np.where(is_undecided, UNDECIDED_ALPHA, 1.0),
    )
    key = plot.figure.colorbar(squares, ax=plot)
    key.set_ticks(range(len(labels)), labels=[plain_label(one or "no class") for one in labels])


def _squares(plot: "Axes", raster: Raster, title: str) -> "PolyCollection":
    from matplotlib.collections import PolyCollection

    corners = np.column_stack(raster.coordinates())[:, None] + _CORNERS * raster.spacing()
    squares = PolyCollection(list(corners), antialiased=False, linewidths=0, rasterized=True)
    plot.add_collection(squares)
    plot.margins(0)
    plot.autoscale_view()
    unit = plain_label(raster.first.unit)
    plot.set(title=title, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    width, height = plot.dataLim.size
    plot.set_aspect("equal" if 1 / 4 < height / width < 4 else "auto")  # a line scan is too thin
    return squares


def _cells(values: np.ndarray) -> list[Any]:
    return [None if math.isnan(value) else float(f"{value:.10g}") for value in values.tolist()]
