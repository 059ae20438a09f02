"""The collapsed posterior over (node, position, cell noise), and the Gaussian mixture that approximates it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from skyrecal.arrays import Arrays, Floats, Ints
from skyrecal.model.density import Density
from skyrecal.model.local_model import LocalModel
from skyrecal.sampling.nodes import Node

_LEAST_EFFECTIVE_SHARE = 0.25  # of the nodes


def _effective_count(log_weights: Floats) -> float:
    return float(1 / (special.softmax(log_weights) ** 2).sum())


@dataclass(frozen=True)
class Posterior:
    """A state is a set of arrays, with one entry for each point: see `states`."""

    density: Density
    nodes: list[Node]
    log_weights: Floats  # added to each node's density
    log_shares: Floats  # the mixture's weight on each node
    raw_log_shares: Floats  # as the quadrature gave them
    tempering: float = 1.0  # the power to which those were raised
    exact: bool = True  # whether weights include the correction for the variance of the cells' noise

    @classmethod
    def of(cls, local: LocalModel, nodes: list[Node], share: Floats) -> "Posterior":
        """With dozens of scales, one or two nodes take nearly all the weight by chance, and the scales' uncertainty
        is lost. The weights are then tempered, at the same sum, until a quarter of the nodes count.
        The fit says so in its notes."""
        density = Density(local, [node.likelihood for node in nodes], share)
        heights = density.log_density(np.array([node.gaussian.mean for node in nodes]), np.arange(len(nodes)))
        peaks, power = heights + [node.log_weight for node in nodes], 1.0
        if _effective_count(peaks) < (least := _LEAST_EFFECTIVE_SHARE * len(nodes)):
            power = optimize.brentq(lambda power: _effective_count(power * peaks) - least, 0.0, 1.0)
        log_shares = special.log_softmax(power * peaks)
        log_weights = log_shares + special.logsumexp(peaks) - heights
        return cls(density, nodes, log_weights, log_shares, special.log_softmax(peaks), power)

    @property
    def size(self) -> int:
        return len(self.nodes[0].gaussian.mean)

    @property
    def effective_nodes(self) -> float:
        return _effective_count(self.raw_log_shares)

    @property
    def heaviest(self) -> int:
        return int(np.argmax(self.log_shares))

    def pick_nodes(self, rng: np.random.Generator, count: int) -> Ints:
        return rng.choice(len(self.nodes), count, p=np.exp(self.log_shares))

    def theta(self, node: Ints, positions: Floats) -> Floats:
        theta = np.empty_like(positions)
        for number in np.unique(node):
            own, gaussian = node == number, self.nodes[number].gaussian
            theta[own] = gaussian.mean + positions[own] @ gaussian.root.T
        return theta

    def force(self, node: Ints, positions: Floats) -> Floats:
        """The gradient in position of the log density over the mixture's."""
        gradient = self.density.gradient(self.theta(node, positions), node)
        for number in np.unique(node):
            gradient[node == number] = gradient[node == number] @ self.nodes[number].gaussian.root
        return gradient + positions

    def states(self, node: Ints, positions: Floats, rng: np.random.Generator) -> Arrays:
        """Full states of the chain at these points, with fresh draws of the cells' noise."""
        completed = self.density.complete(self.theta(node, positions), node, rng)
        log_proposal = self.log_shares[node] - 0.5 * ((positions**2).sum(axis=1) + self.size * np.log(2 * np.pi))
        log_ratio = completed.log_density + self.log_weights[node] - log_proposal
        return {
            "node": node,
            "position": positions,
            "values": completed.values,
            "cell_noise_k": completed.cell_noise_k,
            "log_ratio": np.where(np.isnan(log_ratio), -np.inf, log_ratio),
            "correction": completed.correction * self.exact,
            "acceptance": np.zeros(len(node)),
        }

    def proposals(self, rng: np.random.Generator, count: int) -> Arrays:
        node = np.sort(self.pick_nodes(rng, count))  # so that a batch meets few nodes
        states, order = self.states(node, rng.standard_normal((count, self.size)), rng), rng.permutation(count)
        return {name: values[order] for name, values in states.items()}

    def peak_states(self, rng: np.random.Generator, count: int) -> Arrays:
        return self.states(np.full(count, self.heaviest), np.zeros((count, self.size)), rng)

    def without_correction(self) -> "Posterior":
        return replace(self, exact=False)


def log_weights(states: Arrays) -> Floats:
    """The logarithm of the posterior over the mixture."""
    return states["log_ratio"] + states["correction"]
