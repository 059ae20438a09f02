"""How every command writes its results. Each file says which command and which fit made it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skyrecal.analysis.folder import claimed, staged
from skyrecal.analysis.ownership import Command
from skyrecal.analysis.provenance import fit_card
from skyrecal.arrays import Floats
from skyrecal.io.maps import origin_cards, write_map
from skyrecal.io.tables import write_csv
from skyrecal.progress import Progress, progress_display
from skyrecal.sky.frames import Frame

KELVIN = dict.fromkeys(("TEMPERATURE", "SIGMA", "OFFSET", "OFFSET_SIGMA", "ZERO", "ZERO_SIGMA", "COVARIANCE"), "K")


@dataclass(frozen=True)
class Writer:
    folder: Path
    command: Command
    fit_id: int
    progress: Progress

    def table(self, name: str, table: pd.DataFrame) -> None:
        write_csv(self.folder / name, table, self.fit_id)

    def header(self, frequency_mhz: float, includes_cmb: bool, **cards: Any) -> dict[str, Any]:
        return origin_cards(self.command, frequency_mhz, includes_cmb) | fit_card(self.fit_id) | cards

    def map(
        self, name: str, columns: Mapping[str, Floats], frame: Frame, header: dict[str, Any], dtype: type = np.float64
    ) -> None:
        write_map(self.folder / name, columns, frame=frame, units=KELVIN, header=header, dtype=dtype)


@contextmanager
def writing(out: Path, command: Command, fit_id: int, *, progress: bool = True, **staging: Any) -> Iterator[Writer]:
    """What is written replaces the command's earlier results when the block ends. `staging` is for `staged`."""
    with claimed(out), staged(out, command, fit_id, **staging) as folder, progress_display(progress) as display:
        yield Writer(folder, command, fit_id, display)
