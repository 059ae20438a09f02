"""What the ground and the ionosphere share: each takes a part of a radiometer's sky, and adds its own glow."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from skyrecal.arrays import Arrays, Floats
from skyrecal.data.problem import DriftScan
from skyrecal.effects.interface import About, Drawn, Effect, Expansion, Trial, references_with, trial_of_references
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable, VarianceTerm
from skyrecal.gaussian.terms import Columns, Term

_LONGEST_STEP = 0.05


class Loss(Effect):
    """y becomes y - lost y + glowing temperature. Both shares depend on one size for each reference."""

    stage = "receiver"
    size: ClassVar[str]  # the name of its setting, whose prior's width is that with "_sigma"
    variables: ClassVar[tuple[Variable, Variable]]  # for the size and the temperature
    usual: ClassVar[Any]

    def shares(self, number: int, size: float, sky: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats]:
        """Lost and glowing, in each of a reference's entries. Without a `Signal.coarse_sky`, of the rough sky."""
        raise NotImplementedError

    def slopes(self, number: int, size: float) -> tuple[Floats, Floats, Floats]:
        """With the size, -ln(1 - share) grows as a pattern times a spectrum: that of each share, and the spectrum."""
        raise NotImplementedError

    def tolerance(self, number: int) -> float:
        """A change of the size that is small enough to be linear."""
        raise NotImplementedError

    def is_on(self) -> bool:
        return bool(self._settings)

    @property
    def _settings(self) -> dict[int, Any]:
        return {number: getattr(own, self.key) for number, own in references_with(self.problem, self.key)}

    def _names(self, number: int) -> tuple[str, str]:
        name = f"{self.key}: {self.problem.references[number].name}"
        return name, f"{name}: temperature"

    def _size(self, number: int, values: Arrays) -> float:
        return float(values.get(self._names(number)[0], np.zeros(1))[0])

    def expansions(self) -> dict[str, Expansion]:
        return {self._names(n)[0]: Expansion(np.zeros(1), self.tolerance(n), _LONGEST_STEP) for n in self._settings}

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        data_k = signal.data_k.copy()
        sky = signal.coarse_sky(self.inputs)
        for number, setting in self._settings.items():
            own = self.inputs.observations.reference == number
            lost, glowing = self.shares(number, self._size(number, values), sky)
            temperature_k = setting.temperature_k + values.get(self._names(number)[1], 0.0)
            data_k[own] += glowing * temperature_k - lost * data_k[own]
        return replace(signal, data_k=data_k)

    def _mean_in_channels(self, number: int, share: Floats) -> Floats:
        observations = self.inputs.observations
        channel = observations.channel[observations.reference == number]
        size = len(observations.frequency_mhz)
        return np.bincount(channel, share, size) / np.bincount(channel, minlength=size).clip(1)

    def transmission(self, origin: Arrays) -> Floats | float:
        lost = (self._mean_in_channels(n, self.shares(n, self._size(n, origin))[0]) for n in self._settings)
        return 1 - sum(lost)

    def terms(self, about: About) -> list[Term]:
        observations = self.inputs.observations
        terms = []
        for number, setting in self._settings.items():
            rows = observations.rows_of(number)
            size = self._size(number, about.origin)
            of_sky, of_glow, spectrum = self.slopes(number, size)
            passed = about.channel_scale * (observations.reference_of_channel == number)
            columns = [
                Columns(-of_sky * about.seen_sky_k[rows, zone, None], own * spectrum * passed, rows.start)
                for zone, own in enumerate(about.spectra)
            ]
            glow_k = setting.temperature_k - self.inputs.channel_cmb_k
            columns.append(Columns(of_glow, glow_k * spectrum * passed, rows.start))
            variance = VarianceTerm(getattr(setting, f"{self.size}_sigma") ** 2)
            name, of_temperature = self._names(number)
            terms.append(Term(name, tuple(columns), (variance,), getattr(setting, self.size)))

            glowing = self._mean_in_channels(number, self.shares(number, size)[1])
            warmer = Columns(of_glow / of_glow.mean(), glowing / (1 - glowing) * passed, rows.start)
            terms.append(Term(of_temperature, (warmer,), (VarianceTerm(setting.temperature_sigma_k**2),)))
        return terms

    def report(self, amplitudes: Arrays) -> list[Drawn]:
        labels = [self.problem.references[number].name for number in self._settings]
        sizes = [amplitudes[self._names(number)[0]] for number in self._settings]
        temperatures_k = [own.temperature_k + amplitudes[self._names(n)[1]] for n, own in self._settings.items()]
        return [
            Drawn(self.variables[0], labels, np.hstack(sizes)),
            Drawn(self.variables[1], labels, np.hstack(temperatures_k)),
        ]

    def trial(self) -> Trial | None:
        maps = [number for number, own in enumerate(self.problem.references) if not isinstance(own.data, DriftScan)]
        trial = trial_of_references(self.problem, self.key, self.usual, skipped=maps)
        keys = ", ".join(f"{key}: {getattr(self.usual, key):g}" for key in (self.size, f"{self.size}_sigma"))
        return trial and replace(trial, value=f"{{{keys}}}")
