"""Spectra, as functions of x = ln(frequency / the target's frequency)."""

import numpy as np

from skyrecal.arrays import Floats


def power_law(log_frequency: Floats, index: Floats | float, curvature: Floats | float) -> Floats:
    """The spectrum, along a new last axis."""
    return np.exp(np.multiply.outer(index, log_frequency) + np.multiply.outer(curvature, log_frequency**2))
