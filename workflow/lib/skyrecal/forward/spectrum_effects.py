"""The spectrum of the diffuse sky, as a series in x = ln(frequency / the target's) in its logarithm."""

from collections.abc import Iterator
from functools import cache, partial
from math import factorial

import numpy as np
from scipy import interpolate, sparse

from skyrecal.arrays import Floats
from skyrecal.data.problem import Problem
from skyrecal.forward.bases import NODE_NSIDE, SCALES, harmonics, smooth_function, width_bounds
from skyrecal.forward.calibration_effects import FLAT_SIGMA
from skyrecal.forward.fields import SkyField, Spectrum, Unknowns
from skyrecal.forward.places import Places
from skyrecal.forward.seen_modes import FAINTEST, seen_modes
from skyrecal.sky.pixels import labelled, pixel_vectors
from skyrecal.solve.priors import Prior, Width

_VARIATION_SIZES = {1: 0.05, 2: 0.02, 3: 0.005}  # by the order in x
_HIGHER_MEAN_SIGMAS = {3: 0.02, 4: 0.005}
_SHARES = {"by brightness": 1.0, "large scales": 1.0, "small scales": 0.5, "cells": 0.5}  # of those sizes
_FAINTEST_LOG_CONTRAST = -1.0  # below this, a pixel's brightness is mostly its noise
_LEVEL_STEP = 0.1
_ABSORBED_BELOW_MHZ = 40.0
_ABSORPTION_MHZ = 30.0
_ABSORPTION_SIZE = 0.08
_MEAN_ABSORPTION_SIGMA = 0.2
_RIPPLE_LENGTH = 0.35  # in x. With these sizes, it covers the cubic terms that GSM2016 has over 50 to 100 MHz
_RIPPLE_SIZES = {"whole sky": 0.01, "background": 0.01, "large scales": 0.005}
_RIPPLE_NSIDE = 2
_STRUCTURE_SHARE = 4.0  # sources and thermal gas differ from the diffuse sky by several tenths in index


@cache  # so that the fields of one order can be told by their spectrum
def power_of_x(order: int) -> Spectrum:
    return lambda x: x**order / factorial(order)


@cache
def _absorption(target_mhz: float) -> Spectrum:
    """By gas mixed with the emission, and that no template shows. Where it is opaque, 2.1 adds to the index."""
    depth = (target_mhz / _ABSORPTION_MHZ) ** -2.1
    return lambda x: np.log1p(depth) - np.log1p(depth * np.exp(-2.1 * x))


def spectral_shapes(problem: Problem) -> dict[str, tuple[float, Spectrum]]:
    """The ways in which the spectrum varies over the sky, each with its usual size."""
    shapes = {f"spectrum of order {order}": (size, power_of_x(order)) for order, size in _VARIATION_SIZES.items()}
    if problem.band_mhz[0] < _ABSORBED_BELOW_MHZ:
        shapes["absorption"] = _ABSORPTION_SIZE, _absorption(problem.target.frequency_mhz)
    return {name: (problem.spectrum.variation_scale * size, spectrum) for name, (size, spectrum) in shapes.items()}


def bright_excess(contrast: Floats) -> Floats:
    """How much more the spectrum varies in bright places, where thermal gas emits and absorbs."""
    return (1 + (contrast / 2) ** 2) ** 0.25


def mean_spectrum(problem: Problem, places: Places) -> Iterator[SkyField]:
    """The index and the curvature: known, or of each zone, or of the whole sky."""
    stated = problem.spectrum
    to_places = labelled(places.spectral_zone if stated.zones else np.zeros_like(places.spectral_zone))
    is_flat = stated.model == "zones" and stated.index_prior != "gaussian"
    sigmas = {
        "index": FLAT_SIGMA if is_flat else stated.index_sigma * (stated.model != "fixed"),
        "curvature": stated.curvature_sigma
        * (stated.model == "smooth" or stated.model == "zones" and stated.fit_curvature),
    }
    for name, mean, spectrum in (("index", stated.index, power_of_x(1)), ("curvature", stated.curvature, np.square)):
        labels, variable = (stated.zones.labels, name) if stated.zones else ([name], "mean_spectrum")
        unknowns = Unknowns(name, f"spectrum.{name}_sigma", labels, Prior(sigmas[name], mean), variable)
        yield SkyField(unknowns, "ln_mean", to_places, spectrum=spectrum)


def _by_brightness(places: Places) -> tuple[sparse.csr_array, Floats, Floats]:
    """The interpolation from some levels of brightness; modes on them, with no mean over the sky; and their slopes."""
    log_contrast = np.log(places.sky_k / places.median_k).clip(_FAINTEST_LOG_CONTRAST)
    levels = np.arange(log_contrast.min(), log_contrast.max() + 2 * _LEVEL_STEP, _LEVEL_STEP)
    to_places = interpolate.BSpline.design_matrix(log_contrast, np.r_[levels[0], levels, levels[-1]], k=1)
    modes = smooth_function(levels, 1.0)(levels)
    return to_places, modes - to_places.mean(axis=0) @ modes, np.gradient(modes, _LEVEL_STEP, axis=0)


def variations(problem: Problem, places: Places, sensitivity: Floats, cell_nside: int) -> Iterator[SkyField]:
    """For each spectral shape: a function of the brightness, smooth fields, and a value for each cell."""
    scale = problem.spectrum.variation_scale
    key = "spectrum.variation_scale"
    everywhere = labelled(np.zeros(len(places.sky_k), int))
    for order, sigma in _HIGHER_MEAN_SIGMAS.items():
        unknowns = Unknowns(f"order {order}", key, [f"order {order}"], Prior(sigma * scale))
        yield SkyField(unknowns, "ln_mean", everywhere, spectrum=power_of_x(order))
    shapes = spectral_shapes(problem)
    if "absorption" in shapes:
        unknowns = Unknowns("mean absorption", key, ["absorption"], Prior(_MEAN_ABSORPTION_SIGMA * scale))
        yield SkyField(unknowns, "ln_mean", everywhere, spectrum=shapes["absorption"][1])

    to_levels, on_levels, level_slopes = _by_brightness(places)
    patterns = {"by brightness": (to_levels, on_levels)}
    nside = min(max(cell_nside, NODE_NSIDE), places.nside)
    to_nodes = places.interpolation(nside)
    patterns |= {name: (to_nodes, harmonics(pixel_vectors(nside), *multipoles)) for name, multipoles in SCALES.items()}

    roughness = bright_excess(places.cell_contrast(nside))
    responses = sensitivity @ (places.patches.mean_by_brightness @ to_nodes) * roughness
    ends = np.log(np.array(problem.band_mhz) / problem.target.frequency_mhz)
    signals = {name: size * _SHARES["cells"] * abs(spectrum(ends)).max() for name, (size, spectrum) in shapes.items()}
    _, strengths, modes = seen_modes(responses, FAINTEST / np.max([*signals.values(), 1e-12]))
    patterns["cells"] = to_nodes, roughness[:, None] * modes

    for shape, (size, spectrum) in shapes.items():
        for name, (to_places, own_modes) in patterns.items():
            is_rough = name == "cells"
            count = np.count_nonzero(strengths * signals[shape] > FAINTEST) if is_rough else own_modes.shape[1]
            # The cells are there only where wide beams look. Surveys would use more of them to mend their own errors.
            bounds = (0.0, 1.0) if is_rough and places.has_surveys else width_bounds(places.has_surveys)
            width = Width(f"{shape}: {name}", size * _SHARES[name], bounds=bounds)
            unknowns = Unknowns(width.name, key, range(count), Prior(width=width))
            yield SkyField(unknowns, "ln_sky", to_places, own_modes, spectrum, roughness if is_rough else None)
            if name == "by brightness":
                yield SkyField(unknowns, "brightness_slope", to_levels, level_slopes, spectrum)


def structure_spectra(problem: Problem, places: Places, structure_k: Floats) -> Iterator[SkyField]:
    """Fine structure need not have the spectrum of the sky around it. `structure_k` has a map for each scale."""
    to_places = sparse.csr_array(np.tanh(structure_k / places.sky_k[:, None]))
    for shape, (size, spectrum) in spectral_shapes(problem).items():
        prior = Prior(_STRUCTURE_SHARE * size)
        unknowns = Unknowns(f"{shape}: fine structure", "spectrum.variation_scale", range(structure_k.shape[1]), prior)
        yield SkyField(unknowns, "ln_sky", to_places, spectrum=spectrum)


def ripples(problem: Problem, places: Places) -> Iterator[SkyField]:
    """Surveys lie an octave or more apart. Between them, the spectrum may depart a little from any polynomial."""
    ends = np.log(np.array(problem.band_mhz) / problem.target.frequency_mhz) + [-_RIPPLE_LENGTH, _RIPPLE_LENGTH]
    spectra = smooth_function(ends, _RIPPLE_LENGTH)
    at_target = spectra(np.zeros(1))[0]

    def spectrum(number: int, x: Floats) -> Floats:
        return spectra(np.clip(x, *ends))[..., number] - at_target[number]

    everywhere = np.zeros(len(places.sky_k), int)
    large_scales = harmonics(pixel_vectors(_RIPPLE_NSIDE), *SCALES["large scales"])
    patterns = {
        "whole sky": ("ln_mean", labelled(everywhere), None),
        "background": ("emitted_k", labelled(everywhere, places.median_k / 2), None),
        "large scales": ("ln_sky", places.interpolation(_RIPPLE_NSIDE), large_scales),
    }
    for number in range(len(at_target)):
        own = partial(spectrum, number)
        for name, (slot, to_places, modes) in patterns.items():
            prior = Prior(_RIPPLE_SIZES[name] * problem.spectrum.variation_scale)
            labels = range(1 if modes is None else modes.shape[1])
            unknowns = Unknowns(f"ripple {number}: {name}", "spectrum.variation_scale", labels, prior)
            yield SkyField(unknowns, slot, to_places, modes, own)
