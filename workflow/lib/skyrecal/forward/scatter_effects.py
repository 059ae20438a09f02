"""The data's white noise, and what each pixel of the surveys has to itself."""

from collections.abc import Iterator, Sequence

import healpy as hp
import numpy as np
from scipy import sparse

from skyrecal.arrays import Floats, Ints
from skyrecal.data.observations import SURVEY_NSIDE
from skyrecal.data.problem import Problem
from skyrecal.forward.calibration_effects import NOISE, noise_prior
from skyrecal.forward.data_sets import DataSet
from skyrecal.forward.emission_effects import free_free_fractions
from skyrecal.forward.fields import Scatter, SkyField, Spectrum, Unknowns, flat_spectrum
from skyrecal.forward.places import Places
from skyrecal.forward.spectrum_effects import bright_excess, spectral_shapes
from skyrecal.sky.pixels import parent_pixels
from skyrecal.solve.priors import Prior, Width

_PIXEL_ERROR = 0.01
_TARGET_SHARE_OF_STEP = 0.03
_SURVEY_SHARE_OF_STEP = 0.03
_PIXEL_SHARE_OF_SMOOTH = 0.2
_PIXEL_SHARE_OF_SPECTRUM = 0.25
_SHARED_NSIDE = 8
_FREE_FREE_SHARE = 0.2

_Term = tuple[str, Floats, Spectrum]  # its name, its usual size in each pixel, and its spectrum


def white_noise(problem: Problem, number: int, data_set: DataSet) -> Iterator[Scatter]:
    reference = data_set.reference
    yield Scatter(
        f"{reference.name}: noise", {number: data_set.noise_k}, noise_prior(problem, reference.name), "kelvin"
    )
    if fraction := reference.model_error_fraction:
        prior = (
            Prior(width=Width(reference.name, fraction, "model_error_fraction"))
            if problem.fit_noise
            else Prior(fraction)
        )
        yield Scatter(f"{reference.name}: model error", {number: np.ones(len(data_set.data_k))}, prior, "model")


def _steps(contrast: Floats) -> Floats:
    """The rms step in ln(brightness) from each pixel to the next. Any error of a beam shows in proportion to it."""
    neighbours = hp.get_all_neighbours(SURVEY_NSIDE, np.arange(len(contrast)))
    return np.sqrt(np.mean(np.where(neighbours >= 0, np.log(contrast[neighbours] / contrast), 0.0) ** 2, axis=0))


def _survey_pixels(data_sets: Sequence[DataSet]) -> dict[int, Ints]:
    return {number: own.survey_pixel for number, own in enumerate(data_sets) if own.survey_pixel is not None}


def _on_sky(
    problem: Problem, places: Places, data_sets: Sequence[DataSet], nside: int, terms: Sequence[_Term]
) -> Iterator[Scatter]:
    """Terms of the sky itself, with an amplitude in each pixel of this grid, which the surveys share."""
    nodes = places.interpolation(nside)
    # These nodes are independent, so a plain mean would be too sure of itself between them.
    to_places = sparse.csr_array(nodes / np.sqrt(nodes.power(2).sum(axis=1))[:, None])
    node = parent_pixels(SURVEY_NSIDE, nside)
    for name, roughness, spectrum in terms:
        sizes = {}
        for number, pixel in _survey_pixels(data_sets).items():
            x = np.log(data_sets[number].samples.frequency_mhz / problem.target.frequency_mhz)
            sizes[number] = roughness[node[pixel]] * spectrum(x)
        prior = Prior(width=Width(f"{name}, over the usual", 1.0))
        unknowns = Unknowns(name, "spectrum.model", range(len(roughness)), prior)
        on_sky = SkyField(unknowns, "excess", to_places, spectrum=spectrum, roughness=roughness)
        yield Scatter(name, sizes, prior, "sky", of_pixel=node, by_pixel=True, on_sky=on_sky)


def sky_in_pixels(problem: Problem, places: Places, data_sets: Sequence[DataSet]) -> Iterator[Scatter]:
    """The target's noise and errors, and the spectrum on scales that the smooth fields do not reach."""
    cell = places.cell(SURVEY_NSIDE)
    total_k = np.bincount(cell, places.sky_k * places.n_pixels)
    noise = np.sqrt(np.bincount(cell, places.noise_variance)) / total_k
    sizes = {number: noise[pixel] for number, pixel in _survey_pixels(data_sets).items()}
    yield Scatter(NOISE, sizes, noise_prior(problem, "target"), "sky", by_pixel=True)

    # Neighbouring pixels have much the same index. Were that ignored, it would look like a smooth error of a survey.
    shapes = spectral_shapes(problem)
    size, spectrum = shapes["spectrum of order 1"]
    roughness = _PIXEL_SHARE_OF_SPECTRUM * size * bright_excess(places.cell_contrast(_SHARED_NSIDE))
    yield from _on_sky(problem, places, data_sets, _SHARED_NSIDE, [("index: neighbouring pixels", roughness, spectrum)])

    # The recalibrated map keeps the target's own errors, and the sky model does not.
    contrast = places.cell_contrast(SURVEY_NSIDE)
    terms: list[_Term] = [
        ("target's errors: pixels", np.full(len(contrast), _PIXEL_ERROR), flat_spectrum),
        ("target's errors over the steps: pixels", _TARGET_SHARE_OF_STEP * _steps(contrast), flat_spectrum),
    ]
    for shape, (size, spectrum) in shapes.items():
        terms.append((f"{shape}: pixels", _PIXEL_SHARE_OF_SPECTRUM * size * bright_excess(contrast), spectrum))
    for name, fraction, spectrum in free_free_fractions(problem, places):
        in_pixels = np.bincount(cell, fraction * places.sky_k * places.n_pixels) / total_k
        terms.append((f"free-free {name}: pixels", _FREE_FREE_SHARE * in_pixels, spectrum))
    yield from _on_sky(problem, places, data_sets, SURVEY_NSIDE, terms)


def survey_errors(places: Places, data_sets: Sequence[DataSet]) -> Iterator[Scatter]:
    contrast = places.cell_contrast(SURVEY_NSIDE)
    steps = _steps(contrast)
    excess = bright_excess(contrast)

    def inferred(number: int, what: str, sizes: Floats, usual: float, of_pixel: Ints | None = None) -> Scatter:
        name = f"{data_sets[number].reference.name}: {what}"
        return Scatter(name, {number: sizes}, Prior(width=Width(name, usual)), "sky", of_pixel=of_pixel)

    for number, pixel in _survey_pixels(data_sets).items():
        yield inferred(number, "errors over the steps between pixels", steps[pixel], _SURVEY_SHARE_OF_STEP)
        if usual := data_sets[number].reference.correlated_error_fraction * _PIXEL_SHARE_OF_SMOOTH:
            yield inferred(number, "errors in its pixels", np.ones(len(pixel)), usual)
            # Without these, the many pixels would seem to measure smooth fields far better than they do.
            shared = parent_pixels(SURVEY_NSIDE, _SHARED_NSIDE)
            yield inferred(number, "errors that neighbouring pixels share", excess[pixel], usual, shared)
