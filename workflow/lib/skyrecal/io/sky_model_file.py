"""sky_model.nc: the sky at any frequency, in a file that needs no other."""

import warnings
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from skyrecal.arrays import Arrays
from skyrecal.data.sky_terms import SkyTerms
from skyrecal.errors import InputError
from skyrecal.io.atomic import through_memory
from skyrecal.products.sky_model import SkyModel

SKY_MODEL = "sky_model.nc"
SHIPPED_FILE = Path(__file__).parents[1] / "shipped/radio_sky.nc"
# Raise this when an older release would misread the file, and keep `open_sky_model` reading the older ones.
FORMAT_VERSION = 3
_TITLE = "skyrecal sky model"
_DIMENSIONS = {
    "brightness_k": "pixel",
    "noise_k": "pixel",
    "root": ("mode", "node"),
    "component_map": ("patch", "component"),
    "spectra": ("frequency", "spectrum"),
    "exponent_map": ("patch", "exponent"),
    "patch_band_mhz": ("patch", "band"),
}  # the others are named for theirs


def _encoding(name: str, values: NDArray[Any]) -> dict[str, Any]:
    packed = {"zlib": True, "complevel": 1, "shuffle": True}
    if values.dtype.kind == "i":
        return packed | {"dtype": "int32" if values.itemsize > 2 else "int16"}
    return {} if name == "brightness_k" else packed | {"_FillValue": None}  # it is large, and hardly shrinks


def write_sky_model(path: Path, terms: SkyTerms, about: dict[str, Any]) -> None:
    """`about` holds numbers and strings, which become attributes."""
    arrays = {term.name: values for term in fields(terms) if (values := getattr(terms, term.name)) is not None}
    variables = {name: (_DIMENSIONS.get(name, name.split("_")[0]), own) for name, own in arrays.items()}
    dataset = xr.Dataset(variables, attrs={"title": _TITLE, **about, "format_version": FORMAT_VERSION})
    encoding = {name: _encoding(name, values) for name, values in arrays.items()}
    with through_memory(path, BytesIO()) as content:
        dataset.to_netcdf(content, engine="h5netcdf", encoding=encoding)


def _from_draws(arrays: Arrays) -> Arrays:
    """Formats 1 and 2 held draws of every amplitude, and had a row of the loadings for each patch."""
    draws = arrays["deviations"]
    return {
        "root": draws.astype(np.float32) / np.float32(np.sqrt(len(draws))),
        "amplitude_node": np.arange(draws.shape[1]),
        "patch_row": np.arange(len(arrays["patch_spectrum"])),
    }


def read_sky_terms(path: Path) -> tuple[SkyTerms, dict[str, Any]]:
    """What `write_sky_model` was given, and the format's version."""
    with path.open("rb") as file, xr.open_dataset(file, engine="h5netcdf", mask_and_scale=False) as dataset:
        about = {name: own.item() if isinstance(own, np.generic) else own for name, own in dataset.attrs.items()}
        if about.pop("title", None) != _TITLE:
            raise InputError(f"{path}: is not a sky model. Give a fit's folder, or its {SKY_MODEL}.")
        if about["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path}: has format version {about['format_version']}, but this skyrecal reads up to version "
                f"{FORMAT_VERSION}. Upgrade skyrecal."
            )
        arrays = {str(name): dataset[name].to_numpy() for name in dataset.variables}
    if about["format_version"] < 3:
        arrays |= _from_draws(arrays)
    return SkyTerms(**{term.name: arrays[term.name] for term in fields(SkyTerms) if term.name in arrays}), about


def open_sky_model(path: str | Path) -> SkyModel:
    """Read a sky_model.nc, or the one in a fit's folder."""
    path = Path(path) / SKY_MODEL if Path(path).is_dir() else Path(path)
    if not path.is_file():
        if path.name == SKY_MODEL and path.with_name("posterior.nc").is_file():
            raise InputError(
                f"{path.parent}: has no {SKY_MODEL}. If an earlier release made this fit, it did not store the sky's "
                "spectra. Fit again to get the sky at other frequencies."
            )
        raise InputError(f"{path}: no such file. `skyrecal fit` writes {SKY_MODEL} when it ends.")
    try:
        model = SkyModel(*read_sky_terms(path))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be read as a sky model; it may be cut short or damaged.") from error
    if doubts := model.about.get("doubts"):
        warnings.warn(f"{path}: comes from a fit that is not to be trusted ({doubts}).", stacklevel=2)
    return model
