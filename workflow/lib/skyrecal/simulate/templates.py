"""What the mocks take beside the 408 MHz sky: an emission measure, and a real index in every pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import healpy as hp
import numpy as np
from scipy import interpolate

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.maps import read_unitless_map
from skyrecal.simulate.fields import random_field
from skyrecal.sky.pixels import change_frame, regrade
from skyrecal.sky.spectra import cmb_k, kelvin_per_jy_sr

GSM2016_FILES = ("lowres_maps.txt", "spectra.txt")


@dataclass(frozen=True)
class Templates:
    emission_measure: Floats  # pc cm^-6
    index: Floats | None  # without it, the mocks draw random ones


def load_templates(nside: int, emission_measure: Path | None = None, gsm2016: Path | None = None) -> Templates:
    gas = _read_emission_measure(emission_measure) if emission_measure else _builtin_emission_measure()
    return Templates(regrade(gas, nside), regrade(gsm2016_index(gsm2016), nside) if gsm2016 else None)


def _builtin_emission_measure(nside: int = 64) -> Floats:
    """A clumpy thin disc in a faint thick one: a stand-in, like the built-in sky."""
    longitude_deg, latitude_deg = hp.pix2ang(nside, np.arange(hp.nside2npix(nside)), lonlat=True)
    inner = np.exp(-0.5 * ((180 - abs(longitude_deg - 180)) / 45) ** 2)
    smooth = 2 + 40 * np.exp(-abs(latitude_deg) / 10) + (100 + 1500 * inner) * np.exp(-abs(latitude_deg) / 1.3)
    return smooth * np.exp(0.7 * random_field(nside, np.random.default_rng(30), slope=-2.0))


def _read_emission_measure(path: Path) -> Floats:
    stored = read_unitless_map(path, default_frame="G", usual_columns=())
    if not np.isfinite(stored.values).all():
        raise InputError(f"{path}: has blank pixels. A mock needs the emission measure of the whole sky.")
    return change_frame(stored.values.clip(0), stored.frame, "G")


def gsm2016(maps_file: str | Path, spectra_file: str | Path) -> Callable[[float], Floats]:
    """From MHz to a Galactic map at 5 degrees, by the text files of Zheng et al. 2017. To 1420 MHz it has the CMB."""
    components = np.loadtxt(maps_file)
    ghz, scale, *weights = np.loadtxt(spectra_file)
    at = interpolate.PchipInterpolator(np.log(1e3 * ghz), [np.log(scale), *weights], axis=1)

    def sky_k(frequency_mhz: float) -> Floats:
        log_scale, *weights = at(np.log(frequency_mhz))
        megajansky_sr = np.exp(log_scale) * (weights @ components)
        return hp.reorder(1e6 * megajansky_sr * kelvin_per_jy_sr(frequency_mhz), n2r=True)

    return sky_k


def gsm2016_index(folder: Path) -> Floats:
    """Between 45 and 408 MHz, without the CMB."""
    try:
        sky_k = gsm2016(*(folder / name for name in GSM2016_FILES))
        return np.log((sky_k(45) - cmb_k(45)) / (sky_k(408) - cmb_k(408))) / np.log(45 / 408)
    except (OSError, ValueError) as error:
        raise InputError(f"{folder}: should hold GSM2016's {' and '.join(GSM2016_FILES)}: {error}") from error
