"""The references' mean under a smooth spectrum: exact at the best fit, and linear in logarithms about it.

In the logarithm of the sky, the gains, the spectrum and the references' scales all add. So one set of columns holds
along their long common valley, and the posterior is Gaussian in these coordinates:

    gain = best exp(-theta),    scale = best exp(-theta),    the others = best + theta

A column is what the beams see of a change times the best-fit sky. It takes that sky's departure from the mean spectrum
at the middle of each block's band, so that it stays a pattern times a spectrum. The search for the mode then removes
what this leaves out, since it fits the residuals of the exact form.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skyrecal.arrays import Floats, batches
from skyrecal.data.inputs import View
from skyrecal.data.weighted import weighted_view
from skyrecal.effects.signal import Signal
from skyrecal.model.coordinates import LogCoordinates
from skyrecal.model.mean_model import MeanModel, State
from skyrecal.model.model import BestFit, Model

_STEP = 1e-5
_PEDESTAL_WIDTHS = 2.0  # of a zero level's prior
_LEAST_RATIO = 0.3  # of a survey's pixel to the model: below this, its logarithm goes on as a straight line


def _without_local(sky: Signal) -> Signal:
    components = tuple(own for own in sky.components if not own.is_local)
    return replace(sky, components=components, exponents=tuple(own for own in sky.exponents if not own.is_local))


class LogMean(MeanModel):
    """Its features are theta itself."""

    is_linear = True
    _coordinates = LogCoordinates

    def __init__(self, model: Model, best: BestFit) -> None:
        # The target's noise is a fraction of the sky that does not change with the gain, so it needs no template.
        super().__init__(model, replace(best, cell_noise_k=np.zeros(0)))

    @cached_property
    def sky(self) -> Signal:
        return self.model.best_signal(self.best, "sky")

    @cached_property
    def view(self) -> View:
        """A survey's columns are exact fractions of its model, which hold nothing that was fitted.

        Otherwise the gain and the offset would move to make the fitted fields look smaller.
        """
        return self._weighted(self._sharpening * self.with_added)

    def _weighted(self, row_factors: Floats) -> View:
        return weighted_view(self.model.view(self.best), self.model.inputs.coarsening, self._factors, row_factors[:, 0])

    @cached_property
    def _factors(self) -> Floats:
        """At the middle of each block's band."""
        inputs = self.model.inputs
        observations = self.observations
        middles = np.array([observations.log_frequency[block.channel].mean() for block in observations.blocks])
        return inputs.coarse_factor(_without_local(self.sky).factor(inputs, middles)).T

    @cached_property
    def _sharpening(self) -> Floats:
        return self._in_survey_rows(*self._fine_and_coarse_k)

    def _in_survey_rows(self, numerator_k: Floats, denominator_k: Floats) -> Floats:
        """Their mean ratio in each row of a survey, and 1 in the others, with shape (row, 1)."""
        usable = self.observations.in_survey & (denominator_k > 0)
        ratio = np.divide(numerator_k, denominator_k, out=np.ones(len(usable)), where=usable).clip(_LEAST_RATIO)
        sums = self.observations.unmix(np.array([ratio, np.ones(len(usable))]), np.ones((1, len(self.channel_scale))))
        return sums[0] / sums[1]

    @cached_property
    def _calibrated_k(self) -> Floats:
        inputs = self.model.inputs
        return (inputs.rough_sky_k * self.sky.calibration(inputs))[:, None]

    @cached_property
    def with_added(self) -> Floats:
        without_k = self._weighted(self._sharpening).fine.apply(self._calibrated_k)
        return self._in_survey_rows(self._best_seen_k, self._in_channels(without_k, self.at_best.spectra[0]))

    @cached_property
    def _unweighted(self) -> View:
        return weighted_view(self.model.view(self.best), self.model.inputs.coarsening)

    @cached_property
    def _exact_best(self) -> State:
        return super().state(np.zeros((1, self.model.parameters.size)))

    def state(self, theta: Floats) -> State:
        variance = self._exact_best.cell_variance.repeat(len(theta), axis=0)
        return replace(super().state(theta), features=theta, cell_variance=variance)

    def _in_channels(self, by_row: Floats, spectrum: Floats) -> Floats:
        return self.observations.mix(by_row[None], np.atleast_2d(spectrum))[0]

    def _coarsely_seen_k(self, signal: Signal) -> Floats:
        maps, spectra = signal.coarse_sky(self.model.inputs)
        return self._in_channels(self._unweighted.coarse.apply(maps), spectra)

    @cached_property
    def _fine_and_coarse_k(self) -> tuple[Floats, Floats]:
        """The calibrated target under the mean spectrum, as seen in full and through the coarse grid."""
        view = self.model.view(self.best)
        sky_k = self.sky.sky_k[:, None]
        f = self.at_best.spectra[0]
        fine_k = self._in_channels(view.fine.apply(sky_k) + self.detail_k, f)
        return fine_k, self._in_channels(self._unweighted.fine.apply(sky_k), f)

    def _seen_k(self, sky: Signal) -> Floats:
        """The exact sky through the beams. A survey's own local terms stay linear, and are left out."""
        fine_k, coarse_k = self._fine_and_coarse_k
        in_survey = self.observations.in_survey
        # What the coarse grid blurs is put back: as a fraction in a narrow beam, where it is all of one pixel.
        seen_k = np.zeros(len(fine_k)) if in_survey.all() else self._coarsely_seen_k(sky) + fine_k - coarse_k
        if in_survey.any():
            sharpening = np.divide(fine_k, coarse_k, out=np.ones_like(fine_k), where=coarse_k > 0).clip(_LEAST_RATIO)
            seen_k[in_survey] = (self._coarsely_seen_k(_without_local(sky)) * sharpening)[in_survey]
        return seen_k

    @cached_property
    def _best_seen_k(self) -> Floats:
        return self._seen_k(self.sky)

    @cached_property
    def pedestal_k(self) -> Floats:
        """For each channel: what a survey's data and model both gain before their logarithms are taken."""
        parameters = self.model.parameters
        return _PEDESTAL_WIDTHS * (parameters.prior_sigma[self.part["zero_level"]] @ parameters.channels("zero_level"))

    def _residuals_k(self, seen_k: Floats, values: Floats) -> Floats:
        """A survey's are logarithms, times the best fit, as its local terms and smooth errors may be large.

        Where the CMB or an unknown zero level outweighs the sky, its errors add. So those are counted in both.
        """
        parameters = self.model.parameters
        channel = self.observations.channel
        scale = (parameters.per_channel("scale", values) * self.transmission)[channel]
        model_k = scale * (seen_k + self.model.inputs.channel_cmb_k[channel])
        residual_k = self.observations.data_k - parameters.per_channel("zero_level", values)[channel] - model_k
        own = self.observations.in_survey & (seen_k > 0)
        pedestal_k = self.pedestal_k[channel][own]
        ratio = 1 + residual_k[own] / (model_k[own] + pedestal_k)
        clipped = ratio.clip(_LEAST_RATIO)
        residual_k[own] = (self.first_signal_k[own] + pedestal_k) * (np.log(clipped) + ratio / clipped - 1)
        return residual_k

    def residuals_at(self, point: BestFit) -> Floats:
        return self._residuals_k(self._seen_k(self.model.best_signal(point, "sky")), point.values)

    @cached_property
    def data_k(self) -> Floats:
        """The residuals at the best fit."""
        return self._residuals_k(self._best_seen_k, self.best.values)

    @cached_property
    def _cmb_k(self) -> Floats:
        return (self.model.inputs.channel_cmb_k * self.channel_scale)[self.observations.channel]

    @property
    def first_signal_k(self) -> Floats:
        return abs(self._best_seen_k * self.channel_scale[self.observations.channel] + self._cmb_k)

    @cached_property
    def seen_sky_k(self) -> Floats:
        return self.view.fine.apply(self._calibrated_k)

    @cached_property
    def scaled_k(self) -> Floats:
        """Made as the columns of the gains, the spectrum and the zero levels are, so that those cancel it exactly."""
        sky_k = self._in_channels(self.seen_sky_k, self.at_best.spectra[0] * self.channel_scale)
        return sky_k + self._cmb_k * self.zero_level_shape

    @cached_property
    def zero_level_shape(self) -> Floats:
        """A zero level's column holds the fitted factor as all the others do.

        Without it, a lower zero level would make the same variations of the spectrum look smaller, and would run away.
        """
        factor = self.view.fine.apply(np.ones((len(self.sky.sky_k), 1)))
        for rows in self.observations.rows:
            factor[rows] /= factor[rows].mean()
        return self._in_channels(factor, np.ones(len(self.channel_scale)))

    @cached_property
    def slopes_k(self) -> Floats:
        """Shape (parameter, entry)."""
        steps = _STEP * np.eye(self.model.parameters.size)
        slopes_k = []
        for part in batches(len(steps), len(self.data_k)):
            change = super().state(steps[part]).features - super().state(-steps[part]).features
            slopes_k.append(super().signal(change / (2 * _STEP), self.at_best.spectra))
        return np.vstack(slopes_k)

    def signal(self, features: Floats, spectra: Floats, spatial: Floats | None = None) -> Floats:
        return features @ self.slopes_k

    def gradient(self, state: State, features: Floats, log_spectra: Floats | float, cell_variance: Floats) -> Floats:
        cotangent = np.zeros_like(features)
        columns = np.tile(self.pixels.target_log_likelihood, (len(features), 1))
        cotangent[:, self.part["gain"]] = self.pixels.pullback(state.point.inverse_gain, columns)
        return features + self.coordinates.gradient(state.point, cotangent)
