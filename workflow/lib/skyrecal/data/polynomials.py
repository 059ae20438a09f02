"""Polynomials that are orthonormal under weights on a set of points, and their Gauss quadrature."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from skyrecal.arrays import Floats


@dataclass(frozen=True)
class Polynomials:
    """They follow from p[-1] = 0 and norms[k + 1] p[k + 1] = (x - centres[k]) p[k] - norms[k] p[k - 1]."""

    centres: Floats
    norms: Floats  # p[0] is 1 / norms[0]

    def at(self, points: Floats) -> Floats:
        """As many polynomials as there are points, with the shape (degree, point)."""
        values = np.zeros((len(points), len(points)))
        values[0] = 1 / self.norms[0]
        for k in range(len(points) - 1):
            values[k + 1] = ((points - self.centres[k]) * values[k] - self.norms[k] * values[k - 1]) / self.norms[k + 1]
        return values

    def gauss_nodes(self, count: int) -> tuple[Floats, Floats]:
        """The nodes, and `at` them, by a route that is also stable beside a lone point (Golub and Welsch 1969)."""
        nodes, vectors = eigh_tridiagonal(self.centres[:count], self.norms[1:count])
        return nodes, vectors / (vectors[0] * self.norms[0])


def orthonormal(points: Floats, root_weights: Floats, count: int) -> tuple[Polynomials, Floats]:
    """The first `count`, and their values times `root_weights`, with the shape (degree, point), by Lanczos's method."""
    basis = np.empty((count, len(points)))
    centres = np.empty(count)
    norms = np.empty(count)
    vector = root_weights
    for k in range(count):
        norms[k] = np.linalg.norm(vector)
        basis[k] = vector / norms[k]
        vector = points * basis[k]
        centres[k] = vector @ basis[k]
        vector -= centres[k] * basis[k] + (norms[k] * basis[k - 1] if k else 0)
        vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]  # or rounding errors would grow
    return Polynomials(centres, norms), basis
