"""The peak of one expansion of the model, at one value of the prior scales."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.gaussian.marginal import Marginal
from skyrecal.model.density import Density
from skyrecal.model.likelihoods import make_likelihood
from skyrecal.model.local_model import LocalModel
from skyrecal.model.log_mean import LogMean
from skyrecal.model.model import BestFit
from skyrecal.sampling.newton import find_mode
from skyrecal.sampling.outliers import MOST_PASSES, far_entries

# Of a step in the logarithm of the sky, as an rms fraction of a channel's data.
_NEAR_STEP = 0.05  # within this the columns are kept
_FAR_STEP = 0.25
_LONGEST_STEP = 0.5
_HALVED_FROM = 2  # a sky that the data hold weakly can swing for ever, so its steps are halved from this round
_SURVEY_SIGMAS = 3.0
_MAX_REFINEMENTS = 8
_REFINED_CHI_SQUARE = 1.0  # of the last change in the second order


def density_at(local: LocalModel, marginal: Marginal) -> Density:
    return Density(local, [make_likelihood(local, marginal)])


class Peak:
    def __init__(self, density: Density, marginal: Marginal, start: Floats) -> None:
        self.density = density
        self.local = local = density.local
        self.marginal = marginal
        self.gaussian = find_mode(density, start)
        state = local.mean.state(self.gaussian.mean[None])
        self.values = state.point.values[0]
        self.residual = marginal.project(local.residuals_k(state.features, state.spectra))[0]
        self.amplitudes = local.terms.prior_mean + self.residual[local.terms.n_entries :] * marginal.sigma

    def at(self, marginal: Marginal) -> "Peak":
        return (
            self if marginal is self.marginal else Peak(density_at(self.local, marginal), marginal, self.gaussian.mean)
        )

    @cached_property
    def term_values(self) -> Arrays:
        batch = self.local.term_values(self.amplitudes[None], self.marginal.log_scales[None])
        return {name: own[0] for name, own in batch.items()}

    @cached_property
    def _linear_steps_k(self) -> Floats:
        """What theta and the sky's terms each add to the data, from the point where the columns were made."""
        local = self.local
        step = np.zeros(local.terms.size)
        for name in local.held_sky:
            step[local.terms.part[name]] = (self.amplitudes - local.origin)[local.terms.part[name]]
        return np.vstack(
            [local.mean.signal(self.gaussian.mean[None], local.about.spectra), local.terms.apply(step[None])]
        )

    @cached_property
    def step_length(self) -> float:
        """The longer of those two, in the channel that sees most of it."""
        model = self.local.model
        squares = np.vstack([self._linear_steps_k, self.local.about.first_signal_k]) ** 2
        sums = model.observations.per_channel(squares * (model.observations.valid & model.used))
        return float(np.sqrt(np.max(sums[:2] / sums[2].clip(1e-300))))

    @property
    def is_near(self) -> bool:
        """Whether a model that is linear in logarithms can keep its columns."""
        return self.local.mean.is_linear and self.step_length < _NEAR_STEP

    @property
    def is_far(self) -> bool:
        return self.local.mean.is_linear and self.step_length > _FAR_STEP

    def refined(self) -> "Peak":
        """Takes from the data what the exact form adds to the linear one at the peak, until that stops changing."""
        peak = self
        last = np.inf
        for _ in range(_MAX_REFINEMENTS):
            local = peak.local
            assert isinstance(local.mean, LogMean)
            sky = {name: peak.term_values[name] for name in local.sky_at_origin}
            point = replace(local.best, values=peak.values, term_values=sky)
            exact_k = local.mean.residuals_at(point) - local.receiver_k(point) + local.receiver_at_origin_k
            second_order_k = local.mean.data_k - peak._linear_steps_k.sum(axis=0) - exact_k
            change = float(np.sum(self.marginal.project((second_order_k - local.best.second_order_k)[None]) ** 2))
            if not change < last or (change < _REFINED_CHI_SQUARE and local.best.refined_sky):
                break
            local = local.refined(second_order_k, sky)
            peak = Peak(density_at(local, self.marginal), self.marginal, peak.gaussian.mean)
            if (last := change) < _REFINED_CHI_SQUARE:
                break
        return peak

    @property
    def noise_factor(self) -> Floats:
        """A survey's outliers count as if they were no further off than a limit, like the tail of Student's t.

        Sources that vary or were cut out, and artefacts, would otherwise set the widths of the whole sky's fields.
        """
        squares = self.residual[: self.local.terms.n_entries] ** 2 * self.local.best.noise_factor
        in_survey = self.local.model.observations.in_survey
        return np.where(in_survey, np.maximum(squares / _SURVEY_SIGMAS**2, 1.0), self.local.best.noise_factor)

    def without_outliers(self) -> "Peak":
        """Under `outliers`, a datum that is far off takes its own residual for its noise, and so pulls on nothing."""
        model = self.local.model
        judged = model.has_heavy_tails & ~model.observations.in_survey & (self.marginal.weight > 0)
        peak = self
        for _ in range(MOST_PASSES if judged.any() else 0):
            factor = np.broadcast_to(peak.local.best.noise_factor, len(judged))
            sigmas = peak.residual[: len(judged)] * np.sqrt(factor)
            far = far_entries(model.observations, sigmas, judged, judged & (factor > 1))
            following = np.where(far, sigmas**2, np.where(judged, 1.0, factor))
            if np.allclose(following, factor, rtol=0.3):
                break
            local = peak.local.reweighted(following)
            marginal = Marginal(local.terms, self.marginal.log_scales)
            peak = Peak(density_at(local, marginal), marginal, peak.gaussian.mean)
        return peak

    def next_exponent(self, following: BestFit, number: int) -> BestFit:
        """The sky's terms and theta take one share of their steps, since they cancel each other along the valley."""
        local = self.local
        logged = [local.model.parameters.part[role] for role in ("gain", "scale")]
        longest = max(self.step_length, *(abs(self.gaussian.mean[part]).max(initial=0.0) / 2 for part in logged))
        share = _LONGEST_STEP / max(longest, _LONGEST_STEP) / (1 + (number >= _HALVED_FROM))
        before = local.terms.split(local.origin)
        after = local.terms.split(self.amplitudes)
        origin = {name: before[name] + share * (after[name] - before[name]) for name in local.held_sky}
        sky = {name: old + share * (self.term_values[name] - old) for name, old in local.sky_at_origin.items()}
        values = local.mean.coordinates.point(share * self.gaussian.mean[None]).values[0]
        origin = following.origin | origin
        return replace(following, values=values, origin=origin, term_values=sky, noise_factor=self.noise_factor)
