"""A drift scan's table, with what its header and the analysis say of it: what every step of the reading works on."""

from collections.abc import Sequence
from dataclasses import dataclass

from skyrecal.io.scans.header import Header
from skyrecal.io.tabular.angles import NO_ANGLE_KEYS, AngleKeys
from skyrecal.io.tabular.headers import Choices
from skyrecal.io.tabular.roles import Table


@dataclass(frozen=True)
class ScanKeys:
    """Of the analysis file. `frequency_mhz`, `lst_h` and `noise_k` stand in for columns."""

    table: str | int | None = None
    columns: Choices | None = None
    ignore: Sequence[str | int] | None = None
    frequency_mhz: float | None = None
    lst_h: float | None = None
    lst_width_h: float | None = None
    noise_k: float | None = None
    unit: str | None = None
    lst_unit: str | None = None
    frequency_unit: str | None = None
    epoch: float | None = None
    longitude_deg: float | None = None
    time_format: str | None = None
    stamped_at: str | None = None
    angles: AngleKeys = NO_ANGLE_KEYS
    latitude_deg: float | None = None
    tilt_deg: float | None = None
    includes_cmb: bool = False


@dataclass(frozen=True)
class Scan(Table):
    header: Header
    keys: ScanKeys

    @property
    def count(self) -> int:
        return self.need("temperature").values.size

    @property
    def has_directions(self) -> bool:
        return bool(self.get("azimuth") and self.get("elevation", "zenith_angle"))

    def doubt(self, text: str) -> None:
        self.sheet.doubts.append(text)

    def note(self, text: str) -> None:
        self.sheet.notes.append(text)
