"""A choice of features and a model on them: all that is fitted on one set of spectra."""

from dataclasses import dataclass

import numpy as np

from processors.classification.model import Model, Scores, fit_model
from processors.classification.selection import choose_columns, reduce_to
from processors.classification.training import Training


@dataclass(frozen=True, slots=True, eq=False)
class Classifier:
    """Takes spectra with all their features."""

    columns: np.ndarray
    model: Model

    @classmethod
    def fit(cls, training: Training, select: int | None, one_spread: bool = False) -> "Classifier":
        """Choose features and fit the model."""
        columns = choose_columns(training.counts, training.labels, training.found, select)
        return cls.on_columns(training, columns, one_spread)

    @classmethod
    def on_columns(
        cls, training: Training, columns: np.ndarray, one_spread: bool = False
    ) -> "Classifier":
        """Fit the model on features that are already chosen."""
        return cls(
            columns, fit_model(reduce_to(training.counts, columns), training.labels, one_spread)
        )

    def score(self, counts: np.ndarray, ions: np.ndarray, psi: float) -> Scores:
        """Score spectra, one a row."""
        return self.model.score(reduce_to(counts, self.columns), ions, psi)

    def residual_variance(self, counts: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return the variance that the model's factors leave in each spectrum."""
        return self.model.residual_variance(reduce_to(counts, self.columns), labels)
