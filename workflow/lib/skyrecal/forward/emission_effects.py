"""The parts of the sky whose spectra are not the diffuse sky's; and the sky in the target's holes."""

from collections.abc import Iterator
from functools import partial

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.problem import Problem, SpectrumModel
from skyrecal.forward.bases import NODE_NSIDE, kernel_modes, width_bounds
from skyrecal.forward.fields import SkyField, Spectrum, Unknowns, flat_spectrum
from skyrecal.forward.places import PATCH_NSIDE, Places
from skyrecal.forward.spectrum_effects import power_of_x
from skyrecal.sky.bright_sources import BRIGHT_SOURCES, BrightSource
from skyrecal.sky.frames import rotation_matrix
from skyrecal.sky.pixels import labelled, pixel_vectors
from skyrecal.sky.spectra import ELECTRON_TEMPERATURE_K, kelvin_per_jy_sr, optical_depth, power_law
from skyrecal.solve.priors import Prior, Width

_HOLE_CORRELATION_DEG = 40.0
_HOLE_RMS = 0.5
_MOST_FINE_CELLS = 400

_BACKGROUND_AT_408_MHZ_K = 11.0  # with this index, about the excess of ARCADE 2 (Fixsen et al. 2011)
_BACKGROUND_INDEX = -2.6
# The last two widths are what the exponential of the first two terms gives to the higher powers of x.
_BACKGROUND_SIGMAS = {"index": 0.15, "curvature": 0.05, "order 3": 0.01, "order 4": 0.0025}

_SOURCE_SIGMAS = {"flux": 0.3, "index": 0.3, "curvature": 0.3}  # the last also holds the square of the index's change
_CATALOGUED_SHARE = 0.3  # of the last two, for the built-in sources, whose spectra are known
_INDEX_STEP = 0.25
_MOVED_SIGMA = 0.1  # of the share of the excess that has the sources' spectra
_CUT_OUT_WIDENING = 2.5
_APERTURE_DEG = 1.5  # holds a point source in a survey of 1 degree
_LEAST_SHARE = 0.3  # of its catalogued flux: a target with less has had the source cut out

# 1 - exp(-tau) is no product of a map and a spectrum, so it is interpolated between these emission measures.
_MEASURES = (100.0, 600.0, 3600.0, 21600.0, 130e3, 780e3)
_MOST_CLUMP_DEPTH = 3.0
_FREE_FREE_PRIORS = {"emission": Prior(0.4, mean=1.0), "absorption": Prior(0.3, mean=0.5)}
_FREE_FREE_VARIATION = 0.4  # of each node, over that mean
_FREE_FREE_NSIDE = 4
_FREE_FREE_NODES = 64  # the brightest, which are those along the plane
_MOST_THERMAL = 0.7  # of the target: more would leave little synchrotron sky, or less than none


def holes(places: Places) -> Iterator[SkyField]:
    """The sky in them is that of their surroundings, times 1 plus a smooth field and a rough one."""
    if not places.is_hole.any():
        return
    guess_k = places.sky_k * places.is_hole
    is_few = len(np.unique(places.cell(PATCH_NSIDE)[places.is_hole])) <= _MOST_FINE_CELLS
    nside = min(PATCH_NSIDE if is_few else NODE_NSIDE, places.nside)
    cell = places.cell(nside)
    cells = np.unique(cell[places.is_hole])
    to_places = labelled(np.where(places.is_hole, np.searchsorted(cells, cell), -1), guess_k)
    vectors = pixel_vectors(nside)[cells]
    apart_deg = np.degrees(np.arccos(np.clip(vectors @ vectors.T, -1, 1)))
    smooth = kernel_modes(np.exp(-apart_deg / _HOLE_CORRELATION_DEG))
    unknowns = Unknowns("holes", "target.mask", ["guess"], Prior(0.0, mean=1.0))
    yield SkyField(unknowns, "added_k", to_places, np.ones((len(cells), 1)))
    for name, modes in (("holes: smooth", smooth), ("holes: rough", np.eye(len(cells)))):
        unknowns = Unknowns(name, "target.mask", range(modes.shape[1]), Prior(width=Width(name, _HOLE_RMS)))
        yield SkyField(unknowns, "added_k", to_places, modes)


def background(problem: Problem, places: Places) -> Iterator[SkyField]:
    """An isotropic part of the sky, whose spectrum departs from the mean one by a series in x."""
    level_k = _BACKGROUND_AT_408_MHZ_K * (problem.target.frequency_mhz / 408) ** _BACKGROUND_INDEX
    to_places = labelled(np.zeros(len(places.sky_k), int), level_k)
    for order, (name, sigma) in enumerate(_BACKGROUND_SIGMAS.items(), start=1):
        prior = Prior(sigma, mean=(_BACKGROUND_INDEX - problem.spectrum.index) * (order == 1))
        unknowns = Unknowns(
            f"background: {name}", "spectrum.background", [name], prior, "background_change" * (order < 3)
        )
        yield SkyField(unknowns, "emitted_k", to_places, spectrum=partial(_power, order))


def _power(order: int, x: Floats) -> Floats:
    return x**order


def _source_pixels(problem: Problem, places: Places, source: BrightSource) -> tuple[Ints, Floats, bool]:
    """Its pixels, what it adds to each, and whether the target has it."""
    nside = places.target_nside
    sky_k = places.pixel_sky_k
    direction = rotation_matrix("C", problem.target.frame) @ hp.ang2vec(source.ra_deg, source.dec_deg, lonlat=True)
    fwhm_deg = problem.target.fwhm_deg
    aperture_deg = 1.1 * fwhm_deg if fwhm_deg else _APERTURE_DEG
    radius = np.radians(source.radius_deg) + max(np.radians(aperture_deg), 1.2 * hp.nside2resol(nside))
    pixels = hp.query_disc(nside, direction, radius)
    around = np.setdiff1d(hp.query_disc(nside, direction, min(2 * radius, np.pi)), pixels)
    excess_k = (sky_k[pixels] - np.median(sky_k[around])).clip(0)
    profile = 1.0 * (pixels == hp.vec2pix(nside, *direction))
    if fwhm_deg:  # a wide aperture also holds the Galactic plane, which does not fall off as the beam does
        apart_deg = np.degrees(hp.rotator.angdist(direction, hp.pix2vec(nside, pixels)))
        profile = 0.5 ** (2 * apart_deg / np.hypot(fwhm_deg, 2 * source.radius_deg)) ** 2
        excess_k = np.minimum(excess_k, profile * excess_k[profile.argmax()] / profile.max())
    kelvin_per_jy = kelvin_per_jy_sr(408.0) / hp.nside2pixarea(nside)
    expected_k = source.flux_jy * kelvin_per_jy * (problem.target.frequency_mhz / 408) ** source.index
    if excess_k.sum() >= _LEAST_SHARE * expected_k:
        return pixels, excess_k, True
    return pixels, expected_k * profile / profile.sum(), False


def _over_stated(stated: SpectrumModel, spectrum: Spectrum) -> Spectrum:
    return lambda x: spectrum(x) / power_law(x, stated.index, stated.curvature)


def _power_law(index: float, order: int, x: Floats) -> Floats:
    return np.exp(index * x) * power_of_x(order)(x)


def _source_templates(problem: Problem, places: Places) -> tuple[Ints, Floats, list[BrightSource], list[bool]]:
    """Each place's source and its excess; those sources; and whether the target has each. One may hide a later one."""
    number = np.full(len(places.sky_k), -1)
    template_k = np.zeros(len(places.sky_k))
    sources: list[BrightSource] = []
    presence = []
    for source in problem.spectrum.bright_sources:
        pixels, excess_k, is_present = _source_pixels(problem, places, source)
        in_places_k = np.bincount(places.of_pixel[pixels], excess_k, len(number)) / places.n_pixels
        if (own := (number < 0) & (in_places_k > 0)).any():
            number[own] = len(sources)
            template_k[own] = in_places_k[own]
            sources.append(source)
            presence.append(is_present)
    return number, template_k, sources, presence


def bright_sources(problem: Problem, places: Places) -> Iterator[SkyField]:
    """Each one's excess in the target, times a power law and 1 + a + b x + c x^2 / 2.

    Sources of about the same index share that power law.
    """
    number, template_k, sources, presence = _source_templates(problem, places)
    if not sources:
        return
    key = "spectrum.bright_sources"
    names = [source.name for source in sources]
    present = np.array(presence)
    index, fading = np.transpose([(source.index, source.fading) for source in sources])
    is_catalogued = np.array([source in BRIGHT_SOURCES for source in sources])
    rounded = np.round(index / _INDEX_STEP) * _INDEX_STEP
    moved = Unknowns("sources: in the target", key, ["share"], Prior(_MOVED_SIGMA, mean=1.0))
    yield SkyField(moved, "removed_k", labelled(number, template_k), present[:, None].astype(float))
    changes = []
    for order, (name, sigma) in enumerate(_SOURCE_SIGMAS.items()):
        mean = present * ((1 - fading) * (index - rounded) ** order - (order == 0))
        widening = np.where(present, 1.0, _CUT_OUT_WIDENING) * np.where(
            is_catalogued, _CATALOGUED_SHARE ** (order > 0), 1.0
        )
        prior = Prior(sigma * widening, mean)
        changes.append(Unknowns(f"sources: {name}", key, names, prior, f"source_{name}_change"))
    for shared in np.unique(rounded).tolist():
        to_places = labelled(number, template_k * (rounded == shared)[number])
        spectra = [_over_stated(problem.spectrum, partial(_power_law, shared, order)) for order in range(len(changes))]
        yield SkyField(moved, "emitted_k", to_places, present[:, None].astype(float), spectra[0])
        for unknowns, spectrum in zip(changes, spectra, strict=True):
            yield SkyField(unknowns, "emitted_k", to_places, spectrum=spectrum)


def _growth(depth: float, x: Floats) -> Floats:
    """1 - exp(-tau), over its value at the target's frequency."""
    return np.expm1(-depth * np.exp(-2.1 * x)) / np.expm1(-depth)


def _absorption(depth: float, x: Floats) -> Floats:
    return 1 - _growth(depth, x)


def _gas(problem: Problem, places: Places) -> tuple[Floats, Floats]:
    """At the target's frequency: the gas's brightness over its temperature, and its optical depth.

    Where the template would outshine the target, the gas lies in clumps, which are opaque there and thin higher up.
    """
    assert problem.spectrum.emission_measure is not None
    depth = optical_depth(places.mean(problem.spectrum.emission_measure), problem.target.frequency_mhz).clip(1e-30)
    # Templates mistake bright sources for gas.
    number, template_k, _, presence = _source_templates(problem, places)
    diffuse_k = places.sky_k - template_k * np.append(presence, False)[number]
    opacity = np.minimum(-np.expm1(-depth), _MOST_THERMAL * diffuse_k.clip(0) / ELECTRON_TEMPERATURE_K)
    clump_depths = np.geomspace(_MOST_CLUMP_DEPTH, 1e-2, 50)
    in_clumps = np.interp(opacity / depth, -np.expm1(-clump_depths) / clump_depths, clump_depths, right=0.0)
    return opacity, np.maximum(depth, in_clumps)


def free_free(problem: Problem, places: Places) -> Iterator[SkyField]:
    """The gas emits T_e (1 - exp(-tau)), and absorbs a share of the rest."""
    if problem.spectrum.emission_measure is None:
        return
    opacity, depth = _gas(problem, places)
    nodes = places.interpolation(min(_FREE_FREE_NSIDE, places.nside))
    nodes = nodes[:, np.argsort(opacity @ nodes)[-_FREE_FREE_NODES:]]
    key = "spectrum.free_free"

    def fields(name: str, slot: str, template: Floats, spectrum: Spectrum) -> Iterator[SkyField]:
        whole, varying = unknowns[name]
        yield SkyField(whole, slot, sparse.csr_array(template[:, None]), spectrum=spectrum)
        yield SkyField(varying, slot, sparse.csr_array(nodes * template[:, None]), spectrum=spectrum)

    unknowns = {}
    for name, prior in _FREE_FREE_PRIORS.items():
        width = Width(
            f"free-free: {name} field",
            _FREE_FREE_VARIATION * float(prior.mean),
            bounds=width_bounds(places.has_surveys),
        )
        whole = Unknowns(f"free-free: {name}", key, [name], prior, "free_free")
        unknowns[name] = whole, Unknowns(width.name, key, range(nodes.shape[1]), Prior(width=width))
    yield from fields("emission", "added_k", -ELECTRON_TEMPERATURE_K * opacity, flat_spectrum)
    levels = optical_depth(np.array(_MEASURES), problem.target.frequency_mhz)
    for level, peak in zip(levels.tolist(), np.eye(len(levels)), strict=True):
        if (share := opacity * np.interp(np.log(depth), np.log(levels), peak)).any():
            growth = _over_stated(problem.spectrum, partial(_growth, level))
            yield from fields("emission", "emitted_k", ELECTRON_TEMPERATURE_K * share, growth)
            yield from fields("absorption", "ln_sky", share, partial(_absorption, level))


def free_free_fractions(problem: Problem, places: Places) -> Iterator[tuple[str, Floats, Spectrum]]:
    """Roughly, the fractions of the sky that the emission and the absorption add: each as a template and a spectrum."""
    if problem.spectrum.emission_measure is None:
        return
    stated = problem.spectrum
    opacity, _ = _gas(problem, places)
    depth = float(optical_depth(_MEASURES[1], problem.target.frequency_mhz))

    def emission(x: Floats) -> Floats:
        return _growth(depth, x) / power_law(x, stated.index, stated.curvature) - 1

    yield "emission", ELECTRON_TEMPERATURE_K * opacity / places.sky_k, emission
    yield "absorption", opacity, partial(_absorption, depth)
