"""From a library's tables and arrays to plain columns, with masks, units and times taken in."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table
from astropy.time import Time
from numpy.typing import NDArray

from skyrecal.errors import InputError
from skyrecal.io.tabular.columns import LONGEST_NAME, Column, Sheet, known_unit, unit_in_name
from skyrecal.limits import MAX_TABLE_BYTES

_FOR_ALL_ROWS = re.compile(r"(freq(uency|s)?|nu|sigma|noise|lst)(_[a-z]{1,3})?", re.IGNORECASE)  # if one number
_FILL_KEYS = ("_fillvalue", "fill_value", "missing_value", "blank")


def require_size(size_bytes: int) -> None:
    if size_bytes > MAX_TABLE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_TABLE_BYTES // 2**20} MiB; save the table alone")


def text_of(value: Any) -> str:
    if isinstance(value, np.ndarray) and value.size == 1 and not hasattr(value, "unit"):
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else "" if value is None else str(value)


def site_remarks(location: Any) -> list[str]:
    return [f"site_latitude = {location.lat.deg:.6f}", f"site_longitude = {location.lon.deg:.6f} east"]


def remarks_of(meta: Mapping[str, Any]) -> Iterator[str]:
    for key, value in meta.items():
        if isinstance(value, Mapping):
            yield from [f"{key} = {value['value']}"] if "value" in value else remarks_of(value)
        elif str(key).lower().startswith("comment"):
            yield from map(text_of, np.atleast_1d(value))
        elif hasattr(value, "geodetic"):
            yield from site_remarks(value)
        else:
            yield f"{key} = {text_of(value)}"[:1000]


def from_astropy(name: str, table: Table, remarks: Sequence[str] = ()) -> Sheet:
    columns, remarks = [], [*remarks, *remarks_of(table.meta)]
    for title, column in table.columns.items():
        if isinstance(column, Time):
            mjd = (column if column.scale == "ut1" else column.utc).mjd
            columns.append(Column(title, _plain(mjd), "mjd (utc)", column.info.description or ""))
            if column.location is not None:
                remarks += site_remarks(column.location.ravel()[0])
        elif isinstance(column, SkyCoord):
            remarks.append(f"radesys = {column.frame.name}")
            if hasattr(column.frame, "equinox") and round(column.equinox.jyear) != 2000:  # an LST is still of date
                remarks.append(f"equinox = {column.equinox.jyear:.1f}")
            for axis in column.representation_component_names.keys() - {"distance"}:
                columns.append(Column(axis, getattr(column, axis).deg, "deg"))
        else:
            attributes = {"unit": getattr(column, "unit", None), "description": column.info.description}
            own = {key: value for key, value in (column.info.meta or {}).items() if value is not None}
            columns.append(_column(title, column, attributes | own))
    for key, value in table.meta.items():  # the frequencies of a column of spectra
        if isinstance(value, list | np.ndarray) and np.size(value) > 1 and "freq" in str(key).lower():
            spectra = [column for column in columns if column.values.shape[1:] == (np.size(value),)]
            columns += [_column(key, np.ravel(value)[None], {"unit": getattr(value, "unit", None)})] * bool(spectra)
    return Sheet(name, _join_sexagesimal(columns), remarks)


def from_arrays(
    name: str, arrays: Mapping[str, tuple[NDArray[Any], Mapping[str, Any]]], remarks: list[str]
) -> list[Sheet]:
    """Named arrays, each with its attributes. Records are a table of their own, and so is a lone matrix."""
    plain = {key: entry for key, entry in arrays.items() if not entry[0].dtype.names}
    columns = [_column(key, *entry) for key, entry in plain.items()]
    remarks = remarks + [f"{c.name} = {c.values.item()} {c.unit or ''}" for c in columns if c.values.size == 1]
    columns = [column for column in columns if column.values.size > 1 or _FOR_ALL_ROWS.fullmatch(column.name)]
    remarks += [line for _, attributes in plain.values() for line in remarks_of(attributes) if "unit" not in line]
    tables = [
        from_astropy(f"{name}/{key}".strip("/"), Table(np.atleast_1d(values)), [*remarks, *remarks_of(attributes)])
        for key, (values, attributes) in arrays.items()
        if key not in plain
    ]
    lone = len(columns) == 1 and not re.search("(?i)temp|sky|sigma|err|flag|weight", columns[0].name)
    if lone and (matrix := columns[0].values).ndim == 2 and min(matrix.shape) <= 8:
        # As np.savetxt or np.array([lst, temperature]) would have it: there are more samples than columns.
        rows = matrix if matrix.shape[1] <= 4 or matrix.shape[1] <= len(matrix) else matrix.T
        stated = [value for key, value in plain[columns[0].name][1].items() if re.search("(?i)^col|names|fields", key)]
        names = re.split(r"\s*,\s*", ",".join(map(text_of, np.ravel(stated[:1]))))
        names = names if len(names) == rows.shape[1] else [""] * rows.shape[1]
        columns = [_column(own, values, {}) for own, values in zip(names, rows.T, strict=True)]
        return [*tables, Sheet(name, columns, remarks)]
    return [*tables, Sheet(name, columns, remarks, by_row=False)] if columns else tables


def _column(name: str, values: Any, attributes: Mapping[str, Any]) -> Column:
    """The attributes are those of netCDF, which plain HDF5 files borrow."""
    attributes = {str(key).lower(): value for key, value in attributes.items()}
    unit = next((text_of(attributes[key]) for key in ("unit", "units", "bunit") if key in attributes), "")
    description = next((text_of(attributes[key]) for key in ("description", "long_name") if key in attributes), "")
    plain = _plain(values)
    if plain.dtype.kind == "f":
        for key in attributes.keys() & _FILL_KEYS:
            plain[np.isclose(plain, float(np.ravel(attributes[key])[0]), rtol=1e-7, atol=0)] = np.nan
        limits = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
        lowest, highest = attributes.get("valid_range", limits)
        plain[(plain < lowest) | (plain > highest)] = np.nan
        plain = plain * np.ravel(attributes.get("scale_factor", 1))[0] + np.ravel(attributes.get("add_offset", 0))[0]
    name = name[:LONGEST_NAME]
    own_unit = known_unit(unit) or unit.strip(" -") or unit_in_name(name)
    return Column(name, np.asarray(plain), own_unit, description[:LONGEST_NAME])


def _join_sexagesimal(columns: list[Column]) -> list[Column]:
    """Journals' tables give hours, minutes and seconds a column each."""
    values = {column.name: column.values for column in columns if column.values.dtype.kind == "f"}
    signs = next((column.values for column in columns if column.name == "DE-"), "+")
    for stem, first, unit in (("RA", "h", "h"), ("LST", "h", "h"), ("DE", "d", "deg")):
        if {f"{stem}{first}", f"{stem}m"} <= values.keys():
            whole = values[stem + first]
            size = np.abs(whole) + values[f"{stem}m"] / 60 + values.get(f"{stem}s", 0) / 3600
            negative = np.signbit(whole) | ((np.asarray(signs).astype(str) == "-") & (stem == "DE"))
            columns = [replace(c, name="") if re.fullmatch(f"{stem}[-hdms]", c.name) else c for c in columns]
            columns.append(Column(stem, np.where(negative, -size, size), unit))
    return columns


def _plain(values: Any) -> NDArray[Any]:
    mask = getattr(values, "mask", False)
    array = np.asarray(getattr(values, "unmasked", values))
    if array.dtype.kind in "iuf":
        return np.where(mask, np.nan, array.astype(float))
    if array.dtype.kind in "SO":
        array = np.array([text_of(value) for value in array.ravel()]).reshape(array.shape)
    return np.where(mask if not array.dtype.names else False, "", np.char.strip(array.astype(str)))
