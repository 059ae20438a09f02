"""A map with its mask and noise, brought to the resolution of the analysis."""

from dataclasses import dataclass

import numpy as np

from skyrecal.analysis.settings_types import MapFile, ObservedMap
from skyrecal.analysis.sources import Sources, under_key
from skyrecal.arrays import Bools, Floats
from skyrecal.errors import InputError
from skyrecal.io.maps import TEMPERATURE_COLUMNS, SkyMap, read_map, read_unitless_map
from skyrecal.limits import MAX_FILE_NSIDE, MAX_NSIDE
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import change_frame, mean_of_valid, nearest, nside_of, parent_pixels, regrade, sub_pixels

_NOISE_COLUMNS = ("SIGMA", "NOISE", "RMS", "ERROR", "ERR", "UNCERTAINTY", "STD")
_DETAIL_NSIDE = 256  # past this, where a source lies in its pixel no longer shows in a wide beam


@dataclass(frozen=True)
class Observation:
    """Temperatures with NaN blanks, and a noise that is positive everywhere."""

    sky: SkyMap
    noise_k: Floats
    undegraded_k: Floats


def load_observation(spec: ObservedMap, nside: int | None, sources: Sources, *, whole_pixels: bool) -> Observation:
    """Read a map, and degrade it to `nside` if it is finer.

    With `whole_pixels`, a degraded pixel needs all of its sub-pixels; otherwise half of them.
    """
    sky = _read(spec, spec.frequency_mhz, sources, max_nside=MAX_FILE_NSIDE if nside else MAX_NSIDE)
    values = sky.values
    nside = min(nside or MAX_NSIDE, nside_of(values))
    if spec.mask:
        with under_key("mask"):
            values = np.where(_read_mask(spec.mask, nside_of(values), sky.frame, sources), values, np.nan)

    undegraded_k = values
    if isinstance(spec.noise_k, MapFile):
        with under_key("noise_k"):
            variance = _read_variance(spec.noise_k, spec.frequency_mhz, sky, nside, sources)
        values, gap_variance = _degrade(values, nside_of(variance), whole_pixels)
        if unusable := np.sum(np.isfinite(values) & np.isnan(variance)):
            sources.notes.append(f"{spec.file}: {unusable} pixels with a zero, negative or blank error are left out.")
        values = np.where(np.isnan(variance), np.nan, values)
        undegraded_k = np.where(nearest(np.isnan(variance), "G", nside_of(undegraded_k), "G"), np.nan, undegraded_k)
        variance = _variance_of_mean(np.where(np.isnan(values), np.nan, variance + gap_variance), nside)
    else:
        variance = np.full(12 * nside**2, spec.noise_k**2)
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


def load_like(spec: MapFile | float, owner: SkyMap, frequency_mhz: float, sources: Sources) -> Floats:
    """A number or a smooth map in kelvin, on the pixels of `owner`."""
    if not isinstance(spec, MapFile):
        return np.full(len(owner.values), spec)
    read = _read(spec, frequency_mhz, sources, owner=SkyMap(owner.values, owner.frame, (), "K"))
    return regrade(change_frame(read.values, read.frame, owner.frame), nside_of(owner.values))


def read_companion(spec: MapFile, frame: Frame, usual_columns: tuple[str, ...], sources: Sources) -> SkyMap:
    """A mask or label map, which is in `frame` unless something says otherwise."""
    read = read_unitless_map(
        sources.path(spec.file),
        default_frame=frame,
        usual_columns=usual_columns,
        frame=spec.frame,
        ordering=spec.ordering,
        column=spec.column,
    )
    sources.warnings.extend(read.warnings)
    return read


def _read(
    spec: MapFile,
    frequency_mhz: float,
    sources: Sources,
    *,
    owner: SkyMap | None = None,
    max_nside: int = MAX_FILE_NSIDE,
    usual_columns: tuple[str, ...] = TEMPERATURE_COLUMNS,
) -> SkyMap:
    read = read_map(
        sources.path(spec.file),
        frequency_mhz=frequency_mhz,
        unit=spec.unit,
        frame=spec.frame,
        ordering=spec.ordering,
        column=spec.column,
        max_nside=max_nside,
        owner=owner,
        usual_columns=usual_columns,
    )
    sources.warnings.extend(read.warnings)
    return read


def _read_mask(spec: MapFile, nside: int, frame: Frame, sources: Sources) -> Bools:
    """Where to keep. A pixel is lost if any part of it is masked."""
    mask = read_companion(spec, frame, ("MASK", *TEMPERATURE_COLUMNS), sources)
    keep = nearest(mask.values > 0.5, mask.frame, max(nside, nside_of(mask.values)), frame)
    return regrade(keep.astype(float), nside) == 1


def _read_variance(spec: MapFile, frequency_mhz: float, sky: SkyMap, nside: int, sources: Sources) -> Floats:
    """The variance in the frame of `sky`, no finer than it, and NaN where the error is unusable."""
    noise = _read(spec, frequency_mhz, sources, owner=sky, usual_columns=_NOISE_COLUMNS)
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
