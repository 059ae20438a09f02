"""What the headers of a FITS map say of its unit, frequency and equinox."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from skyrecal.arrays import Floats
from skyrecal.io.units import MHZ_PER_UNIT

FREQUENCY_TOLERANCE = 2e-3  # which changes a synchrotron sky by 0.5%
_NOT_STATED = ("", "UNKNOWN", "NONE", "N/A", "UNDEFINED")
_FREQUENCY_KEYWORDS = (
    *("FREQ", "FREQUENC", "FREQUENCY", "FREQUENZ", "FREQ_MHZ", "FREQ_GHZ", "FREQ_HZ", "FREQMHZ", "OBSFREQ"),
    *("OBS_FREQ", "CENTFREQ", "CFREQ", "FREQ0", "NU", "RESTFREQ", "RESTFRQ"),
)
_NUMBER = r"\d+\.?\d*(?:e[+-]?\d+)?"


@dataclass(frozen=True)
class Headers:
    """An extension's header, backed by the primary one."""

    own: fits.Header
    primary: fits.Header

    def text(self, *names: str) -> str | None:
        texts = (str(header.get(name) or "").strip() for header in (self.own, self.primary) for name in names)
        return next((text for text in texts if text.upper() not in _NOT_STATED), None)

    def upper(self, *names: str) -> str:
        return (self.text(*names) or "").upper()

    def number(self, *names: str) -> float | None:
        found = re.search(_NUMBER, self.text(*names) or "", re.IGNORECASE)
        return float(found[0]) if found and float(found[0]) < 1e30 else None

    def comment(self, name: str) -> str:
        return next((str(header.comments[name]) for header in (self.own, self.primary) if name in header), "")

    def unit(self, *names: str) -> str | None:
        """A kelvin is thermodynamic if its comment or TEMPTYPE says so."""
        unit = self.text(*names, "BUNIT")
        remarks = " ".join([*map(self.comment, (*names, "BUNIT")), self.upper("TEMPTYPE")]).lower()
        if unit and unit[-1] in "Kk" and "thermo" in remarks and not re.search("not|antenna|rayleigh", remarks):
            return f"{unit}, thermodynamic"
        return unit

    def frequency_mhz(self, expected_mhz: float | None) -> float | None:
        """A number with no unit is taken in whichever brings it nearest to the expected frequency."""
        for header in (self.own, self.primary):
            alone = Headers(header, header)
            if named := frequency_in_name(alone.upper("EXTNAME")):
                return named
            for name in _FREQUENCY_KEYWORDS:
                if value := alone.number(name):
                    remarks = f"{alone.text(name)} {name} {self.text('FREQUNIT', 'FUNIT')} {alone.comment(name)}"
                    return float(in_mhz(np.array([value]), remarks, expected_mhz)[0])
        return None

    def equinox(self, *, by_epoch: bool) -> str | None:
        """That of equatorial or ecliptic coordinates, such as B1950, unless it is 2000. Or else their RADESYS.

        EPOCH is the old name of EQUINOX, but may also be the date of the observation. 1950 always counts.
        """
        system = self.upper("RADESYS", "RADECSYS")
        by_epoch = system != "ICRS" and (by_epoch or self.number("EPOCH") == 1950)
        key = "EPOCH" if by_epoch and not self.number("EQUINOX") else "EQUINOX"
        year = self.number(key) or (1950 if re.match("FK4|B1950", system) else 2000)
        if not re.fullmatch("|(ICR|FK[45]|J2000|B1950|EQU|ECL|GAL).*", system) or (system, year) == ("ICRS", 1950):
            return f"RADESYS = {system}" + f", EQUINOX = {year:g}" * (year != 2000)
        if year == 2000 or system == "ICRS":
            return None
        besselian = system.startswith("FK4") or (year < 1984 and system != "FK5" and self.upper(key)[:1] != "J")
        return f"{'B' if besselian else 'J'}{year:g}"


def in_mhz(values: Floats, remarks: str, expected_mhz: float | None) -> Floats:
    if stated := re.search("[kmg]?hz", remarks.lower()):
        return values * MHZ_PER_UNIT[stated[0]]
    middle = float(np.median(np.abs(values))) or 1.0
    return values * min(MHZ_PER_UNIT.values(), key=lambda factor: abs(np.log(middle * factor / (expected_mhz or 408))))


def frequency_in_name(name: str) -> float | None:
    """The frequency in MHz of a name such as T_75MHz."""
    found = re.search(r"(\d+(?:[.p]\d+)?)[ _]?([kmg]?hz)", name.lower())
    return float(found[1].replace("p", ".")) * MHZ_PER_UNIT[found[2]] if found else None


def same_frequency(stated_mhz: Any, expected_mhz: float) -> Any:
    return np.abs(stated_mhz / expected_mhz - 1) <= FREQUENCY_TOLERANCE
