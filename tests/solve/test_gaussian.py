"""The one Gaussian, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse, stats

from skyrecal.solve.gaussian import Gaussian, LinearModel
from skyrecal.solve.noise import Block, Noise, outlier_variance
from skyrecal.solve.priors import Prior, Priors

LOCAL = [Prior(1.0), Prior(0.7)]
seeds = st.integers(0, 1000)


def random_block(rng, n_data, amplitudes):
    """It has white noise, and an amplitude for each of a few small groups of data."""
    grouped = sparse.csr_array((rng.normal(size=n_data), (np.arange(n_data), rng.integers(n_data // 2, size=n_data))))
    return Block(
        amplitudes=amplitudes,
        jacobian=rng.normal(size=(n_data, len(amplitudes))),
        residual=rng.normal(size=n_data),
        unit=rng.uniform(1, 5, n_data),
        local_columns=sparse.hstack([sparse.diags_array(rng.uniform(0.5, 2, n_data)), grouped], format="csr"),
        local_prior=np.repeat([0, 1], [n_data, grouped.shape[1]]),
        extra_variance=rng.uniform(0, 0.2, n_data),
        curvature_along=lambda directions: 0.0,
    )


def local_sigma(block):
    return np.array([prior.sigma for prior in LOCAL])[block.local_prior]


def dense_noise(block):
    columns = block.local_columns.toarray() * local_sigma(block)
    return columns @ columns.T + np.diag(block.extra_variance)


def random_model(rng, n_data, size):
    """Two blocks, of which one sees only some amplitudes. The first amplitude is held at its prior's mean."""
    some = np.union1d(np.flatnonzero(rng.random(size) < 0.6), [0])
    blocks = [random_block(rng, n_data, own) for own in (np.arange(size), some)]
    priors = Priors([Prior(0.0, 2.0), Prior(rng.uniform(0.3, 3, size - 1), 0.5)], [1, size - 1], LOCAL)
    return LinearModel(priors, blocks, np.append(2.0, rng.normal(size=size - 1)), np.zeros(size))


def dense(model):
    """The Jacobian, the noise's covariance, and the data less what the prior's mean gives."""
    jacobian = np.vstack([block.jacobian @ np.eye(len(model.origin))[block.amplitudes] for block in model.blocks])
    residual = np.concatenate([block.residual for block in model.blocks])
    noise = linalg.block_diag(*map(dense_noise, model.blocks))
    return jacobian, noise, residual + jacobian @ (model.origin - model.priors.mean)


@given(st.integers(2, 20), st.integers(2, 30), seeds)
@example(2, 2, 1)  # a block with no free amplitude
def test_it_is_the_dense_posterior(n_data, size, seed):
    model = random_model(np.random.default_rng(seed), n_data, size)
    gaussian = Gaussian(model, {})
    jacobian, noise, data = dense(model)
    prior = np.diag(model.priors.sigma_at({}) ** 2)
    total = jacobian @ prior @ jacobian.T + noise
    estimator = prior @ jacobian.T @ np.linalg.inv(total)

    assert_allclose(gaussian.mean, model.priors.mean + estimator @ data, atol=1e-9)
    assert_allclose(gaussian.root() @ gaussian.root().T, prior - estimator @ jacobian @ prior, atol=1e-9)
    assert_allclose(gaussian.share_measured, (estimator @ jacobian).diagonal(), atol=1e-9)
    assert np.concatenate(gaussian.influence[1]).sum() == pytest.approx(np.trace(estimator @ jacobian))
    of_units = sum(np.log(block.unit).sum() for block in model.blocks)
    assert gaussian.log_evidence == pytest.approx(stats.multivariate_normal(cov=total).logpdf(data) - of_units)


@given(seeds)
def test_a_further_slope_moves_the_mean_by_the_covariance(seed):
    rng = np.random.default_rng(seed)
    gaussian = Gaussian(random_model(rng, 8, 5), {})
    slope = rng.normal(size=5)
    expected = gaussian.mean - gaussian.root() @ gaussian.root().T @ slope
    assert_allclose(gaussian.with_volume_slope(slope).mean, expected, atol=1e-10)


@given(seeds)
def test_weighing_a_held_amplitude_foretells_the_fit_that_frees_it(seed):
    model = random_model(np.random.default_rng(seed), 8, 5)
    held = Gaussian(model, {})
    free = Gaussian(replace(model, priors=replace(model.priors, shared=[Prior(1.0, 2.0), model.priors.shared[1]])), {})
    ((information,),), (pull,), response = held.weigh(np.array([0]))
    change = pull / (1 + information)
    assert_allclose(free.mean, held.mean + change * (response[:, 0] + np.eye(5)[0]), atol=1e-10)
    assert free.log_evidence - held.log_evidence == pytest.approx((pull * change - np.log1p(information)) / 2)


def test_data_good_to_a_millionth_leave_the_weak_directions_right():
    rng = np.random.default_rng(0)
    left, right = (np.linalg.qr(rng.normal(size=(8, 8)))[0] for _ in range(2))
    strengths = np.geomspace(1e6, 0.1, 8)
    block = replace(random_block(rng, 8, np.arange(8)), jacobian=left * strengths @ right.T, extra_variance=np.ones(8))
    priors = Priors([Prior()], [8], [Prior(0.0)] * 2)
    gaussian = Gaussian(LinearModel(priors, [block], np.zeros(8), np.zeros(8)), {})
    assert_allclose(gaussian.share_measured, right**2 @ (strengths**2 / (1 + strengths**2)), atol=0.01)


def test_the_local_amplitudes_have_their_dense_posterior():
    rng = np.random.default_rng(0)
    block = random_block(rng, 6, np.arange(2))
    noise = Noise(block, LOCAL, {})
    cross = (block.local_columns.toarray() * local_sigma(block) ** 2).T
    estimator = cross @ np.linalg.inv(dense_noise(block))
    draws = noise.local_draws(np.tile(block.residual[:, None], 200_000), rng)
    assert_allclose(noise.local_mean(block.residual) * local_sigma(block), estimator @ block.residual)
    assert_allclose(draws.mean(axis=1), estimator @ block.residual, atol=0.01)
    assert_allclose(np.cov(draws), np.diag(local_sigma(block) ** 2) - estimator @ cross.T, atol=0.01)


@pytest.mark.parametrize(("misfit", "group", "expected"), [(1, 0, [7]), (30, 0, []), (1, -1, [])])
def test_a_spike_is_an_outlier_but_a_general_misfit_is_not(misfit, group, expected):
    rng = np.random.default_rng(0)
    block = random_block(rng, 200, np.arange(2))
    residual = misfit * np.linalg.cholesky(dense_noise(block)) @ rng.standard_normal(200)
    residual[7] += 20
    variance = np.zeros(200)
    for _ in range(3):  # at first it casts suspicion on its neighbours too
        noise = Noise(block.with_extra(block.extra_variance + variance), LOCAL, {})
        variance = outlier_variance(noise, residual, variance, np.full(200, group))
    assert np.flatnonzero(variance).tolist() == expected
