"""What a mock is made from, and a fit never sees."""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.simulate.scenario import Scenario
from skyrecal.simulate.streams import Streams
from skyrecal.sky.zones import brightness_bands, survey_zones


@dataclass(frozen=True)
class ZoneMaps:
    """The label of each pixel."""

    gain: Ints
    spectral: Ints


@dataclass(frozen=True)
class Truth:
    sky_k: Floats  # at 408 MHz, without the CMB
    zones: ZoneMaps
    gains: Floats  # by label
    indices: Floats  # by label

    @property
    def gain_map(self) -> Floats:
        return self.gains[self.zones.gain]

    @property
    def index_map(self) -> Floats:
        return self.indices[self.zones.spectral]


def zone_maps(sky_k: Floats, *, subzones: int, spectral_zones: int) -> ZoneMaps:
    nside = hp.npix2nside(sky_k.size)
    return ZoneMaps(survey_zones(nside, "G", subzones), brightness_bands(sky_k, spectral_zones))


def draw_truth(sky_k: Floats, zones: ZoneMaps, scenario: Scenario, streams: Streams) -> Truth:
    gains = 1 + scenario.gain_sigma * streams.gains.standard_normal(zones.gain.max() + 1)
    indices = np.full(zones.spectral.max() + 1, scenario.index)
    if scenario.zone_indices is not None:
        indices = streams.indices.normal(scenario.zone_indices, scenario.zone_index_sigma, indices.size)
    return Truth(sky_k, zones, gains, indices)
