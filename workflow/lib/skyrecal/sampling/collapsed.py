"""The collapsed sampler, as chains see it."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays
from skyrecal.sampling.kernels import Hamiltonian, Independence
from skyrecal.sampling.posterior import select
from skyrecal.sampling.tuning import peak_state

_WARMUP_DRAWS = 20


@dataclass(frozen=True)
class Collapsed:
    kernel: Independence | Hamiltonian
    warmup_blocks = 0

    @property
    def block_size(self) -> int:
        return self.kernel.block_size

    def start(self, rng: np.random.Generator) -> Arrays:
        """A short run of its own from the mode, which these kernels forget within a few steps."""
        return self.advance(peak_state(self.kernel.posterior, rng), _WARMUP_DRAWS, rng)[0]

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws = self.kernel.advance(state, count, rng)
        return select(draws, [-1]), draws
