"""The factorisations of the Gaussian terms, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.data.observations import Observations
from skyrecal.data.problem import SpectrumModel
from skyrecal.gaussian.factors import AmplitudeFactor, DataFactor, Design, factor
from skyrecal.gaussian.marginal import Marginal
from skyrecal.gaussian.pixel_blocks import BlockFactor
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term, Terms
from skyrecal.simulate import surveys
from skyrecal.studies.validation.cases import survey_trial

SKY_K = np.linspace(10, 30, 192)


def make_design(sizes, strength=1.0):
    """Fields of the given sizes on two channels of twelve pixels, one of them missing, and their dense matrix."""
    rng = np.random.default_rng(0)
    maps = surveys.noiseless_maps(surveys.spectrum_of(SKY_K, -2.5), (50, 80), nside=1)
    observations = Observations(survey_trial(SKY_K, [maps], SpectrumModel("fixed"), rng, subzones=1).problem)
    columns = [Columns(rng.normal(size=(12, n)), rng.normal(size=2)) for n in sizes]
    terms = [Term(str(number), (own,), (VarianceTerm(1.0),)) for number, own in enumerate(columns)]
    weight, sigma = rng.uniform(0.5, 2, 24) * (np.arange(24) != 5), strength * rng.uniform(0.5, 2, sum(sizes))
    matrix = np.hstack([np.kron(own.patterns, own.spectrum[:, None]) for own in columns])
    return Design(Terms(observations, terms, []), weight, sigma), weight[:, None] * matrix * sigma


def survey_design():
    """Two surveys that overlap in a few pixels, one with two channels, beside wide maps; and the dense matrix."""
    rng = np.random.default_rng(0)
    sky_k = np.linspace(10, 30, 3072)

    def survey(name, frequencies_mhz, pixels):
        whole = surveys.noiseless_maps(
            surveys.spectrum_of(sky_k, -2.5), frequencies_mhz, fwhm_deg=5, nside=16, name=name
        )
        kept = np.isin(np.arange(3072), pixels)
        return replace(
            whole, data=tuple(replace(c, temperature_k=np.where(kept, c.temperature_k, np.nan)) for c in whole.data)
        )

    wide = surveys.noiseless_maps(surveys.spectrum_of(sky_k, -2.5), (60,), nside=1)
    references = [survey("first", (50, 80), [0, 1, 2, 4]), wide, survey("second", (150,), [1, 2, 3, 4, 5])]
    observations = Observations(survey_trial(sky_k, references, SpectrumModel("smooth"), rng, subzones=1).problem)
    row = np.concatenate([np.repeat(np.arange(4), 2), 4 + np.arange(17)])
    columns = [Columns(observations.in_pixels(rng.normal(size=21))[:, :6], rng.normal(size=4)) for _ in range(2)]
    columns += [Columns(rng.normal(size=(21, 3)), rng.normal(size=4)), Columns(rng.normal(size=(5, 2)), np.ones(4), 16)]
    terms = [Term(str(number), (own,), (VarianceTerm(rng.uniform(0.5, 2)),)) for number, own in enumerate(columns)]
    patterns = [columns[0].patterns.toarray(), columns[1].patterns.toarray(), columns[2].patterns]
    patterns.append(np.vstack([np.zeros((16, 2)), columns[3].patterns]))
    matrix = np.hstack(
        [p[row] * c.spectrum[observations.channel, None] for p, c in zip(patterns, columns, strict=True)]
    )
    marginal = Marginal(
        Terms(observations, terms, [VarianceTerm(rng.uniform(0.5, 2, 25))]).using(row != 18), np.zeros(0)
    )
    return marginal, marginal.weight[:, None] * matrix * marginal.sigma


@pytest.fixture(params=[AmplitudeFactor, DataFactor, BlockFactor])
def case(request):
    if request.param is BlockFactor:
        marginal, matrix = survey_design()
        chosen = marginal.factor
    else:
        design, matrix = make_design((4, 6) if request.param is AmplitudeFactor else (20, 30))
        chosen = factor(design)
    assert type(chosen) is request.param
    return chosen, matrix, np.linalg.inv(np.eye(matrix.shape[1]) + matrix.T @ matrix)


def fitted(chosen, data):
    left, amplitudes = data.copy(), np.zeros((len(data), chosen.design.terms.size))
    chosen.fit(left, amplitudes)
    return left, amplitudes


def test_the_fit_and_the_determinant(case):
    chosen, matrix, covariance = case
    data = np.random.default_rng(1).normal(size=(3, len(matrix)))
    left, amplitudes = fitted(chosen, data)
    assert_allclose(amplitudes, data @ matrix @ covariance, atol=1e-10)
    assert_allclose(left, data - amplitudes @ matrix.T, atol=1e-10)
    assert 2 * chosen.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])


def test_the_variances(case):
    chosen, _, covariance = case
    first = chosen.design.terms.n_local + 4
    identity, root = np.eye(len(covariance)), chosen.trailing_root(first)
    assert_allclose(chosen.explained(identity), identity - covariance, atol=1e-10)
    assert_allclose(root @ root.T, covariance[first:, first:], atol=1e-10)


def test_the_draws_have_the_posterior_covariance(case):
    chosen, _, covariance = case
    count, root = 20_000, np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, chosen.fluctuation(np.random.default_rng(2), count).T)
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
