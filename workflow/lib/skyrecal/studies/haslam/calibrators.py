"""How much of a point source's flux a survey holds, by the catalogue of Kühr et al. 1981."""

import healpy as hp
import numpy as np
import pandas as pd
from astropy.table import Table

from skyrecal.arrays import Floats
from skyrecal.io.maps import SkyMap
from skyrecal.sky.frames import rotation_matrix
from skyrecal.sky.pixels import nside_of
from skyrecal.sky.spectra import kelvin_per_jy_sr

_LEAST_JY = 38.0  # at 408 MHz. Fainter sources are lost in the Galaxy's own structure
_REACH = 3.5  # a flux is interpolated from those within this factor in frequency
_APERTURE_DEG = 1.6
_MEDIAN_EFFICIENCY = 1.25  # the error of a median, over that of a mean


def _flux_at(frequency_mhz: float, fluxes: pd.DataFrame) -> pd.Series:
    def power_law_jy(rows: pd.DataFrame) -> float:
        if rows["Freq"].nunique() < 3:
            return np.nan
        x = np.log(rows["Freq"].to_numpy(float) / frequency_mhz)
        return float(np.exp(np.polyfit(x, np.log(rows["S"].to_numpy(float)), 1)[1]))

    near = fluxes[fluxes["Freq"].between(frequency_mhz / _REACH, frequency_mhz * _REACH) & (fluxes["S"] > 0)]
    return near.groupby("_1Jy")[["Freq", "S"]].apply(power_law_jy)


def calibrators(sources_file: str, fluxes_file: str, frequency_mhz: float) -> tuple[Floats, Floats]:
    """Their equatorial directions, and their fluxes in Jy."""
    sources, fluxes = (Table.read(file).to_pandas() for file in (sources_file, fluxes_file))
    sources = sources[sources["_1Jy"].map(_flux_at(408.0, fluxes)) > _LEAST_JY]
    if frequency_mhz == 408:  # in this part of the sky, that survey holds under half of any source
        sources = sources[~(sources["_RAJ2000"].between(60, 180) & sources["_DEJ2000"].between(-20, 46))]
    directions = hp.ang2vec(sources["_RAJ2000"].to_numpy(), sources["_DEJ2000"].to_numpy(), lonlat=True)
    return directions, sources["_1Jy"].map(_flux_at(frequency_mhz, fluxes)).to_numpy(float)


def fluxes_jy(survey: SkyMap, directions: Floats, frequency_mhz: float, fwhm_deg: float) -> Floats:
    """The sum in an aperture, less a plane that is fitted out to 1.5 times its radius. NaN if a blank is near."""
    nside = nside_of(survey.values)
    radius = np.radians(max(_APERTURE_DEG, 1.2 * fwhm_deg))
    sums_k = np.full(len(directions), np.nan)
    for number, direction in enumerate(directions @ rotation_matrix("C", survey.frame).T):
        inner = hp.query_disc(nside, direction, radius)
        ring = np.setdiff1d(hp.query_disc(nside, direction, 1.5 * radius), inner)
        if np.isfinite(survey.values[ring]).all():
            plane = np.linalg.lstsq(np.transpose(hp.pix2vec(nside, ring)), survey.values[ring])[0]
            sums_k[number] = np.sum(survey.values[inner] - plane @ hp.pix2vec(nside, inner))
    return sums_k * hp.nside2pixarea(nside) / kelvin_per_jy_sr(frequency_mhz)


def flux_held(survey: SkyMap, catalogue: list[str], frequency_mhz: float, fwhm_deg: float) -> dict[str, float]:
    """The median share, and its error from the sources' scatter."""
    directions, catalogued_jy = calibrators(catalogue[0], catalogue[1], frequency_mhz)
    shares = fluxes_jy(survey, directions, frequency_mhz, fwhm_deg) / catalogued_jy
    shares = shares[np.isfinite(shares)]
    sigma = _MEDIAN_EFFICIENCY * np.subtract(*np.percentile(shares, [84, 16])) / 2 / np.sqrt(len(shares))
    return {"sources": len(shares), "calibrator_flux": float(np.median(shares)), "calibrator_flux_sigma": float(sigma)}
