"""The signal, as the effects pass it on."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.cells import spectral_zone
from skyrecal.data.inputs import Inputs
from skyrecal.sky.beams import Beam
from skyrecal.sky.spectra import power_law


def _empty() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Component:
    """A part of the sky: a map, times `shape(x, f)`. f is the mean spectrum of `zones`, or of all the zones."""

    map_k: Floats
    shape: Callable[[Floats, Floats], Floats]
    zones: Ints | None = None

    def spectrum(self, log_frequency: Floats, zone_spectra: Floats) -> Floats:
        return self.shape(log_frequency, zone_spectra[slice(None) if self.zones is None else self.zones].mean(axis=0))


@dataclass(frozen=True)
class Signal:
    """Each stage fills in its own fields, and may read those of the stages before it."""

    # target: at `pixels`, observed = gain * true + offset_k
    pixels: Ints | slice = field(default_factory=lambda: slice(None))
    gain: Floats | float = 1.0
    offset_k: Floats | float = 0.0
    # sky: sky_k, without the CMB, follows the power law of its spectral zone, and the components add to that
    sky_k: Floats = field(default_factory=_empty)
    group_of_zone: Ints = field(default_factory=lambda: np.zeros(1, int))
    index: Floats = field(default_factory=_empty)
    curvature: Floats = field(default_factory=_empty)
    components: tuple[Component, ...] = ()
    # beam
    beams: tuple[Beam, ...] = ()
    # receiver
    data_k: Floats = field(default_factory=_empty)
    first_signal_k: Floats = field(default_factory=_empty)

    def zone_spectra(self, log_frequency: Floats) -> Floats:
        return power_law(log_frequency, self.index, self.curvature)

    def coarse_sky(self, inputs: Inputs) -> tuple[Floats, Floats]:
        """The sky as the product of maps (coarse pixel, n) and their spectra (n, channel)."""
        pixels, log_frequency = np.arange(len(self.sky_k)), inputs.observations.log_frequency
        by_zone = sparse.csc_array((self.sky_k, (pixels, spectral_zone(inputs.problem, pixels))))
        maps = [(inputs.coarsening @ by_zone).toarray(), *(inputs.coarsening @ own.map_k for own in self.components)]
        spectra = self.zone_spectra(log_frequency)
        return np.column_stack(maps), np.vstack(
            [spectra, *(c.spectrum(log_frequency, spectra) for c in self.components)]
        )
