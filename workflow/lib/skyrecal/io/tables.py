"""Writing tables."""

from pathlib import Path
from typing import Any

import pandas as pd

from skyrecal.io.atomic import atomic_path


def write_csv(path: str | Path, table: pd.DataFrame, fit_id: int | None = None) -> None:
    """Write without the index. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if fit_id is not None:
        table = table.assign(fit_id=fit_id)
    safe = table.rename(columns=_defuse)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, table.iloc[:, position].astype(object).map(_defuse))
    with atomic_path(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\n")


def _defuse(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    cell = cell.replace("\r", " ")  # unquoted, it would start a new row
    if not cell.lstrip().startswith(("=", "+", "-", "@")) and not cell.startswith("\t"):
        return cell
    try:
        float(cell)
    except ValueError:
        return "'" + cell
    return cell
