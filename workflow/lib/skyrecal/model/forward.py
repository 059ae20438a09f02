"""The references' mean, and the cells' noise variance, as functions of theta about one centre.

    data = templates @ amplitudes(theta) * spectrum(theta) + zero level - (b - 1) signal + G latents + noise

The summed noise of a cell is eta ~ N(0, V(theta)). It enters as eta = (V(theta) pull + delta) / k, where `pull` is
eta / V at the centre and k is the change of the cell's spectrum at the pivot frequency. The first part is one
more template. What is left, delta, is small even when the references pull the sky far from the target, and its
variance is nearly constant: the samplers propose with that variance held fixed, and then correct for it.
"""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.model.expansions import make_expansion
from skyrecal.model.layout import Layout, power_law
from skyrecal.model.parameters import Chart, Point
from skyrecal.model.sources import Sources, constant_sources, sum_in_cells
from skyrecal.sky.cmb import cmb_k


@dataclass(frozen=True)
class Centre:
    """The best fit so far, about which the model is expanded."""

    values: Floats  # the physical parameters, in the order of theta
    mean_spectrum: Floats  # index and curvature, wherever theta does not hold them
    group_of_zone: Ints
    cell_noise_k: Floats  # empty before the first fit
    hole_sky_k: Floats  # (row, zone): what the beams see of the holes' fitted departure from their first guess
    signal_k: Floats  # the fitted references, less their zero levels
    scale_leverage: Floats  # the number of parameters that the data of each scale determine
    log_widths: Floats  # empty before the first fit


@dataclass(frozen=True)
class State:
    """Everything that follows from a batch of theta. The mean is linear in `features` at given `spectra`."""

    point: Point
    basis: Floats
    factor: Floats  # each source's amplitude over its basis function
    features: Floats  # the sources' amplitudes, then theta of the scales and zero levels
    spectra: Floats  # (n or 1, zone, channel)
    pivot_change: Floats  # k, (n or 1, zone)
    cell_variance: Floats  # of k eta


class Forward:
    def __init__(self, layout: Layout, centre: Centre) -> None:
        problem, observations, parameters = layout.problem, layout.observations, layout.parameters
        self.layout, self.centre, self.observations, self.part = layout, centre, observations, parameters.part
        self.chart = Chart(parameters, centre.values)
        self.expansion = make_expansion(problem, centre.values[self.part["gain"]])
        self.cell_layout = layout.cells(centre.group_of_zone)
        self.free_spectra = problem.spectrum.model == "zones"
        self._fixed_spectra = power_law(observations.log_frequency, *centre.mean_spectrum)[None, None]
        self._calibration = slice(self.part["reference_scale"].start, parameters.size)
        self._scales, self._zero_levels = parameters.scales.members, parameters.zero_levels.members
        self.channel_scale = 1 + (centre.values[self.part["reference_scale"]] - 1) @ self._scales

        cells = self.cell_layout.cells
        self.detail_k = layout.detail_k(centre.values[self.part["gain"]])
        parts = [layout.templates(self.expansion), constant_sources(self.detail_k)]
        n_mean = sum(len(sources.zone) for sources, _ in parts)
        parts.append(constant_sources(centre.hole_sky_k))
        noise_sources, self._cell_sums = sum_in_cells(problem, cells, self.expansion.variance_terms(cells.pixels))
        self._cell_sums_transposed = self._cell_sums.T.tocsr()
        self.sources = Sources.joined([*(sources for sources, _ in parts), noise_sources])
        self._noise = slice(len(self.sources.zone) - len(noise_sources.zone), len(self.sources.zone))
        self.at_centre = self.state(np.zeros((1, parameters.size)))
        self.cell_variance = self.at_centre.cell_variance[0]
        self.cell_noise_k = centre.cell_noise_k if len(centre.cell_noise_k) else np.zeros(len(cells.group))
        self.pull = self.cell_noise_k / self.cell_variance
        pulled = (self.cell_layout.response * self.pull) @ self._cell_sums
        templates = np.hstack([*(templates for _, templates in parts), pulled])
        members = (np.flatnonzero(self.sources.zone == zone) for zone in range(layout.n_spectral_zones))
        self._templates = [(own, np.ascontiguousarray(templates[:, own].T)) for own in members]

        features, source = self.at_centre.features, np.arange(self.at_centre.features.shape[1])
        self.centre_sky_k = self.spatial(features * (source < self._noise.start))[0]
        # The latent fields carry the centre's own holes and eta, so their templates must carry only the change.
        carried = self.signal(features * (source >= n_mean), self.at_centre.spectra)[0]
        self.data_k = self.data_less_constants_k() + carried

    def stated_zero_levels_k(self, values: Floats) -> Floats:
        """Of each channel, with the fitted ones taken from `values`."""
        stated = np.array([reference.zero_level_k for reference in self.layout.problem.references])
        fixed = stated[self.observations.reference_of_channel] * (1 - self._zero_levels.sum(axis=0))
        return fixed + values[self.part["zero_level_k"]] @ self._zero_levels

    def data_less_constants_k(self) -> Floats:
        """Less the CMB and the zero levels."""
        observations = self.observations
        included = np.array([reference.includes_cmb for reference in self.layout.problem.references])
        cmb = cmb_k(observations.frequency_mhz) * included[observations.reference_of_channel]
        constant = self.stated_zero_levels_k(self.centre.values) + self.channel_scale * cmb
        return observations.data_k - constant[observations.channel]

    def state(self, theta: Floats) -> State:
        point, sources = self.chart.point(theta), self.sources
        basis = self.expansion.basis(point.inverse_gain)
        factor = np.concatenate([np.ones((len(theta), 1)), point.values[:, self.part["offset_k"]]], axis=1)
        factor = factor[:, sources.offset]
        spectra = self._fixed_spectra
        pivot_change: Floats = np.ones((1, 1))
        if self.free_spectra:
            spectra, pivot_change = self._spectra(point)
            factor[:, self._noise] = pivot_change[:, sources.zone[self._noise]]
        amplitudes = basis[:, sources.column] * factor
        cell_variance = (self._cell_sums @ (amplitudes[:, self._noise] * factor[:, self._noise]).T).T
        features = np.concatenate([amplitudes, theta[:, self._calibration]], axis=1)
        return State(point, basis, factor, features, spectra, pivot_change, cell_variance)

    def _spectra(self, point: Point) -> tuple[Floats, Floats]:
        index, curvature = point.values[:, self.part["index"]], point.values[:, self.part["curvature"]]
        curvature = curvature if curvature.size else self.centre.mean_spectrum[1]
        pivot_change = np.exp(point.change @ self.chart.to_pivot)
        return power_law(self.observations.log_frequency, index, curvature), pivot_change

    def stated_cell_variance(self, basis: Floats) -> Floats:
        """V itself, with shape (cell, n), from a basis of shape (column, n)."""
        return self._cell_sums @ basis[self.sources.column[self._noise]]

    def contains(self, state: State) -> Bools:
        inside = self.expansion.contains(state.point.inverse_gain) & self.chart.contains(state.point)
        return inside & (state.cell_variance.min(axis=1) > 0)

    def spatial(self, features: Floats) -> Floats:
        """What the beams see of each spectral zone at the target's frequency, with shape (n, row, zone)."""
        return np.stack([features[:, own] @ templates for own, templates in self._templates], axis=-1)

    def signal(self, features: Floats, spectra: Floats, spatial: Floats | None = None) -> Floats:
        """The part of the references' mean that varies, with shape (n, entry). `spatial` saves working that out."""
        channel, spatial = self.observations.channel, self.spatial(features) if spatial is None else spatial
        signal = self.observations.mix(spatial, spectra * self.channel_scale)
        scales, zero_levels = np.split(features[:, self._noise.stop :], [len(self._scales)], axis=1)
        if scales.size:
            signal -= (scales @ self._scales)[:, channel] * self.centre.signal_k
        if zero_levels.size:
            signal += (zero_levels @ self._zero_levels)[:, channel]
        return signal

    def signal_slopes(self, state: State, spatial: Floats, cotangent: Floats) -> tuple[Floats, Floats]:
        """The gradient of cotangent @ signal in the features and in the logarithm of the spectra, at one point."""
        observations, spectra = self.observations, state.spectra[0] * self.channel_scale
        by_zone = observations.unmix(cotangent[None], spectra)[0].T.copy()
        amplitudes = np.empty(self._noise.stop)
        for (own, templates), values in zip(self._templates, by_zone, strict=True):
            amplitudes[own] = templates @ values
        scales = -self._scales @ observations.per_channel(cotangent * self.centre.signal_k)
        features = np.concatenate([amplitudes, scales, self._zero_levels @ observations.per_channel(cotangent)])
        return features, spectra * observations.correlate(cotangent, spatial[0])

    def gradient(self, state: State, features: Floats, log_spectra: Floats | float, cell_variance: Floats) -> Floats:
        """The gradient in theta, at one point, of the priors plus a function with the given partial gradients."""
        sources, noise, part, factor = self.sources, self._noise, self.part, state.factor[0]
        basis, amplitudes = state.basis[0, sources.column], features[: noise.stop].copy()
        through_variance = (self._cell_sums_transposed @ cell_variance) * factor[noise]
        amplitudes[noise] += through_variance
        columns = self.expansion.target_log_likelihood.copy()
        columns += np.bincount(sources.column, amplitudes * factor, len(columns))
        cotangent = np.zeros(len(self.centre.values))
        cotangent[part["gain"]] = self.expansion.pullback(state.point.inverse_gain[0], columns)
        n_offsets = part["offset_k"].stop - part["offset_k"].start
        cotangent[part["offset_k"]] = np.bincount(sources.offset, amplitudes * basis, 1 + n_offsets)[1:]
        cotangent[self._calibration] = features[noise.stop :]
        if self.free_spectra:
            per_source = (amplitudes[noise] + through_variance) * state.features[0, noise]
            log_pivot = np.bincount(sources.zone[noise], per_source, self.layout.n_spectral_zones)
            slopes = np.broadcast_to(log_spectra + self.chart.prior_slopes(state.spectra[0]), state.spectra[0].shape)
            for power, name in enumerate(("index", "curvature"), start=1):
                if part[name].stop > part[name].start:
                    cotangent[part[name]] = slopes @ self.observations.log_frequency**power
            cotangent += self.chart.to_pivot @ log_pivot
        return self.chart.gradient(state.point, cotangent)
