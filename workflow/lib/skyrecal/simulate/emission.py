"""A true sky at any frequency: synchrotron, ionised gas, bright sources and the isotropic background.

The parts are taken out of a given 408 MHz sky, so that their sum is still like it. Maps are Galactic, without the CMB.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.pixels import rough_sky_k
from skyrecal.data.problem import Problem, SpectrumModel
from skyrecal.simulate.fields import about, random_field, smooth_field
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.simulate.streams import FaultStreams
from skyrecal.sky.bright_sources import BrightSource
from skyrecal.sky.spectra import kelvin_per_jy_sr

_SURVEY_SIGMA_DEG = 0.36  # the 408 MHz survey's beam
_RAYS = 4000  # that spread a source over the pixels
_LEAST_SYNCHROTRON = 0.1  # its share of the given sky, where the other parts would leave less
_INDEX_SIGMA = 0.1  # no real sky is as uncertain as the usual priors
_CURVATURE_SIGMA = 0.02


@dataclass(frozen=True)
class PowerLaw:
    index: Floats | float
    curvature: Floats | float = 0.0

    def __call__(self, frequency_mhz: float) -> Floats:
        x = np.log(frequency_mhz / TARGET_FREQUENCY_MHZ)
        return np.exp(self.index * x + self.curvature * x**2)


@dataclass(frozen=True)
class IonisedGas:
    emission_measure: Floats  # pc cm^-6
    electron_temperature_k: Floats
    share_behind: Floats  # of the synchrotron emission, which the gas absorbs

    def optical_depth(self, frequency_mhz: float) -> Floats:
        """With the Gaunt factor of Draine 2011, so not quite a power law."""
        ghz, temperature_k = frequency_mhz / 1000, self.electron_temperature_k
        gaunt = np.log(np.exp(5.960 - np.sqrt(3) / np.pi * np.log(ghz * (temperature_k / 1e4) ** -1.5)) + np.e)
        return 0.05468 * temperature_k**-1.5 * ghz**-2 * self.emission_measure * gaunt


@dataclass(frozen=True)
class Source:
    pixels: Ints
    temperature_k: Floats  # in the target
    spectrum: PowerLaw
    fading: float


@dataclass(frozen=True)
class TrueSky:
    synchrotron_k: Floats  # at 408 MHz, before absorption
    spectrum: PowerLaw
    gas: IonisedGas | None = None
    sources: tuple[Source, ...] = ()
    background_k: float = 0.0
    background_spectrum: PowerLaw = PowerLaw(0.0)

    def __call__(self, frequency_mhz: float, *, faded: bool = True) -> Floats:
        """The sky that the references see. The target, being older, saw it not `faded`."""
        sky_k = self.synchrotron_k * self.spectrum(frequency_mhz)
        background_k = self.background_k * self.background_spectrum(frequency_mhz)
        if self.gas:
            opacity = -np.expm1(-self.gas.optical_depth(frequency_mhz))
            sky_k = sky_k + opacity * (self.gas.electron_temperature_k - self.gas.share_behind * sky_k - background_k)
        for source in self.sources:
            sky_k[source.pixels] += source.temperature_k * source.spectrum(frequency_mhz) * (1 - faded * source.fading)
        return sky_k + background_k


Spectra = Callable[[Floats, np.random.Generator], PowerLaw]  # the synchrotron's, from the sky without its sources


def random_sky(problem: Problem, spectra: Spectra | None, streams: FaultStreams) -> TrueSky:
    """The problem's target, in the parts that it states. Without `spectra`, they too are as it states them."""
    stated = problem.spectrum
    sky_k = rough_sky_k(problem.target)
    if spectra is None:
        sky_k, law = _stated_spectra(sky_k, problem.target.frequency_mhz, stated, streams.spectra)
        spectra = given(law)
    sky_k, sources = random_sources(sky_k, stated.bright_sources, streams.bright_sources, problem.target.frame)
    spectrum = spectra(sky_k, streams.spectra)
    gas = None if stated.emission_measure is None else random_gas(stated.emission_measure, streams.free_free)
    background_k, background_spectrum = (
        random_background(streams.background) if stated.background else (0.0, PowerLaw(0.0))
    )
    others_k = TrueSky(np.zeros_like(sky_k), spectrum, gas, (), background_k)(TARGET_FREQUENCY_MHZ)
    synchrotron_k = np.maximum(sky_k - others_k, _LEAST_SYNCHROTRON * sky_k)
    return TrueSky(synchrotron_k, spectrum, gas, sources, background_k, background_spectrum)


def _stated_spectra(
    sky_k: Floats, frequency_mhz: float, stated: SpectrumModel, rng: np.random.Generator
) -> tuple[Floats, PowerLaw]:
    """The sky and its spectra at 408 MHz, where its parts are given. The arguments are at `frequency_mhz`."""
    index: Floats | float = stated.index
    curvature: Floats | float = stated.curvature
    if stated.model == "smooth":
        varied = random_spectra(sky_k, rng)
        index += stated.variation_scale * (varied.index - np.mean(varied.index))
        curvature += stated.variation_scale * (varied.curvature - np.mean(varied.curvature))
    if stated.model != "fixed":
        zone = stated.zones.index if stated.zones else np.zeros(1, int)
        index += rng.normal(0, min(stated.index_sigma, _INDEX_SIGMA), zone.max() + 1)[zone]
        bends = stated.model == "smooth" or stated.fit_curvature
        curvature += rng.normal(0, bends * min(stated.curvature_sigma, _CURVATURE_SIGMA), zone.max() + 1)[zone]
    x = np.log(TARGET_FREQUENCY_MHZ / frequency_mhz)
    return sky_k * np.exp(index * x + curvature * x**2), PowerLaw(index + 2 * curvature * x, curvature)


def given(law: PowerLaw) -> Spectra:
    return lambda sky_k, rng: law


def random_spectra(sky_k: Floats, rng: np.random.Generator) -> PowerLaw:
    """An index and a curvature in every pixel: random fields, and an index that flattens where the sky is bright."""
    nside, brightness = hp.get_nside(sky_k), np.log(np.maximum(sky_k / np.median(sky_k), 1.0))
    index = -2.58 + 0.06 * random_field(nside, rng) + rng.uniform(0, 0.1) * brightness
    return PowerLaw(index, rng.normal(0, 0.02) + 0.01 * random_field(nside, rng))


def random_background(rng: np.random.Generator) -> tuple[float, PowerLaw]:
    return rng.uniform(8, 12), PowerLaw(rng.normal(-2.6, 0.12), rng.normal(0, 0.03))


def random_gas(template: Floats, rng: np.random.Generator) -> IonisedGas:
    """Gas that a template gets wrong by tens of per cent: overall, smoothly, and in each pixel."""
    nside = hp.get_nside(template)
    log_error = (
        rng.normal(0, 0.2)
        + about(0.25, rng) * smooth_field(nside, rng, 25.0)
        + about(0.2, rng) * rng.standard_normal(len(template))
    )
    electron_temperature_k = rng.uniform(6000, 8000) * np.exp(0.12 * smooth_field(nside, rng))
    share_behind = (rng.uniform(0.3, 0.7) + 0.15 * smooth_field(nside, rng, 25.0)).clip(0, 1)
    return IonisedGas(template * np.exp(log_error), electron_temperature_k, share_behind)


def random_sources(
    sky_k: Floats, catalogue: Sequence[BrightSource], rng: np.random.Generator, frame: str = "G"
) -> tuple[Floats, tuple[Source, ...]]:
    """The sky with these sources cut out, and new ones that scatter about the catalogue's."""
    nside, diffuse_k, sources = hp.get_nside(sky_k), sky_k.copy(), []
    for listed in catalogue:
        centre = hp.Rotator(coord=["C", frame])(hp.ang2vec(listed.ra_deg, listed.dec_deg, lonlat=True))
        radius_rad = np.radians(listed.radius_deg + 1.5) + hp.nside2resol(nside)
        inside = hp.query_disc(nside, centre, radius_rad)
        around = np.setdiff1d(hp.query_disc(nside, centre, 2 * radius_rad), inside)
        diffuse_k[inside] = np.minimum(sky_k[inside], np.median(sky_k[around]))
        listed_k = listed.flux_jy * kelvin_per_jy_sr(TARGET_FREQUENCY_MHZ) / hp.nside2pixarea(nside)
        total_k = (listed_k or np.sum(sky_k[inside] - diffuse_k[inside])) * rng.lognormal(0, 0.15)

        sigma_rad = np.radians(np.hypot(_SURVEY_SIGMA_DEG, listed.radius_deg / 2))
        rays = centre + sigma_rad * rng.standard_normal((_RAYS, 3))
        pixels, hits = np.unique(hp.vec2pix(nside, *rays.T), return_counts=True)
        spectrum = PowerLaw(rng.normal(listed.index, 0.1), rng.normal(-0.02, 0.03))
        sources.append(Source(pixels, total_k * hits / _RAYS, spectrum, listed.fading * rng.normal(1, 0.15)))
    return diffuse_k, tuple(sources)
