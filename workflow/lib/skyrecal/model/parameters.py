"""The parameters that are sampled one by one: where each lies in the vector, and its prior."""

from typing import get_args

import numpy as np

from skyrecal.arrays import Arrays, Floats, consecutive
from skyrecal.data.cells import offset_zone, spectral_zone, valid_pixels
from skyrecal.data.inputs import Inputs
from skyrecal.effects.interface import Parameter, Role

_TIGHT_GAIN_PRIOR = 0.005


class Parameters:
    """`part` gives each role's slice of the vector, which may be empty. A flat prior is infinitely wide."""

    def __init__(self, inputs: Inputs, listed: list[Parameter]) -> None:
        self.problem, observations = inputs.problem, inputs.observations
        self.of_role = {parameter.role: parameter for parameter in listed}
        roles: tuple[Role, ...] = get_args(Role)
        sizes = [len(self.of_role[role].labels) if role in self.of_role else 0 for role in roles]
        self.part, self.size = dict(zip(roles, consecutive(sizes), strict=True)), sum(sizes)
        self.sampled = [self.of_role[role] for role, size in zip(roles, sizes, strict=True) if size]
        self.prior_mean, self.prior_sigma = np.zeros((2, self.size))
        for parameter in self.sampled:
            part = self.part[parameter.role]
            self.prior_mean[part], self.prior_sigma[part] = parameter.prior_mean, parameter.prior_sigma
        self.log_frequency = observations.log_frequency
        self.channel_weight = observations.per_channel(observations.noise_k**-2.0)
        signal = observations.per_channel((observations.data_k / observations.noise_k) ** 2) + 1e-300
        # The mean of x and of x^2 where the references measure the sky best.
        self.pivot = np.array([np.average(self.log_frequency**power, weights=signal) for power in (1, 2)])
        self.shear = self._shear()

    def _shear(self) -> Floats:
        """How far each inverse gain must move with the other parameters for its zone to look the same."""
        problem, shear = self.problem, np.zeros((self.part["gain"].stop, self.size))
        if problem.gain.prior_sigma is not None and problem.gain.prior_sigma < _TIGHT_GAIN_PRIOR:
            return shear  # the prior holds h itself, and a shear would bend it
        pixels = valid_pixels(problem)
        zone = problem.gain.zones.index[pixels] * (problem.gain.harmonic_lmax is None)
        brightness = abs(problem.target.temperature_k[pixels]) + problem.target.noise_k[pixels]
        total = np.bincount(zone, brightness)
        for part, other, weights in (
            (self.part["offset"], offset_zone, np.full(len(pixels), -1.0)),
            (self.part["index"], spectral_zone, brightness * self.pivot[0]),
            (self.part["curvature"], spectral_zone, brightness * self.pivot[1]),
        ):
            if count := part.stop - part.start:
                sums = np.bincount(zone * count + other(problem, pixels), weights, len(total) * count)
                shear[:, part] = sums.reshape(-1, count) / total[:, None]
        return shear

    def named(self, values: Floats) -> Arrays:
        return {parameter.variable.name: values[..., self.part[parameter.role]] for parameter in self.sampled}

    def channels(self, role: Role) -> Floats:
        """For a receiver's role: which channels each of its unknowns acts on."""
        return self.of_role[role].channels if role in self.of_role else np.zeros((0, len(self.log_frequency)))

    def per_channel(self, role: Role, values: Floats) -> Floats:
        """The scale or the zero level of each channel."""
        if role in self.of_role:
            return self.of_role[role].per_channel(values[..., self.part[role]])
        return np.full(len(self.log_frequency), 1.0 if role == "scale" else 0.0)
