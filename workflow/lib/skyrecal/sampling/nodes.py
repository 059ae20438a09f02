"""Quadrature over the prior scales.

Each value of the scales costs a Cholesky factor of some thousand amplitudes, so a chain cannot visit a new one at
each step. It moves instead among a few dozen nodes, spread by a Sobol sequence over the Gaussian that fits the
scales' posterior, and weighted so that their sum estimates the integral.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skyrecal.arrays import Arrays, Floats, prefixed, unprefixed
from skyrecal.gaussian.marginal import Marginal
from skyrecal.gaussian.scales import log_scale_prior
from skyrecal.model.density import Density
from skyrecal.model.likelihoods import Likelihood, make_likelihood, stored_likelihood
from skyrecal.model.local_model import LocalModel
from skyrecal.parallel import parallel_stream
from skyrecal.sampling.chains import Stream, generator
from skyrecal.sampling.interface import Progress
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.newton import Gaussian, find_mode, refine

_MAX_NODES, _MIN_NODES = 32, 8
_MANY_MODES = 2000  # so many measure a few scales well, and make each node costly
_MEMORY_BYTES = 1.5e9


@dataclass(frozen=True)
class Node:
    """One value of the scales. theta = gaussian.mean + gaussian.root @ position, for a nearly normal position."""

    likelihood: Likelihood
    gaussian: Gaussian
    log_weight: float  # of the quadrature, with the scales' prior and the volume of the change of variables

    def arrays(self) -> Arrays:
        own = vars(self.gaussian) | {"log_weight": np.array(self.log_weight)}
        return own | prefixed("likelihood.", self.likelihood.arrays())

    @classmethod
    def from_arrays(cls, local: LocalModel, arrays: Arrays) -> "Node":
        likelihood = stored_likelihood(local, unprefixed("likelihood.", arrays))
        return cls(likelihood, Gaussian(arrays["mean"], arrays["root"]), float(arrays["log_weight"]))


def _normal_points(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # slow to import, and most fits have no scales

    half = special.ndtri(qmc.Sobol(dimensions, rng=rng).random(count // 2))
    if len(half) >= dimensions:  # there are enough to have exactly the unit covariance
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = np.sqrt(len(half)) * left @ right
    return np.vstack([half, -half])


def central_node(mode: Mode) -> Node:
    gaussian = refine(mode.density, mode.gaussian)
    return Node(mode.density.likelihoods[0], gaussian, gaussian.log_volume)


def _node_count(mode: Mode) -> int:
    if mode.local.terms.n_local:  # each node then takes seconds
        return _MIN_NODES
    count, density = _MAX_NODES, mode.density
    if len(mode.log_scales) <= _MIN_NODES // 2:
        count = _MIN_NODES if len(mode.marginal.factor.upper) > _MANY_MODES else _MAX_NODES // 2
    held = density.likelihoods[0].arrays().values() if density.compressed else [mode.marginal.factor.upper]
    while count > _MIN_NODES and count * sum(array.nbytes for array in held) > _MEMORY_BYTES:
        count //= 2
    return count


def make_nodes(
    mode: Mode, seed: int, fluctuations: int, threads: int, progress: Progress, *, central: bool
) -> tuple[list[Node], list[Floats]]:
    """The nodes, and for each some draws of the whitened amplitudes about their mean, `fluctuations` in all.

    Those do not depend on theta, so they are drawn while a node's factor is at hand, and it need not be kept.
    """
    local, centre = mode.local, mode.log_scales
    if central or not len(centre):
        return [central_node(mode)], [mode.marginal.factor.fluctuation(generator(seed, Stream.NODE), fluctuations // 2)]
    count = _node_count(mode)
    # A little wider than the Gaussian, for the tails. In many dimensions that would cost too many nodes.
    root = (1 + min(0.1, 0.5 / len(centre))) * np.linalg.cholesky(np.linalg.inv(mode.scale_precision))
    log_cell = np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum() - np.log(count)
    points = _normal_points(count, len(centre), generator(seed, Stream.NODE))
    prior_precision, share = mode.density.prior_precision(mode.gaussian.mean), mode.density.share

    def build(number: int) -> tuple[Node, Floats]:
        point = points[number]
        marginal = Marginal(local.terms, centre + root @ point)
        likelihood = make_likelihood(local, marginal)
        gaussian = find_mode(Density(local, [likelihood], share), mode.gaussian.mean, prior_precision)
        log_weight = log_scale_prior(local.terms.scales, marginal.log_scales) + 0.5 * point @ point + log_cell
        drawn = marginal.factor.fluctuation(generator(seed, Stream.NODE, number), fluctuations // count)
        return Node(likelihood, gaussian, log_weight + gaussian.log_volume), drawn

    built = []
    for pair in parallel_stream(build, range(count), threads):
        built.append(pair)
        progress("integrating over scales", len(built), count)
    return [node for node, _ in built], [drawn for _, drawn in built]
