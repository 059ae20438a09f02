"""How well chains mix. Every function takes draws of shape (chain, draw, n).

ESS and R-hat are the rank-normalised split estimators of Vehtari et al. 2021 (arXiv:1903.08008), as in
ArviZ, but computed for all n quantities at once. Chains that are too short to judge give NaN. A quantity
that never moves has one effective sample and an infinite R-hat.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, special

from skyrecal.arrays import Bools, Floats

FEWEST_DRAWS = 4
WINDOW_IN_TIMES = 5  # Sokal's rule: sum the autocorrelation out to this many autocorrelation times
BLOCK_VALUES = 2**20


def autocorrelation(draws: Floats) -> Floats:
    """The autocorrelation function, averaged over chains: shape (lag, n), from lag 0. Stuck chains give 1."""
    return _in_blocks(_autocorrelation, draws)


def autocorrelation_time(draws: Floats) -> Floats:
    """1 + 2 sum(rho) over a self-consistent window: shape (n,). Independent draws give 1."""
    return _estimate(_autocorrelation_time, draws)


def effective_sample_size(draws: Floats) -> Floats:
    """The bulk effective sample size of all chains together: shape (n,)."""
    return _estimate(_bulk_sample_size, draws)


def r_hat(draws: Floats) -> Floats:
    """The larger of the bulk and the folded split R-hat: shape (n,)."""
    return _estimate(_rank_r_hat, draws)


def _estimate(estimator: Callable[[Floats], Floats], draws: Floats) -> Floats:
    if draws.shape[1] < FEWEST_DRAWS or draws.size == 0:
        return np.full(draws.shape[2], np.nan)
    return np.where(np.isfinite(draws).all(axis=(0, 1)), _in_blocks(estimator, draws), np.nan)


def _in_blocks(function: Callable[[Floats], Floats], draws: Floats) -> Floats:
    """Bound the working memory, however many quantities there are."""
    chains, length, count = draws.shape
    width = max(1, BLOCK_VALUES // (chains * length))
    with np.errstate(divide="ignore", invalid="ignore"):
        blocks = [
            function(np.asarray(draws[:, :, start : start + width], dtype=float))
            for start in range(0, max(count, 1), width)
        ]
    return np.concatenate(blocks, axis=-1)


def _stuck(draws: Floats) -> Bools:
    """Per chain and quantity."""
    return np.ptp(draws, axis=1) == 0


def _autocovariance(draws: Floats) -> Floats:
    length = draws.shape[1]
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=1, keepdims=True), n=padded, axis=1)
    return fft.irfft(np.abs(spectrum) ** 2, n=padded, axis=1)[:, :length] / length


def _autocorrelation(draws: Floats) -> Floats:
    covariance = _autocovariance(draws)
    return np.where(_stuck(draws)[:, None], 1.0, covariance / covariance[:, :1]).mean(axis=0)


def _autocorrelation_time(draws: Floats) -> Floats:
    chains, length, _ = draws.shape
    times = 2 * np.cumsum(_autocorrelation(draws), axis=0) - 1
    # Without the floor of 1, anticorrelated draws would close the window at the first lag.
    closed = np.arange(length)[:, None] >= WINDOW_IN_TIMES * np.maximum(times, 1)
    window = closed.argmax(axis=0)
    windowed = np.take_along_axis(times, window[None], axis=0)[0]
    # The sum over all lags is zero by construction, so a window near the chain's length says nothing:
    # the largest partial sum is then the honest lower bound.
    trusted = closed.any(axis=0) & (window <= length // 2)
    return np.clip(np.where(trusted, windowed, times.max(axis=0)), 1 / np.log10(chains * length), length)


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    from scipy.stats import rankdata  # slow to import

    total = draws.shape[0] * draws.shape[1]
    ranks = rankdata(np.ascontiguousarray(draws.reshape(total, draws.shape[2]).T), axis=1).T
    return special.ndtri((ranks - 3 / 8) / (total + 1 / 4)).reshape(draws.shape)


def _variances(halves: Floats) -> tuple[Floats, Floats]:
    """The variance within chains, and the pooled estimate that includes the spread between them."""
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (length - 1) / length + halves.mean(axis=1).var(axis=0, ddof=1)


def _bulk_sample_size(draws: Floats) -> Floats:
    scores = _normal_scores(_split(draws))
    chains, length, _ = scores.shape
    within, pooled = _variances(scores)
    rho = 1 - (within - _autocovariance(scores).mean(axis=0)) / pooled
    rho[0] = 1
    # Geyer's initial monotone sequence: sums of neighbouring lags, while they stay positive.
    count = max(1, (length - 1) // 2)
    even = rho[0 : 2 * count : 2]
    pairs = np.minimum.accumulate(even + rho[1 : 2 * count : 2], axis=0)
    kept = pairs > 0
    kept[-1] = False
    next_even = np.take_along_axis(even, kept.sum(axis=0)[None], axis=0)[0]
    time = 2 * np.sum(pairs, axis=0, where=kept) - 1 + np.maximum(next_even, 0)
    total = chains * length
    return np.where(_stuck(draws).all(axis=0), 1.0, total / np.maximum(time, 1 / np.log10(total)))


def _rank_r_hat(draws: Floats) -> Floats:
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    ratios = [pooled / within for within, pooled in map(_variances, map(_normal_scores, (halves, folded)))]
    return np.where(_stuck(draws).any(axis=0), np.inf, np.sqrt(np.fmax(*ratios)))
