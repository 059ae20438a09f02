"""The true 408 MHz sky of the mocks: from a file, or through pygdsm, which downloads into astropy's cache."""

from pathlib import Path

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps import read_map
from skyrecal.simulate.scenario import FINEST_NSIDE, TARGET_FREQUENCY_MHZ
from skyrecal.sky.pixels import change_frame, regrade
from skyrecal.sky.spectra import CMB_TEMPERATURE_K, cmb_k

OTHER_SKIES = "set `sky` to the path of a 408 MHz HEALPix file, or to `builtin`, which needs no download."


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


def download_sky(model: str) -> tuple[Floats, str]:
    """The sky "gsm2016" or "haslam", in kelvin with the CMB, and the name that figures give it."""
    try:
        sky_k, name = _gsm2016() if model == "gsm2016" else _haslam()
        if not np.all(sky_k > 0):
            raise ValueError("it has blank or negative pixels")
        nside = min(hp.npix2nside(sky_k.size), FINEST_NSIDE)
    except (RuntimeError, OSError, ValueError, LookupError, TypeError, EOFError) as error:
        # An errno blames the machine, not the file.
        if getattr(error, "errno", None) or not _drop_from_cache(model):
            raise InputError(
                f"sky: pygdsm could not fetch or read the '{model}' sky ({error}). Run again on a machine with a "
                f"network and a writable astropy cache (XDG_CACHE_HOME moves it), or {OTHER_SKIES}"
            ) from error
        raise InputError(
            f"sky: the download of the '{model}' sky is damaged ({error}), and has been removed from astropy's "
            f"cache. Run again to fetch it afresh, or {OTHER_SKIES}"
        ) from error
    return regrade(np.asarray(sky_k, dtype=float), nside), name


def _drop_from_cache(model: str) -> bool:
    """Whether there was a file to drop. The cache keeps whatever came, be it half a file or a login page."""
    from astropy.utils.data import clear_download_cache, is_url_in_cache
    from pygdsm.component_data import GSM2016_DATA_URL, HASLAM_DATA_URL

    cached = list(filter(is_url_in_cache, GSM2016_DATA_URL if model == "gsm2016" else HASLAM_DATA_URL))
    for url in cached:
        clear_download_cache(url)
    return bool(cached)


def _gsm2016() -> tuple[Floats, str]:
    """GSM2016 was fitted to a survey that holds the CMB, so `include_cmb` would add it twice."""
    from pygdsm import GlobalSkyModel16

    try:
        model, name = GlobalSkyModel16(data_unit="TRJ", resolution="hi"), "GSM2016"
    except KeyError:  # a component file that holds the coarse maps alone
        model, name = GlobalSkyModel16(data_unit="TRJ", resolution="low"), "GSM2016 at 5° resolution"
    return model.generate(TARGET_FREQUENCY_MHZ), name


def _haslam() -> tuple[Floats, str]:
    """pygdsm has taken the CMB's thermodynamic temperature off the survey: put it back."""
    from pygdsm import HaslamSkyModel

    return HaslamSkyModel().generate(TARGET_FREQUENCY_MHZ) + CMB_TEMPERATURE_K, "Haslam (Remazeilles et al.)"
