"""The paper's mock observations, in memory. Maps are Galactic and, as in the paper, without the CMB.

target:     d = g s + noise
reference:  y = beam[degrade(s (nu / 408 MHz)^index)] + noise
"""

from dataclasses import dataclass

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats, Ints
from skyrecal.data.map_response import degrade_first_matrix
from skyrecal.data.problem import (
    GainModel,
    GaussianSkyPrior,
    Problem,
    Reference,
    ReferenceMap,
    SpectrumModel,
    Target,
    zones_of,
)
from skyrecal.simulate.scenario import REFERENCE_NAME, TARGET_FREQUENCY_MHZ, Prior, Scenario
from skyrecal.simulate.streams import Streams, split
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import declination_deg
from skyrecal.sky.zones import brightness_bands, survey_zones


@dataclass(frozen=True)
class ZoneMaps:
    """The label of each pixel."""

    gain: Ints
    spectral: Ints


@dataclass(frozen=True)
class Truth:
    """What a mock is made from, and a fit never sees."""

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


@dataclass(frozen=True)
class Mock:
    scenario: Scenario
    truth: Truth
    target_k: Floats
    references_k: Floats  # (channel, pixel), NaN where there is no coverage
    reference_noise_k: Floats  # the same shape: what the fit is told
    prior_deviates: Floats  # unit normals that scatter the mean of the paper's prior about the truth


def observe_scenario(
    sky_k: Floats, scenario: Scenario, rng: np.random.Generator, zones: ZoneMaps | None = None
) -> Mock:
    """Observe a sky without the CMB. Equal generators give equal gains and noise deviates in any scenario."""
    streams = split(rng)
    zones = zones or zone_maps(sky_k, subzones=10, spectral_zones=len(scenario.zone_indices or range(6)))
    truth = draw_truth(sky_k, zones, scenario, streams)
    target_noise_k = scenario.target_noise_k * streams.target_noise.standard_normal(sky_k.size)
    signal_k = _reference_signal_k(truth, scenario)
    deviates = streams.reference_noise.standard_normal(signal_k.shape)
    references_k = signal_k + _reference_noise_k(signal_k, scenario) * deviates
    # An observer works the noise out from the measured sky, so the fit learns nothing true from it.
    stated_noise_k = _reference_noise_k(references_k, scenario)
    if scenario.min_declination_deg is not None:
        unseen = declination_deg(scenario.reference_nside, "G") <= scenario.min_declination_deg
        references_k[:, unseen] = np.nan
    return Mock(
        scenario=scenario,
        truth=truth,
        target_k=truth.gain_map * sky_k + target_noise_k,
        references_k=references_k,
        reference_noise_k=stated_noise_k,
        prior_deviates=streams.prior_mean.standard_normal(sky_k.size),
    )


def _reference_signal_k(truth: Truth, scenario: Scenario) -> Floats:
    """The paper's order: degrade first, then convolve."""
    ratios = np.array(scenario.frequencies_mhz) / TARGET_FREQUENCY_MHZ
    signal_k = np.zeros((ratios.size, hp.nside2npix(scenario.reference_nside)))
    for zone, index in enumerate(truth.indices):
        share_k = hp.ud_grade(truth.sky_k * (truth.zones.spectral == zone), scenario.reference_nside)
        signal_k += np.outer(ratios**index, share_k)
    return signal_k @ degrade_first_matrix(scenario.reference_nside, scenario.fwhm_deg).T


def _reference_noise_k(sky_k: Floats, scenario: Scenario) -> Floats:
    if scenario.radiometer is None:
        return np.full_like(sky_k, scenario.reference_noise_k)
    samples = scenario.channel_mhz * 1e6 * scenario.radiometer.seconds_per_pixel
    return (sky_k + scenario.radiometer.receiver_k) / np.sqrt(samples)


def paper_prior(sky_k: Floats, deviates: Floats, width_fraction: float) -> GaussianSkyPrior:
    """The paper's prior for a varying index. With a fixed index it keeps this width about a mean of zero."""
    width_k = width_fraction * sky_k
    return GaussianSkyPrior(mean_k=sky_k + width_k * deviates, width_k=width_k)


def mock_problem(
    mock: Mock, prior: Prior, *, sky_prior_width: float = 0.1, gain_prior_sigma: float | None = 0.1
) -> Problem:
    """What a fit reads from the mock's files. Each width belongs to one prior: paper's, then scale-free."""
    scenario, zones = mock.scenario, mock.truth.zones
    channels = zip(mock.references_k, mock.reference_noise_k, scenario.frequencies_mhz, strict=True)
    reference = Reference(
        name=REFERENCE_NAME,
        beam=GaussianBeam(scenario.fwhm_deg),
        data=tuple(ReferenceMap(*channel) for channel in channels),
        includes_cmb=False,
        degrade_first=True,
    )
    spectrum = SpectrumModel("fixed", scenario.index)
    if scenario.varies_index:
        spectrum = SpectrumModel("zones", scenario.index, zones=zones_of(zones.spectral), index_prior="flat")
    sky_prior = None
    if prior == "paper":
        sky_prior = paper_prior(mock.truth.sky_k, mock.prior_deviates, sky_prior_width)
        if not scenario.varies_index:
            sky_prior = GaussianSkyPrior(np.zeros_like(sky_prior.mean_k), sky_prior.width_k)
    noise_k = np.full_like(mock.target_k, scenario.stated_target_noise_k)
    return Problem(
        target=Target(mock.target_k, noise_k, TARGET_FREQUENCY_MHZ, includes_cmb=False),
        references=(reference,),
        gain=GainModel(zones_of(zones.gain), None if prior == "paper" else gain_prior_sigma),
        spectrum=spectrum,
        sky_prior=sky_prior,
        ideal=True,
    )
