"""What is asked of a map's file, what comes back, and the choice among the several maps that it may hold."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.errors import InputError, listing
from skyrecal.io.maps.headers import Headers, frequency_in_name, same_frequency
from skyrecal.limits import MAX_FILE_NSIDE

VARIANCE_NAMES = r"(\w+_)?(VAR|VARIANCE|COV|SIGMA2|SIGMA_?SQ\w*)(_\w+)?"
INVERSE_VARIANCE_NAMES = r"(\w+_)?(IVAR|INV(ERSE)?_?VAR(IANCE)?|WEIGHTS?)(_\w+)?"
HIT_NAMES = r"N_?OBS|N?_?HITS?|N_?SAMPLES?"
FLAG_NAMES = r"(IS_?)?(FLAGS?|FLAGGED|BAD|BAD_?PIX\w*|MASKED|EXCLUDED?|REJECT(ED)?|INVALID|RFI)"
MASK_NAMES = r"\w*MASK|VALID|GOOD|KEEP"
NOISE_COLUMNS = (
    *("SIGMA", "NOISE", "RMS", "ERROR", "ERR", "UNCERTAINTY", "STD"),
    *("VARIANCE", "VAR", "II_COV", "IVAR", "INVVAR"),
)
_NOT_A_SKY = "|".join(
    [*NOISE_COLUMNS, VARIANCE_NAMES, INVERSE_VARIANCE_NAMES, HIT_NAMES, FLAG_NAMES, MASK_NAMES, "[QUV](_.*)?"]
)


@dataclass(frozen=True)
class Request:
    """The keys that pick a map from a file, and the lists to which the readers add what they have to say."""

    usual_columns: Sequence[str]
    column: str | int | None = None
    extension: str | int | None = None
    channel: int | None = None
    frequency_mhz: float | None = None
    max_nside: int = MAX_FILE_NSIDE
    doubts: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Channel:
    number: int = 0
    count: int = 1
    frequency_mhz: float | None = None  # if its cube lists them


@dataclass(frozen=True)
class StoredMap:
    """A full HEALPix sky or a rectangular image, in the file's own order and unit."""

    values: Floats
    headers: Headers
    name: str = ""  # of its column or extension, in capitals
    unit: str | None = None
    ordering: str | None = None
    frequency_mhz: float | None = None
    blanks: tuple[float, ...] = ()
    sky_axes: tuple[int, int] | None = None  # of an image: its longitude and latitude, counted from 1
    unused_mask: str | None = None  # the name of a column
    channel: Channel = Channel()


def choose_column(names: list[str], request: Request) -> str:
    """`column`; without it, the only one, the one named for the frequency, the first usual one, or the only sky."""
    by_name, column = {name.upper(): name for name in reversed(names)}, request.column
    if column is None:
        found = [name for name in names if _at_frequency(frequency_in_name(name), request)]
        if len(found) > 1:
            found = [found[position] for position in _in_role([[name] for name in found], request)]
        if len(found) != 1:
            found = names if len(names) == 1 else [by_name[name] for name in request.usual_columns if name in by_name]
        if not found and _wants_sky(request) and len(skies := [name for name in names if _is_sky([name])]) == 1:
            found = skies  # the rest are its errors, weights or flags
        if not found:
            raise InputError(f"has several columns ({listing(names)}); choose one with `column`")
        if len(names) > 1:
            request.notes.append(f"of its columns ({listing(names)}), {found[0]} is read.")
        return found[0]
    if isinstance(column, int) and 0 <= column < len(names):
        return names[column]
    if str(column).upper() in by_name:
        return by_name[str(column).upper()]
    raise InputError(f"has no `column` {column!r}; its columns, counted from 0, are {listing(names)}")


def choose_extension(names: dict[int, list[str]], frequencies_mhz: dict[int, float | None], request: Request) -> int:
    """Among the HDUs that hold maps. The names of each are its own, then those of its columns."""
    listed = listing(
        f"{number} {own[0]}".strip() + (f" at {frequencies_mhz[number]:g} MHz" if frequencies_mhz[number] else "")
        for number, own in names.items()
    )
    if (wanted := request.extension) is not None:
        found = [number for number, own in names.items() if wanted == number or str(wanted).upper() == own[0]]
        if len(found) != 1:
            raise InputError(f"`extension: {wanted}` does not name one map; its maps are in the HDUs {listed}")
        return found[0]
    found = list(names)
    if len(found) == 1:
        return found[0]
    if isinstance(request.column, str):
        found = [number for number in found if request.column.upper() in names[number][1:]] or found
    found = [found[position] for position in _in_role([names[number] for number in found], request)]
    if len(found) > 1 and all(frequencies_mhz[number] for number in found):
        found = [number for number in found if _at_frequency(frequencies_mhz[number], request)]
    if len(found) != 1:
        raise InputError(f"has maps in several HDUs ({listed}); choose one with `extension`")
    request.notes.append(f"of its HDUs with maps ({listed}), {found[0]} is read.")
    return found[0]


def choose_channel(count: int, frequencies_mhz: Floats | None, request: Request) -> Channel:
    """A plane of a cube. Frequencies that are not one for each plane are passed over."""
    frequencies_mhz = frequencies_mhz if frequencies_mhz is not None and len(frequencies_mhz) == count else None
    channel = 0 if request.channel is None and count == 1 else request.channel
    if channel is None and frequencies_mhz is not None and request.frequency_mhz:
        closest = int(np.argmin(np.abs(frequencies_mhz - request.frequency_mhz)))
        channel = closest if _at_frequency(frequencies_mhz[closest], request) else None
    if channel is None:
        at = "unstated frequencies" if frequencies_mhz is None else f"{listing(f'{f:g}' for f in frequencies_mhz)} MHz"
        raise InputError(f"is a cube of {count} channels, at {at}; choose one with `channel`, counted from 0")
    if channel >= count:
        raise InputError(f"has no `channel` {channel}; counted from 0, its last is {count - 1}")
    return Channel(channel, count, None if frequencies_mhz is None else float(frequencies_mhz[channel]))


def _at_frequency(stated_mhz: float | None, request: Request) -> bool:
    return bool(stated_mhz and request.frequency_mhz and same_frequency(stated_mhz, request.frequency_mhz))


def _words(names: list[str]) -> set[str]:
    return {word for name in names for word in (name.upper(), *re.split(r"[_ ]", name.upper()))}


def _is_sky(names: list[str]) -> bool:
    """By a map's own name, and then those of its columns."""
    asides = [any(re.fullmatch(_NOT_A_SKY, word) for word in _words([name])) for name in names]
    return not (asides[0] or (len(names) > 1 and all(asides[1:])))


def _wants_sky(request: Request) -> bool:
    return "TEMPERATURE" in request.usual_columns[:1]


def _in_role(names: list[list[str]], request: Request) -> list[int]:
    """The positions of the maps whose names suit what is wanted: a sky, its noise, a mask or labels."""
    if _wants_sky(request):
        suited = [_is_sky(own) for own in names]
    else:
        wanted = {name for name in request.usual_columns if not _is_sky([name])} or set(request.usual_columns)
        suited = [bool(_words(own) & wanted) for own in names]
    return [position for position, suits in enumerate(suited) if suits or not any(suited)]
