"""Perfect data by hand, from gains and spectra that a test chooses. The beam acts first, and the CMB is in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import healpy as hp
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
from skyrecal.simulate.observe import convolved_map, drift_scan
from skyrecal.simulate.ordinary import GAIN_SIGMA, OFFSET_SIGMA_K, SITE_LATITUDES_DEG
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.sky.beams import Beam, GaussianBeam
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import survey_zones

Spectrum = Callable[[float], Floats]  # the sky without the CMB, at a frequency in MHz
LOW_BAND_MHZ = tuple(np.linspace(50, 150, 21))


@dataclass(frozen=True)
class Trial:
    """What a fit is given, and the true mean gain of each of its zones."""

    problem: Problem
    gains: Floats
    offsets_k: Floats | None = field(default=None, kw_only=True)  # likewise, if it has an offset


def spectrum_of(sky_k: Floats, index: Floats | float, curvature: Floats | float = 0.0) -> Spectrum:
    """A curved power law in every pixel."""

    def at(frequency_mhz: float) -> Floats:
        x = np.log(frequency_mhz / TARGET_FREQUENCY_MHZ)
        return sky_k * np.exp(index * x + curvature * x**2)

    return at


def observe_target(
    sky_k: Floats, gain: Floats, rng: np.random.Generator, *, offset_k: Floats | float = 0.0, noise_k: float = 0.8
) -> Target:
    observed_k = gain * (sky_k + cmb_k(TARGET_FREQUENCY_MHZ)) + offset_k + noise_k * rng.standard_normal(len(sky_k))
    return Target(observed_k, np.full(len(sky_k), noise_k), TARGET_FREQUENCY_MHZ, includes_cmb=True)


def noiseless_maps(
    spectrum: Spectrum,
    frequencies_mhz: Sequence[float] = LOW_BAND_MHZ,
    *,
    fwhm_deg: float = 30.0,
    nside: int = 8,
    noise_k: float = 0.05,
    name: str = "maps",
) -> Reference:
    maps = [convolved_map(spectrum(frequency), fwhm_deg, nside) + cmb_k(frequency) for frequency in frequencies_mhz]
    channels = (ReferenceMap(k, np.full(len(k), noise_k), f) for k, f in zip(maps, frequencies_mhz, strict=True))
    return Reference(name, GaussianBeam(fwhm_deg), tuple(channels), includes_cmb=True)


def noiseless_scan(
    spectrum: Spectrum,
    beam: Beam,
    latitude_deg: float,
    frequencies_mhz: Sequence[float],
    *,
    n_lst: int = 48,
    noise_k: float = 0.05,
) -> Reference:
    lst_h = np.arange(n_lst) * 24 / n_lst
    scans = [drift_scan(spectrum(f), "G", beam, f, latitude_deg, lst_h) + cmb_k(f) for f in frequencies_mhz]
    temperature_k, frequency_mhz = np.concatenate(scans), np.repeat(np.asarray(frequencies_mhz, float), n_lst)
    scan = DriftScan(
        np.tile(lst_h, len(scans)), frequency_mhz, temperature_k, np.full(len(temperature_k), noise_k), latitude_deg
    )
    return Reference(f"latitude {latitude_deg:g}", beam, scan, includes_cmb=True)


def with_noise(
    reference: Reference, rng: np.random.Generator, *, scale: float = 1.0, zero_level_k: float = 0.0
) -> Reference:
    """The reference with its stated noise drawn, and with the given errors of calibration."""

    def observed(data: ReferenceMap | DriftScan) -> Floats:
        return scale * data.temperature_k + zero_level_k + data.noise_k * rng.standard_normal(len(data.noise_k))

    if isinstance(reference.data, DriftScan):
        return replace(reference, data=replace(reference.data, temperature_k=observed(reference.data)))
    return replace(
        reference, data=tuple(replace(channel, temperature_k=observed(channel)) for channel in reference.data)
    )


def survey_trial(
    sky_k: Floats,
    noiseless: list[Reference],
    spectrum: SpectrumModel,
    rng: np.random.Generator,
    *,
    subzones: int = 10,
    offsets: bool = False,
) -> Trial:
    """A target with the survey's zones, and the references with their noise drawn."""
    nside = hp.get_nside(sky_k)
    zones = zones_of(survey_zones(nside, "G", subzones))
    gains = rng.normal(1, GAIN_SIGMA, len(zones.labels))
    offset = OffsetModel(zones_of(survey_zones(nside, "G", 1)), OFFSET_SIGMA_K) if offsets else None
    offsets_k = None
    offset_k: Floats | float = 0.0
    if offset:
        offsets_k = rng.normal(0, OFFSET_SIGMA_K, len(offset.zones.labels))
        offset_k = offsets_k[offset.zones.index]
    target = observe_target(sky_k, gains[zones.index], rng, offset_k=offset_k)
    references = tuple(with_noise(reference, rng) for reference in noiseless)
    problem = Problem(target, references, GainModel(zones, GAIN_SIGMA), offset, spectrum, ideal=True)
    return Trial(problem, gains, offsets_k=offsets_k)


def drift_network(spectrum: Spectrum, n_lst: int = 48) -> list[Reference]:
    beam, frequencies_mhz = GaussianBeam(30.0), (60, 80, 100, 120)
    return [noiseless_scan(spectrum, beam, site, frequencies_mhz, n_lst=n_lst) for site in SITE_LATITUDES_DEG]
