"""The one simulator beside the paper's: a mock of any problem, with each error that it states drawn in exact form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import healpy as hp
import numpy as np
import pandas as pd

from skyrecal.arrays import Floats
from skyrecal.data.problem import DriftScan, GainModel, OffsetModel, Problem, Reference, ReferenceMap, Zones
from skyrecal.progress import Progress, no_progress
from skyrecal.simulate import emission, fields, observe
from skyrecal.simulate.instruments import random_beam, random_sidelobes
from skyrecal.simulate.radiometer import AbsorbingLayer, random_site, random_spikes, random_sun_k, random_trough
from skyrecal.simulate.streams import FaultStreams, split_faults
from skyrecal.sky.beams import Beam
from skyrecal.sky.frames import Frame
from skyrecal.sky.harmonics import unit_harmonics
from skyrecal.sky.pixels import change_frame, declination_deg, nside_of, regrade
from skyrecal.sky.spectra import cmb_k

_FLAT_GAIN_SIGMA = 0.05
_LEAST_GAIN = 0.1
_TARGET_RING_DEG = 10.0  # the most for the radius of its sidelobes
_MOST_DRIFT_TIMES = 500  # beyond this, a drift is drawn on a grid
_DRIFT_GRID_H = np.arange(0, 24, 0.25)
_SKIES_AT_ONCE = 16
_BASELINE_NSIDE = 32

Noise = Callable[[Floats, Floats], Floats]  # from each sample's frequency in MHz and its signal
Size = Callable[[float, np.random.Generator], float]  # the true rms of a smooth error, from its first guess
_Sky = Callable[[float], Floats]  # from the frequency in MHz
_Records = list[dict[str, float | str]]
_Samples = TypeVar("_Samples", DriftScan, ReferenceMap)


@dataclass(frozen=True)
class FaultyMock:
    """What a fit is given, and the truth."""

    problem: Problem  # with the mock's data
    sky: emission.TrueSky
    gain_map: Floats
    offset_map_k: Floats
    sidelobe_share: float = 0.0  # the target's
    faults: _Records = field(default_factory=list)  # the true errors of each channel of each reference
    spikes: _Records = field(default_factory=list)  # the rows, or a map's pixels, that have interference
    monopole_k: dict[float, float] = field(default_factory=dict)  # by the frequency in MHz
    omitted_keys: tuple[str, ...] = ()  # of the effects that are in the data, but not in the problem

    @property
    def target_sky_k(self) -> Floats:
        """What the recalibrated map should be."""
        return _target_sky_k(self.problem, self.sky)

    @property
    def gains(self) -> Floats:
        return _zone_means(self.problem.gain.zones, self.gain_map)

    @property
    def offsets_k(self) -> Floats | None:
        return _zone_means(self.problem.offset.zones, self.offset_map_k) if self.problem.offset else None

    def zone_table(self) -> pd.DataFrame:
        """The mean gain and offset of each gain zone."""
        zones = self.problem.gain.zones
        return pd.DataFrame(
            {"zone": zones.labels, "gain": self.gains, "offset_k": _zone_means(zones, self.offset_map_k)}
        )


def _zone_means(zones: Zones, values: Floats) -> Floats:
    valid = np.isfinite(values)
    return np.bincount(zones.index[valid], values[valid]) / np.bincount(zones.index[valid])


def _target_sky_k(problem: Problem, sky: emission.TrueSky) -> Floats:
    target = problem.target
    return sky(target.frequency_mhz, faded=False) + cmb_k(target.frequency_mhz, included=target.includes_cmb)


def faulty_mock(
    problem: Problem,
    rng: np.random.Generator,
    *,
    spectra: emission.Spectra | None = None,
    noises: Sequence[Noise | None] | None = None,
    size: Size = lambda rms, rng: rms,
    gain_factor: float = 1.0,
    sun: bool = False,
    progress: Progress = no_progress,
) -> FaultyMock:
    """The problem's target serves as the true sky. Of its references' data, only the places and the blanks matter.

    The keywords are for what a problem cannot state. A reference with None among the `noises` keeps its own.
    """
    streams = split_faults(rng)
    target = problem.target
    noises = noises or [None] * len(problem.references)
    sky = emission.random_sky(problem, spectra, streams)
    sun_k = random_sun_k(nside_of(target.noise_k), target.frame, streams.sun) if sun else 0.0

    blank = np.isnan(target.temperature_k)
    offset_k = np.where(blank, np.nan, _offset_k(problem.offset, streams.offsets, size) if problem.offset else 0.0)
    gain = np.where(blank, np.nan, gain_factor * _gain(problem.gain, streams.gains, size))
    true_k = _target_sky_k(problem, sky)
    sidelobes = random_sidelobes(target.sidelobe_sigma, _TARGET_RING_DEG, streams.target_sidelobes)
    seen_k = true_k + sidelobes.share * (sidelobes.smoothed(true_k) - true_k) if sidelobes.share else true_k
    observed_k = gain * seen_k + offset_k + target.noise_k * streams.noise.standard_normal(len(gain))

    monopole_k = _monopole_k(problem, streams.trough)

    def later_sky_k(frequency_mhz: float) -> Floats:
        return sky(frequency_mhz) + monopole_k.get(frequency_mhz, 0.0)

    references = []
    faults = []
    spikes = []
    for number, (stated, noise) in enumerate(zip(problem.references, noises, strict=True)):
        progress("observing", number, len(noises))
        reference, channels, spiked = faulty_reference(stated, later_sky_k, sun_k, target.frame, streams, size, noise)
        references.append(reference)
        faults += channels
        spikes += spiked
    mock = replace(problem, target=replace(target, temperature_k=observed_k), references=tuple(references))
    return FaultyMock(mock, sky, gain, offset_k, sidelobes.share, faults, spikes, monopole_k)


def _monopole_k(problem: Problem, rng: np.random.Generator) -> dict[float, float]:
    stated = problem.spectrum
    if not stated.monopole_sigma_k:
        return {}
    channels_mhz = np.unique(np.concatenate([reference.channels_mhz for reference in problem.references]))
    band_mhz = stated.monopole_range_mhz or (channels_mhz[0], channels_mhz[-1])
    trough = random_trough(stated.monopole_sigma_k, band_mhz, rng)
    return {frequency_mhz: trough(frequency_mhz) for frequency_mhz in channels_mhz}


def _gain(model: GainModel, rng: np.random.Generator, size: Size) -> Floats:
    nside = nside_of(model.zones.index)
    if model.harmonic_lmax is None:
        departure = rng.standard_normal(len(model.zones.labels))[model.zones.index]
    else:
        coefficients = unit_harmonics(model.harmonic_lmax, rng)
        departure = hp.alm2map(coefficients, nside) * np.sqrt(4 * np.pi) / (model.harmonic_lmax + 1)
    gain = np.maximum(1 + (model.prior_sigma or _FLAT_GAIN_SIGMA) * departure, _LEAST_GAIN)
    smooth = size(model.field_sigma, rng) * fields.smooth_field(nside, rng)
    common = model.common_mean * rng.normal(1, model.common_sigma)
    return gain * np.maximum(common * (1 + smooth), _LEAST_GAIN)


def _offset_k(model: OffsetModel, rng: np.random.Generator, size: Size) -> Floats:
    zones_k = rng.normal(0, model.prior_sigma_k, len(model.zones.labels))[model.zones.index]
    rms_k = size(model.field_sigma_k, rng)
    return zones_k + rms_k * fields.smooth_field(nside_of(zones_k), rng)


def faulty_reference(
    stated: Reference,
    sky: _Sky,
    sun_k: Floats | float,
    frame: Frame,
    streams: FaultStreams,
    size: Size,
    noise: Noise | None,
) -> tuple[Reference, _Records, _Records]:
    """Its mock, the faults of its channels, and its spikes."""
    data = stated.data
    channels_mhz = stated.channels_mhz
    site = random_site(stated, streams)
    spikes: _Records = []
    beam, beam_errors = random_beam(stated, channels_mhz[0], streams)

    def by_channel(mean: float, sigma: float, separate: bool) -> Floats:
        return np.resize(streams.receivers.normal(mean, sigma, len(channels_mhz) if separate else 1), len(channels_mhz))

    scale = by_channel(stated.scale, stated.scale_sigma, stated.scale_per_channel)
    zero_level_k = by_channel(stated.zero_level_k, stated.zero_level_sigma_k, stated.zero_level_per_channel)

    def sky_k(frequency_mhz: float) -> Floats:
        return sky(frequency_mhz) + cmb_k(frequency_mhz, included=stated.includes_cmb)

    def recorded(samples: _Samples, seen_k: Floats, added_k: Floats | float) -> _Samples:
        channel = np.searchsorted(channels_mhz, samples.frequency_mhz)
        signal_k = np.where(np.isnan(samples.temperature_k), np.nan, scale[channel] * seen_k)
        noise_k = noise(channels_mhz[channel], signal_k) if noise else samples.noise_k
        sigma_k = np.hypot(noise_k, stated.model_error_fraction * signal_k)
        scatter_k = sigma_k * streams.noise.standard_normal(len(seen_k))
        if stated.outliers:
            sigmas = random_spikes(len(seen_k), streams.spikes) * np.isfinite(signal_k)
            scatter_k += sigmas * sigma_k
            row_mhz = np.broadcast_to(samples.frequency_mhz, sigmas.shape)
            spikes.extend(
                {"reference": stated.name, "row": int(row), "frequency_mhz": row_mhz[row], "sigmas": sigmas[row]}
                for row in np.flatnonzero(sigmas)
            )
        return replace(samples, temperature_k=signal_k + zero_level_k[channel] + added_k + scatter_k, noise_k=noise_k)

    rms = stated.correlated_error_fraction
    rms_k = size(stated.correlated_error_k, streams.additive_errors)
    if isinstance(data, DriftScan):
        drift = size(rms, streams.drifts) * _drift(data, streams.drifts) if rms else 0.0
        antenna_k = _scan_k(data, beam, frame, lambda frequency_mhz: sky_k(frequency_mhz) + sun_k, site.layer)
        added_k = rms_k * _drift(data, streams.additive_errors) if rms_k else 0.0
        data = recorded(data, site.with_ground_k(antenna_k) * (1 + drift), added_k)
    else:
        seen_k = _maps_k(data, beam, frame, sky_k, rms, size, streams.map_errors)
        baselines_k = rms_k * _uneven(_BASELINE_NSIDE, data[0].frame, streams.additive_errors)
        in_each_k = (
            regrade(change_frame(baselines_k, data[0].frame, own.frame), nside_of(own.noise_k)) for own in data
        )
        data = tuple(map(recorded, data, seen_k, in_each_k))
    faults = [
        {"reference": stated.name, "frequency_mhz": mhz, "scale": scale[n], "zero_level_k": zero_level_k[n]}
        | beam_errors
        | site.sizes()
        for n, mhz in enumerate(channels_mhz)
    ]
    return replace(stated, data=data, degrade_first=False), faults, spikes


def _scan_k(scan: DriftScan, beam: Beam, frame: Frame, sky: _Sky, layer: AbsorbingLayer | None) -> Floats:
    """Channels that have one beam share the work of pointing it."""
    channels_mhz, channel = np.unique(scan.frequency_mhz, return_inverse=True)
    upwards = scan.azimuth_deg is None or scan.elevation_deg is None
    aim_deg = (0.0, 90.0) if upwards else (scan.azimuth_deg, scan.elevation_deg)
    pointings = np.array(np.broadcast_arrays(scan.epoch, scan.lst_h, *aim_deg, scan.lst_width_h))
    at_once = 1 if beam.chromatic else _SKIES_AT_ONCE
    seen_k = np.empty(len(channel))
    for first in range(0, len(channels_mhz), at_once):
        rows = (channel >= first) & (channel < first + at_once)
        # Sorted by epoch first, since each new one precesses the whole sky.
        distinct, pointing = np.unique(pointings[:, rows], axis=1, return_inverse=True)
        epoch, lst_h, azimuth_deg, elevation_deg, lst_width_h = distinct
        batch_mhz = channels_mhz[first : first + at_once]
        table_k = observe.drift_scan(
            np.array([sky(frequency_mhz) for frequency_mhz in batch_mhz]),
            frame,
            beam,
            channels_mhz[first],
            scan.latitude_deg,
            lst_h,
            epoch=epoch,
            horizon_deg=scan.horizon_deg,
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            lst_width_h=lst_width_h,
            through=partial(layer.seen_k, batch_mhz) if layer else None,
        )
        seen_k[rows] = table_k[pointing.ravel(), channel[rows] - first]
    return seen_k


def _drift(scan: DriftScan, rng: np.random.Generator) -> Floats:
    """For each sample, with unit variance."""
    channels_mhz, channel = np.unique(scan.frequency_mhz, return_inverse=True)
    times_h = np.unique(scan.lst_h % 24)
    if len(times_h) > _MOST_DRIFT_TIMES:
        times_h = _DRIFT_GRID_H
    drift = np.empty(len(channel))
    for number, values in enumerate(fields.drift(times_h, channels_mhz, rng)):
        drift[channel == number] = np.interp(scan.lst_h[channel == number], times_h, values, period=24)
    return drift


def _uneven(nside: int, frame: Frame, rng: np.random.Generator) -> Floats:
    """A map of unit rms: a smooth field, and steps in declination."""
    smooth = fields.smooth_field(nside, rng)
    return 0.9 * smooth + 0.44 * fields.declination_bands(declination_deg(nside, frame), rng)


def _maps_k(
    maps: Sequence[ReferenceMap], beam: Beam, frame: Frame, sky: _Sky, rms: float, size: Size, rng: np.random.Generator
) -> list[Floats]:
    """Their smooth errors are two patterns, which take turns as the frequency changes."""
    first = maps[0]
    finest = max(nside_of(own.noise_k) for own in maps)
    nside = max(finest, min(4 * finest, nside_of(sky(first.frequency_mhz))))
    at_first = _uneven(nside, first.frame, rng)
    rms = size(rms, rng)
    later, turn_rate = (_uneven(nside, first.frame, rng), fields.about(1.4, rng)) if len(maps) > 1 else (at_first, 0.0)
    seen_k = []
    for own in maps:
        turn_rad = turn_rate * np.log(own.frequency_mhz / first.frequency_mhz)
        errors = change_frame(np.cos(turn_rad) * at_first + np.sin(turn_rad) * later, first.frame, own.frame)
        fine_k = observe.beam_map(
            change_frame(sky(own.frequency_mhz), frame, own.frame), beam, own.frequency_mhz, nside
        )
        seen_k.append(hp.ud_grade(fine_k * (1 + rms * errors), nside_of(own.noise_k)))
    return seen_k
