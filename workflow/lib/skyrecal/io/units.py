"""Units as headers spell them: of frequency, of angle, and of sky brightness, in Rayleigh-Jeans kelvin."""

import re

import numpy as np
from astropy import units

from skyrecal.arrays import Floats
from skyrecal.sky.spectra import blackbody_k, kelvin_per_cmb_kelvin, kelvin_per_jy_sr

KNOWN_UNITS = "K, mK, uK, K_RJ, K_CMB, K_thermodynamic (with the same prefixes) or MJy/sr, with any factor, as in 0.1 K"
MHZ_PER_UNIT = {"hz": 1e-6, "khz": 1e-3, "mhz": 1.0, "ghz": 1e3}
DEGREES_PER_UNIT = {"deg": 1.0, "rad": 180 / np.pi, "arcmin": 1 / 60, "arcsec": 1 / 3600, "h": 15.0}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "mu": 1e-6, "micro": 1e-6}
_KELVIN = re.compile(
    r"(?P<prefix>|k|m|milli|u|mu|micro)k(?:elvins?)?"
    r"(?:(?P<thermodynamic>cmb|tcmb|thermo|(?:absolute)?thermodynamic(?:temperature|absolute)?)"
    r"|rj|trj|rayleigh-?jeans|t?b|ant|(?:antenna|brightness)(?:temperature)?)?"
)
_JANSKY = re.compile(r"(?P<prefix>[mk]?)jy(?:/sr|sr-1|/ster|/steradian)")
_FACTOR = re.compile(
    r"\s*(?:10\s*(?:\^|\*\*|(?=[+-]))\s*[({]?(?P<exponent>[+-]?\d{1,2})[)}]?"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?))\s*[*x\u00d7]?\s*(?P<unit>[^\d/].*)"
)
_SQUARE = re.compile(
    r"(?P<over>1\s*/)?(?P<unit>.*?[a-zA-Z)])\s*(?:\^|\*\*)?[({]?(?P<minus>-?)[2\u00b2][)}]?(?P<kind>_\w+)?"
)


def kelvin_per_unit(unit: str, frequency_mhz: float) -> float | None:
    """The factor that takes values to kelvin, or None if this is not a unit of brightness.

    For a thermodynamic unit it is that of a small difference from the CMB.
    """
    factor, plain = _factor_and_name(unit)
    if factor and (match := _KELVIN.fullmatch(plain.lower())):
        factor *= _PREFIXES[match["prefix"]]
        return factor * float(kelvin_per_cmb_kelvin(frequency_mhz)) if match["thermodynamic"] else factor
    if factor and (match := _JANSKY.fullmatch(plain.lower())):
        jansky = 1e-3 if plain.startswith("mJy") else {"": 1.0, "k": 1e3, "m": 1e6}[match["prefix"]]
        return factor * jansky * float(kelvin_per_jy_sr(frequency_mhz))
    return None


def is_thermodynamic(unit: str) -> bool:
    match = _KELVIN.fullmatch(_factor_and_name(unit)[1].lower())
    return bool(match and match["thermodynamic"])


def is_bare_kelvin(unit: str) -> bool:
    """Whether it leaves open if it is thermodynamic or Rayleigh-Jeans."""
    return bool(re.fullmatch(r"(m|milli|u|mu|micro)?k(elvins?)?", _factor_and_name(unit)[1].lower()))


def absolute_to_kelvin(values: Floats, unit: str, frequency_mhz: float | Floats) -> Floats:
    """Absolute temperatures in a thermodynamic unit, CMB included, by Planck's law. Any at or below zero stay so."""
    factor, plain = _factor_and_name(unit)
    match = _KELVIN.fullmatch(plain.lower())
    assert match
    physical_k = values * factor * _PREFIXES[match["prefix"]]
    with np.errstate(all="ignore"):
        return np.where(physical_k > 0, blackbody_k(physical_k, frequency_mhz), physical_k)


def root_of_unit(unit: str) -> tuple[str, int]:
    """A unit such as mK^2 or 1/K^2, as the unit of the rms and its power: 2, -2 or, for any other, 1."""
    outside = _FACTOR.fullmatch(unit)
    if not (match := _SQUARE.fullmatch(outside["unit"] if outside else unit.strip())):
        return unit, 1
    power = -2 if bool(match["over"]) != bool(match["minus"]) else 2
    factor, plain = _factor_and_name(match["unit"].strip("( )") + (match["kind"] or ""))
    return f"{factor * (_factor_and_name(unit)[0] or 1) ** (1 / power):.12g} {plain}", power


def per_steradian(unit: str, beam_sr: float) -> str | None:
    """A unit such as mJy/beam, for this beam."""
    factor, plain = _factor_and_name(unit)
    match = re.fullmatch(r"(m?jy)(?:/beam|beam-1)", plain.lower())
    return match and f"{factor / beam_sr:.12g} {'mJy' if match[1] == 'mjy' else 'Jy'}/sr"


def ratio_of_units(unit: str, wanted: str) -> float | None:
    """For a quantity that is no brightness, such as an emission measure."""
    try:
        spelt = re.sub(r"(?<=[a-z])(?=cm)|_", " ", re.sub(r"[{}$\\]", "", unit.lower()))
        return float(units.Unit(spelt).to(wanted))
    except (ValueError, TypeError):
        return None


def _factor_and_name(unit: str) -> tuple[float, str]:
    factor = 1.0
    if match := _FACTOR.fullmatch(unit):
        factor, unit = float(match["number"] or f"1e{match['exponent']}"), match["unit"]
    elif match := re.fullmatch(r"(.*[a-zA-Z])\s*/\s*(10{1,9})\s*", unit):
        factor, unit = 1 / float(match[2]), match[1]
    return factor, re.sub(r"[\s_,.()\[\]{}^*$\\]", "", unit).replace("\u00b5", "u").replace("\u03bc", "u")
