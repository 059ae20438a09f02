"""Writing maps as pyradiosky's skyh5."""

from io import BytesIO
from pathlib import Path
from types import ModuleType

import healpy as hp
import numpy as np
from astropy import units

from skyrecal.arrays import Floats
from skyrecal.errors import concerning, import_optional
from skyrecal.io.atomic import through_memory


class _MemoryFile(BytesIO):
    """h5py writes into it as a file. pyradiosky first asks, as of a path, whether it exists."""

    def __fspath__(self) -> str:
        return ""


def skyh5_library(path: Path) -> ModuleType:
    with concerning(path):
        return import_optional("pyradiosky", "a skyh5 file")


def write_skyh5(path: Path, frequencies_mhz: Floats, skies_k: Floats, sigmas_k: Floats | None, history: str) -> None:
    """The maps are Galactic and RING, with shape (frequency, pixel). The sky is unpolarised."""

    def stokes(maps_k: Floats) -> units.Quantity:
        values = np.zeros((4, *maps_k.shape))
        values[0] = maps_k
        return values << units.K

    model = skyh5_library(path).SkyModel(
        component_type="healpix",
        nside=hp.npix2nside(skies_k.shape[1]),
        hpx_inds=np.arange(skies_k.shape[1]),
        hpx_order="ring",
        frame="galactic",
        spectral_type="full",
        freq_array=1e6 * frequencies_mhz * units.Hz,
        stokes=stokes(skies_k),
        stokes_error=None if sigmas_k is None else stokes(sigmas_k),
        history=history,
    )
    with through_memory(path, _MemoryFile()) as content:
        model.write_skyh5(content, data_compression="gzip")
