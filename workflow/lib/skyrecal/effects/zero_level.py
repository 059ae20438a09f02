"""A reference's zero level: one for the instrument, or one for each channel."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Arrays
from skyrecal.effects.interface import Effect, Parameter, Trial, receiver_parameter, trial_of_references
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable

_ZERO_LEVEL = Variable("zero_level_k", "zero_level_group")


class ZeroLevel(Effect):
    key, stage = "zero_level_sigma_k", "receiver"

    @property
    def in_paper(self) -> bool:
        return not any(reference.zero_level_sigma_k for reference in self.problem.references)

    def is_on(self) -> bool:
        return any(reference.zero_level_k or reference.zero_level_sigma_k for reference in self.problem.references)

    def parameters(self) -> list[Parameter]:
        settings = [(r.zero_level_k, r.zero_level_sigma_k, r.zero_level_per_channel) for r in self.problem.references]
        return [receiver_parameter(self.inputs, "zero_level", _ZERO_LEVEL, self.key, settings)]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        zero_level_k = self.parameters()[0].per_channel(values.get(_ZERO_LEVEL.name, np.zeros(0)))
        return replace(signal, data_k=signal.data_k + zero_level_k[self.inputs.observations.channel])

    def trial(self) -> Trial | None:
        observations = self.inputs.observations
        usual_k = float(f"{0.02 * np.quantile(abs(observations.data_k[observations.valid]), 0.1):.1g}")
        return trial_of_references(self.problem, "zero_level_sigma_k", usual_k)
