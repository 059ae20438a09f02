"""The true 408 MHz sky of the mocks, from a file."""

from pathlib import Path

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps import read_map
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.sky.pixels import change_frame, regrade
from skyrecal.sky.spectra import cmb_k


def read_sky(path: Path, nside: int) -> tuple[Floats, tuple[str, ...]]:
    """A file's sky with the CMB, Galactic, at `nside`, and the warnings about it."""
    sky = read_map(path, frequency_mhz=TARGET_FREQUENCY_MHZ, includes_cmb=True)
    sky_k = regrade(change_frame(sky.values, sky.frame, "G"), nside)
    if blank := np.count_nonzero(np.isnan(sky_k)):
        raise InputError(f"sky: {path} has {blank} blank pixels at nside {nside}. A mock needs the whole sky.")
    if cold := np.count_nonzero(without_cmb(sky_k) <= 0):
        raise InputError(
            f"sky: {path} has {cold} pixels at nside {nside} that are no brighter than the CMB. "
            "It must be a 408 MHz map with the CMB included."
        )
    warnings = tuple(sky.warnings)
    if sky.values.size < sky_k.size:
        warnings += (f"{path} is coarser than nside {nside}, so it was interpolated.",)
    return sky_k, warnings


def without_cmb(sky_k: Floats) -> Floats:
    return sky_k - cmb_k(TARGET_FREQUENCY_MHZ)
