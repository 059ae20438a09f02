"""The samples of a UVBeam FITS file, which pyuvdata reads. Its azimuth runs from east through north."""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from astropy.io import fits

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, import_optional, library_reading, require_within
from skyrecal.io.beams.powers import Samples
from skyrecal.io.fits_limits import require_small_fits
from skyrecal.io.text import read_bytes, unpacked
from skyrecal.limits import MAX_BEAM_BYTES, MAX_BEAM_SAMPLES

_FEEDS = {1: "both", -5: "x", -6: "y", -1: "r", -2: "l"}  # by the code of their power; 1 is pseudo-Stokes I
_MAX_HDUS = 10
_WAY_ON = "; keep the frequencies that are needed, with UVBeam.select"


def is_fits_image(path: Path) -> bool:
    """The primary header of a FITS table has no axes."""
    cards = read_bytes(path, 240)
    return cards.startswith(b"SIMPLE  =") and cards[160:190].split() != [b"NAXIS", b"=", b"0"]


def uvbeam_samples(path: Path, feed: str | None, doubts: list[str]) -> Samples:
    with library_reading("a UVBeam file"), tempfile.TemporaryDirectory() as folder:
        readable = _checked(path, Path(folder) / "mended.beamfits")
        library = import_optional("pyuvdata", "a UVBeam file")
        beam = library.UVBeam.from_file(str(readable), file_type="beamfits", run_check=False)
        if beam.beam_type == "efield":
            beam.efield_to_power(calc_cross_pols=False, run_check=False)
        return _samples(beam, _power(beam, feed, doubts))


def _checked(path: Path, spare: Path) -> Path:
    """The file, once its size is known to be safe, or a `spare` copy mended so that pyuvdata takes it."""
    with unpacked(path) as stream:
        require_small_fits(stream, MAX_BEAM_BYTES, _MAX_HDUS, _WAY_ON)
    with path.open("rb") as file, fits.open(file, lazy_load_hdus=True) as hdus:
        header, shape = hdus[0].header, hdus[0].shape
        kinds = [str(header.get(f"CTYPE{number + 1}")).upper() for number in range(len(shape))]
        if kinds[:2] not in (["AZIMUTH", "ZENANGLE"], ["PIX_IND", "FREQ"]):
            raise InputError(
                "is a FITS file, but no UVBeam on azimuth and zenith angle or on HEALPix pixels; "
                "convert it to one, or save it as CSV, with azimuth, elevation and power"
            )
        # pyuvdata writes the polarisations of a real power beam along the IF axis, and cannot read that back.
        axis = len(shape) - 1 - kinds.index("IF") if "IF" in kinds else None
        swapped = axis is not None and "STOKES" in kinds and shape[axis] > 1 and shape[axis + 1] == 1
        feeds = str(header.get("FEEDLIST", ""))
        if "TELESCOP" in header and not swapped and re.fullmatch(r"[^A-Zen]*", feeds):
            return path
        if feeds:  # older releases named them E and N
            x_is_north = str(header.get("XORIENT", "east")).lower().startswith("n")
            header["FEEDLIST"] = feeds.lower().translate(str.maketrans("ne" if x_is_north else "en", "xy"))
        header.setdefault("TELESCOP", "unknown")
        if swapped and axis is not None:
            hdus[0].data = hdus[0].data.swapaxes(axis, axis + 1)
        hdus.writeto(spare, output_verify="ignore")
    return spare


def _power(beam: Any, feed: str | None, doubts: list[str]) -> Floats:
    """Of one feed, with frequency as its first axis."""
    total = beam.data_array.real.sum(axis=0)  # over any vector components
    powers = {_FEEDS[code]: power for code, power in zip(beam.polarization_array, total, strict=True) if code in _FEEDS}
    if len(powers) == 2 and "both" not in powers:
        powers["both"] = sum(powers.values()) / 2
    if not powers:
        raise InputError("holds only cross-polarisations; save the power of a feed, such as xx")
    if feed and feed not in powers:
        raise InputError(f"has no `feed: {feed}`; it has {', '.join(powers)}")
    if not feed and len(powers) > 1:
        doubts.append(
            f"has several feeds or polarisations, and {next(iter(powers))} is used; "
            f"choose one with `feed` ({', '.join(powers)})."
        )
    return np.asarray(powers[feed or next(iter(powers))], dtype=float)


def _samples(beam: Any, power: Floats) -> Samples:
    if beam.pixel_coordinate_system == "healpix":
        # Half a pixel in zenith angle; near the zenith, a degree of azimuth is finer than that.
        rings = math.ceil(2 * np.pi / hp.nside2resol(beam.nside) / 2) * 2
        require_within(max(len(power) * rings * 360, 12 * int(beam.nside) ** 2), MAX_BEAM_SAMPLES, "samples", _WAY_ON)
        azimuth, polar = np.arange(360.0), np.linspace(0, 180, rings + 1)
        power = _from_healpix(beam, power, *np.radians(np.meshgrid(azimuth, polar)))
    else:
        require_within(power.size, MAX_BEAM_SAMPLES, "samples", _WAY_ON)
        azimuth, polar = (np.degrees(axis).round(6) for axis in (beam.axis1_array, beam.axis2_array))
    axes = np.broadcast_arrays(np.ravel(beam.freq_array)[:, None, None] / 1e6, azimuth, 90 - polar[:, None], power)
    frequency_mhz, azimuth, elevation, power = (axis.ravel() for axis in axes)
    return Samples(frequency_mhz, azimuth, elevation, power, "linear", True, True)


def _from_healpix(beam: Any, power: Floats, azimuth_rad: Floats, polar_rad: Floats) -> Floats:
    """Pixels that the file leaves out, such as those below the horizon, have no power and dim no others."""
    nested = beam.ordering.lower().startswith("nest")
    pixels, weights = hp.get_interp_weights(beam.nside, polar_rad.ravel(), azimuth_rad.ravel(), nest=nested)
    places = np.full(12 * beam.nside**2, -1)
    places[beam.pixel_array] = np.arange(len(beam.pixel_array))
    places = places[pixels]
    weights = weights * (places >= 0)
    weights /= np.where(weights.sum(axis=0) > 0.25, weights.sum(axis=0), np.inf)
    return np.array([(plane[places] * weights).sum(axis=0).reshape(polar_rad.shape) for plane in power])
