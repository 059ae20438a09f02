"""The draw of the sky s, given the gains g and the indices beta: a constrained realisation.

    (X.T N^-1 X + S^-1) s = X.T N^-1 d + X.T N^-1/2 omega_n + S^-1/2 omega_s + S^-1 s_0

X takes the sky to the data d, N is their noise, and S and s_0 are the sky's prior. The target's rows of X are diagonal,
so here they are folded into that prior, which becomes independent pixels of mean mu and variance v.
"""

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats, batches
from skyrecal.data.cells import cell_response, spectral_zone
from skyrecal.data.inputs import Inputs
from skyrecal.data.map_response import DegradeFirst
from skyrecal.gaussian.factors import Design, factor
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term, Terms
from skyrecal.model.local_model import LocalModel
from skyrecal.model.pixel_posterior import pixel_moments
from skyrecal.sampling.gibbs import conjugate_gradient
from skyrecal.sampling.gibbs.conjugate_gradient import Operator, Solution
from skyrecal.sky.pixels import parent_pixels
from skyrecal.sky.spectra import power_law

TOLERANCE = 1e-3
MAX_ITERATIONS = 20_000
_MAX_PRECONDITIONER_ENTRIES = 6e7


class PixelOperator:
    """Takes a sky to what the beams see of each spectral zone, with shape (row, zone)."""

    def __init__(self, inputs: Inputs) -> None:
        self.observations, self.pixels = inputs.observations, np.arange(12 * inputs.nside**2)
        self.zone, self.n_zones = spectral_zone(inputs.problem, self.pixels), inputs.n_spectral_zones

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
        if all(isinstance(response, DegradeFirst) for response in observations.responses):
            cell = parent_pixels(observations.nside, observations.cell_nside)
            response = cell_response(observations, self.pixels, cell, np.ones(len(cell)))
            return (response * np.bincount(cell, variance)) @ response.T
        rows = np.eye(observations.rows[-1].stop)
        parts = batches(len(rows), len(variance))
        return np.hstack([observations.apply(variance[:, None] * observations.adjoint(rows[:, p])) for p in parts])


def woodbury_preconditioner(operator: PixelOperator, variance: Floats, spectra: Floats, weight: Floats) -> Operator:
    """The posterior covariance of the pixels at one gain and spectrum; or, if that is too large, their prior's."""
    observations = operator.observations
    if operator.n_zones * observations.rows[-1].stop ** 2 > _MAX_PRECONDITIONER_ENTRIES:
        return variance.__mul__
    row_weights = observations.unmix(observations.noise_k[None] ** -2.0, spectra**2)[0]
    listed, whiteners = [], []
    for zone, spectrum in enumerate(spectra):
        strength, modes = linalg.eigh(operator.covariance(variance, zone))
        seen = strength > max(1e-3 / row_weights[:, zone].max(), 1e-13 * strength[-1])
        columns = Columns(modes[:, seen] * np.sqrt(strength[seen]), spectrum)
        listed.append(Term(str(zone), (columns,), (VarianceTerm(1.0),)))
        whiteners.append(modes[:, seen] / np.sqrt(strength[seen]))
    terms = Terms(observations, listed, [])
    measured = factor(Design(terms, weight, np.ones(terms.size))).explained(np.eye(terms.size))

    def precondition(residual: Floats) -> Floats:
        prior = variance * residual
        seen = operator.apply(prior)
        amplitudes = measured @ np.concatenate([seen[:, zone] @ whitener for zone, whitener in enumerate(whiteners)])
        back = [whitener @ amplitudes[part] for whitener, part in zip(whiteners, terms.part.values(), strict=True)]
        return prior - variance * operator.adjoint(np.column_stack(back))

    return precondition


class SkyStep:
    def __init__(self, local: LocalModel, weight: Floats, *, precondition: bool) -> None:
        self.mean, self.problem, self.weight = local.mean, local.model.problem, weight
        self.data_k, self._operator = self.mean.data_less_constants_k(), PixelOperator(local.model.inputs)
        self._zone = self.problem.gain.zones.index.astype(np.intp)
        v = self.given_target(local.best.values[self.mean.part["gain"]])[1]
        # Unpreconditioned means a multiple of the identity, which only sets the unit of the tolerance.
        self._preconditioner: Operator = v.mean().__mul__
        if precondition:
            self._preconditioner = woodbury_preconditioner(self._operator, v, self.mean.at_best.spectra[0], weight)

    def given_target(self, g: Floats) -> tuple[Floats, Floats]:
        """mu and v."""
        return pixel_moments(self.problem, (1 / g)[self._zone], 0.0, slice(None))

    def seen_k(self, s: Floats) -> Floats:
        return self._operator.apply(s) + self.mean.detail_k

    def draw(self, s: Floats, g: Floats, beta: Floats, rng: np.random.Generator | None) -> Solution:
        """Solves for the change of the sky, whose right-hand side holds only residuals."""
        (mu, v), observations, operator = self.given_target(g), self.mean.observations, self._operator
        spectra = power_law(observations.log_frequency, beta, self.problem.spectrum.curvature)

        def observe(seen_k: Floats) -> Floats:
            return observations.mix(seen_k[None], spectra)[0]

        def back_project(whitened: Floats) -> Floats:
            return operator.adjoint(observations.unmix((whitened * self.weight)[None], spectra)[0])

        residual, right = (self.data_k - observe(self.seen_k(s))) * self.weight, (mu - s) / v
        if rng is not None:
            omega_n, omega_s = rng.standard_normal(len(residual)), rng.standard_normal(len(s))
            residual, right = residual + omega_n, right + omega_s / np.sqrt(v)
        return conjugate_gradient.solve(
            lambda change: change / v + back_project(observe(operator.apply(change)) * self.weight),
            right + back_project(residual),
            self._preconditioner,
            tolerance=TOLERANCE,
            max_iterations=MAX_ITERATIONS,
        )
