"""A problem's forward model: the list of the effects that it has."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from skyrecal.arrays import Floats
from skyrecal.data.flat_priors import refuse_unconstrained
from skyrecal.data.observations import Observations
from skyrecal.data.pixels import make_cells
from skyrecal.data.problem import Problem
from skyrecal.errors import InputError
from skyrecal.forward import calibration_effects, emission_effects, reference_effects, scatter_effects, spectrum_effects
from skyrecal.forward.data_sets import DataSet, make_data_sets
from skyrecal.forward.fields import DataField, Scatter, SkyField
from skyrecal.forward.model import ForwardModel
from skyrecal.forward.places import Places
from skyrecal.forward.seen_modes import sensitivity
from skyrecal.forward.stored_sky import stored_sky
from skyrecal.solve.gaussian import Gaussian
from skyrecal.solve.priors import Prior


def plain_sky_fields(problem: Problem, places: Places, zone_prior: Prior) -> Iterator[SkyField]:
    """Those that do not depend on what the references see."""
    yield from calibration_effects.gain(problem, places, zone_prior)
    yield from calibration_effects.offset(problem, places)
    yield from calibration_effects.sidelobes(problem, places)
    yield from calibration_effects.sky_prior_level(problem, places)
    yield from spectrum_effects.mean_spectrum(problem, places)
    yield from emission_effects.holes(places)
    if problem.spectrum.background:
        yield from emission_effects.background(problem, places)
    yield from emission_effects.bright_sources(problem, places)
    yield from emission_effects.free_free(problem, places)


def data_fields(problem: Problem, data_sets: Sequence[DataSet]) -> Iterator[DataField]:
    for number, data_set in enumerate(data_sets):
        reference = data_set.reference
        yield from reference_effects.receiver(number, reference)
        yield from reference_effects.beam_and_site(number, reference)
        yield from reference_effects.correlated_errors(number, data_set)
        yield from reference_effects.uneven_contrast(number, data_set)
    yield from reference_effects.shared_faults(data_sets)
    yield from reference_effects.monopole(problem)


def _refuse_combinations(problem: Problem) -> None:
    is_harmonic = problem.gain.harmonic_lmax is not None
    has_fields = problem.gain.field_sigma or problem.target.sidelobe_sigma
    has_fields = has_fields or (problem.offset.field_sigma_k if problem.offset else 0.0)
    if problem.sky_prior and (
        problem.offset or problem.fit_noise or has_fields or is_harmonic or problem.gain.common_mean != 1
    ):
        raise InputError(
            "sky_prior: the Gaussian prior is the paper's and goes with its model: "
            "`offset: none`, gain zones, no field and no noise fit. Use scale_free for more"
        )
    if has_fields and is_harmonic:
        raise InputError(
            "gain.harmonic_lmax: does not go with a smooth field or the target's sidelobes. "
            "Use `gain.field_sigma` in its place"
        )


def _target_sky(problem: Problem, places: Places, data_sets: Sequence[DataSet], cell_nside: int) -> Iterator[SkyField]:
    seen = sensitivity(data_sets, places.patches.sky_k)
    yield from plain_sky_fields(problem, places, calibration_effects.zone_prior(problem))
    yield calibration_effects.noise(problem, places, seen, make_cells(problem, cell_nside))
    if problem.spectrum.model == "smooth":
        yield from spectrum_effects.variations(problem, places, seen, cell_nside)
    if places.has_surveys:
        structure_k = calibration_effects.fine_structure_k(places)
        yield from calibration_effects.false_structure(places, structure_k)
        yield from spectrum_effects.ripples(problem, places)
        yield from spectrum_effects.structure_spectra(problem, places, structure_k)


def forward_model(problem: Problem, observations: Observations) -> ForwardModel:
    _refuse_combinations(problem)
    if observations.has_surveys:  # they see the background, stated or not
        problem = replace(problem, spectrum=replace(problem.spectrum, background=True))
    inverse_gain: Floats | float = 1.0
    if problem.sky_prior:
        inverse_gain = np.exp(-np.asarray(calibration_effects.zone_prior(problem).mean))[problem.gain.zones.index]
    places = Places(problem, inverse_gain, has_surveys=observations.has_surveys)
    data_sets = list(make_data_sets(problem, observations, places))
    if problem.start:
        sky = stored_sky(problem, problem.start, places)
    else:
        sky = _target_sky(problem, places, data_sets, observations.cell_nside)
    scatters: list[Scatter] = []
    for number, data_set in enumerate(data_sets):
        scatters += scatter_effects.white_noise(problem, number, data_set)
    if observations.has_surveys:
        scatters += scatter_effects.sky_in_pixels(problem, places, data_sets)
        scatters += scatter_effects.survey_errors(places, data_sets)
    return ForwardModel(problem, places, data_sets, [*sky, *data_fields(problem, data_sets)], scatters)


def refuse_flat_priors(model: ForwardModel, gaussian: Gaussian) -> None:
    """Unless the references constrain their unknowns."""
    if model.problem.start:
        return
    gains = model.part.get("gain zones") or model.part["gain harmonics"]
    width = (model.problem.gain.harmonic_lmax or 0) + 1
    refuse_unconstrained(model.problem, width * gaussian.sigma[gains], gaussian.sigma[model.part["index"]])
