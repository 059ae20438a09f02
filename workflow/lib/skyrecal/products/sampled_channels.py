"""A costly function of frequency, found at only as many channels as it takes to interpolate the rest."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts2
from scipy.interpolate import make_interp_spline

from skyrecal.arrays import Floats, Ints, evenly

_RIPPLE_NODES = 25
_SMOOTH_NODES = 13
_DEGREE = 5
_ROUNDING = 5e-8  # of a value: more than single precision leaves in it


def first_channels(frequencies_mhz: Floats, may_ripple: bool) -> Ints:
    """Many and even, to find any ripple. Without one, Chebyshev's nodes in ln(frequency) need the fewest."""
    if may_ripple or len(frequencies_mhz) <= _RIPPLE_NODES:
        return evenly(len(frequencies_mhz), _RIPPLE_NODES)
    x = np.log(frequencies_mhz)
    nodes = np.interp(chebpts2(_SMOOTH_NODES), [-1, 1], x[[0, -1]])
    nearest = np.unique(np.interp(nodes, x, np.arange(len(x))).round().astype(int))
    # In a band with wide gaps, too many of them fall on the same channels.
    return nearest if len(nearest) > _DEGREE else evenly(len(x), _SMOOTH_NODES)


def sampled_channels(
    function: Callable[[Floats], Floats], frequencies_mhz: Floats, tolerance: float, first: Ints, index: float
) -> tuple[Floats, Floats]:
    """Its values at some of the rising frequencies, on the first axis, and the matrix (channel, node) for them all.

    It starts from the `first` channels. Each gap is halved until the curve through the nodes has foretold the value in
    its middle. So a beam that is rough in frequency costs more, up to every channel. The curve is a spline times a
    power law of this `index`.
    """
    values = dict(zip(first.tolist(), function(frequencies_mhz[first]), strict=True))
    gaps = list(pairwise(values))
    while gaps := [(low, high) for low, high in gaps if high - low > 1]:
        nodes = sorted(values)
        at_nodes = np.array([values[node] for node in nodes])
        middles = [(low + high) // 2 for low, high in gaps]
        values |= zip(middles, function(frequencies_mhz[middles]), strict=True)
        weights = _weights(frequencies_mhz[nodes], frequencies_mhz[middles], index)
        halves = []
        in_doubt: set[int] = set()
        for (low, high), middle, own in zip(gaps, middles, weights, strict=True):
            halves += [(low, middle), (middle, high)]
            if not np.allclose(np.tensordot(own, at_nodes, axes=1), values[middle], rtol=_ROUNDING, atol=tolerance):
                in_doubt |= {low, high}
        # The halves next to a miss are tried again too, since one value can be foretold by luck.
        gaps = [half for half in halves if in_doubt.intersection(half)]
    nodes = sorted(values)
    at_nodes = np.array([values[node] for node in nodes])
    if len(nodes) == len(frequencies_mhz):
        return at_nodes, np.eye(len(nodes))
    return at_nodes, _weights(frequencies_mhz[nodes], frequencies_mhz, index)


def _weights(nodes_mhz: Floats, frequencies_mhz: Floats, index: float) -> Floats:
    """With shape (frequency, node)."""
    spline = make_interp_spline(np.log(nodes_mhz), np.eye(len(nodes_mhz)), k=_DEGREE)
    return spline(np.log(frequencies_mhz)) * (frequencies_mhz[:, None] / nodes_mhz) ** index
