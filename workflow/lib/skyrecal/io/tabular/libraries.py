"""Tables as their own libraries read them. Call this through `capped`."""

import datetime
import re
from dataclasses import replace
from io import BytesIO, StringIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from astropy.coordinates import EarthLocation
from astropy.io import fits, votable
from astropy.table import Table
from astropy.utils import iers

from skyrecal.errors import InputError, import_optional, library_reading
from skyrecal.io.tabular.arrays import from_arrays, from_astropy, require_size, site_remarks
from skyrecal.io.tabular.columns import Sheet
from skyrecal.io.tabular.fits_times import convert_times
from skyrecal.io.tabular.formats import cds_readme
from skyrecal.io.tabular.hdf5 import read_hdf5
from skyrecal.io.text import read_bytes, read_text
from skyrecal.limits import MAX_TABLE_BYTES


def read_tables(path: Path, kind: str) -> list[Sheet]:
    """`kind` is one of the formats that `formats` tells apart."""
    binary = {"fits": _fits, "hdf5": read_hdf5, "numpy": _numpy, "spreadsheet": _sheets, "parquet": _parquet}
    require_size(path.stat().st_size)
    # Any arithmetic in UTC may make Astropy fetch a newer table of leap seconds.
    with library_reading(f"a table in {kind.removeprefix('ascii.')}"), iers.conf.set_temp("auto_download", False):
        tables = binary[kind](path) if kind in binary else _text(path, kind)
    require_size(sum(len(t.text or "") + sum(column.values.nbytes for column in t.columns) for t in tables))
    return tables


def _fits(path: Path) -> list[Sheet]:
    tables = []
    with fits.open(path, memmap=False) as file:
        for number, extension in enumerate(file):
            if not isinstance(extension, fits.BinTableHDU | fits.TableHDU):
                continue
            header = extension.header
            require_size(extension.size)
            cards = {card.keyword: card for card in (*file[0].header.cards, *header.cards)}
            table = Table.read(extension, unit_parse_strict="silent")
            for position, column in enumerate(extension.columns, 1):
                if column.name in table.colnames and hasattr(own := table[column.name], "description"):
                    own.meta["unit"] = column.unit
                    own.description = own.description or header.get(f"TCOMM{position}")
                    own.description = own.description or header.comments[f"TTYPE{position}"]
            table.meta, values = {}, {key: card.value for key, card in cards.items()}
            spent = "COMMENT|TIMEOFFS|TIMEZER[OIF]" if convert_times(table, values) else "COMMENT"
            remarks = [f"{key} = {c.value} / {c.comment}" for key, c in cards.items() if not re.fullmatch(spent, key)]
            remarks += [str(line) for part in (file[0].header, header) for line in part.get("COMMENT", [])]
            values |= {name: np.median(table[name]) for name in table.colnames if name.startswith("OBSGEO-")}
            if all(site := [values.get(f"OBSGEO-{axis}") for axis in "XYZ"]):
                remarks += site_remarks(EarthLocation.from_geocentric(*site, unit="m"))
            tables.append(from_astropy(extension.name or str(number), table, remarks))
    return tables


def _numpy(path: Path) -> list[Sheet]:
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return from_arrays("", {"data": (loaded, {})}, [])
    with loaded:
        require_size(sum(member.file_size for member in loaded.zip.infolist()))
        return from_arrays("", {name: (loaded[name], {}) for name in loaded.files}, [])


def _parquet(path: Path) -> list[Sheet]:
    import_optional("pyarrow.parquet", "a Parquet file")
    return [from_astropy("", Table.read(path.absolute(), format="parquet"))]


def _sheets(path: Path) -> list[Sheet]:
    calamine = import_optional("python_calamine", "a spreadsheet")
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    sheets = ((name, book.get_sheet_by_name(name)) for name in book.sheet_names)
    return [_as_text(name, sheet.to_python(skip_empty_area=False)) for name, sheet in sheets]


def _as_text(name: str, rows: Any) -> Sheet:
    """People type into these as into a text file, with titles and rows of units."""

    def written(cell: Any) -> str:
        if isinstance(cell, datetime.timedelta):
            return repr(cell.total_seconds() / 3600) + "h"
        return "" if cell is np.ma.masked else " ".join(str(cell).split())

    return Sheet(name, text="".join("\t".join(map(written, row)) + "\n" for row in rows))


def _text(path: Path, kind: str) -> list[Sheet]:
    text = read_text(path, MAX_TABLE_BYTES)
    lines = text.splitlines()
    if kind == "votable":
        return _votable(path)
    if version := re.match(r"\s*# %ECSV ([2-9]\S*)", text):
        raise InputError(f"has the ECSV version {version[1]}, and only those up to 1.x are read")
    if kind == "json":
        import pandas as pd

        frame = pd.read_json(StringIO(text), convert_dates=False, precise_float=True)
        return [from_astropy("", Table.from_pandas(frame))]
    if kind == "ascii.html":
        import_optional("bs4", "an HTML table")
        count = len(re.findall("<table", text, re.IGNORECASE))
        tables = [Table.read(lines, format=kind, guess=False, htmldict={"table_id": n + 1}) for n in range(count)]
        return [_as_text(str(n), [table.colnames, *table]) for n, table in enumerate(tables)]
    if kind in ("ascii.latex", "ascii.aastex"):
        # Astropy cannot read the line of units that it writes in a \tablehead, so that becomes a row.
        text = re.sub(r"\\\\(.*)\}\s*\\startdata", r"}\n\\startdata\n\1 \\\\", text, count=1)
        table = Table.read(text.splitlines(), format=kind, guess=False)
        markup = re.compile(r"\\(colhead|mathrm|rm|text(rm)?|nodata)|[\\${}]")
        return [_as_text("", [[markup.sub("", str(cell)) for cell in row] for row in (table.colnames, *table)])]
    readme = {"readme": str(cds_readme(path))} if kind == "ascii.cds" and "Byte-by-byte" not in text else {}
    table = Table.read(path.absolute() if readme else lines, format=kind, guess=False, **readme)
    stored = from_astropy("", table, [line for line in lines[:200] if line.startswith(("Title:", "Table:"))])
    if kind == "ascii.qdp":  # which has no names but Astropy's
        stored = replace(stored, columns=[replace(column, name="") for column in stored.columns])
    if not text.endswith("\n") and text[-1] in "0123456789.":
        stored.doubts.append(f"its last row, line {len(lines)}, ends with no newline, so it may be cut short.")
    return [stored]


def _votable(path: Path) -> list[Sheet]:
    content = read_bytes(path, MAX_TABLE_BYTES)
    for _, element in ElementTree.iterparse(BytesIO(content)):
        if element.tag.endswith("STREAM") and any(key.endswith("href") for key in element.attrib):
            raise InputError("only links to its data, and links are not followed; save the table itself")
        element.clear()
    file = votable.parse(BytesIO(content), verify="ignore")
    tables = []
    for number, table in enumerate(file.iter_tables()):
        stated = (*(p for resource in file.resources for p in resource.params), *file.params, *table.params)
        remarks = [f"{entry.name} = {entry.value} {entry.unit or ''}" for entry in (*stated, *file.iter_info())]
        for clock in file.iter_timesys():
            origin = 0 if clock.timeorigin == 2400000.5 else clock.timeorigin or 0  # an MJD is recognised as such
            remarks += [f"timesys = {clock.timescale}", f"timeorigin = {origin}", f"refposition = {clock.refposition}"]
        # A catalogue may define a system for each of several pairs of columns.
        in_use = [system for system in file.iter_coosys() if system.ID in {field.ref for field in table.fields}]
        for system in in_use or file.iter_coosys():
            remarks.append(f"radesys = {system.system} {system.equinox or ''}")
        tables.append(from_astropy(table.name or str(number), table.to_table(use_names_over_ids=True), remarks))
    return tables
