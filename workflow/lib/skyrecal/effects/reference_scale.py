"""A reference's scale: one for the instrument, or one for each channel."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Arrays
from skyrecal.data.inputs import Inputs
from skyrecal.effects.interface import (
    Effect,
    Parameter,
    Trial,
    receiver_parameter,
    references_with,
    trial_of_references,
)
from skyrecal.effects.signal import Signal
from skyrecal.gaussian.scales import Variable

_SCALE = Variable("reference_scale", "scale_group")


class ReferenceScale(Effect):
    key, stage = "scale_sigma", "receiver"

    def __init__(self, inputs: Inputs) -> None:
        super().__init__(inputs)
        if not references_with(self.problem, "scale_sigma"):
            self.key = "scale"  # for messages: it is all that the user has set

    def is_on(self) -> bool:
        return any(reference.scale_sigma or reference.scale != 1 for reference in self.problem.references)

    def parameters(self) -> list[Parameter]:
        settings = [(own.scale, own.scale_sigma, own.scale_per_channel) for own in self.problem.references]
        return [receiver_parameter(self.inputs, "scale", _SCALE, self.key, settings)]

    def apply(self, signal: Signal, values: Arrays) -> Signal:
        scale = self.parameters()[0].per_channel(values.get(_SCALE.name, np.zeros(0)))
        return replace(signal, data_k=signal.data_k * scale[self.inputs.observations.channel])

    def trial(self) -> Trial | None:
        return trial_of_references(self.problem, "scale_sigma", 0.03)
