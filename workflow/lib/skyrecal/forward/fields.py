"""What an effect is made of: unknowns, and the fields by which they add to the slots of `physics`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.solve.priors import Prior

Spectrum = Callable[[Floats], Floats]  # of x = ln(frequency / the target's)


def flat_spectrum(x: Floats) -> Floats:
    return np.ones_like(x)


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Amplitudes under one prior. Several fields may share them."""

    name: str
    key: str  # of the analysis file, which switches them on
    labels: Sequence[str] | Sequence[int] | Ints
    prior: Prior
    variable: str = ""  # under which their draws are reported, if they are
    reference: int | None = None  # whose own they are

    @property
    def size(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class SkyField:
    """It adds `spectrum(x) * to_places @ modes @ amplitudes`. Modes beyond the unknowns' number are not used."""

    unknowns: Unknowns
    slot: str
    to_places: sparse.csr_array  # from its nodes
    modes: Floats | None = None  # None gives each node an amplitude
    spectrum: Spectrum = flat_spectrum
    # If its nodes are independent, their relative widths. Its modes are then only those that the beams see.
    roughness: Floats | None = None

    def at_nodes(self, amplitudes: Floats) -> Floats:
        """From amplitudes along the last axis."""
        return amplitudes if self.modes is None else amplitudes @ self.modes[:, : self.unknowns.size].T

    def by_mode(self, by_node: Floats) -> Floats:
        """The transpose of `at_nodes`."""
        return by_node if self.modes is None else by_node @ self.modes[:, : self.unknowns.size]


@dataclass(frozen=True)
class Samples:
    """Where a reference's data lie, or where its errors are wanted."""

    frequency_mhz: Floats
    lst_h: Floats | None = None  # for a scan
    vectors: Floats | None = None  # for maps: equatorial, with shape (sample, 3)


@dataclass(frozen=True, eq=False)
class DataField:
    """It adds `basis(samples) @ amplitudes` to a slot of one reference's data."""

    unknowns: Unknowns
    slot: str
    reference: int
    basis: Callable[[Samples], Floats]


@dataclass(frozen=True, eq=False)
class Scatter:
    """Errors that each touch one datum, or the few in one pixel of the surveys. They are integrated out, as noise."""

    name: str
    sizes: Mapping[int, Floats]  # by reference, for each of its data
    prior: Prior
    unit: Literal["kelvin", "model", "sky"]  # of the sizes. The last two are fractions: of the datum, or of its sky
    by_pixel: bool = False  # whether the surveys share an amplitude in each pixel
    of_pixel: Ints | None = None  # the amplitude of each of a survey's pixels, if neighbours share one
    on_sky: SkyField | None = None  # what those amplitudes add to the sky model
