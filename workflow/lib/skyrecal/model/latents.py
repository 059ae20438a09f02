"""Gaussian fields that are integrated out: the target's noise, the sky in its holes, and spectral variations.

A field adds (response @ amplitudes) times a spectrum to the data, and its amplitudes are independent a priori.
Together the fields are a matrix G of shape (entry, amplitude), which is formed only if it is small.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from skyrecal.arrays import Floats
from skyrecal.data.observations import Observations, consecutive
from skyrecal.errors import InputError
from skyrecal.limits import MAX_MATRIX_ENTRIES
from skyrecal.model.widths import Variances, VarianceTerm, Width

# A mode whose squared signal-to-noise is below this cannot move the posterior, and is left at its prior.
INVISIBLE = 1e-5


@dataclass(frozen=True)
class Field:
    response: Floats  # (row, amplitude)
    spectrum: Floats  # (channel,)
    variance: tuple[VarianceTerm, ...]


def visible_modes(
    observations: Observations, response: Floats, spectrum: Floats, faintest: float = INVISIBLE
) -> Floats:
    """Orthonormal combinations of the response's columns that the data can see, the best measured first."""
    row_weight = observations.unmix(observations.noise_k[None] ** -2.0, spectrum[None] ** 2)[0]
    whitened = response * np.sqrt(row_weight)
    wide = whitened.shape[1] > len(whitened)
    strength, modes = np.linalg.eigh(whitened @ whitened.T if wide else whitened.T @ whitened)
    modes = modes[:, strength > max(faintest, 1e-15 * strength.max(initial=0.0))][:, ::-1]
    return np.linalg.qr(whitened.T @ modes)[0] if wide else np.ascontiguousarray(modes)


class Latents:
    def __init__(self, observations: Observations, fields: list[Field], data_terms: list[VarianceTerm]) -> None:
        self.observations, self.fields = observations, fields
        self.parts = consecutive([field.response.shape[1] for field in fields])
        self.size = self.parts[-1].stop
        self._spectra = np.array([field.spectrum for field in fields])
        self._pairs = list(combinations_with_replacement(range(len(fields)), 2))
        self._pair_spectra = np.array([self._spectra[a] * self._spectra[b] for a, b in self._pairs])
        terms = [
            replace(term, where=np.arange(part.start, part.stop)[term.where])
            for field, part in zip(fields, self.parts, strict=True)
            for term in field.variance
        ]
        self.widths: list[Width] = list(dict.fromkeys(width for term in terms + data_terms for width in term.widths))
        self.variance = Variances(terms, self.size, self.widths)
        self.data_variance = Variances(data_terms, len(observations.data_k), self.widths)
        self._constant_gram: Floats | None = None
        self._constant_root: Floats | None = None

    def signal(self, amplitudes: Floats) -> Floats:
        """G, on a batch of shape (n, amplitude)."""
        spatial = [amplitudes[:, part] @ field.response.T for field, part in zip(self.fields, self.parts, strict=True)]
        return self.observations.mix(np.stack(spatial, axis=-1), self._spectra)

    def transpose(self, values: Floats) -> Floats:
        spatial = np.moveaxis(self.observations.unmix(values, self._spectra), -1, 0).copy()
        return np.hstack([part @ field.response for part, field in zip(spatial, self.fields, strict=True)])

    def dense_transpose(self) -> Floats:
        """G.T itself, as a new array."""
        matrix = np.empty((self.size, len(self.observations.data_k)))
        for field, part in zip(self.fields, self.parts, strict=True):
            if field.response.size:
                matrix[part] = self.observations.mix(field.response.T[:, :, None], field.spectrum[None])
        return matrix

    def gram(self, precision: Floats) -> Floats:
        """The lower triangle of G.T diag(precision) G."""
        if self._constant_gram is not None:
            return self._constant_gram
        row_weights = self.observations.unmix(precision[None], self._pair_spectra)[0].T
        gram = np.zeros((self.size, self.size))
        for (a, b), weight in zip(self._pairs, row_weights, strict=True):
            gram[self.parts[b], self.parts[a]] = (self.fields[b].response.T * weight) @ self.fields[a].response
        if self.data_variance.constant:
            self._constant_gram = gram
        return gram

    def gram_root(self, weight: Floats) -> Floats:
        """An upper triangle R for which R.T R = G.T diag(weight^2) G, found without that product."""
        if self._constant_root is not None:
            return self._constant_root
        if self.size * len(weight) > MAX_MATRIX_ENTRIES:
            raise InputError(
                "references: there are too many data for so high a signal-to-noise (above 1e7 in all). "
                "Check their noise_k, bin them, or give them a model_error_fraction"
            )
        design = self.dense_transpose()
        design *= weight
        root = linalg.qr(design.T, overwrite_a=True, mode="raw", check_finite=False)[1]
        if self.data_variance.constant:
            self._constant_root = root
        return root

    def signal_variance(self, root: Floats) -> Floats:
        """The diagonal of G root.T root G.T, for a lower triangular root."""
        spatial = np.zeros((len(self.fields[0].response), len(self._pairs)))
        for number, rows in enumerate(self.parts):
            pushed = [
                field.response @ root[rows, part].T
                for field, part in zip(self.fields[: number + 1], self.parts, strict=False)
            ]
            for position, (a, b) in enumerate(self._pairs):
                if b <= number:
                    spatial[:, position] += (1 + (a != b)) * np.einsum("ij,ij->i", pushed[a], pushed[b])
        return self.observations.mix(spatial[None], self._pair_spectra)[0]
