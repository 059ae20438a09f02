"""The whole model, expanded about one best fit: the mean, and every effect's Gaussian terms."""

from functools import cached_property

import numpy as np

from skyrecal.arrays import Arrays, Floats, batches
from skyrecal.effects.interface import About, Stage
from skyrecal.effects.noise import noise_scales
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term, Terms
from skyrecal.model.effects import exact_signal, stated_signal
from skyrecal.model.mean_model import MeanModel, State
from skyrecal.model.model import BestFit, Model
from skyrecal.model.target_noise import NoiseModes


class LocalModel:
    """Each part is built when it is first used, so that chains can resume with no beam and no term."""

    def __init__(self, model: Model, best: BestFit, noise_modes: list[Floats] | None = None) -> None:
        self.model, self.best, self.mean = model, best, MeanModel(model, best)
        groups, sigma_k = best.group_of_zone, np.sqrt(self.mean.cell_variance)
        self._group_means = np.equal.outer(np.arange(groups.max() + 1), groups) / np.bincount(groups)[:, None]
        if noise_modes is None:
            visible = zip(self.mean.seen_cells.visible, self.mean.cells.members, strict=True)
            noise_modes = [np.linalg.qr(modes * sigma_k[own, None])[0] for modes, own in visible]
        self.noise = NoiseModes(self.mean.cells, sigma_k, noise_modes)
        self._signals: dict[Stage, Signal] = {}

    @cached_property
    def about(self) -> About:
        mean, best, observations = self.mean, self.best, self.model.observations
        spectra, first_signal_k = mean.at_best.spectra[0], best.first_signal_k
        if not len(first_signal_k):
            sky_k = (
                observations.mix(mean.seen_sky_k[None], spectra)[0]
                + self.model.inputs.channel_cmb_k[observations.channel]
            )
            first_signal_k = abs(sky_k) * mean.channel_scale[observations.channel]
        view, groups = self.model.view(best), best.group_of_zone
        return About(
            view, groups, spectra, mean.channel_scale, mean.seen_sky_k, first_signal_k, best.origin, self._best_signal
        )

    def _best_signal(self, stage: Stage) -> Signal:
        if stage not in self._signals:
            values = self.best.term_values | self.best.origin | self.model.parameters.named(self.best.values)
            self._signals[stage] = self.exact_signal(values, stage)
        return self._signals[stage]

    def exact_signal(self, values: Arrays, until: Stage = "receiver") -> Signal:
        signal = stated_signal(self.model.inputs, self.best.group_of_zone, self.about.first_signal_k)
        return exact_signal(self.model.inputs, self.model.effects, signal, values, self.about.view, until)

    @cached_property
    def terms(self) -> Terms:
        """The target's noise comes last, where a triangular factor gives its covariance at little cost."""
        effects, about, mean = self.model.effects, self.about, self.mean
        terms = [term for effect in effects for term in effect.terms(about)]
        variance = (VarianceTerm(1.0, noise_scales(self.model.problem, "target")),)
        spectra = self._group_means @ about.spectra * about.channel_scale
        for group, (own, modes) in enumerate(zip(mean.cells.members, self.noise.modes, strict=True)):
            patterns = (mean.seen_cells.response[:, own] * self.noise.sigma_k[own]) @ modes
            terms.append(Term(f"target noise {group}", (Columns(patterns, spectra[group]),), variance))
        self._signals.clear()
        noise = [term for effect in effects for term in effect.noise(about)]
        return Terms(self.model.observations, terms, noise).using(self.model.used)

    @property
    def noise_part(self) -> slice:
        return slice(self.terms.size - self.noise.size, self.terms.size)

    def noise_scale(self, log_scales: Floats) -> float:
        """The factor on the target's stated noise."""
        own = noise_scales(self.model.problem, "target")
        return float(np.exp(sum(log_scales[self.terms.scales.index(scale)] for scale in own)))

    @cached_property
    def origin(self) -> Floats:
        """The amplitudes that the mean already holds."""
        origin = np.zeros(self.terms.size)
        for name, values in self.best.origin.items():
            origin[self.terms.part[name]] = values
        return origin

    @cached_property
    def _data_k(self) -> Floats:
        return self.mean.data_k - self.terms.apply((self.terms.prior_mean - self.origin)[None])[0]

    def residuals_k(self, features: Floats, spectra: Floats, spatial: Floats | None = None) -> Floats:
        """With every term at its prior mean."""
        return self._data_k - self.mean.signal(features, spectra, spatial)

    @cached_property
    def feature_signals_k(self) -> Floats:
        """Shape (feature, entry), at the best fit's spectra."""
        steps = np.eye(self.mean.at_best.features.shape[1])
        parts = batches(len(steps), self.terms.n_entries)
        return np.vstack([self.mean.signal(steps[part], self.mean.at_best.spectra) for part in parts])

    def term_values(self, amplitudes: Floats, log_scales: Floats, rng: np.random.Generator | None = None) -> Arrays:
        """As `Effect.apply` takes them, for a batch of amplitudes and scales. With `rng`, unseen modes too."""
        named, scales = (
            self.terms.split(amplitudes),
            dict(zip(self.terms.scales, np.exp(log_scales.T[..., None]), strict=True)),
        )
        whole = (effect.values(self.about, named, scales, rng) for effect in self.model.effects)
        return named | {name: values for own in whole for name, values in own.items()}

    def pivot_change_of_cells(self, pivot_change: Floats) -> Floats:
        return (pivot_change @ self._group_means.T)[:, self.mean.cells.group]

    def reshaped_noise_k(self, state: State, cell_noise_k: Floats) -> Floats:
        """What the data gain when noise, given at the pivot, follows each point's spectra and not the best fit's."""
        mean, response = self.mean, self.mean.seen_cells.response
        shapes = self._group_means @ (state.spectra / state.pivot_change[..., None] - mean.at_best.spectra)
        spatial = np.stack([cell_noise_k[:, own] @ response[:, own].T for own in mean.cells.members], axis=-1)
        return mean.observations.mix(spatial, shapes * mean.channel_scale)
