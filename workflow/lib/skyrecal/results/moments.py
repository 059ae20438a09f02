"""The posterior mean and error of every pixel, with no draw of the sky.

Given theta and the cell's noise eta, a pixel has mean mu + v eta / V and variance v - v^2 / V. Both are linear
or quadratic in a few amplitudes that a whole segment of pixels shares, so the averages over the draws are exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.data.cells import offset_zone
from skyrecal.data.problem import Problem
from skyrecal.model.expansions import Term, gain_harmonics, target_cmb_k
from skyrecal.model.forward import Forward
from skyrecal.results.skies import segments, target_noise_scale
from skyrecal.sampling.interface import SkyMaps
from skyrecal.sampling.marginal import batches

_CHUNK = 32_768


@dataclass(frozen=True)
class Amplitudes:
    """For every draw, along the last axis."""

    basis: Floats
    cell_variance: Floats  # at the stated noise


def amplitudes(forward: Forward, values: Floats) -> Amplitudes:
    theta = forward.chart.theta(values)
    basis = forward.expansion.basis(forward.chart.point(theta).inverse_gain).T.copy()
    return Amplitudes(basis, forward.stated_cell_variance(basis))


def _segment_chunks(segment: Ints) -> Iterator[tuple[Ints, list[slice]]]:
    """Positions of whole segments' pixels, some thousands at a time, and where each segment lies among them."""
    order, ends = np.argsort(segment, kind="stable"), np.cumsum(np.bincount(segment))
    start = 0
    for group in np.split(ends, np.flatnonzero(np.diff(ends // _CHUNK)) + 1):
        edges = np.append(0, group - start)
        yield order[start : group[-1]], [slice(*pair) for pair in zip(edges[:-1], edges[1:], strict=True)]
        start = group[-1]


def _stacked(terms: list[Term]) -> tuple[Floats, Ints]:
    return np.column_stack([term.loading for term in terms]), np.column_stack([term.column for term in terms])


def _quadratic(loadings: Floats, matrix: Floats) -> Floats:
    return np.einsum("pt,pt->p", loadings @ matrix, loadings)


def sky_moments(forward: Forward, draws: Arrays, drawn: Amplitudes) -> tuple[Floats, Floats]:
    problem, cells = forward.layout.problem, forward.cell_layout.cells
    mean_k, variance = np.full((2, len(problem.target.temperature_k)), np.nan)
    scale_squared, count = target_noise_scale(draws) ** 2, len(draws["gain"])
    cell_noise_k = draws["cell_noise_k"].T.copy()
    for positions, parts in _segment_chunks(segments(problem, cells)[0]):
        pixels = cells.pixels[positions]
        terms = list(forward.expansion.mean_terms(pixels))
        of_offset, of_noise = np.flatnonzero([term.times_offset for term in terms]), slice(len(terms), None)
        loadings, columns = _stacked(terms + list(forward.expansion.variance_terms(pixels)))
        offsets = offset_zone(problem, pixels)
        for part in parts:
            cell, own = cells.of_pixel[positions[part.start]], loadings[part]
            series = drawn.basis[columns[part.start]]
            if problem.offset:
                series[of_offset] *= draws["offset_k"][:, offsets[part.start]]
            noise = series[of_noise] * scale_squared
            series[of_noise] /= drawn.cell_variance[cell]
            within = own[:, of_noise] @ noise.sum(axis=1) - _quadratic(own[:, of_noise], noise @ series[of_noise].T)
            series[of_noise] *= cell_noise_k[cell]
            average = series.mean(axis=1)
            series -= average[:, None]
            mean_k[pixels[part]] = own @ average
            variance[pixels[part]] = (within + _quadratic(own, series @ series.T)) / count
    return mean_k + target_cmb_k(problem), np.sqrt(np.maximum(variance, 0.0))


def _gain_moments(problem: Problem, draws: Arrays, pixels: Ints) -> Floats:
    moments = np.full((2, len(problem.target.temperature_k)), np.nan)
    if problem.gain.harmonic_lmax is None:
        moments[:, pixels] = np.array([draws["gain"].mean(0), draws["gain"].std(0)])[
            :, problem.gain.zones.index[pixels]
        ]
        return moments
    coefficients = draws["gain_coefficient"]
    mean, covariance = coefficients.mean(axis=0), np.atleast_2d(np.cov(coefficients.T, bias=True))
    for part in batches(len(pixels), len(mean) // 4 + 1):
        values = np.column_stack(list(gain_harmonics(problem, pixels[part])))
        moments[:, pixels[part]] = values @ mean, np.sqrt(np.maximum(_quadratic(values, covariance), 0.0))
    return moments


def sky_maps(forward: Forward, draws: Arrays, drawn: Amplitudes, *, errors: bool) -> SkyMaps:
    temperature_k, sigma_k = sky_moments(forward, draws, drawn)
    gain, gain_sigma = _gain_moments(forward.layout.problem, draws, forward.cell_layout.cells.pixels)
    known = 1.0 if errors else np.nan
    return SkyMaps(temperature_k, sigma_k * known, gain, gain_sigma * known)
