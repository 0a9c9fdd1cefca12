"""One look for every static plot."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tofcore.errors import InputError, printable
from tofcore.files.writing import SOFTWARE, atomic_path, check_outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
"""Okabe and Ito's colours, which stay distinct for colour-blind readers."""
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_PLOT_OR_TABLE = (".csv", *PLOT_SUFFIXES)


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, in a block or a function, and leave matplotlib's settings as they were."""
    import matplotlib
    from matplotlib.rcsetup import cycler

    style = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "svg.fonttype": "none",
    }
    with matplotlib.rc_context(style):  # type: ignore[arg-type]
        yield


def new_figure(width_in: float = 9.0, height_in: float = 4.5) -> "Figure":
    """Return a figure that needs no screen and no pyplot, and that shows itself in a notebook."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")
    vars(figure)["_repr_png_"] = partial(_png, figure)
    return figure


def _png(figure: "Figure") -> bytes:
    figure.savefig(png := io.BytesIO(), format="png")
    return png.getvalue()


def plain_label(text: str) -> str:
    """Return users' text in a form that matplotlib does not read as mathematics."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$")


def check_plots(plot: Path | None, *others: Path | None, force: bool) -> None:
    """Refuse a plot's path, or that of a command's other outputs, before the work."""
    if plot is not None and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError("a plot's name must end in .png, .svg or .pdf", plot)
    check_outputs([plot, *others], force)


def check_plots_or_tables(paths: Sequence[Path], force: bool, what: str) -> None:
    """Refuse the outputs of a result that is a plot or a CSV table, before the work."""
    for path in (one for one in paths if one.suffix.lower() not in _PLOT_OR_TABLE):
        raise InputError(f"{what} is written as {', '.join(_PLOT_OR_TABLE)}", path)
    check_outputs(paths, force)


@styled()
def save_figure(figure: "Figure", path: Path, force: bool = False, description: str = "") -> None:
    """Write a figure as PNG, SVG or PDF, by the path's suffix."""
    check_plots(path, force=force)
    metadata = {
        ".png": {"Software": SOFTWARE, "Description": description},
        ".svg": {"Creator": SOFTWARE, "Description": description},
        ".pdf": {"Creator": SOFTWARE, "Subject": description},
    }
    with atomic_path(path, force) as scratch:
        figure.savefig(scratch, metadata=metadata[path.suffix.lower()])


@styled()
def html_figure(figure: "Figure") -> str:
    """Return a figure as SVG to put in a page."""
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + svg.getvalue().split("<svg", 1)[1]
