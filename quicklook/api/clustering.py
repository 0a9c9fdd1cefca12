"""`ql.cluster`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from processors.classification import Sample
from processors.classification.reference import MOST_CLASSES
from processors.results.record import caveat_keys, plain
from processors.settings import Settings
from quicklook.api.keywords import READING, Listed, checked, sort_keywords, split_commas
from quicklook.api.measurements import Measured, are_several, measurement_of
from quicklook.api.references import Reference
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from quicklook.show.terminal import progress, warnings_text
from quicklook.studies.cluster import plots, study, tables
from quicklook.studies.cluster.grouping import OUTLIER
from quicklook.studies.cluster.inputs import Inputs, Reading, gather, in_memory
from tofcore import InputError
from tofcore.files.writing import check_outputs, provenance
from tofcore.formats import ReadOptions

if TYPE_CHECKING:
    from pandas import DataFrame

_TABLES = ("groups", "scores", "loadings", "peak-matrix", "markers", "group-labels")


@dataclass(frozen=True, kw_only=True)
class _Recipe:
    groups: Annotated[int, Field(ge=1, le=MOST_CLASSES)] | None = None
    features: str = "auto"
    binning: Annotated[int, Field(ge=1)] | None = None
    recalibrate: bool = True


def output_paths(folder: Path) -> list[Path]:
    """Return the files that a clustering writes."""
    return [*(folder / f"{name}.csv" for name in _TABLES), folder / "clusters.png"]


class Clusters(Result):
    """Groups of unlabelled spectra. `to_pandas()` has a row for each spectrum."""

    def __init__(
        self, found: study.Clustering, names: list[str], source: str, recipe: _Recipe
    ) -> None:
        self._found, self._recipe, self.source = found, recipe, source
        self.names = names
        """Of the groups, the largest first."""
        self.labels = [None if one == OUTLIER else names[one] for one in found.groups]
        """Each spectrum's group; None for an outlier."""
        self.caveats = [one.saying(worded(one)) for one in found.caveats]

    @property
    def scores(self) -> "DataFrame":
        """A row for each spectrum, and a column for each principal component."""
        return tables.scores_table(self._found).to_pandas()

    @property
    def loadings(self) -> "DataFrame":
        """A row for each feature, and a column for each principal component."""
        return tables.loadings_table(self._found).to_pandas()

    @property
    def peak_matrix(self) -> "DataFrame":
        """A row for each spectrum, and a column for each aligned peak or mass."""
        return tables.matrix_table(self._found).to_pandas()

    @property
    def markers(self) -> "DataFrame":
        """The ions that set each group apart."""
        return tables.markers_table(self._found, self.names).to_pandas()

    @naming_keywords
    def as_reference(self, name: str = "clusters") -> Reference:
        """Return a reference set whose classes are the groups."""
        settings = Settings(recalibrate=self._recipe.recalibrate)
        return Reference(
            self._found.as_reference(self.names, name, f"groups found in {self.source}", settings)
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `quicklook cluster --json` prints."""
        found, rows = self._found, np.arange(len(self.labels))

        def described(chosen: np.ndarray) -> dict[str, Any]:
            spectra = [found.samples[row].name for row in rows[chosen]]
            return {"spectra": spectra, "markers": plain(found.markers(chosen))}

        return provenance(self.source, vars(self._recipe)) | {
            "origin": found.origin,
            "features": found.measured.features.kind,
            "groups": [
                {"group": number + 1, "name": name, **described(found.groups == number)}
                for number, name in enumerate(self.names)
            ],
            "outliers": [described(rows == row) for row in rows[found.groups == OUTLIER]],
            "silhouette": found.silhouette,
            "components_above_noise": found.above_noise,
            "explained_variance": found.explained.tolist(),
            **caveat_keys(found.caveats),
        }

    @naming_keywords
    def write(self, folder: AnyPath, force: bool = False) -> list[Path]:
        """Write the tables as CSV and the figure as PNG into a folder; return the files."""
        found, names = self._found, self.names
        check_outputs(paths := output_paths(Path(folder)), force)
        made = (
            tables.groups_table(found, names),
            tables.scores_table(found),
            tables.loadings_table(found),
            tables.matrix_table(found),
            tables.markers_table(found, names),
            tables.label_list(found, names, Path(folder)),
        )
        header = provenance(self.source, vars(self._recipe)) | {"origin": found.origin}
        for path, table in zip(paths, made, strict=False):
            if table:
                table.write_csv(path, header, force)
            else:  # one from an earlier run would belong to other groups
                path.unlink(missing_ok=True)
        self.plot(paths[-1], force=force)
        return [path for path in paths if path.exists()]

    def _parts(self) -> Parts:
        yield from tables.clustering_text(self._found, self.names)
        yield from warnings_text(self.caveats)

    def _table(self) -> Table:
        return tables.groups_table(self._found, self.names)

    def _figure(self) -> Any:  # type: ignore[override]
        return plots.clustering_figure(self._found, self.names, self.source)


@naming_keywords
def cluster(
    measured: Measured | Iterable[Measured],
    read_options: ReadOptions | None = None,
    *,
    names: Listed = None,
    pattern: str | Iterable[str] | None = None,
    ignoring: Iterable[AnyPath] = (),
    **options: Any,
) -> Clusters:
    """Group spectra that have no labels, as `quicklook cluster` does.

    They may be files, folders, archives, scenarios, one imaging run, or what `read` or `simulate`
    gave. `names` are for the groups, the largest first. Files in `ignoring` are passed over.
    """
    made, reading = sort_keywords(options, [field.name for field in fields(_Recipe)], READING)
    recipe = checked(_Recipe, **made)
    settings = Settings(recalibrate=recipe.recalibrate)
    is_one = not are_several(measured)
    given, inputs = [measured] if is_one else list(measured), Inputs()
    paths = list(dict.fromkeys(Path(one) for one in given if isinstance(one, str | os.PathLike)))
    how = Reading(
        read_options or checked(ReadOptions, **reading),
        settings,
        [pattern] if isinstance(pattern, str) else list(pattern or ()),
        recipe.binning,
        list(map(Path, ignoring)),
    )
    gather(paths, how, inputs, is_alone=len(given) == 1)
    for number, one in enumerate(given, 1):
        if not isinstance(one, str | os.PathLike):
            own = measurement_of(one, {})
            inputs.add(
                Sample("", in_memory(own), name=f"spectrum {number}"), own.source or "Python"
            )
    found = study.cluster(inputs, recipe.features, recipe.groups, settings, progress)
    sources = list(map(str, paths)) or ["Python"]
    source = sources[0] + f" and {len(sources) - 1} more" * (len(sources) > 1)
    return Clusters(found, _names(names, found.count), source, recipe)


def _names(given: Listed, count: int) -> list[str]:
    names = list(split_commas(given)) or [f"group {number + 1}" for number in range(count)]
    if len(names) != count or len(set(names)) < count:
        raise InputError(f"--names must give {count} different names, one for each group found")
    return names
