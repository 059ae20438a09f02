"""The mean gain and the offset, where the data hold them weakly: against the prior, and against the truth."""

from dataclasses import replace
from itertools import product

import healpy as hp
import numpy as np
import pytest

import surveys
from skyrecal.data.problem import GainModel, OffsetModel, Problem, SamplerOptions, SpectrumModel, Target
from skyrecal.forward.model import ForwardModel
from skyrecal.inference.infer import infer
from skyrecal.simulate.fields import smooth_field
from skyrecal.sky.pixels import parent_pixels
from skyrecal.sky.spectra import cmb_k

N_ZONES, PRIOR_SIGMA = 48, 0.1


def test_a_mean_gain_that_the_data_cannot_tell_keeps_its_prior():
    """There is one frequency."""
    rng, z = np.random.default_rng(0), hp.pix2vec(8, np.arange(768))[2]
    sky_k, zones, gains = 20 + 30 * np.exp(-9 * z**2), surveys.zones_of(parent_pixels(8, 2)), rng.normal(1, 0.1, 48)
    # With the CMB in it, the target's contrast would tell its gain.
    target = Target(rng.normal(gains[zones.index] * sky_k, 0.01), np.full(768, 0.01), 408.0, includes_cmb=False)
    maps = surveys.noiseless_maps(surveys.spectrum_of(sky_k, -2.52), [100.0], fwhm_deg=20, nside=4, noise_k=0.5)
    spectrum = SpectrumModel("smooth", index_sigma=1.0, variation_scale=1e-3)
    problem = Problem(target, (surveys.with_noise(maps, rng),), GainModel(zones, PRIOR_SIGMA), None, spectrum)
    found = infer(problem, SamplerOptions(chains=2, draws=1000)).draws["gain"]

    # The data fix the gains' ratios. A wide prior on the index is flat in the logarithm of their common factor.
    log_gains = np.log(found).mean(axis=2)
    assert log_gains.mean() == pytest.approx(0, abs=0.15 * PRIOR_SIGMA / np.sqrt(N_ZONES))
    assert log_gains.std() == pytest.approx(PRIOR_SIGMA / np.sqrt(N_ZONES), rel=0.1)


def offset_bias():
    """The mean of error / sigma, over opposite fields of gain and with no noise. All that is linear in them cancels."""
    rng = np.random.default_rng(0)
    sky_k = 20 + 15 * np.exp(-9 * hp.pix2vec(8, np.arange(768))[2] ** 2)
    whole = surveys.zones_of(np.zeros(768, int))
    maps = surveys.noiseless_maps(surveys.spectrum_of(sky_k, -2.52), [100.0], fwhm_deg=20, nside=4, noise_k=0.5)
    errors = []
    for field, sign in product([smooth_field(8, rng, 18.0) for _ in range(4)], (1, -1)):
        gain = np.exp(sign * 0.06 * field)
        target = Target(gain * (sky_k + cmb_k(408.0)), np.full(768, 0.01), 408.0, includes_cmb=True)
        calibration = GainModel(whole, 0.3, field_sigma=0.06), OffsetModel(whole, 10.0)
        problem = Problem(target, (maps,), *calibration, SpectrumModel("fixed"), ideal=True)
        offset_k = infer(problem, SamplerOptions(chains=1, draws=400)).draws["offset_k"]
        errors.append(offset_k.mean() / offset_k.std())
    return np.mean(errors)


def test_a_gain_field_does_not_drag_the_offset_down():
    """The square of each field still scatters by about 0.7 sigma."""
    assert abs(offset_bias()) < 3 * 0.7 / np.sqrt(4)


def test_that_bias_comes_back_without_the_volume_term(monkeypatch):
    whole = ForwardModel.linearise

    def flat(model, amplitudes):
        return [replace(block, curvature_along=lambda directions: 0.0) for block in whole(model, amplitudes)]

    monkeypatch.setattr(ForwardModel, "linearise", flat)
    assert offset_bias() < -2
