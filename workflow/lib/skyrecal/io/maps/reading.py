"""From a map as it is stored to one in kelvin and in RING order, with its blanks and its frame."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeVar

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, concerning
from skyrecal.io.maps.files import read_stored_map
from skyrecal.io.maps.headers import same_frequency
from skyrecal.io.maps.images import Resampling, image_frame, to_healpix
from skyrecal.io.maps.restoring_beams import BEAM_SOURCES
from skyrecal.io.maps.stored import INVERSE_VARIANCE_NAMES, NOISE_COLUMNS, VARIANCE_NAMES, Request, StoredMap
from skyrecal.io.plausibility import doubt_ordering, doubt_unit, fill_values, note_temperature_scale
from skyrecal.io.polarisation import NOT_INTENSITY, is_polarised
from skyrecal.io.units import (
    KNOWN_UNITS,
    absolute_to_kelvin,
    is_thermodynamic,
    kelvin_per_unit,
    per_steradian,
    ratio_of_units,
    root_of_unit,
)
from skyrecal.sky.frames import Frame

Meaning = TypeVar("Meaning", bound=str)
Holds = Literal["sigma", "variance", "inverse_variance", "keep", "flags"]

TEMPERATURE_COLUMNS = ("TEMPERATURE", "I_STOKES", "T", "I", "TEMP", "INTENSITY", "SIGNAL")
FRAMES: dict[str, Frame] = {
    **dict.fromkeys(("galactic", "g", "gal"), "G"),
    **dict.fromkeys(("equatorial", "c", "q", "eq", "equ", "cel", "celestial", "icrs", "fk5", "j2000"), "C"),
    **dict.fromkeys(("ecliptic", "e", "ecl"), "E"),
}
ORDERINGS = {"ring": "RING", "nested": "NESTED", "nest": "NESTED"}
CHOICES = {"frame": "galactic, equatorial or ecliptic", "ordering": "ring or nested"}
FRAME_KEYWORDS = ("COORDSYS", "SKYCOORD", "COORDTYPE")
_POLARISATION_KEYS = ("STOKES", "POL", "POLAR", "POLARIZ", "POLARIS", "POLTYPE", "BTYPE", "EXTNAME")
_INTEGER_BLANK = -32768
_HUGE = 1e19  # from here up lie the fill values of NumPy, netCDF and HEALPix
_POWERS = {"sigma": 1, "variance": 2, "inverse_variance": -2}
# What the archives' files of two surveys leave unsaid, by TELESCOP (Fixsen et al. 2011; Berkhuijsen 1972).
_THERMODYNAMIC_TELESCOPES = ("ARCADE2",)
_SURVEYED_DECLINATIONS_DEG = {("DWINGELOO", 820): (-7.0, 85.0)}


@dataclass(frozen=True)
class SkyMap:
    values: Floats
    frame: Frame
    warnings: tuple[str, ...]
    unit: str | None = None  # that of the file, before conversion
    notes: tuple[str, ...] = ()
    name: str = ""  # of its column or extension, in capitals
    unused_mask: str | None = None  # a column beside it
    declination_range_deg: tuple[float, float] | None = None  # of a known survey whose file runs past it


def read_map(
    path: str | Path,
    *,
    frequency_mhz: float,
    includes_cmb: bool | None = None,
    unit: str | None = None,
    frame: str | None = None,
    ordering: str | None = None,
    blank: float | None = None,
    holds: Holds | None = None,
    nside: int | None = None,
    image_into: Frame | None = "G",
    owner: SkyMap | None = None,
    usual_columns: Sequence[str] = TEMPERATURE_COLUMNS,
    **choices: Any,
) -> SkyMap:
    """A map in Rayleigh-Jeans kelvin. `unit`, `frame` and `ordering` supply or overrule the header's.

    A map with an `owner`, such as its noise, takes from it the unit and frame that nothing else gives, and need not
    look like a sky. Noise comes back as an rms. A rectangular image is resampled to `nside` or finer, in `frame`,
    or else in `image_into`, or else in its own. `choices` are those of a `Request`.
    """
    request = Request(usual_columns, frequency_mhz=frequency_mhz, **choices)
    stored, is_noise = read_stored_map(Path(path), request), usual_columns == NOISE_COLUMNS
    with concerning(path), np.errstate(over="ignore"):
        used, power = _unit(stored, unit, owner, frame, request)
        power = _power_of_noise(stored.name, power, holds, request) if is_noise else power
        if power != 1 and not is_noise:
            raise InputError(f"its unit, '{unit or stored.unit}', is that of a variance, not of a temperature")
        values = _without_blanks(stored, blank, request, guess=True)
        _require_as_listed(stored, values, includes_cmb, request)
        if is_noise and power != 1:
            values = np.where(values > 0, values, np.nan) ** (1 / power)
        if includes_cmb and is_thermodynamic(used):
            values = absolute_to_kelvin(values, used, frequency_mhz)
            request.notes.append("is read as absolute thermodynamic temperature, and converted to Rayleigh-Jeans.")
        else:
            values *= kelvin_per_unit(used, frequency_mhz) or np.nan
            request.notes.extend(note_temperature_scale(used, frequency_mhz) if includes_cmb else [])
        if stored.frequency_mhz and not same_frequency(stored.frequency_mhz, frequency_mhz):
            request.doubts.append(
                f"its header gives {stored.frequency_mhz:g} MHz, but `frequency_mhz: {frequency_mhz:g}` is used."
            )
        if stored.sky_axes:
            own_frame = _frame_for_image(stored, frame, owner.frame if owner else image_into)
            values = to_healpix(stored, values, own_frame, nside, "rms" if is_noise else "mean", request)
        else:
            own_frame, nested = _frame_and_nesting(stored, frame, ordering, owner.frame if owner else None, request)
            request.doubts.extend([] if owner else doubt_ordering(values, nested))
            values = hp.reorder(values, n2r=True) if nested else values
    request.doubts.extend([] if owner else doubt_unit(values, frequency_mhz, used))
    return _sky_map(path, values, own_frame, used, stored, request)


def read_unitless_map(
    path: str | Path,
    *,
    default_frame: Frame,
    usual_columns: Sequence[str],
    in_unit: str | None = None,
    unit: str | None = None,
    frame: str | None = None,
    ordering: str | None = None,
    blank: float | None = None,
    **choices: Any,
) -> SkyMap:
    """A mask or a map of labels. With `in_unit`, a quantity such as an emission measure, converted to that unit."""
    request = Request(usual_columns, **choices)
    stored = read_stored_map(Path(path), request)
    with concerning(path), np.errstate(over="ignore"):
        values = _without_blanks(stored, blank, request, guess=in_unit is not None)
        if in_unit and (used := unit or stored.unit):
            if (ratio := ratio_of_units(used, in_unit)) is None:
                raise InputError(f"its unit, '{used}', is not {in_unit}; if the header is wrong, set `unit`")
            values *= ratio
        if stored.sky_axes:
            own_frame = _frame_for_image(stored, frame, default_frame)
            how: Resampling = "mean" if in_unit else "nearest"
            values = to_healpix(stored, values, own_frame, None if in_unit else 256, how, request)
        else:
            own_frame, nested = _frame_and_nesting(stored, frame, ordering, default_frame, request)
            values = hp.reorder(values, n2r=True) if nested else values
    return _sky_map(path, values, own_frame, unit or stored.unit, stored, request)


def _sky_map(
    path: str | Path, values: Floats, frame: Frame, unit: str | None, stored: StoredMap, request: Request
) -> SkyMap:
    doubts, notes = (tuple(f"{path}: {text}" for text in texts) for texts in (request.doubts, request.notes))
    surveyed = _SURVEYED_DECLINATIONS_DEG.get((stored.headers.upper("TELESCOP"), round(stored.frequency_mhz or 0)))
    return SkyMap(values, frame, doubts, unit, notes, stored.name, stored.unused_mask, surveyed)


def _require_as_listed(stored: StoredMap, values: Floats, includes_cmb: bool | None, request: Request) -> None:
    """A brightness, with the CMB or without it as the analysis says."""
    headers = stored.headers
    if includes_cmb is not None and headers.own.get("INCL_CMB", headers.primary.get("INCL_CMB")) == (not includes_cmb):
        said, used = ("F", "with") if includes_cmb else ("T", "without")
        raise InputError(f"has INCL_CMB = {said}, but is used as a sky {used} the CMB; correct it, or `includes_cmb`")
    # healpy calls any three columns I, Q and U, so one that is chosen, and positive, may be a channel.
    if request.column is not None and np.mean(values < 0) < 0.01:
        return
    stated = [f"{key} = {headers.upper(key)}" for key in _POLARISATION_KEYS if is_polarised(headers.upper(key), key)]
    if stated := [stored.name] * is_polarised(stored.name) + stated:
        raise InputError(f"holds {stated[0]}, {NOT_INTENSITY}; if a column is, name it as `column`")


def _unit(
    stored: StoredMap, given: str | None, owner: SkyMap | None, frame: str | None, request: Request
) -> tuple[str, int]:
    """The unit of brightness, and the power of it that the values are in."""
    headers, stated = stored.headers, stored.unit
    if stated == "K" and headers.upper("TELESCOP").replace(" ", "") in _THERMODYNAMIC_TELESCOPES:
        stated = "K, thermodynamic"
    if stated and not given and per_steradian(stated, 1):
        raise InputError(f"is in {stated}, but has no restoring beam for this plane ({BEAM_SOURCES}); add one")
    if not (text := given or stated or (owner and owner.unit)):
        also = not (frame or owner or stored.sky_axes or headers.text(*FRAME_KEYWORDS))
        remedy = f"`unit` ({KNOWN_UNITS})" + f" and `frame` ({CHOICES['frame']})" * also
        raise InputError(f"its header gives no unit{' and no frame' * also}; beside its `file`, set {remedy}")
    used, power = root_of_unit(text)
    frequency_mhz = request.frequency_mhz or 0.0
    if (factor := kelvin_per_unit(used, frequency_mhz)) is None:
        raise InputError(
            f"its unit, '{text}', is not a temperature or surface brightness; if it is one, set `unit` ({KNOWN_UNITS})"
        )
    if given and stated:
        root, stated_power = root_of_unit(stated)
        power = stated_power if power == 1 and stated_power != 1 and owner else power
        ratio = (kelvin_per_unit(root, frequency_mhz) or 0) / factor
        if abs(ratio - 1) > 1e-9 and not (is_thermodynamic(used) and stated.strip().upper() == "K"):
            request.doubts.append(f"its header gives the unit '{stated}', but `unit: {given}` is used.")
    return used, power


def _power_of_noise(name: str, power_of_unit: int, holds: Holds | None, request: Request) -> int:
    """Whether a noise map holds an rms (1), a variance (2) or its inverse (-2)."""
    if holds:
        return _POWERS[holds]
    named = -2 if re.fullmatch(INVERSE_VARIANCE_NAMES, name) else 2 if re.fullmatch(VARIANCE_NAMES, name) else 1
    if power_of_unit == 1 and "WEIGHT" in name:
        raise InputError(f"{name} may have any normalisation; if it is 1/variance, set `holds: inverse_variance`")
    power = named if power_of_unit == 1 else power_of_unit
    if power != 1:
        request.notes.append(f"is read as {'a variance' if power == 2 else 'an inverse variance'}.")
    return power


def _without_blanks(stored: StoredMap, blank: float | None, request: Request, *, guess: bool) -> Floats:
    values = stored.values
    values[~np.isfinite(values)] = np.nan
    try:
        stated = float(stored.headers.own.get("BAD_DATA", stored.headers.primary.get("BAD_DATA", "nan")))
    except (ValueError, TypeError):
        stated = np.nan
    for value in (hp.UNSEEN, _INTEGER_BLANK, stated, *stored.blanks, np.nan if blank is None else blank):
        if np.isfinite(value):  # the tolerance allows for single precision
            values[np.abs(values - value) <= 2e-7 * abs(value)] = np.nan
    if (huge := np.abs(values) >= _HUGE).any():
        request.notes.append(f"{huge.sum()} pixels hold a fill value, such as {values[huge][0]:g}, and are left out.")
        values[huge] = np.nan
    for value in fill_values(values) if guess else ():
        request.notes.append(f"{np.sum(values == value)} pixels hold the fill value {value:g}, and are left out.")
        values[values == value] = np.nan
    return values


def _frame_for_image(stored: StoredMap, given: str | None, default: Frame | None) -> Frame:
    return FRAMES[given.lower()] if given else default or image_frame(stored)


def _frame_and_nesting(
    stored: StoredMap, frame: str | None, ordering: str | None, default_frame: Frame | None, request: Request
) -> tuple[Frame, bool]:
    stated, equinox = stored.headers.text(*FRAME_KEYWORDS), stored.headers.equinox(by_epoch=False)
    if stated and re.search("FK4|1950", stated.upper()):
        stated, equinox = "equatorial", "B1950"
    own_frame = _settle("frame", frame, stated or (None if frame else default_frame), FRAMES, request.doubts)
    if own_frame != "G" and equinox:
        if frame is None:
            raise InputError(
                f"is in {equinox} coordinates, where J2000 is needed; rotate it, give the image that it was made "
                "from or, if its header is wrong, set `frame`"
            )
        request.doubts.append(f"its header gives {equinox} coordinates, but `frame: {frame}` takes them as J2000.")
    elif own_frame != "G" and not frame and (epoch := stored.headers.equinox(by_epoch=True)):
        request.doubts.append(f"its EPOCH may mean the equinox {epoch}, but J2000 is used; confirm with `frame`.")
    return own_frame, _settle("ordering", ordering, stored.ordering, ORDERINGS, request.doubts) == "NESTED"


def _settle(
    key: str, given: str | None, in_header: str | None, meanings: Mapping[str, Meaning], doubts: list[str]
) -> Meaning:
    """What a key and the header mean together. The key wins."""
    text = given or in_header
    if text is None:
        raise InputError(f"its header gives no {key}; beside its `file`, set `{key}` ({CHOICES[key]})")
    if text.lower() not in meanings:
        raise InputError(f"the {key} '{text}' is not known; set `{key}` ({CHOICES[key]})")
    meaning = meanings[text.lower()]
    if in_header and meanings.get(in_header.lower(), meaning) != meaning:
        doubts.append(f"its header gives the {key} '{in_header}', but `{key}: {given}` is used.")
    return meaning
