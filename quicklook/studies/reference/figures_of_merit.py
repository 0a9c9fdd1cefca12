"""Cohen's κ, calibration error, and the number of components above the noise."""

from typing import Any

import numpy as np

from processors.classification.model import class_means, root_shares
from processors.classification.training import UNCOUNTED_IONS, Training

_BINS = 10


def cohen_kappa(truth: np.ndarray, answers: np.ndarray) -> float | None:
    """Return the agreement beyond chance; None where chance alone would agree every time."""
    size = max(truth.max(), answers.max()) + 1
    chance = (
        np.bincount(truth, minlength=size) @ np.bincount(answers, minlength=size) / truth.size**2
    )
    return None if chance == 1 else float((np.mean(truth == answers) - chance) / (1 - chance))


def reliability(stated: np.ndarray, right: np.ndarray) -> list[dict[str, Any]]:
    """Return what was stated and what came true, for each tenth of the scale that was used."""
    bins = np.minimum(stated * _BINS, _BINS - 1).astype(int)
    return [
        {
            "probability": float(stated[bins == one].mean()),
            "accuracy": float(right[bins == one].mean()),
            "answers": int(np.sum(bins == one)),
        }
        for one in np.unique(bins)
    ]


def calibration_error(stated: np.ndarray, right: np.ndarray) -> float:
    """Return the expected calibration error: the mean gap between those two."""
    gaps = [
        one["answers"] * abs(one["probability"] - one["accuracy"])
        for one in reliability(stated, right)
    ]
    return float(sum(gaps) / stated.size)


def principal_components(training: Training, seed: int) -> dict[str, Any]:
    """Return the spectra's first two scores, the singular values, and how many are not noise.

    A component must beat both the strongest one of pure counting noise, drawn afresh for these
    spectra, and the threshold of Gavish and Donoho for noise of unknown size.
    """
    roots = root_shares(training.counts)
    left, singular, _ = np.linalg.svd(roots - roots.mean(axis=0), full_matrices=False)
    aspect = min(roots.shape) / max(roots.shape)
    unknown_noise = np.polyval([0.56, -0.95, 1.82, 1.43], aspect) * np.median(singular)

    expected = class_means(roots**2, training.labels)[training.labels]
    expected *= np.minimum(training.ions, UNCOUNTED_IONS)[:, None]
    draws = root_shares(np.random.default_rng(seed).poisson(expected, (2, *expected.shape)))
    noise = max(unknown_noise, np.linalg.norm(draws[0] - draws[1], 2) / np.sqrt(2))
    return {
        "above_noise": int(np.sum(singular > noise)),
        "noise": float(noise),
        "singular_values": singular.tolist(),
        "scores": (left * singular)[:, :2].tolist(),
    }
