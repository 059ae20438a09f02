"""A map with its mask and noise, brought to the resolution of the analysis."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skyrecal.analysis.settings_types import EmissionMeasure, MapFile, ObservedMap
from skyrecal.analysis.sources import Sources
from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError, concerning
from skyrecal.io.maps.reading import TEMPERATURE_COLUMNS, SkyMap, read_map, read_unitless_map
from skyrecal.io.maps.stored import FLAG_NAMES, NOISE_COLUMNS
from skyrecal.io.plausibility import doubt_blanks
from skyrecal.limits import MAX_FILE_NSIDE, MAX_NSIDE
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import (
    change_frame,
    declination_deg,
    fill_holes,
    mean_of_valid,
    nearest,
    nside_of,
    parent_pixels,
    regrade,
    sub_pixels,
)

_MASK_COLUMNS = ("MASK", "TMASK", "KEEP", "GOOD", "VALID", "FLAG", "FLAGS", "FLAGGED")
_EMISSION_COLUMNS = ("EM", "EM_ML", "EM_MEAN", "EMISSION_MEASURE")
_DETAIL_NSIDE = 256  # past this, where a source lies in its pixel no longer shows in a wide beam


@dataclass(frozen=True)
class Observation:
    """Temperatures with NaN blanks, and a noise that is positive everywhere."""

    sky: SkyMap
    noise_k: Floats
    undegraded_k: Floats


def load_observation(
    spec: ObservedMap, nside: int | None, sources: Sources, *, whole_pixels: bool, includes_cmb: bool
) -> Observation:
    """Read a map, and degrade it to `nside` if it is finer.

    With `whole_pixels`, a degraded pixel needs all of its sub-pixels; otherwise half of them.
    """
    # An image of a reference keeps its frame, in which its beam is described.
    options = {"nside": nside, "image_into": None if whole_pixels else "G", "includes_cmb": includes_cmb}
    sky = _read(spec, spec.frequency_mhz, sources, max_nside=MAX_FILE_NSIDE if nside else MAX_NSIDE, **options)
    sources.map_units[spec.file, spec.frequency_mhz] = sky.unit or ""
    values = _selected(spec, sky, sources)
    nside = min(nside or MAX_NSIDE, nside_of(values))

    undegraded_k = values
    if isinstance(spec.noise_k, MapFile):
        with concerning("noise_k"):
            variance = _read_variance(spec.noise_k, spec.frequency_mhz, sky, nside, sources)
        values, gap_variance = _degrade(values, nside_of(variance), whole_pixels)
        if unusable := np.sum(np.isfinite(values) & np.isnan(variance)):
            sources.notes.append(f"{spec.file}: {unusable} pixels with a zero, negative or blank error are left out.")
        values = np.where(np.isnan(variance), np.nan, values)
        undegraded_k = _where_usable(undegraded_k, variance)
        variance = _variance_of_mean(np.where(np.isnan(values), np.nan, variance + gap_variance), nside)
    else:
        variance = np.full(12 * nside**2, spec.noise_k**2)
    sources.warnings.extend(f"{sources.path(spec.file)}: {doubt}" for doubt in doubt_blanks(undegraded_k))
    degraded, gap_variance = _degrade(values, nside, whole_pixels)

    valid = np.isfinite(degraded)
    if lost := np.sum(np.isfinite(regrade(values, nside)) & ~valid) if np.isnan(values).any() else 0:
        share = "partly" if whole_pixels else "more than half"
        sources.notes.append(f"{spec.file}: {lost} pixels at nside {nside} are {share} blank, and are left out.")
    if not valid.any():
        raise InputError(f"{spec.file}: has no usable pixel at nside {nside}, after blanks, `mask` and `noise_k`")
    noise_k = np.sqrt(variance + gap_variance)
    noise_k[~valid] = np.median(noise_k[valid])
    return Observation(SkyMap(degraded, sky.frame, (), sky.unit), noise_k, undegraded_k)


def load_as_filed(
    spec: ObservedMap, nside: int | None, fitted_frame: Frame | None, sources: Sources, *, includes_cmb: bool
) -> SkyMap:
    """The usable pixels of a map that is fitted at `nside`, at its file's resolution and in its own frame."""
    sky = _read(spec, spec.frequency_mhz, sources, max_nside=MAX_FILE_NSIDE, image_into=None, includes_cmb=includes_cmb)
    own_nside = nside_of(sky.values)
    # An image can be fitted in another frame, which is then that of a mask or a noise map that states none.
    whole = replace(sky, values=np.zeros(len(sky.values)), frame=fitted_frame or sky.frame)
    kept = _selected(spec, whole, sources)
    if isinstance(spec.noise_k, MapFile):
        nside = min(nside or MAX_NSIDE, own_nside)
        kept = _where_usable(kept, _read_variance(spec.noise_k, spec.frequency_mhz, whole, nside, sources))
    left_out = nearest(np.isnan(kept), whole.frame, own_nside, sky.frame)
    return SkyMap(np.where(left_out, np.nan, sky.values), sky.frame, ())


def _where_usable(values: Floats, variance: Floats) -> Floats:
    return np.where(nearest(np.isnan(variance), "G", nside_of(values), "G"), np.nan, values)


def sub_pixel_detail(undegraded_k: Floats, degraded_k: Floats) -> Floats | None:
    """What degrading took out of the valid pixels, if the finer map resolves the sky inside them."""
    nside, nside_fine = nside_of(degraded_k), min(nside_of(undegraded_k), _DETAIL_NSIDE)
    if nside_fine <= nside:
        return None
    parent = parent_pixels(nside_fine, nside)

    def within_pixels(fine_k: Floats) -> Floats:
        return np.where(np.isnan(fine_k + degraded_k[parent]), 0.0, fine_k - regrade(fine_k, nside)[parent])

    detail_k, slopes_k = (within_pixels(regrade(map_k, nside_fine)) for map_k in (undegraded_k, degraded_k))
    # A real sky goes on sloping inside its pixels. A coarse map that was only upsampled is flat there.
    return detail_k if detail_k @ slopes_k > 0.5 * slopes_k @ slopes_k else None


def load_like(spec: MapFile | float, owner: SkyMap, frequency_mhz: float, sources: Sources, **options: Any) -> Floats:
    """A number or a smooth map in kelvin, on the pixels of `owner`."""
    if not isinstance(spec, MapFile):
        return np.full(len(owner.values), spec)
    read = _read(spec, frequency_mhz, sources, owner=SkyMap(owner.values, owner.frame, (), "K"), **options)
    return regrade(change_frame(read.values, read.frame, owner.frame), nside_of(owner.values))


def load_emission_measure(spec: EmissionMeasure, nside: int, sources: Sources) -> Floats:
    """In pc cm^-6, Galactic and RING, and neither blank nor negative anywhere."""
    read = read_companion(spec, "G", _EMISSION_COLUMNS, sources, "pc cm-6")
    if np.isnan(read.values).all():
        raise InputError(f"{spec.file}: has no usable pixel")
    if not read.unit:
        sources.notes.append(f"{spec.file}: its header gives no unit, so it is taken as pc cm-6.")
    # Rotated at its own resolution, and averaged before it is clipped, so that neither flux nor noise is biased.
    fine = regrade(read.values, min(nside_of(read.values), max(4 * nside, _DETAIL_NSIDE)))
    values = regrade(change_frame(fine, read.frame, "G"), nside)
    if blank := np.isnan(values).sum():
        sources.warnings.append(f"{spec.file}: {blank} blank pixels at nside {nside} are filled from those around.")
    if negative := np.sum(values < 0):
        sources.notes.append(f"{spec.file}: {negative} negative pixels at nside {nside} are taken as 0.")
    values = fill_holes(values).clip(0)
    if not values.any():
        raise InputError("is zero everywhere")
    return values


def read_companion(
    spec: MapFile,
    frame: Frame,
    usual_columns: tuple[str, ...],
    sources: Sources,
    in_unit: str | None = None,
    frequency_mhz: float | None = None,
) -> SkyMap:
    """A mask, a label map or a quantity `in_unit`, which is in `frame` unless something says otherwise."""
    keys = spec.model_dump(include=set(MapFile.model_fields) - {"file", "holds"})
    read = read_unitless_map(
        sources.path(spec.file),
        default_frame=frame,
        usual_columns=usual_columns,
        in_unit=in_unit,
        frequency_mhz=frequency_mhz,
        **keys,
    )
    return _reported(read, sources)


def _read(spec: MapFile, frequency_mhz: float, sources: Sources, **options: Any) -> SkyMap:
    keys = spec.model_dump(include=set(MapFile.model_fields) - {"file"})
    return _reported(read_map(sources.path(spec.file), frequency_mhz=frequency_mhz, **keys, **options), sources)


def _reported(read: SkyMap, sources: Sources) -> SkyMap:
    sources.warnings.extend(read.warnings)
    sources.notes.extend(read.notes)
    return read


def _selected(spec: ObservedMap, sky: SkyMap, sources: Sources) -> Floats:
    """The values that the mask and the range of declination leave."""
    values, nside = sky.values, nside_of(sky.values)
    if spec.mask:
        with concerning("mask"):
            values = np.where(_read_mask(spec.mask, nside, sky.frame, spec.frequency_mhz, sources), values, np.nan)
    elif sky.unused_mask:
        sources.warnings.append(
            f"{spec.file}: its column {sky.unused_mask} is not applied; to apply it, give the file as its own `mask`."
        )
    if limits := spec.declination_range_deg or sky.declination_range_deg:
        declination = declination_deg(nside, sky.frame)
        outside = np.isfinite(values) & ((declination < limits[0]) | (declination > limits[1]))
        values = np.where(outside, np.nan, values)
        if count := outside.sum():
            why = ", where the survey ends; `declination_range_deg` overrules that" * (not spec.declination_range_deg)
            beyond = f"beyond declinations {limits[0]:g} to {limits[1]:g}"
            sources.notes.append(f"{spec.file}: {count} pixels {beyond} are left out{why}.")
    return values


def _read_mask(spec: MapFile, nside: int, frame: Frame, frequency_mhz: float, sources: Sources) -> Bools:
    """Where to keep. A pixel is lost if any part of it is masked."""
    mask = read_companion(spec, frame, (*_MASK_COLUMNS, *TEMPERATURE_COLUMNS), sources, None, frequency_mhz)
    flags = spec.holds == "flags" or (spec.holds is None and bool(re.fullmatch(FLAG_NAMES, mask.name)))
    if flags and spec.holds is None:
        sources.warnings.append(
            f"{spec.file}: is named {mask.name}, so it is inverted: pixels are kept where it is 0. "
            "Say which is meant with `holds` (flags or keep)."
        )
    keep = mask.values == 0 if flags else mask.values > 0.5
    keep = nearest(keep, mask.frame, max(nside, nside_of(mask.values)), frame)
    return regrade(keep.astype(float), nside) == 1


def _read_variance(spec: MapFile, frequency_mhz: float, sky: SkyMap, nside: int, sources: Sources) -> Floats:
    """The variance in the frame of `sky`, no finer than it, and NaN where the error is unusable."""
    noise = _read(spec, frequency_mhz, sources, owner=sky, usual_columns=NOISE_COLUMNS, nside=nside)
    if np.array_equal(noise.values, sky.values, equal_nan=True):
        sources.warnings.append(f"{spec.file}: the noise is the sky map itself; check its `column` or `extension`.")
    own_nside = nside_of(noise.values)
    if own_nside < nside:
        raise InputError(
            f"{spec.file}: has nside {own_nside}, so it does not give the noise of a pixel at nside {nside}; "
            f"use a finer map, or set `nside: {own_nside}`"
        )
    variance = nearest(np.where(noise.values > 0, noise.values**2, np.nan), noise.frame, own_nside, sky.frame)
    variance[(variance == 0) | np.isinf(variance)] = np.nan  # beyond the range of a float
    return _variance_of_mean(variance, min(own_nside, nside_of(sky.values)))


def _variance_of_mean(variance: Floats, nside: int) -> Floats:
    if nside == nside_of(variance):
        return variance
    rows = sub_pixels(variance, nside)
    return mean_of_valid(rows) / np.isfinite(rows).sum(axis=1).clip(1)


def _degrade(values: Floats, nside: int, whole_pixels: bool) -> tuple[Floats, Floats | float]:
    """The means, and the variance that a partly blank pixel gains from the sky that it misses."""
    if nside == nside_of(values):
        return values, 0.0
    rows = sub_pixels(values, nside)
    missing, means = np.isnan(rows).mean(axis=1), mean_of_valid(rows)
    means[missing > (0 if whole_pixels else 0.5)] = np.nan
    partial = (missing > 0) & np.isfinite(means)
    gap_variance = np.zeros(len(means))
    gap_variance[partial] = missing[partial] ** 2 * mean_of_valid((rows[partial] - means[partial, None]) ** 2)
    return means, gap_variance
