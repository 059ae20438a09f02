"""A scan's many channels, condensed onto a few frequencies.

Each time's spectrum is fitted by a power law times a polynomial in ln(frequency). The fit's values at the Gauss nodes
of its weights have independent noise, and say all that the channels do about any model which is as smooth.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from skyrecal.arrays import Bools, Floats, Ints
from skyrecal.data.polynomials import Polynomials, orthonormal
from skyrecal.data.problem import DriftScan, Leftover
from skyrecal.data.scan_rows import pointing_of_sample, take_samples

_INDEX = -2.5  # any that is near the sky's will do
_MAX_NODES = 64
_NODE_STEP = 8
_LEAST_CHANNELS = 64  # of a typical time, for condensing to pay
_LEAST_SAMPLES = 10_000
_LEAST_BINNED_SAMPLES = 1000  # each costs many instants
_SIGNAL_P_VALUE = 1e-3
_LOUDEST_STEP = 5.0  # times the noise's variance: one time with a spike in its last channel must not set the count
_OUTLIER_SIGMAS = 5.0
_MAX_OUTLIER_ROUNDS = 30
_EDGE_LEVERAGE = 0.2  # a sample's share in the curve at its own frequency
_MAX_CORRELATION = (
    0.4  # the most by which any mode's variance at shared nodes may differ from that of independent noise
)


@dataclass(frozen=True)
class _Curve:
    """The fit to one time's channels."""

    samples: Ints  # those that have weight
    polynomials: Polynomials
    coefficients: Floats  # their noise is independent, with unit variance
    chi_square: float
    outliers: Ints
    outlier_sigmas: Floats


def condensed(scan: DriftScan, *, drop_outliers: bool) -> DriftScan:
    """The scan itself if it is too small to gain. A node has the `file_row` of the channel nearest to it."""
    pointing = pointing_of_sample(scan)
    times = np.split(np.argsort(pointing, kind="stable"), np.cumsum(np.bincount(pointing))[:-1])
    n_channels = np.array([len(np.unique(scan.frequency_mhz[samples])) for samples in times])
    typical = int(np.median(n_channels[pointing]))
    if typical < _LEAST_CHANNELS or len(pointing) < (
        _LEAST_BINNED_SAMPLES if np.any(scan.lst_width_h) else _LEAST_SAMPLES
    ):
        return scan
    most = min(_MAX_NODES, typical // (2 * _NODE_STEP) * _NODE_STEP)
    is_fitted = n_channels >= 1.5 * most
    fitted = [times[time] for time in np.flatnonzero(is_fitted)]
    count = _nodes_needed([_fit(scan, samples, most, drop_outliers=True) for samples in fitted], most)
    if count == most < _MAX_NODES:  # too few channels to show that the curve holds all their structure
        return scan

    curves = [_fit(scan, samples, count, drop_outliers=drop_outliers) for samples in fitted]
    file_row = np.arange(len(pointing)) if scan.file_row is None else scan.file_row
    leftover = Leftover(
        chi_square=sum(curve.chi_square for curve in curves),
        count=sum(len(curve.samples) - count for curve in curves),
        outlier_row=file_row[np.concatenate([curve.outliers for curve in curves])],
        outlier_sigmas=np.concatenate([curve.outlier_sigmas for curve in curves]),
    )
    return replace(_at_nodes(scan, curves, count, np.flatnonzero(~is_fitted[pointing])), leftover=leftover)


def _measure(scan: DriftScan, samples: Ints) -> tuple[Floats, Floats]:
    """The points, and the square roots of their weights."""
    frequency_mhz = scan.frequency_mhz[samples]
    return np.log(frequency_mhz), frequency_mhz**_INDEX / scan.noise_k[samples]


def _fit(scan: DriftScan, samples: Ints, count: int, *, drop_outliers: bool) -> _Curve:
    polynomials, basis = orthonormal(*_measure(scan, samples), count)
    whitened = scan.temperature_k[samples] / scan.noise_k[samples]
    is_far, sigmas = _outliers(basis, whitened)
    outliers = samples[is_far]
    if drop_outliers and is_far.any() and len(np.unique(scan.frequency_mhz[samples[~is_far]])) > count:
        samples = samples[~is_far]
        whitened = whitened[~is_far]
        polynomials, basis = orthonormal(*_measure(scan, samples), count)
    coefficients = basis @ whitened
    chi_square = float(np.sum((whitened - coefficients @ basis) ** 2))
    return _Curve(samples, polynomials, coefficients, chi_square, outliers, sigmas[is_far])


def _outliers(basis: Floats, whitened: Floats) -> tuple[Bools, Floats]:
    """Which samples lie far from the curve through the others, and each one's residual over its noise."""
    is_far = np.zeros(len(whitened), bool)
    kept_basis = basis
    for _ in range(_MAX_OUTLIER_ROUNDS):
        residuals = whitened - (kept_basis @ (whitened * ~is_far)) @ kept_basis
        leverage = np.einsum("ki,ki->i", kept_basis, kept_basis)
        sigmas = residuals / np.sqrt(np.where(is_far, 1 + leverage, 1 - leverage).clip(1e-6))
        scatter = max(1.0, 1.48 * float(np.median(abs(sigmas))))  # noise that is understated is no interference
        # The worst go first, since they drag the curve away from their neighbours. At a band's edge they go singly.
        worst = abs(sigmas[~is_far]).max()
        is_next = abs(sigmas) >= np.where(leverage < _EDGE_LEVERAGE, worst / 2, worst)
        now_far = (is_far | is_next) & (abs(sigmas) > _OUTLIER_SIGMAS * scatter)
        if np.array_equal(now_far, is_far):
            break
        is_far = now_far
        shares, modes = np.linalg.eigh(np.eye(len(basis)) - basis[:, is_far] @ basis[:, is_far].T)
        kept_basis = (modes / np.sqrt(shares.clip(1e-12))).T @ basis
    return is_far, residuals


def _nodes_needed(curves: list[_Curve], most: int) -> int:
    """One step more than the last step of terms that holds more than noise."""
    freedom = sum(len(curve.samples) - most for curve in curves)
    variance = max(1.0, sum(curve.chi_square for curve in curves) / freedom)
    squares = np.array([curve.coefficients**2 / variance for curve in curves]).reshape(len(curves), -1, _NODE_STEP)
    by_step = squares.mean(axis=2).clip(max=_LOUDEST_STEP).mean(axis=0)
    p_values = stats.f.sf(by_step, _NODE_STEP * len(curves), freedom)
    last = np.flatnonzero(p_values < _SIGNAL_P_VALUE).max(initial=0)
    return min(most, int(last + 2) * _NODE_STEP)


def _common_nodes(scan: DriftScan, curves: list[_Curve], count: int) -> Floats:
    """Those of all the times' weights together."""
    measures = [_measure(scan, curve.samples) for curve in curves]
    points, point = np.unique(np.concatenate([points for points, _ in measures]), return_inverse=True)
    weights = np.bincount(point, np.concatenate([roots**2 / (roots @ roots) for _, roots in measures]))
    return orthonormal(points, np.sqrt(weights), count)[0].gauss_nodes(count)[0]


def _choose_nodes(polynomials: Polynomials, offered: list[Floats]) -> tuple[Floats, Floats]:
    """The first set at which the noise is nearly independent, or else the time's own; and the polynomials there."""
    for nodes in offered:
        values = polynomials.at(nodes)
        correlation_root = values / np.linalg.norm(values, axis=0)
        if abs(np.linalg.eigvalsh(correlation_root.T @ correlation_root) - 1).max() < _MAX_CORRELATION:
            return nodes, values
    return polynomials.gauss_nodes(len(offered[0]))


def _at_nodes(scan: DriftScan, curves: list[_Curve], count: int, untouched: Ints) -> DriftScan:
    offered = [_common_nodes(scan, curves, count)]
    stand_ins = [untouched]
    rows = [np.array([scan.frequency_mhz, scan.temperature_k, scan.noise_k])[:, untouched]]
    for curve in curves:
        nodes, values = _choose_nodes(curve.polynomials, offered)
        if nodes is not offered[0]:
            offered[1:] = [nodes]  # flags often last from one time to the next
        node_mhz = np.exp(nodes)
        values_k = values * node_mhz**_INDEX
        rows.append(np.array([node_mhz, curve.coefficients @ values_k, np.linalg.norm(values_k, axis=0)]))
        stand_ins.append(curve.samples[abs(scan.frequency_mhz[curve.samples] - node_mhz[:, None]).argmin(axis=1)])
    frequency_mhz, temperature_k, noise_k = np.hstack(rows)
    nearest = take_samples(scan, np.concatenate(stand_ins))
    return replace(nearest, frequency_mhz=frequency_mhz, temperature_k=temperature_k, noise_k=noise_k)
