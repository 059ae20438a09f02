"""HEALPix maps in and out. In memory a map is RING, float64, and NaN where it is blank."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import healpy as hp
import numpy as np
from numpy.typing import NDArray

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.atomic import atomic_path
from skyrecal.io.healpix_files import StoredMap, read_stored_map
from skyrecal.io.plausibility import doubt_blanks, doubt_ordering, doubt_unit
from skyrecal.io.units import KNOWN_UNITS, kelvin_per_unit
from skyrecal.limits import MAX_FILE_NSIDE
from skyrecal.sky.frames import Frame

Meaning = TypeVar("Meaning", bound=str)

TEMPERATURE_COLUMNS = ("TEMPERATURE", "I_STOKES", "T", "I", "TEMP", "INTENSITY", "SIGNAL")
FRAMES: dict[str, Frame] = {
    **dict.fromkeys(("galactic", "g", "gal"), "G"),
    **dict.fromkeys(("equatorial", "c", "q", "eq", "equ", "cel", "celestial", "icrs", "fk5", "j2000"), "C"),
    **dict.fromkeys(("ecliptic", "e", "ecl"), "E"),
}
ORDERINGS = {"ring": "RING", "nested": "NESTED", "nest": "NESTED"}
CHOICES = {"frame": "galactic, equatorial or ecliptic", "ordering": "ring or nested"}


@dataclass(frozen=True)
class SkyMap:
    values: Floats
    frame: Frame
    warnings: tuple[str, ...]
    unit: str | None = None  # that of the file, before conversion


def read_map(
    path: str | Path,
    *,
    frequency_mhz: float,
    unit: str | None = None,
    frame: str | None = None,
    ordering: str | None = None,
    column: str | int | None = None,
    max_nside: int = MAX_FILE_NSIDE,
    owner: SkyMap | None = None,
    usual_columns: Sequence[str] = TEMPERATURE_COLUMNS,
) -> SkyMap:
    """A map in Rayleigh-Jeans kelvin. `unit`, `frame` and `ordering` supply or overrule the header's.

    A map with an `owner`, such as its noise, takes from it the unit and frame that nothing else gives,
    and need not look like a sky.
    """
    stored = read_stored_map(Path(path), column, usual_columns, max_nside)
    used = unit or stored.unit or (owner and owner.unit)
    if not used:
        also = " and no frame" if not (frame or stored.frame or owner) else ""
        remedy = f"`unit` ({KNOWN_UNITS})" + f" and `frame` ({CHOICES['frame']})" * bool(also)
        raise InputError(f"{path}: its header gives no unit{also}; beside its `file`, set {remedy}")
    factor = kelvin_per_unit(used, frequency_mhz)
    if factor is None:
        raise InputError(
            f"{path}: its unit, '{used}', is not a temperature or surface brightness; "
            f"if it is one, set `unit` ({KNOWN_UNITS})"
        )
    doubts = []
    if unit and stored.unit and abs((kelvin_per_unit(stored.unit, frequency_mhz) or 0) / factor - 1) > 1e-9:
        doubts.append(f"its header gives the unit '{stored.unit}', but `unit: {unit}` is used.")
    values, own_frame, nested = _arrange(path, stored, frame, ordering, owner.frame if owner else None, doubts)
    values = values * factor
    if owner is None:
        doubts += doubt_ordering(stored.values, nested)
        doubts += doubt_unit(values, frequency_mhz, used) + doubt_blanks(values)
    return SkyMap(values, own_frame, tuple(f"{path}: {doubt}" for doubt in doubts), used)


def read_unitless_map(
    path: str | Path,
    *,
    default_frame: Frame,
    usual_columns: Sequence[str],
    frame: str | None = None,
    ordering: str | None = None,
    column: str | int | None = None,
) -> SkyMap:
    """A mask or a map of labels."""
    stored = read_stored_map(Path(path), column, usual_columns, MAX_FILE_NSIDE)
    doubts: list[str] = []
    values, own_frame, _ = _arrange(path, stored, frame, ordering, default_frame, doubts)
    return SkyMap(values, own_frame, tuple(f"{path}: {doubt}" for doubt in doubts))


def write_map(path: str | Path, columns: Mapping[str, NDArray[Any]], *, frame: Frame, units: Mapping[str, str]) -> None:
    """Write RING maps as the columns of one file, in double precision. Columns may lack a unit."""
    maps = [np.where(np.isnan(values), hp.UNSEEN, np.asarray(values, float)) for values in columns.values()]
    with atomic_path(path) as temporary:
        hp.write_map(
            str(temporary),
            maps,
            coord=frame,
            dtype=np.float64,
            column_names=list(columns),
            column_units=[units.get(name, "") for name in columns],
            extra_header=[("BAD_DATA", hp.UNSEEN, "value of a blank pixel")],
        )


def _arrange(
    path: str | Path,
    stored: StoredMap,
    frame: str | None,
    ordering: str | None,
    default_frame: Frame | None,
    doubts: list[str],
) -> tuple[Floats, Frame, bool]:
    """The values in RING order, their frame, and whether they were NESTED."""
    own_frame = _settle(path, "frame", frame, stored.frame or (None if frame else default_frame), FRAMES, doubts)
    if own_frame == "C" and frame is None and "1950" in (stored.equinox or ""):
        raise InputError(
            f"{path}: is in B1950 coordinates, where J2000 is needed; "
            "rotate it or, if its EQUINOX is wrong, set `frame: equatorial`"
        )
    nested = _settle(path, "ordering", ordering, stored.ordering, ORDERINGS, doubts) == "NESTED"
    return (hp.reorder(stored.values, n2r=True) if nested else stored.values), own_frame, nested


def _settle(
    path: str | Path,
    key: str,
    given: str | None,
    in_header: str | None,
    meanings: Mapping[str, Meaning],
    doubts: list[str],
) -> Meaning:
    """What a key and the header mean together. The key wins."""
    text = given or in_header
    if text is None:
        raise InputError(f"{path}: its header gives no {key}; beside its `file`, set `{key}` ({CHOICES[key]})")
    if text.lower() not in meanings:
        raise InputError(f"{path}: the {key} '{text}' is not known; set `{key}` ({CHOICES[key]})")
    meaning = meanings[text.lower()]
    if in_header and meanings.get(in_header.lower(), meaning) != meaning:
        doubts.append(f"its header gives the {key} '{in_header}', but `{key}: {given}` is used.")
    return meaning
