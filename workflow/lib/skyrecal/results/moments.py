"""The posterior mean and error of every pixel, with no draw of the sky.

Given theta and the cell's noise eta, a pixel has mean mu + v eta / V and variance v - v^2 / V. Both are linear
or quadratic in a few amplitudes that a whole segment of pixels shares, so the averages over the draws are exact.
The smooth calibration fields add to the mean, to first order about their best fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints, batches
from skyrecal.data.cells import offset_zone
from skyrecal.data.inputs import target_cmb_k
from skyrecal.effects.target_fields import target_fields
from skyrecal.model.local_model import LocalModel
from skyrecal.model.mean_model import MeanModel
from skyrecal.model.pixel_posterior import Loading, gain_harmonics
from skyrecal.results.result import SkyMaps
from skyrecal.results.skies import segments, target_noise_scale

_CHUNK = 32_768


@dataclass(frozen=True)
class Amplitudes:
    """For every draw, along the last axis."""

    basis: Floats
    cell_variance: Floats  # at the stated noise


def amplitudes(mean: MeanModel, values: Floats) -> Amplitudes:
    theta = mean.coordinates.theta(values)
    basis = mean.pixels.basis(mean.coordinates.point(theta).inverse_gain).T.copy()
    return Amplitudes(basis, mean.stated_cell_variance(basis))


def _segment_chunks(segment: Ints) -> Iterator[tuple[Ints, list[slice]]]:
    """Positions of whole segments' pixels, some thousands at a time, and where each segment lies among them."""
    order, ends = np.argsort(segment, kind="stable"), np.cumsum(np.bincount(segment))
    start = 0
    for group in np.split(ends, np.flatnonzero(np.diff(ends // _CHUNK)) + 1):
        edges = np.append(0, group - start)
        yield order[start : group[-1]], [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
        start = group[-1]


def _stacked(loadings: list[Loading]) -> tuple[Floats, Ints]:
    return np.column_stack([own.values for own in loadings]), np.column_stack([own.column for own in loadings])


def _quadratic(loadings: Floats, matrix: Floats) -> Floats:
    return np.einsum("pt,pt->p", loadings @ matrix, loadings)


class _Fields:
    """The calibration fields' part of the sky: patterns times the draws' departures from the origin."""

    def __init__(self, local: LocalModel, draws: Arrays) -> None:
        self._effects, count = target_fields(local.model.effects), len(draws["gain"])
        self._slopes = [effect.sky_slope(local.about.signal("target")) for effect in self._effects]
        steps = np.hstack(
            [np.zeros((count, 0)), *(draws[own.name] - local.best.origin[own.name] for own in self._effects)]
        )
        self.mean, self.steps = steps.mean(axis=0), steps - steps.mean(axis=0)
        self.covariance = self.steps.T @ self.steps / count

    def patterns(self, pixels: Ints) -> Floats:
        parts = (
            effect.patterns(pixels) * slope[pixels, None]
            for effect, slope in zip(self._effects, self._slopes, strict=True)
        )
        return np.hstack([np.zeros((len(pixels), 0)), *parts])


def sky_moments(local: LocalModel, offsets_k: Floats, draws: Arrays, drawn: Amplitudes) -> tuple[Floats, Floats]:
    problem, cells, fields = local.mean.problem, local.mean.cells, _Fields(local, draws)
    mean_k, variance = np.full((2, len(problem.target.temperature_k)), np.nan)
    scale_squared, count = target_noise_scale(draws) ** 2, len(draws["gain"])
    cell_noise_k = draws["cell_noise_k"].T.copy()
    for positions, parts in _segment_chunks(segments(problem, cells)[0]):
        pixels = cells.pixels[positions]
        listed = list(local.mean.pixels.mean_loadings(pixels))
        of_offset, of_noise = np.flatnonzero([own.times_offset for own in listed]), slice(len(listed), None)
        loadings, columns = _stacked(listed + list(local.mean.pixels.variance_loadings(pixels)))
        offsets, patterns = offset_zone(problem, pixels), fields.patterns(pixels)
        mean_k[pixels], variance[pixels] = patterns @ fields.mean, _quadratic(patterns, fields.covariance)
        for part in parts:
            cell, own = cells.of_pixel[positions[part.start]], loadings[part]
            series = drawn.basis[columns[part.start]]
            if problem.offset:
                series[of_offset] *= offsets_k[:, offsets[part.start]]
            noise = series[of_noise] * scale_squared
            series[of_noise] /= drawn.cell_variance[cell]
            within = own[:, of_noise] @ noise.sum(axis=1) - _quadratic(own[:, of_noise], noise @ series[of_noise].T)
            series[of_noise] *= cell_noise_k[cell]
            average = series.mean(axis=1)
            series -= average[:, None]
            if fields.mean.size:
                within += 2 * np.einsum("pt,pt->p", own, patterns[part] @ (series @ fields.steps).T)
            mean_k[pixels[part]] += own @ average
            variance[pixels[part]] += (within + _quadratic(own, series @ series.T)) / count
    return mean_k + target_cmb_k(problem), np.sqrt(np.maximum(variance, 0.0))


def _zone_and_field_moments(
    zone: Ints, of_zones: Floats, pixels: Ints, patterns: Callable[[Ints], Floats] | None, coefficients: Floats
) -> Floats:
    """The mean and the standard deviation of a zone's draws plus a sum of patterns, as maps."""
    moments, steps = np.full((2, len(zone)), np.nan), coefficients - coefficients.mean(axis=0)
    moments[:, pixels] = np.array([of_zones.mean(axis=0), of_zones.var(axis=0)])[:, zone[pixels]]
    if patterns:
        covariance, cross = steps.T @ steps / len(steps), of_zones.T @ steps / len(steps)
        for own in (pixels[part] for part in batches(len(pixels), steps.shape[1] // 4 + 1)):
            values = patterns(own)
            moments[0, own] += values @ coefficients.mean(axis=0)
            moments[1, own] += np.einsum("pt,pt->p", values @ covariance + 2 * cross[zone[own]], values)
    return np.array([moments[0], np.sqrt(np.maximum(moments[1], 0.0))])


def sky_maps(local: LocalModel, values: Floats, draws: Arrays, drawn: Amplitudes, *, errors: bool) -> SkyMaps:
    """The recalibrated sky, the gain and any offset field, each with its error."""
    problem, pixels, known = local.model.problem, local.mean.cells.pixels, 1.0 if errors else np.nan
    gains, offsets_k = values[:, local.mean.part["gain"]], values[:, local.mean.part["offset"]]
    temperature_k, sigma_k = sky_moments(local, offsets_k, draws, drawn)
    fields = {effect.role: effect for effect in target_fields(local.model.effects)}
    of_gain = partial(_zone_and_field_moments, problem.gain.zones.index)
    if field := fields.get("gain"):
        gain, sigma = of_gain(np.log(gains), pixels, field.patterns, draws[field.name])
        gain = np.exp(gain + sigma**2 / 2)
        sigma *= gain
    elif problem.gain.harmonic_lmax is None:
        gain, sigma = of_gain(gains, pixels, None, gains)
    else:
        gain, sigma = of_gain(
            0 * draws["gain"], pixels, lambda own: np.array(list(gain_harmonics(problem, own))).T, gains
        )
    maps = SkyMaps(temperature_k, sigma_k * known, gain, sigma * known)
    if problem.offset and (field := fields.get("offset")):
        offset_k, sigma_k = _zone_and_field_moments(
            problem.offset.zones.index, offsets_k, pixels, field.patterns, draws[field.name]
        )
        return replace(maps, offset_k=offset_k, offset_sigma_k=sigma_k * known)
    return maps
