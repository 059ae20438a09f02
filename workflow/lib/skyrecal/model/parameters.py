"""The parameters that are sampled one by one, their coordinates and their priors.

A point `theta` holds departures from a centre, in coordinates that make the model as linear as it can be:

    gain             h = (h0 + theta) exp(-shear @ change), with h = 1/gain
    index            such that the zone's brightness at the pivot frequency is linear in theta
    reference_scale  b = 1 + theta, with b = scale0 / scale
    the others       value0 + theta

The shear moves h along with the offsets and indices, so that a zone's mean brightness in the references stays put.
"""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Bools, Floats, Ints
from skyrecal.data.cells import offset_zone, spectral_zone, valid_pixels
from skyrecal.data.observations import Observations, consecutive
from skyrecal.data.problem import Problem

NAMES = ("gain", "offset_k", "index", "curvature", "reference_scale", "zero_level_k")
_TIGHT_GAIN_PRIOR = 0.005


@dataclass(frozen=True)
class ChannelGroups:
    """The channels that share each scale or zero level."""

    members: Floats  # (group, channel), 0 or 1
    names: list[str]
    reference: Ints


def _channel_groups(
    problem: Problem, observations: Observations, free: list[bool], per_channel: list[bool]
) -> ChannelGroups:
    members, names, owners = [], list[str](), list[int]()
    for number, reference in enumerate(problem.references):
        own = observations.reference_of_channel == number
        if free[number] and per_channel[number]:
            members += list(np.eye(len(own))[own])
            names += [f"{reference.name} {frequency:.10g} MHz" for frequency in observations.frequency_mhz[own]]
        elif free[number]:
            members.append(own)
            names.append(reference.name)
        owners += [number] * (len(names) - len(owners))
    matrix = np.array(members, dtype=float).reshape(-1, len(observations.frequency_mhz))
    return ChannelGroups(matrix, names, np.array(owners, dtype=int))


class Parameters:
    """The layout of theta and the Gaussian priors, which no centre changes. A flat prior is infinitely wide."""

    def __init__(self, problem: Problem, observations: Observations) -> None:
        self.problem, spectrum, references = problem, problem.spectrum, problem.references
        self.scales = _channel_groups(
            problem, observations, [r.scale_sigma > 0 for r in references], [r.scale_per_channel for r in references]
        )
        self.zero_levels = _channel_groups(
            problem,
            observations,
            [r.zero_level_sigma_k > 0 for r in references],
            [r.zero_level_per_channel for r in references],
        )
        n_index = len(spectrum.zones.labels) if spectrum.model == "zones" and spectrum.zones else 0
        n_offset = len(problem.offset.zones.labels) if problem.offset else 0
        priors: list[tuple[Floats, Floats | float]] = [
            _gain_prior(problem),
            (np.zeros(n_offset), problem.offset.prior_sigma_k if problem.offset else np.inf),
            (np.full(n_index, spectrum.index), spectrum.index_sigma if spectrum.index_prior == "gaussian" else np.inf),
            (np.full(n_index * spectrum.fit_curvature, spectrum.curvature), spectrum.curvature_sigma),
            (np.ones(len(self.scales.names)), np.array([r.scale_sigma for r in references])[self.scales.reference]),
            (
                np.array([r.zero_level_k for r in references], dtype=float)[self.zero_levels.reference],
                np.array([r.zero_level_sigma_k for r in references])[self.zero_levels.reference],
            ),
        ]
        self.part = dict(zip(NAMES, consecutive([len(mean) for mean, _ in priors]), strict=True))
        self.prior_mean = np.concatenate([mean for mean, _ in priors])
        self.prior_sigma = np.concatenate([np.broadcast_to(sigma, len(mean)) for mean, sigma in priors])
        self.size = len(self.prior_mean)
        self.log_frequency = observations.log_frequency
        self.channel_weight = observations.per_channel(observations.noise_k**-2.0)
        signal = observations.per_channel((observations.data_k / observations.noise_k) ** 2) + 1e-300
        # The mean of x and of x^2 where the references measure the sky best.
        self.pivot = np.array([np.average(self.log_frequency**power, weights=signal) for power in (1, 2)])
        self.shear = self._shear()

    def _shear(self) -> Floats:
        problem, shear = self.problem, np.zeros((self.part["gain"].stop, self.size))
        if problem.gain.prior_sigma is not None and problem.gain.prior_sigma < _TIGHT_GAIN_PRIOR:
            return shear  # the prior holds h itself, and a shear would bend it
        pixels = valid_pixels(problem)
        zone = problem.gain.zones.index[pixels] * (problem.gain.harmonic_lmax is None)
        brightness = abs(problem.target.temperature_k[pixels]) + problem.target.noise_k[pixels]
        total = np.bincount(zone, brightness)
        for name, other, weights in (
            ("offset_k", offset_zone, np.full(len(pixels), -1.0)),
            ("index", spectral_zone, brightness * self.pivot[0]),
            ("curvature", spectral_zone, brightness * self.pivot[1]),
        ):
            if count := shear[:, self.part[name]].shape[1]:
                sums = np.bincount(zone * count + other(problem, pixels), weights, len(total) * count)
                shear[:, self.part[name]] = sums.reshape(-1, count) / total[:, None]
        return shear

    def split(self, values: Floats) -> Arrays:
        return {name: values[..., part] for name, part in self.part.items() if part.stop > part.start}


def _gain_prior(problem: Problem) -> tuple[Floats, float]:
    gain = problem.gain
    sigma = np.inf if gain.prior_sigma is None else gain.prior_sigma
    if gain.harmonic_lmax is None:
        return np.ones(len(gain.zones.labels)), sigma
    # Equal widths, which add up to `sigma` in the gain of every pixel.
    return np.eye(1, (gain.harmonic_lmax + 1) ** 2)[0], sigma / (gain.harmonic_lmax + 1)


@dataclass(frozen=True)
class Point:
    """A batch of points, along the first axis."""

    theta: Floats
    inverse_gain: Floats
    change: Floats  # theta, but with the indices' own departures
    damping: Floats  # exp(-shear @ change)
    values: Floats  # the physical parameters, in the order of theta


class Chart:
    """The coordinates about one centre."""

    def __init__(self, parameters: Parameters, centre: Floats) -> None:
        self.parameters, self.centre = parameters, centre
        self.harmonic = parameters.problem.gain.harmonic_lmax is not None
        self._gain, self._scale = parameters.part["gain"], parameters.part["reference_scale"]
        self._inverse_gain = centre[self._gain] if self.harmonic else 1 / centre[self._gain]
        self._index = parameters.part["index"]
        zones = np.arange(self._index.stop - self._index.start)
        # Takes a change of the indices and curvatures to that of each zone's log brightness at the pivot.
        self.to_pivot = np.zeros((parameters.size, len(zones)))
        for name, lever in zip(("index", "curvature"), parameters.pivot, strict=True):
            if (part := parameters.part[name]).stop > part.start:
                self.to_pivot[part.start + zones, zones] = lever
        # With references on both sides of the target the pivot is near zero, and the index is best left as it is.
        self._bent = len(zones) > 0 and abs(parameters.pivot[0]) > 0.2
        self._log_volume_slope = -parameters.shear.sum(axis=0) - self._bent * self.to_pivot.sum(axis=1)
        sigma, spectrum = parameters.prior_sigma, parameters.problem.spectrum
        self._precision = sigma**-2.0
        self._log_norm = (
            -np.log(np.sqrt(2 * np.pi) * sigma[np.isfinite(sigma)]).sum() + np.log(centre[self._scale]).sum()
        )
        self._jeffreys = spectrum.model == "zones" and spectrum.index_prior == "jeffreys"

    def point(self, theta: Floats) -> Point:
        change = theta
        if self._bent:
            change, brightening = theta.copy(), theta @ self.to_pivot
            change[:, self._index] += (np.log1p(brightening) - brightening) / self.parameters.pivot[0]
        damping = np.exp(-change @ self.parameters.shear.T)
        inverse_gain = (self._inverse_gain + theta[:, self._gain]) * damping
        values = self.centre + change
        values[:, self._gain] = 2 * self._inverse_gain - inverse_gain if self.harmonic else 1 / inverse_gain
        values[:, self._scale] = self.centre[self._scale] / (1 + theta[:, self._scale])
        return Point(theta, inverse_gain, change, damping, values)

    def theta(self, values: Floats) -> Floats:
        """The inverse of `point`."""
        theta, gain = values - self.centre, values[:, self._gain]
        inverse_gain = 2 * self._inverse_gain - gain if self.harmonic else 1 / gain
        theta[:, self._gain] = inverse_gain * np.exp(theta @ self.parameters.shear.T) - self._inverse_gain
        theta[:, self._scale] = self.centre[self._scale] / values[:, self._scale] - 1
        if self._bent:
            log_brightening = theta @ self.to_pivot
            theta[:, self._index] += (np.expm1(log_brightening) - log_brightening) / self.parameters.pivot[0]
        return theta

    def contains(self, point: Point) -> Bools:
        return point.values[:, self._scale].min(axis=1, initial=1.0) > 0

    def _index_information(self, spectra: Floats) -> Floats:
        """The Fisher information of each zone's index, channel by channel, but for a constant."""
        return self.parameters.channel_weight * (self.parameters.log_frequency * spectra) ** 2

    def log_prior(self, point: Point, spectra: Floats) -> Floats:
        """The density in theta."""
        total = self._log_norm - 0.5 * (point.values - self.parameters.prior_mean) ** 2 @ self._precision
        total += point.change @ self._log_volume_slope - 2 * np.log1p(point.theta[:, self._scale]).sum(axis=1)
        if not self.harmonic:
            total -= 2 * np.log(point.inverse_gain).sum(axis=1)
        return total + self.log_jeffreys(spectra)

    def log_jeffreys(self, spectra: Floats) -> Floats:
        if not self._jeffreys:
            return np.zeros(len(spectra))
        return 0.5 * np.log(self._index_information(spectra).sum(axis=2)).sum(axis=1)

    def prior_slopes(self, spectra: Floats) -> Floats | float:
        """The gradient of `log_prior` in the logarithm of the spectra, at one point."""
        if not self._jeffreys:
            return 0.0
        information = self._index_information(spectra)
        return information / information.sum(axis=1, keepdims=True)

    def gradient(self, point: Point, cotangent: Floats) -> Floats:
        """The gradient in theta of `log_prior` plus a function whose gradient is `cotangent`, at one point.

        The cotangent is with respect to h for the gains, and to `change` for all else.
        """
        values, inverse_gain, b = point.values[0], point.inverse_gain[0], 1 + point.theta[0, self._scale]
        slope = (self.parameters.prior_mean - values) * self._precision
        gain_slope = slope[self._gain]
        slope[self._gain] = -gain_slope if self.harmonic else -(gain_slope / inverse_gain + 2) / inverse_gain
        slope[self._scale] = -(slope[self._scale] * values[self._scale] + 2) / b
        slope += cotangent
        through_shear = (slope[self._gain] * inverse_gain) @ self.parameters.shear
        slope[self._gain] *= point.damping[0]
        slope += self._log_volume_slope - through_shear
        if self._bent:
            bend = np.expm1(-point.change[0] @ self.to_pivot) / self.parameters.pivot[0]
            slope += self.to_pivot @ (slope[self._index] * bend)
        return slope
