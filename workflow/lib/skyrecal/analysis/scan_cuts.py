"""Which samples of a drift scan are kept: by LST, frequency and horizon, and by the Sun and the Moon."""

import numpy as np

from skyrecal.analysis.reference_settings import DriftScanSettings
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError
from skyrecal.io.scans.scan import Samples
from skyrecal.io.scans.sun_and_moon import Body, highest_elevation_deg
from skyrecal.sky.site import Horizon

_ROUNDING_H = 0.02


def within_ranges(samples: Samples, spec: DriftScanSettings, sources: Sources) -> Samples:
    start_h, end_h = spec.lst_range_h or (0, 24)
    lowest_mhz, highest_mhz = spec.frequency_range_mhz or (0, np.inf)
    length_h = (end_h - start_h) % 24 or 24
    into_h = (samples.lst_h - start_h) % 24
    keep = (into_h <= length_h) & (samples.frequency_mhz >= lowest_mhz) & (samples.frequency_mhz <= highest_mhz)
    if not keep.any():
        raise InputError(f"{spec.file}: has no sample within `lst_range_h` and `frequency_range_mhz`")
    overhangs = keep & (np.abs(into_h - length_h / 2) + samples.lst_width_h / 2 > length_h / 2 + _ROUNDING_H)
    if length_h < 24 and overhangs.any():
        sources.notes.append(
            f"{spec.file}: {overhangs.sum()} rows reach beyond `lst_range_h`, and are kept whole for their centres."
        )
    if spec.lst_range_h and spec.lst_h is not None and not samples.lst_width_h.any():
        sources.warnings.append(
            f"{spec.file}: is modelled at the one instant `lst_h`, since `lst_range_h` only selects rows. For a mean "
            f"over that range, write `lst_h: {(start_h + length_h / 2) % 24:g}` and `lst_width_h: {length_h:g}`."
        )
    return samples.take(keep)


def above_horizon(samples: Samples, horizon: float | Horizon, file: str, sources: Sources) -> Samples:
    if samples.azimuth_deg is None or samples.elevation_deg is None:
        return samples
    low = samples.elevation_deg <= (horizon.at(samples.azimuth_deg) if isinstance(horizon, Horizon) else horizon)
    if low.all():
        raise InputError(f"{file}: every row points below the horizon; check its elevations, or `ignore` them")
    if low.any():
        sources.warnings.append(f"{file}: {low.sum()} rows point at or below the horizon, and are left out.")
    return samples.take(~low)


def with_body_below(
    samples: Samples, body: Body, spec: DriftScanSettings, latitude_deg: float, sources: Sources
) -> Samples:
    key = f"{body.lower()}_below_deg"
    if (limit_deg := getattr(spec, key)) is None:
        return samples
    if samples.mjd is None:
        raise InputError(
            f"{spec.file}: `{key}` needs a time stamp for each row, in UTC and of one night, and none could be read; "
            "name them with `columns: {time: ...}`, or select rows with `lst_range_h`"
        )
    highest_deg = highest_elevation_deg(body, samples.mjd, samples.lst_h, samples.lst_width_h, latitude_deg)
    keep = highest_deg < limit_deg
    if not keep.any():
        raise InputError(f"{spec.file}: has no row throughout which the {body} is below `{key}: {limit_deg:g}`")
    sources.notes.append(f"{spec.file}: `{key}: {limit_deg:g}` leaves out {np.sum(~keep)} of {len(keep)} rows.")
    return samples.take(keep)


def at_night(samples: Samples, file: str, latitude_deg: float, sources: Sources) -> Samples:
    """Without the rows in which the time stamps put the Sun up, unless those are all."""
    if samples.mjd is None:
        return samples
    is_up = highest_elevation_deg("Sun", samples.mjd, samples.lst_h, samples.lst_width_h, latitude_deg) >= 0
    if is_up.all() or not is_up.any():
        return samples
    sources.notes.append(
        f"{file}: the Sun is up in {is_up.sum()} of {len(is_up)} rows, which are left out; see `sun_below_deg`."
    )
    return samples.take(~is_up)


def may_be_up(
    samples: Samples, body: Body, file: str, latitude_deg: float, horizon: float | Horizon, remarks: list[str]
) -> bool:
    """If the time stamps show that it is, that is added to `remarks`."""
    if samples.mjd is None:
        return True
    # A raised horizon does not hide it, since waves bend round hills.
    lowest_deg = min(0, *horizon.elevation_deg) if isinstance(horizon, Horizon) else min(0, horizon)
    highest_deg = highest_elevation_deg(body, samples.mjd, samples.lst_h, samples.lst_width_h, latitude_deg)
    if count := np.sum(highest_deg > lowest_deg):
        way_on = f"leave them out with `{body.lower()}_below_deg: {lowest_deg - 5:g}`"
        if count == len(highest_deg) and samples.lst_width_h.all():
            way_on = "if those hours were cut before averaging, the rows cover less than their spans of LST"
        remarks.append(
            f"{file}: the {body} is up during {count} of {len(highest_deg)} rows, as high as "
            f"{np.nanmax(highest_deg):.0f} degrees, and is not modelled; {way_on}."
        )
    return not np.all(highest_deg <= lowest_deg)
