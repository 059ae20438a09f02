"""The references' mean, and the cells' noise variance, as functions of theta about one best fit.

    data = templates @ amplitudes(theta) * spectrum(theta) + zero level - (b - 1) signal + Gaussian terms + noise

The summed noise of a cell is eta ~ N(0, V(theta)). It enters as eta = (V(theta) w + delta) / k, where w is eta / V at
the best fit and k is the change of the cell's spectrum at the pivot frequency. The first part is one more template.
What is left, delta, is small even when the references pull the sky far from the target, and its variance is nearly
constant: the samplers propose with that variance held fixed, and then correct for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.data.cells import make_cells
from skyrecal.data.inputs import View
from skyrecal.effects.signal import Signal
from skyrecal.model.coordinates import Coordinates, Point
from skyrecal.model.model import BestFit, Model
from skyrecal.model.pixel_posterior import Loading, ScaleFreeZones, make_pixel_posterior, zone_gains
from skyrecal.model.target_noise import SeenCells, seen_cells
from skyrecal.model.templates import Templates, project, split, sum_in_cells
from skyrecal.sky.spectra import power_law


@dataclass(frozen=True)
class State:
    """Everything that follows from a batch of theta. The mean is linear in `features` at given `spectra`."""

    point: Point
    basis: Floats
    factor: Floats  # each template's amplitude over its basis function
    features: Floats  # the templates' amplitudes, then theta of the scales and zero levels
    spectra: Floats  # (n or 1, zone, channel)
    pivot_change: Floats  # k, (n or 1, zone)
    cell_variance: Floats  # of k eta


def _summing(labels: Ints, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), shape=(count, len(labels)))


class MeanModel:
    """The exact core of the model. Nothing goes through a beam until the signal is asked for."""

    is_linear = False  # in theta, with the sky's terms in the exponent
    _coordinates = Coordinates

    def __init__(self, model: Model, best: BestFit) -> None:
        parameters, observations, n_zones = model.parameters, model.observations, model.inputs.n_spectral_zones
        self.model, self.best, self.observations, self.part = model, best, observations, parameters.part
        self.problem = problem = model.corrected_problem(best)
        self.coordinates = self._coordinates(parameters, best.values)
        self.pixels = make_pixel_posterior(problem, best.values[self.part["gain"]])
        self.cells = make_cells(problem, observations.cell_nside, best.group_of_zone)
        self.free_spectra = "index" in parameters.of_role
        self._fixed_spectra = self.sky.zone_spectra(observations.log_frequency)[None]
        self._receiver = slice(self.part["scale"].start, parameters.size)
        self._scales, self._zero_levels = parameters.channels("scale"), parameters.channels("zero_level")
        self.transmission = model.transmission(best)
        self.channel_scale = parameters.per_channel("scale", best.values) * self.transmission

        self._detailed = np.arange(0 if problem.target.detail_k is None else n_zones)
        self._added = np.flatnonzero(best.added_sky_k.any(axis=0))
        parts = [split(problem, pixels, loading)[0] for pixels, loading in self._loadings()]
        parts.append(Templates.constant(self._detailed))
        self._n_mean = sum(len(templates.zone) for templates in parts)
        of_noise, self._cell_sums = sum_in_cells(problem, self.cells, self.pixels.variance_loadings(self.cells.pixels))
        self.templates = templates = Templates.joined([*parts, Templates.constant(self._added), of_noise])
        self._noise = slice(len(templates.zone) - len(of_noise.zone), len(templates.zone))
        self._cell_sums_transposed = self._cell_sums.T.tocsr()
        self._by_column = _summing(templates.column, len(self.pixels.target_log_likelihood))
        self._by_offset = _summing(templates.offset, 1 + self.part["offset"].stop - self.part["offset"].start)[1:]
        self._by_zone = _summing(of_noise.zone, n_zones)

        self.at_best = self.state(np.zeros((1, parameters.size)))
        self.cell_variance = self.at_best.cell_variance[0]
        self.cell_noise_k = best.cell_noise_k if len(best.cell_noise_k) else np.zeros(len(self.cells.group))
        self.noise_per_variance = self.cell_noise_k / self.cell_variance

    @cached_property
    def sky(self) -> Signal:
        """What the mean holds of the sky stage, beside theta."""
        return self.model.at_origin("sky", self.best)

    @cached_property
    def view(self) -> View:
        """For the columns of the target and of the sky."""
        return self.model.view(self.best)

    @cached_property
    def scaled_k(self) -> Floats:
        """What a reference's scale multiplies."""
        return self.best.signal_k

    @cached_property
    def with_added(self) -> Floats:
        """As `About` has it."""
        return np.ones((1, 1))

    @cached_property
    def zero_level_shape(self) -> Floats:
        return np.ones(1)

    @property
    def first_signal_k(self) -> Floats:
        if len(self.best.first_signal_k):
            return self.best.first_signal_k
        channel = self.observations.channel
        sky_k = self.observations.mix(self.seen_sky_k[None], self.at_best.spectra[0])[0]
        return abs(sky_k + self.model.inputs.channel_cmb_k[channel]) * self.channel_scale[channel]

    def _loadings(self) -> Iterator[tuple[Ints, Loading]]:
        yield from ((self.cells.pixels, loading) for loading in self.pixels.mean_loadings(self.cells.pixels))
        if len(holes := self.model.inputs.holes):
            yield holes, Loading(np.zeros_like(holes), self.model.inputs.rough_sky_k[holes])

    @cached_property
    def seen_cells(self) -> SeenCells:
        return seen_cells(self.model.inputs, self.view, self.cells, self.best.group_of_zone)

    @cached_property
    def detail_k(self) -> Floats:
        """What the beams see of the structure inside the target's pixels, with shape (row, spectral zone)."""
        if not len(self._detailed):
            return np.zeros_like(self.best.added_sky_k)
        return self.model.detail.at(zone_gains(self.problem, self.best.values[self.part["gain"]]), len(self._detailed))

    @cached_property
    def _responses(self) -> list[tuple[Ints, Floats]]:
        """For each spectral zone: its templates, and what the beams see of them."""
        view = self.view

        def build() -> Floats:
            return project(self.problem, view.fine, self._loadings())

        unchanging = isinstance(self.pixels, ScaleFreeZones) and self.problem is self.model.problem
        parts = [view.kept("templates", build) if unchanging else build(), self.detail_k[:, self._detailed]]
        parts += [
            self.best.added_sky_k[:, self._added],
            (self.seen_cells.response * self.noise_per_variance) @ self._cell_sums,
        ]
        seen = np.hstack(parts)
        members = (np.flatnonzero(self.templates.zone == zone) for zone in range(self.model.inputs.n_spectral_zones))
        return [(own, np.ascontiguousarray(seen[:, own].T)) for own in members]

    def _best_features(self, start: int, stop: int | None) -> Floats:
        features = np.zeros_like(self.at_best.features)
        features[:, start:stop] = self.at_best.features[:, start:stop]
        return features

    @cached_property
    def seen_sky_k(self) -> Floats:
        """What the beams see of the best fit's sky at the target's frequency, with shape (row, spectral zone)."""
        return self.spatial(self._best_features(0, self._noise.start))[0]

    @cached_property
    def data_k(self) -> Floats:
        """What `signal` is compared with. The Gaussian terms carry the best fit's own eta and added sky, so the
        templates of those must carry only the change."""
        return (
            self.data_less_constants_k() + self.signal(self._best_features(self._n_mean, None), self.at_best.spectra)[0]
        )

    def data_less_constants_k(self) -> Floats:
        """Less the CMB and the zero levels."""
        zero_level_k = self.model.parameters.per_channel("zero_level", self.best.values)
        constant_k = zero_level_k + self.channel_scale * self.model.inputs.channel_cmb_k
        return self.observations.data_k - constant_k[self.observations.channel]

    def state(self, theta: Floats) -> State:
        point, templates = self.coordinates.point(theta), self.templates
        basis = self.pixels.basis(point.inverse_gain)
        factor = np.concatenate([np.ones((len(theta), 1)), point.values[:, self.part["offset"]]], axis=1)
        factor = factor[:, templates.offset]
        spectra = self._fixed_spectra
        pivot_change: Floats = np.ones((1, 1))
        if self.free_spectra:
            index, curvature = point.values[:, self.part["index"]], point.values[:, self.part["curvature"]]
            spectra = power_law(
                self.observations.log_frequency, index, curvature if curvature.size else self.sky.curvature
            )
            pivot_change = np.exp(point.change @ self.coordinates.to_pivot)
            factor[:, self._noise] = pivot_change[:, templates.zone[self._noise]]
        amplitudes = basis[:, templates.column] * factor
        cell_variance = (self._cell_sums @ (amplitudes[:, self._noise] * factor[:, self._noise]).T).T
        features = np.concatenate([amplitudes, theta[:, self._receiver]], axis=1)
        return State(point, basis, factor, features, spectra, pivot_change, cell_variance)

    def stated_cell_variance(self, basis: Floats) -> Floats:
        """V itself, with shape (cell, n), from a basis of shape (column, n)."""
        return self._cell_sums @ basis[self.templates.column[self._noise]]

    def contains(self, state: State) -> Bools:
        inside = self.pixels.contains(state.point.inverse_gain) & self.coordinates.contains(state.point)
        return inside & (state.cell_variance.min(axis=1) > 0)

    def spatial(self, features: Floats) -> Floats:
        """What the beams see of each spectral zone at the target's frequency, with shape (n, row, zone)."""
        return np.stack([features[:, own] @ seen for own, seen in self._responses], axis=-1)

    def signal(self, features: Floats, spectra: Floats, spatial: Floats | None = None) -> Floats:
        """The part of the references' mean that varies, with shape (n, entry). `spatial` saves working that out."""
        channel, spatial = self.observations.channel, self.spatial(features) if spatial is None else spatial
        signal = self.observations.mix(spatial, spectra * self.channel_scale)
        scales, zero_levels = np.split(features[:, self._noise.stop :], [len(self._scales)], axis=1)
        if scales.size:
            signal -= (scales @ self._scales)[:, channel] * self.scaled_k
        if zero_levels.size:
            signal += (zero_levels @ self._zero_levels)[:, channel] * self.zero_level_shape
        return signal

    def signal_slopes(self, spectra: Floats, spatial: Floats, cotangent: Floats) -> tuple[Floats, Floats]:
        """The gradients of cotangent * signal, summed, in the features and in the logarithm of the spectra."""
        observations, spectra = self.observations, spectra * self.channel_scale
        by_zone = np.moveaxis(observations.unmix(cotangent, spectra), -1, 0).copy()
        amplitudes = np.empty((len(cotangent), self._noise.stop))
        for (own, seen), values in zip(self._responses, by_zone, strict=True):
            amplitudes[:, own] = values @ seen.T
        scales = -observations.per_channel(cotangent * self.scaled_k) @ self._scales.T
        features = np.hstack([amplitudes, scales, observations.per_channel(cotangent) @ self._zero_levels.T])
        return features, spectra * observations.correlate(cotangent, spatial)

    def gradient(self, state: State, features: Floats, log_spectra: Floats | float, cell_variance: Floats) -> Floats:
        """The gradient in theta of the priors plus a function with the given partial gradients."""
        noise, part, factor = self._noise, self.part, state.factor
        amplitudes = features[:, : noise.stop].copy()
        through_variance = (self._cell_sums_transposed @ cell_variance.T).T * factor[:, noise]
        amplitudes[:, noise] += through_variance
        columns = self.pixels.target_log_likelihood + (self._by_column @ (amplitudes * factor).T).T
        cotangent = np.zeros_like(state.point.theta)
        cotangent[:, part["gain"]] = self.pixels.pullback(state.point.inverse_gain, columns)
        cotangent[:, part["offset"]] = (self._by_offset @ (amplitudes * state.basis[:, self.templates.column]).T).T
        cotangent[:, self._receiver] = features[:, noise.stop :]
        if self.free_spectra:
            log_pivot = self._by_zone @ ((amplitudes[:, noise] + through_variance) * state.features[:, noise]).T
            slopes = np.broadcast_to(log_spectra + self.coordinates.prior_slopes(state.spectra), state.spectra.shape)
            for power, own in enumerate((part["index"], part["curvature"]), start=1):
                if own.stop > own.start:
                    cotangent[:, own] = slopes @ self.observations.log_frequency**power
            cotangent += (self.coordinates.to_pivot @ log_pivot).T
        return self.coordinates.gradient(state.point, cotangent)
