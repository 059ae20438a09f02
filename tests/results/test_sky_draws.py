"""Full skies drawn after a fit agree with its maps and its cells, and no draw depends on the threads."""

from dataclasses import replace
from functools import cache

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from brute_force import TARGET_MHZ, small_problem
from skyrecal.data.problem import SamplerOptions, SpectrumModel
from skyrecal.inference.infer import infer
from skyrecal.products.skies import draw_skies
from skyrecal.sky.spectra import cmb_k

COUNT = 1000


def problems():
    """The cells are the 12 pixels of nside 1."""

    def make(**keywords):
        return small_problem(nside=16, noise_k=10.0, **keywords)

    plain = make(offset=True)
    return {
        "offset": plain,
        "uniform noise": replace(plain, target=replace(plain.target, noise_k=np.full(3072, 10.0))),
        "holes and a noise fit": make(holes=range(100, 130), fit_noise=True),
        "gaussian prior": make(gaussian=True),
        "spectral zones": make(free_index=True),
        "harmonics": replace(plain, gain=replace(plain.gain, harmonic_lmax=1)),
    }


PROBLEMS = problems()


@cache
def fitted(name):
    result = infer(PROBLEMS[name], SamplerOptions(chains=2, draws=COUNT // 2))
    return result, np.array(list(draw_skies(PROBLEMS[name], result.draws, result.sky_layout, COUNT, seed=3)))


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_skies_have_the_moments_of_the_maps(name):
    result, skies_k = fitted(name)
    valid = np.isfinite(PROBLEMS[name].target.temperature_k)
    assert_array_equal(np.isfinite(skies_k), np.broadcast_to(valid, skies_k.shape))
    unit = ((skies_k - result.maps.temperature_k) / result.maps.sigma_k)[:, valid]
    # With harmonics the maps take 1/gain to first order, and the skies take it in full.
    second_order = (result.maps.gain_sigma / result.maps.gain) ** 2 * result.maps.temperature_k / result.maps.sigma_k
    allowance = np.sqrt(COUNT) * second_order.mean() if name == "harmonics" else 0.0
    # There is one sky for each stored draw, so all that differs is independent from sky to sky.
    for series in (unit, unit**2 - 1):
        z = series.mean(axis=0) / series.std(axis=0) * np.sqrt(COUNT)
        assert abs(z).max() < 5.5
        assert abs(z.mean()) < 0.2 + allowance


@pytest.mark.parametrize("name", ["offset", "uniform noise", "holes and a noise fit", "gaussian prior"])
def test_each_sky_has_the_stored_sums_of_its_cells(name):
    problem, (result, skies_k) = PROBLEMS[name], fitted(name)
    draws = {key: values.reshape(COUNT, -1) for key, values in result.draws.items()}
    target, gain = problem.target, draws["gain"][:, problem.gain.zones.index]
    mean_k = (target.temperature_k - draws.get("offset_k", 0.0)) / gain
    if prior := problem.sky_prior:
        share = 1 / (1 + (gain * prior.width_k / target.noise_k) ** 2)
        mean_k += share * (prior.mean_k + cmb_k(TARGET_MHZ) - mean_k)
    sums_k = np.nan_to_num(skies_k - mean_k) @ hp.ud_grade(np.eye(12), 16).T
    assert_allclose(sums_k, draws["cell_noise_k"], atol=1e-3)


@pytest.mark.parametrize("name", ["offset", "gaussian prior"])
def test_the_skies_depend_on_the_seed_and_not_on_the_threads(name):
    result = fitted(name)[0]

    def skies_k(seed, threads):
        return list(draw_skies(PROBLEMS[name], result.draws, result.sky_layout, 7, seed=seed, threads=threads))

    assert_array_equal(skies_k(1, 1), skies_k(1, 3))
    assert np.all(np.not_equal(skies_k(1, 1), skies_k(2, 1)))


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("collapsed", small_problem(free_index=True, offset=True)),
        ("collapsed", replace(small_problem(fit_noise=True), spectrum=SpectrumModel("smooth"))),
        ("gibbs", small_problem(free_index=True)),
    ],
    ids=["zones", "smooth", "gibbs"],
)
def test_the_draws_do_not_depend_on_the_threads(method, problem):
    options = SamplerOptions(method, chains=3, draws=25, record_pixels=(3, 9), warmup=5)
    one, two = (infer(problem, options, threads=threads) for threads in (1, 2))
    for name, values in one.draws.items():
        assert_array_equal(values, two.draws[name])
    assert one.evidence == two.evidence
    assert not np.array_equal(*one.draws["gain"][:2])
