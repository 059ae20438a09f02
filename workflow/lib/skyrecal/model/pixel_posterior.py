"""What the target alone says of each pixel of the sky s, as a function of h = 1/gain and the offset o.

Each pixel is an independent Gaussian of mean mu and variance v. A `PixelPosterior` writes both as short sums,

    mu_p = sum over loadings of loading_p * basis(h)[column_p] * (o or 1),    and v_p likewise,

so that each loading goes through the beams once, and sampling never touches a pixel. basis[0] is the constant 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.data.cells import valid_pixels
from skyrecal.data.inputs import target_cmb_k
from skyrecal.data.problem import Problem
from skyrecal.sky.harmonics import real_harmonic_sum, real_harmonics
from skyrecal.sky.pixels import nside_of

MAX_FLAT_GAIN = 50.0  # bounds the flat prior


def _least_inverse_gain(problem: Problem) -> float:
    return 1 / MAX_FLAT_GAIN if problem.gain.prior_sigma is None else 0.0


def pixel_moments(
    problem: Problem, inverse_gain: Floats, offset_k: Floats | float, pixels: Ints | slice
) -> tuple[Floats, Floats]:
    """mu and v, directly."""
    target, prior = problem.target, problem.sky_prior
    mean = (target.temperature_k[pixels] - offset_k) * inverse_gain - target_cmb_k(problem)
    variance = (target.noise_k[pixels] * inverse_gain) ** 2
    if prior is None:
        return mean, variance
    shrink = variance / (variance + prior.width_k[pixels] ** 2)
    return mean + shrink * (prior.mean_k[pixels] - mean), variance * (1 - shrink)


@dataclass(frozen=True)
class Loading:
    column: Ints
    values: Floats
    times_offset: bool = False


class PixelPosterior(Protocol):
    target_log_likelihood: Floats  # log p(target | h) is this times the basis

    def basis(self, inverse_gain: Floats) -> Floats:
        """Shape (n, column), from (n, gain)."""

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        """The gradient of the sum of cotangent * basis, at each point."""

    def contains(self, inverse_gain: Floats) -> Bools: ...

    def mean_loadings(self, pixels: Ints) -> Iterator[Loading]: ...

    def variance_loadings(self, pixels: Ints) -> Iterator[Loading]: ...


def _with_constant(*columns: Floats) -> Floats:
    return np.concatenate([np.ones((len(columns[0]), 1)), *columns], axis=1)


def _cmb_loading(problem: Problem, pixels: Ints) -> Loading:
    return Loading(np.zeros(len(pixels), np.int32), np.full(len(pixels), -target_cmb_k(problem)))


class ScaleFreeZones:
    """mu = h (d - o) - CMB and v = h^2 noise^2, exactly."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, len(problem.gain.zones.labels)
        self.target_log_likelihood: Floats = np.zeros(1 + 2 * self.count)

    def basis(self, inverse_gain: Floats) -> Floats:
        return _with_constant(inverse_gain, inverse_gain**2)

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        return cotangent[:, 1 : 1 + self.count] + 2 * inverse_gain * cotangent[:, 1 + self.count :]

    def contains(self, inverse_gain: Floats) -> Bools:
        return inverse_gain.min(axis=1) > _least_inverse_gain(self.problem)

    def mean_loadings(self, pixels: Ints) -> Iterator[Loading]:
        column = 1 + self.problem.gain.zones.index[pixels]
        yield _cmb_loading(self.problem, pixels)
        yield Loading(column, self.problem.target.temperature_k[pixels])
        if self.problem.offset:
            yield Loading(column, -np.ones(len(pixels)), times_offset=True)

    def variance_loadings(self, pixels: Ints) -> Iterator[Loading]:
        yield Loading(1 + self.count + self.problem.gain.zones.index[pixels], self.problem.target.noise_k[pixels] ** 2)


class GaussianPriorZones:
    """mu, v and the target's likelihood, interpolated in each zone's h at Chebyshev nodes about `centre`.

    Their singularities lie twice the half-width away or more, so the relative error is about 1e-8.
    """

    NODES = 14
    HALF_WIDTH = 0.5

    def __init__(self, problem: Problem, centre: Floats) -> None:
        self.problem, self.centre = problem, centre
        self._nodes = chebyshev.chebpts1(self.NODES)
        self._lagrange = np.linalg.inv(chebyshev.chebvander(self._nodes, self.NODES - 1))
        self._slopes = chebyshev.chebder(self._lagrange)
        pixels = valid_pixels(problem)
        self.target_log_likelihood: Floats = np.zeros(1 + len(centre) * self.NODES)
        for column, inverse_gain in self._at_nodes(pixels):
            values = self._log_likelihood(inverse_gain, pixels)
            self.target_log_likelihood += np.bincount(column, values, len(self.target_log_likelihood))

    def _log_likelihood(self, inverse_gain: Floats, pixels: Ints) -> Floats:
        target, prior = self.problem.target, self.problem.sky_prior
        assert prior is not None
        variance = target.noise_k[pixels] ** 2 + (prior.width_k[pixels] / inverse_gain) ** 2
        residual = target.temperature_k[pixels] - (prior.mean_k[pixels] + target_cmb_k(self.problem)) / inverse_gain
        return -0.5 * (residual**2 / variance + np.log(2 * np.pi * variance))

    def _at_nodes(self, pixels: Ints) -> Iterator[tuple[Ints, Floats]]:
        zone = self.problem.gain.zones.index[pixels]
        first, centre = 1 + zone * self.NODES, self.centre[zone]
        for number, node in enumerate(self._nodes):
            yield first + number, centre * (1 + self.HALF_WIDTH * node)

    def _position(self, inverse_gain: Floats) -> Floats:
        return (inverse_gain / self.centre - 1) / self.HALF_WIDTH

    def basis(self, inverse_gain: Floats) -> Floats:
        values = chebyshev.chebvander(np.clip(self._position(inverse_gain), -1, 1), self.NODES - 1)
        return _with_constant((values.reshape(-1, self.NODES) @ self._lagrange).reshape(len(inverse_gain), -1))

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        slopes = chebyshev.chebvander(np.clip(self._position(inverse_gain), -1, 1), self.NODES - 2) @ self._slopes
        return (slopes * cotangent[:, 1:].reshape(slopes.shape)).sum(axis=2) / (self.centre * self.HALF_WIDTH)

    def contains(self, inverse_gain: Floats) -> Bools:
        return (abs(self._position(inverse_gain)).max(axis=1) < 1) & (
            inverse_gain.min(axis=1) > _least_inverse_gain(self.problem)
        )

    def mean_loadings(self, pixels: Ints) -> Iterator[Loading]:
        for column, inverse_gain in self._at_nodes(pixels):
            yield Loading(column, pixel_moments(self.problem, inverse_gain, 0.0, pixels)[0])

    def variance_loadings(self, pixels: Ints) -> Iterator[Loading]:
        for column, inverse_gain in self._at_nodes(pixels):
            yield Loading(column, pixel_moments(self.problem, inverse_gain, 0.0, pixels)[1])


def gain_harmonics(problem: Problem, pixels: Ints) -> Iterator[Floats]:
    assert problem.gain.harmonic_lmax is not None
    return real_harmonics(nside_of(problem.target.noise_k), problem.gain.harmonic_lmax, pixels)


def zone_gains(problem: Problem, gain: Floats) -> Floats:
    """Each zone's mean gain, from the gain's parameters along the last axis."""
    if problem.gain.harmonic_lmax is None:
        return gain
    pixels = valid_pixels(problem)
    zone = problem.gain.zones.index[pixels]
    return gain @ [np.bincount(zone, values) for values in gain_harmonics(problem, pixels)] / np.bincount(zone)


class ScaleFreeHarmonics:
    """gain = sum of a_j Y_j. About a_j = `centre`, where the gain is g0, h = sum of x_j Y_j / g0^2 to first order.

    Here x = 2 centre - a takes the place of the inverse gains.
    """

    def __init__(self, problem: Problem, centre: Floats) -> None:
        self.problem, self.centre = problem, centre
        self.target_log_likelihood: Floats = np.zeros(1 + len(centre))

    def basis(self, inverse_gain: Floats) -> Floats:
        return _with_constant(inverse_gain)

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        return cotangent[:, 1:]

    def contains(self, inverse_gain: Floats) -> Bools:
        # Keeps the gain positive, and a step towards the mode within reach of the expansion.
        return np.linalg.norm(inverse_gain - self.centre, axis=1) < 0.5 * self.centre[0]

    def _gain(self, pixels: Ints) -> Floats:
        return real_harmonic_sum(nside_of(self.problem.target.noise_k), self.centre, pixels)

    def _loadings(self, pixels: Ints, factor: Floats, times_offset: bool = False) -> Iterator[Loading]:
        for number, harmonic in enumerate(gain_harmonics(self.problem, pixels), start=1):
            yield Loading(np.full(len(pixels), number, np.int32), factor * harmonic, times_offset)

    def mean_loadings(self, pixels: Ints) -> Iterator[Loading]:
        squared = self._gain(pixels) ** -2.0
        yield _cmb_loading(self.problem, pixels)
        yield from self._loadings(pixels, squared * self.problem.target.temperature_k[pixels])
        if self.problem.offset:
            yield from self._loadings(pixels, -squared, times_offset=True)

    def variance_loadings(self, pixels: Ints) -> Iterator[Loading]:
        gain = self._gain(pixels)
        variance = (self.problem.target.noise_k[pixels] / gain) ** 2
        yield Loading(np.zeros(len(pixels), np.int32), -variance)
        yield from self._loadings(pixels, 2 * variance / gain)


def make_pixel_posterior(problem: Problem, gain: Floats) -> PixelPosterior:
    """About the given gains of the zones, or coefficients of the harmonics."""
    if problem.gain.harmonic_lmax is not None:
        return ScaleFreeHarmonics(problem, gain)
    return GaussianPriorZones(problem, 1 / gain) if problem.sky_prior else ScaleFreeZones(problem)
