"""From unlabelled spectra to components, groups, and the ions that set each group apart."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_score

from processors.classification import ReferenceSet, Sample
from processors.classification.building import polarity_of, reference_of
from processors.classification.model import root_shares
from processors.classification.samples import Measured, Progress, measure_samples
from processors.classification.training import Training
from processors.results.record import Record
from processors.settings import Settings
from quicklook.studies.cluster.grouping import OUTLIER, find_groups
from quicklook.studies.cluster.inputs import Inputs
from quicklook.studies.input_files import left_out
from quicklook.studies.reference.figures_of_merit import principal_components
from tofcore import InputError
from tofcore.caveat import Caveat

LEAST_SPECTRA = 3
_SEED = 0  # the same spectra always give the same groups
_FEW_IONS = 100
_LEAST_COMPONENTS, _MOST_COMPONENTS = 10, 30
_MARKERS, _MARKER_SIGMAS, _MARKER_RATIO = 8, 3.0, 1.3
# Kaufman and Rousseeuw take a mean silhouette under 0.25 as no structure to speak of.
_WEAK_SILHOUETTE, _MOST_COMPARED = 0.25, 2_000


@dataclass
class Marker(Record):
    """A feature that some spectra have more of, as shares of their signal and of the others'."""

    mz: float
    feature: str
    ion: str | None
    share: float
    share_elsewhere: float


@dataclass(frozen=True, eq=False)
class Clustering:
    """Arrays have a row for each spectrum."""

    samples: list[Sample]
    sources: list[str]
    measured: Measured
    groups: np.ndarray
    """From 0 for the largest, or `OUTLIER`."""
    scores: np.ndarray
    loadings: np.ndarray
    """A row for each component."""
    explained: np.ndarray
    """Each component's share of the variance."""
    above_noise: int
    silhouette: float | None
    pixel_unit: str | None
    caveats: list[Caveat]

    @property
    def count(self) -> int:
        """How many groups there are."""
        return int(self.groups.max()) + 1

    @property
    def origin(self) -> str:
        """Whether the spectra are simulated or measured."""
        return self.measured.origin

    @property
    def position_unit(self) -> str:
        """What the positions are in."""
        return self.pixel_unit or "µm"

    @cached_property
    def roots(self) -> np.ndarray:
        """The square roots of the shares."""
        return root_shares(self.measured.counts)

    def markers(self, chosen: np.ndarray) -> list[Marker]:
        """Return the features that a mask's rows have clearly more of, the most telling first."""
        if chosen.all():
            return []
        own, rest = self.roots[chosen], self.roots[~chosen]
        gap, ions = own.mean(axis=0) - rest.mean(axis=0), self.measured.ions[chosen]
        variance = np.maximum(own.var(axis=0), np.mean(1 / (4 * ions))) / len(own)
        variance += rest.var(axis=0) / len(rest)
        shares, elsewhere = np.mean(own**2, axis=0), np.mean(rest**2, axis=0)
        is_clear = (gap > _MARKER_SIGMAS * np.sqrt(variance)) & (shares > _MARKER_RATIO * elsewhere)
        features, named = self.measured.features, self.measured.ion_names
        return [
            Marker(
                round(features.mz[one].item(), 4),
                features.names[one],
                named.get(one),
                shares[one].item(),
                elsewhere[one].item(),
            )
            for one in np.argsort(-gap * is_clear)[: min(_MARKERS, is_clear.sum())].tolist()
        ]

    def as_reference(
        self, names: list[str], name: str, source: str, settings: Settings
    ) -> ReferenceSet:
        """Return the groups as the classes of a reference set; outliers are left out."""
        if self.count < 2:
            raise InputError("a reference set takes at least two groups; --groups asks for more")
        rows = np.flatnonzero(self.groups != OUTLIER)
        rows = rows[np.argsort(self.groups[rows], kind="stable")]
        samples = [replace(self.samples[row], label=names[self.groups[row]]) for row in rows]
        return reference_of(samples, self.measured.take(rows), name, source, settings)


def cluster(
    inputs: Inputs,
    features: str,
    count: int | None,
    settings: Settings,
    progress: Progress,
) -> Clustering:
    """Measure the spectra on common features, and group them by their principal components."""
    omissions = left_out("no finished spectrum", inputs.unread)
    _check_size(len(inputs.samples), count, omissions)
    samples = _named_apart(inputs)
    measured = measure_samples(samples, features, _SEED, settings, progress, prefer_peaks=True)
    polarity_of(samples, measured, "--pattern can pick the files of one")
    empty = [one.name for one, row in zip(samples, measured.counts, strict=True) if not row.any()]
    omissions += left_out("empty", empty)
    rows = np.flatnonzero(measured.counts.any(axis=1))
    _check_size(rows.size, count, omissions)
    caveats = [Caveat("left_out", one) for one in omissions]
    caveats += [Caveat("source", one) for one in measured.warnings]
    measured = measured.take(rows)
    if (usual := np.median(measured.ions)) < _FEW_IONS:
        why = f"a spectrum has only some {usual:.0f} ions, so groups may be those of single counts"
        caveats.append(Caveat("weak_groups", why + "; raise --binning" * bool(inputs.pixel_unit)))

    roots, alone = root_shares(measured.counts), np.arange(rows.size)
    if not np.ptp(roots, axis=0).max() > 1e-9:
        raise InputError("all spectra have the same pattern, so there is nothing to tell apart")
    as_one = Training(measured.counts, 0 * alone, alone, measured.ions)
    above_noise = principal_components(as_one, _SEED)["above_noise"]
    kept = min(max(above_noise, _LEAST_COMPONENTS), _MOST_COMPONENTS, rows.size - 1, roots.shape[1])
    method = PCA(kept, random_state=_SEED)
    # The root of a count near 0 is low on average, which would part weak spectra from strong ones.
    shares, offset = roots**2, 1 / np.quantile(measured.ions, 0.1)
    scores = method.fit_transform(np.sqrt(shares + offset))
    noise = np.sqrt(np.sum(shares / (shares + offset), axis=1) / (4 * measured.ions))
    groups = find_groups(scores, noise, count, _SEED)
    silhouette = _silhouette(scores, groups)
    if silhouette is not None and silhouette < _WEAK_SILHOUETTE:
        why = f"the groups overlap (silhouette {silhouette:.2f}), so their edges are a choice"
        caveats.append(Caveat("weak_groups", why))
    return Clustering(
        [samples[row] for row in rows],
        [inputs.sources[row] for row in rows],
        measured,
        groups,
        scores,
        method.components_,
        method.explained_variance_ratio_,
        above_noise,
        silhouette,
        inputs.pixel_unit,
        caveats,
    )


def _check_size(spectra: int, count: int | None, omissions: list[str]) -> None:
    if spectra < (least := max(LEAST_SPECTRA, count or 0)):
        cause = f"grouping takes at least {least} spectra here, and there are {spectra}"
        raise InputError("; ".join([cause, *omissions]))


def _named_apart(inputs: Inputs) -> list[Sample]:
    """Put its source before a name that is used twice."""
    uses = Counter(one.name for one in inputs.samples)
    return [
        one
        if uses[one.name] == 1
        else replace(one, name=source if source.endswith(one.name) else f"{source}: {one.name}")
        for one, source in zip(inputs.samples, inputs.sources, strict=True)
    ]


def _silhouette(scores: np.ndarray, groups: np.ndarray) -> float | None:
    rows = np.flatnonzero(groups != OUTLIER)
    rows = rows[:: 1 + rows.size // _MOST_COMPARED]
    if not 1 < np.unique(groups[rows]).size < rows.size:
        return None
    return float(silhouette_score(scores[rows], groups[rows]))
