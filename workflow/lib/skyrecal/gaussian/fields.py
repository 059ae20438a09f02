"""Gaussian fields: correlation functions, the modes that data can see, and the rest put back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.data.observations import Observations
from skyrecal.gaussian.scales import PriorScale, VarianceTerm
from skyrecal.gaussian.terms import Columns


def angles_deg(vectors: Floats) -> Floats:
    """Between each pair of unit vectors."""
    return np.degrees(np.arccos(np.clip(vectors @ vectors.T, -1, 1)))


def squared_exponential(distance: Floats, length: float) -> Floats:
    return np.exp(-0.5 * (distance / length) ** 2)


def harmonic_variances(degree: Floats, length_deg: float) -> Floats:
    """Of real harmonics of unit rms, for a field of unit rms whose correlation is a Gaussian of this sigma."""
    variance = np.exp(-0.5 * degree * (degree + 1) * np.radians(length_deg) ** 2)
    return variance / variance.sum()


def kernel_root(kernel: Floats, lost: float = 1e-4) -> Floats:
    """The fewest columns B for which B B.T is the kernel, but for this share of its trace."""
    variance, modes = np.linalg.eigh(kernel)
    kept = np.cumsum(variance.clip(0)) > lost * variance.sum() + 1e-12
    return (modes[:, kept] * np.sqrt(variance[kept]))[:, ::-1]


def _whitened(observations: Observations, columns: list[Columns]) -> Floats:
    weights = observations.unmix(observations.noise_k[None] ** -2.0, np.array([c.spectrum for c in columns]) ** 2)[0]
    whitened = np.vstack([own.patterns * np.sqrt(weights[:, [number]]) for number, own in enumerate(columns)])
    return whitened[whitened.any(axis=1)]


def visible_modes(observations: Observations, columns: list[Columns], faintest: float) -> Floats:
    """Orthonormal combinations of the amplitudes whose squared signal-to-noise is above `faintest`, the best first."""
    whitened = _whitened(observations, columns)
    wide = whitened.shape[1] > len(whitened)
    strength, modes = np.linalg.eigh(whitened @ whitened.T if wide else whitened.T @ whitened)
    modes = modes[:, strength > max(faintest, 1e-15 * strength.max(initial=0.0))][:, ::-1]
    return np.linalg.qr(whitened.T @ modes)[0] if wide else np.ascontiguousarray(modes)


@dataclass(frozen=True)
class FieldPrior:
    """A field's covariance is the sum of `correlated` times the kernel, and of `independent` times the identity.

    A smooth field has no independent part, and the root of its kernel then has few columns.
    """

    kernel: Floats
    correlated: tuple[VarianceTerm, ...]
    independent: tuple[VarianceTerm, ...] = ()

    @cached_property
    def root(self) -> Floats:
        if self.independent:
            return np.linalg.cholesky(self.kernel + 1e-10 * np.eye(len(self.kernel)))
        return kernel_root(self.kernel)

    def variances(self, value_of: dict[PriorScale, Floats]) -> tuple[Floats, Floats]:
        """Of the two parts, at values of the scales that have shape (n, 1)."""

        def total(terms: tuple[VarianceTerm, ...]) -> Floats:
            parts = (term.base * np.prod([value_of[scale] for scale in term.scales], axis=0) ** 2 for term in terms)
            return sum(parts, np.zeros((1, 1)))

        return total(self.correlated), total(self.independent)


@dataclass(frozen=True)
class VisibleField:
    """A field in the modes that the data can see, in which both parts of its prior are diagonal."""

    prior: FieldPrior
    modes: Floats  # (node, amplitude): what each amplitude adds to the field, as the data see it
    correlated_variance: Floats  # (amplitude,)
    readout: Floats  # (node, amplitude): takes a field to its amplitudes

    @classmethod
    def seen_through(
        cls, prior: FieldPrior, observations: Observations, columns: list[Columns], faintest: float, leading: int = 0
    ) -> "VisibleField":
        """`columns` are those of the nodes, at the field's expected size. The kernel's `leading` modes stay too."""
        if prior.independent:
            modes = visible_modes(observations, columns, faintest) if columns else np.zeros((len(prior.kernel), 0))
            if leading:
                largest = linalg.eigh(prior.kernel, subset_by_index=(len(modes) - leading, len(modes) - 1))[1]
                axes, overlap, _ = np.linalg.svd(modes - largest @ (largest.T @ modes), full_matrices=False)
                modes = np.hstack([largest, axes[:, overlap > 1e-6]])
            variance, rotation = np.linalg.eigh(modes.T @ prior.kernel @ modes)
            modes = modes @ rotation[:, ::-1]
            return cls(prior, modes, np.maximum(variance[::-1], 0.0), modes)
        seen = visible_modes(observations, [Columns(c.patterns @ prior.root, c.spectrum) for c in columns], faintest)
        dual = prior.root / (prior.root**2).sum(axis=0)
        return cls(prior, prior.root @ seen, np.ones(seen.shape[1]), dual @ seen)

    def readout_through(self, observations: Observations, columns: list[Columns], faintest: float) -> Floats:
        """Like `readout`, once beams or the sky have moved: the amplitudes that the data cannot tell from a field."""
        whitened = _whitened(observations, columns)
        of_modes = whitened @ self.modes
        information = of_modes.T @ of_modes
        ridge = faintest + 1e-15 * information.trace()
        information[np.diag_indices(len(information))] += ridge
        return np.linalg.solve(information, of_modes.T @ whitened + ridge * self.readout.T).T

    @property
    def variance(self) -> tuple[VarianceTerm, ...]:
        correlated = (VarianceTerm(t.base * self.correlated_variance, t.scales) for t in self.prior.correlated)
        return (*correlated, *self.prior.independent)

    def values(self, amplitudes: Floats, value_of: dict[PriorScale, Floats], rng: np.random.Generator | None) -> Floats:
        """Draws of the whole field given its amplitudes (n, amplitude); without `rng`, its mean given them."""
        large, small = self.prior.variances(value_of)
        unseen = np.zeros((len(amplitudes), len(self.modes)))
        if rng is not None:
            unseen += np.sqrt(large) * (
                rng.standard_normal((len(unseen), self.prior.root.shape[1])) @ self.prior.root.T
            )
            unseen += np.sqrt(small) * rng.standard_normal(unseen.shape)
        weights = (amplitudes - unseen @ self.readout) / (large * self.correlated_variance + small)
        if not self.prior.independent:
            return unseen + large * weights @ self.modes.T
        spread = weights @ self.modes.T
        return unseen + large * (spread @ self.prior.kernel) + small * spread
