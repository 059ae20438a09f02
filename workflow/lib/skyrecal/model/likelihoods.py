"""The references' likelihood at one value of the prior scales, with the Gaussian terms integrated out.

It is a function of the mean model's features and spectra. Amplitudes are whitened by their priors.
"""

from dataclasses import dataclass, fields

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.gaussian.marginal import Marginal
from skyrecal.model.local_model import LocalModel

# Within these sizes, the data are compressed to one number for each feature.
_MAX_FEATURES, _MAX_COMPRESSED_ENTRIES = 2500, 1e8
# Compressing costs a pass over the data for each feature, and a Newton step without it only one for each parameter.
_FEW_FEATURES, _MAX_FEATURES_PER_PARAMETER = 500, 10


@dataclass(frozen=True)
class NoiseDraw:
    chi_square: Floats
    amplitudes: Floats  # of the target's noise
    residuals: Floats | None = None  # whitened, once every term is drawn


@dataclass(frozen=True)
class Compressed:
    """With fixed spectra, chi-square is a quadratic form in [the best fit's features less these, 1]."""

    log_scales: Floats
    log_norm: Floats
    noise_scale: Floats
    noise_root: Floats
    best_features: Floats
    form: Floats
    to_amplitudes: Floats

    def _vector(self, features: Floats) -> Floats:
        return np.concatenate([self.best_features - features, np.ones((len(features), 1))], axis=1)

    def chi_square(self, features: Floats, spectra: Floats) -> Floats:
        vector = self._vector(features)
        return np.einsum("ij,ij->i", vector @ self.form, vector)

    def slopes(self, features: Floats, spectra: Floats) -> tuple[Floats, Floats | float]:
        """Of -chi-square / 2, in the features and in the logarithm of the spectra."""
        return (self._vector(features) @ self.form)[:, :-1], 0.0

    def amplitudes(self, features: Floats, spectra: Floats) -> Floats:
        return self._vector(features) @ self.to_amplitudes

    def draw_noise(self, features: Floats, spectra: Floats, rng: np.random.Generator) -> NoiseDraw:
        size, vector = len(self.noise_root), self._vector(features)
        fluctuation = rng.standard_normal((len(vector), size)) @ self.noise_root.T
        mean = vector @ self.to_amplitudes[:, self.to_amplitudes.shape[1] - size :]
        return NoiseDraw(self.chi_square(features, spectra), mean + fluctuation)

    def arrays(self) -> Arrays:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class Direct:
    """It goes through all the data at each point. Its methods do what those of Compressed do."""

    def __init__(self, local: LocalModel, marginal: Marginal) -> None:
        self.local, self.marginal, self._n_entries = local, marginal, len(marginal.weight)
        self.log_scales, self.log_norm = marginal.log_scales, marginal.log_norm
        self.noise_scale = local.noise_scale(marginal.log_scales)
        self.noise_root = marginal.factor.trailing_root(local.noise_part.start)

    def _projected(self, features: Floats, spectra: Floats, spatial: Floats | None = None) -> Floats:
        return self.marginal.project(self.local.residuals_k(features, spectra, spatial))

    def chi_square(self, features: Floats, spectra: Floats) -> Floats:
        return (self._projected(features, spectra) ** 2).sum(axis=1)

    def slopes(self, features: Floats, spectra: Floats) -> tuple[Floats, Floats | float]:
        spatial = self.local.mean.spatial(features)
        cotangent = self._projected(features, spectra, spatial)[:, : self._n_entries] * self.marginal.weight
        return self.local.mean.signal_slopes(spectra, spatial, cotangent)

    def amplitudes(self, features: Floats, spectra: Floats) -> Floats:
        return self._projected(features, spectra)[:, self._n_entries :]

    def draw_noise(self, features: Floats, spectra: Floats, rng: np.random.Generator) -> NoiseDraw:
        projected, factor = self._projected(features, spectra), self.marginal.factor
        (residuals, amplitudes), fluctuation = (
            np.split(projected, [self._n_entries], axis=1),
            factor.fluctuation(rng, len(features)),
        )
        noise = (amplitudes + fluctuation)[:, self.local.noise_part]
        return NoiseDraw(
            np.einsum("ij,ij->i", projected, projected), noise, residuals - factor.design.apply(fluctuation)
        )

    def arrays(self) -> Arrays:
        return {"log_scales": self.log_scales}


Likelihood = Compressed | Direct


def make_likelihood(local: LocalModel, marginal: Marginal) -> Likelihood:
    direct, best, n_entries = Direct(local, marginal), local.mean.at_best, len(marginal.weight)
    count = best.features.shape[1]
    most = np.clip(_MAX_FEATURES_PER_PARAMETER * local.model.parameters.size, _FEW_FEATURES, _MAX_FEATURES)
    too_large = count > most or count * n_entries > _MAX_COMPRESSED_ENTRIES
    if local.mean.free_spectra or (too_large and not local.mean.is_linear):
        return direct
    stacked = marginal.project(np.vstack([local.feature_signals_k, local.residuals_k(best.features, best.spectra)]))
    constants = np.array(direct.log_norm), np.array(direct.noise_scale), direct.noise_root
    return Compressed(
        marginal.log_scales, *constants, best.features, stacked @ stacked.T, stacked[:, n_entries:].copy()
    )


def stored_likelihood(local: LocalModel, arrays: Arrays) -> Likelihood:
    return Compressed(**arrays) if "form" in arrays else Direct(local, Marginal(local.terms, arrays["log_scales"]))
