"""The log evidence against a closed form, and as a judge of zonings. See also test_exact_posterior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import surveys
from brute_force import TARGET_MHZ, beam_matrix, small_problem
from skyrecal.data.problem import GainModel, Problem, SamplerOptions, SpectrumModel
from skyrecal.inference.infer import infer
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.skies import without_cmb
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import survey_zones

OPTIONS = SamplerOptions(chains=2, draws=200)


@pytest.mark.parametrize("offset_sigma_k", [0.0, 3.0])
def test_a_linear_case_matches_its_closed_form(offset_sigma_k):
    """With the gains pinned, the references are Gaussian in the noise, the offset and the zero level."""
    problem = small_problem(offset=offset_sigma_k > 0, zero_level_k=2.0, zero_level_sigma_k=5.0)
    problem = replace(problem, gain=replace(problem.gain, prior_sigma=1e-6))
    target, maps = problem.target, problem.references[0].data
    design = np.vstack([beam_matrix(2, False) * (one.frequency_mhz / TARGET_MHZ) ** -2.52 for one in maps])
    mean_k = design @ (target.temperature_k - cmb_k(TARGET_MHZ)) + 2.0
    mean_k += np.repeat([cmb_k(one.frequency_mhz) for one in maps], 12)
    covariance = design @ (np.diag(target.noise_k**2) + offset_sigma_k**2) @ design.T + 5.0**2
    covariance += np.diag(np.concatenate([one.noise_k for one in maps]) ** 2)
    expected = stats.multivariate_normal(mean_k, covariance).logpdf(np.concatenate([one.temperature_k for one in maps]))
    # The proposal is the posterior itself here, so no Monte Carlo error is left.
    assert infer(problem, OPTIONS).evidence.log_evidence == pytest.approx(expected, abs=1e-3)


def test_the_true_zoning_is_preferred():
    sky_k, rng = without_cmb(builtin_sky(32)), np.random.default_rng(0)
    coarse, true, fine = (surveys.zones_of(survey_zones(32, "G", count)) for count in (1, 2, 4))
    target = surveys.observe_target(sky_k, rng.normal(1, 0.05, len(true.labels))[true.index], rng)
    maps = surveys.noiseless_maps(surveys.spectrum_of(sky_k, -2.52), (70, 140), nside=4, noise_k=1.0)
    references = (surveys.with_noise(maps, rng),)
    best, *others = (
        infer(Problem(target, references, GainModel(zones), None, SpectrumModel("fixed"), ideal=True), OPTIONS).evidence
        for zones in (true, coarse, fine)
    )
    for other in others:
        assert best.log_evidence - other.log_evidence > 5 + 4 * np.hypot(best.error, other.error)
        assert other.data_fingerprint == best.data_fingerprint


def test_flat_priors_and_other_data_are_marked():
    problem = small_problem(noise_k=2.0, free_index=True)
    flat = replace(
        problem, gain=replace(problem.gain, prior_sigma=None), spectrum=replace(problem.spectrum, index_prior="flat")
    )
    proper, improper, other = (infer(one, OPTIONS).evidence for one in (problem, flat, small_problem()))
    assert proper.improper_priors == ()
    assert improper.improper_priors == ("gain.prior_sigma", "spectrum.index_prior")
    assert proper.data_fingerprint == improper.data_fingerprint != other.data_fingerprint
