"""The colours that the dashboard's maps and the written ones share."""

from collections.abc import Iterable

from quicklook.show.figures import COLOURS

MASKED = "#e3e7ec"
UNDECIDED_ALPHA = 0.3
# After Okabe and Ito's six come some of Paul Tol's, which are also made for colour-blind readers.
_CLASSES = (*COLOURS[:6], "#F0E442", "#332288", "#882255", "#999933", "#117733", "#000000")


def class_colours(labels: Iterable[str]) -> dict[str, str]:
    """Return colours in order of first appearance, so that none changes as a raster fills in."""
    colours = {"": MASKED, "unknown": COLOURS[-1], "background": "#d8cfb4"}
    for label in labels:
        colours.setdefault(label, _CLASSES[(len(colours) - 3) % len(_CLASSES)])
    return colours
