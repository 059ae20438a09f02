"""Ordinary instruments, every fault at its usual size, and the shortest analysis file that fits them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import (
    DriftScan,
    GainModel,
    OffsetModel,
    Problem,
    Reference,
    ReferenceMap,
    SpectrumModel,
    Target,
    zones_of,
)
from skyrecal.simulate import emission, fields
from skyrecal.simulate.faults import FaultyMock, faulty_mock, faulty_reference
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.simulate.streams import split_faults
from skyrecal.simulate.templates import Templates
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.pixels import nside_of
from skyrecal.sky.site import Ground, Ionosphere
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import survey_zones

SITE_LATITUDES_DEG = (-60.0, -26.7, 0.0, 20.0, 42.4, 70.0)
CHANNELS_MHZ = np.array([50.0, 65.0, 85.0, 110.0, 145.0, 190.0])
FWHM_DEG = 35.0
NOISE_FRACTION = 0.001
TARGET_NOISE_K = 0.8
GAIN_SIGMA = 0.05
OFFSET_SIGMA_K = 3.0
_MOST_COMMON_GAIN = 0.1


def perfect_target(sky_k: Floats) -> Target:
    """`sky_k` is Galactic, at 408 MHz and without the CMB."""
    noise_k = np.full(len(sky_k), TARGET_NOISE_K)
    return Target(sky_k + cmb_k(TARGET_FREQUENCY_MHZ), noise_k, TARGET_FREQUENCY_MHZ, includes_cmb=True)


def site(
    name: str,
    latitude_deg: float,
    frequencies_mhz: Sequence[float] | Floats,
    fwhm_deg: float = FWHM_DEG,
    *,
    n_lst: int = 48,
    bin_h: float = 0.0,
    noise_k: float = 1.0,
) -> Reference:
    """A perfect drift scan, with ones for data. Bins take the place of the `n_lst` instants."""
    times_h = np.arange(bin_h / 2, 24, bin_h) if bin_h else np.arange(n_lst) * 24 / n_lst
    lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(times_h, np.array(frequencies_mhz, float)))
    ones = np.ones(len(lst_h))
    scan = DriftScan(lst_h, frequency_mhz, ones, noise_k * ones, latitude_deg, lst_width_h=bin_h)
    return Reference(name, GaussianBeam(fwhm_deg), scan, includes_cmb=True)


def imager(
    name: str, nside: int, frequencies_mhz: Sequence[float] | Floats, fwhm_deg: float, *, noise_k: float = 1.0
) -> Reference:
    """Perfect maps of the whole sky, with ones for data."""
    ones = np.ones(12 * nside**2)
    maps = tuple(ReferenceMap(ones, noise_k * ones, float(frequency_mhz)) for frequency_mhz in frequencies_mhz)
    return Reference(name, GaussianBeam(fwhm_deg), maps, includes_cmb=True)


def _with_faults(reference: Reference, times: float) -> Reference:
    is_scan = isinstance(reference.data, DriftScan)
    return replace(
        reference,
        scale_sigma=0.01 * times,
        zero_level_sigma_k=0.5 * times,
        correlated_error_fraction=0.003 * times,
        width_sigma=0.03 * times,
        pointing_sigma_deg=0.5 * times,
        sidelobe_sigma=0.03 * times,
        ground=Ground(0.004 * times, 0.007 * times) if is_scan else None,
        ionosphere=Ionosphere(0.007 * times, 0.01 * times) if is_scan else None,
        outliers=True,
    )


def noise_k(frequency_mhz: Floats, signal_k: Floats) -> Floats:
    return NOISE_FRACTION * signal_k


def ordinary_mock(
    references: Sequence[Reference], sky_k: Floats, templates: Templates, rng: np.random.Generator, times: float = 1.0
) -> FaultyMock:
    """The 408 MHz survey and these instruments, whose faults are `times` their usual size. Maps keep their noise."""
    sizes = Problem(
        perfect_target(sky_k),
        tuple(_with_faults(reference, times) for reference in references),
        GainModel(zones_of(survey_zones(nside_of(sky_k), "G", 10)), prior_sigma=0.1, field_sigma=0.03),
        OffsetModel(zones_of(np.zeros(len(sky_k), int)), OFFSET_SIGMA_K, field_sigma_k=0.02 * float(np.median(sky_k))),
        SpectrumModel(emission_measure=templates.emission_measure, bright_sources=BRIGHT_SOURCES, background=True),
    )

    def spectra(diffuse_k: Floats, rng: np.random.Generator) -> emission.PowerLaw:
        varied = emission.random_spectra(diffuse_k, rng)
        return varied if templates.index is None else replace(varied, index=templates.index)

    noises = [noise_k if isinstance(reference.data, DriftScan) else None for reference in references]
    gain_factor = 1 + rng.uniform(-_MOST_COMMON_GAIN, _MOST_COMMON_GAIN)
    return faulty_mock(sizes, rng, spectra=spectra, noises=noises, size=fields.about, gain_factor=gain_factor)


def ordinary_scans(
    scans: Sequence[Reference], sky_k: Callable[[float], Floats], rng: np.random.Generator
) -> list[Reference]:
    """Of a Galactic sky that is given at each frequency, with faults of their usual size."""
    streams = split_faults(rng)
    return [
        faulty_reference(_with_faults(own, 1.0), sky_k, 0.0, "G", streams, fields.about, noise_k)[0] for own in scans
    ]


def minimal_settings(scans: Sequence[Reference]) -> dict[str, Any]:
    """For `write_analysis`: what a user must say of these drift scans, and no more."""
    entries = []
    for reference in scans:
        assert isinstance(reference.data, DriftScan)
        entries.append(
            {
                "name": reference.name,
                "includes_cmb": reference.includes_cmb,
                "latitude_deg": reference.data.latitude_deg,
                "beam": {"fwhm_deg": reference.beam.fwhm_deg(TARGET_FREQUENCY_MHZ)},
            }
        )
    return {"references": entries}
