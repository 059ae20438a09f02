"""A user's replacement for the table of survey footprints."""

from pathlib import Path
from unicodedata import normalize

from skyrecal.errors import InputError
from skyrecal.io.tabular.roles import read_table
from skyrecal.io.units import DEGREES_PER_UNIT
from skyrecal.limits import MAX_GAIN_ZONES
from skyrecal.sky.zones import Footprint

_EDGE_UNITS = {"ra_min": "h", "ra_max": "h", "dec_min": "deg", "dec_max": "deg"}


def read_footprints(path: Path) -> tuple[Footprint, ...]:
    table = read_table(path, {"zone": "zone|survey|name", **{edge: edge for edge in _EDGE_UNITS}}, None, MAX_GAIN_ZONES)
    if len(table.positions) < 5:
        raise InputError(f"{path}: needs the columns zone, ra_min_h, ra_max_h, dec_min_deg and dec_max_deg")
    for doubt in table.doubts:
        if "left out" in doubt:  # its pixels would join another zone unnoticed
            raise InputError(doubt.replace(", and is left out.", "; complete it, or remove it"))
    edges = []
    for edge, unit in _EDGE_UNITS.items():
        column = table.column(edge)
        edges.append(column.complete() * column.factor(DEGREES_PER_UNIT, unit) / DEGREES_PER_UNIT[unit])
    names = table.column("zone").as_text()
    spelling: dict[str, str] = {}  # a slip must not make a new zone
    zones = [spelling.setdefault(normalize("NFKC", name).casefold().rstrip("."), name) for name in names.cells]
    boxes = tuple(Footprint(zone, *map(float, row)) for zone, *row in zip(zones, *edges, strict=True))
    for row, box in enumerate(boxes):
        if not box.zone:
            raise names.error(row, "is blank")
        in_range = 0 <= box.ra_min_h <= 24 and 0 <= box.ra_max_h <= 24
        if not (in_range and -90 <= box.dec_min_deg < box.dec_max_deg <= 90):
            raise names.error(row, "needs RA from 0 to 24 h, and increasing declinations from -90 to 90")
    return boxes
