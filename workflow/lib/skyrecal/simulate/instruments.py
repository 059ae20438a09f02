"""Radiometers whose beams are not quite as stated, observing pixel by pixel. Skies are Galactic."""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats

_BLOCK_VALUES = 2**18  # pointings x pixels at a time, which stay in the processor's cache
_POLAR_RAD = np.linspace(0, np.pi, 2001)


@dataclass(frozen=True)
class TrueBeam:
    """A round Gaussian and a broad ring of sidelobes, the same at every frequency, off its stated axis."""

    fwhm_deg: float
    north_deg: float = 0.0
    east_deg: float = 0.0
    sidelobe_share: float = 0.0  # of the power over the whole sphere
    sidelobe_radius_deg: float = 30.0
    sidelobe_sigma_deg: float = 20.0

    def power(self, polar_rad: Floats) -> Floats:
        main = _ring(polar_rad, 0.0, self.fwhm_deg / np.sqrt(8 * np.log(2)), 1 - self.sidelobe_share)
        if not self.sidelobe_share:
            return main
        return main + _ring(polar_rad, self.sidelobe_radius_deg, self.sidelobe_sigma_deg, self.sidelobe_share)

    def axes(self, stated: Floats) -> Floats:
        """Where it really points, for stated unit vectors (n, 3). North is their own frame's."""
        east = np.cross([0.0, 0.0, 1.0], stated)
        east /= np.linalg.norm(east, axis=1, keepdims=True)
        step = np.radians(self.north_deg) * np.cross(stated, east) + np.radians(self.east_deg) * east
        angle_rad = np.radians(np.hypot(self.north_deg, self.east_deg))
        return np.cos(angle_rad) * stated + np.sinc(angle_rad / np.pi) * step


def _ring(polar_rad: Floats, radius_deg: float, sigma_deg: float, share: float) -> Floats:
    def shape(angle_rad: Floats) -> Floats:
        return np.exp(np.square(angle_rad - np.radians(radius_deg)) * (-0.5 / np.radians(sigma_deg) ** 2))

    return shape(polar_rad) * (share / (2 * np.pi * np.trapezoid(shape(_POLAR_RAD) * np.sin(_POLAR_RAD), _POLAR_RAD)))


def scan_k(skies_k: Floats, beam: TrueBeam, latitude_deg: float, lst_h: Floats) -> Floats:
    """The beam's mean of each sky (frequency, pixel) above the horizon, as (frequency, LST)."""
    nside, to_galactic = hp.npix2nside(skies_k.shape[1]), np.asarray(hp.Rotator(coord="CG").mat)
    stated = hp.ang2vec(15 * lst_h, np.full(len(lst_h), latitude_deg), lonlat=True)
    zeniths, axes = stated @ to_galactic.T, beam.axes(stated) @ to_galactic.T
    sums_k, totals = np.zeros((len(skies_k), len(lst_h))), np.zeros(len(lst_h))
    step = max(1, _BLOCK_VALUES // len(lst_h))
    for start in range(0, skies_k.shape[1], step):
        block_k = skies_k[:, start : start + step]
        directions = np.array(hp.pix2vec(nside, start + np.arange(block_k.shape[1])))
        up = zeniths @ directions > 0
        power = np.zeros(up.shape)
        power[up] = beam.power(np.arccos(np.minimum((axes @ directions)[up], 1.0)))
        sums_k += block_k @ power.T
        totals += power.sum(axis=1)
    return sums_k / totals


def map_k(sky_k: Floats, beam: TrueBeam, nside_out: int) -> Floats:
    """The sky under the beam at full resolution, then the mean over each coarse pixel."""
    nside = hp.get_nside(sky_k)
    lmax = min(3 * nside - 1, int(1100 / beam.fwhm_deg))
    window = hp.beam2bl(beam.power(_POLAR_RAD), _POLAR_RAD, lmax)
    seen_k = hp.smoothing(sky_k, beam_window=window / window[0], lmax=lmax)
    if beam.north_deg or beam.east_deg:
        stated = np.column_stack(hp.pix2vec(nside, np.arange(len(sky_k))))
        seen_k = hp.get_interp_val(seen_k, *hp.vec2ang(beam.axes(stated)))
    return hp.ud_grade(seen_k, nside_out)
