"""The posterior of a small sky from the equations: a grid for the parameters, dense algebra for the pixels.

    target:     d = g (s + CMB) + o + noise
    reference:  y = scale (beam[s f] + CMB) + zero level + noise

The beam's matrix comes from the package, and test_operators checks that against healpy. So do the patterns and sizes
of a smooth spectrum's priors.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import healpy as hp
import numpy as np
from scipy import optimize, special, stats

from skyrecal.data.map_response import degrade_first_matrix
from skyrecal.data.problem import (
    GainModel,
    GaussianSkyPrior,
    OffsetModel,
    Problem,
    Reference,
    ReferenceMap,
    SpectrumModel,
    Target,
    zones_of,
)
from skyrecal.forward.places import Places
from skyrecal.forward.spectrum_effects import variations
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import fill_holes
from skyrecal.sky.spectra import cmb_k

TARGET_MHZ = 408.0
FWHM_DEG = 50.0
WIDTHS = ("noise_scale", "prior_width")
POSITIVE = ("gain", "reference_scale", *WIDTHS)  # gridded in their logarithms
GRID_STEP = 1.2  # in standard deviations, where the trapezoid rule on a Gaussian is good to 1e-5
GRID_DEPTH = 13.0  # the grid ends this far below the peak of the log density
SOBOL_POINTS = 4096


def beam_matrix(nside, degrade_first):
    """From the sky to a map of nside 1."""
    averaging = hp.ud_grade(np.eye(12), nside) / nside**2
    if degrade_first:
        return degrade_first_matrix(1, FWHM_DEG) @ averaging
    return averaging @ degrade_first_matrix(nside, FWHM_DEG)


def small_problem(
    *,
    nside=2,
    noise_k=6.0,
    gaussian=False,
    free_index=False,
    smooth=None,
    offset=False,
    holes=(),
    fit_noise=False,
    **reference,
):
    """Two gain zones, with noise so large that their errors are near 6% and the posterior is skewed."""
    rng = np.random.default_rng(0)
    x, y, z = hp.pix2vec(nside, np.arange(12 * nside**2))
    sky_k = 14 + 25 * np.exp(-4 * y**2) * (1 + x) / 2 + rng.uniform(0, 4, len(x))
    zones, bands = zones_of((z + 0.3 * x > 0.1).astype(int)), zones_of((y + 0.2 * z > 0.05).astype(int))
    sigma_k = noise_k * rng.uniform(0.7, 1.3, len(x))
    target_k = np.array([1.15, 0.9])[zones.index] * (sky_k + cmb_k(TARGET_MHZ)) + 2.0 * offset
    target_k += sigma_k * rng.standard_normal(len(x))
    target_k[list(holes)] = np.nan
    index = np.array([-2.45, -2.6])[bands.index] if free_index else -2.52
    maps = []
    for frequency in (100.0, 200.0):
        seen_k = beam_matrix(nside, nside > 8) @ (sky_k * (frequency / TARGET_MHZ) ** index) + cmb_k(frequency)
        map_noise_k = rng.uniform(0.7, 1.3, 12) * (frequency / TARGET_MHZ) ** -2.52 * noise_k / (3 * nside)
        maps.append(ReferenceMap(seen_k + map_noise_k * rng.standard_normal(12), map_noise_k, frequency))
    spectrum = SpectrumModel("zones", zones=bands) if free_index else SpectrumModel("fixed")
    prior_mean_k = sky_k * (1 + 0.4 * rng.standard_normal(len(x)))
    return Problem(
        Target(target_k, sigma_k, TARGET_MHZ, includes_cmb=True),
        (Reference("maps", GaussianBeam(FWHM_DEG), tuple(maps), True, nside > 8, **reference),),
        GainModel(replace(zones, index=np.where(np.isnan(target_k), -1, zones.index)), 0.2),
        OffsetModel(zones_of(np.zeros(len(x), int)), 3.0) if offset else None,
        SpectrumModel("smooth", **smooth) if smooth else spectrum,
        GaussianSkyPrior(prior_mean_k, 0.4 * sky_k) if gaussian else None,
        fit_noise,
    )


@dataclass(frozen=True)
class WidthPrior:
    """(width / usual)^2 follows Fisher's F(4, 2)."""

    usual: float

    def median(self):
        return self.usual * np.sqrt(stats.f.median(4, 2))

    def logpdf(self, width):
        return stats.f.logpdf((width / self.usual) ** 2, 4, 2) + np.log(2 * width / self.usual**2)


def _variations(problem):
    """The fields of a smooth spectrum, by their unknowns. Each has its patterns on the pixels."""
    if problem.spectrum.model != "smooth":
        return {}
    places = Places(problem)
    listed = {}
    for field in variations(problem, places, np.zeros((0, len(places.patches.sky_k))), places.nside):
        modes = field.modes if field.roughness is None else np.diag(field.roughness)
        patterns = field.to_places.toarray() if modes is None else field.to_places @ modes
        listed.setdefault(field.unknowns, []).append((field, patterns[places.of_pixel]))
    return listed


def _priors(problem, is_paper):
    """The name and the prior of each parameter, in the order of the draws."""
    (reference,) = problem.references
    spectrum = problem.spectrum
    gain_sigma = problem.gain.prior_sigma
    of_gain = stats.norm(1, gain_sigma) if is_paper else stats.lognorm(gain_sigma)
    priors = [("gain", of_gain)] * len(problem.gain.zones.labels)
    if problem.offset:
        priors += [("offset_k", stats.norm(0, problem.offset.prior_sigma_k))]
    if spectrum.model == "zones":
        priors += [("index", stats.norm(spectrum.index, spectrum.index_sigma))] * len(spectrum.zones.labels)
    if reference.scale_sigma:
        priors += [("reference_scale", stats.lognorm(reference.scale_sigma))]
    if reference.zero_level_sigma_k:
        priors += [("zero_level_k", stats.norm(reference.zero_level_k, reference.zero_level_sigma_k))]
    if problem.fit_noise:
        priors += [("noise_scale", WidthPrior(1.0))] * 2  # the target's, then the reference's
    if spectrum.model == "smooth":
        priors += [("mean_spectrum", stats.norm(spectrum.index, spectrum.index_sigma))]
        priors += [("mean_spectrum", stats.norm(0, spectrum.curvature_sigma))]
        priors += [
            ("prior_width", WidthPrior(own.prior.width.usual)) for own in _variations(problem) if own.prior.width
        ]
    if np.isnan(problem.target.temperature_k).any():
        priors += [("prior_width", WidthPrior(0.5))] * 2  # correlated, then independent
    return priors


@dataclass(frozen=True)
class Conditional:
    """For a batch of parameters."""

    log_marginal: np.ndarray  # with the pixels integrated out
    log_profile: np.ndarray  # with the pixels at their best, but for a constant
    log_volume: np.ndarray  # the share of the references' covariance in the marginal
    sky_k: np.ndarray  # with the CMB
    sky_variance: np.ndarray


@dataclass(frozen=True)
class Exact:
    names: list[str]
    mean: np.ndarray
    sigma: np.ndarray
    sky_k: np.ndarray
    sky_sigma_k: np.ndarray
    log_evidence: float


class DenseModel:
    """The paper's chains have Gaussian priors on the gains, and a sky prior that is flat in g s.

    Direct fits have log-normal ones, and take the volume at a fixed sky: see `_at_fixed_sky`.
    """

    def __init__(self, problem, *, is_paper):
        self.problem = problem
        (self.reference,) = problem.references
        self.names, self.priors = map(list, zip(*_priors(problem, is_paper), strict=True))
        self.variations = _variations(problem)
        self.is_paper = is_paper
        self.positive = np.isin(self.names, POSITIVE)
        self.nside = hp.get_nside(problem.target.temperature_k)
        self.holes = np.isnan(problem.target.temperature_k)
        maps = self.reference.data
        self.beam = np.vstack([beam_matrix(self.nside, self.reference.degrade_first)] * len(maps))
        self.frequency_mhz = np.repeat([channel.frequency_mhz for channel in maps], 12)
        self.data_k = np.concatenate([channel.temperature_k for channel in maps])
        self.noise_k = np.concatenate([channel.noise_k for channel in maps])

    def _get(self, values, name, default):
        own = np.equal(self.names, name)
        return values[:, own] if own.any() else np.full((len(values), 2), default)

    def _given_target(self, values):
        """The pixels' mean and variance given the target alone, and its chi-square and normalisation."""
        target, prior = self.problem.target, self.problem.sky_prior
        gain = self._get(values, "gain", 1.0)[:, self.problem.gain.zones.index]
        noise_k = self._get(values, "noise_scale", 1.0)[:, :1] * target.noise_k
        data_k = target.temperature_k - self._get(values, "offset_k", 0.0)[:, :1] - gain * cmb_k(TARGET_MHZ)
        if prior is None:  # flat in g s, so the target alone says nothing of g
            return data_k / gain, (noise_k / gain) ** 2, 0.0, 0.0
        variance = 1 / ((gain / noise_k) ** 2 + prior.width_k**-2)
        mean_k = variance * (gain * data_k / noise_k**2 + prior.mean_k / prior.width_k**2)
        spread = noise_k**2 + (gain * prior.width_k) ** 2
        chi_square = ((data_k - gain * prior.mean_k) ** 2 / spread).sum(axis=1)
        return mean_k, variance, chi_square, np.log(2 * np.pi * spread).sum(axis=1)

    def _hole_prior(self, values):
        """A hole scatters about a guess made from its surroundings, in proportion to that guess."""
        target, holes = self.problem.target, np.flatnonzero(self.holes)
        rough_k = np.maximum(target.temperature_k - cmb_k(TARGET_MHZ), target.noise_k)
        guess_k = fill_holes(rough_k)[holes]
        vectors = np.column_stack(hp.pix2vec(self.nside, holes))
        kernel = np.exp(-np.degrees(np.arccos(np.clip(vectors @ vectors.T, -1, 1))) / 40)
        large, small = self._get(values, "prior_width", 0.0).T[:, :, None, None]
        return guess_k, (large**2 * kernel + small**2 * np.eye(len(holes))) * np.outer(guess_k, guess_k)

    def _smooth_covariance(self, values, design, mean_k):
        """Of the data, to first order in the fields. They multiply the mean of the sky."""
        x = np.log(self.frequency_mhz / TARGET_MHZ)
        ln_gain = np.log(self._get(values, "gain", 1.0))[:, self.problem.gain.zones.index]
        widths = iter(self._get(values, "prior_width", 0.0).T[:, :, None, None])
        covariance = 0.0
        for unknowns, fields in self.variations.items():
            columns = 0.0
            for field, patterns in fields:
                sky_k = -ln_gain * mean_k if field.slot == "brightness_slope" else mean_k
                columns = columns + field.spectrum(x)[:, None] * ((design * sky_k[:, None]) @ patterns)
            columns = columns * unknowns.prior.sigma * (next(widths) if unknowns.prior.width else 1.0)
            covariance = covariance + columns @ columns.swapaxes(1, 2)
        return covariance

    def conditional(self, values):
        spectrum = self.problem.spectrum
        mean_k, variance, chi_square, log_determinant = self._given_target(values)
        zone = spectrum.zones.index if spectrum.zones else np.zeros(len(self.holes), int)
        index = self._get(values, "index", spectrum.index)[:, None, :]
        scale = self._get(values, "reference_scale", 1.0)[:, :1]
        spectra = scale[:, None] * (self.frequency_mhz[:, None] / TARGET_MHZ) ** index
        if spectrum.model == "smooth":
            x = np.log(self.frequency_mhz / TARGET_MHZ)
            spectra = (scale * np.exp(self._get(values, "mean_spectrum", 0.0) @ [x, x**2]))[:, :, None]
        design = self.beam * spectra[:, :, zone]
        noise_k = self._get(values, "noise_scale", 1.0)[:, 1:] * self.noise_k
        covariance = noise_k[:, None] ** 2 * np.eye(len(self.noise_k))
        if spectrum.model == "smooth":
            covariance += self._smooth_covariance(values, design, mean_k)
        if self.holes.any():
            mean_k[:, self.holes], hole_covariance = self._hole_prior(values)
            variance[:, self.holes] = 0.0
            covariance += design[..., self.holes] @ hole_covariance @ design[..., self.holes].swapaxes(1, 2)
        cross = design * variance[:, None]
        root = np.linalg.cholesky(covariance + cross @ design.swapaxes(1, 2))
        zero_k = self._get(values, "zero_level_k", self.reference.zero_level_k)[:, :1]
        model_k = np.einsum("ndp,np->nd", design, mean_k) + scale * cmb_k(self.frequency_mhz) + zero_k
        whiten = np.linalg.inv(root)
        residual, cross = np.einsum("nde,ne->nd", whiten, self.data_k - model_k), whiten @ cross
        log_prior = sum(prior.logpdf(column) for prior, column in zip(self.priors, values.T, strict=True))
        log_profile = log_prior - (chi_square + (residual**2).sum(axis=1)) / 2
        log_volume = -np.log(np.sqrt(2 * np.pi) * root.diagonal(axis1=1, axis2=2)).sum(axis=1)
        sky_k = mean_k + np.einsum("nd,ndp->np", residual, cross) + cmb_k(TARGET_MHZ)
        return Conditional(
            log_profile - log_determinant / 2 + log_volume,
            log_profile,
            log_volume,
            np.where(self.holes, np.nan, sky_k),
            variance - np.einsum("ndp,ndp->np", cross, cross),
        )

    def _values(self, coordinates):
        return np.where(self.positive, np.exp(coordinates * self.positive), coordinates)

    def optimum(self, objective):
        """The parameters that maximise objective(values, conditional), and a root of their covariance."""
        medians = np.array([prior.median() for prior in self.priors])

        def cost(coordinates):
            values = self._values(coordinates)
            return -objective(values, self.conditional(values))

        steps = 1e-3 * np.eye(len(medians))

        def slope(coordinates):
            return (cost(coordinates + steps) - cost(coordinates - steps)) / 2e-3

        start = np.where(self.positive, np.log(abs(medians) + 1e-300), medians)
        reach = np.array([1 if name == "gain" else 50 if name.endswith("_k") else 2 for name in self.names])
        bounds = optimize.Bounds(start - reach, start + reach)
        best = optimize.minimize(
            lambda at: cost(at[None])[0], start, jac=slope, method="SLSQP", bounds=bounds, tol=1e-9
        ).x
        curvature = np.array([slope(best + step) - slope(best - step) for step in steps]) / 2e-3
        return self._values(best), np.linalg.cholesky(np.linalg.inv(curvature))

    def _log_density(self, values, conditional):
        return conditional.log_marginal + np.log(values[:, self.positive]).sum(axis=1)

    def _at_fixed_sky(self, centre, values, conditional):
        """The references' covariance keeps the size that it has at the centre, but for the widths.

        And each zone's gain is measured against the target less its offset, so its error grows with the offset.
        """
        held = np.where(np.isin(self.names, WIDTHS), values, centre)
        change = self.conditional(held).log_volume - conditional.log_volume
        if self.problem.offset:
            zone = self.problem.gain.zones.index
            means_k = np.bincount(zone, self.problem.target.temperature_k) / np.bincount(zone)
            signals_k = [abs(means_k - self._get(own, "offset_k", 0.0)) for own in (held, values)]
            change += np.log(signals_k[0] / signals_k[1]).sum(axis=1)
        return self._log_density(values, conditional) + change

    def _lattice(self, centre, root, weigh):
        """It grows outwards from the mode until the density is negligible."""
        size, peak = len(centre), None
        moves = np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)])
        frontier, seen = {(0,) * size}, set()
        while frontier:
            seen |= frontier
            points, frontier = np.array(sorted(frontier)), set()
            for part in np.array_split(points, 1 + len(points) * len(self.holes) // 20_000):
                logs = weigh(centre + GRID_STEP * part @ root.T, np.log(GRID_STEP * root.diagonal()).sum())
                peak = logs[0] if peak is None else peak
                inside = part[logs > peak - GRID_DEPTH]
                frontier |= set(map(tuple, (inside[:, None] + moves).reshape(-1, size).tolist())) - seen

    def _sobol_points(self, centre, root, weigh):
        """For more dimensions than a lattice can afford: points with heavy tails, each weighted by its volume."""
        law = stats.t(8)
        points = law.ppf(stats.qmc.Sobol(len(centre), seed=0).random(SOBOL_POINTS))
        for part in np.split(points, 8):
            log_volume = np.log(root.diagonal()).sum() - law.logpdf(part).sum(axis=1) - np.log(len(points))
            weigh(centre + part @ root.T, log_volume)

    def posterior(self):
        log_density = self._log_density
        best, root = self.optimum(log_density)
        if not self.is_paper:
            log_density = partial(self._at_fixed_sky, self.optimum(partial(self._at_fixed_sky, best))[0])
            best, root = self.optimum(log_density)
        centre = best.copy()
        size = len(best)
        logs = []
        moments = []
        centre[self.positive] = np.log(best[self.positive])

        def weigh(coordinates, log_volume):
            values = self._values(coordinates)
            given = self.conditional(values)
            logs.append(log_density(values, given) + log_volume)
            first = np.hstack([values, given.sky_k])
            second = np.hstack([values**2, given.sky_k**2 + given.sky_variance])
            moments.append(np.exp(logs[-1] - logs[0][0]) @ np.stack([first, second]))
            return logs[-1]

        (self._lattice if size < 7 else self._sobol_points)(centre, root, weigh)
        log_evidence = special.logsumexp(np.concatenate(logs))
        mean, square = np.sum(moments, axis=0) * np.exp(logs[0][0] - log_evidence)
        sigma = np.sqrt(square - mean**2)
        return Exact(self.names, mean[:size], sigma[:size], mean[size:], sigma[size:], log_evidence)


CASES = {
    "scale_free": {},
    "gaussian": {"gaussian": True},
    "scale_free_index": {"free_index": True},
    "gaussian_index": {"gaussian": True, "free_index": True},
    "cells": {"nside": 16, "noise_k": 30.0},
    "gaussian_cells": {"nside": 16, "noise_k": 30.0, "gaussian": True},
    "offset": {"offset": True},
    "scale_and_zero": {"scale_sigma": 0.05, "zero_level_k": 2.0, "zero_level_sigma_k": 5.0},
    "holes": {"holes": (5, 20, 21, 40)},
    "noise_fit": {"fit_noise": True},
    "smooth": {"smooth": {"index_sigma": 0.3}},
}
PAPER_CASES = list(CASES)[:6]


def case_problem(case):
    return replace(small_problem(**CASES[case]), ideal=True)


@cache
def exact(case, *, is_paper):
    return DenseModel(case_problem(case), is_paper=is_paper).posterior()
