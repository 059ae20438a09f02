"""The noise of a block of data: the sum of local terms, each of whose amplitudes touches only one datum or a few."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from skyrecal.arrays import Floats, Ints
from skyrecal.solve.priors import Prior, Widths

_LEAST_SIGMAS = 4.0
_FALSE_ALARMS = 0.1  # in a block of pure noise


@dataclass(frozen=True)
class Block:
    """Data whose noise is independent of all others', as a linear model:

    residual = jacobian @ (the change of its amplitudes) + local_columns @ (local amplitudes) + extra noise
    """

    amplitudes: Ints  # those that it depends on
    jacobian: Floats
    residual: Floats
    unit: Floats  # of each datum: the other arrays are fractions of it
    local_columns: sparse.csr_array
    local_prior: Ints  # the number of each local column's prior
    extra_variance: Floats
    # From a direction for each datum (datum, amplitude), the sum of the changes of their gradients along them.
    # None if the Jacobian is constant.
    curvature_along: Callable[[Floats], Floats] | None

    def with_extra(self, variance: Floats) -> "Block":
        return replace(self, extra_variance=variance)


def _whitener(covariance: sparse.csr_array) -> sparse.csr_array:
    """The inverse of the Cholesky factor, for a covariance that falls into small groups."""
    _, group = connected_components(covariance)
    size = np.bincount(group)[group]
    order = np.argsort(group, kind="stable")
    rows, columns, values = [], [], []
    for count in np.unique(size):
        members = order[size[order] == count].reshape(-1, count)
        row, column = np.broadcast_arrays(members[:, :, None], members[:, None, :])
        squares = covariance[row.ravel(), column.ravel()].reshape(row.shape)
        lower = row >= column
        rows.append(row[lower])
        columns.append(column[lower])
        values.append(np.linalg.inv(np.linalg.cholesky(squares))[lower])
    return sparse.csr_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))))


class Noise:
    def __init__(self, block: Block, priors: Sequence[Prior], widths: Widths) -> None:
        self.prior_sigma = np.array([prior.sigma_at(widths) for prior in priors])
        self.local_prior = block.local_prior
        self.local_sigma = self.prior_sigma[block.local_prior]
        columns = block.local_columns * self.local_sigma
        self.whitener = _whitener(sparse.csr_array(columns @ columns.T + sparse.diags_array(block.extra_variance)))
        self.whitened_columns = sparse.csr_array(self.whitener @ columns)
        self._extra_sigma = np.sqrt(block.extra_variance)

    def local_mean(self, residual: Floats) -> Floats:
        """The local amplitudes, in their prior widths."""
        return self.whitened_columns.T @ (self.whitener @ residual)

    def local_draws(self, residuals: Floats, rng: np.random.Generator) -> Floats:
        """From residuals (datum, draw). Each is a draw of the prior, plus the fit to what that leaves."""
        drawn = rng.standard_normal((len(self.local_sigma), residuals.shape[1]))
        extra = self._extra_sigma[:, None] * rng.standard_normal(residuals.shape)
        left = self.whitener @ (residuals - extra) - self.whitened_columns @ drawn
        return self.local_sigma[:, None] * (drawn + self.whitened_columns.T @ left)

    def local_sums(self, residual: Floats, leverage: Floats) -> Floats:
        """For each prior, the fields of a `Spread`. `leverage` is each datum's share in the shared amplitudes."""
        power = self.local_mean(residual) ** 2
        measured = (1 - leverage) @ self.whitened_columns.power(2)
        return np.array([np.bincount(self.local_prior, own, len(self.prior_sigma)) for own in (power, measured, None)])

    def beside_neighbours(self, residual: Floats) -> tuple[Floats, Floats]:
        """Each residual less what the others in its group predict of it, and the variance of that."""
        precision = self.whitener.power(2).sum(axis=0)
        return self.whitener.T @ (self.whitener @ residual) / precision, 1 / precision


def outlier_variance(noise: Noise, residual: Floats, present: Floats, group: Ints) -> Floats:
    """Heavy tails: a datum that lies too far from the fit gets just so much more noise that it lies at the limit.

    The limit grows with each group's median residual, so that a wrong model does not make outliers of its data.
    `present` is the variance that `noise` already has for this. Data in group -1 get none.
    """
    apart, variance = noise.beside_neighbours(residual)
    variance = np.maximum(variance - present, 1e-12 * variance)
    sigmas = abs(apart) / np.sqrt(variance)
    least = max(_LEAST_SIGMAS, -special.ndtri(_FALSE_ALARMS / 2 / len(residual)))
    limit = np.full(len(residual), np.inf)
    for number in np.unique(group[group >= 0]):
        limit[group == number] = least * max(1.0, np.median(sigmas[group == number]) / special.ndtri(0.75))
    return ((apart / limit) ** 2 - variance).clip(0)
