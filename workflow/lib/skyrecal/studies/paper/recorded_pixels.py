"""The pixels whose draws the fits of the mocks keep."""

import healpy as hp
import numpy as np

from skyrecal.arrays import Ints

SAMPLE_PIXELS = 512
STRIP_PIXELS = 1024
STRIP_LATITUDE_DEG = 20.0


def choose_pixels(spectral_zones: Ints, rng: np.random.Generator) -> dict[str, list[int]]:
    """A random sample for the diagnostics, the correlation matrix's strip, and each zone's SED pixel."""
    count = spectral_zones.size
    nside = hp.npix2nside(count)
    start = int(hp.ang2pix(nside, 1e-6, STRIP_LATITUDE_DEG, lonlat=True))
    return {
        "sample": sorted(rng.choice(count, min(SAMPLE_PIXELS, count), replace=False).tolist()),
        "strip": list(range(start, start + min(STRIP_PIXELS, count // 3))),
        "sed": [int(rng.choice(np.flatnonzero(spectral_zones == zone))) for zone in np.unique(spectral_zones)],
    }
