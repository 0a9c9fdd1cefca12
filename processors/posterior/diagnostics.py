"""Whether chains have converged, and whether a model fits."""

import numpy as np

from processors.posterior.mode import Mode

_REPLICAS = 2000


def split_r_hat(chains: np.ndarray) -> np.ndarray:
    """Return Gelman and Rubin's ratio over half chains; `chains` is (chain, step, parameter)."""
    steps = chains.shape[1] // 2
    halves = chains[:, : 2 * steps].reshape(-1, steps, chains.shape[2])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    ratio: np.ndarray = np.sqrt((steps - 1) / steps + between / np.maximum(within, 1e-300))
    return ratio


def effective_samples(chains: np.ndarray) -> np.ndarray:
    """Return how many independent draws the chains are worth, by Geyer's positive sequence."""
    count, steps, _ = chains.shape
    # About the common mean, chains that disagree look correlated at every lag.
    centred = np.ascontiguousarray((chains - chains.mean(axis=(0, 1))).transpose(2, 0, 1))
    spectra = np.fft.rfft(centred, 2 * steps)
    covariance = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, : steps // 2 * 2]
    pairs = (covariance[:, 0::2] + covariance[:, 1::2]) / np.maximum(covariance[:, :1], 1e-300)
    time = 2 * (pairs * np.logical_and.accumulate(pairs > 0, axis=1)).sum(axis=1) - 1
    samples: np.ndarray = count * steps / np.maximum(time, 1)
    return samples


def fit_p_value(mode: Mode, random: np.random.Generator) -> float:
    """Return how often counts drawn from the fit would lie further from it than these do."""
    window = mode.model.window
    heard = window.live > 0
    counts, expected = window.counts[heard], (mode.ions * window.live)[heard]

    def deviance(counts: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(counts, 1e-300) / expected)
        total: np.ndarray = 2 * (counts * logs - counts + expected).sum(axis=-1)
        return total

    drawn = deviance(random.poisson(expected, (_REPLICAS, expected.size)))
    # Fitting has brought the model nearer to the real counts, by about 1 for each parameter
    # that had counts to go by.
    fitted = min(mode.model.free.size - 1, np.count_nonzero(counts) // 3)
    return float(np.mean(drawn >= deviance(counts) + fitted))
