"""The whole model, expanded about one best fit: the mean, and every effect's Gaussian terms."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import get_args

import numpy as np

from skyrecal.arrays import Arrays, Floats, batches
from skyrecal.effects.interface import About, Stage
from skyrecal.effects.noise import noise_scales
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term, Terms
from skyrecal.model.effects import exact_signal, stated_signal, through
from skyrecal.model.log_mean import LogMean
from skyrecal.model.mean_model import MeanModel, State
from skyrecal.model.model import BestFit, Model
from skyrecal.model.target_noise import NoiseModes
from skyrecal.model.target_pixels import target_pixel_terms


class LocalModel:
    """Each part is built when it is first used, so that chains can resume with no beam and no term."""

    def __init__(self, model: Model, best: BestFit, noise_modes: list[Floats] | None = None) -> None:
        self.model = model
        self.best = best
        self.mean = LogMean(model, best) if model.problem.spectrum.model == "smooth" else MeanModel(model, best)
        groups, sigma_k = best.group_of_zone, np.sqrt(self.mean.cell_variance)
        self._group_means = np.equal.outer(np.arange(groups.max() + 1), groups) / np.bincount(groups)[:, None]
        if noise_modes is None:
            visible = zip(self.mean.seen_cells.visible, self.mean.cells.members, strict=True)
            noise_modes = [np.linalg.qr(modes * sigma_k[own, None])[0] for modes, own in visible]
        self.noise = NoiseModes(self.mean.cells, sigma_k, noise_modes)
        self._signals: dict[Stage, Signal] = {}

    @cached_property
    def about(self) -> About:
        mean = self.mean
        return About(
            view=self.model.view(self.best),
            weighted=mean.view,
            with_added=mean.with_added,
            group_of_zone=self.best.group_of_zone,
            spectra=mean.at_best.spectra[0],
            channel_scale=mean.channel_scale,
            seen_sky_k=mean.seen_sky_k,
            first_signal_k=mean.first_signal_k,
            origin=self.best.origin,
            signal=self._best_signal,
        )

    def _best_signal(self, stage: Stage) -> Signal:
        if self.mean.is_linear and stage in ("target", "sky"):
            return self.mean.sky
        if stage not in self._signals:
            self._signals[stage] = self.exact_signal(self.model.best_values(self.best), stage)
        return self._signals[stage]

    def exact_signal(self, values: Arrays, until: Stage = "receiver") -> Signal:
        signal = stated_signal(self.model.inputs, self.best.group_of_zone, self.about.first_signal_k)
        return exact_signal(self.model.inputs, self.model.effects, signal, values, self.about.view, until)

    @cached_property
    def _terms_by_stage(self) -> dict[Stage, list[Term]]:
        terms: dict[Stage, list[Term]] = {stage: [] for stage in get_args(Stage)}
        for effect in self.model.effects:
            terms[effect.stage] += effect.terms(self.about)
        return terms

    @cached_property
    def terms(self) -> Terms:
        """The target's noise comes last, where a triangular factor gives its covariance at little cost."""
        effects, about, mean = self.model.effects, self.about, self.mean
        terms = [term for own in self._terms_by_stage.values() for term in own]
        terms += target_pixel_terms(mean) if self.model.observations.has_surveys else []
        variance = (VarianceTerm(1.0, noise_scales(self.model.problem, "target")),)
        spectra = self._group_means @ about.spectra * about.channel_scale
        for group, (own, modes) in enumerate(zip(mean.cells.members, self.noise.modes, strict=True)):
            patterns = (mean.seen_cells.response[:, own] * self.noise.sigma_k[own]) @ modes
            terms.append(Term(f"target noise {group}", (Columns(patterns, spectra[group]),), variance))
        self._signals.clear()
        noise = [term for effect in effects for term in effect.noise(about)]
        return Terms(self.model.observations, terms, noise).using(self.model.used, self.best.noise_factor)

    def reweighted(self, noise_factor: Floats) -> "LocalModel":
        other = copy(self)
        other.best = replace(self.best, noise_factor=noise_factor)
        other.terms = self.terms.using(self.terms.used, noise_factor)
        return other

    @property
    def noise_part(self) -> slice:
        return slice(self.terms.size - self.noise.size, self.terms.size)

    def noise_scale(self, log_scales: Floats) -> float:
        """The factor on the target's stated noise."""
        own = noise_scales(self.model.problem, "target")
        return float(np.exp(sum(log_scales[self.terms.scales.index(scale)] for scale in own)))

    @cached_property
    def held_sky(self) -> list[str]:
        """The sky's terms that the mean holds in their exact form."""
        return [term.name for term in self._terms_by_stage["sky"] if self.mean.is_linear and not term.is_local]

    @cached_property
    def sky_at_origin(self) -> Arrays:
        """Under a smooth spectrum, the values of all the sky's terms that the mean is made with."""
        terms = self._terms_by_stage["sky"] if self.mean.is_linear else []
        return {term.name: np.asarray(self.best.term_values.get(term.name, term.prior_mean)) for term in terms}

    @cached_property
    def origin(self) -> Floats:
        """The amplitudes that the mean already holds."""
        origin = np.zeros(self.terms.size)
        for name in self.held_sky:
            origin[self.terms.part[name]] = self.terms.prior_mean[self.terms.part[name]]
        for name, values in self.best.origin.items():
            if name in self.terms.part:
                origin[self.terms.part[name]] = values
        return origin

    def refined(self, second_order_k: Floats, sky: Arrays) -> "LocalModel":
        """The same columns, with the mean exact at another point."""
        other = copy(self)
        other.best = replace(self.best, second_order_k=second_order_k, refined_sky=sky)
        other.__dict__.pop("_data_k", None)
        return other

    @cached_property
    def fitted_sky(self) -> Signal:
        """The sky stage where the mean is exact. A sky model is linear about it."""
        if not self.best.refined_sky:
            return self.mean.sky
        return self.model.best_signal(replace(self.best, term_values=self.best.refined_sky), "sky")

    @cached_property
    def _data_k(self) -> Floats:
        linear_k = self.terms.apply((self.terms.prior_mean - self.origin)[None])[0]
        return self.mean.data_k - linear_k - self.best.second_order_k - self.receiver_at_origin_k

    @cached_property
    def receiver_at_origin_k(self) -> Floats | float:
        return self.receiver_k(self.best)

    def receiver_k(self, point: BestFit) -> Floats | float:
        """What the receiver's effects that are not linear add at their origin, beyond the mean's transmission."""
        model = self.model
        expanded = [effect for effect in model.effects if effect.stage == "receiver" and effect.expansions()]
        if not expanded:
            return 0.0
        values = model.best_values(point)
        signal = stated_signal(model.inputs, self.best.group_of_zone, self.about.first_signal_k)
        earlier = [effect for effect in model.effects if effect.stage != "receiver"]
        seen = exact_signal(model.inputs, earlier, signal, values, self.about.view)
        changed_k = through(expanded, "receiver", seen, self.best.origin).data_k
        channel = model.observations.channel
        return self.mean.channel_scale[channel] * (changed_k / self.mean.transmission[channel] - seen.data_k)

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
