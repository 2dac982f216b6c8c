"""Diagnostics of the mixing of Markov chains, as in Vehtari and others (2021).

Draws are (chains, draws, K). Each chain is split in two, so that a drift shows as disagreement,
and values are replaced by normal scores, so that heavy tails hide nothing.
"""

import numpy as np
from scipy import special

from hospido_mc.core.arrays import Floats


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    ranks = 1 + draws.reshape(-1, draws.shape[2]).argsort(axis=0).argsort(axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Return the variance within the chains, and the estimate of the total variance."""
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, draws.var(axis=1).mean(axis=0) + draws.mean(axis=1).var(axis=0, ddof=1)


def r_hat(draws: Floats) -> Floats:
    """Return the larger R-hat of location and spread, (K,). It tends to 1 as the chains mix."""
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    variances = [_variances(_normal_scores(each)) for each in (halves, folded)]
    return np.max([np.sqrt(total / within) for within, total in variances], axis=0)


def effective_size(draws: Floats) -> Floats:
    """Return the number of independent draws that would be as informative, (K,).

    Autocorrelations are summed in pairs, for as long as those are positive, and never let rise.
    """
    scores = _normal_scores(_halves(draws))
    chains, length, k = scores.shape
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / (length - 1)
    within, total = _variances(scores)
    correlation = 1 - (within - covariance) / total
    pairs = correlation[: length // 2 * 2].reshape(-1, 2, k).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum(axis=0) - 1
    return chains * length / np.maximum(time, 1)
