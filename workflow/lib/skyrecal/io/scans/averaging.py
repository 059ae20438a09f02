"""Binning a drift scan in LST and in frequency.

The model predicts a row as the even mean over its span of LST, at its one frequency. Flags, gaps and unequal errors
would pull a plain weighted mean away from that, so the weights are chosen to cancel what the sky changes within a bin.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.io.scans.scan import Samples, number_groups

_HARMONICS = np.arange(1, 25)  # of the sidereal day
_HARMONIC_SIZES = 0.5**_HARMONICS  # as shares of the temperature, for a wide beam
_NEGLIGIBLE = 1e-9  # likewise a share
_USUAL_INDEX = -2.5
_LOCAL_INDEX_SIGMA = 0.02  # about a smooth curve through the spectrum
_HIGHEST_DEGREE = 4  # of that curve
_EDGE = 1e-9  # a sample on an edge belongs to the bin above, however it was rounded


def average_in_lst(samples: Samples, bin_h: float, origin_h: float) -> tuple[Samples, Floats]:
    """The bins, and the share of each one's variance that allows for uneven cover. Pointings are kept apart."""
    since_origin_h = (samples.lst_h - origin_h + _EDGE) % 24 - _EDGE
    lst_bin, _ = number_groups(np.floor((since_origin_h + _EDGE) / bin_h), samples.azimuth_deg, samples.elevation_deg)
    members = np.split(np.argsort(lst_bin, kind="stable"), np.cumsum(np.bincount(lst_bin))[:-1])
    parts = []
    for rows in members:
        time, first_of_time = number_groups(since_origin_h[rows], samples.lst_width_h[rows])
        channel, first = number_groups(samples.frequency_mhz[rows])
        times_h = since_origin_h[rows[first_of_time]]
        widths_h = samples.lst_width_h[rows[first_of_time]]
        centre_h, width_h = _common_span_h(times_h, widths_h)
        departures = _departures(times_h - centre_h, widths_h, width_h)
        means = _balanced_means(samples.temperature_k[rows], samples.noise_k[rows], channel, time, departures)
        epoch = np.nan if samples.epoch is None else samples.epoch[rows].mean().round(2)
        parts.append(np.broadcast_arrays(rows[first], (centre_h + origin_h) % 24, width_h, epoch, *means))
    first, lst_h, lst_width_h, epochs, temperature_k, noise_k, share = map(np.concatenate, zip(*parts, strict=True))
    binned = replace(samples.take(first), lst_h=lst_h, lst_width_h=lst_width_h, mjd=None)
    binned = replace(binned, epoch=None if samples.epoch is None else epochs)
    return replace(binned, temperature_k=temperature_k, noise_k=noise_k), share


def average_in_frequency(samples: Samples, bin_mhz: float) -> tuple[Samples, Floats]:
    """As `average_in_lst`. A bin stands for the mean frequency of its channels, at every time."""
    time, _ = number_groups(
        samples.lst_h, samples.lst_width_h, samples.epoch, samples.azimuth_deg, samples.elevation_deg
    )
    channel, first_of_channel = number_groups(samples.frequency_mhz)
    channels_mhz = samples.frequency_mhz[first_of_channel]
    band, _ = number_groups(np.floor(channels_mhz / bin_mhz + _EDGE))
    centres_mhz = (np.bincount(band, channels_mhz) / np.bincount(band)).round(9)[band]
    degree = int(np.clip((band.max() + 1) // 2, 1, _HIGHEST_DEGREE))  # low enough to add no noise
    to_centre = _spectral_ratios(samples, time, channel, channels_mhz, centres_mhz, degree)
    cell, first = number_groups(time, band[channel])
    departures = _LOCAL_INDEX_SIGMA * np.log(channels_mhz / centres_mhz)[:, None]
    temperature_k, noise_k, share = _balanced_means(
        samples.temperature_k * to_centre, samples.noise_k * to_centre, cell, channel, departures
    )
    binned = replace(samples.take(first), frequency_mhz=centres_mhz[channel[first]], mjd=None)
    return replace(binned, temperature_k=temperature_k, noise_k=noise_k), share


def _common_span_h(times_h: Floats, widths_h: Floats) -> tuple[float, float]:
    """The centre and width that have the mean and variance of these rows, were they evenly spaced."""
    count = len(times_h)
    variance_h2 = np.ptp(times_h) ** 2 * (count + 1) / max(count - 1, 1) + np.mean(widths_h**2)
    return round((times_h.min() + times_h.max()) / 2, 9), min(round(np.sqrt(variance_h2), 9), 24.0)


def _departures(offsets_h: Floats, widths_h: Floats, common_width_h: float) -> Floats:
    """Independent ways in which each row may differ from the bin's mean, as shares of it: rows x ways."""
    waves = np.exp(2j * np.pi * np.outer(offsets_h, _HARMONICS) / 24) * np.sinc(np.outer(widths_h, _HARMONICS) / 24)
    waves = _HARMONIC_SIZES * (waves - np.sinc(common_width_h * _HARMONICS / 24))
    ways, sizes, _ = np.linalg.svd(np.hstack([waves.real, waves.imag]), full_matrices=False)
    return (ways * sizes)[:, sizes > _NEGLIGIBLE * np.sqrt(len(offsets_h))]


def _spectral_ratios(
    samples: Samples, time: Ints, channel: Ints, channels_mhz: Floats, centres_mhz: Floats, degree: int
) -> Floats:
    """What takes each sample to its bin's frequency, along a polynomial in log T and log frequency for its time."""
    log_mhz = np.log(channels_mhz)
    reach = np.ptp(log_mhz) or 1.0
    powers = np.vander((log_mhz - log_mhz.mean()) / reach, degree + 1)
    centre_powers = np.vander((np.log(centres_mhz) - log_mhz.mean()) / reach, degree + 1)
    usable = samples.temperature_k > samples.noise_k
    weights = usable * (samples.temperature_k / samples.noise_k) ** 2
    flattened = np.log(np.where(usable, samples.temperature_k, 1)) - _USUAL_INDEX * log_mhz[channel]
    totals = np.maximum(np.bincount(time, weights), 1)
    flattened -= (np.bincount(time, weights * flattened) / totals)[time]
    normal = _grams(sparse.csr_array((weights, (time, channel))), powers)
    normal += np.eye(degree + 1) * (1 + 1e-12 * totals[:, None, None])  # with too few channels, the usual index
    projections = sparse.csr_array((weights * flattened, (time, channel))) @ powers
    coefficients = np.linalg.solve(normal, projections[..., None])[..., 0]
    log_ratio = _USUAL_INDEX * np.log(centres_mhz / channels_mhz)[channel]
    for coefficient, change in zip(coefficients.T, (centre_powers - powers).T, strict=True):
        log_ratio += coefficient[time] * change[channel]
    return np.exp(log_ratio)


def _balanced_means(
    temperature_k: Floats, noise_k: Floats, cell: Ints, place: Ints, departures: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cell's mean, its error, and the share of its variance that is due to departures that could not cancel.

    The weights sum to 1, and minimise the noise's variance plus that of the weighted `departures[place]`.
    """
    precision = noise_k**-2
    cell_precision = np.bincount(cell, precision)
    plain = precision / cell_precision[cell]
    level_k = np.bincount(cell, plain * temperature_k)
    basis = np.column_stack([np.ones(len(departures)), departures])
    normal = _grams(sparse.csr_array((plain, (cell, place))), basis)
    # Cells share their departures, which so do not average down as their noise does.
    significance = len(level_k) * level_k**2 * cell_precision
    ways = np.arange(1, basis.shape[1])
    normal[:, ways, ways] *= 1 + 1e-10
    normal[:, ways, ways] += 1 / np.maximum(significance, 1)[:, None]
    multipliers = np.linalg.solve(normal, np.eye(basis.shape[1])[None, :, :1])[..., 0]
    weights = plain * sum(own[cell] * way[place] for own, way in zip(multipliers.T, basis.T, strict=True))
    weights /= np.bincount(cell, weights)[cell]
    left_k2 = level_k**2 * np.sum((sparse.csr_array((weights, (cell, place))) @ departures) ** 2, axis=1)
    variance_k2 = np.bincount(cell, (weights * noise_k) ** 2) + left_k2
    mean_k = np.asarray(np.bincount(cell, weights * temperature_k), float)
    return mean_k, np.sqrt(variance_k2), left_k2 / variance_k2


def _grams(weights: sparse.csr_array, basis: Floats) -> Floats:
    """basis' diag(w) basis, for each row w of the weights."""
    return np.stack([weights @ (basis * column[:, None]) for column in basis.T], axis=1)
