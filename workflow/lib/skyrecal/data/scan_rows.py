"""Grouping and choosing a drift scan's samples."""

from dataclasses import fields, replace

import numpy as np

from skyrecal.arrays import Ints
from skyrecal.data.problem import DriftScan


def pointing_of_sample(scan: DriftScan) -> Ints:
    """Samples that differ only in frequency share a number. The numbers are in the file's order."""
    aim = () if scan.elevation_deg is None else (scan.azimuth_deg, scan.elevation_deg)
    pointings = np.column_stack(np.broadcast_arrays(scan.lst_h, scan.lst_width_h, scan.epoch, *aim))
    _, first, pointing = np.unique(pointings, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[pointing]


def take_samples(scan: DriftScan, samples: Ints) -> DriftScan:
    values = {field.name: getattr(scan, field.name) for field in fields(scan)}
    return replace(scan, **{name: value[samples] for name, value in values.items() if np.ndim(value)})
