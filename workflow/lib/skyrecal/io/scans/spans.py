"""The span of LST over which each sample of a drift scan is a mean."""

from dataclasses import dataclass, replace

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError
from skyrecal.io.scans.lsts import HOURS_PER_UNIT, hours_of
from skyrecal.io.scans.names import ROLES
from skyrecal.io.scans.scan import Scan
from skyrecal.io.tabular import topics
from skyrecal.io.tabular.columns import Column

_INSTANT_H = 1.01 / 60  # a file's shorter spans count as none
_DECIMALS = 9  # so that equal spans stay equal after a subtraction
_WIDTHS_TO_CENTRE = {"start": 0.5, "centre": 0.0, "end": -0.5}
_GIVE_WIDTH = "give each row's span of LST as `lst_width_h` (0 for an instant)"


@dataclass(frozen=True)
class Spans:
    width_h: Floats
    centres: Column | None = None  # if their starts or ends give them
    to_centre_h: Floats | float = 0.0  # from each row's own LST or time


def read_spans(scan: Scan) -> Spans:
    keys = scan.keys
    edges = {role: column for role in ("lst_start", "lst_end") if (column := scan.get(role))}
    has_lst = bool(scan.get("lst", "gha"))
    if len(edges) == 1 and has_lst:
        scan.note(f"{edges.popitem()[1].title} is not used without the other end of the span.")
    edges_h = {role: hours_of(scan, column) for role, column in edges.items()}
    own_h = _own_widths_h(scan, edges_h)
    known_h = _widths_h(scan, own_h)
    if known_h is None and (edges or keys.stamped_at in ("start", "end")):
        what = next((column.title for column in edges.values()), f"with `stamped_at: {keys.stamped_at}`, each time")
        raise InputError(f"{what} is one end of a span; {_GIVE_WIDTH}")
    if not edges and (known_h is None or np.any(known_h)):
        _require_centres(scan)
    if known_h is None:
        scan.refuse(topics.SPAN, _GIVE_WIDTH)
    width_h = np.zeros(scan.count) + (0 if known_h is None else known_h)
    if not edges or (has_lst and not np.any(width_h > 0)):
        return Spans(width_h, to_centre_h=_WIDTHS_TO_CENTRE[keys.stamped_at or "centre"] * width_h)
    half_h = (own_h if own_h is not None and len(edges) == 2 else width_h) / 2
    centre_h = edges_h["lst_start"] + half_h if "lst_start" in edges else edges_h["lst_end"] - half_h
    return Spans(width_h, _as_centres(list(edges.values()), centre_h % 24))


def _widths_h(scan: Scan, own_h: Floats | None) -> Floats | float | None:
    """The key's, or else the file's."""
    given_h = scan.keys.lst_width_h
    if own_h is None:
        return given_h
    if given_h is None:
        if np.any(own_h >= _INSTANT_H):
            scan.note(f"its rows are means over up to {np.nanmax(own_h):.3g} h of LST, as it says.")
        return np.where(own_h < _INSTANT_H, 0, own_h)
    if np.any(np.abs(own_h - given_h) > _INSTANT_H):
        scan.doubt(f"its rows span {np.nanmedian(own_h):.3g} h of LST, but `lst_width_h: {given_h:g}` is used.")
    return given_h


def _require_centres(scan: Scan) -> None:
    clock = scan.get("lst", "gha", "time")
    is_named_so = clock and clock.is_called(r"(.*_)?(cent(re|er)|mid(dle|point)?)(_.*)?")
    if not (is_named_so or scan.keys.stamped_at or scan.keys.lst_h is not None):
        scan.refuse(topics.EDGE, f"give `stamped_at` (start, centre or end), and {_GIVE_WIDTH}")


def _as_centres(edges: list[Column], centre_h: Floats) -> Column:
    names = {"gha_centre" if edge.is_called(f"gha.*|{ROLES['gha']}") else "lst_centre" for edge in edges}
    if len(names) > 1:
        raise InputError("one end of its spans is an LST and the other a GHA; set `columns`")
    return Column(names.pop(), centre_h, "h")


def _own_widths_h(scan: Scan, edges_h: dict[str, Floats]) -> Floats | None:
    if len(edges_h) == 2:
        apart_h = (edges_h["lst_end"] - edges_h["lst_start"]).round(_DECIMALS)
        return np.where(np.abs(apart_h - 24) < _INSTANT_H, 24, apart_h % 24).round(_DECIMALS)
    column = scan.get("lst_width")
    if column is None:
        return None
    lst = scan.get("lst", "gha", "lst_start", "lst_end")
    column = replace(column, unit=column.unit or scan.keys.lst_unit or (lst.unit if lst else None))
    width_h = column.converted(HOURS_PER_UNIT, "h").round(_DECIMALS)
    if scan.keys.lst_width_h is None:
        if np.isnan(width_h).all():
            cause = column.description or f"{column.title} is empty"
            raise InputError(f"{cause}; {_GIVE_WIDTH}, and its centre as `lst_h` if all rows share it")
        column.refuse((width_h < 0) | (width_h > 24), "is not a span of LST from 0 to 24 h; or name it in `ignore`")
    return width_h
