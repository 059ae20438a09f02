"""Drift scans: temperature against sidereal time and frequency, from a table in any format."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError, concerning, listing, require_within
from skyrecal.io.plausibility import doubt_unit, note_temperature_scale
from skyrecal.io.polarisation import NOT_INTENSITY, is_polarised
from skyrecal.io.scans.blanks import doubt_switches, unflagged, without_fills
from skyrecal.io.scans.columns import open_scan
from skyrecal.io.scans.directions import sample_directions
from skyrecal.io.scans.header import Header, read_header
from skyrecal.io.scans.lsts import sample_times
from skyrecal.io.scans.names import POLARISATION, RELATIVE, ROLES, SUBSETS, WIDER_THAN_RMS, is_common_error
from skyrecal.io.scans.scan import Samples, Scan, ScanKeys, number_groups
from skyrecal.io.scans.spans import read_spans
from skyrecal.io.tabular.columns import Column
from skyrecal.io.tabular.topics import OTHER_HERTZ, SMALL_KELVINS
from skyrecal.io.units import (
    DEGREES_PER_UNIT,
    KNOWN_UNITS,
    MHZ_PER_UNIT,
    absolute_to_kelvin,
    is_thermodynamic,
    kelvin_per_unit,
    root_of_unit,
)
from skyrecal.limits import MAX_SCAN_CHANNELS

# What a comment may call each role when it gives the unit.
_IN_COMMENTS = {
    "lst": r"lst|sidereal time|ra|right ascension",
    "gha": "gha",
    "frequency": r"freq(uency|uencie)?",
    "temperature": r"(?<!ambient )(?<!physical )temp(erature)?|t_?(sky|ant)|bunit",
    "sigma": r"sigma|error|uncertaint(y|ie)",
    "azimuth": r"az(imuth)?|angle",
    "elevation": r"el(evation)?|angle",
}
_UNIT_KEYS = {"temperature": "unit", "frequency": "frequency_unit"}
_UNIT_KEYS |= dict.fromkeys(("lst", "gha", "lst_start", "lst_end"), "lst_unit")
_UNIT_TOPICS = {"frequency": OTHER_HERTZ, "temperature": SMALL_KELVINS, "sigma": SMALL_KELVINS}
_EQUINOX = re.compile(r"[jb]((?:19|20)\d\d)(?:_\d*)?|(1950|2000)(?:_0)?")  # where a unit would be: RA (J2000)
_OUTLIER_RATIO = 100  # no beam's view of the sky changes by this much


@dataclass(frozen=True)
class ScanFile(Samples):
    """The usable samples of a file, and what there is to say about the rest."""

    header: Header  # with the observed year and the zero level's error, if columns give those
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


def read_drift_scan(path: Path, **keys: Any) -> ScanFile:
    """`keys` are those of `ScanKeys`."""
    with concerning(path), np.errstate(all="ignore"):  # whatever overflows is left out
        scan = _with_units(open_scan(path, ScanKeys(**keys)))
        _require_intensity(scan)
        samples, observed_year = _all_samples(scan)
        keep = _usable(scan, samples)
        samples = samples.take(keep)
        doubt_switches(scan, keep)
        _doubt_values(scan, samples)
        _doubt_lst(scan, samples)
        common_k = _common_error_k(scan) or scan.header.zero_level_sigma_k
    if unused := [column.name for column in scan.unused if column.name]:
        scan.note(f"these columns are not used: {listing(unused)}.")
    return ScanFile(
        **vars(samples),
        header=replace(scan.header, observed_year=observed_year, zero_level_sigma_k=common_k),
        warnings=tuple(f"{path}: {line}" for line in scan.sheet.doubts),
        notes=tuple(f"{path}: {line}" for line in scan.sheet.notes),
    )


def _all_samples(scan: Scan) -> tuple[Samples, float | None]:
    """With NaN for blanks; and the year that their dates suggest."""
    spans = read_spans(scan)
    times = sample_times(scan, spans.centres)
    to_centre_h = spans.to_centre_h if scan.keys.lst_h is None else 0  # the key is a centre already
    azimuth_deg, elevation_deg = sample_directions(scan) or (None, None)
    frequency_mhz = _frequencies_mhz(scan)
    samples = Samples(
        lst_h=(times.lst_h + to_centre_h) % 24,
        lst_width_h=spans.width_h,
        frequency_mhz=frequency_mhz,
        temperature_k=_temperatures_k(scan, frequency_mhz),
        noise_k=_errors_k(scan, frequency_mhz),
        file_row=np.arange(scan.count),
        mjd=times.mjd,
        epoch=times.epoch,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
    )
    return samples, times.observed_year


def _require_intensity(scan: Scan) -> None:
    """Of one polarisation and one antenna."""
    if scan.header.polarised:
        raise InputError(f"its header has {scan.header.polarised}, {NOT_INTENSITY}")
    for column in (column for column in scan.unused if column.is_called(SUBSETS)):
        cells = sorted(set(column.texts()))
        if column.is_called(POLARISATION) and (found := [cell for cell in cells if is_polarised(cell, column.name)]):
            raise InputError(f"{column.title} holds {found[0]}, {NOT_INTENSITY}; remove those rows")
        if 1 < len(cells) <= 8:
            scan.doubt(f"{column.title} has several values, whose rows all get one beam and scale; split the file.")


def _with_units(scan: Scan) -> Scan:
    """A key overrules a column's own unit, and a comment may give one that it lacks."""
    roles, header = dict(scan.roles), scan.header
    for role, (column, *others) in scan.roles.items():
        unit = column.unit or _unit_in_comments(scan, role)
        if role in ("lst", "gha") and (equinox := _EQUINOX.fullmatch((unit or "").lower())):
            unit, header = None, replace(header, epoch=float(equinox[1] or equinox[2]))
        if role == "temperature" and _says_thermodynamic(column, header):
            unit = absolute if is_thermodynamic(absolute := f"{unit or 'K'}_thermodynamic") else unit
        given = getattr(scan.keys, _UNIT_KEYS[role]) if role in _UNIT_KEYS else None
        if given and unit and unit.lower() != given.lower().replace("\u00b5", "u"):
            scan.doubt(f"{column.title} is in '{unit}', but `{_UNIT_KEYS[role]}: {given}` is used.")
        roles[role] = [replace(column, unit=given or unit), *others]
    scan = replace(scan, roles=roles, header=header)
    for role in filter(roles.__contains__, _UNIT_TOPICS):
        scan.require_unit_read(scan.need(role), _UNIT_TOPICS[role])
    return scan


def _unit_in_comments(scan: Scan, role: str) -> str | None:
    if role not in _IN_COMMENTS or (scan.keys.angles.angle_unit and role in ("azimuth", "elevation")):
        return None
    unit = scan.header.unit_of(_IN_COMMENTS[role]) or (role == "temperature" and scan.header.unit_of("unit")) or ""
    known = MHZ_PER_UNIT if role == "frequency" else DEGREES_PER_UNIT
    if not (kelvin_per_unit(unit, 408) if role in ("temperature", "sigma") else unit in known):
        return None
    scan.note(f"{scan.need(role).title} is in '{unit}', as a comment says.")
    return unit


def _says_thermodynamic(column: Column, header: Header) -> bool:
    words = " ".join([column.name, column.description, *header.lines]).lower()
    return bool(
        re.search(r"thermodynamic|_thermo\b", words) and not re.search(r"rayleigh|\brj\b|(not|from) thermo", words)
    )


def _frequencies_mhz(scan: Scan) -> Floats:
    header, given_mhz = scan.header, scan.keys.frequency_mhz
    stated = [entry for entry in header.frequencies if entry.has_unit]
    stated_mhz = {entry.value for entry in stated}
    if column := scan.get("frequency"):
        values = _column_mhz(scan, column)
        if given_mhz is not None and not np.allclose(values[np.isfinite(values)], given_mhz, rtol=1e-6):
            raise InputError(f"{column.title} disagrees with `frequency_mhz: {given_mhz:g}`; remove one of them")
    elif len(stated_mhz) > 1 and read_header(scan.sheet.asides).frequencies:
        raise InputError("its comments give several frequencies among its rows; put those in a column")
    elif given_mhz is None and len(stated_mhz) == 1 and stated[0].rounding < 1:  # "0.6 GHz" will not do
        values = np.full(scan.count, stated[0].value)
        scan.note(f"its frequency is read from its header as {stated[0].value:g} MHz.")
    elif given_mhz is None:
        hint = "".join(f" (it mentions about {entry.value:g} MHz)" for entry in (*stated, *header.mentioned)[:1])
        scan.need("frequency", f", or the one frequency of all rows as `frequency_mhz`{hint}")
    if given_mhz is not None:
        values = np.full(scan.count, float(given_mhz))
    channels = np.unique(values[np.isfinite(values)])
    require_within(len(channels), MAX_SCAN_CHANNELS, "frequencies")
    said = header.frequencies or header.mentioned
    if len(channels) == 1 and said and not any(entry.agrees(channels[0]) for entry in said):
        value = f"{said[0].value:g}" + " MHz" * said[0].has_unit
        scan.doubt(f"its header gives the frequency as {value}, but {channels[0]:g} MHz is used.")
    return values


def _column_mhz(scan: Scan, column: Column) -> Floats:
    values = column.numbers()
    if not column.unit and np.any(values > 1e6) and not np.any(values <= 1e6):
        column = replace(column, unit="hz")
        scan.note(f"{column.title} is read in Hz.")
    is_fill = (np.abs(values) > 1e15) | np.isin(values, scan.header.fill_values)
    column.refuse((values <= 0) & ~is_fill, "is not a positive frequency")
    return column.blanked(is_fill).converted(MHZ_PER_UNIT, "mhz")


def _temperatures_k(scan: Scan, frequency_mhz: Floats) -> Floats:
    column = without_fills(scan, scan.need("temperature"), zero_may_be_a_fill=True)
    if scan.keys.includes_cmb and is_thermodynamic(column.unit or ""):
        scan.note("it is read as absolute thermodynamic temperature, and converted to Rayleigh-Jeans.")
        return absolute_to_kelvin(column.numbers(), column.unit or "", frequency_mhz)
    return _kelvin(column, column.numbers(), frequency_mhz)


def _kelvin(column: Column, values: Floats, frequencies_mhz: Floats) -> Floats:
    channels, channel = np.unique(np.nan_to_num(frequencies_mhz, nan=1, posinf=1), return_inverse=True)
    factors = [kelvin_per_unit(column.unit or "K", frequency) for frequency in channels]
    if None in factors:
        raise InputError(f"{column.title} is in '{column.unit}'; set `unit` ({KNOWN_UNITS})")
    return values * np.array(factors)[channel]


def _noise_column(scan: Scan) -> Column | None:
    """None where `noise_k` serves."""
    column, has_key = scan.get("sigma"), scan.keys.noise_k is not None
    if common := next(filter(is_common_error, [column] if column else scan.unused), None):
        fault = f"{common.title} is an error of the zero level or scale that all rows share, not noise"
        way_on = "give the noise as `noise_k`, and this as the reference's `zero_level_sigma_k` or `scale_sigma`"
        if has_key:
            scan.note(f"{fault}, so `noise_k` is used.")
            return None
        if "sigma" in (scan.keys.columns or {}):
            scan.doubt(f"{fault}; {way_on}.")
        elif column or not scan.get("variance", "inverse_variance"):
            raise InputError(f"{fault}; {way_on}")
    if not has_key:
        return scan.get("sigma", "variance", "inverse_variance") or scan.need("sigma", ", or one error as `noise_k`")
    if column and np.isfinite(column.numbers()).any():
        scan.note(f"`noise_k` is not used, because it has errors in {column.title}.")
        return column
    return None


def _errors_k(scan: Scan, frequency_mhz: Floats) -> Floats:
    if (column := _noise_column(scan)) is None:
        return np.full(scan.count, scan.keys.noise_k)
    if column.unit == "%" or (not column.unit and column.is_called(RELATIVE)):
        raise InputError(f"{column.title} is a relative error; give errors in the temperatures' unit")
    if column.is_called(WIDER_THAN_RMS) and "sigma" not in (scan.keys.columns or {}):
        raise InputError(f"{column.title} seems a multiple of the noise; give one sigma, or confirm it in `columns`")
    unit, power = root_of_unit(column.unit or "")
    for role, own in (("variance", 2), ("inverse_variance", -2)):
        power = own if column is scan.get(role) or column.is_called(ROLES[role]) else power
    if power != 1:
        scan.note(f"{column.title} is read as {'an inverse' if power < 0 else 'a'} variance.")
    values = without_fills(scan, column).numbers() ** (1 / power)
    return _kelvin(replace(column, unit=unit or scan.need("temperature").unit), values, frequency_mhz)


def _common_error_k(scan: Scan) -> float | None:
    for column in filter(is_common_error, [*scan.roles.get("sigma", ()), *scan.unused]):
        factor = kelvin_per_unit(column.unit or scan.need("temperature").unit or "K", 408)
        with suppress(InputError):  # it is only looked at, and so cannot be at fault
            if factor and column.is_called(r".*(zero|offset|sys).*") and np.isfinite(column.numbers()).any():
                return float(np.nanmedian(column.numbers())) * factor
    return None


def _usable(scan: Scan, samples: Samples) -> Bools:
    values = (samples.lst_h, samples.lst_width_h, samples.frequency_mhz, samples.temperature_k)
    directions = [angle for angle in (samples.azimuth_deg, samples.elevation_deg) if angle is not None]
    passes = unflagged(scan)
    passes["no value"] = np.isfinite(sum((*values, *directions)))
    passes["a zero, negative or blank error"] = np.isfinite(samples.noise_k) & (samples.noise_k > 0)
    keep, dropped = np.ones(scan.count, dtype=bool), []
    for fault, passed in passes.items():
        if count := int(np.sum(keep & ~passed)):
            dropped.append(f"{count} with {fault}")
        keep &= passed
    if not keep.any():
        way_on = "; if that column means something else, name it in `columns` or `ignore`" * ("column" in str(dropped))
        raise InputError(f"none of its rows can be used: {', '.join(dropped)}{way_on}")
    if dropped:
        scan.note(f"of {scan.count} rows, these are left out: {', '.join(dropped)}.")
    # The sky is never at or below zero where all else is far above its noise.
    blank = keep & (samples.temperature_k <= 0)
    significance = (samples.temperature_k / samples.noise_k)[keep & ~blank]
    if blank.any() and len(significance) and significance.min() > 10:
        if not np.ptp(samples.temperature_k[blank]):
            scan.doubt(f"{blank.sum()} temperatures are zero or negative, all alike, and are left out as blanks.")
            return keep & ~blank
        scan.doubt(f"{blank.sum()} temperatures are zero or negative; if they are blanks, empty them.")
    return keep


def _doubt_values(scan: Scan, samples: Samples) -> None:
    frequency_mhz, temperature_k, unit = samples.frequency_mhz, samples.temperature_k, scan.need("temperature").unit
    middle_mhz = float(np.sort(frequency_mhz)[len(frequency_mhz) // 2])
    scan.sheet.doubts.extend(doubt_unit(temperature_k[frequency_mhz == middle_mhz], middle_mhz, unit or "K"))
    if scan.keys.includes_cmb:
        scan.sheet.notes.extend(note_temperature_scale(unit or "K", frequency_mhz.max()))
    flattened = np.abs(temperature_k) / (3 + 22 * (frequency_mhz / 408) ** -2.5)
    if np.any(wild := flattened > _OUTLIER_RATIO * np.median(flattened)):
        scan.doubt(f"{wild.sum()} temperatures, up to {temperature_k[wild].max():g} K, are far above the rest.")


def _doubt_lst(scan: Scan, samples: Samples) -> None:
    """Many samples of one channel at one LST, which differ as samples at other LSTs would."""
    view, _ = number_groups(samples.lst_h, samples.frequency_mhz)
    counts = np.bincount(view)
    same = samples.take(view == np.argmax(counts))
    usual_count = np.percentile(counts, 25) if np.ptp(samples.lst_h) else 1
    if samples.azimuth_deg is not None or counts.max() < 4 * usual_count:
        return
    if np.std(same.temperature_k) >= 5 * np.median(same.noise_k):
        check = "each covers its whole span of LST" if samples.lst_width_h.any() else "the LSTs were filled in"
        scan.doubt(
            f"{counts.max()} samples of one channel share the LST {same.lst_h[0]:g} h, but differ by far more than "
            f"their errors; check that {check}."
        )
