"""Quadrature over the widths.

Each value of the widths costs a Cholesky factor of some thousand latent amplitudes, so a chain cannot visit a
new one at each step. It moves instead among a few dozen nodes, spread by a Sobol sequence over the Gaussian
that fits the widths' posterior, and weighted so that their sum is an unbiased estimate of the integral.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from skyrecal.arrays import Floats
from skyrecal.parallel import parallel_stream
from skyrecal.sampling.density import Density
from skyrecal.sampling.interface import Progress
from skyrecal.sampling.marginal import Marginal
from skyrecal.sampling.mode import Mode
from skyrecal.sampling.newton import Gaussian, find_mode, refine
from skyrecal.sampling.width_fit import log_width_prior

_MAX_NODES, _MIN_NODES = 32, 8
_MEMORY_BYTES = 1.5e9
_INFLATION = 1.1


@dataclass(frozen=True)
class Node:
    """theta = gaussian.mean + gaussian.root @ position, so that the position is nearly a standard normal."""

    density: Density
    gaussian: Gaussian
    log_weight: float  # of the quadrature, with the widths' prior and the volume of the change of variables

    def theta(self, position: Floats) -> Floats:
        return self.gaussian.mean + position @ self.gaussian.root.T


def _normal_points(count: int, dimensions: int, rng: np.random.Generator) -> Floats:
    from scipy.stats import qmc  # slow to import, and most fits have no widths

    half = special.ndtri(qmc.Sobol(dimensions, rng=rng).random(count // 2))
    return np.vstack([half, -half])


def central_node(mode: Mode) -> Node:
    gaussian = refine(mode.density, mode.gaussian)
    return Node(mode.density, gaussian, gaussian.log_volume)


def make_nodes(mode: Mode, rng: np.random.Generator, threads: int, progress: Progress) -> list[Node]:
    nuisance, centre = mode.density.nuisance, mode.density.marginal.log_widths
    if not len(centre):
        return [central_node(mode)]
    count = _MAX_NODES if len(centre) > 4 else _MAX_NODES // 2
    node_bytes = 8 * nuisance.latents.size * len(mode.density.marginal.factor.upper)
    while count > _MIN_NODES and count * node_bytes > _MEMORY_BYTES:
        count //= 2
    root = _INFLATION * np.linalg.cholesky(np.linalg.inv(mode.width_precision))
    log_cell = np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum() - np.log(count)
    prior_precision = mode.density.prior_precision(mode.gaussian.mean)

    def build(point: Floats) -> Node:
        log_widths = centre + root @ point
        density = Density(nuisance, Marginal(nuisance.latents, log_widths), mode.density.share)
        gaussian = find_mode(density, mode.gaussian.mean, prior_precision)
        log_weight = log_width_prior(nuisance.latents.widths, log_widths) + 0.5 * point @ point + log_cell
        return Node(density, gaussian, log_weight + gaussian.log_volume)

    nodes = []
    for node in parallel_stream(build, _normal_points(count, len(centre), rng), threads):
        nodes.append(node)
        progress("integrating over widths", len(nodes), count)
    return nodes
