"""One look for every static plot and report page."""

import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tofcore.errors import InputError, printable
from tofcore.files.writing import SOFTWARE, atomic_path, check_outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C8C8C")
"""Okabe and Ito's colours, which stay distinct for colour-blind readers."""

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem;
       color: #1c2530 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; border-bottom: 1px solid #d8dde3; text-align: right }
th:first-child, td:first-child { text-align: left }
svg { max-width: 100%; height: auto }
footer { margin-top: 2rem; color: #5b6673; font-size: .85rem }
"""


def new_figure(width_in: float = 9.0, height_in: float = 4.5) -> "Figure":
    """Return a figure that needs no screen."""
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler

    matplotlib.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=COLOURS),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "svg.fonttype": "none",
        }
    )
    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def plain_label(text: str) -> str:
    """Return users' text in a form that matplotlib does not read as mathematics."""
    return "\n".join(map(printable, text.split("\n"))).replace("$", r"\$")


def check_plots(plot: Path | None, *others: Path | None, force: bool) -> None:
    """Refuse a plot's path, or that of a command's other outputs, before the work."""
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError("a plot's name must end in .png, .svg or .pdf", plot)
    check_outputs([plot, *others], force)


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


def html_figure(figure: "Figure") -> str:
    """Return a figure as SVG to put in a page."""
    svg = io.StringIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return "<svg" + svg.getvalue().split("<svg", 1)[1]


def html_text(text: str, tag: str = "p") -> str:
    """Return text as one element."""
    return f"<{tag}>{html.escape(text)}</{tag}>"


def html_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table whose cells are text."""
    lines = ["".join(html_text(name, "th") for name in columns)]
    lines += ["".join(html_text(str(cell), "td") for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def write_page(path: Path, title: str, parts: Iterable[str], force: bool = False) -> None:
    """Write a self-contained page from parts that the `html_` functions made."""
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8">{html_text(title, "title")}'
        f"<style>{_STYLE}</style>{html_text(title, 'h1')}{''.join(parts)}"
        f"{html_text(SOFTWARE, 'footer')}</html>"
    )
    with atomic_path(path, force) as scratch:
        scratch.write_text(page, encoding="utf-8")
