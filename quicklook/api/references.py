"""`ql.build_reference`."""

import os
import tempfile
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from processors import Settings, classification
from processors.classification import ReferenceSet, Sample
from processors.classification.storage import is_reference
from quicklook.api.keywords import READING, checked, sort_keywords
from quicklook.api.measurements import Measured, are_several, measurement_of
from quicklook.api.result import AnyPath, Result
from quicklook.api.wording import naming_keywords, worded
from quicklook.show.figures import plain_label
from quicklook.show.report_text import Parts
from quicklook.show.table import Table
from quicklook.show.terminal import heading, progress, warnings_text
from quicklook.studies.reference import plots, simulated, sources
from quicklook.studies.reference.summary import set_caveats, summarize
from quicklook.studies.reference.wording import summary_lines, suspect_tables
from tofcore import InputError
from tofcore.caveat import Caveat
from tofcore.formats import ReadOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ON_A_BUILT_SET = "on a set that is already built; give its source to try other options"


@dataclass(frozen=True, kw_only=True)
class _Recipe:
    features: str = "auto"
    select: Annotated[int, Field(ge=1, le=100)] | None = None
    permutations: Annotated[int, Field(ge=1, le=100_000)] = 199
    labels: Path | None = None
    group: str | None = None
    simulate: bool = False
    materials: tuple[str, ...] = ()
    spots: Annotated[int, Field(ge=1, le=5000)] | None = None
    recalibrate: bool = True
    name: str | None = None
    seed: Annotated[int, Field(ge=0)] | None = None


class Reference(Result, os.PathLike[str]):
    """A reference set. Give it as `reference=` to `analyze` or `unmix`, or `write` it."""

    def __init__(self, built: ReferenceSet) -> None:
        self.set, self.name, self.classes = built, built.name, built.classes

    @cached_property
    def caveats(self) -> list[Caveat]:
        """What weakens the set, such as labels that look wrong."""
        return [one.saying(worded(one)) for one in set_caveats(self._summary)]

    @cached_property
    def _summary(self) -> dict[str, Any]:
        return summarize(self.set)

    def to_dict(self) -> dict[str, Any]:
        """Return what `quicklook reference show --json` prints."""
        return deepcopy(self._summary)

    @naming_keywords
    def write(self, path: AnyPath, force: bool = False) -> None:
        """Write the set, for `--reference`."""
        classification.save_reference(self.set, Path(path), force)

    def __fspath__(self) -> str:
        """Return a file of the set, which lasts as long as this object."""
        if not (path := Path(self._folder.name, "reference.npz")).exists():
            self.write(path)
        return str(path)

    @cached_property
    def _folder(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(prefix="quicklook-")

    def _parts(self) -> Parts:
        yield from (heading(*line) for line in summary_lines(self._summary))
        yield from suspect_tables(self._summary)
        yield from warnings_text(self.caveats)

    def _table(self) -> Table:
        labels = (self.classes[label] for label in self.set.labels)
        rows = ((label, *row) for label, row in zip(labels, self.set.counts.tolist(), strict=True))
        return Table(("label", *self.set.features.names), rows)

    def _draw(self, axes: "Axes") -> None:  # type: ignore[override]
        points = self.set.plane.project(self.set.counts)
        plots.draw_classes(axes, points, self.set.labels, self.classes)
        title = f"{self.name} ({self.set.origin} spectra)"
        axes.set(title=plain_label(title), xlabel="LDA score 1", ylabel="LDA score 2")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), ncols=-(-len(self.classes) // 12))


@naming_keywords
def build_reference(
    source: AnyPath | Mapping[str, Iterable[Measured]] | None = None,
    read_options: ReadOptions | None = None,
    **options: Any,
) -> Reference:
    """Make a reference set from `{label: spectra}`, a label list, a peak table or an archive.

    The keywords are the options of `quicklook reference build`; `simulate=True` needs no source.
    """
    made, reading = sort_keywords(options, [field.name for field in fields(_Recipe)], READING)
    recipe, chosen = checked(_Recipe, **made), read_options or checked(ReadOptions, **reading)
    if recipe.simulate == (source is not None):
        raise InputError("give either a source of labelled spectra or --simulate")
    if source is not None and (recipe.materials or recipe.spots):
        raise InputError("--materials and --spots go with --simulate")
    if recipe.labels and not isinstance(source, str | os.PathLike):
        raise InputError("--labels has no effect on spectra that are given their labels")
    if recipe.group is not None and (recipe.simulate or not recipe.group.strip()):
        raise InputError("--group takes a key of the spectra's metadata, or a column of their list")
    if (
        isinstance(source, str | os.PathLike)
        and Path(source).is_file()
        and is_reference(Path(source))
    ):
        return _stored(Path(source), recipe, chosen)
    name, origin = "reference", "Python"
    if source is None:
        chosen.allow_only(("instrument", "shots", "polarity"), "with --simulate")
        name, origin = "simulated" if recipe.materials else simulated.NAME, "the simulator"
        sizes = recipe.spots or simulated.SPOTS, chosen.shots or simulated.SHOTS
        kinds = chosen.polarity or "positive", chosen.instrument
        samples = simulated.simulated_samples(recipe.materials, *sizes, *kinds, recipe.seed or 0)
    elif isinstance(source, Mapping):
        samples = [
            Sample(str(label), partial(measurement_of, one, reading), name=f"{label} {number}")
            for label, own in source.items()
            for number, one in enumerate(own if are_several(own) else [own], 1)
        ]
    else:
        name, origin = Path(source).stem, str(source)
        samples = sources.read_samples(
            Path(source), chosen, recipe.labels, recipe.seed, recipe.group
        )
    built = classification.build_reference(
        samples,
        name=recipe.name or name,
        source=origin,
        features=recipe.features,
        select=recipe.select,
        permutations=recipe.permutations,
        group=recipe.group,
        seed=recipe.seed or 0,
        settings=Settings(recalibrate=recipe.recalibrate),
        progress=progress,
    )
    return Reference(built)


def _stored(path: Path, recipe: _Recipe, options: ReadOptions) -> Reference:
    """Return a set as this release fits it, which then loads quickly once it is written."""
    options.allow_only((), ON_A_BUILT_SET)
    if given := [k for k, v in vars(recipe).items() if k != "name" and v != getattr(_Recipe, k)]:
        raise InputError(f"--{given[0]} has no effect {ON_A_BUILT_SET}")
    stored = classification.load_reference(path)
    about = stored.about.model_copy(update={"name": recipe.name or stored.name})
    return Reference(replace(stored, about=about))
