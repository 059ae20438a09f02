"""Six drift-scan sites and a target, with any of the faults of real instruments and real skies.

The data are made in exact form from the true sky. All that the fit is told of a fault is its usual size.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, GainModel, OffsetModel, Problem, Reference, ReferenceMap, SpectrumModel
from skyrecal.simulate import emission, fields, instruments, surveys
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.simulate.templates import Templates
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.bright_sources import BRIGHT_SOURCES
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.pixels import declination_deg, parent_pixels

# Each effect, and the key of an analysis file that models it. The order keys their random streams.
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
}

SITE_LATITUDES_DEG = (-60.0, -26.7, 0.0, 20.0, 42.4, 70.0)
CHANNELS_MHZ = np.array([50.0, 65.0, 85.0, 110.0, 145.0, 190.0])
FWHM_DEG, NOISE_FRACTION = 35.0, 0.001
MAP_MHZ, MAP_FWHM_DEG, MAP_NSIDE, MAP_NOISE_FRACTION = (45.0, 150.0), 20.0, 4, 0.003
GAIN_SIGMA, OFFSET_SIGMA_K = 0.05, 3.0
WIDTH_SIGMA, POINTING_SIGMA_DEG, SIDELOBE_SIGMA = 0.03, 0.5, 0.03
DRIFT_RMS, MAP_ERROR_RMS, GAIN_FIELD_RMS, OFFSET_FIELD_RMS_K = 0.005, 0.03, 0.04, 1.0

_Streams = dict[str, np.random.Generator]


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
) -> NetworkTrial:
    """Simulate `effects` on a sky without the CMB. Each has its own random stream, and so leaves the others alone."""
    if unknown := (set(effects) - set(EFFECT_KEYS)) | (set(unmodelled) - set(effects)):
        raise ValueError(f"unknown effects, or unmodelled ones that are not simulated: {sorted(unknown)}")
    base, noise, *own = rng.spawn(2 + len(EFFECT_KEYS))
    streams = {name: stream for name, stream in zip(EFFECT_KEYS, own, strict=True) if name in effects}
    modelled, nside = set(effects) - set(unmodelled), hp.get_nside(sky_k)

    sky = _sky(sky_k, templates, base, streams)
    whole = surveys.zones_of(np.zeros(len(sky_k), int))
    zones = whole if "gain_field" in streams else surveys.zones_of(parent_pixels(nside, 2))
    offset_k = np.full(len(sky_k), base.normal(0, OFFSET_SIGMA_K))
    gain = base.normal(1, GAIN_SIGMA, len(zones.labels))[zones.index]
    if stream := streams.get("gain_field"):
        gain *= 1 + fields.about(GAIN_FIELD_RMS, stream) * fields.smooth_field(nside, stream)
    if stream := streams.get("offset_field"):
        offset_k += fields.about(OFFSET_FIELD_RMS_K, stream) * fields.smooth_field(nside, stream)
    target = surveys.observe_target(sky(TARGET_FREQUENCY_MHZ, faded=False), gain, noise, offset_k=offset_k)

    skies_k, lst_h = np.array([sky(mhz) + cmb_k(mhz) for mhz in CHANNELS_MHZ]), np.arange(n_lst) * 24 / n_lst
    references = [_site(skies_k, latitude_deg, lst_h, streams, noise) for latitude_deg in SITE_LATITUDES_DEG]
    if "map_errors" in streams:
        references += [_survey(sky, mhz, streams, noise) for mhz in MAP_MHZ]
    problem = Problem(
        target,
        tuple(_with_stated_errors(reference, modelled) for reference in references),
        GainModel(zones, GAIN_SIGMA, field_sigma=GAIN_FIELD_RMS * ("gain_field" in modelled)),
        OffsetModel(whole, OFFSET_SIGMA_K, field_sigma_k=OFFSET_FIELD_RMS_K * ("offset_field" in modelled)),
        SpectrumModel(
            "fixed" if {"pixel_spectra", "real_index"} & set(unmodelled) else "smooth",
            emission_measure=templates.emission_measure if "free_free" in modelled else None,
            bright_sources=BRIGHT_SOURCES if "bright_sources" in modelled else (),  # type: ignore[arg-type]
            background="background" in modelled,
        ),
    )
    zone_gains = np.bincount(zones.index, gain) / np.bincount(zones.index)
    return NetworkTrial(problem, zone_gains, gain, offset_k, sky, tuple(EFFECT_KEYS[name] for name in unmodelled))


def _sky(sky_k: Floats, templates: Templates, base: np.random.Generator, streams: _Streams) -> emission.TrueSky:
    spectrum = emission.PowerLaw(base.normal(-2.55, 0.05), base.normal(0, 0.02))
    sources: tuple[emission.Source, ...] = ()
    if stream := streams.get("bright_sources"):
        sky_k, sources = emission.random_sources(sky_k, BRIGHT_SOURCES, stream)
    if "real_index" in streams and templates.index is not None:
        spectrum = replace(spectrum, index=templates.index)
    elif stream := streams.get("pixel_spectra") or streams.get("real_index"):
        spectrum = emission.random_spectra(sky_k, stream)
    gas = emission.random_gas(templates.emission_measure, streams["free_free"]) if "free_free" in streams else None
    background = emission.random_background(streams["background"]) if "background" in streams else None
    return emission.true_sky(sky_k, spectrum, gas, sources, background)


def _beam(fwhm_deg: float, streams: _Streams) -> instruments.TrueBeam:
    beam = instruments.TrueBeam(fwhm_deg)
    if stream := streams.get("beam_width"):
        beam = replace(beam, fwhm_deg=fwhm_deg * stream.normal(1, WIDTH_SIGMA))
    if stream := streams.get("pointing"):
        north_deg, east_deg = stream.normal(0, POINTING_SIGMA_DEG, 2)
        beam = replace(beam, north_deg=north_deg, east_deg=east_deg)
    if stream := streams.get("sidelobes"):
        beam = replace(
            beam,
            sidelobe_share=abs(stream.normal(0, SIDELOBE_SIGMA)),
            sidelobe_radius_deg=stream.uniform(0, fwhm_deg),
            sidelobe_sigma_deg=stream.uniform(15, 30),
        )
    return beam


def _site(
    skies_k: Floats, latitude_deg: float, lst_h: Floats, streams: _Streams, noise: np.random.Generator
) -> Reference:
    seen_k = instruments.scan_k(skies_k, _beam(FWHM_DEG, streams), latitude_deg, lst_h)
    if stream := streams.get("drifts"):
        seen_k *= 1 + fields.about(DRIFT_RMS, stream) * fields.drift(lst_h, CHANNELS_MHZ, stream)
    times_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(lst_h, CHANNELS_MHZ))
    noise_k = NOISE_FRACTION * seen_k.ravel()
    scan = DriftScan(times_h, frequency_mhz, noise.normal(seen_k.ravel(), noise_k), noise_k, latitude_deg)
    return Reference(f"latitude {latitude_deg:g}", GaussianBeam(FWHM_DEG), scan, includes_cmb=True)


def _survey(sky: emission.TrueSky, frequency_mhz: float, streams: _Streams, noise: np.random.Generator) -> Reference:
    stream, fine = streams["map_errors"], min(4 * MAP_NSIDE, hp.get_nside(sky.synchrotron_k))
    pattern = 0.9 * fields.smooth_field(fine, stream) + 0.44 * fields.declination_bands(
        declination_deg(fine, "G"), stream
    )
    seen_k = instruments.map_k(sky(frequency_mhz) + cmb_k(frequency_mhz), _beam(MAP_FWHM_DEG, streams), fine)
    seen_k = hp.ud_grade(seen_k * (1 + fields.about(MAP_ERROR_RMS, stream) * pattern), MAP_NSIDE)
    noise_k = MAP_NOISE_FRACTION * seen_k
    channel = ReferenceMap(noise.normal(seen_k, noise_k), noise_k, frequency_mhz)
    return Reference(f"{frequency_mhz:g} MHz map", GaussianBeam(MAP_FWHM_DEG), (channel,), includes_cmb=True)


def _with_stated_errors(reference: Reference, modelled: Collection[str]) -> Reference:
    effect, rms = ("drifts", DRIFT_RMS) if isinstance(reference.data, DriftScan) else ("map_errors", MAP_ERROR_RMS)
    return replace(
        reference,
        correlated_error_fraction=rms * (effect in modelled),
        # A drift's mean, about half of its rms, is an error of scale.
        scale_sigma=rms / 2 if effect == "drifts" and effect in modelled else 0.0,
        width_sigma=WIDTH_SIGMA * ("beam_width" in modelled),
        pointing_sigma_deg=POINTING_SIGMA_DEG * ("pointing" in modelled),
        sidelobe_sigma=SIDELOBE_SIGMA * ("sidelobes" in modelled),
    )
