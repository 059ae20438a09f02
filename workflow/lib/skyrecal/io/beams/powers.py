"""A beam's values as linear power, whether they are stored so, in dB or as a field."""

import re
from dataclasses import dataclass

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.tabular.columns import Column

_VOLTS = re.compile(r"[\[(] *[mku\u00b5]?v(olts?)?(/m)? *[\])]$|_v(olts?|_m)$|(abs|mag)\((e|v|re\w+)\)")
_FIELD = re.compile(r"(?<![a-z])amp(l|litude)?(?![a-z])|(?<!far)(?<!far.)field|volt|\|e\||\bretotal")
_LINEAR = re.compile(r"w/m|abs\((dir|gain|grlz)\.?\)|(gain|dir)total")


@dataclass(frozen=True)
class Samples:
    """Directions, in a file's own azimuth, and what it holds for them. Without frequencies, those are NaN."""

    frequency_mhz: Floats
    azimuth_deg: Floats
    elevation_deg: Floats
    values: Floats
    unit: str | None  # as the file has it: db, linear, volts, or field if only its name says so
    right_handed: bool = False  # whether the format fixes the azimuth as counterclockwise
    scales_vary: bool = False  # whether each frequency has a normalisation of its own


def stated_unit(column: Column) -> str | None:
    """A field in dB is 20 log|E|, so it is power in dB."""
    name = f"{column.name} [{column.unit}]" if column.unit else column.name
    name = name.lower().replace("v / m", "v/m").replace("v m-1", "v/m")
    if column.unit == "db" or re.search(r"(?<![a-z])db", name):
        return "db"
    if not re.search("power|gain|dir", name) and (_VOLTS.search(name) or _FIELD.search(name)):
        return "volts" if _VOLTS.search(name) else "field"
    return "linear" if column.unit == "linear" or _LINEAR.search(name) else None


def linear_power(values: Floats, unit: str | None, stated: str | None, doubts: list[str]) -> Floats:
    """With a peak of 1."""
    if stated == "field" and values.min() < -abs(values.max()):
        stated = None  # an "amplitude" in dB
    if (unit, stated) == ("linear", "volts"):
        doubts.append("is in volts, a field amplitude, so it is squared, though `unit: linear` means power.")
        unit = None
    elif (unit, stated) == (None, "field"):
        doubts.append("is named as a field amplitude, so it is squared; say which with `unit` (field, linear).")
    stated = "field" if stated == "volts" else stated
    if unit and stated and unit != stated:
        said = "field amplitude" if stated == "field" else stated
        doubts.append(f"its header says {said}, but `unit: {unit}` is used.")
    # Power is never negative, and no beam stays between 0 and 1 dB.
    evident = "db" if values.min() < -3 else "linear" if 0 <= values.min() <= values.max() <= 1 else None
    unit = unit or stated or evident
    if not np.isfinite(values.max() if unit != "field" else np.abs(values).max()):
        raise InputError("holds an infinite power")
    if unit is None:
        raise InputError("its powers could be linear or in dB; set `unit` (linear, db or field)")
    if unit == "db":
        if evident == "linear" and np.ptp(values) > 0:
            doubts.append("is read in dB, but its values all lie from 0 to 1; check `unit`.")
        with np.errstate(over="ignore"):
            return 10 ** ((values - values.max()) / 10)
    if values.max() <= 0 or values.min() < (-1 if unit == "field" else -0.01) * values.max():
        raise InputError("linear powers must be positive; if they are in dB, set `unit: db`")
    return (values / values.max()) ** 2 if unit == "field" else values.clip(0) / values.max()
