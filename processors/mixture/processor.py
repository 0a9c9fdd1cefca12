"""The `mixture` processor: what share of the signal each member of the reference set gives."""

from collections import deque
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from processors.classification import Observation, Observer, choose_reference
from processors.classification.training import UNCOUNTED_IONS
from processors.interface import Context, Data, Processor
from processors.mixture.diagnostics import MOST_MISFIT, WITHHELD, diagnose
from processors.mixture.grouping import alike_members
from processors.mixture.members import Members, folds_of, members_of
from processors.mixture.problem import Problem, Solution
from processors.mixture.shortcut import fractions_near
from processors.mixture.solver import first_guess, solve
from processors.results.record import Finding
from processors.results.sample import Fraction, Group, Mixture
from processors.settings import Settings
from tofcore.caveat import Caveat

_LEAST_IONS = 20
_FINAL_ROUNDS, _FINAL_RESAMPLES = 3, 48
_LEAST_RESAMPLES, _LIVE_KEPT = 4, 20
_LIVE_GROWTH = 1.05
_TOLERANCE, _RESAMPLE_TOLERANCE, _LIVE_TOLERANCE = 1e-4, 0.02, 0.1


class MixtureProcessor(Processor):
    """Solves again whenever the ions have grown by 5 %, and adds one resample to the bootstrap."""

    kind = "mixture"

    @classmethod
    def prepare(cls, settings: Settings) -> None:
        """Read the reference set, fit its plane and load the kernels before the first frame."""
        reference = choose_reference(settings, None)
        members = members_of(reference)
        _ = reference.plane, reference.likeness, folds_of(reference)
        problem = members.problem(members.patterns.T[:1], _LEAST_IONS, _even(members))
        fractions_near(problem, _even(members), 1)
        solve(problem, _even(members), 1)

    def start(self, context: Context) -> None:
        self._observer = Observer()
        self._rng = np.random.default_rng(0)
        self._last: Solution | None = None
        self._members: Members | None = None
        self._strays: deque[np.ndarray] = deque(maxlen=_LIVE_KEPT)
        self._signal = self._due_signal = 0.0

    def update(self, context: Context) -> Data | None:
        self._signal += float(context.new_counts.sum())
        if self._signal < self._due_signal:
            return None
        self._due_signal = self._signal * _LIVE_GROWTH
        seen = self._observer.observe(context)
        if seen.counts is None or _ions(seen) < _LEAST_IONS:
            return _declined(seen).as_product("mixture")
        members, ions = members_of(seen.reference), _ions(seen)
        if members is not self._members:
            self._members, self._last = members, None
            self._strays.clear()
        before = _even(members) if self._last is None else self._last.fractions[0, 0]
        problem = members.problem(members.shares(seen.counts)[None], ions, before)
        start = self._last.loosened(problem) if self._last else None
        found = solve(problem, start, _LIVE_TOLERANCE)
        if self._last is not None:
            folds = folds_of(seen.reference)
            fold = folds[self._rng.integers(len(folds))]
            self._strays += list(_strays(fold, problem, found, ions, 1, self._rng))
        self._last = found
        return _finding(seen, problem, found, self._strays).as_product("mixture")

    def look_ahead(self, context: Context) -> None:
        if self._signal * context.lead >= self._due_signal:
            self._observer.observe(context)

    def finish(self, context: Context) -> Data:
        return context.analysis.mixture.as_product("mixture")


def unmix_observation(seen: Observation) -> Finding[Mixture]:
    """Return the mixture of a finished spectrum; the same every time."""
    if seen.counts is None or _ions(seen) < _LEAST_IONS:
        return _declined(seen)
    members, ions = members_of(seen.reference), _ions(seen)
    fractions = _even(members)
    for round_ in range(_FINAL_ROUNDS):  # the errors depend on which members are there
        problem = members.problem(members.shares(seen.counts)[None], ions, fractions)
        near = fractions if round_ else first_guess(problem)[0, 0]
        (fractions,) = fractions_near(problem, near, _TOLERANCE)
    found = solve(problem, fractions, _TOLERANCE)
    folds, rng = folds_of(seen.reference), np.random.default_rng(0)
    each = _FINAL_RESAMPLES // len(folds)
    strays = [_strays(one, problem, found, ions, each, rng) for one in folds]
    return _finding(seen, problem, found, np.vstack(strays))


def _strays(
    fold: Members,
    problem: Problem,
    found: Solution,
    ions: float,
    trials: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return how far off the fractions come out, for other spots of the mixture that was found."""
    fractions = found.fractions[0, 0]
    drawn = fold.problem(problem.spectra[..., 0], ions, fractions)
    drawn = replace(drawn, spectra=fold.resample(fractions, ions, trials, rng)[..., None])
    strays: np.ndarray = fractions_near(drawn, fractions, _RESAMPLE_TOLERANCE) - fractions
    return strays


def _finding(
    seen: Observation, problem: Problem, found: Solution, strays: Collection[np.ndarray]
) -> Finding[Mixture]:
    reference, fractions = seen.reference, found.fractions[0, 0]
    drawn = np.array(list(strays))

    def part(members: list[int]) -> tuple[float, float | None]:
        share = round(float(fractions[members].sum()), 6)
        if len(drawn) < _LEAST_RESAMPLES:
            return share, None
        return share, round(float(np.sqrt(np.mean(drawn[:, members].sum(axis=1) ** 2))), 6)

    misfit = members_of(reference).misfit(problem.spectra[0, :, 0], _ions(seen), fractions)
    why = _why_unexplained(seen, fractions, misfit)
    alike = [] if why else alike_members(problem, fractions)
    mixture = Mixture(
        fractions={
            reference.classes[member]: Fraction(*part([member]))
            for member in np.argsort(-fractions, kind="stable").tolist()
        },
        groups=[Group(*part(own), [reference.classes[one] for one in own]) for own in alike],
        explained=why is None,
        misfit=round(misfit, 6),
        diagnostics={key: one and round(one, 4) for key, one in diagnose(problem, found).items()},
        reference=reference.in_short,
    )
    point = reference.plane.project(fractions @ reference.patterns).round(2).tolist()
    said = f"no mixture of the reference set's members explains this spectrum: {why}, {WITHHELD}"
    return Finding(mixture, [Caveat("unexplained", said)] if why else [], {"point": point})


def _why_unexplained(seen: Observation, fractions: np.ndarray, misfit: float) -> str | None:
    """A near relative of a member leaves little over, and shows only as it does to the class."""
    if misfit > MOST_MISFIT:
        return f"at least {misfit:.0%} of its signal is left over"
    if seen.is_partial:
        return "it has peaks that none of them has"
    assert seen.counts is not None
    rule, ions = seen.reference.strangers, _ions(seen)
    strangeness = seen.reference.likeness.of_mixture(seen.counts, ions, fractions, rule.most_ions)
    if strangeness > rule.limits(np.array([ions])).familiar[0]:
        return "it differs from the best one far more than their own spectra vary"
    return None


def _declined(seen: Observation) -> Finding[Mixture]:
    why = "the spectrum cannot be compared with the reference set"
    if seen.counts is not None:
        why = f"fewer than {_LEAST_IONS} ions fall in the reference set's range of mass"
    return Finding(None, [Caveat("no_mixture", f"no mixture: {why}")])


def _ions(seen: Observation) -> float:
    if seen.ions is not None:
        return seen.ions
    return UNCOUNTED_IONS if seen.counts is not None and seen.counts.any() else 0.0


def _even(members: Members) -> np.ndarray:
    return np.full(members.weights.size, 1 / members.weights.size)
