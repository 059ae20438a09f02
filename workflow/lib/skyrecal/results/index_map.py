"""The low-resolution spectral index that a "smooth" fit implies, between the target and one reference channel."""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.model.expansions import target_cmb_k
from skyrecal.model.layout import moment_spectrum
from skyrecal.model.sky_fields import bright_excess
from skyrecal.model.widths import SMALL_SCALES, least_spectral_width, spectral_widths
from skyrecal.sampling.density import Density
from skyrecal.sampling.interface import IndexMap
from skyrecal.sky.pixels import parent_pixels


def index_map(density: Density, amplitudes: Floats, temperature_k: Floats) -> IndexMap | None:
    """From draws of the latent amplitudes. The modes that no reference sees add their prior variance."""
    nuisance, layout, log_widths = density.nuisance, density.forward.layout, density.marginal.log_widths
    observations = layout.observations
    away = np.flatnonzero(abs(observations.log_frequency) > 1e-3)
    if not nuisance.n_orders or not len(away):
        return None
    counts = observations.per_channel(observations.valid * 1.0)[away]
    away = away[counts == counts.max()]  # a channel with few data says little about most of the sky
    channel = away[np.argmin(abs(observations.log_frequency[away] - layout.parameters.pivot[0]))]
    x = observations.log_frequency[[channel]]

    # The fields are fractions of the uncalibrated sky; the index needs fractions of the calibrated one.
    cell = parent_pixels(observations.nside, observations.cell_nside)
    sky_k = np.where(np.isnan(temperature_k), layout.rough_sky_k, temperature_k - target_cmb_k(layout.problem))
    calibration = np.bincount(cell, layout.rough_sky_k) / np.bincount(cell, sky_k)

    kernel, small_ratio = layout.spectral_cells.kernel, nuisance.width(SMALL_SCALES, log_widths)
    excess, unseen = np.zeros((len(amplitudes), len(kernel))), np.zeros(len(kernel))
    for order, (field, part) in enumerate(zip(layout.spectral_fields, nuisance.latents.parts, strict=False), start=1):
        own, shape = (amplitudes + nuisance.prior_mean)[:, part], moment_spectrum(x, order)
        width = np.prod([nuisance.width(factor, log_widths) for factor in spectral_widths(layout.problem, order)])
        large, small = width**2 + least_spectral_width(layout.problem, order) ** 2, (width * small_ratio) ** 2
        cross = large * kernel @ field.modes + small * field.modes
        regression = cross / (large * field.correlated_variance + small)
        fraction = calibration * bright_excess(layout.spectral_cells, order)
        excess += shape * (own[:, :1] + fraction * (own[:, 1:] @ regression.T))
        unseen += (shape * fraction) ** 2 * (large + small - (regression * cross).sum(axis=1))
    ratio = 1 + excess.mean(axis=0)
    ratio[ratio <= 0] = np.nan
    index, curvature = density.forward.centre.mean_spectrum
    sigma = np.sqrt(excess.var(axis=0) + np.maximum(unseen, 0.0)) / abs(ratio * x)
    return IndexMap(index + curvature * x + np.log(ratio) / x, sigma, float(observations.frequency_mhz[channel]))
