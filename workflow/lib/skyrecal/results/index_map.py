"""The low-resolution spectral index that a "smooth" fit implies, between the target and one reference channel."""

import numpy as np
from scipy import sparse

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.inputs import target_cmb_k
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.model.local_model import LocalModel
from skyrecal.results.result import IndexMap
from skyrecal.results.sky_layers import sky_layers
from skyrecal.sky.pixels import parent_pixels


def index_map(local: LocalModel, values: Arrays, temperature_k: Floats) -> IndexMap | None:
    """From draws of the whole fields, in which the modes that no reference sees have their prior variance."""
    model, observations, inputs = local.model, local.model.observations, local.model.inputs
    away = np.flatnonzero(abs(observations.log_frequency) > 1e-3)
    if model.problem.spectrum.model != "smooth" or not len(away):
        return None
    counts = observations.per_channel(observations.valid * 1.0)[away]
    away = away[counts == counts.max()]  # a channel with few data says little about most of the sky
    channel = away[np.argmin(abs(observations.log_frequency[away] - model.parameters.pivot[0]))]
    x = np.array([0.0, observations.log_frequency[channel]])
    f = local.fitted_sky.zone_spectra(x)
    nside = SURVEY_NSIDE if observations.has_surveys else observations.cell_nside

    cell = parent_pixels(inputs.nside, nside)
    sky_k = np.where(np.isnan(temperature_k), inputs.rough_sky_k, temperature_k - target_cmb_k(model.problem))
    factors = local.fitted_sky.factor(inputs, x)[inputs.factor_pixel].T
    to_cells = [sparse.csr_array((factor, (cell, np.arange(len(cell))))) for factor in factors]
    totals_k = np.array([np.tile(own @ sky_k, (len(next(iter(values.values()))), 1)) for own in to_cells])
    for layer in sky_layers(local, values):
        at_pixels = sparse.diags_array(layer.template_k) @ layer.to_pixels
        for total_k, summing, shape in zip(totals_k, to_cells, layer.component.spectrum(x, f) / f[0], strict=True):
            if shape:
                total_k += shape * layer.values @ (summing @ at_pixels).T
    ratio = totals_k[1].mean(axis=0) / totals_k[0].mean(axis=0)
    ratio[ratio <= 0] = np.nan
    spread = (totals_k[1] - ratio * totals_k[0]).std(axis=0) / totals_k[1].mean(axis=0)
    return IndexMap(np.log(ratio * f[0, 1]) / x[1], abs(spread / x[1]), float(observations.frequency_mhz[channel]))
