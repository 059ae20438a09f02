"""A mock of any problem. Its target serves as the true sky, and each stated error is drawn at its stated size."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import healpy as hp
import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.inputs import Inputs
from skyrecal.data.problem import DriftScan, Problem, Reference, ReferenceMap
from skyrecal.simulate import emission, fields, observe
from skyrecal.simulate.scenario import TARGET_FREQUENCY_MHZ
from skyrecal.sky.beams import Beam, GaussianBeam, TiltedBeam
from skyrecal.sky.cmb import cmb_k
from skyrecal.sky.frames import Frame
from skyrecal.sky.pixels import change_frame, declination_deg, nside_of

_FLAT_GAIN_SIGMA = 0.05
_INDEX_SIGMA, _CURVATURE_SIGMA = 0.1, 0.02  # no real sky is as uncertain as the usual priors
_DRIFT_LST_H = np.arange(0, 24, 0.25)

Noise = Callable[[Floats, Floats], Floats]  # from each sample's frequency in MHz and its signal
Samples = TypeVar("Samples", DriftScan, ReferenceMap)


@dataclass(frozen=True)
class TrueTarget:
    sky: emission.TrueSky  # a function of the frequency in MHz, in the target's frame and without the CMB
    temperature_k: Floats  # what the recalibrated map should be
    gain: Floats
    offset_k: Floats
    observed_k: Floats


def _true_sky(problem: Problem, rng: np.random.Generator) -> emission.TrueSky:
    stated, sky_k = problem.spectrum, Inputs(problem).rough_sky_k
    index: Floats | float = stated.index
    curvature: Floats | float = stated.curvature
    if stated.model == "smooth":
        varied = emission.random_spectra(sky_k, rng)
        index += stated.variation_scale * (varied.index - np.mean(varied.index))
        curvature += stated.variation_scale * (varied.curvature - np.mean(varied.curvature))
    if stated.model != "fixed":
        zone = stated.zones.index if stated.zones else np.zeros(1, int)
        index += rng.normal(0, min(stated.index_sigma, _INDEX_SIGMA), zone.max() + 1)[zone]
        bends = stated.model == "smooth" or stated.fit_curvature
        curvature += rng.normal(0, bends * min(stated.curvature_sigma, _CURVATURE_SIGMA), zone.max() + 1)[zone]
    # The sky's parts are given at 408 MHz, and the stated spectrum at the target's frequency.
    x = np.log(TARGET_FREQUENCY_MHZ / problem.target.frequency_mhz)
    sky_k, spectrum = (
        sky_k * np.exp(index * x + curvature * x**2),
        emission.PowerLaw(index + 2 * curvature * x, curvature),
    )
    sky_k, sources = emission.random_sources(sky_k, stated.bright_sources, rng, problem.target.frame)
    gas = None if stated.emission_measure is None else emission.random_gas(stated.emission_measure, rng)
    return emission.true_sky(
        sky_k, spectrum, gas, sources, emission.random_background(rng) if stated.background else None
    )


def mock_target(problem: Problem, rng: np.random.Generator) -> TrueTarget:
    target, model, offset, sky = problem.target, problem.gain, problem.offset, _true_sky(problem, rng)
    nside, sigma = nside_of(target.noise_k), model.prior_sigma or _FLAT_GAIN_SIGMA
    departure = rng.standard_normal(len(model.zones.labels))[model.zones.index]
    if model.harmonic_lmax is not None:
        order = hp.Alm.getlm(model.harmonic_lmax)[1]
        unit = (rng.standard_normal(len(order)) + 1j * (order > 0) * rng.standard_normal(len(order))) / np.sqrt(
            1 + (order > 0)
        )
        departure = hp.alm2map(unit, nside) * np.sqrt(4 * np.pi) / (model.harmonic_lmax + 1)
    gain = np.maximum(1 + sigma * departure, 0.1) * np.exp(model.field_sigma * fields.smooth_field(nside, rng))
    offset_k = np.zeros(len(gain))
    if offset:
        offset_k += rng.normal(0, offset.prior_sigma_k, len(offset.zones.labels))[offset.zones.index]
        offset_k += offset.field_sigma_k * fields.smooth_field(nside, rng)
    true_k = sky(target.frequency_mhz, faded=False) + cmb_k(target.frequency_mhz, included=target.includes_cmb)
    gain, offset_k = np.where(np.isnan(target.temperature_k), np.nan, [gain, offset_k])
    return TrueTarget(
        sky, true_k, gain, offset_k, gain * true_k + offset_k + target.noise_k * rng.standard_normal(len(gain))
    )


@dataclass(frozen=True)
class _HealpyGaussian(GaussianBeam):
    """For maps, a Gaussian beam means a Gaussian window in l, which differs for wide beams."""

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        fwhm_rad = np.radians(self.fwhm_deg(frequency_mhz))
        grid_rad = np.linspace(0, min(np.pi, 4 * fwhm_rad), 8001)
        return np.interp(
            polar_rad, grid_rad, hp.bl2beam(hp.gauss_beam(fwhm_rad, int(16 / fwhm_rad)), grid_rad), right=0
        )


@dataclass(frozen=True)
class _FaultyBeam:
    """The stated beam, stretched, with a ring of sidelobes."""

    stated: Beam
    stretch: float
    sidelobe_share: float
    radius_deg: float
    sigma_deg: float

    chromatic, gaussian = True, False

    @property
    def symmetric(self) -> bool:
        return self.stated.symmetric

    def fwhm_deg(self, frequency_mhz: float) -> float:
        return self.stated.fwhm_deg(frequency_mhz)

    def _lobes(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        main = self.stated.power(np.minimum(polar_rad / (1 + self.stretch), np.pi), azimuth_rad, frequency_mhz)
        return np.array([main, np.exp(-0.5 * ((np.degrees(polar_rad) - self.radius_deg) / self.sigma_deg) ** 2)])

    @cached_property
    def _weights(self) -> dict[float, Floats]:
        return {}

    def power(self, polar_rad: Floats, azimuth_rad: Floats, frequency_mhz: float) -> Floats:
        if frequency_mhz not in self._weights:
            polar, azimuth = (
                own.ravel() for own in np.meshgrid(np.radians(np.arange(0.1, 180, 0.2)), np.arange(36) / 18 * np.pi)
            )
            solid_angles = self._lobes(polar, azimuth, frequency_mhz) @ np.sin(polar)
            self._weights[frequency_mhz] = np.array([1 - self.sidelobe_share, self.sidelobe_share]) / solid_angles
        return self._weights[frequency_mhz] @ self._lobes(polar_rad, azimuth_rad, frequency_mhz)


def _true_beam(reference: Reference, rng: np.random.Generator) -> tuple[Beam, dict[str, float]]:
    stretch, share = (
        max(rng.normal(0, reference.width_sigma), -0.9),
        min(abs(rng.normal(0, reference.sidelobe_sigma)), 0.9),
    )
    north_deg, east_deg = rng.normal(0, reference.pointing_sigma_deg, 2)
    beam, ring_deg = reference.beam, (rng.uniform(0, 35), rng.uniform(15, 30))
    if isinstance(beam, GaussianBeam) and not isinstance(reference.data, DriftScan):
        beam = _HealpyGaussian(beam.fwhm)
    if stretch or share:
        faulty = _FaultyBeam(beam.beam if isinstance(beam, TiltedBeam) else beam, stretch, share, *ring_deg)
        beam = replace(beam, beam=faulty) if isinstance(beam, TiltedBeam) else faulty
    if north_deg:
        beam = TiltedBeam(beam, np.hypot(north_deg, east_deg), np.degrees(np.arctan2(east_deg, north_deg)))
    return beam, {"beam_stretch": stretch, "north_deg": north_deg, "east_deg": east_deg, "sidelobe_share": share}


def _scan_k(
    scan: DriftScan, beam: Beam, frame: Frame, sky: Callable[[float], Floats], rms: float, rng: np.random.Generator
) -> Floats:
    frequencies_mhz, seen_k = np.unique(scan.frequency_mhz), np.empty(len(scan.lst_h))
    for frequency_mhz, drift in zip(frequencies_mhz, fields.drift(_DRIFT_LST_H, frequencies_mhz, rng), strict=True):
        own = scan.frequency_mhz == frequency_mhz
        by_row = {"epoch": scan.epoch, "azimuth_deg": scan.azimuth_deg, "elevation_deg": scan.elevation_deg}
        own_rows = {key: np.broadcast_to(values, len(own))[own] for key, values in by_row.items() if values is not None}
        seen_k[own] = observe.drift_scan(
            sky(frequency_mhz),
            frame,
            beam,
            frequency_mhz,
            scan.latitude_deg,
            scan.lst_h[own],
            horizon_deg=scan.horizon_deg,
            **own_rows,
        ) * (1 + rms * np.interp(scan.lst_h[own], _DRIFT_LST_H, drift, period=24))
    return seen_k


def _map_k(
    channel: ReferenceMap, beam: Beam, frame: Frame, sky: Callable[[float], Floats], rms: float, seed: int
) -> Floats:
    """Its smooth errors are two patterns, the same for one seed, which take turns as the frequency changes."""
    nside, rng = nside_of(channel.noise_k), np.random.default_rng(seed)
    fine, turn = max(nside, 16), np.log(channel.frequency_mhz) * fields.about(1.4, rng)
    first, second = (
        0.9 * fields.smooth_field(fine, rng)
        + 0.44 * fields.declination_bands(declination_deg(fine, channel.frame), rng)
        for _ in range(2)
    )
    errors = hp.ud_grade(np.cos(turn) * first + np.sin(turn) * second, nside)
    seen_k = observe.beam_map(
        change_frame(sky(channel.frequency_mhz), frame, channel.frame), beam, channel.frequency_mhz, nside
    )
    return np.where(np.isnan(channel.temperature_k), np.nan, seen_k * (1 + rms * errors))


def mock_reference(
    reference: Reference, sky: emission.TrueSky, frame: Frame, rng: np.random.Generator, noise: Noise | None = None
) -> tuple[Reference, list[dict[str, float]]]:
    """The same samples of another sky, and the true errors in each channel. Without `noise`, they keep their own."""
    data, rms, (beam, faults) = reference.data, reference.correlated_error_fraction, _true_beam(reference, rng)
    channels_mhz = np.unique(data.frequency_mhz if isinstance(data, DriftScan) else [own.frequency_mhz for own in data])
    scale, zero_level_k = (
        np.resize(rng.normal(mean, sigma, len(channels_mhz) if each else 1), len(channels_mhz))
        for mean, sigma, each in (
            (reference.scale, reference.scale_sigma, reference.scale_per_channel),
            (reference.zero_level_k, reference.zero_level_sigma_k, reference.zero_level_per_channel),
        )
    )

    def sky_k(frequency_mhz: float) -> Floats:
        return sky(frequency_mhz) + cmb_k(frequency_mhz, included=reference.includes_cmb)

    def recorded(own: Samples, seen_k: Floats) -> Samples:
        channel = np.searchsorted(channels_mhz, own.frequency_mhz)
        signal_k = scale[channel] * seen_k
        noise_k = noise(channels_mhz[channel], signal_k) if noise else own.noise_k
        scatter_k = np.hypot(noise_k, reference.model_error_fraction * signal_k) * rng.standard_normal(len(seen_k))
        return replace(own, temperature_k=signal_k + zero_level_k[channel] + scatter_k, noise_k=noise_k)

    if isinstance(data, DriftScan):
        data = recorded(data, _scan_k(data, beam, frame, sky_k, rms, rng))
    else:
        seed = int(rng.integers(2**63))
        data = tuple(recorded(own, _map_k(own, beam, frame, sky_k, rms, seed)) for own in data)
    rows = zip(channels_mhz, scale, zero_level_k, strict=True)
    truth = [dict(zip(("frequency_mhz", "scale", "zero_level_k"), row, strict=True)) | faults for row in rows]
    return replace(reference, data=data, degrade_first=False), truth
