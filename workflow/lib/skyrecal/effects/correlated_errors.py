"""A reference's smooth errors, as a fraction of a first model of its data, or in kelvin.

They are alike over hours of LST in a scan; in a map, across the sky and within bands of declination. They are smooth in
frequency too. They have zero mean, as otherwise they would override the reference's stated scale or zero level.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import healpy as hp
import numpy as np
from scipy import linalg

from skyrecal.arrays import Arrays, Bools, Floats, Ints
from skyrecal.data.observations import MapRows
from skyrecal.data.problem import DriftScan, Reference
from skyrecal.effects.interface import About, Drawn, Effect, Trial, references_with, trial_of_references
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.fields import harmonic_variances, kernel_root, squared_exponential
from skyrecal.gaussian.scales import PriorScale, Variable, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.sky.frames import Frame, rotation_matrix
from skyrecal.sky.harmonics import real_harmonic_indices, real_harmonic_matrix

# Each part of the prior has a correlation length in ln(frequency).
_FREQUENCY_LENGTH = 0.7
_SHORTER_FREQUENCY_LENGTHS = {"1 h": 0.35}
_BAND_DEG = 5.0
_HARMONICS_IN_TIME = 11
_LEAST_VARIANCE = 2e-4  # of a mode that is kept, where each part's modes add up to 1

_Patterns = tuple[Floats, dict[str, Floats]]  # functions (row, mode), and their variances under each part


def _in_time(lst_h: Floats) -> _Patterns:
    order = np.arange(1, 2 * _HARMONICS_IN_TIME + 2) // 2
    phase = np.outer(lst_h, order) * np.pi / 12 - np.pi / 2 * (np.arange(len(order)) % 2)
    spectra = {f"{hours} h": squared_exponential(order * np.pi / 12, 1 / hours) for hours in (1, 3)}
    return np.cos(phase) * np.where(order, np.sqrt(2), 1), {name: own / own.sum() for name, own in spectra.items()}


def _on_sky(places: list[MapRows], lmax: int, lengths_deg: tuple[int, ...]) -> _Patterns:
    harmonics = np.vstack([real_harmonic_matrix(place.nside, lmax, place.pixels) for place in places])
    sine = np.concatenate([rotation_matrix(p.frame, "C")[2] @ hp.pix2vec(p.nside, p.pixels) for p in places])
    grid_deg = np.linspace(-90, 90, 181)
    root = kernel_root(squared_exponential(grid_deg - grid_deg[:, None], _BAND_DEG), 1e-2)
    sizes = (root**2).mean(axis=0)
    bands = [np.interp(np.degrees(np.arcsin(sine.clip(-1, 1))), grid_deg, mode) for mode in (root / np.sqrt(sizes)).T]
    degree = real_harmonic_indices(lmax)[0] * 1.0
    variances = {f"{length} deg": np.append(harmonic_variances(degree, length), 0 * sizes) for length in lengths_deg}
    return np.column_stack([harmonics, *bands]), variances | {"declination bands": np.append(0 * degree, sizes)}


def _in_frequency(log_frequency: Floats, parts: list[str]) -> _Patterns:
    """The first function is the constant, and the others have zero mean."""
    lengths = {part: _SHORTER_FREQUENCY_LENGTHS.get(part, _FREQUENCY_LENGTH) for part in parts}
    kernels = {part: squared_exponential(log_frequency - log_frequency[:, None], lengths[part]) for part in parts}
    centring = np.eye(len(log_frequency)) - 1 / len(log_frequency)
    root = kernel_root(centring @ sum(kernels.values()) @ centring, 2e-3)
    modes = np.column_stack([np.ones(len(root)), root / np.sqrt((root**2).mean(axis=0))])
    return modes, {part: (modes * (kernel @ modes)).sum(axis=0) / len(modes) ** 2 for part, kernel in kernels.items()}


@dataclass(frozen=True)
class _Errors:
    """One reference's terms, one for each function of frequency, with columns in the unit of the effect's key."""

    reference: Reference
    terms: list[Term]
    mean_square: Floats  # over its data, as a matrix in the terms' amplitudes
    spectra: Floats  # (term, channel)
    kept: list[Bools]  # for each term, the patterns that it has
    pattern_means: Floats  # over its data: the first term's patterns have them taken out


@dataclass(frozen=True)
class ErrorField:
    """Draws of the smooth errors of one channel of maps."""

    coefficients: Floats  # (draw, pattern, function of frequency)
    spectrum: Floats  # those functions, in this channel
    lmax: int

    def at(self, frame: Frame, nside: int, pixels: Ints) -> Floats:
        """Shape (draw, pixel). The frame must be that of the map's rows in the fit."""
        patterns, _ = _on_sky([MapRows(frame, nside, pixels, binned=False)], self.lmax, ())
        return self.coefficients @ self.spectrum @ patterns.T


class SmoothErrors(Effect):
    """What the errors in either unit share."""

    stage = "receiver"
    title: str  # in the names of the inferred widths
    rms: Variable
    lmax: int
    lengths_deg: tuple[int, ...]

    def is_on(self) -> bool:
        return bool(references_with(self.problem, self.key))

    @cached_property
    def _errors(self) -> list[_Errors]:
        return [self._errors_of(number, reference) for number, reference in references_with(self.problem, self.key)]

    def _errors_of(self, number: int, reference: Reference) -> _Errors:
        observations = self.inputs.observations
        rows, own = observations.rows_of(number), observations.reference_of_channel == number
        places = [block.place for block in observations.blocks if block.reference == number]
        maps = [place for place in places if isinstance(place, MapRows)]
        if maps:
            patterns, variances = _on_sky(maps, self.lmax, self.lengths_deg)
        else:
            patterns, variances = _in_time(np.concatenate(places))  # type: ignore[arg-type]
        modes, shares = _in_frequency(observations.log_frequency[own], list(variances))
        median = getattr(reference, self.key) / np.sqrt(len(variances))
        scales = {part: PriorScale(f"{reference.name}: {self.title}, {part}", median) for part in variances}
        spectra = np.zeros((modes.shape[1], len(own)))
        spectra[:, own] = modes.T
        counts = observations.unmix(observations.valid[None] * 1.0, spectra**2)[0, rows]
        counts /= counts[:, 0].sum()
        terms, squares, kept_by_term = [], [], []
        for mode, spectrum in enumerate(spectra):
            parts = {part: variance * shares[part][mode] for part, variance in variances.items()}
            kept = np.max(list(parts.values()), axis=0) > _LEAST_VARIANCE
            functions = (patterns if mode else patterns - counts[:, 0] @ patterns)[:, kept]
            if reference.correlated_errors_known:
                prior = tuple(VarianceTerm(median**2 * variance[kept]) for variance in parts.values())
            else:
                prior = tuple(VarianceTerm(variance[kept], (scales[part],)) for part, variance in parts.items())
            terms.append(
                Term(f"{self.key}: {reference.name}: {mode}", (Columns(functions, spectrum, rows.start),), prior)
            )
            squares.append(functions.T * counts[:, mode] @ functions)
            kept_by_term.append(kept)
        return _Errors(reference, terms, linalg.block_diag(*squares), spectra, kept_by_term, counts[:, 0] @ patterns)

    def map_fields(self, amplitudes: Arrays) -> dict[int, ErrorField]:
        """By channel, from draws of the amplitudes."""
        fields = {}
        for errors in self._errors:
            if isinstance(errors.reference.data, DriftScan):
                continue
            count = len(amplitudes[errors.terms[0].name])
            coefficients = np.zeros((count, len(errors.pattern_means), len(errors.terms)))
            for mode, (term, kept) in enumerate(zip(errors.terms, errors.kept, strict=True)):
                coefficients[:, kept, mode] = amplitudes[term.name]
            coefficients[:, 0, 0] -= coefficients[:, :, 0] @ errors.pattern_means  # the first pattern is the constant
            for channel in np.flatnonzero(errors.spectra[0]).tolist():
                fields[channel] = ErrorField(coefficients, errors.spectra[:, channel], self.lmax)
        return fields

    def _scaled_terms(self, first_signal_k: Floats) -> list[Term]:
        """With their columns in kelvin."""
        return [term for errors in self._errors for term in errors.terms]

    def terms(self, about: About) -> list[Term]:
        return self._scaled_terms(about.first_signal_k)

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        observations = self.inputs.observations
        terms = [term for term in self._scaled_terms(signal.first_signal_k) if term.name in values]
        by_row = np.zeros((1, observations.rows[-1].stop, len(terms)))
        for position, term in enumerate(terms):
            (own,) = term.columns
            by_row[0, own.first_row : own.first_row + len(own.patterns), position] = own.patterns @ values[term.name]
        errors_k = observations.mix(by_row, np.array([term.columns[0].spectrum for term in terms]))[0] if terms else 0.0
        return replace(signal, data_k=signal.data_k + errors_k)

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        sizes = []
        for errors in self._errors:
            own = np.hstack([amplitudes[term.name] for term in errors.terms])
            sizes.append(np.sqrt((own @ errors.mean_square * own).sum(axis=1).clip(0)))
        names = [errors.reference.name for errors in self._errors]
        return [Drawn(self.rms, names, np.column_stack(sizes))]


class CorrelatedErrors(SmoothErrors):
    key = "correlated_error_fraction"
    title = "correlated errors"
    rms = Variable("correlated_error_rms", "drifting_reference", judged=False)
    lmax = 12
    lengths_deg = (15, 45)

    def _scaled_terms(self, first_signal_k: Floats) -> list[Term]:
        """The signal enters as a level for each channel times one for each row, as a term's columns must."""
        observations, valid = self.inputs.observations, self.inputs.observations.valid * 1.0
        channel_k = observations.per_channel(first_signal_k * valid) / observations.per_channel(valid).clip(1)
        relative = valid * first_signal_k / np.maximum(channel_k, 1e-300)[observations.channel]
        sums = observations.unmix(np.array([relative, valid]), np.ones((1, len(channel_k))))
        row_level, terms = sums[0] / sums[1].clip(1), []
        for term in super()._scaled_terms(first_signal_k):
            (own,) = term.columns
            patterns = own.patterns * row_level[own.first_row : own.first_row + len(own.patterns)]
            terms.append(replace(term, columns=(Columns(patterns, own.spectrum * channel_k, own.first_row),)))
        return terms

    def trial(self) -> Trial | None:
        return trial_of_references(self.problem, self.key, 0.005)


class AdditiveErrors(SmoothErrors):
    """Such as a survey's baselines, or the ground in its sidelobes. Few multipoles keep the cost down."""

    key = "correlated_error_k"
    title = "correlated errors in kelvin"
    rms = Variable("correlated_error_rms_k", "uneven_reference", judged=False)
    lmax = 6
    lengths_deg = (30, 60)
