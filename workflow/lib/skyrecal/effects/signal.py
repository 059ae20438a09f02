"""The signal, as the effects pass it on. Its sky, without the CMB, is

    (sky_k f + the components) (1 + the shares) exp(the exponents)

where f is the power law of each pixel's spectral zone. Only a smooth spectrum has the last two, which make `factor`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.polynomial import chebyshev
from scipy import interpolate, sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import spectral_zone
from skyrecal.data.inputs import Inputs
from skyrecal.sky.beams import Beam
from skyrecal.sky.spectra import power_law

Shape = Callable[[Floats, Floats], Floats]  # a spectrum, from x = ln(frequency over the target's) and f

_NODES = 24  # in frequency: they carry any number of channels
_LARGEST_EXPONENT = 5.0  # no sky is so far from a power law, but a fit that diverges may try
_LEAST_FACTOR = 0.02


def _empty() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Component:
    """A part of the sky: a map, times `shape(x, f)`. f is the mean spectrum of `zones`, or of all the zones."""

    map_k: Floats
    shape: Shape
    zones: Ints | None = None
    is_local: bool = False  # whether it comes from the unknowns that each of the surveys' pixels has to itself

    def spectrum(self, log_frequency: Floats, zone_spectra: Floats) -> Floats:
        return self.shape(log_frequency, zone_spectra[slice(None) if self.zones is None else self.zones].mean(axis=0))


@dataclass(frozen=True)
class Fraction:
    """A component over the whole sky: a map at `Inputs.factor_nside`, times `shape(x, f) / f`."""

    share: Floats
    shape: Shape
    is_local: bool = False


@dataclass(frozen=True)
class Signal:
    """Each stage fills in its own fields, and may read those of the stages before it."""

    # target: at `pixels`, observed = gain * true + offset_k
    pixels: Ints | slice = field(default_factory=lambda: slice(None))
    gain: Floats | float = 1.0
    offset_k: Floats | float = 0.0
    # sky
    sky_k: Floats = field(default_factory=_empty)
    group_of_zone: Ints = field(default_factory=lambda: np.zeros(1, int))
    index: Floats = field(default_factory=_empty)
    curvature: Floats = field(default_factory=_empty)
    components: tuple[Component, ...] = ()
    shares: tuple[Fraction, ...] = ()
    exponents: tuple[Fraction, ...] = ()
    # beam
    beams: tuple[Beam, ...] = ()
    # receiver
    data_k: Floats = field(default_factory=_empty)
    first_signal_k: Floats = field(default_factory=_empty)

    def zone_spectra(self, log_frequency: Floats) -> Floats:
        return power_law(log_frequency, self.index, self.curvature)

    def calibration(self, inputs: Inputs) -> Floats:
        """What `factor` multiplies at the target's frequency, over the rough sky."""
        added_k = sum(own.map_k * own.spectrum(np.zeros(1), np.ones((len(self.index), 1))) for own in self.components)
        return np.maximum((self.sky_k + added_k) / inputs.rough_sky_k, _LEAST_FACTOR)

    def factor(self, inputs: Inputs, log_frequency: Floats) -> Floats:
        """Shape (pixel at `Inputs.factor_nside`, frequency)."""
        f = self.zone_spectra(log_frequency).mean(axis=0)

        def total(fractions: tuple[Fraction, ...]) -> Floats:
            maps = np.reshape([own.share for own in fractions], (-1, 12 * inputs.factor_nside**2))
            return maps.T @ np.reshape([own.shape(log_frequency, f) / f for own in fractions], (-1, len(f)))

        exponent = total(self.exponents).clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)
        return np.maximum(1 + total(self.shares), _LEAST_FACTOR) * np.exp(exponent)

    def coarse_sky(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The sky as the product of maps (coarse pixel, n) and their spectra (n, channel)."""
        pixels = np.arange(len(self.sky_k))
        by_zone = sparse.csc_array((self.sky_k, (pixels, spectral_zone(inputs.problem, pixels))))
        added = (inputs.coarsening @ own.map_k for own in self.components)
        maps = np.column_stack([(inputs.coarsening @ by_zone).toarray(), *added])
        channels = inputs.observations.log_frequency
        if not self.shares and not self.exponents:
            return maps, self._spectra(channels)
        nodes, to_channels = _frequency_nodes(channels)
        at_nodes = self._coarse_product(inputs, maps, nodes)
        return at_nodes / self.zone_spectra(nodes), to_channels * self.zone_spectra(channels)

    def _coarse_product(self, inputs: Inputs, coarse_maps: Floats, log_frequency: Floats) -> Floats:
        """The sky times its factor, with shape (coarse pixel, frequency).

        They must be multiplied before they are averaged, since the same thin gas both absorbs and emits.
        """
        spectra = self._spectra(log_frequency)
        factor = self.factor(inputs, log_frequency)
        if inputs.factor_nside == inputs.coarse_nside:
            return coarse_maps @ spectra * factor
        parts = (self.sky_k, *(own.map_k for own in self.components))
        sums = np.column_stack([np.bincount(inputs.factor_pixel, own) for own in parts])
        means = sums * (inputs.factor_nside / inputs.nside) ** 2
        finer_k = (coarse_maps - inputs.factor_coarsening @ means) @ spectra  # what lies inside the factor's pixels
        return inputs.factor_coarsening @ (means @ spectra * factor) + finer_k * inputs.coarse_factor(factor)

    def _spectra(self, log_frequency: Floats) -> Floats:
        spectra = self.zone_spectra(log_frequency)
        return np.vstack([spectra, *(own.spectrum(log_frequency, spectra) for own in self.components)])


def _frequency_nodes(channels: Floats) -> tuple[Floats, Floats]:
    """Log frequencies, and the matrix (node, channel) that interpolates from them."""
    distinct = np.unique(channels)
    if len(distinct) <= _NODES:
        return distinct, 1.0 * np.equal.outer(distinct, channels)
    nodes = np.interp(chebyshev.chebpts2(_NODES), [-1, 1], distinct[[0, -1]])
    rng = np.random.default_rng(0)  # it only orders the terms of a product
    return nodes, interpolate.BarycentricInterpolator(nodes, np.eye(_NODES), rng=rng)(channels).T
