"""A scale that only the gains' prior holds, beside precise maps that measure hundreds of modes: a closed form."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import surveys
from skyrecal.data.problem import GainModel, Problem, SamplerOptions, SpectrumModel, Target
from skyrecal.inference.infer import infer
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.sky.pixels import parent_pixels
from skyrecal.sky.spectra import cmb_k

TRUE_SCALE, GAIN_SIGMA, SCALE_SIGMA, N_ZONES = 1.03, 0.017, 0.03, 12
# The data give the mean gain over the scale, and the gains' prior gives their mean.
MEASURED, ERROR = TRUE_SCALE - 1, TRUE_SCALE * GAIN_SIGMA / np.sqrt(N_ZONES)


@cache
def fitted(scale_sigma):
    """The sky has one spectrum, so the usual widths are far too large. There is no CMB, which would tell the scale."""
    rng, sky_k, zones = np.random.default_rng(0), builtin_sky(8), surveys.zones_of(parent_pixels(8, 1))
    target = Target(rng.normal(sky_k, 0.3), np.full(768, 0.3), 408.0, includes_cmb=False)
    maps = surveys.noiseless_maps(surveys.spectrum_of(TRUE_SCALE * sky_k, -2.52), (60, 100, 200, 408), nside=4)
    channels = tuple(replace(own, temperature_k=own.temperature_k - cmb_k(own.frequency_mhz)) for own in maps.data)
    reference = surveys.with_noise(replace(maps, data=channels, includes_cmb=False, scale_sigma=scale_sigma), rng)
    problem = Problem(target, (reference,), GainModel(zones, GAIN_SIGMA), None, SpectrumModel("smooth"), ideal=True)
    return infer(problem, SamplerOptions(chains=2, draws=300))


def log_bayes_factor():
    """To first order in the scale's error, as the diagnosis is. At 3% the second order is under a tenth."""
    return stats.norm.logpdf(MEASURED, scale=np.hypot(ERROR, SCALE_SIGMA)) - stats.norm.logpdf(MEASURED, scale=ERROR)


def test_the_spectrum_s_fields_do_not_drag_the_scale_down():
    expected = 1 + MEASURED / (1 + (ERROR / SCALE_SIGMA) ** 2)
    assert fitted(SCALE_SIGMA).draws["reference_scale"].mean() == pytest.approx(expected, abs=ERROR / 3)


def test_the_evidence_gains_what_the_priors_say():
    gained = fitted(SCALE_SIGMA).evidence.log_evidence - fitted(0.0).evidence.log_evidence
    assert gained == pytest.approx(log_bayes_factor(), rel=0.2)


def test_the_diagnosis_foresees_that_gain():
    (suspect,) = (own for own in fitted(0.0).findings.diagnosis if own.key == "scale_sigma")
    assert suspect.log_evidence_gain == pytest.approx(log_bayes_factor(), rel=0.2)
