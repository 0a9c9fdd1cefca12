"""A clustering as tables for other tools, and in words."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from rich.console import RenderableType

from processors.classification.features import KINDS
from quicklook.show.table import Table
from quicklook.show.terminal import heading
from quicklook.studies.cluster.grouping import OUTLIER
from quicklook.studies.cluster.study import Clustering, Marker

_SHOWN_MARKERS, _SHOWN_OUTLIERS = 4, 10


def groups_table(found: Clustering, names: Sequence[str]) -> Table:
    """Return a row for each spectrum. An outlier has no group."""
    unit = "um" if found.position_unit == "µm" else found.position_unit
    rows = []
    for row, known in enumerate(found.measured.conditions):
        group, at = int(found.groups[row]), known.position
        rows.append((
            found.samples[row].name, found.sources[row], known.label,
            *((None, None, True) if group == OUTLIER else (group + 1, names[group], False)),
            *((at.x_um, at.y_um) if at else (None, None)), found.measured.counts[row].sum().item(),
        ))  # fmt: skip
    columns = "spectrum", "source", "own_label", "group", "group_name", "outlier"
    return Table((*columns, f"x_{unit}", f"y_{unit}", "signal"), rows)


def scores_table(found: Clustering) -> Table:
    """Return a row for each spectrum, and a column for each component."""
    return Table(("spectrum", *_components(found)), _by_spectrum(found, found.scores.round(8)))


def matrix_table(found: Clustering) -> Table:
    """Return a row for each spectrum, and a column for each feature, as counted."""
    counts = found.measured.counts
    counts = counts if (counts % 1).any() else counts.astype(np.int64)
    return Table(("spectrum", *found.measured.features.names), _by_spectrum(found, counts))


def loadings_table(found: Clustering) -> Table:
    """Return a row for each feature, and a column for each component."""
    features, ions = found.measured.features, found.measured.ion_names
    rows = (
        (features.names[one], round(features.mz[one].item(), 4), ions.get(one), *weights)
        for one, weights in enumerate(found.loadings.T.round(8).tolist())
    )
    return Table(("feature", "mz", "ion", *_components(found)), rows)


def markers_table(found: Clustering, names: Sequence[str]) -> Table:
    """Return the ions that set each group apart, the most telling first."""
    rows = (
        (group + 1, name, *one.to_dict().values())
        for group, name in enumerate(names)
        for one in found.markers(found.groups == group)
    )
    return Table(("group", "group_name", *Marker.__dataclass_fields__), rows)


def label_list(found: Clustering, names: Sequence[str], folder: Path) -> Table | None:
    """Return the groups as `reference build` takes labels, if the spectra can be named to it."""
    rows = np.flatnonzero(found.groups != OUTLIER).tolist()
    sources = set(found.sources)
    if len(sources) == len(found.sources) and all(map(os.path.isfile, sources)):
        column, cells = "file", [_relative(Path(found.sources[row]), folder) for row in rows]
    elif len(sources) == 1 and not found.pixel_unit:
        column, cells = "name", [found.samples[row].name for row in rows]
    else:
        return None
    return Table((column, "label"), zip(cells, (names[found.groups[r]] for r in rows), strict=True))


def clustering_text(found: Clustering, names: Sequence[str]) -> Iterator[RenderableType]:
    """Yield the groups and the outliers, each with the ions that set it apart."""
    origin = "" if found.origin == "unknown" else f"{found.origin} "
    features, outliers = found.measured.features, np.flatnonzero(found.groups == OUTLIER)
    kind = KINDS[features.kind]
    yield heading(
        "Spectra", f"{len(found.samples):,} {origin}spectra; {features.mz.size:,} features: {kind}"
    )
    first_two = found.explained[:2].sum()
    yield heading(
        "Components",
        f"{found.above_noise} above the noise; the first two hold {first_two:.0%} of the variance",
    )
    if found.silhouette is None and found.count < 2:
        yield heading("Groups", "none stand apart from the rest; --groups splits them all the same")
    else:
        apart = "" if found.silhouette is None else f", with a silhouette of {found.silhouette:.2f}"
        yield heading("Groups", f"{found.count}{apart}")
        masks = [found.groups == group for group in range(found.count)]
        rows = [
            (name, f"{own.sum():,}", _rich_in(found, own))
            for name, own in zip(names, masks, strict=True)
        ]
        yield Table(("group", "spectra", "rich in"), rows, (0, 2))
    if outliers.size:
        alone = np.arange(found.groups.size)
        odd = [
            (found.samples[row].name, _rich_in(found, alone == row))
            for row in outliers[:_SHOWN_OUTLIERS]
        ]
        some = f"; the first {len(odd)} of {outliers.size:,}" * (outliers.size > len(odd))
        yield Table(("spectrum", "rich in"), odd, (0, 1), title=f"Outliers{some}")


def marker_name(marker: Marker) -> str:
    """Return the ion, or else the mass."""
    return marker.ion or f"m/z {marker.feature}"


def _rich_in(found: Clustering, chosen: np.ndarray) -> str:
    def times(one: Marker) -> str:
        ratio = one.share / max(one.share_elsewhere, 1e-12)
        return "> 100×" if ratio > 100 else f"{ratio:.{int(ratio < 10)}f}×"

    markers = found.markers(chosen)[:_SHOWN_MARKERS]
    return ", ".join(f"{marker_name(one)} ({times(one)})" for one in markers) or "no single ion"


def _components(found: Clustering) -> list[str]:
    return [f"PC{number}" for number in range(1, len(found.loadings) + 1)]


def _by_spectrum(found: Clustering, values: np.ndarray) -> Iterator[tuple[object, ...]]:
    return ((one.name, *row) for one, row in zip(found.samples, values.tolist(), strict=True))


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(path.resolve())
