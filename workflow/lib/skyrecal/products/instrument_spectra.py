"""An instrument's spectra from a sky model: their errors, covariance and modes, and its chromaticity factors."""

from collections.abc import Callable, Iterator

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.products.beam_averages import BeamAverages
from skyrecal.products.beam_views import BEAM_ERRORS, BeamViews
from skyrecal.products.instrument import SITE_ERRORS, Instrument, recorded_k
from skyrecal.products.sampled_channels import first_channels, sampled_channels
from skyrecal.products.sky_model import SkyModel
from skyrecal.progress import Progress

FACTORS = ("chromaticity_sky_at_channel", "chromaticity_sky_at_reference")

_LEAST_DRAWS = 200
_MODES = 20
_SPANNING_DRAWS = 100  # the leading modes lie among these, since the variances fall so steeply
_MAX_COVARIANCE_ENTRIES = 10_000_000
_BINS_AT_ONCE = 48
_SKY_INDEX = -2.5  # with this taken out, a spectrum needs few nodes
_TOLERANCE_K = 5e-4
_AIRMASS_TOLERANCE = 1e-6  # about as much, for the few hundred kelvin that the ionosphere takes
_NSIDE_TIMES_FWHM_DEG = 560.0  # ten coarse pixels across a beam


def instrument_spectra(
    model: SkyModel, instrument: Instrument, count: int, seed: int, progress: Progress
) -> tuple[Arrays, Arrays]:
    """What each LST bin has, with the bins on the first axis, and what their mean has. `count` draws are kept."""
    n_draws = max(count, _LEAST_DRAWS) * model.has_errors
    n_bins = len(instrument.lst_h)
    by_bin: Arrays = {}
    mean_k = np.zeros((1 + n_draws, len(instrument.frequencies_mhz)))
    for row, (spectra_k, factors, share) in enumerate(_bins(model, instrument, n_draws, seed, progress)):
        mean_k += spectra_k / n_bins
        described = _described(spectra_k, n_bins) | {"draws_k": spectra_k[1 : 1 + count], "untrusted_share": share}
        for name, factor in zip(FACTORS, factors, strict=True):
            described |= {name: factor[0], f"{name}_sigma": _sigma(factor)}
        for name, values in described.items():
            if not row:
                by_bin[name] = np.empty((n_bins, *values.shape))
            by_bin[name][row] = values
    return by_bin, _described(mean_k, 1)


def _bins(
    model: SkyModel, instrument: Instrument, n_draws: int, seed: int, progress: Progress
) -> Iterator[tuple[Floats, list[Floats], Floats]]:
    """Each LST bin's recorded spectra and FACTORS, of shape (the mean and each draw, channel), and untrusted share."""
    frequencies_mhz = instrument.frequencies_mhz
    fwhm_deg = min(map(instrument.beam.fwhm_deg, frequencies_mhz[[0, -1]]))
    coarse_nside = 2 ** int(np.clip(np.ceil(np.log2(_NSIDE_TIMES_FWHM_DEG / fwhm_deg)), 4, 6))
    averages = BeamAverages(model, n_draws, seed, min(coarse_nside, model.nside), progress)
    deviates = np.zeros((1 + n_draws, BEAM_ERRORS + SITE_ERRORS))
    if n_draws:  # from their own stream, so that a seed gives the same skies with any instrument
        deviates[1:] = np.random.default_rng([seed, 1]).standard_normal(deviates[1:].shape)

    starts = range(0, len(instrument.lst_h), _BINS_AT_ONCE)
    first = first_channels(frequencies_mhz, instrument.may_ripple)
    usual_steps = len(starts) * min(len(frequencies_mhz), 2 * len(first)) * (2 if instrument.ionosphere else 1)
    done = 0

    def sampled(function: Callable[[Floats], Iterator[Floats]], tolerance: float, index: float) -> Iterator[Floats]:
        def step(some_mhz: Floats) -> Floats:
            nonlocal done
            by_channel, total, values = function(some_mhz), max(usual_steps, done + len(some_mhz)), []
            for _ in some_mhz:
                progress("Observing", done, total)
                values.append(next(by_channel))
                done += 1
            return np.array(values)

        return _by_bin(*sampled_channels(step, frequencies_mhz, tolerance, first, index))

    for start in starts:
        lst_h = instrument.lst_h[start : start + _BINS_AT_ONCE]
        views = BeamViews(instrument, averages, lst_h, deviates[:, :BEAM_ERRORS])
        views_by_bin = sampled(views.at, _TOLERANCE_K, _SKY_INDEX)
        if instrument.ionosphere:
            airmass_by_bin = sampled(views.airmass, _AIRMASS_TOLERANCE, 0)
        by_bin = zip(views_by_bin, views.at_reference_k.T[..., None], views.untrusted_share, strict=True)
        for views_k, at_reference_k, share in by_bin:
            seen_k = views_k[0]
            factors = [np.ones_like(seen_k)] * len(FACTORS)
            if instrument.beam.chromatic:
                corrected_k, uncorrected_k, change_at_reference_k = views_k
                seen_k = corrected_k if instrument.is_corrected else uncorrected_k
                factors = [uncorrected_k / corrected_k, 1 + change_at_reference_k / at_reference_k]
            airmass = next(airmass_by_bin) if instrument.ionosphere else None
            yield recorded_k(instrument, seen_k, airmass, deviates[:, BEAM_ERRORS:]), factors, share


def _by_bin(at_nodes: Floats, to_channels: Floats) -> Iterator[Floats]:
    """From (node, ..., bin) to each bin's (..., channel). All the bins at once might not fit in memory."""
    for of_bin in np.moveaxis(at_nodes, -1, 0):
        yield np.tensordot(of_bin, to_channels, axes=(0, 1))


def _sigma(values: Floats) -> Floats:
    """Of the draws, about the mean that comes before them."""
    if len(values) == 1:
        return np.full_like(values[0], np.nan)
    return np.sqrt(np.mean((values[1:] - values[0]) ** 2, axis=0))


def _described(spectra_k: Floats, n_alike: int) -> Arrays:
    """The covariance is left out if `n_alike` of them would be too large."""
    described = {"temperature_k": spectra_k[0], "sigma_k": _sigma(spectra_k)}
    if len(spectra_k) == 1:
        return described
    root_k = (spectra_k[1:] - spectra_k[0]) / np.sqrt(len(spectra_k) - 1)
    basis = np.linalg.qr(root_k[:_SPANNING_DRAWS].T)[0]
    _, sizes_k, shapes = np.linalg.svd(root_k @ basis, full_matrices=False)
    shapes = shapes[:_MODES] @ basis.T
    # The sign is fixed, so that alike bins have alike modes.
    described["modes_k"] = np.copysign(sizes_k[:_MODES], shapes[:, 0])[:, None] * shapes
    described["beyond_modes_k"] = np.linalg.norm(root_k - root_k @ shapes.T @ shapes, axis=0)
    if n_alike * root_k.shape[1] ** 2 <= _MAX_COVARIANCE_ENTRIES:
        described["covariance_k2"] = root_k.T @ root_k
    return described
