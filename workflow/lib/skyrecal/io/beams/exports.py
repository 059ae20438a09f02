"""The exports of simulators, rewritten as plain tables with a row for each frequency and direction.

pyuvdata reads few of them: its CST reader takes only a field, even one in dB, as linear volts, and its FEKO reader
needs the file's header cut off. A test compares with it on a CST field.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, require_within
from skyrecal.io.numbers import parse_number
from skyrecal.io.tabular.columns import Column, Sheet, plain_name
from skyrecal.io.tabular.layout import require_shape
from skyrecal.io.tabular.roles import Table
from skyrecal.io.units import DEGREES_PER_UNIT, MHZ_PER_UNIT
from skyrecal.limits import MAX_BEAM_ROWS, MAX_BEAM_SAMPLES, MAX_CHANNELS

Block = Mapping[str, Floats | float]  # the columns of one frequency or cut, which broadcast together
_UNITS = {"frequency": "mhz"} | dict.fromkeys(("theta", "phi", "elevation"), "deg")
_HEAD_CHARACTERS = 300_000
_FLAGS = re.IGNORECASE | re.MULTILINE
_EDGES_BLOCK = re.compile(r"^[ \t]*# *FREQUENCY[ \t]+([\d.]+)[ \t]*MHz(.*)$", _FLAGS)
_EDGES_ROW = re.compile(r"^[ \t]*az\s*\d", _FLAGS)
_FEKO_BLOCK = re.compile(r"^[ \t]*#Frequency:[ \t]*(\S+)", _FLAGS)
_FEKO_NAMES = re.compile(r'^[ \t]*#[ \t]*("Theta".*)$', _FLAGS)
_FFS_BLOCK = re.compile(r"^//[ >]*Total #phi samples.*$", _FLAGS)
HFSS_SWEEP = re.compile(r"\b(Freq|Phi|Theta)='(-?\d+\.?\d*(?:e[-+]?\d+)?) ?([kMG]?Hz|deg|rad)'", re.IGNORECASE)
_SWEEP_UNITS = MHZ_PER_UNIT | DEGREES_PER_UNIT
# The headers of FEKO and of CST's .ffs: each key that changes the meaning of the rows, and the value that is read.
_STATED = re.compile(r"^[ \t]*(?:#+([A-Z][\w -]+):[ \t]*|// *(Version|Data Type|[xz]-?Axis):?\s+)(.*)", _FLAGS)
_READ_VALUES = {
    "file_type": "far ?field",
    "file_format": "[1-8]",
    "coordinate_system": "spherical",
    "result_type": "(reali[sz]ed ?)?gain|directivity|far field values",
    "version": r"[1-3](\.\d*)?",
    "data_type": "farfield",
}
_OWN_AXES = {"uvector": 0, "vvector": 1, "xaxis": 0, "zaxis": 2}
_CST_HEADER = re.compile(r'^[ \t#"]*Theta *\[.*Abs\(.*$', _FLAGS)
_FFS_NAMES = ("phi", "theta", "re_etheta", "im_etheta", "re_ephi", "im_ephi")


def plain_export(text: str) -> tuple[Sheet, bool]:
    """Other text is left as it is. Also whether the format fixes the azimuth as counterclockwise."""
    require_shape(text, MAX_BEAM_ROWS)
    head = text[:_HEAD_CHARACTERS]
    if _EDGES_BLOCK.search(head) or (_EDGES_ROW.search(head) and _EDGES_BLOCK.search(text)):
        return _edges(text), False
    if _FEKO_NAMES.search(head) or re.search(r"(?i)##File Type|#No\. of|Farfield Source|Total #phi", head):
        _require_plain_far_field(text)
    if _FEKO_BLOCK.search(head) and _FEKO_NAMES.search(head):
        return _feko(text), True
    if _FFS_BLOCK.search(head):
        return _cst_source(text), True
    if header := _CST_HEADER.search(head):  # which pads its names inside their brackets
        text = text.replace(header[0], re.sub(r" +(?=[\])])", "", header[0]))
    return Sheet(text=text), bool(header)


def hfss_cuts(table: Table) -> Sheet:
    """A row for each theta or phi, and columns with names such as `GainTotal [] - Freq='75MHz' Phi='10deg'`."""
    shared = {
        name: column.complete(_SWEEP_UNITS, _UNITS[name])
        for name, role in {"phi": "azimuth", "theta": "zenith_angle", "frequency": "frequency"}.items()
        if (column := table.get(role))
    }
    blocks: list[Block] = []
    for column in table.sheet.columns:
        if swept := HFSS_SWEEP.findall(column.name):
            own = {key.lower().replace("freq", "frequency"): float(n) * _SWEEP_UNITS[u.lower()] for key, n, u in swept}
            blocks.append({**shared, **own, column.name.partition(" - ")[0]: column.complete()})
    return _joined(blocks, {})


def _require_plain_far_field(text: str) -> None:
    for feko_key, cst_key, value in _STATED.findall(text):
        key, value = feko_key or cst_key, value.partition("//")[0].strip()
        if not re.fullmatch(_READ_VALUES.get(plain_name(key), ".*"), value, re.IGNORECASE):
            raise InputError(f"its {key} is '{value[:40]}', which is not read; export theta, phi and gain")
        if (axis := _OWN_AXES.get(plain_name(key).replace("_", ""))) is not None:
            vector = np.array([parse_number(part) for part in re.findall(r"[^\s(),]+", value)], dtype=float)
            if len(vector) != 3 or not vector[axis] > (1 - 1e-6) * np.linalg.norm(vector):
                raise InputError(
                    f"its {key} is {value[:60]}, so its angles are those of a turned workplane; export it in "
                    "the model's axes or, if `azimuth_zero` and `tilt_deg` describe that workplane, delete its axes"
                )


def _feko(text: str) -> Sheet:
    """A .ffe file. Its gains are in dB."""
    parts, blocks = _split(_FEKO_BLOCK, text)[1:], []
    for frequency_hz, body in zip(parts[::2], parts[1::2], strict=True):
        with _block(f"{frequency_hz[:20]} Hz", "a row for each of its Theta and Phi samples"):
            names = [plain_name(name) for name in re.findall('"([^"]*)"', _FEKO_NAMES.findall(body)[0])]
            counts = [int(count) for count in re.findall(r"(?i)No\. of (?:Theta|Phi) Samples: *(\d+)", body)]
            columns = dict(zip(names, _numbers(body, counts).T, strict=True))
            blocks.append({**columns, "frequency": float(frequency_hz) / 1e6})
    return _joined(blocks, {name: "db" for name in blocks[0] if re.search("gain|directivity", name)})


def _cst_source(text: str) -> Sheet:
    """A .ffs file: three powers and a frequency for each block, then the blocks of phi, theta and complex fields."""
    preamble, *bodies = _split(_FFS_BLOCK, text)
    blocks = []
    with _block("some frequency", "a row for each of its phi and theta samples"):
        listed = re.split(r"(?i)Stimulated Power.*", preamble)[1].split()[3::4]
        for frequency_hz, body in zip(listed, bodies, strict=True):
            counts, _, rest = body.partition("//")
            rows = _numbers("#" + rest, [int(count) for count in counts.split()])
            blocks.append({**dict(zip(_FFS_NAMES, rows.T, strict=True)), "frequency": float(frequency_hz) / 1e6})
    return _joined(blocks, {})


def _edges(text: str) -> Sheet:
    """`#FREQUENCY 40 MHz`, a comment that lists the elevations, then a row per azimuth."""
    preamble, *parts = _split(_EDGES_BLOCK, text)
    if _EDGES_ROW.search(preamble):
        raise InputError("its first rows have no line such as `#FREQUENCY 40 MHz` above them")
    blocks: list[Block] = []
    count = 0
    for frequency, body in zip(parts[::3], parts[2::3], strict=True):
        header, _, rest = body.strip().partition("\n")
        count += len(header.split()) * (rest.count("\n") + 1)
        require_within(count, MAX_BEAM_SAMPLES, "samples or more", "; thin it")
        with _block(f"{frequency[:20]} MHz", "a line of elevations, then rows of an azimuth and a power for each"):
            elevation_deg = np.array(header.removeprefix("#").split(), dtype=float)
            rows = _numbers(rest.lower().replace("az", " "), [])
            power = rows[:, 1:].reshape(len(rows), len(elevation_deg))
            blocks.append(
                {"frequency": float(frequency), "phi": rows[:, :1], "elevation": elevation_deg, "power": power}
            )
    return _joined(blocks, {"power": "db"} if "in db" in parts[1].lower() else {})


def _split(start: re.Pattern[str], text: str) -> list[str]:
    parts = start.split(text, maxsplit=MAX_CHANNELS + 1)
    if len(parts) > 1 + MAX_CHANNELS * (1 + start.groups):
        raise InputError(f"has more than the limit of {MAX_CHANNELS} frequencies")
    return parts


@contextmanager
def _block(frequency: str, needs: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, IndexError):
        raise InputError(f"the block for {frequency} is cut short or damaged: it needs {needs}") from None


def _numbers(block: str, counts: list[int]) -> Floats:
    """The rows of a block, whose header may have promised `counts` samples along its axes."""
    lines = [line for line in map(str.strip, block.split("\n")) if line and not line.startswith(("#", "**"))]
    if not lines or (counts and len(lines) != np.prod(counts, dtype=float)):
        raise ValueError
    return np.loadtxt(lines, ndmin=2)


def _joined(blocks: Sequence[Block], units: Mapping[str, str]) -> Sheet:
    if any(list(block) != list(blocks[0]) for block in blocks):
        raise InputError("its blocks or cuts differ in what they hold; export one quantity against both angles")
    flat = [np.reshape(np.broadcast_arrays(*block.values()), (len(block), -1)) for block in blocks]
    named = zip(blocks[0], np.concatenate(flat, axis=1), strict=True)
    return Sheet(columns=[Column(name, values, _UNITS.get(name) or units.get(name)) for name, values in named])
