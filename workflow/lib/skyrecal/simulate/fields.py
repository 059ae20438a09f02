"""Random smooth errors. Their correlation lengths are drawn too, so that no fit's prior can match them."""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.sky.harmonics import unit_harmonics


def about(size: float, rng: np.random.Generator) -> float:
    """A size within 40% of the usual one."""
    return size * rng.uniform(0.6, 1.4)


def smooth_field(nside: int, rng: np.random.Generator, length_deg: float = 35.0) -> Floats:
    """A Gaussian map of zero mean and unit rms, whose correlation falls to 0.6 over about `length_deg`."""
    length_rad = np.radians(about(length_deg, rng))
    lmax = int(5 / length_rad) + 1
    degree = hp.Alm.getlm(lmax)[0]
    field = hp.alm2map(unit_harmonics(lmax, rng) * np.exp(-degree * (degree + 1) * length_rad**2 / 4), nside)
    return (field - field.mean()) / field.std()


def random_field(nside: int, rng: np.random.Generator, *, slope: float = -2.6) -> Floats:
    """A Gaussian map of zero mean and unit rms, whose power falls as l to the `slope`."""
    degree = hp.Alm.getlm(3 * nside - 1)[0]
    coefficients = rng.standard_normal((len(degree), 2)).view(complex)[:, 0] * (1.0 + degree) ** (slope / 2)
    field = hp.alm2map(coefficients, nside)
    return (field - field.mean()) / field.std()


def declination_bands(declination_deg: Floats, rng: np.random.Generator, width_deg: float = 15.0) -> Floats:
    """Steps of zero mean and unit rms between strips of uneven width, as a transit survey has."""
    edges_deg = np.sort(rng.uniform(-90, 90, round(180 / width_deg)))
    steps = rng.standard_normal(len(edges_deg) + 1)[np.digitize(declination_deg, edges_deg)]
    return (steps - steps.mean()) / steps.std()


def drift(
    lst_h: Floats, frequencies_mhz: Floats, rng: np.random.Generator, *, hours: float = 3.0, octaves: float = 1.0
) -> Floats:
    """A (frequency, LST) process of unit variance, alike over about these spans, which closes at 24 h."""
    chord_h = 24 / np.pi * np.sin(np.pi / 24 * np.subtract.outer(lst_h, lst_h))
    apart = np.log2(np.divide.outer(frequencies_mhz, frequencies_mhz))
    along_frequency, along_lst = _root(apart / about(octaves, rng)), _root(chord_h / about(hours, rng))
    return along_frequency @ rng.standard_normal((len(frequencies_mhz), len(lst_h))) @ along_lst


def _root(distance: Floats) -> Floats:
    """The symmetric square root of a Gaussian correlation matrix."""
    values, vectors = np.linalg.eigh(np.exp(-0.5 * distance**2))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
