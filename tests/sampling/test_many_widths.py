"""The nodes' integral over dozens of inferred widths, against a chain that visits the widths themselves."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from skyrecal.data.problem import GainModel, Problem, SpectrumModel
from skyrecal.model.linear import value_slopes
from skyrecal.results.summarise import summarise
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.sampling.sample import sample
from skyrecal.simulate import emission, fields, surveys
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.pixels import parent_pixels

CHANNELS_MHZ, N_LST, N_ZONES, STEPS = np.array([70.0, 150.0]), 8, 12, 2500


def drifting_sites(rng):
    sky_k, zones = builtin_sky(4), surveys.zones_of(parent_pixels(4, 1))
    spectra = emission.random_spectra(sky_k, rng)
    spectrum = surveys.spectrum_of(sky_k, spectra.index, spectra.curvature)
    references = []
    for latitude_deg in np.linspace(-70, 70, 10):
        site = surveys.noiseless_scan(spectrum, GaussianBeam(50), latitude_deg, CHANNELS_MHZ, n_lst=N_LST)
        drift = fields.about(0.01, rng) * fields.drift(site.data.lst_h[:N_LST], CHANNELS_MHZ, rng).ravel()
        signal_k = site.data.temperature_k * (1 + drift)
        scan = replace(site.data, temperature_k=signal_k, noise_k=0.003 * signal_k)
        references.append(surveys.with_noise(replace(site, data=scan, correlated_error_fraction=0.01), rng))
    target = surveys.observe_target(sky_k, rng.normal(1, 0.05, N_ZONES)[zones.index], rng, noise_k=0.1)
    return Problem(target, tuple(references), GainModel(zones, 0.05), None, SpectrumModel(), fit_noise=True)


def by_a_chain(mode, rng):
    """The gains' means and standard deviations. Each proposal keeps the Gaussian at the widths' mode invariant."""
    root = np.linalg.cholesky(np.linalg.inv(mode.scale_precision))
    to_values = value_slopes(mode.local, mode.gaussian.mean)
    position, here, moments = np.zeros(len(root)), mode.linear, []
    for _ in range(STEPS):
        proposed = 0.85 * position + np.sqrt(1 - 0.85**2) * rng.standard_normal(len(root))
        there = here.at(mode.log_scales + root @ proposed)
        gain = there.log_evidence - here.log_evidence + (proposed @ proposed - position @ position) / 2
        if gain + rng.standard_exponential() > 0:
            position, here = proposed, there
        moments.append([here.values, ((to_values @ here.root) ** 2).sum(axis=1)])
    means, variances = np.transpose(moments[STEPS // 10 :], (1, 0, 2))
    return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))


def test_the_nodes_agree_with_a_chain_and_own_up_to_any_tempering():
    rng, options = np.random.default_rng(0), SamplerOptions(chains=2, draws=2000)
    chains = sample(drifting_sites(rng), options)
    with threadpool_limits(1):
        result = summarise(chains, options, 0.0)
        mean, sd = by_a_chain(chains.mode, rng)
    assert len(chains.mode.log_scales) >= 30
    gains = result.draws["gain"].reshape(-1, N_ZONES)
    shifts, ratios = (gains.mean(axis=0) - mean) / sd, gains.std(axis=0) / sd
    print(f"\n{len(chains.mode.log_scales)} widths: shifts {shifts.round(2)}, ratios {ratios.round(2)}")
    # Either of these would take one or two points from the coverage of 95% intervals.
    assert np.sqrt(np.mean(shifts**2)) < 0.3
    assert abs(ratios - 1).max() < 0.1
    assert any("tempered" in note for note in result.notes) == (result.statistics["tempering"] < 1)
