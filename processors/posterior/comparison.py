"""Comparing models of one window by their evidence, and sampling the best."""

from dataclasses import dataclass

import numpy as np

from processors.posterior.diagnostics import fit_p_value
from processors.posterior.line_search import LineSearch, shape_allowance
from processors.posterior.mode import Mode, find_mode
from processors.posterior.request import MOST_LINES, FitRequest
from processors.posterior.sampler import Chains, adapt, log_evidence, sample
from processors.posterior.window import Window

_COMPARED_LINES, _COMPARED_BESIDE_NAMED = 3, 2


@dataclass(frozen=True, slots=True, eq=False)
class Rival:
    """One model in the comparison."""

    named: tuple[str, ...]
    mode: Mode
    log_evidence: float
    log_evidence_sigma: float

    @property
    def name(self) -> str:
        """A name such as `2 lines` or `25Mg + 1 other`."""
        unnamed = self.mode.model.unnamed
        word = ("other" if self.named else "line") + "s" * (unnamed > 1)
        return (
            " + ".join([*self.named, *[f"{unnamed} {word}"] * (unnamed > 0)]) or "background alone"
        )


@dataclass(frozen=True, slots=True, eq=False)
class WindowFit:
    """The chosen model's chains, its rivals, and the bins that were fitted."""

    mass: float
    bins: Window
    """With the counts of saturated cells, which the models leave out."""
    chosen: Rival
    rivals: list[Rival]
    """All models, with the chosen one."""
    chains: Chains
    p_value: float

    @property
    def points(self) -> np.ndarray:
        """The draws of all chains."""
        return self.chains.points.reshape(-1, self.chains.points.shape[-1])


def compare_models(
    mass: float,
    search: LineSearch,
    named: dict[str, float],
    request: FitRequest,
    random: np.random.Generator,
) -> WindowFit:
    """Fit the `named` lines, given by their times, with as many others as the evidence asks for."""
    bins, times = Window.of(search.windows), tuple(named.values())
    most = _COMPARED_BESIDE_NAMED if named else _COMPARED_LINES
    modes = [search.named(times)]
    most = max(most, len(search.unexplained(modes[0].model.times(modes[0].point))))
    for _ in range(max(min(most, MOST_LINES - len(named)), (request.lines or 0) - len(named))):
        modes.append(search.one_more(modes[-1]))
    near = np.concatenate([one.model.times(one.point) for one in modes])
    cells = bins.merged(search.priors.shape.fwhm_bins, near)

    def weigh(names: tuple[str, ...], mode: Mode) -> Rival:
        mode = find_mode(mode.model.on(cells), mode.point)
        evidence, error = log_evidence(mode, random)
        return Rival(names, mode, evidence - shape_allowance(mode), error)

    rivals = [weigh(tuple(named), mode) for mode in modes]
    allowed = [request.lines] if request.lines else range(1, MOST_LINES + 1)
    chosen = max(
        (one for one in rivals if one.mode.model.lines in allowed),
        key=lambda rival: rival.log_evidence,
    )
    for left_out in named:
        others = {formula: time for formula, time in named.items() if formula != left_out}
        mode = search.named(tuple(others.values()))
        for _ in range(chosen.mode.model.unnamed):
            mode = search.one_more(mode)
        rivals.append(weigh(tuple(others), mode))

    chains = sample(*adapt(chosen.mode, random), request.steps, random)
    return WindowFit(mass, bins, chosen, rivals, chains, fit_p_value(chosen.mode, random))
