"""The low-resolution spectral index that a "smooth" fit implies, between the target and one reference channel."""

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.inputs import target_cmb_k
from skyrecal.effects.sky_fields import SkyEffect
from skyrecal.model.local_model import LocalModel
from skyrecal.results.result import IndexMap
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
    x, f = observations.log_frequency[[channel]], local.about.spectra[:, [channel]]

    cell = parent_pixels(inputs.nside, observations.cell_nside)
    sky_k = np.where(np.isnan(temperature_k), inputs.rough_sky_k, temperature_k - target_cmb_k(model.problem))
    shape = hp.nside2npix(observations.cell_nside), len(cell)
    totals_k = np.zeros((2, len(next(iter(values.values()))), shape[0])) + np.bincount(cell, sky_k)
    for effect in (effect for effect in model.effects if isinstance(effect, SkyEffect)):
        for field in effect.fields(local.best.group_of_zone):
            own = values[field.name] - local.best.origin.get(field.name, 0.0)
            for component in field.components:
                template_k = component.map_k if len(component.map_k) else sky_k
                in_cells = sparse.csr_array((template_k, (cell, np.arange(len(cell)))), shape) @ effect.matrix(
                    field.grid
                )
                at_target = component.spectrum(0 * x, np.ones_like(f))
                totals_k += (
                    np.array([at_target, component.spectrum(x, f) / f.mean()])[:, :, None] * (in_cells @ own.T).T
                )
    ratio = totals_k[1].mean(axis=0) / totals_k[0].mean(axis=0)
    ratio[ratio <= 0] = np.nan
    spread = (totals_k[1] - ratio * totals_k[0]).std(axis=0) / totals_k[1].mean(axis=0)
    return IndexMap(np.log(ratio * f.mean()) / x, abs(spread / x), float(observations.frequency_mhz[channel]))
