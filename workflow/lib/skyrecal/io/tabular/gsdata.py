"""pygsdata's GSH5 files. Its own reader unpickles the flags' types, so it is not used."""

from dataclasses import replace

import h5py
import numpy as np
from astropy.coordinates import EarthLocation

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError
from skyrecal.io.polarisation import NOT_INTENSITY, is_polarised
from skyrecal.io.tabular.arrays import site_remarks, text_of
from skyrecal.io.tabular.columns import Column, Sheet
from skyrecal.io.tabular.formats import SEVERAL_DAYS

_AXES = ("load", "pol", "time", "freq")
_ROUNDING_H = 1e-6
_SHORT_H = 0.1  # pygsdata's default span is one integration
_ONE_DAY_D = 1.01


def read_gsdata(group: h5py.Group) -> list[Sheet]:
    for member, major in ((group, "2"), (group.get("metadata/telescope", group), "1")):
        if (version := text_of(member.attrs.get("version", "1.0"))).partition(".")[0] != major:
            raise InputError(f"'{member.name}' has the GSH5 version {version}, and only {major}.x is read")
    meta, cube = group["metadata"], group["data/data"][()]
    if (kind := text_of(meta.attrs["data_unit"])) != "temperature":
        raise InputError(f"its data are of the kind '{kind}', not 'temperature'; calibrate them first")
    flagged, weights = _flags(group["data/flags"], cube.shape), group["data/nsamples"][()]
    remarks = site_remarks(EarthLocation.from_geocentric(*meta["telescope/location"][()], unit="m"))
    frequency = Column("frequency", meta["freqs"][()][None, :], text_of(meta["freqs"].attrs["unit"]).lower())
    loads, polarisations = ([text_of(name) for name in meta[key][()]] for key in ("loads", "telescope/pols"))
    if all(map(is_polarised, polarisations[: cube.shape[1]])):
        raise InputError(f"its polarisation (pols) is {polarisations[0]}, {NOT_INTENSITY}")
    tables = []
    for load, polarisation in np.ndindex(cube.shape[:2]):
        is_calibrator = "ant" in loads and loads[load] != "ant"
        if is_calibrator or is_polarised(polarisations[polarisation]):
            continue
        span_h, to_centre_h = _spans_h(meta, load)
        width, doubts = _width_column(meta, load, span_h)
        is_folded = "time_ranges" in meta and np.ptp(meta["time_ranges"][:, load], axis=1).max() > _ONE_DAY_D
        columns = [
            Column("lst", meta["lsts"][:, load] + to_centre_h, "h"),
            Column("time", meta["times"][:, load] + to_centre_h / 24, "jd (utc)", SEVERAL_DAYS * bool(is_folded)),
            frequency,
            Column("temperature", cube[load, polarisation], "k"),
            Column("weight", weights[load, polarisation]),
            Column("flag", flagged[load, polarisation]),
            width,
        ]
        columns = [replace(column, values=column.values.astype(float)) for column in columns]
        name = f"{group.name}/{loads[load]}/{polarisations[polarisation]}".strip("/")
        tables.append(Sheet(name, columns, remarks, doubts=doubts))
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


def _width_column(meta: h5py.Group, load: int, span_h: Floats) -> tuple[Column, list[str]]:
    """Averaging does not always update the spans that the file records. Those that cannot be right are blank."""
    gaps_d = np.diff(np.sort(meta["times"][:, load]))
    if len(gaps_d) < 3 or np.median(gaps_d) < 0.5 or span_h.max() > _SHORT_H:
        return Column("lst_width", span_h, "h"), []
    recorded = f"spans only {3600 * span_h.max():.0f} s by `lst_ranges`"
    if "averag" in (text_of(meta.attrs.get("name")) + text_of(meta.attrs.get("history"))).lower():
        return Column("lst_width", span_h * np.nan, "h", f"each row is a night's average, but {recorded}"), []
    doubt = f"it has one row a night, which {recorded}. If that is an average over hours, give `lst_width_h`."
    return Column("lst_width", span_h, "h"), [doubt]
