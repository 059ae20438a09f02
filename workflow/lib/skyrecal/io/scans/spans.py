"""The span of LST over which each sample of a drift scan is a mean."""

from dataclasses import replace

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.scans.columns import ScanColumns
from skyrecal.io.scans.header import Header
from skyrecal.io.scans.pointing import HOURS_PER_UNIT, TimeKeys, hours_of, overrule
from skyrecal.io.tabular.columns import Column

_INSTANT_H = 1.01 / 60  # a file's shorter spans count as none
_DECIMALS = 9  # so that equal spans stay equal after a subtraction


def read_spans(
    columns: ScanColumns, header: Header, keys: TimeKeys, doubts: list[str], notes: list[str]
) -> tuple[Column | None, Floats]:
    """The spans' centres, if their starts or ends give them, and their widths in hours."""
    edges = {role: column for role in ("lst_start", "lst_end") if (column := columns.get(role))}
    has_lst = bool(columns.get("lst") or columns.get("gha"))
    has_width = keys.lst_width_h is not None or "lst_width" in columns.roles
    if len(edges) == 1 and (has_lst or ("time" in columns.roles and not has_width)):
        notes.extend(f"{column.title} is not used without the other end of the span." for column in edges.values())
        edges = {}
    edges_h = {
        role: hours_of(overrule(column, "lst_unit", keys.lst_unit, doubts), header, doubts, notes)
        for role, column in edges.items()
    }
    own_h = _own_widths_h(columns, edges_h, keys)
    if keys.lst_width_h is not None:
        width_h = np.full(len(columns.need("temperature")), keys.lst_width_h)
        if own_h is not None and np.any(np.abs(own_h - width_h) > _INSTANT_H):
            doubts.append(
                f"its rows span {np.nanmedian(own_h):.3g} h of LST, but `lst_width_h: {keys.lst_width_h:g}` is used."
            )
    elif own_h is not None:
        width_h = np.where(own_h < _INSTANT_H, 0, own_h)
        if np.any(width_h > 0):
            notes.append(f"its rows are means over up to {np.nanmax(width_h):.3g} h of LST, as it says.")
    else:
        width_h = np.zeros(len(columns.need("temperature")))
    if not edges or (has_lst and not np.any(width_h > 0)):
        return None, width_h
    if len(edges) == 1 and not has_width:
        doubts.extend(
            f"{column.title} is one end of each row's span, but is modelled as its centre; give `lst_width_h`."
            for column in edges.values()
        )
    half_h = (own_h if own_h is not None and len(edges) == 2 else width_h) / 2
    centre_h = edges_h["lst_start"] + half_h if "lst_start" in edges else edges_h["lst_end"] - half_h
    centres = next(iter(edges.values()))
    return replace(centres, name="lst_centre", description="", unit="h", cells=[], stored=centre_h % 24), width_h


def _own_widths_h(columns: ScanColumns, edges_h: dict[str, Floats], keys: TimeKeys) -> Floats | None:
    if len(edges_h) == 2:
        apart_h = (edges_h["lst_end"] - edges_h["lst_start"]).round(_DECIMALS)
        return np.where(np.abs(apart_h - 24) < _INSTANT_H, 24, apart_h % 24).round(_DECIMALS)
    column = columns.get("lst_width")
    if column is None:
        return None
    lst = columns.get("lst") or columns.get("gha") or columns.get("lst_start") or columns.get("lst_end")
    column = replace(column, unit=column.unit or keys.lst_unit or (lst.unit if lst else None))
    numbers, written = column.angles(HOURS_PER_UNIT, "h")
    width_h = np.where(np.isnan(written), numbers * column.factor(HOURS_PER_UNIT, "h"), written).round(_DECIMALS)
    if keys.lst_width_h is None and np.isnan(width_h).all():
        raise InputError(
            f"{columns.path}: {column.description or f'{column.title} is empty'}; give the span of LST that a row "
            "averages as `lst_width_h`, and its centre as `lst_h` if all rows share it"
        )
    if keys.lst_width_h is None and np.any(outside := (width_h < 0) | (width_h > 24)):
        raise column.error(int(np.argmax(outside)), "is not a span of LST from 0 to 24 h; or name it in `ignore`")
    return width_h
