"""Partitions of the sky: the footprints of the 408 MHz survey, and bands of brightness."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

import healpy as hp
import numpy as np
from scipy.spatial.transform import Rotation

from skyrecal.arrays import Floats, Ints
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import evaluate, fill_holes, nside_of, regrade

# The IAU 1958 definition: the Galactic pole is at B1950 (192.25, +27.4), the celestial pole at l = 123.
_GALACTIC_TO_B1950 = Rotation.from_euler("ZYZ", [192.25, 90 - 27.4, 180 - 123], degrees=True).as_matrix()
_BAND_FWHM_DEG = 10.0
_BAND_NSIDE = 32


@dataclass(frozen=True)
class Footprint:
    """A box in B1950 coordinates. Boxes with the same name make one zone."""

    zone: str
    ra_min_h: float
    ra_max_h: float
    dec_min_deg: float
    dec_max_deg: float


def _packaged_footprints() -> tuple[Footprint, ...]:
    lines = resources.files("skyrecal.sky").joinpath("footprints.csv").read_text("utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    return tuple(Footprint(name, *map(float, edges)) for name, *edges in rows)


def zone_names(footprints: Sequence[Footprint]) -> tuple[str, ...]:
    """The names of the zones, in the order of their numbers."""
    return tuple(dict.fromkeys(box.zone for box in footprints))


FOOTPRINTS = _packaged_footprints()
SURVEY_NAMES = zone_names(FOOTPRINTS)


def survey_zones(nside: int, frame: Frame, subzones: int, footprints: Sequence[Footprint] = FOOTPRINTS) -> Ints:
    """Label = survey * subzones + run, or -1 outside every footprint."""

    def surveys_in(own_frame: Frame) -> Ints:
        return evaluate(lambda vectors: _survey_at(vectors, footprints), nside, own_frame, "G")

    galactic = surveys_in("G")
    if frame == "G":
        return split_into_runs(galactic, subzones)
    # A run is a stretch of Galactic RING numbers, so that it is the same piece of sky in every frame.
    surveys = surveys_in(frame)
    position = evaluate(lambda vectors: hp.vec2pix(nside, *vectors), nside, frame, "G")
    labels = np.full(len(surveys), -1)
    for survey in range(surveys.max() + 1):
        members, inside = np.flatnonzero(galactic == survey), surveys == survey
        run = np.searchsorted(members, position[inside]) * subzones // max(len(members), 1)
        labels[inside] = survey * subzones + np.minimum(run, subzones - 1)
    return labels


def split_into_runs(labels: Ints, subzones: int) -> Ints:
    """Split each zone into equal runs of consecutive pixels: label * subzones + run. Negatives become -1."""
    _, zone, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    rank = _ranks(zone) - (np.cumsum(sizes) - sizes)[zone]
    return np.where(labels < 0, -1, labels * subzones + rank * subzones // sizes[zone])


def brightness_bands(values: Floats, count: int) -> Ints:
    """Equal-area bands of the map smoothed by 10 degrees; 0 is the brightest. Holes are labelled too."""
    coarse = fill_holes(regrade(values, _BAND_NSIDE))
    smooth = regrade(hp.smoothing(coarse, fwhm=np.radians(_BAND_FWHM_DEG)), nside_of(values))
    return _ranks(-smooth) * count // len(smooth)


def _ranks(values: Floats | Ints) -> Ints:
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[np.argsort(values, kind="stable")] = np.arange(len(values))
    return ranks


def _survey_at(galactic_vectors: Floats, footprints: Sequence[Footprint]) -> Ints:
    x, y, z = _GALACTIC_TO_B1950 @ galactic_vectors
    ra_h, dec_deg = np.degrees(np.arctan2(y, x)) / 15, np.degrees(np.arcsin(z.clip(-1, 1)))
    names, survey = zone_names(footprints), np.full(len(x), -1)
    for box in reversed(footprints):
        width_h = (box.ra_max_h - box.ra_min_h) % 24 or 24
        in_ra = (ra_h - box.ra_min_h) % 24 <= width_h
        survey[in_ra & (dec_deg >= box.dec_min_deg) & (dec_deg <= box.dec_max_deg)] = names.index(box.zone)
    return survey
