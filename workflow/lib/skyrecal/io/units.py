"""Units of sky brightness, as headers spell them, in Rayleigh-Jeans kelvin."""

import re

import numpy as np
from scipy import constants

from skyrecal.sky.cmb import CMB_TEMPERATURE_K

KNOWN_UNITS = "K, mK, uK, K_RJ, K_CMB (with the same prefixes) or MJy/sr"
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "mu": 1e-6, "micro": 1e-6}
_KELVIN = re.compile(
    r"(?P<prefix>|m|milli|u|mu|micro)k(?:elvins?)?"
    r"(?:(?P<thermodynamic>cmb|tcmb|thermo|thermodynamic)|rj|trj|rayleighjeans|t?b|ant|antenna|brightness)?"
)
_JANSKY = re.compile(r"(?P<prefix>[mk]?)jy(?:/sr|sr-1|/ster|/steradian)")


def kelvin_per_unit(unit: str, frequency_mhz: float) -> float | None:
    """The factor that takes values to kelvin, or None if this is not a unit of brightness."""
    plain = re.sub(r"[\s_,.()\[\]{}^*$\\]", "", unit).replace("\u00b5", "u").replace("\u03bc", "u")
    frequency_hz = frequency_mhz * 1e6
    if match := _KELVIN.fullmatch(plain.lower()):
        factor = _PREFIXES[match["prefix"]]
        if match["thermodynamic"]:  # dB/dT of the CMB over that of a Rayleigh-Jeans source
            half_x = constants.h * frequency_hz / (2 * constants.k * CMB_TEMPERATURE_K)
            factor *= float((half_x / np.sinh(half_x)) ** 2)
        return factor
    if match := _JANSKY.fullmatch(plain.lower()):
        jansky = 1e-3 if plain.startswith("mJy") else {"": 1.0, "k": 1e3, "m": 1e6}[match["prefix"]]
        return jansky * 1e-26 * constants.c**2 / (2 * constants.k * frequency_hz**2)
    return None
