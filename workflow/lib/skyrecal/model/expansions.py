"""What the target alone says of each pixel of the sky s, as a function of h = 1/gain and the offset o.

Each pixel is an independent Gaussian of mean mu and variance v. An expansion writes both as short sums,

    mu_p = sum over terms of loading_p * basis(h)[column_p] * (o or 1),    and v_p likewise,

so that each loading goes through the beams once, and sampling never touches a pixel. basis[0] is the constant 1.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import healpy as hp
import numpy as np
from numpy.polynomial import chebyshev

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.data.cells import valid_pixels
from skyrecal.data.problem import Problem
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.harmonics import real_harmonics

MAX_FLAT_GAIN = 50.0  # bounds the flat prior


def _least_inverse_gain(problem: Problem) -> float:
    return 1 / MAX_FLAT_GAIN if problem.gain.prior_sigma is None else 0.0


def target_cmb_k(problem: Problem) -> float:
    return float(cmb_k(problem.target.frequency_mhz, included=problem.target.includes_cmb))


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
class Term:
    column: Ints
    loading: Floats
    times_offset: bool = False


class Expansion(Protocol):
    target_log_likelihood: Floats  # log p(target | h) is this times the basis

    def basis(self, inverse_gain: Floats) -> Floats:
        """Shape (n, column), from (n, gain)."""

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        """The gradient of cotangent @ basis, at one point."""

    def contains(self, inverse_gain: Floats) -> Bools: ...

    def mean_terms(self, pixels: Ints) -> Iterator[Term]: ...

    def variance_terms(self, pixels: Ints) -> Iterator[Term]: ...


def _with_constant(*columns: Floats) -> Floats:
    return np.concatenate([np.ones((len(columns[0]), 1)), *columns], axis=1)


def _cmb_term(problem: Problem, pixels: Ints) -> Term:
    return Term(np.zeros(len(pixels), np.int32), np.full(len(pixels), -target_cmb_k(problem)))


class ScaleFreeZones:
    """mu = h (d - o) - CMB and v = h^2 noise^2, exactly."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, len(problem.gain.zones.labels)
        self.target_log_likelihood: Floats = np.zeros(1 + 2 * self.count)

    def basis(self, inverse_gain: Floats) -> Floats:
        return _with_constant(inverse_gain, inverse_gain**2)

    def pullback(self, inverse_gain: Floats, cotangent: Floats) -> Floats:
        return cotangent[1 : 1 + self.count] + 2 * inverse_gain * cotangent[1 + self.count :]

    def contains(self, inverse_gain: Floats) -> Bools:
        return inverse_gain.min(axis=1) > _least_inverse_gain(self.problem)

    def mean_terms(self, pixels: Ints) -> Iterator[Term]:
        column = 1 + self.problem.gain.zones.index[pixels]
        yield _cmb_term(self.problem, pixels)
        yield Term(column, self.problem.target.temperature_k[pixels])
        if self.problem.offset:
            yield Term(column, np.full(len(pixels), -1.0), times_offset=True)

    def variance_terms(self, pixels: Ints) -> Iterator[Term]:
        yield Term(1 + self.count + self.problem.gain.zones.index[pixels], self.problem.target.noise_k[pixels] ** 2)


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
        return (slopes * cotangent[1:].reshape(slopes.shape)).sum(axis=1) / (self.centre * self.HALF_WIDTH)

    def contains(self, inverse_gain: Floats) -> Bools:
        return (abs(self._position(inverse_gain)).max(axis=1) < 1) & (
            inverse_gain.min(axis=1) > _least_inverse_gain(self.problem)
        )

    def mean_terms(self, pixels: Ints) -> Iterator[Term]:
        for column, inverse_gain in self._at_nodes(pixels):
            yield Term(column, pixel_moments(self.problem, inverse_gain, 0.0, pixels)[0])

    def variance_terms(self, pixels: Ints) -> Iterator[Term]:
        for column, inverse_gain in self._at_nodes(pixels):
            yield Term(column, pixel_moments(self.problem, inverse_gain, 0.0, pixels)[1])


def gain_harmonics(problem: Problem, pixels: Ints) -> Iterator[Floats]:
    assert problem.gain.harmonic_lmax is not None
    return real_harmonics(hp.npix2nside(len(problem.target.temperature_k)), problem.gain.harmonic_lmax, pixels)


def harmonic_gain(problem: Problem, coefficients: Floats, pixels: Ints) -> Floats:
    gain = np.zeros((*coefficients.shape[:-1], len(pixels)))
    for coefficient, harmonic in zip(coefficients.T, gain_harmonics(problem, pixels), strict=True):
        gain += np.multiply.outer(coefficient, harmonic)
    return gain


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
        return cotangent[1:]

    def contains(self, inverse_gain: Floats) -> Bools:
        # Keeps the gain positive, and a step towards the mode within reach of the expansion.
        return np.linalg.norm(inverse_gain - self.centre, axis=1) < 0.5 * self.centre[0]

    def _terms(self, pixels: Ints, factor: Floats, times_offset: bool = False) -> Iterator[Term]:
        for number, harmonic in enumerate(gain_harmonics(self.problem, pixels), start=1):
            yield Term(np.full(len(pixels), number, np.int32), factor * harmonic, times_offset)

    def mean_terms(self, pixels: Ints) -> Iterator[Term]:
        squared = harmonic_gain(self.problem, self.centre, pixels) ** -2.0
        yield _cmb_term(self.problem, pixels)
        yield from self._terms(pixels, squared * self.problem.target.temperature_k[pixels])
        if self.problem.offset:
            yield from self._terms(pixels, -squared, times_offset=True)

    def variance_terms(self, pixels: Ints) -> Iterator[Term]:
        gain = harmonic_gain(self.problem, self.centre, pixels)
        variance = (self.problem.target.noise_k[pixels] / gain) ** 2
        yield Term(np.zeros(len(pixels), np.int32), -variance)
        yield from self._terms(pixels, 2 * variance / gain)


def make_expansion(problem: Problem, gain: Floats) -> Expansion:
    """About the given gains of the zones, or coefficients of the harmonics."""
    if problem.gain.harmonic_lmax is not None:
        return ScaleFreeHarmonics(problem, gain)
    return GaussianPriorZones(problem, 1 / gain) if problem.sky_prior else ScaleFreeZones(problem)
