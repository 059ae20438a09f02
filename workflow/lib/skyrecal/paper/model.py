"""The paper's model. In its symbols, s is the sky, g the gains of the zones and beta the indices of the spectral zones:

    target       d_H = g (s + CMB) + noise
    channel j    d_j = sum over k of M_j Theta_k s (nu_j / nu_0)^beta_k + noise

Theta_k picks spectral zone k, and M_j is the beam and the pixels of channel j. Given g, the target makes each pixel an
independent Gaussian of mean mu and variance v. The chains' parameters are h = 1 / g, in which mu is linear, and beta.
"""

import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import Observations
from skyrecal.data.pixels import make_cells
from skyrecal.data.problem import Problem
from skyrecal.sky.spectra import cmb_k, power_law

_REFERENCE_KEYS = {
    "scale_sigma": "scale_sigma",
    "zero_level_sigma_k": "zero_level_sigma_k",
    "correlated_error_fraction": "correlated_error_fraction",
    "correlated_error_k": "correlated_error_k",
    "width_sigma": "beam.width_sigma",
    "pointing_sigma_deg": "beam.pointing_sigma_deg",
    "sidelobe_sigma": "beam.sidelobe_sigma",
    "ground": "ground",
    "ionosphere": "ionosphere",
    "outliers": "outliers",
}


def keys_beyond_paper(problem: Problem) -> list[str]:
    """Those that switch on anything which its model lacks."""
    spectrum = problem.spectrum
    is_on = {
        "holes in the target": np.isnan(problem.target.temperature_k).any(),
        "target.sidelobe_sigma": problem.target.sidelobe_sigma,
        "gain.common_sigma": problem.gain.common_sigma,
        "gain.field_sigma": problem.gain.field_sigma,
        "gain.harmonic_lmax": problem.gain.harmonic_lmax is not None,
        "offset": problem.offset,
        "spectrum.model: smooth": spectrum.model == "smooth",
        "spectrum.fit_curvature": spectrum.model == "zones" and spectrum.fit_curvature,
        "spectrum.free_free": spectrum.emission_measure is not None,
        "spectrum.bright_sources": spectrum.bright_sources,
        "spectrum.background": spectrum.background,
        "spectrum.monopole_sigma_k": spectrum.monopole_sigma_k,
        "noise.fit": problem.fit_noise,
    }
    is_on |= {key: any(getattr(own, name) for own in problem.references) for name, key in _REFERENCE_KEYS.items()}
    return [key for key, value in is_on.items() if value]


class PaperModel:
    """A batch of parameters has the shape (n, parameter): the zones' h, and then any beta."""

    def __init__(self, problem: Problem, observations: Observations) -> None:
        self.problem = problem
        self.observations = observations
        self.cells = make_cells(problem, observations.cell_nside)
        self.n_gains = len(problem.gain.zones.labels)
        self.n_zones = len(self.cells.group_of_zone)
        self.n_indices = self.n_zones if problem.spectrum.model == "zones" else 0

        known = [
            (own.scale, own.zero_level_k, own.includes_cmb, own.model_error_fraction) for own in problem.references
        ]
        self.scale, zero_level_k, has_cmb, error_fraction = np.array(known)[observations.reference].T
        self.constant_k = zero_level_k + self.scale * has_cmb * cmb_k(observations.frequency_mhz)[observations.channel]
        self.data_k = (observations.data_k - self.constant_k) / self.scale
        self.weight = self.scale / np.hypot(observations.noise_k, error_fraction * (observations.data_k - zero_level_k))

    def indices(self, parameters: Floats) -> Floats:
        if self.n_indices:
            return parameters[:, self.n_gains :]
        return np.full((1, 1), self.problem.spectrum.index)

    def spectra(self, beta: Floats) -> Floats:
        """(nu_j / nu_0)^beta_k, with shape (..., zone, channel)."""
        return power_law(self.observations.log_frequency, beta, self.problem.spectrum.curvature)

    def log_index_prior(self, beta: Floats) -> Floats:
        spectrum = self.problem.spectrum
        if not self.n_indices or spectrum.index_prior == "flat":
            return np.zeros(len(beta))
        if spectrum.index_prior == "gaussian":
            return _log_gaussian(beta, spectrum.index, spectrum.index_sigma)
        # Jeffreys's is the root of each index's Fisher information.
        observations = self.observations
        weights = np.bincount(observations.channel, self.weight**2) * observations.log_frequency**2
        return 0.5 * np.log(self.spectra(beta) ** 2 @ weights).sum(axis=1)

    def log_prior(self, parameters: Floats) -> Floats:
        """As a density in h."""
        h = parameters[:, : self.n_gains]
        sigma = self.problem.gain.prior_sigma
        of_gains = _log_gaussian(1 / h, 1.0, sigma) if sigma else 0.0
        return of_gains - 2 * np.log(h).sum(axis=1) + self.log_index_prior(self.indices(parameters))


def _log_gaussian(values: Floats, mean: float, sigma: float) -> Floats:
    return -0.5 * (((values - mean) / sigma) ** 2 + np.log(2 * np.pi * sigma**2)).sum(axis=1)


class ZoneColumns:
    """Patterns over the beams' rows, each of which has the spectrum of one zone. They are sorted by zone."""

    def __init__(self, model: PaperModel, patterns: Floats, zone: Ints) -> None:
        self._observations = model.observations
        self._patterns = patterns
        self._zone = zone
        edges = np.searchsorted(zone, np.arange(model.n_zones + 1))
        self._parts = [slice(start, stop) for start, stop in zip(edges[:-1], edges[1:], strict=True)]

    def seen(self, amplitudes: Floats) -> Floats:
        """From (n, column) to (n, row, zone)."""
        return np.stack([amplitudes[:, part] @ self._patterns[:, part].T for part in self._parts], axis=2)

    def from_rows(self, values: Floats) -> Floats:
        """The adjoint of `seen`."""
        parts = enumerate(self._parts)
        return np.hstack([np.ascontiguousarray(values[:, :, zone]) @ self._patterns[:, part] for zone, part in parts])

    def information(self, spectra: Floats, weight: Floats) -> Floats:
        """The products of the columns, as data with these weights."""
        products = []
        for spectrum, part in zip(spectra, self._parts, strict=True):
            in_data = self._observations.mix(np.ones((1, len(self._patterns), 1)), spectrum[None])
            by_row = self._observations.unmix(in_data * weight**2, spectra)[0]
            products.append((self._patterns * by_row[:, self._zone]).T @ self._patterns[:, part])
        return np.hstack(products)
