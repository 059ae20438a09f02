"""A small network whose model is right, for the tests of checks and forecasts."""

from dataclasses import replace

import numpy as np

import surveys
from skyrecal.data.problem import GainModel, OffsetModel, Problem, SpectrumModel
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import parent_pixels
from skyrecal.sky.spectra import cmb_k

NSIDE, INDEX, SITES_DEG = 8, -2.52, (-50, -15, 20, 55)
SKY_K = builtin_sky(NSIDE) - cmb_k(408.0)
ZONES = surveys.zones_of(parent_pixels(NSIDE, 1))
SCANS = [
    surveys.noiseless_scan(surveys.spectrum_of(SKY_K, INDEX), GaussianBeam(40.0), site, (60, 120), n_lst=12)
    for site in SITES_DEG
]


def mock(rng, **stated):
    """Four sites, with gains and an offset drawn from their priors."""
    gains, offset = rng.normal(1, 0.05, 12), OffsetModel(surveys.zones_of(np.zeros(len(SKY_K), int)), 3.0)
    target = surveys.observe_target(SKY_K, gains[ZONES.index], rng, offset_k=rng.normal(0, 3))
    references = tuple(replace(surveys.with_noise(scan, rng), **stated) for scan in SCANS)
    return Problem(target, references, GainModel(ZONES, 0.05), offset, SpectrumModel("fixed", INDEX), ideal=True)
