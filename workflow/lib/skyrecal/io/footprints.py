"""A user's replacement for the table of survey footprints."""

from pathlib import Path
from unicodedata import normalize

from skyrecal.errors import InputError, concerning
from skyrecal.io.tabular.roles import read_table
from skyrecal.io.tabular.sheets import stored_sheets
from skyrecal.io.units import DEGREES_PER_UNIT
from skyrecal.limits import MAX_GAIN_ZONES
from skyrecal.sky.zones import Footprint

_EDGE_UNITS = {"ra_min": "h", "ra_max": "h", "dec_min": "deg", "dec_max": "deg"}
_ROLES = {"zone": "zone|survey|name", **{edge: edge for edge in _EDGE_UNITS}}


def read_footprints(path: Path) -> tuple[Footprint, ...]:
    with concerning(path):
        table = read_table(stored_sheets(path), _ROLES, {}, MAX_GAIN_ZONES)
        if len(table.roles) < len(_ROLES):
            raise InputError("needs the columns zone, ra_min_h, ra_max_h, dec_min_deg and dec_max_deg")
        for doubt in table.sheet.doubts:
            if "left out" in doubt:  # its pixels would join another zone unnoticed
                raise InputError(doubt.replace(", and is left out.", "; complete it, or remove it"))
        edges = [
            table.need(edge).complete(DEGREES_PER_UNIT, unit) / DEGREES_PER_UNIT[unit]
            for edge, unit in _EDGE_UNITS.items()
        ]
        names = table.need("zone")
        spelling: dict[str, str] = {}  # a slip must not make a new zone
        zones = [spelling.setdefault(normalize("NFKC", name).casefold().rstrip("."), name) for name in names.texts()]
        boxes = tuple(Footprint(zone, *map(float, row)) for zone, *row in zip(zones, *edges, strict=True))
        for row, box in enumerate(boxes):
            in_range = 0 <= box.ra_min_h <= 24 and 0 <= box.ra_max_h <= 24
            if not (box.zone and in_range and -90 <= box.dec_min_deg < box.dec_max_deg <= 90):
                raise names.error(row, "needs a name, RA from 0 to 24 h, and increasing declinations from -90 to 90")
        return boxes
