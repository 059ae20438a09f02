"""The inputs that are made from published files. examples/haslam/derived.yaml gives each function's arguments."""

from collections.abc import Callable
from pathlib import Path

import healpy as hp
import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.io.maps import SkyMap, read_map, write_map
from skyrecal.io.tables import write_csv
from skyrecal.shipped.resolution import NSIDE, smoothed
from skyrecal.simulate.fields import smooth_field
from skyrecal.simulate.templates import gsm2016
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import away_from_sources
from skyrecal.sky.frames import rotation_matrix
from skyrecal.sky.pixels import change_frame, declination_deg, fill_holes, nside_of, pixel_vectors, regrade
from skyrecal.sky.spectra import cmb_k, kelvin_per_emission_measure
from skyrecal.studies.haslam.files import Settings

_READING_KEYS = ("frequency_mhz", "unit", "frame", "ordering", "column", "blank")
_MASK_NSIDE = 128
_SCAN_NSIDE = 32
_LEAST_COVER = 0.95
BLURRED_DEG = 3.6


def read_survey(block: Settings) -> SkyMap:
    """A map of an analysis file, at its full resolution."""
    return read_map(block["file"], **{key: block[key] for key in _READING_KEYS if key in block})


def published_sky_k(reference: Settings) -> SkyMap:
    """A reference's map after its published correction, with the CMB, and blank outside its declinations."""
    (block,) = reference["maps"]
    survey = read_survey(block)
    lowest_deg, highest_deg = block.get("declination_range_deg", (-90, 90))
    declination = declination_deg(nside_of(survey.values), survey.frame)
    sky_k = (survey.values - reference.get("zero_level_k", 0)) / reference.get("scale", 1)
    sky_k += cmb_k(block["frequency_mhz"], included=not reference["includes_cmb"])
    sky_k[(declination < lowest_deg) | (declination > highest_deg)] = np.nan
    return SkyMap(sky_k, survey.frame, survey.warnings)


def _write_survey(path: Path, sky_k: Floats) -> None:
    write_map(path, {"TEMPERATURE": sky_k}, frame="G", units={"TEMPERATURE": "K"})


def _galactic(block: Settings) -> Floats:
    survey = read_survey(block)
    return change_frame(survey.values, survey.frame, "G")


def target(path: Path, map: Settings, gain: Settings | None = None) -> None:
    """The 408 MHz survey at the shipped sky's resolution. For a test, it may be multiplied by a known gain."""
    _write_survey(path, smoothed(_galactic(map)) * (injected_gain(gain, NSIDE) if gain else 1.0))


def blurred(path: Path, map: Settings, fwhm_deg: float, has_cmb: bool = True) -> None:
    """A survey that is sharper than that target, made a little coarser than it. It is blank near its edges.

    It loses the CMB, which was added to such surveys afterwards, and so has no part in their errors of gain.
    """
    sky_k = regrade(_galactic(map), 2 * NSIDE) - cmb_k(map["frequency_mhz"], included=has_cmb)
    fwhm = np.radians(np.sqrt(BLURRED_DEG**2 - fwhm_deg**2))
    total_k, cover = (hp.smoothing(own, fwhm, iter=0) for own in (np.nan_to_num(sky_k), 1.0 * np.isfinite(sky_k)))
    _write_survey(path, regrade(total_k / np.where(cover > _LEAST_COVER, cover, np.nan), NSIDE))


def without_cmb(path: Path, map: Settings) -> None:
    """From a Galactic map, which may be in thermodynamic temperature."""
    sky = read_map(map["file"], frequency_mhz=map["frequency_mhz"], includes_cmb=True)
    _write_survey(path, sky.values - cmb_k(map["frequency_mhz"]))


def emission_measure(path: Path, free_free: Settings) -> None:
    """From a map of optically thin free-free emission."""
    kelvin_per_measure = kelvin_per_emission_measure(free_free["frequency_mhz"])
    columns = {"EMISSION_MEASURE": smoothed(_galactic(free_free)) / kelvin_per_measure}
    write_map(path, columns, frame="G", units={"EMISSION_MEASURE": "pc cm-6"})


def source_mask(path: Path, radii_deg: dict[str, float]) -> None:
    masks = [away_from_sources([name], radius_deg, _MASK_NSIDE) for name, radius_deg in radii_deg.items()]
    write_map(path, {"MASK": np.all(masks, axis=0)}, frame="G", units={})


def zenith_scan_k(sky: SkyMap, latitude_deg: float, fwhm_deg: float, lst_h: Floats) -> Floats:
    """Through a Gaussian beam that is cut at the horizon. Blanks take the value of the sky around them."""
    zeniths = hp.ang2vec(15 * lst_h, np.full(len(lst_h), latitude_deg), lonlat=True)
    cosine = zeniths @ rotation_matrix(sky.frame, "C") @ pixel_vectors(_SCAN_NSIDE).T
    power = (cosine > 0) * GaussianBeam(fwhm_deg).power(np.arccos(cosine.clip(-1, 1)), np.zeros_like(cosine), 0.0)
    return power @ fill_holes(regrade(sky.values, _SCAN_NSIDE)) / power.sum(axis=1)


def _write_scan(path: Path, skies: dict[float, SkyMap], scan: Settings, noise_fraction: float) -> None:
    lst_h = np.arange(24.0)
    tables = []
    for frequency_mhz, sky in skies.items():
        seen_k = zenith_scan_k(sky, scan["latitude_deg"], scan["beam"]["fwhm_deg"], lst_h)
        columns = {"lst_h": lst_h, "frequency_mhz": frequency_mhz, "temperature_k": seen_k}
        tables.append(pd.DataFrame(columns | {"sigma_k": noise_fraction * seen_k}))
    write_csv(path, pd.concat(tables))


def level_scan(
    path: Path, survey: Settings, scan: Settings, noise_fraction: float, correction: Settings | None = None
) -> None:
    """The part of a map that a wide-beam radiometer calibrated, as a drift scan."""
    sky = published_sky_k(survey | (correction or {}))
    _write_scan(path, {survey["maps"][0]["frequency_mhz"]: sky}, scan, noise_fraction)


def ginan_scan(
    path: Path, maps: Settings, spectra: Settings, scan: Settings, frequencies_mhz: list[float], noise_fraction: float
) -> None:
    """GSM2016 after the correction of McKay et al. 2025, which holds only for a wide beam at their site."""
    from pygdsm.mckay25 import generate_mckay25_correction  # it is slow to import

    sky_k = gsm2016(maps["file"], spectra["file"])
    corrections = zip(frequencies_mhz, *generate_mckay25_correction(np.array(frequencies_mhz) / 1e3), strict=True)
    skies = {mhz: SkyMap((sky_k(mhz) - offset_k) * scale, "G", ()) for mhz, offset_k, scale in corrections}
    _write_scan(path, skies, scan, noise_fraction)


def injected_gain(injection: Settings, nside: int) -> Floats:
    return 1 + injection["field_rms"] * smooth_field(nside, np.random.default_rng(injection["seed"]))


def make(path: Path, arguments: Settings) -> None:
    makers: dict[str, Callable[..., None]] = {
        maker.__name__: maker
        for maker in (target, blurred, without_cmb, emission_measure, source_mask, level_scan, ginan_scan)
    }
    makers[arguments["make"]](path, **{key: value for key, value in arguments.items() if key != "make"})
