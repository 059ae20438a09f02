"""Markov kernels on the collapsed posterior. Each takes a state and returns a block of draws that follow it."""

from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.sampling.posterior import Posterior, joined, log_weights, select

_Point = tuple[int, Floats, float]  # node, position and log ratio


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
    block_size = 20
    name = "hamiltonian"

    @np.errstate(all="ignore")
    def _trajectory(self, number: int, position: Floats, rng: np.random.Generator) -> tuple[Floats, float]:
        """A proposal, and the change in the Gaussian part of the energy."""
        node, momentum = self.posterior.nodes[number], rng.standard_normal(len(position))
        # A little over a quarter turn forgets the start, and the jitter avoids resonances.
        angle = rng.uniform(0.4, 0.7) * np.pi / self.steps
        energy = momentum @ momentum + position @ position
        cosine, sine = np.cos(angle / 2), np.sin(angle / 2)
        for _ in range(self.steps):
            position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
            momentum += angle * (node.density.gradient(node.theta(position)) @ node.gaussian.root + position)
            position, momentum = cosine * position + sine * momentum, cosine * momentum - sine * position
        return position, float(0.5 * (momentum @ momentum + position @ position - energy))

    def _swap(self, point: _Point, rng: np.random.Generator) -> _Point:
        if len(self.posterior.nodes) == 1:
            return point
        other = int(self.posterior.pick_nodes(rng, 1)[0])
        proposed = self.posterior.log_ratio(other, point[1])
        return (other, point[1], proposed) if proposed + rng.standard_exponential() > point[2] else point

    def _reversible_step(self, point: _Point, rng: np.random.Generator) -> tuple[_Point, bool]:
        """On the density without its correction: to another node, along a trajectory, and to another node."""
        number, position, height = point = self._swap(point, rng)
        proposal, energy = self._trajectory(number, position, rng)
        proposed = self.posterior.log_ratio(number, proposal) if np.isfinite(energy) else -np.inf
        accepted = bool(proposed - energy + rng.standard_exponential() > height)
        return self._swap((number, proposal, proposed) if accepted else point, rng), accepted

    def advance(self, state: Arrays, count: int, rng: np.random.Generator) -> Arrays:
        posterior, current = self.posterior, select(state, [-1])
        point = int(current["node"][0]), current["position"][0], float(current["log_ratio"][0])
        points, states, moves = [], [], []
        for _ in range(count * self.repeats):
            proposal, accepted = self._reversible_step(point, rng)
            if posterior.exact:  # a second stage, which weighs the step by the correction
                candidate = posterior.states(np.array([proposal[0]]), proposal[1][None], rng)
                if candidate["correction"][0] + rng.standard_exponential() > current["correction"][0]:
                    current = candidate
                else:
                    proposal, accepted = point, False
            point = proposal
            points.append(point)
            states.append(current)
            moves.append(accepted)
        kept = slice(self.repeats - 1, None, self.repeats)
        if posterior.exact:
            draws = joined(states[kept])
        else:
            numbers, positions, _ = zip(*points[kept], strict=True)
            draws = posterior.states(np.array(numbers), np.array(positions), rng)
        return draws | {"acceptance": np.reshape(moves, (count, self.repeats)).mean(axis=1)}
