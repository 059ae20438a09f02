"""The zones that an analysis file asks for, on the pixels of the target."""

import healpy as hp
import numpy as np
from scipy.spatial import KDTree

from skyrecal.analysis.load_maps import read_companion
from skyrecal.analysis.settings_types import File, MapFile
from skyrecal.analysis.sources import Sources
from skyrecal.arrays import Bools, Ints
from skyrecal.data.problem import Zones
from skyrecal.errors import InputError, listing
from skyrecal.io.footprints import read_footprints
from skyrecal.io.maps import SkyMap
from skyrecal.limits import MAX_SPECTRAL_ZONES
from skyrecal.sky.pixels import nearest, nside_of
from skyrecal.sky.zones import FOOTPRINTS, brightness_bands, split_into_runs, survey_zones, zone_names

_LARGEST_LABEL = 2**31 - 1


def zone_labels(
    choice: str | MapFile, subzones: int, footprints: File | None, target: SkyMap, limit: int, sources: Sources
) -> Ints:
    """A label for each pixel, or -1 for one that is left out."""
    if choice == "haslam":
        boxes = read_footprints(sources.path(footprints.file)) if footprints else FOOTPRINTS
        _require_at_most(len(zone_names(boxes)) * subzones, limit)
        return survey_zones(nside_of(target.values), target.frame, subzones, boxes)
    labels = np.zeros(len(target.values), int) if isinstance(choice, str) else _read_labels(choice, target, sources)
    _require_at_most(len(np.unique(labels[labels >= 0])) * subzones, limit)
    return labels if subzones == 1 else split_into_runs(labels, subzones)


def occupied_zones(labels: Ints, valid: Bools, kind: str, sources: Sources) -> Zones:
    """The zones that hold a valid pixel. Other pixels are in no zone."""
    kept = np.unique(labels[valid & (labels >= 0)])
    if len(empty := np.setdiff1d(labels[labels >= 0], kept)):
        sources.notes.append(
            f"{len(empty)} {kind} zones hold no valid target pixel, and are dropped: {listing(empty)}."
        )
    return Zones(np.where(valid & (labels >= 0), np.searchsorted(kept, labels), -1), kept)


def with_blanks(zones: Zones, labels: Ints) -> Ints:
    """Each pixel's zone, or -1. Pixels that are too blank to fit have theirs too."""
    return np.where(np.isin(labels, zones.labels), np.searchsorted(zones.labels, labels), -1)


def spectral_zones(choice: int | MapFile, target: SkyMap, sources: Sources) -> Zones:
    """Zones that cover the whole sky, because a reference's beam sees the target's holes too."""
    if isinstance(choice, MapFile):
        labels = zone_labels(choice, 1, None, target, MAX_SPECTRAL_ZONES, sources)
    else:
        labels = brightness_bands(target.values, choice)
    valid = np.isfinite(target.values)
    kept = occupied_zones(labels, valid, "spectral", sources).labels
    if not len(kept):
        raise InputError("no valid target pixel has a label")
    orphans = ~np.isin(labels, kept)
    if orphans.any():
        if count := np.sum(orphans & valid):
            sources.notes.append(f"{count} pixels have no spectral zone, and join the nearest one.")
        labels = _fill_from_nearest(labels, orphans)
    return Zones(np.searchsorted(kept, labels), kept)


def _require_at_most(count: int, limit: int) -> None:
    if count > limit:
        raise InputError(f"makes {count:,} zones, above the limit of {limit}")


def _read_labels(spec: MapFile, target: SkyMap, sources: Sources) -> Ints:
    read = read_companion(spec, target.frame, ("ZONE", "ZONES", "LABEL", "LABELS"), sources)
    values = np.where(read.values >= 0, read.values, -1)
    if len(odd := values[(values % 1 != 0) | (values > _LARGEST_LABEL)]):
        raise InputError(f"{spec.file}: labels must be whole numbers below 2^31, but it holds {odd[0]:g}")
    labels = nearest(values.astype(np.int64), read.frame, nside_of(target.values), target.frame)
    if len(lost := np.setdiff1d(values[values >= 0], labels)):
        sources.notes.append(f"{spec.file}: {len(lost)} zones are too small to hold a pixel of the target.")
    return labels


def _fill_from_nearest(labels: Ints, orphans: Bools) -> Ints:
    nside, lost = nside_of(labels), np.flatnonzero(orphans)
    around = np.unique(hp.get_all_neighbours(nside, lost))
    shore = around[(around >= 0) & ~orphans[around]]
    _, closest = KDTree(np.transpose(hp.pix2vec(nside, shore))).query(np.transpose(hp.pix2vec(nside, lost)))
    filled = labels.copy()
    filled[lost] = labels[shore[closest]]
    return filled
