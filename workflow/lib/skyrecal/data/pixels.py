"""What the target alone says of each pixel of the sky, and the cells over which the references see its noise."""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.problem import Problem, Target
from skyrecal.sky.pixels import fill_holes, nside_of, parent_pixels, relabel
from skyrecal.sky.spectra import cmb_k


def target_cmb_k(target: Target) -> float:
    return float(cmb_k(target.frequency_mhz, included=target.includes_cmb))


def rough_sky_k(target: Target) -> Floats:
    """The uncalibrated sky, with its holes filled and no pixel below its noise."""
    return fill_holes(np.maximum(target.temperature_k - target_cmb_k(target), target.noise_k))


def given_target(
    problem: Problem, inverse_gain: Floats | float, offset_k: Floats | float, pixels: Ints | slice
) -> tuple[Floats, Floats]:
    """The mean and the variance of the sky without the CMB. Each pixel is an independent Gaussian."""
    target = problem.target
    mean_k = (target.temperature_k[pixels] - offset_k) * inverse_gain - target_cmb_k(target)
    variance = (target.noise_k[pixels] * inverse_gain) ** 2
    if (prior := problem.sky_prior) is None:
        return mean_k, variance
    shrinkage = variance / (variance + prior.width_k[pixels] ** 2)
    return mean_k + shrinkage * (prior.mean_k[pixels] - mean_k), variance * (1 - shrinkage)


def line_in_inverse_gain(problem: Problem, inverse_gain: Floats | float) -> tuple[Floats, Floats | float]:
    """That mean, with the CMB, as slope / gain + level about these gains. Only a Gaussian sky prior gives a level."""
    if problem.sky_prior is None:
        return problem.target.temperature_k, 0.0
    higher_k, lower_k = (given_target(problem, inverse_gain * step, 0.0, slice(None))[0] for step in (1.001, 0.999))
    slope_k = (higher_k - lower_k) / (0.002 * inverse_gain)
    return slope_k, (higher_k + lower_k) / 2 + target_cmb_k(problem.target) - slope_k * inverse_gain


def target_log_likelihood(problem: Problem, inverse_gains: Floats) -> Floats:
    """Of each zone's pixels, given its gain. Under the scale-free prior they say nothing of it."""
    target = problem.target
    if (prior := problem.sky_prior) is None:
        return np.zeros(len(inverse_gains))
    pixels = valid_pixels(problem)
    zone = problem.gain.zones.index[pixels]
    gain = 1 / inverse_gains[zone]
    variance = target.noise_k[pixels] ** 2 + (gain * prior.width_k[pixels]) ** 2
    residual_k = target.temperature_k[pixels] - gain * (prior.mean_k[pixels] + target_cmb_k(target))
    return -0.5 * np.bincount(zone, residual_k**2 / variance + np.log(2 * np.pi * variance))


def valid_pixels(problem: Problem) -> Ints:
    return np.flatnonzero(np.isfinite(problem.target.temperature_k)).astype(np.int32)


def spectral_zone(problem: Problem, pixels: Ints) -> Ints:
    zones = problem.spectrum.zones
    return zones.index[pixels] if zones and problem.spectrum.model == "zones" else np.zeros(len(pixels), np.int32)


def offset_zone(problem: Problem, pixels: Ints) -> Ints:
    return problem.offset.zones.index[pixels] if problem.offset else np.zeros(len(pixels), np.int32)


@dataclass(frozen=True)
class Cells:
    """One for each pixel of `nside` and group of spectral zones that has valid pixels, numbered group by group."""

    nside: int
    group_of_zone: Ints
    pixels: Ints  # the valid pixels of the target
    of_pixel: Ints  # the cell of each
    group: Ints  # of each cell

    def on_map(self, n_pixels: int) -> Ints:
        """The cell of every pixel, with -1 in the holes."""
        cell = np.full(n_pixels, -1, np.int32)
        cell[self.pixels] = self.of_pixel
        return cell


def make_cells(problem: Problem, nside: int, group_of_zone: Ints | None = None) -> Cells:
    """Each spectral zone is its own group, except in some fits of releases before 0.3.0."""
    pixels = valid_pixels(problem)
    zone = spectral_zone(problem, pixels)
    if group_of_zone is None:
        zones = problem.spectrum.zones
        group_of_zone = np.arange(len(zones.labels) if zones else 1)
    count = hp.nside2npix(nside)
    parent = parent_pixels(nside_of(problem.target.temperature_k), nside)[pixels]
    keys, of_pixel = relabel(group_of_zone[zone] * count + parent)
    return Cells(nside, group_of_zone, pixels, of_pixel, keys // count)
