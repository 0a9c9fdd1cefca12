"""From scores to probabilities, by what cross-validation shows at each ion count."""

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from processors.classification.classifier import Classifier
from processors.classification.model import Scores
from processors.classification.strangers import StrangerRule
from processors.classification.training import FOLDS, Training

_THINNED_IONS = (30, 100, 300, 1_000, 3_000, 10_000, 100_000)
_DRAWS = 300
# From here on spots differ by more than counting noise, so a second draw from one adds little.
_IONS_DRAWN_ONCE = 10_000
_TEMPERATURES = 2 ** np.arange(0, 5.1, 0.25)
# Squared distances between square-root patterns: the least believed, and a guess.
_LEAST_RESIDUAL, _GUESSED_RESIDUAL = 1e-5, 3e-3
# Unknown begins somewhat beyond the misfit of nearly all held-out members.
_LIMIT_QUANTILE, _LIMIT_MARGIN, _LIMIT_STEEPNESS = 0.99, 1.3, 12.0
_NOISE_SIGMAS = 5.0
# Classes overlap if more whole spectra than this are named wrongly. Multiples of ψ are then tried.
_OVERLAP, _SHRINKAGES = 0.1, (1, 10, 100)

_Fold = tuple[Classifier, np.ndarray, np.ndarray]
"""A classifier, the rows held out from it, and each row's class as it numbers them."""


class Level(BaseModel):
    """What held-out spectra showed at one ion count."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    ions: float = Field(gt=0)
    temperature: float = Field(ge=1)
    """What log likelihoods are divided by."""
    typical: float
    """The median log misfit."""
    limit: float = Field(gt=0)
    """How far above that a spectrum is as likely unknown as not."""


class Tuning(BaseModel):
    """The few numbers that take cross-validation to find."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    psi: float = Field(gt=0, lt=1)
    """The variance of a square-root share that the factors leave."""
    levels: tuple[Level, ...] = Field(min_length=1)
    tested: int = Field(ge=0)
    """How many spectra could be held out; with none, the numbers are cautious guesses."""
    one_spread: bool = False
    """Whether the classes overlap so much that they are better told apart with one spread."""
    strangers: StrangerRule | None = None
    """Missing from sets that were stored before there was such a rule."""

    def probabilities(self, scores: Scores, ions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each class's probability if the spectrum is a member, and that it is none."""
        at, *rows = np.array([(v.ions, v.temperature, v.typical, v.limit) for v in self.levels]).T
        temperature, typical, limit = (np.interp(np.log(ions), np.log(at), row) for row in rows)
        # Counting noise alone must never make a spectrum unknown.
        limit = np.maximum(limit, np.log1p(_NOISE_SIGMAS * np.sqrt(2 / scores.freedom)))
        excess = (scores.log_misfit - typical) / limit
        unknown = (1 + np.tanh(_LIMIT_STEEPNESS * (excess - 1))) / 2
        return np.exp(_log_posterior(scores, typical, temperature)), unknown


def tune(training: Training, select: int | None, seed: int) -> Tuning:
    """Hold out each spectrum once, thin it to a ladder of ion counts, and see how it scores."""
    splits = list(training.splits(FOLDS, seed)) or list(training.ungrouped().splits(FOLDS, seed))
    width = select or training.counts.shape[1]
    if not splits:
        guess = Level(ions=1, temperature=2, typical=0, limit=np.log(10))
        return Tuning(psi=_GUESSED_RESIDUAL / width, levels=(guess,), tested=0)

    folds = []
    for train, test in splits:
        labels = np.searchsorted(np.unique(training.labels[train]), training.labels)
        folds.append((Classifier.fit(training.take(train), select), test, labels))
    residuals = np.concatenate(
        [model.residual_variance(training.counts[test], of[test]) for model, test, of in folds]
    )
    psi, one_spread = max(float(residuals.mean()), _LEAST_RESIDUAL / width), False
    whole = _whole(training, folds, psi)
    wrong = np.concatenate([one.log_likelihood.argmax(axis=1) != truth for one, truth in whole])
    if wrong.mean() > _OVERLAP:
        plain = [
            (Classifier.on_columns(training.take(train), model.columns, True), test, labels)
            for (train, _), (model, test, labels) in zip(splits, folds, strict=True)
        ]
        tried = {
            psi * more: _whole(training, plain, psi * more)
            for more in _SHRINKAGES
            if psi * more < 1
        }
        best = min(tried, key=lambda one: _least_loss(tried[one])[0])
        if _least_loss(tried[best])[0] < _least_loss(whole)[0]:
            folds, psi, whole, one_spread = plain, best, tried[best], True

    random, median = np.random.default_rng(seed), float(np.median(training.ions))
    levels: list[Level] = []
    for ions in (*(ions for ions in _THINNED_IONS if 3 * ions <= median), None):
        held_out = _thinned(training, folds, ions, psi, random) if ions else whole
        # Errors grow too rare to see as ions grow, and that is no reason to grow bolder.
        least = levels[-1].temperature if levels else 1.0
        levels.append(_level(ions or median, held_out, least, residuals.size))
    return Tuning(psi=psi, levels=tuple(levels), tested=residuals.size, one_spread=one_spread)


def _whole(training: Training, folds: list[_Fold], psi: float) -> list[tuple[Scores, np.ndarray]]:
    """Return each fold's scores and true classes."""
    return [
        (model.score(training.counts[test], training.ions[test], psi), labels[test])
        for model, test, labels in folds
    ]


def _thinned(
    training: Training, folds: list[_Fold], ions: int, psi: float, random: np.random.Generator
) -> list[tuple[Scores, np.ndarray]]:
    results = []
    for model, test, labels in folds:
        rows = random.permutation(test)
        if ions < _IONS_DRAWN_ONCE:
            rows = np.resize(rows, _DRAWS // len(folds))
        rows = rows[: _DRAWS // len(folds)]
        results.append((model.score(*training.at_most(rows, ions, random), psi), labels[rows]))
    return results


def _level(
    ions: float, held_out: list[tuple[Scores, np.ndarray]], least_temperature: float, tested: int
) -> Level:
    misfits = np.concatenate([scores.log_misfit for scores, _ in held_out])
    typical, far = np.quantile(misfits, [0.5, _LIMIT_QUANTILE])
    # A few spectra understate how far the next one may lie.
    limit = _LIMIT_MARGIN * (far - typical) + 6 / tested
    temperature = max(_least_loss(held_out)[1], least_temperature)
    return Level(ions=ions, temperature=temperature, typical=typical, limit=limit)


def _least_loss(held_out: list[tuple[Scores, np.ndarray]]) -> tuple[float, float]:
    """Return the least log loss, and the temperature that gives it."""
    typical = float(np.median(np.concatenate([scores.log_misfit for scores, _ in held_out])))

    def loss(temperature: float) -> float:
        return -sum(
            _log_posterior(scores, typical, temperature)[np.arange(truth.size), truth].sum()
            for scores, truth in held_out
        )

    return min((loss(one), one) for one in _TEMPERATURES.tolist())


def _log_posterior(
    scores: Scores, typical: float | np.ndarray, temperature: float | np.ndarray
) -> np.ndarray:
    """Classes are equally likely at first. A spectrum that fits badly says less, as with a t."""
    scale = temperature * np.exp(np.maximum(scores.log_misfit - typical, 0))
    logits = scores.log_likelihood / scale[:, None]
    posterior: np.ndarray = logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)
    return posterior
