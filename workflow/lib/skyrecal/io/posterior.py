"""posterior.nc: the draws in ArviZ's layout, and a record of what made them."""

import json
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from skyrecal.arrays import Arrays
from skyrecal.errors import InputError
from skyrecal.io.atomic import through_memory

# Raise this when an older release would misread the file, and keep `open_posterior` reading the older ones.
FORMAT_VERSION = 1


def write_posterior(
    path: Path,
    draws: Arrays,
    *,
    dimensions: dict[str, str],
    coordinates: Arrays,
    sky_layout: Arrays,
    record: dict[str, Any],
) -> None:
    """`dimensions` names each variable's last axis. Each entry of `record` becomes a JSON attribute."""
    posterior = xr.Dataset(
        {name: (("chain", "draw", dimensions[name]), values) for name, values in draws.items()},
        attrs={"inference_library": "skyrecal"},
    )
    posterior = posterior.assign_coords(
        {name: coordinates.get(str(name), np.arange(size)) for name, size in posterior.sizes.items()}
    )
    layout = xr.Dataset(
        {
            name: ([f"{name}_axis_{axis}" for axis in range(np.ndim(values))], values)
            for name, values in sky_layout.items()
        }
    )
    attributes = {name: json.dumps(value) for name, value in record.items()}
    root = xr.Dataset(attrs={"format_version": FORMAT_VERSION, **attributes})
    tree = xr.DataTree.from_dict({"/": root, "posterior": posterior, "sky_layout": layout})
    with through_memory(path, BytesIO()) as content:
        tree.to_netcdf(content, engine="h5netcdf")


def open_posterior(path: str | Path) -> xr.DataTree:
    """Read a posterior.nc, or the one in a fit's folder, into memory. Draws are in `tree["posterior"]`."""
    path = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. `skyrecal fit` writes it when it ends.")
    try:
        # One open handle reads one version of the file, even if a new fit replaces it meanwhile.
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            _check_version(path, tree.attrs.get("format_version"))
            return tree.load()
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as netCDF; it may be cut short or damaged.") from error


def recorded(tree: xr.DataTree, name: str) -> Any:
    """One entry of the `record` that was written."""
    return json.loads(tree.attrs[name])


def group_arrays(tree: xr.DataTree, group: str) -> Arrays:
    return {str(name): values.to_numpy() for name, values in tree[group].data_vars.items()}


def _check_version(path: Path, version: object) -> None:
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path}: has no format_version, so `skyrecal fit` did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, but this skyrecal reads up to version {FORMAT_VERSION}. "
            "Upgrade skyrecal."
        )
