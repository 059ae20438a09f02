"""Coordinate frames: Galactic, equatorial (J2000) and ecliptic."""

from typing import Literal

import erfa
import healpy as hp
import numpy as np

from skyrecal.arrays import Floats

Frame = Literal["G", "C", "E"]


def rotation_matrix(source: Frame, destination: Frame) -> Floats:
    """The matrix that takes a column unit vector from one frame to another."""
    if source == destination:
        return np.eye(3)
    return np.asarray(hp.Rotator(coord=[source, destination]).mat)


def precession_matrix(epoch: float) -> Floats:
    """From J2000 to the mean equator and equinox of a Julian year. Nutation and aberration, under 40", are left out."""
    return np.asarray(erfa.bp06(*erfa.epj2jd(epoch))[1])
