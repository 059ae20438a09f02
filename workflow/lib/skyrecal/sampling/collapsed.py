"""The collapsed sampler, as chains see it.

Hamiltonian steps are far cheaper in batches, so one chain is then made of several independent walkers that step
together. Their draws are stored one walker after another, where their autocorrelation shows.
"""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, select
from skyrecal.sampling.kernels import Hamiltonian, Independence

_WARMUP_STEPS = 8
_LEAST_STEPS = 25  # for each walker


@dataclass(frozen=True)
class Collapsed:
    kernel: Independence | Hamiltonian
    draws: int
    warmup_blocks = 0

    @property
    def walkers(self) -> int:
        if isinstance(self.kernel, Independence):
            return 1
        posterior = self.kernel.posterior
        most = 50 if posterior.density.compressed else 4
        if self.kernel.repeats > 1:
            # Many short walks from the peak would miss a small posterior's tails, where steps are often refused.
            most = min(most, max(4, posterior.size // 25))
        return min(max(self.draws // _LEAST_STEPS, 1), most)

    @property
    def length(self) -> int:
        return -(-self.draws // self.walkers) * self.walkers

    @property
    def block_size(self) -> int:
        return self.kernel.block_size * self.walkers

    def start(self, rng: np.random.Generator) -> Arrays:
        """A short run of its own from the mode, which these kernels forget within a few steps."""
        steps = _WARMUP_STEPS if self.walkers > 4 else 20
        return self.advance(self.kernel.posterior.peak_states(rng, self.walkers), steps * self.walkers, rng)[0]

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> tuple[Arrays, Arrays]:
        draws = self.kernel.advance(state, count, rng)
        return select(draws, slice(-self.walkers, None)), draws

    def by_walker(self, chains: Arrays) -> Arrays:
        """From the order in which they were drawn."""
        order = np.arange(self.length).reshape(-1, self.walkers).T.ravel()[: self.draws]
        return {name: values[:, order] for name, values in chains.items()}
