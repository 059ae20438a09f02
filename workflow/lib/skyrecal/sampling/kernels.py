"""Markov kernels on the collapsed posterior. Each takes a state and returns a block of draws that follow it."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints, joined, select
from skyrecal.sampling.posterior import Posterior, log_weights


def metropolis_path(weights: Floats, rng: np.random.Generator) -> Ints:
    """Where an independence chain stands after each proposal. Entry 0 of the log weights is its start."""
    path, current, listed = [], 0, weights.tolist()
    for number, margin in enumerate(rng.standard_exponential(len(weights) - 1).tolist(), start=1):
        if listed[number] + margin > listed[current]:
            current = number
        path.append(current)
    return np.array(path)


@dataclass(frozen=True)
class Independence:
    """Proposes from the Gaussian mixture, a whole block at a time."""

    posterior: Posterior
    repeats: int = 1  # steps for each stored draw
    metropolis: bool = True  # False takes every proposal that the priors allow: the Gaussian, not the posterior
    block_size = 125

    @property
    def name(self) -> str:
        return "independence" if self.metropolis else "gaussian approximation"

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        candidates = joined([select(state, [-1]), self.posterior.proposals(rng, count * self.repeats)])
        weights = log_weights(candidates)
        path = metropolis_path(weights if self.metropolis else np.where(np.isfinite(weights), 0.0, -np.inf), rng)
        moved = (np.diff(path, prepend=0) > 0).reshape(count, self.repeats)
        return select(candidates, path[self.repeats - 1 :: self.repeats]) | {"acceptance": moved.mean(axis=1)}


@dataclass(frozen=True)
class Hamiltonian:
    """Follows the posterior where it curves. The Gaussian part of the motion is a rotation, done exactly."""

    posterior: Posterior
    steps: int
    repeats: int = 1
    block_size = 5
    name = "hamiltonian"

    @np.errstate(all="ignore")
    def _step(self, state: Arrays, rng: np.random.Generator) -> Arrays:
        """Every walker tries a trajectory that passes to another node halfway, which keeps it reversible."""
        posterior, position, count = self.posterior, state["position"], len(state["node"])
        momentum, other = rng.standard_normal(position.shape), posterior.pick_nodes(rng, count)
        halfway = (self.steps + rng.integers(2, size=count)) // 2
        # A little over a quarter turn forgets the start, and the jitter avoids resonances.
        angle = rng.uniform(0.45, 0.7, (count, 1)) * np.pi / self.steps
        before, cosine, sine = (momentum**2 + position**2).sum(axis=1), np.cos(angle / 2), np.sin(angle / 2)
        for step in range(self.steps):
            position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
            momentum += angle * posterior.force(np.where(step < halfway, state["node"], other), position)
            position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
        moved, energy = posterior.states(other, position, rng), 0.5 * ((momentum**2 + position**2).sum(axis=1) - before)
        accepted = log_weights(moved) - energy + rng.standard_exponential(count) > log_weights(state)
        return select(joined([state, moved]), np.arange(count) + count * accepted) | {"acceptance": accepted * 1.0}

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        """`state` has an entry for each walker, and the draws take the walkers in turn."""
        draws = []
        for _ in range(count // len(state["node"])):
            for _ in range(self.repeats):
                state = self._step(state, rng)
            draws.append(state)
        return joined(draws)
