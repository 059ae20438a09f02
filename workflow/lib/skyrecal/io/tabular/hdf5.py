"""Tables in HDF5: Astropy's, a data set for each column (netCDF 4 too), and pygsdata's."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.table import Table
from numpy.typing import NDArray

from skyrecal.errors import InputError
from skyrecal.io.tabular.arrays import from_arrays, from_astropy, remarks_of, require_size, text_of
from skyrecal.io.tabular.columns import Sheet
from skyrecal.io.tabular.gsdata import read_gsdata

_ASTROPY_HEADER = ".__table_column_meta__"
_GSDATA_KINDS = ("power", "temperature", "uncalibrated", "uncalibrated_temp")


def read_hdf5(path: Path) -> list[Sheet]:
    with h5py.File(path, "r") as file:
        members: list[Any] = [file]
        file.visititems(lambda _, member: members.append(member))  # which follows no link
        datasets = [member for member in members if isinstance(member, h5py.Dataset) and member.shape is not None]
        require_size(sum(int(np.prod(d.shape, dtype=object)) * d.dtype.itemsize for d in datasets))
        if any(dataset.external or dataset.is_virtual for dataset in datasets):
            raise InputError("keeps data in other files, which are not opened; save the table in one file")
        groups = [member for member in members if isinstance(member, h5py.Group)]
        if any("pandas_type" in group.attrs for group in groups):
            raise InputError("is a pandas store, which can hold pickles; save it as CSV or Parquet")
        if observations := [group.parent for group in groups if _describes_gsdata(group)]:
            return [table for group in observations for table in read_gsdata(group)]
        return [table for group in groups for table in _group(group, [d for d in datasets if d.parent == group])]


def _describes_gsdata(group: h5py.Group) -> bool:
    has_telescope = any(key.startswith("telescope") for key in (*group, *group.attrs))
    return has_telescope and text_of(group.attrs.get("data_unit")) in _GSDATA_KINDS


def _group(group: h5py.Group, datasets: list[h5py.Dataset]) -> list[Sheet]:
    remarks = list(remarks_of({**_attributes(group.file), **_attributes(group)}))
    names, tables, arrays = {dataset.name for dataset in datasets}, [], {}
    largest = max(datasets, key=lambda dataset: (dataset.ndim, dataset.size), default=None)
    for dataset in datasets:
        is_bare_axis = "not a netCDF variable" in str(dataset.attrs.get("NAME"))
        if dataset.name + _ASTROPY_HEADER in names:
            tables.append(from_astropy(dataset.name.strip("/"), Table.read(group.file, path=dataset.name), remarks))
        elif not dataset.name.endswith(_ASTROPY_HEADER) and not is_bare_axis:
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
