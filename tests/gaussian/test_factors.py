"""Both factorisations of the latent fields, against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.data.observations import Observations
from skyrecal.data.problem import SpectrumModel
from skyrecal.model.latents import Field, Latents
from skyrecal.model.widths import VarianceTerm
from skyrecal.sampling.factors import AmplitudeFactor, DataFactor, Design, factor
from skyrecal.simulate import surveys
from skyrecal.studies.validation.cases import survey_trial

SKY_K = np.linspace(10, 30, 192)


def make_design(sizes, strength=1.0):
    """Fields of the given sizes on two channels of twelve pixels, one of them missing, and their dense matrix."""
    rng = np.random.default_rng(0)
    maps = surveys.noiseless_maps(surveys.spectrum_of(SKY_K, -2.5), (50, 80), nside=1)
    observations = Observations(survey_trial(SKY_K, [maps], SpectrumModel("fixed"), rng, subzones=1).problem)
    fields = [Field(rng.normal(size=(12, n)), rng.normal(size=2), (VarianceTerm(slice(None), 1.0),)) for n in sizes]
    weight, sigma = rng.uniform(0.5, 2, 24) * (np.arange(24) != 5), strength * rng.uniform(0.5, 2, sum(sizes))
    matrix = np.hstack([np.kron(field.response, field.spectrum[:, None]) for field in fields])
    return Design(Latents(observations, fields, []), weight, sigma), weight[:, None] * matrix * sigma


@pytest.fixture(params=[AmplitudeFactor, DataFactor])
def case(request):
    design, matrix = make_design((4, 6) if request.param is AmplitudeFactor else (20, 30))
    chosen = factor(design)
    assert type(chosen) is request.param
    return chosen, matrix, np.linalg.inv(np.eye(matrix.shape[1]) + matrix.T @ matrix)


def fitted(chosen, data):
    left, amplitudes = data.copy(), np.zeros((len(data), chosen.design.latents.size))
    chosen.fit(left, amplitudes)
    return left, amplitudes


def test_the_fit_and_the_determinant(case):
    chosen, matrix, covariance = case
    data = np.random.default_rng(1).normal(size=(3, len(matrix)))
    left, amplitudes = fitted(chosen, data)
    assert_allclose(amplitudes, data @ matrix @ covariance, atol=1e-10)
    assert_allclose(left, data - amplitudes @ matrix.T, atol=1e-10)
    assert 2 * np.log(chosen.upper.diagonal()).sum() == pytest.approx(-np.linalg.slogdet(covariance)[1])


def test_the_variances(case):
    chosen, matrix, covariance = case
    variance, leverage = chosen.diagonals()
    assert_allclose(variance, covariance.diagonal(), atol=1e-10)
    assert_allclose(leverage(), (matrix @ covariance @ matrix.T).diagonal(), atol=1e-10)
    parts = [slice(2, 5), slice(5, len(covariance))]
    for part, measured in zip(parts, chosen.measured(parts), strict=True):
        assert_allclose(measured, (np.eye(len(covariance)) - covariance)[part, part], atol=1e-10)


@pytest.mark.parametrize("first", [0, 4])
def test_the_draws_have_the_posterior_covariance(case, first):
    chosen, _, covariance = case
    count, root = 20_000, np.linalg.cholesky(covariance[first:, first:])
    white = np.linalg.solve(root, chosen.fluctuation(np.random.default_rng(2), count, first).T)
    assert_allclose(white @ white.T / count, np.eye(len(white)), atol=5 * np.sqrt(2 / count))


def test_precise_data_keep_their_chi_square():
    design, matrix = make_design((8, 40), strength=1e4)
    design.sigma[8:] *= 1e-4
    matrix[:, 8:] *= 1e-4
    rng = np.random.default_rng(3)
    data = matrix @ rng.normal(size=48) + rng.normal(size=24)
    stacked = np.vstack([matrix, np.eye(48)])
    expected = np.linalg.lstsq(stacked, np.append(data, np.zeros(48)))[1][0]
    chosen = factor(design)
    assert type(chosen) is DataFactor
    assert sum((part**2).sum() for part in fitted(chosen, data[None])) == pytest.approx(expected, rel=1e-8)
