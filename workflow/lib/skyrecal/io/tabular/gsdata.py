"""pygsdata's GSH5 files. Its own reader unpickles the flags' types, so it is not used."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
from astropy.coordinates import EarthLocation

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError
from skyrecal.io.polarisation import NOT_INTENSITY, is_polarised
from skyrecal.io.tabular.arrays import site_remarks, text_of
from skyrecal.io.tabular.formats import StoredColumn, StoredTable

_AXES = ("load", "pol", "time", "freq")
_LONGEST_SAMPLE_H = 1.0
_LONGEST_USABLE_H = 6.0
_ROUNDING_H = 1e-6
_WAY_ON = "bin the spectra by LST before they are averaged, and give those"


def read_gsdata(path: Path, group: h5py.Group) -> list[StoredTable]:
    for member, major in ((group, "2"), (group.get("metadata/telescope", group), "1")):
        if (version := text_of(member.attrs.get("version", "1.0"))).partition(".")[0] != major:
            raise InputError(f"{path}: '{member.name}' has the GSH5 version {version}, and only {major}.x is read")
    meta, cube = group["metadata"], group["data/data"][()]
    if (kind := text_of(meta.attrs["data_unit"])) != "temperature":
        raise InputError(f"{path}: its data are of the kind '{kind}', not 'temperature'; calibrate them first")
    flagged, weights = _flags(group["data/flags"], cube.shape), group["data/nsamples"][()]
    remarks = site_remarks(EarthLocation.from_geocentric(*meta["telescope/location"][()], unit="m"))
    frequency = StoredColumn("frequency", meta["freqs"][()][None, :], text_of(meta["freqs"].attrs["unit"]))
    loads, polarisations = ([text_of(name) for name in meta[key][()]] for key in ("loads", "telescope/pols"))
    if all(map(is_polarised, polarisations[: cube.shape[1]])):
        raise InputError(f"{path}: its polarisation (pols) is {polarisations[0]}, {NOT_INTENSITY}")
    tables = []
    for load, polarisation in np.ndindex(cube.shape[:2]):
        is_calibrator = "ant" in loads and loads[load] != "ant"
        if is_calibrator or is_polarised(polarisations[polarisation]):
            continue
        span_h, to_centre_h = _spans_h(meta, load)
        columns = [
            StoredColumn("lst", meta["lsts"][:, load] + to_centre_h, "h"),
            StoredColumn("time", meta["times"][:, load] + to_centre_h / 24, "jd (utc)"),
            frequency,
            StoredColumn("temperature", cube[load, polarisation], "K"),
            StoredColumn("weight", weights[load, polarisation]),
            StoredColumn("flag", flagged[load, polarisation]),
        ]
        columns = [replace(column, values=column.values.astype(float)) for column in columns]
        name = f"{group.name}/{loads[load]}/{polarisations[polarisation]}".strip("/")
        tables.append(StoredTable(name, columns, remarks, doubts=_doubt_averages(path, meta, load, span_h.max())))
    return tables


def _flags(flags: h5py.Group, shape: tuple[int, ...]) -> Bools:
    flagged = np.zeros(shape, dtype=bool)
    for flag in flags.values():
        axes = [name[()].tobytes().decode() for name in flag["data/axes"].values()]
        own = [size if axis in axes else 1 for axis, size in zip(_AXES, shape, strict=True)]
        flagged |= flag["data/flags"][()].astype(bool).reshape(own)
    return flagged


def _spans_h(meta: h5py.Group, load: int) -> tuple[Floats, Floats]:
    """The LST that each row covers, and the step from `lsts`, by default its start, to its centre."""
    lst_h = meta["lsts"][:, load]
    if "lst_ranges" not in meta:  # pygsdata then takes its default
        span_h = np.full(len(lst_h), meta["telescope"].attrs["integration_time"] / 3600)
        return span_h, span_h / 2
    start_h, end_h = meta["lst_ranges"][:, load].T
    span_h = (end_h - start_h) % 24
    into_h = (lst_h - start_h + _ROUNDING_H) % 24 - _ROUNDING_H
    # 24 h is stored as 0 h.
    is_long = (into_h > _ROUNDING_H) | (np.ptp(meta["time_ranges"][:, load], axis=1) > 0.5)
    span_h[(span_h < _ROUNDING_H) & is_long] = 24
    # Ranges that do not hold `lsts` are defaults that were never updated.
    return span_h, np.where(into_h < span_h + _ROUNDING_H, span_h / 2 - into_h, 0)


def _doubt_averages(path: Path, meta: h5py.Group, load: int, span_h: float) -> list[str]:
    """A sample is modelled at one LST. Averaging does not always update the spans that the file records."""
    gaps_d = np.diff(np.sort(meta["times"][:, load]))
    nightly = len(gaps_d) > 2 and np.median(gaps_d) > 0.5
    name = text_of(meta.attrs.get("name"))
    if nightly and "averag" in (name + text_of(meta.attrs.get("history"))).lower():
        raise InputError(
            f"{path}: is not a drift scan: each row ('{name[:60]}') is a night's average over many hours of LST, "
            f"and `lsts` is only its centre; {_WAY_ON}"
        )
    if span_h > 1.01 * _LONGEST_USABLE_H:
        raise InputError(f"{path}: is not a drift scan: by `lst_ranges`, a row averages {span_h:.2g} h; {_WAY_ON}")
    if nightly:
        return [f"it has one row a night. If each is an average over hours of LST, it is not a drift scan: {_WAY_ON}."]
    if span_h > 1.01 * _LONGEST_SAMPLE_H:
        return [f"its rows average up to {span_h:.2g} h of LST, but each is modelled at its centre: use shorter bins."]
    return []
