"""Tables in HDF5: Astropy's, a data set for each column (netCDF 4 too), and pygsdata's."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.coordinates import EarthLocation
from astropy.table import Table
from numpy.typing import NDArray

from skyrecal.arrays import Bools
from skyrecal.errors import InputError
from skyrecal.io.tabular.arrays import from_arrays, from_astropy, remarks_of, require_size, site_remarks, text_of
from skyrecal.io.tabular.formats import StoredColumn, StoredTable

_ASTROPY_HEADER = ".__table_column_meta__"
_GSDATA_AXES = ("load", "pol", "time", "freq")
_LONGEST_SAMPLE_H = 1.0


def read_hdf5(path: Path) -> list[StoredTable]:
    with h5py.File(path, "r") as file:
        members: list[Any] = [file]
        file.visititems(lambda _, member: members.append(member))  # which follows no link
        datasets = [member for member in members if isinstance(member, h5py.Dataset) and member.shape is not None]
        require_size(path, sum(int(np.prod(d.shape, dtype=object)) * d.dtype.itemsize for d in datasets))
        if any(dataset.external or dataset.is_virtual for dataset in datasets):
            raise InputError(f"{path}: keeps data in other files, which are not opened; save the table in one file")
        groups = [member for member in members if isinstance(member, h5py.Group)]
        if any("pandas_type" in group.attrs for group in groups):
            raise InputError(f"{path}: is a pandas store, which can hold pickles; save it as CSV or Parquet")
        names = {dataset.name for dataset in datasets}
        observations = [g for g in groups if f"{g.name.rstrip('/')}/metadata/freqs" in names]
        if observations:
            return [table for group in observations for table in _gsdata(path, group)]
        return [table for group in groups for table in _group(group, [d for d in datasets if d.parent == group])]


def _group(group: h5py.Group, datasets: list[h5py.Dataset]) -> list[StoredTable]:
    remarks = list(remarks_of({**_attributes(group.file), **_attributes(group)}))
    names, tables, arrays = {dataset.name for dataset in datasets}, [], {}
    largest = max(datasets, key=lambda dataset: (dataset.ndim, dataset.size), default=None)
    for dataset in datasets:
        if dataset.name + _ASTROPY_HEADER in names:
            tables.append(from_astropy(dataset.name.strip("/"), Table.read(group.file, path=dataset.name), remarks))
        elif not dataset.name.endswith(_ASTROPY_HEADER) and "not a netCDF variable" not in str(
            dataset.attrs.get("NAME")
        ):
            arrays[dataset.name.rpartition("/")[2]] = _on_axes(dataset, largest), _attributes(dataset)
    return tables + from_arrays(group.name.strip("/"), arrays, remarks)


def _on_axes(dataset: h5py.Dataset, largest: h5py.Dataset) -> NDArray[Any]:
    """Where axes are named, as in netCDF, turn an array to those of the largest: a square's shape cannot tell."""
    values = np.asarray(dataset[()])
    own, full = ([d.name if d.is_scale else len(a) and a[0].name for a in d.dims] for d in (dataset, largest))
    if values.size < 2 or not all(own) or len(set(full)) < len(full) or not set(own) <= set(full):
        return values
    values = values.transpose(np.argsort([full.index(axis) for axis in own]))
    return np.expand_dims(values, [n for n, axis in enumerate(full) if axis not in own])


def _attributes(member: Any) -> dict[str, Any]:
    return {key: member.attrs[key] for key in member.attrs if not key.endswith("_LIST")}


def _gsdata(path: Path, group: h5py.Group) -> list[StoredTable]:
    """pygsdata's own reader unpickles the flags' types, so it is not used."""
    meta, cube = group["metadata"], group["data/data"][()]
    if (kind := text_of(meta.attrs["data_unit"])) != "temperature":
        raise InputError(f"{path}: its data are of the kind '{kind}', not 'temperature'; calibrate them first")
    flagged, weights = _gsdata_flags(group["data/flags"], cube.shape), group["data/nsamples"][()]
    remarks = site_remarks(EarthLocation.from_geocentric(*meta["telescope/location"][()], unit="m"))
    frequency = StoredColumn("frequency", meta["freqs"][()][None, :], text_of(meta["freqs"].attrs["unit"]))
    loads, polarisations = ([text_of(name) for name in meta[key][()]] for key in ("loads", "telescope/pols"))
    tables = []
    for load, polarisation in np.ndindex(cube.shape[:2]):
        if "ant" in loads and loads[load] != "ant":  # the others are calibrators
            continue
        columns = [
            StoredColumn("lst", meta["lsts"][:, load], "h"),
            StoredColumn("time", meta["times"][:, load], "jd (utc)"),
            frequency,
            StoredColumn("temperature", cube[load, polarisation], "K"),
            StoredColumn("weight", weights[load, polarisation]),
            StoredColumn("flag", flagged[load, polarisation]),
        ]
        columns = [replace(column, values=column.values.astype(float)) for column in columns]
        name = f"{group.name}/{loads[load]}/{polarisations[polarisation]}".strip("/")
        tables.append(StoredTable(name, columns, remarks, doubts=_doubt_averages(path, meta, load)))
    return tables


def _gsdata_flags(flags: h5py.Group, shape: tuple[int, ...]) -> Bools:
    flagged = np.zeros(shape, dtype=bool)
    for flag in flags.values():
        axes = [name[()].tobytes().decode() for name in flag["data/axes"].values()]
        own = [size if axis in axes else 1 for axis, size in zip(_GSDATA_AXES, shape, strict=True)]
        flagged |= flag["data/flags"][()].astype(bool).reshape(own)
    return flagged


def _doubt_averages(path: Path, meta: h5py.Group, load: int) -> list[str]:
    """A sample is modelled at one LST. Averaging does not always update the spans that the file records."""
    gaps_d = np.diff(np.sort(meta["times"][:, load]))
    nightly = len(gaps_d) > 2 and np.median(gaps_d) > 0.5
    span_h = np.max(np.diff(meta["lst_ranges"][:, load]) % 24) if "lst_ranges" in meta else 0
    name = text_of(meta.attrs.get("name"))
    way_on = "bin the spectra by LST before they are averaged, and give those"
    if nightly and "averag" in (name + text_of(meta.attrs.get("history"))).lower():
        raise InputError(
            f"{path}: is not a drift scan: each row ('{name[:60]}') is a night's average over many hours of LST, "
            f"and `lsts` is only its centre; {way_on}"
        )
    if nightly:
        return [f"it has one row a night. If each is an average over hours of LST, it is not a drift scan: {way_on}."]
    if span_h > 1.01 * _LONGEST_SAMPLE_H:
        return [f"its rows average up to {span_h:.2g} h of LST, but each is modelled at its centre: use shorter bins."]
    return []
