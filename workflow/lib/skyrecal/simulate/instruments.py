"""Beams that are not quite as stated."""

from dataclasses import dataclass, field, replace

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, Reference
from skyrecal.simulate.streams import FaultStreams
from skyrecal.sky.beams import Beam, GaussianBeam, TiltedBeam

_POLAR_RAD = np.linspace(0, np.pi, 2001)
_AZIMUTHS = 36
_RING_LMAX = 47


@dataclass(frozen=True)
class SidelobeRing:
    """A broad ring about the axis."""

    share: float = 0.0  # of the power over the whole sphere
    radius_deg: float = 30.0
    sigma_deg: float = 20.0

    def power(self, polar_rad: Floats) -> Floats:
        return np.exp(-0.5 * ((np.degrees(polar_rad) - self.radius_deg) / self.sigma_deg) ** 2)

    def smoothed(self, sky_k: Floats) -> Floats:
        """What the ring alone sees, if pointed at each pixel."""
        lmax = min(3 * hp.get_nside(sky_k) - 1, _RING_LMAX)
        window = hp.beam2bl(self.power(_POLAR_RAD), _POLAR_RAD, lmax)
        return hp.smoothing(sky_k, beam_window=window / window[0], lmax=lmax)


def random_sidelobes(share_sigma: float, most_radius_deg: float, rng: np.random.Generator) -> SidelobeRing:
    return SidelobeRing(min(abs(rng.normal(0, share_sigma)), 0.9), rng.uniform(0, most_radius_deg), rng.uniform(15, 30))


@dataclass(frozen=True)
class TrueBeam:
    """The stated beam, stretched, with sidelobes."""

    stated: Beam
    stretch: float = 0.0
    sidelobes: SidelobeRing = field(default_factory=SidelobeRing)
    _weights: dict[float, Floats] = field(default_factory=dict, init=False, compare=False)  # by frequency

    gaussian = False

    @property
    def chromatic(self) -> bool:
        return self.stated.chromatic

    @property
    def symmetric(self) -> bool:
        return self.stated.symmetric

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return self.stated.fwhm_deg(frequency_mhz) * (1 + self.stretch)

    def _lobes(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        main = self.stated.power(np.minimum(polar_rad / (1 + self.stretch), np.pi), azimuth_rad, frequency_mhz)
        return np.array([main, self.sidelobes.power(polar_rad)])

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        if frequency_mhz not in self._weights:
            polar, azimuth = np.meshgrid(_POLAR_RAD, np.arange(_AZIMUTHS) * 2 * np.pi / _AZIMUTHS)
            solid_angles = self._lobes(polar.ravel(), azimuth.ravel(), frequency_mhz) @ np.sin(polar.ravel())
            self._weights[frequency_mhz] = np.array([1 - self.sidelobes.share, self.sidelobes.share]) / solid_angles
        return self._weights[frequency_mhz] @ self._lobes(polar_rad, azimuth_rad, frequency_mhz)


@dataclass(frozen=True)
class _HealpyGaussian(GaussianBeam):
    """For maps, a Gaussian beam means a Gaussian window in l, which differs for wide beams."""

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        fwhm_rad = np.radians(self.fwhm_deg(frequency_mhz))
        grid_rad = np.linspace(0, min(np.pi, 4 * fwhm_rad), 8001)
        profile = hp.bl2beam(hp.gauss_beam(fwhm_rad, int(16 / fwhm_rad)), grid_rad)
        return np.interp(polar_rad, grid_rad, profile, right=0)


def random_beam(reference: Reference, frequency_mhz: float, streams: FaultStreams) -> tuple[Beam, dict[str, float]]:
    """A beam with the reference's stated errors drawn, and their sizes. `frequency_mhz` places the sidelobes."""
    beam = reference.beam
    stretch = max(streams.beam_width.normal(0, reference.width_sigma), -0.9)
    north_deg, east_deg = streams.pointing.normal(0, reference.pointing_sigma_deg, 2)
    sidelobes = random_sidelobes(reference.sidelobe_sigma, beam.fwhm_deg(frequency_mhz), streams.sidelobes)
    if isinstance(beam, GaussianBeam) and not isinstance(reference.data, DriftScan):
        beam = _HealpyGaussian(beam.fwhm)
    if stretch or sidelobes.share:
        if isinstance(beam, TiltedBeam):
            beam = replace(beam, beam=TrueBeam(beam.beam, stretch, sidelobes))
        else:
            beam = TrueBeam(beam, stretch, sidelobes)
    if reference.pointing_sigma_deg:
        beam = TiltedBeam(beam, np.hypot(north_deg, east_deg), np.degrees(np.arctan2(east_deg, north_deg)))
    sizes = {"beam_stretch": stretch, "north_deg": north_deg, "east_deg": east_deg, "sidelobe_share": sidelobes.share}
    return beam, sizes
