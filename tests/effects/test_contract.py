"""Every effect's columns are the derivatives of its exact form."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brute_force import small_problem
from effect_contract import Expanded, full_problem, maps, plain_problem, scan
from skyrecal.data.inputs import Inputs
from skyrecal.effects.background import Background
from skyrecal.effects.bright_sources import BrightSources
from skyrecal.effects.noise import Noise
from skyrecal.effects.sky_fields import SkyEffect
from skyrecal.errors import InputError
from skyrecal.model import effects
from skyrecal.results.infer import infer
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sky.beams import GaussianBeam

PLAIN = plain_problem(scan(GaussianBeam(45.0)), maps(GaussianBeam(60.0)))
PROBLEMS = {
    "smooth": full_problem(variations="joint"),
    "separate": replace(PLAIN, spectrum=replace(PLAIN.spectrum, model="smooth", variations="separate")),
    "zones": full_problem("zones", fit_curvature=True),
    "harmonics": replace(PLAIN, gain=replace(PLAIN.gain, harmonic_lmax=2)),
}
TOLERANCE = 2e-3  # the beams' columns are themselves differences, of the sky's three leading spectra
LOOSER = {BrightSources: 0.05}  # the columns take a source as a point, and on this coarse sky it is 20 degrees wide


@cache
def expanded(name):
    return Expanded(PROBLEMS[name])


@pytest.mark.parametrize("kind", [kind for kind in effects.EFFECTS if kind is not Noise])
def test_the_columns_match_finite_differences(kind):
    found = {(name, term): value for name in PROBLEMS for term, value in expanded(name).mismatches(kind).items()}
    assert found, "switch this effect on in `full_problem`"
    assert not {key: value for key, value in found.items() if not value < LOOSER.get(kind, TOLERANCE)}


def test_the_contract_fails_for_an_exact_form_that_is_one_per_cent_off(monkeypatch):
    def apply(self, signal, values):
        return SkyEffect.apply(self, signal, {name: 1.01 * own for name, own in values.items()})

    monkeypatch.setattr(Background, "apply", apply)
    assert min(expanded("smooth").mismatches(Background).values()) > TOLERANCE


@pytest.mark.parametrize("fit_noise", [False, True])
def test_the_floor_of_the_noise_scales_with_the_model_and_not_the_data(fit_noise):
    """Noise has no columns. These data are far from the model: the same at every time, and zero in one sample."""
    reference = scan(GaussianBeam(45.0), model_error_fraction=0.02, scale=1.1)
    reference.data.temperature_k[0] = 0.0
    point = Expanded(replace(plain_problem(reference), fit_noise=fit_noise))
    terms, model_k = point.local.terms, point.local.exact_signal(point.values).data_k
    variance = terms.noise_variance.at(np.log([scale.median for scale in terms.scales]))
    assert_allclose(variance, point.model.observations.noise_k**2 + (0.02 * model_k) ** 2, rtol=1e-6)


def test_a_trial_switches_its_own_effect_on_and_no_other():
    def on(problem):
        return {type(effect) for effect in effects.active_effects(Inputs(problem))}

    trials = {kind: trial for kind in effects.EFFECTS if (trial := kind(Inputs(PLAIN)).trial())}
    assert len(trials) >= 12
    for kind, trial in trials.items():
        assert on(trial.problem) - on(PLAIN) == {kind}
        assert kind(Inputs(trial.problem)).trial() is None


def test_gibbs_refuses_an_effect_that_it_does_not_know(monkeypatch):
    class Invented(Background):
        key = "invented"

        def is_on(self):
            return True

    monkeypatch.setattr(effects, "EFFECTS", [*effects.EFFECTS, Invented])
    with pytest.raises(InputError, match="gibbs .* does not fit these: invented\\."):
        infer(small_problem(), SamplerOptions("gibbs", chains=1, draws=4))
