"""What a radiometer records beside the sky: the ionosphere, the ground, interference, a 21 cm trough and the Sun."""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import Reference
from skyrecal.simulate.streams import FaultStreams
from skyrecal.sky.frames import Frame

_EARTH_RADIUS_KM = 6371.0
_SPIKE_SHARE = 0.015  # of the rows
_LEAST_SPIKE_SIGMAS = 5.0
_MOST_SPIKE_SIGMAS = 100.0
_QUIET_SUN_K_SR = 63.0  # below 350 MHz its flux grows as the square of the frequency (Benz 2009)


@dataclass(frozen=True)
class AbsorbingLayer:
    """A uniform shell about the Earth."""

    opacity: float  # at 100 MHz and the zenith
    temperature_k: float
    bottom_km: float
    thickness_km: float

    def path(self, sin_elevation: Floats) -> Floats:
        """The chord of a straight ray, over the thickness."""
        closest_squared = _EARTH_RADIUS_KM**2 * (1 - sin_elevation**2)
        inner_km = _EARTH_RADIUS_KM + self.bottom_km
        outer_km = inner_km + self.thickness_km
        return (np.sqrt(outer_km**2 - closest_squared) - np.sqrt(inner_km**2 - closest_squared)) / self.thickness_km

    def seen_k(self, frequencies_mhz: Floats, sky_k: Floats, sin_elevation: Floats) -> Floats:
        """Skies (frequency, direction) from below the layer."""
        depth = self.opacity * np.outer((100 / frequencies_mhz) ** 2, self.path(sin_elevation))
        return self.temperature_k + np.exp(-depth) * (sky_k - self.temperature_k)


@dataclass(frozen=True)
class TrueSite:
    ground_fraction: float
    ground_k: float
    layer: AbsorbingLayer | None

    def with_ground_k(self, seen_k: Floats) -> Floats:
        return (1 - self.ground_fraction) * seen_k + self.ground_fraction * self.ground_k

    def sizes(self) -> dict[str, float]:
        ground = {"ground_fraction": self.ground_fraction, "ground_temperature_k": self.ground_k}
        layer = vars(self.layer) if self.layer else {}
        return (ground if self.ground_fraction else {}) | {f"ionosphere_{key}": size for key, size in layer.items()}


def _positive(mean: float, sigma: float, rng: np.random.Generator) -> float:
    """From a gamma distribution with this mean. It is at most as wide as its mean, and is then exponential."""
    if not mean or not sigma:
        return abs(rng.normal(mean, sigma))
    shape = max(1.0, (mean / sigma) ** 2)
    return rng.gamma(shape, mean / shape)


def random_site(reference: Reference, streams: FaultStreams) -> TrueSite:
    fraction = ground_k = 0.0
    layer = None
    if ground := reference.ground:
        fraction = min(_positive(ground.fraction, ground.fraction_sigma, streams.ground), 1.0)
        ground_k = abs(streams.ground.normal(ground.temperature_k, ground.temperature_sigma_k))
    if ionosphere := reference.ionosphere:
        rng = streams.ionosphere
        layer = AbsorbingLayer(
            opacity=_positive(ionosphere.opacity, ionosphere.opacity_sigma, rng),
            temperature_k=abs(rng.normal(ionosphere.temperature_k, ionosphere.temperature_sigma_k)),
            bottom_km=rng.uniform(55, 85),
            thickness_km=rng.uniform(10, 40),
        )
    return TrueSite(fraction, ground_k, layer)


def random_spikes(count: int, rng: np.random.Generator) -> Floats:
    """For each row, in units of its noise. Most are zero."""
    sigmas = np.exp(rng.uniform(np.log(_LEAST_SPIKE_SIGMAS), np.log(_MOST_SPIKE_SIGMAS), count))
    return np.where(rng.random(count) < _SPIKE_SHARE, sigmas, 0.0)


@dataclass(frozen=True)
class Trough:
    """The flattened Gaussian of Bowman et al. 2018, and nothing outside its band."""

    depth_k: float
    centre_mhz: float
    fwhm_mhz: float
    flattening: float
    band_mhz: tuple[float, float]

    def __call__(self, frequency_mhz: float) -> float:
        if not self.band_mhz[0] <= frequency_mhz <= self.band_mhz[1]:
            return 0.0
        at_half_depth = -np.log((1 + np.exp(-self.flattening)) / 2) / self.flattening
        profile = at_half_depth ** ((2 * (frequency_mhz - self.centre_mhz) / self.fwhm_mhz) ** 2)
        return -self.depth_k * np.expm1(-self.flattening * profile) / np.expm1(-self.flattening)


def random_trough(size_k: float, band_mhz: tuple[float, float], rng: np.random.Generator) -> Trough:
    span_mhz = band_mhz[1] - band_mhz[0]
    return Trough(
        depth_k=size_k * rng.uniform(1, 1.8),
        centre_mhz=band_mhz[0] + span_mhz * rng.uniform(0.3, 0.7),
        fwhm_mhz=(span_mhz or 1.0) * rng.uniform(0.2, 0.4),  # a lone channel is at the centre, whatever the width
        flattening=rng.uniform(2, 8),
        band_mhz=band_mhz,
    )


def random_sun_k(nside: int, frame: Frame, rng: np.random.Generator) -> Floats:
    """A map of the quiet Sun on one day of the year."""
    on_ecliptic = hp.ang2vec(rng.uniform(0, 360), 0.0, lonlat=True)
    pixels, weights = hp.get_interp_weights(nside, *hp.vec2ang(hp.Rotator(coord=["E", frame])(on_ecliptic)))
    total_k = _QUIET_SUN_K_SR * rng.lognormal(0, 0.3) / hp.nside2pixarea(nside)
    return total_k * np.bincount(pixels.ravel(), weights.ravel(), hp.nside2npix(nside))
