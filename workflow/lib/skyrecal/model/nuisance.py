"""The latent fields about one centre, in this order: spectral variations, holes, and last the target's noise."""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.cells import spectral_zone
from skyrecal.data.observations import consecutive
from skyrecal.model import widths
from skyrecal.model.forward import Forward, State
from skyrecal.model.latents import Field, Latents
from skyrecal.model.layout import moment_spectrum
from skyrecal.model.widths import VarianceTerm

_ALL, _MEAN, _VARIATIONS = slice(None), slice(0, 1), slice(1, None)


class Nuisance:
    def __init__(self, forward: Forward) -> None:
        self.forward, problem, cell_layout = forward, forward.layout.problem, forward.cell_layout
        groups = forward.centre.group_of_zone
        self._members = np.equal.outer(np.arange(groups.max() + 1), groups) / np.bincount(groups)[:, None]
        spectra = self._members @ forward.at_centre.spectra[0] * forward.channel_scale
        fields = self._spectral_fields(spectra[0]) if problem.spectrum.model == "smooth" else []
        self.n_orders = len(fields)
        for group, holes in cell_layout.holes.items():
            large = VarianceTerm(_ALL, holes.correlated_variance, (widths.HOLES_LARGE,))
            fields.append(
                Field(holes.response, spectra[group], (large, VarianceTerm(_ALL, 1.0, (widths.HOLES_SMALL,))))
            )

        n_others = len(fields)
        self._cell_sigma = np.sqrt(forward.cell_variance)
        variance = (VarianceTerm(_ALL, 1.0, (widths.TARGET_NOISE,) if problem.fit_noise else ()),)
        self.noise_modes = []  # for each group, orthonormal, with shape (cell, amplitude)
        for own, seen, spectrum in zip(cell_layout.members, cell_layout.seen, spectra, strict=True):
            modes = np.linalg.qr(seen * self._cell_sigma[own, None])[0]
            self.noise_modes.append(modes)
            fields.append(Field((cell_layout.response[:, own] * self._cell_sigma[own]) @ modes, spectrum, variance))

        self.latents = Latents(forward.observations, fields, widths.data_variance_terms(problem, forward.observations))
        self.noise_groups = self.latents.parts[n_others:]
        self.noise_part = slice(self.noise_groups[0].start, self.latents.size)
        self.prior_mean = np.zeros(self.latents.size)
        if self.n_orders:
            # The mean spectrum moves with the centre, but its prior stays where the user put it.
            index, curvature = (
                np.array([problem.spectrum.index, problem.spectrum.curvature]) - forward.centre.mean_spectrum
            )
            self.prior_mean[self._mean_positions] = index, 2 * curvature
        self.data_k = forward.data_k - self.latents.signal(self.prior_mean[None])[0]

    def _spectral_fields(self, spectrum: Floats) -> list[Field]:
        """Each order has a sky-wide mean, whose template is the fitted sky itself, and variations about it."""
        layout, fields = self.forward.layout, []
        model = layout.problem.spectrum
        for order, field in enumerate(layout.spectral_fields, start=1):
            factors = widths.spectral_widths(layout.problem, order)
            floor = widths.least_spectral_width(layout.problem, order)
            stated = {1: model.index_sigma, 2: 2 * model.curvature_sigma}
            variance = (
                VarianceTerm(_MEAN, stated.get(order, widths.median_spectral_width(layout.problem, order)) ** 2),
                VarianceTerm(_VARIATIONS, floor**2 * field.correlated_variance),
                VarianceTerm(_VARIATIONS, field.correlated_variance, factors),
                VarianceTerm(_VARIATIONS, 1.0, (*factors, widths.SMALL_SCALES)),
            )
            response = np.hstack([self.forward.centre_sky_k, field.response])
            fields.append(
                Field(response, spectrum * moment_spectrum(layout.observations.log_frequency, order), variance)
            )
        return fields

    @property
    def _mean_positions(self) -> list[int]:
        return [part.start for part in self.latents.parts[:2]]

    def mean_spectrum(self, amplitudes: Floats) -> Floats:
        """The sky's mean index and curvature, given the latent amplitudes less their prior mean."""
        if not self.n_orders:
            return self.forward.centre.mean_spectrum
        first, second = (amplitudes + self.prior_mean)[self._mean_positions]
        return self.forward.centre.mean_spectrum + np.clip([first, second / 2], -0.3, 0.3)

    def hole_sky_k(self, amplitudes: Floats) -> Floats:
        """The holes' fields as the beams see them, shared among each group's zones by the area of their holes."""
        layout, groups = self.forward.layout, self.forward.centre.group_of_zone
        area = np.bincount(spectral_zone(layout.problem, layout.holes), minlength=len(groups))
        sky_k = np.zeros_like(self.forward.centre.hole_sky_k)
        for number, (group, field) in enumerate(self.forward.cell_layout.holes.items(), start=self.n_orders):
            share = area * (groups == group)
            sky_k += np.outer(field.response @ amplitudes[self.latents.parts[number]], share / share.sum())
        return sky_k

    def width(self, width: widths.Width, log_widths: Floats) -> float:
        """Its value, or 1 if it is not inferred."""
        inferred = self.latents.widths
        return float(np.exp(log_widths[inferred.index(width)])) if width in inferred else 1.0

    def cell_noise_k(self, whitened: Floats, normal: Floats, noise_scale: float) -> Floats:
        """Cell sums whose visible modes are `whitened` (n, mode), and whose others come from `normal` (n, cell)."""
        parts = consecutive([modes.shape[1] for modes in self.noise_modes])
        groups = zip(self.noise_modes, parts, self.forward.cell_layout.members, strict=True)
        visible = np.hstack([(whitened[:, part] - normal[:, own] @ modes) @ modes.T for modes, part, own in groups])
        return (normal + visible) * (noise_scale * self._cell_sigma)

    def pivot_change_of_cells(self, pivot_change: Floats) -> Floats:
        return (pivot_change @ self._members.T)[:, self.forward.cell_layout.cells.group]

    def reshaped_noise_k(self, state: State, cell_noise_k: Floats) -> Floats:
        """What the data gain when noise, given at the pivot, follows each point's spectra and not the centre's."""
        forward, cells = self.forward, self.forward.cell_layout
        shapes = self._members @ (state.spectra / state.pivot_change[..., None] - forward.at_centre.spectra)
        spatial = np.stack([cell_noise_k[:, own] @ cells.response[:, own].T for own in cells.members], axis=-1)
        return forward.observations.mix(spatial, shapes * forward.channel_scale)
