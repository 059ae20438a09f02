"""Signs that a map or scan is not what its header or keys say. Each check returns sentences, or none."""

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.io.units import is_bare_kelvin
from skyrecal.sky.pixels import nside_of
from skyrecal.sky.spectra import CMB_TEMPERATURE_K, cmb_k

_TYPICAL_408_MHZ_K = 22.0
_MARGIN = 30.0  # halfway, in the logarithm, between the right unit and the next prefix
_SAMPLE_PIXELS = 4000
_FILL_VALUES = np.array(
    [-99, -99.9, -99.99, -999, -999.9, -999.99, -9999.9, -9999.99, -32767, 32767, 65535, -(2**31), 2**31]
    + [sign * value for sign in (1, -1) for value in (9999, 99999, 999999, 9999999, 1e9, 1e10, 1e12, 1e15)],
    dtype=np.float32,
)


def doubt_unit(temperature_k: Floats, frequency_mhz: float, unit: str) -> list[str]:
    """Compare the median with that of the radio sky, for any reasonable spectrum."""
    sample = temperature_k[:: len(temperature_k) // 100_000 + 1]
    sample = np.abs(sample[np.isfinite(sample) & (sample != 0)])
    if not len(sample):
        return []
    median_k = float(np.median(sample))
    expected_k = _TYPICAL_408_MHZ_K * (frequency_mhz / 408) ** np.array([-2.3, -3.0])
    if expected_k.min() / _MARGIN <= median_k <= (expected_k.max() + CMB_TEMPERATURE_K) * _MARGIN:
        return []
    return [
        f"read in {unit}, its median is {median_k:.3g} K, which is implausible for the sky at "
        f"{frequency_mhz:g} MHz; check `unit` and `frequency_mhz`."
    ]


def note_temperature_scale(unit: str, frequency_mhz: float) -> list[str]:
    """For data that include the CMB. Above 1 GHz, radiometers publish either scale, and write K for both."""
    if frequency_mhz < 1000 or not is_bare_kelvin(unit):
        return []
    return [
        f"'{unit}' is taken as Rayleigh-Jeans; thermodynamic temperature would be "
        f"{CMB_TEMPERATURE_K - cmb_k(frequency_mhz):.2g} K higher at {frequency_mhz:g} MHz. "
        "Say which with `unit` (K_RJ or K_thermodynamic)."
    ]


def doubt_ordering(stored: Floats, nested: bool) -> list[str]:
    """A sky is smooth in its true ordering. Noise is equally rough in both, and raises no doubt."""
    nside = nside_of(stored)
    if nside < 4:
        return []
    centres = np.unique(np.linspace(0, len(stored) - 1, _SAMPLE_PIXELS).astype(np.int64))
    # These four neighbours lie in other rings; along a ring, even a misread map is smooth.
    pairs = np.stack(np.broadcast_arrays(centres, hp.get_all_neighbours(nside, centres)[::2])).reshape(2, -1)
    as_ring, as_nested = _roughness(stored[pairs]), _roughness(stored[hp.ring2nest(nside, pairs)])
    declared, other = (as_nested, as_ring) if nested else (as_ring, as_nested)
    if not declared > 1.5 * other:
        return []
    names = ("NESTED", "RING") if nested else ("RING", "NESTED")
    return [f"it is read as {names[0]}, but is far smoother as {names[1]}; check `ordering`."]


def doubt_blanks(temperature_k: Floats) -> list[str]:
    """Many pixels that share one value, zero or below, under an otherwise positive sky."""
    valid = temperature_k[np.isfinite(temperature_k)]
    if not len(valid) or (lowest := valid.min()) > 0:
        return []
    count, rest = int(np.sum(valid == lowest)), valid[valid > lowest]
    if count < 2 or not len(rest) or rest.min() <= 0:
        return []
    return [f"{count} pixels are exactly {lowest:g} K; if they are blanks, leave them out with `blank` or `mask`."]


def fill_values(values: Floats) -> list[float]:
    """The usual stand-ins for a blank, such as -999, that occur too often or lie too far out to be measurements."""
    found = []
    for fill in np.unique(values[np.isin(values.astype(np.float32), _FILL_VALUES)]):
        rest = values[np.isfinite(values) & (values != fill)]
        count, near = np.sum(values == fill), np.sum(np.abs(rest - fill) < 1.5)
        if len(rest) and (count > 1 + 5 * near or abs(fill) > 3 * np.abs(rest).max() or fill < 0 < rest.min()):
            found.append(float(fill))
    return found


def _roughness(pairs: Floats) -> float:
    """The mean difference in rank between neighbours, which bright sources cannot dominate."""
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 200:
        return np.nan
    ranks = np.searchsorted(np.sort(pairs, axis=None), pairs) / pairs.size
    return float(np.mean(np.abs(ranks[0] - ranks[1])))
