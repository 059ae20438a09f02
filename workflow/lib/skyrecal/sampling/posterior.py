"""The collapsed posterior over (node, position, cell noise), and the Gaussian mixture that approximates it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.sampling.marginal import batches
from skyrecal.sampling.nodes import Node


@dataclass(frozen=True)
class Posterior:
    nodes: list[Node]
    log_shares: Floats  # the mixture's weight on each node
    exact: bool = True  # whether weights include the correction for the variance of the cells' noise

    @classmethod
    def of(cls, nodes: list[Node]) -> "Posterior":
        peaks = [node.density.log_density(node.gaussian.mean[None])[0] + node.log_weight for node in nodes]
        return cls(nodes, special.log_softmax(peaks))

    @property
    def size(self) -> int:
        return len(self.nodes[0].gaussian.mean)

    @property
    def effective_nodes(self) -> float:
        return float(1 / np.exp(2 * self.log_shares).sum())

    def by_node(self, node_numbers: Ints, length: int | None = None) -> Iterator[tuple[Node, Ints]]:
        """Each node with batches of the entries that are at it, sized for vectors of `length` or for its density."""
        for number in np.unique(node_numbers):
            node, members = self.nodes[number], np.flatnonzero(node_numbers == number)
            for part in batches(len(members), length or node.density.length):
                yield node, members[part]

    def pick_nodes(self, rng: np.random.Generator, count: int) -> Ints:
        return rng.choice(len(self.nodes), count, p=np.exp(self.log_shares))

    def log_proposal(self, node_numbers: Ints, positions: Floats) -> Floats:
        return self.log_shares[node_numbers] - 0.5 * ((positions**2).sum(axis=-1) + self.size * np.log(2 * np.pi))

    def log_ratio(self, number: int, position: Floats) -> float:
        """The density over the mixture's at one point, without the correction."""
        node = self.nodes[number]
        log_density = node.density.log_density(node.theta(position)[None])[0] + node.log_weight
        return float(log_density - self.log_proposal(np.array(number), position))

    def states(self, node_numbers: Ints, positions: Floats, rng: np.random.Generator) -> Arrays:
        """Full states of the chain at these points, with fresh draws of the cells' noise."""
        count, n_cells = len(positions), len(self.nodes[0].density.share)
        values, noise_k = np.empty_like(positions), np.empty((count, n_cells), np.float32)
        log_ratio, correction = -self.log_proposal(node_numbers, positions), np.empty(count)
        for node, members in self.by_node(node_numbers):
            evaluation = node.density.evaluate(node.theta(positions[members]))
            with np.errstate(over="ignore"):
                noise_k[members], correction[members] = node.density.complete(evaluation, rng)
            values[members] = evaluation.state.point.values
            log_ratio[members] += evaluation.log_density + node.log_weight
        return {
            "node": node_numbers,
            "position": positions,
            "values": values,
            "cell_noise_k": noise_k,
            "log_ratio": log_ratio,
            "correction": correction * self.exact,
            "acceptance": np.zeros(count),
        }

    def proposals(self, rng: np.random.Generator, count: int) -> Arrays:
        return self.states(self.pick_nodes(rng, count), rng.standard_normal((count, self.size)), rng)

    def without_correction(self) -> "Posterior":
        return replace(self, exact=False)


def log_weights(states: Arrays) -> Floats:
    """The logarithm of the posterior over the mixture."""
    return states["log_ratio"] + states["correction"]


def select(states: Arrays, which: Ints | slice | list[int]) -> Arrays:
    return {name: values[which] for name, values in states.items()}


def joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
