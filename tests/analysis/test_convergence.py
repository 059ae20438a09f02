import numpy as np
import pandas as pd
import pytest

from skyrecal.analysis.summary import judge
from skyrecal.paper.diagnostics import effective_sample_size, r_hat


def verdict(draws, parameter="gain"):
    good = pd.DataFrame({"parameter": ["gain"], "label": [-1], "ess": [1e4], "r_hat": [1.0]})
    columns = {"label": range(draws.shape[2]), "ess": effective_sample_size(draws), "r_hat": r_hat(draws)}
    return judge(pd.concat([good, pd.DataFrame({"parameter": parameter, **columns})]))


def independent(length=200, seed=0):
    return np.random.default_rng(seed).normal(size=(2, length, 70))


def test_good_chains_pass_reliably():
    """The ESS is a noisy estimate, so about one such run in a hundred is failed by chance."""
    assert np.mean([verdict(independent(seed=seed)).warning is None for seed in range(60)]) >= 0.95


@pytest.mark.parametrize("length", [1, 3, 4, 20, 50])
def test_short_chains_fail(length):
    assert "not converged" in verdict(independent(length)).warning


@pytest.mark.parametrize("parameter", ["gain", "offset_k", "index", "reference_scale", "zero_level_k"])
@pytest.mark.parametrize(
    "spoil", [np.zeros_like, np.cumsum, lambda chain: chain + 1, lambda chain: 4 * chain], ids=range(4)
)
def test_one_stuck_wandering_shifted_or_wider_chain_fails_by_name(parameter, spoil):
    draws = independent()
    draws[0, :, 41] = spoil(draws[0, :, 41])
    assert f"{parameter}[41]" in verdict(draws, parameter).warning
