"""Six drift-scan sites and a target, with any of the faults of real instruments and real skies.

The data are made in exact form from the true sky. All that the fit is told of a fault is its usual size.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import starmap

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import (
    DriftScan,
    GainModel,
    OffsetModel,
    Problem,
    Reference,
    ReferenceMap,
    SpectrumModel,
    Target,
)
from skyrecal.simulate import emission, fields, surveys
from skyrecal.simulate.faults import faulty_mock
from skyrecal.simulate.instruments import TrueBeam
from skyrecal.simulate.radiometer import random_sun_k
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.simulate.streams import split_faults
from skyrecal.simulate.templates import Templates
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.pixels import declination_deg, parent_pixels
from skyrecal.sky.site import Ground, Ionosphere

# Each effect, and the key of an analysis file that models it.
EFFECT_KEYS = {
    "beam_width": "beam.width_sigma",
    "pointing": "beam.pointing_sigma_deg",
    "sidelobes": "beam.sidelobe_sigma",
    "drifts": "correlated_error_fraction",
    "map_errors": "correlated_error_fraction",  # brings two survey maps beside the scans
    "gain_field": "gain.field_sigma",  # takes the place of the 48 zones
    "offset_field": "offset.field_sigma_k",
    "free_free": "spectrum.free_free",
    "bright_sources": "spectrum.bright_sources",
    "background": "spectrum.background",
    "pixel_spectra": "spectrum.model",
    "real_index": "spectrum.model",  # the templates' index if there is one, and otherwise as `pixel_spectra`
    "bins": "drift_scan.lst_width_h",
    "ground": "ground",
    "ionosphere": "ionosphere",
    "spikes": "outliers",
    "trough": "spectrum.monopole_sigma_k",  # brings more channels and less noise, without which it would not matter
    "sun": "drift_scan.sun_below_deg",  # never modelled: that key only cuts rows
}

SITE_LATITUDES_DEG = (-60.0, -26.7, 0.0, 20.0, 42.4, 70.0)
CHANNELS_MHZ = np.array([50.0, 65.0, 85.0, 110.0, 145.0, 190.0])
FWHM_DEG, NOISE_FRACTION = 35.0, 0.001
MAP_MHZ, MAP_FWHM_DEG, MAP_NSIDE, MAP_NOISE_FRACTION = (45.0, 150.0), 20.0, 4, 0.003
SURVEY_DECLINATIONS_DEG = {45.0: (-90, 65), 74.0: (-40, 90), 150.0: (-90, 90), 820.0: (-7, 85), 1420.0: (-90, 90)}
SURVEY_FWHM_DEG, SURVEY_MAP_NSIDE = 5.0, 32
SURVEY_SCALE_SIGMA = 0.03  # and their zero levels are as uncertain, over the cold sky
GAIN_SIGMA, OFFSET_SIGMA_K = 0.05, 3.0
WIDTH_SIGMA, POINTING_SIGMA_DEG, SIDELOBE_SIGMA = 0.03, 0.5, 0.03
DRIFT_RMS, MAP_ERROR_RMS, GAIN_FIELD_RMS, OFFSET_FIELD_RMS_K = 0.005, 0.03, 0.04, 1.0
TARGET_NOISE_K = 0.8
BIN_WIDTHS_H = (1.0, 4.0, 1.0, 4.0, 1.0, 4.0)  # by site
GROUND = Ground(fraction=0.01, fraction_sigma=0.005)
IONOSPHERE = Ionosphere(opacity=0.01, opacity_sigma=0.005)
MONOPOLE_SIGMA_K = 0.3
TROUGH_CHANNELS_MHZ = np.linspace(50.0, 120.0, 16)
TROUGH_NOISE_K = 0.02


@dataclass(frozen=True)
class NetworkTrial(surveys.Trial):
    gain_map: Floats
    offset_map_k: Floats
    sky: emission.TrueSky  # a function of the frequency in MHz
    omitted_keys: tuple[str, ...]  # of the effects that are in the data, but not in the model

    @property
    def target_sky_k(self) -> Floats:
        """What the recalibrated map should be."""
        return self.sky(TARGET_FREQUENCY_MHZ, faded=False) + cmb_k(TARGET_FREQUENCY_MHZ)


def network_trial(
    sky_k: Floats,
    templates: Templates,
    effects: Collection[str],
    rng: np.random.Generator,
    *,
    unmodelled: Collection[str] = (),
    n_lst: int = 48,
    with_surveys: bool = False,
) -> NetworkTrial:
    """Simulate `effects` on a sky without the CMB. Each has its own random stream, and so leaves the others alone.

    `with_surveys` puts five maps with narrow beams in place of the sites.
    """
    if unknown := (set(effects) - set(EFFECT_KEYS)) | (set(unmodelled) - set(effects)):
        raise ValueError(f"unknown effects, or unmodelled ones that are not simulated: {sorted(unknown)}")
    if "sun" in effects and "sun" not in unmodelled:
        raise ValueError("the Sun can only be simulated as an unmodelled effect")
    streams = split_faults(rng)
    layout = _layout(hp.get_nside(sky_k), effects, n_lst)
    if with_surveys:
        layout = replace(layout, references=tuple(starmap(_survey, SURVEY_DECLINATIONS_DEG.items())))
    simulated = _with_errors(layout, effects, templates)
    mean = emission.PowerLaw(streams.base.normal(-2.55, 0.05), streams.base.normal(0, 0.02))

    def spectrum_of(diffuse_k: Floats) -> emission.PowerLaw:
        if "real_index" in effects and templates.index is not None:
            return replace(mean, index=templates.index)
        if "pixel_spectra" in effects:
            return emission.random_spectra(diffuse_k, streams.pixel_spectra)
        return emission.random_spectra(diffuse_k, streams.real_index) if "real_index" in effects else mean

    sky = emission.random_sky(sky_k, spectrum_of, simulated.spectrum, "G", streams)
    scan_noise = _trough_noise_k if "trough" in effects else _scan_noise_k
    noises = [scan_noise if isinstance(own.data, DriftScan) else _map_noise_k for own in layout.references]
    sun_k = random_sun_k(hp.get_nside(sky_k), "G", streams.sun) if "sun" in effects else 0.0
    mock = faulty_mock(simulated, sky, streams, noises, size=fields.about, sun_k=sun_k)

    problem = _with_errors(mock.problem, set(effects) - set(unmodelled), templates)
    problem = replace(problem, references=tuple(map(_as_told, problem.references)))
    if {"pixel_spectra", "real_index"} & set(unmodelled):
        problem = replace(problem, spectrum=replace(problem.spectrum, model="fixed"))
    zone = layout.gain.zones.index
    zone_gains = np.bincount(zone, mock.gain) / np.bincount(zone)
    omitted_keys = tuple(EFFECT_KEYS[name] for name in unmodelled)
    return NetworkTrial(
        problem, zone_gains, mock.gain, mock.offset_k, sky, omitted_keys, offsets_k=mock.offset_k.mean(keepdims=True)
    )


def _scan_noise_k(frequency_mhz: Floats, signal_k: Floats) -> Floats:
    return NOISE_FRACTION * signal_k


def _trough_noise_k(frequency_mhz: Floats, signal_k: Floats) -> Floats:
    return np.full_like(signal_k, TROUGH_NOISE_K)


def _map_noise_k(frequency_mhz: Floats, signal_k: Floats) -> Floats:
    return MAP_NOISE_FRACTION * signal_k


def _layout(nside: int, effects: Collection[str], n_lst: int) -> Problem:
    """The instruments and the zones, with ones for data."""
    channels_mhz = TROUGH_CHANNELS_MHZ if "trough" in effects else CHANNELS_MHZ
    references = []
    for latitude_deg, bin_h in zip(SITE_LATITUDES_DEG, BIN_WIDTHS_H, strict=True):
        width_h = bin_h * ("bins" in effects)
        times_h = np.arange(width_h / 2, 24, width_h) if width_h else np.arange(n_lst) * 24 / n_lst
        lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(times_h, channels_mhz))
        scan = DriftScan(
            lst_h, frequency_mhz, np.ones(len(lst_h)), np.ones(len(lst_h)), latitude_deg, lst_width_h=width_h
        )
        references.append(Reference(f"latitude {latitude_deg:g}", GaussianBeam(FWHM_DEG), scan, includes_cmb=True))
    for map_mhz in MAP_MHZ if "map_errors" in effects else ():
        channel = ReferenceMap(np.ones(12 * MAP_NSIDE**2), np.ones(12 * MAP_NSIDE**2), map_mhz)
        beam = TrueBeam(GaussianBeam(MAP_FWHM_DEG))  # Gaussian in angle, where the fit's is Gaussian in l
        references.append(Reference(f"{map_mhz:g} MHz map", beam, (channel,), includes_cmb=True))
    ones = np.ones(12 * nside**2)
    whole = surveys.zones_of(np.zeros(len(ones), int))
    zones = whole if "gain_field" in effects else surveys.zones_of(parent_pixels(nside, 2))
    target = Target(ones, TARGET_NOISE_K * ones, TARGET_FREQUENCY_MHZ, includes_cmb=True)
    return Problem(target, tuple(references), GainModel(zones, GAIN_SIGMA), OffsetModel(whole, OFFSET_SIGMA_K))


def _survey(frequency_mhz: float, declinations_deg: tuple[float, float]) -> Reference:
    declination = declination_deg(SURVEY_MAP_NSIDE, "C")
    ones = np.where((declination > declinations_deg[0]) & (declination < declinations_deg[1]), 1.0, np.nan)
    cold_sky_k = 20 * (frequency_mhz / TARGET_FREQUENCY_MHZ) ** -2.6
    return Reference(
        f"{frequency_mhz:g} MHz survey",
        TrueBeam(GaussianBeam(SURVEY_FWHM_DEG)),
        (ReferenceMap(ones, ones, frequency_mhz, "C"),),
        includes_cmb=True,
        scale_sigma=SURVEY_SCALE_SIGMA,
        zero_level_sigma_k=SURVEY_SCALE_SIGMA * cold_sky_k,
    )


def _with_errors(problem: Problem, effects: Collection[str], templates: Templates) -> Problem:
    """The keys of these effects at their usual sizes, and those of the others off."""

    def stated(reference: Reference) -> Reference:
        effect, rms = ("drifts", DRIFT_RMS) if isinstance(reference.data, DriftScan) else ("map_errors", MAP_ERROR_RMS)
        if isinstance(scan := reference.data, DriftScan):
            reference = replace(
                reference,
                data=scan if "bins" in effects else replace(scan, lst_width_h=0.0),
                ground=GROUND if "ground" in effects else None,
                ionosphere=IONOSPHERE if "ionosphere" in effects else None,
                outliers="spikes" in effects,
            )
        return replace(
            reference,
            correlated_error_fraction=rms * (effect in effects),
            width_sigma=WIDTH_SIGMA * ("beam_width" in effects),
            pointing_sigma_deg=POINTING_SIGMA_DEG * ("pointing" in effects),
            sidelobe_sigma=SIDELOBE_SIGMA * ("sidelobes" in effects),
        )

    return replace(
        problem,
        references=tuple(map(stated, problem.references)),
        gain=replace(problem.gain, field_sigma=GAIN_FIELD_RMS * ("gain_field" in effects)),
        offset=problem.offset
        and replace(problem.offset, field_sigma_k=OFFSET_FIELD_RMS_K * ("offset_field" in effects)),
        spectrum=SpectrumModel(
            emission_measure=templates.emission_measure if "free_free" in effects else None,
            bright_sources=BRIGHT_SOURCES if "bright_sources" in effects else (),
            background="background" in effects,
            monopole_sigma_k=MONOPOLE_SIGMA_K * ("trough" in effects),
        ),
    )


def _as_told(reference: Reference) -> Reference:
    if isinstance(reference.data, DriftScan):
        # A drift's mean, about half of its rms, is an error of scale.
        return replace(reference, scale_sigma=reference.correlated_error_fraction / 2)
    return replace(reference, beam=GaussianBeam(reference.beam.fwhm_deg(reference.data[0].frequency_mhz)))
