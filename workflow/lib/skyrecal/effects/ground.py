"""Ground pickup: one fraction of a radiometer's beam sees the ground, at all times and frequencies."""

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.effects.losses import Loss
from skyrecal.gaussian.scales import Variable
from skyrecal.sky.site import Ground


class GroundPickup(Loss):
    key = "ground"
    size = "fraction"
    usual = Ground(0.01, 0.01)
    variables = (
        Variable("ground_fraction", "ground_reference", judged=False),
        Variable("ground_temperature_k", "ground_reference", judged=False),
    )

    def shares(self, number: int, size: float, sky: tuple[Floats, Floats] | None = None) -> tuple[Floats, Floats]:
        share = np.full(np.count_nonzero(self.inputs.observations.reference == number), size)
        return share, share

    def slopes(self, number: int, size: float) -> tuple[Floats, Floats, Floats]:
        observations = self.inputs.observations
        rows = observations.rows_of(number)
        ones = np.ones((rows.stop - rows.start, 1))
        return ones, ones, np.full(len(observations.frequency_mhz), 1 / (1 - size))

    def tolerance(self, number: int) -> float:
        return 0.003
