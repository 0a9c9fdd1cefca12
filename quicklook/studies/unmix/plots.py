"""Mixtures on the plane of the two leading linear discriminants, as in Chen's chapter 6."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from processors.mixture import Signal
from quicklook.show.figures import COLOURS, new_figure, plain_label, styled
from quicklook.studies.unmix.experiment import Experiment
from quicklook.studies.unmix.results import Unmixed
from tofcore import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DRAWS = 40
_MOST_CORNERS = 6
_MOST_NAMED = 12
_CORNER_FRACTION = 0.1

Project = Callable[[np.ndarray], np.ndarray]


@styled()
def table_figure(experiment: Experiment, unmixed: Sequence[Unmixed]) -> "Figure":
    """Return the figure for a table. The plane is fitted on the errors or replicates."""
    found = unmixed[0].patterns or {}
    components = [*experiment.pure]
    for prior in experiment.priors:
        shares, sigma = np.array([found[prior.name].shares, found[prior.name].sigma])
        components.append(Signal(prior.name, shares, sigma))
    rng = np.random.default_rng(0)
    clouds = np.array([_cloud(one, rng) for one in components])
    names, patterns = [one.name for one in components], np.array([one.shares for one in components])
    sigma = np.sqrt(clouds.var(axis=1).mean(axis=0))
    return _figure(names, patterns, list(clouds), _discriminants(clouds, sigma), unmixed, "")


@styled()
def reference_figure(unmixed: Sequence[Unmixed]) -> "Figure":
    """Return the figure for spectra, on their reference set's own plane."""
    drawn = [one for one in unmixed if one.fractions]
    if not drawn or (reference := drawn[0]._set) is None:
        raise InputError("no spectrum could be unmixed, so there is nothing to plot")
    if any(one._set is not reference for one in drawn):
        raise InputError("the spectra differ in polarity or range of mass; plot each kind apart")
    clouds = [reference.counts[reference.labels == n] for n in range(len(reference.classes))]
    about = f"against {reference.name} ({reference.origin} spectra)"
    project = reference.plane.project
    return _figure(reference.classes, reference.patterns, clouds, project, drawn, about)


def _cloud(signal: Signal, rng: np.random.Generator) -> np.ndarray:
    """Return shares as further measurements might give them."""
    spread = rng.standard_normal((_DRAWS, len(signal.strays))) @ signal.strays
    return rng.normal(signal.shares + spread, signal.share_sigma)


def _discriminants(clouds: np.ndarray, sigma: np.ndarray) -> Project:
    """Solve Fisher's problem. It is linear in the shares, so mixtures lie between their parts.

    Half of the covariance within components is taken as diagonal, since it rests on few draws.
    """
    means = clouds.mean(axis=1)
    within = ((clouds - means[:, None]) / sigma).reshape(-1, sigma.size)
    between = (means - means.mean(axis=0)) / sigma
    core = np.eye(len(within)) * len(within) + within @ within.T
    solved = 2 * (between - between @ within.T @ np.linalg.solve(core, within))
    sizes, mixes = np.linalg.eigh(solved @ between.T)
    axes = (
        solved.T @ mixes[:, :-3:-1] / np.sqrt(np.maximum(sizes[:-3:-1], 1e-12 * sizes[-1] + 1e-30))
    )
    if sizes[-2] < 1e-9 * sizes[-1]:  # two components have one discriminant
        axes[:, 1] = np.linalg.svd(within, full_matrices=False)[2][0]
    return lambda shares: (shares - means.mean(axis=0)) / sigma @ axes


def _figure(
    names: Sequence[str],
    patterns: np.ndarray,
    clouds: Sequence[np.ndarray],
    project: Project,
    unmixed: Sequence[Unmixed],
    about: str,
) -> "Figure":
    fractions = np.array([[one.fractions[name].fraction for name in names] for one in unmixed])
    explained = np.array([one.explained for one in unmixed])
    fractions[~explained] = 0
    largest = fractions.max(axis=0)
    corners = np.sort(np.argsort(-largest)[:_MOST_CORNERS])
    if len(names) > _MOST_CORNERS:
        corners = corners[largest[corners] >= min(_CORNER_FRACTION, largest.max() or 1)]
    figure = new_figure(11.5, 5.2)
    plane, bars = figure.subplots(1, 2, width_ratios=(3, 2))
    figure.suptitle(plain_label(f"Mixtures {about}".strip()))

    steps = np.linspace(0, 1, 30)[:, None]
    for first, second in combinations(corners, 2):
        edge = project(steps * patterns[first] + (1 - steps) * patterns[second])
        plane.plot(*edge.T, color="0.8", linewidth=1, zorder=0)
    colours = dict(zip(corners.tolist(), COLOURS, strict=False))
    for member, (name, cloud) in enumerate(zip(names, clouds, strict=True)):
        colour, centre = colours.get(member, "0.75"), project(patterns[member])
        plane.scatter(*project(cloud).T, s=6, color=colour, alpha=0.35, linewidths=0)
        if member in colours:
            plane.scatter(*centre, s=200, marker="*", color=colour, zorder=3)
            _name(plane, name, centre, color=colour, weight="bold", xytext=(7, 7))
    measured = np.array([project(np.asarray(one._signal)) for one in unmixed])
    if explained.any():
        fitted = project(fractions[explained] @ patterns)
        ties = np.stack([measured[explained], fitted]).transpose(2, 0, 1)
        plane.plot(*ties, color="0.4", linewidth=0.8)
        plane.scatter(*fitted.T, s=60, marker="D", facecolors="none", color="0.4", label="fitted")
    plane.scatter(*measured.T, s=16, color="black", zorder=4, label="measured")
    for one, point in zip(unmixed, measured, strict=True) if len(unmixed) <= _MOST_NAMED else ():
        _name(plane, one.name, point, fontsize=8, xytext=(6, -11))
    plane.set(xlabel="First discriminant", ylabel="Second discriminant")
    plane.margins(0.12)
    plane.legend()
    _bars(bars, names, fractions, colours, unmixed)
    return figure


def _bars(
    axes: "Axes",
    names: Sequence[str],
    fractions: np.ndarray,
    colours: dict[int, str],
    unmixed: Sequence[Unmixed],
) -> None:
    places, left = np.arange(len(unmixed)), np.zeros(len(unmixed))
    alone, led = fractions.copy(), np.zeros_like(fractions)
    for row, one in enumerate(unmixed):
        for group in one.groups:
            members = [list(names).index(name) for name in group.members]
            alone[row, members], led[row, members[0]] = 0, group.fraction
    for member, colour in colours.items():
        for shares, hatch, more in ((alone, None, ""), (led, "//", " and its like")):
            if shares[:, member].any():
                label = plain_label(names[member][:30]) + more
                axes.barh(
                    places, shares[:, member], left=left, color=colour, hatch=hatch, label=label
                )
                left += shares[:, member]
    if (others := fractions.sum(axis=1) - left).max() > 1e-4:
        axes.barh(places, others, left=left, color="0.8", label="others")
    shown = places[:: -(-len(places) // 30)]
    results = [unmixed[place] for place in shown]
    marks = [plain_label(r.name[:30]) + " (unexplained)" * (not r.explained) for r in results]
    axes.set_yticks(shown, marks, fontsize=8)
    axes.set(xlim=(0, 1), ylim=(max(len(places), 4) - 0.5, -0.5))
    axes.set_xlabel("Fraction of the signal (not of the mass)")
    if fractions.any():
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize=9)


def _name(axes: "Axes", text: str, point: np.ndarray, **style: Any) -> None:
    axes.annotate(plain_label(text[:30]), tuple(point), textcoords="offset points", **style)
