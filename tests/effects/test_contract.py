"""Every effect's columns are the derivatives of its exact form."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from brute_force import small_problem
from effect_contract import (
    BEAM_ERRORS,
    Expanded,
    full_problem,
    maps,
    plain_problem,
    references_for,
    scan,
    uneven_problem,
)
from skyrecal.data.inputs import Inputs
from skyrecal.data.problem import SpectrumModel
from skyrecal.effects import sky_fields
from skyrecal.effects.background import Background
from skyrecal.effects.bright_sources import BrightSources
from skyrecal.effects.free_free import FreeFree
from skyrecal.effects.interface import Effect, Expansion
from skyrecal.effects.noise import Noise
from skyrecal.effects.offset import OffsetZones
from skyrecal.effects.sky_fields import SkyEffect
from skyrecal.effects.smooth_spectrum import SmoothSpectrum
from skyrecal.effects.target_sidelobes import TargetSidelobes
from skyrecal.effects.zero_level import ZeroLevel
from skyrecal.errors import InputError
from skyrecal.gaussian.scales import VarianceTerm
from skyrecal.gaussian.terms import Columns, Term
from skyrecal.model import effects
from skyrecal.results.infer import infer
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.site import Ground, Ionosphere

PLAIN = plain_problem(scan(GaussianBeam(45.0)), maps(GaussianBeam(60.0)))
SITE = {"ground": Ground(0.01, 0.01), "ionosphere": Ionosphere(0.01, 0.005)}
PROBLEMS = {
    "smooth": full_problem(variations="joint"),
    "separate": replace(plain_problem(*references_for("smooth")), spectrum=SpectrumModel(variations="separate")),
    "zones": full_problem("zones", fit_curvature=True),
    "site": replace(
        plain_problem(scan(GaussianBeam(70.0), scale=1.1, **SITE), maps(GaussianBeam(60.0))),
        spectrum=SpectrumModel("fixed", monopole_sigma_k=0.3),
    ),
    "harmonics": replace(PLAIN, gain=replace(PLAIN.gain, harmonic_lmax=2)),
    "uneven": uneven_problem(),
}
TOLERANCE = 2e-3  # the beams' columns are themselves differences, of the sky's three leading spectra
LOOSER = {
    BrightSources: 0.05,  # the columns take a source as a point, and on this coarse sky it is 20 degrees wide
    SmoothSpectrum: 0.03,  # their fields keep the modes of the stated beams and sky, which this point has left
    FreeFree: 0.03,
    OffsetZones: 0.05,  # its columns leave the fitted gain field out on purpose,
    TargetSidelobes: 0.2,  # these the steps between the zones' gains and offsets too,
    ZeroLevel: 0.1,  # and these take the fitted spectrum in
}
SITE_TOLERANCE = 0.03  # the columns take each channel's mean transmission, which the ionosphere varies with LST
LEVELS_TOLERANCE = 0.1  # under "separate", the columns leave out that the levels of brightness follow the gains


@cache
def expanded(name):
    """With every mode of the fields, where a fit leaves the faintest to their prior."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sky_fields, "_FAINTEST", 1e-12)
        point = Expanded(PROBLEMS[name])
        assert point.local.terms.size
    return point


@pytest.mark.parametrize("kind", [kind for kind in effects.EFFECTS if kind is not Noise])
def test_the_columns_match_finite_differences(kind):
    found = {(name, term): value for name in PROBLEMS for term, value in expanded(name).mismatches(kind).items()}
    assert found, "switch this effect on in `full_problem`"
    for (name, term), value in found.items():
        if kind.stage == "beam" and name == "smooth":
            continue  # these columns leave the spectrum's fields out on purpose: see the next test
        tolerance = SITE_TOLERANCE if name == "site" else LOOSER.get(kind, TOLERANCE)
        moves_levels = name == "separate" and kind.stage == "target"
        assert value < (LEVELS_TOLERANCE if moves_levels else tolerance), (name, term)


@pytest.mark.parametrize("kind", [kind for kind in effects.EFFECTS if kind.stage == "beam"])
def test_a_beams_columns_are_exact_under_a_smooth_spectrum_whose_fields_are_zero(kind):
    problem = replace(plain_problem(*references_for("smooth", **BEAM_ERRORS)), spectrum=SpectrumModel())
    assert max(Expanded(problem, sky_reach=0.0).mismatches(kind).values()) < TOLERANCE


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_mean_is_the_exact_form_at_a_moved_origin(name):
    assert expanded(name).mean_mismatch() < TOLERANCE


class Opacity(Effect):
    """A receiver's effect that is not linear: the data are dimmed by exp(-opacity (100 MHz / frequency)^2)."""

    key, stage = "opacity", "receiver"

    def is_on(self):
        return True

    def expansions(self):
        return {"opacity": Expansion(np.array([0.02]), 1e-3, 0.01)}

    def apply(self, signal, values):
        observations = self.inputs.observations
        depth = values["opacity"] * (100 / observations.frequency_mhz[observations.channel]) ** 2
        return replace(signal, data_k=signal.data_k * np.exp(-depth))

    def terms(self, about):
        spectrum = -about.spectra[0] * (100 / self.inputs.observations.frequency_mhz) ** 2
        return [Term("opacity", (Columns(about.seen_sky_k, spectrum),), (VarianceTerm(0.01**2),), 0.02)]


@pytest.mark.parametrize("model", ["fixed", "smooth"])
def test_the_mean_holds_a_receivers_effect_that_is_not_linear(monkeypatch, model):
    """It takes 12% from the lowest channel."""
    monkeypatch.setattr(effects, "EFFECTS", [*effects.EFFECTS, Opacity])
    assert Expanded(replace(PLAIN, spectrum=SpectrumModel(model))).mean_mismatch() < 1e-6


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
