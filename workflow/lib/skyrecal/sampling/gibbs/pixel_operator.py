"""The references as a linear operator on every pixel of the sky, and a preconditioner for its normal equations."""

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.data.cells import spectral_zone
from skyrecal.data.map_response import DegradeFirst
from skyrecal.model.latents import INVISIBLE, Field, Latents
from skyrecal.model.layout import Layout
from skyrecal.model.sky_fields import cell_response
from skyrecal.model.widths import VarianceTerm, data_variance_terms
from skyrecal.sampling.gibbs.conjugate_gradient import Operator
from skyrecal.sampling.marginal import Marginal, batches
from skyrecal.sky.pixels import parent_pixels

_MAX_PRECONDITIONER_ENTRIES = 6e7


class PixelOperator:
    """Takes a sky to what the beams see of each spectral zone, with shape (row, zone)."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.observations = layout, layout.observations
        self.pixels = np.arange(len(layout.problem.target.temperature_k))
        self.zone, self.n_zones = spectral_zone(layout.problem, self.pixels), layout.n_spectral_zones

    def apply(self, sky_k: Floats) -> Floats:
        return np.hstack([self.observations.apply(self._share(sky_k, zone)[:, None]) for zone in range(self.n_zones)])

    def adjoint(self, values: Floats) -> Floats:
        first, *rest = (self._share(self.observations.adjoint(values[:, [z]])[:, 0], z) for z in range(self.n_zones))
        return sum(rest, first)

    def _share(self, values: Floats, zone: int) -> Floats:
        return values if self.n_zones == 1 else values * (self.zone == zone)

    def covariance(self, variance: Floats, zone: int) -> Floats:
        """A diag(variance) A.T, over one zone's pixels."""
        observations, variance = self.observations, self._share(variance, zone)
        if all(isinstance(block.response, DegradeFirst) for block in observations.blocks):
            cell = parent_pixels(observations.nside, observations.cell_nside)
            response = cell_response(observations, self.pixels, cell, np.ones(len(cell)))
            return (response * np.bincount(cell, variance)) @ response.T
        rows = np.eye(observations.rows[-1].stop)
        parts = batches(len(rows), len(variance))
        return np.hstack([observations.apply(variance[:, None] * observations.adjoint(rows[:, p])) for p in parts])


def woodbury_preconditioner(operator: PixelOperator, variance: Floats, spectra: Floats) -> Operator:
    """The posterior covariance of the pixels at one gain and spectrum; or, if that is too large, their prior's."""
    observations = operator.observations
    if operator.n_zones * observations.rows[-1].stop ** 2 > _MAX_PRECONDITIONER_ENTRIES:
        return variance.__mul__
    row_weights = observations.unmix(observations.noise_k[None] ** -2.0, spectra**2)[0]
    fields, whiteners = [], []
    for zone, spectrum in enumerate(spectra):
        strength, modes = linalg.eigh(operator.covariance(variance, zone))
        seen = strength > max(100 * INVISIBLE / row_weights[:, zone].max(), 1e-13 * strength[-1])
        fields.append(Field(modes[:, seen] * np.sqrt(strength[seen]), spectrum, (VarianceTerm(slice(None), 1.0),)))
        whiteners.append(modes[:, seen] / np.sqrt(strength[seen]))
    latents = Latents(observations, fields, data_variance_terms(operator.layout.problem, observations))
    (measured,) = Marginal(latents, np.zeros(0)).factor.measured([slice(0, latents.size)])

    def precondition(residual: Floats) -> Floats:
        prior = variance * residual
        seen = operator.apply(prior)
        amplitudes = measured @ np.concatenate([seen[:, zone] @ whitener for zone, whitener in enumerate(whiteners)])
        back = [whitener @ amplitudes[part] for whitener, part in zip(whiteners, latents.parts, strict=True)]
        return prior - variance * operator.adjoint(np.column_stack(back))

    return precondition
