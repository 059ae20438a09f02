"""HEALPix maps, written as FITS tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import healpy as hp
import numpy as np
from numpy.typing import NDArray

from skyrecal.fingerprint import skyrecal_version
from skyrecal.io.atomic import atomic_path
from skyrecal.sky.frames import Frame


def origin_cards(command: str, frequency_mhz: float | None = None, includes_cmb: bool | None = None) -> dict[str, Any]:
    """For `write_map`: what made a map, its frequency, and its CMB convention."""
    cards = {
        "CREATOR": (f"skyrecal {skyrecal_version()} {command}", "what made this file"),
        "FREQ": (frequency_mhz, "[MHz]"),
        "INCL_CMB": (includes_cmb, "whether the sky includes the CMB monopole"),
    }
    return {key: card for key, card in cards.items() if card[0] is not None}


def write_map(
    path: str | Path,
    columns: Mapping[str, NDArray[Any]],
    *,
    frame: Frame,
    units: Mapping[str, str],
    header: Mapping[str, Any] | None = None,
    dtype: type[np.floating[Any]] = np.float64,
) -> None:
    """Write RING maps as the columns of one file. Columns may lack a unit.

    `header` holds further cards: a value, or a value and its comment, by keyword.
    """
    maps = [np.where(np.isnan(values), hp.UNSEEN, np.asarray(values, dtype)) for values in columns.values()]
    cards = [(key, *(card if isinstance(card, tuple) else (card,))) for key, card in (header or {}).items()]
    with atomic_path(path) as temporary:
        hp.write_map(
            str(temporary),
            maps,
            coord=frame,
            dtype=dtype,
            column_names=list(columns),
            column_units=[units.get(name, "") for name in columns],
            extra_header=[("BAD_DATA", hp.UNSEEN, "value of a blank pixel"), *cards],
        )
