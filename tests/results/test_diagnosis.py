"""The diagnosis against the evidence of the fit that it advises."""

from dataclasses import replace

import numpy as np
import pytest

from four_sites import INDEX, SITES_DEG, SKY_K, mock
from skyrecal.results.infer import infer
from skyrecal.sampling.interface import SamplerOptions
from skyrecal.simulate import surveys
from skyrecal.sky.beams import GaussianBeam

OPTIONS = SamplerOptions(chains=2, draws=200)


def drifting_site(latitude_deg, rng):
    """Its drift is slow, so the usual size of the prior's quick part only costs evidence."""
    site = surveys.noiseless_scan(surveys.spectrum_of(SKY_K, INDEX), GaussianBeam(40.0), latitude_deg, (60, 120))
    scan = site.data
    drift = 0.005 * np.sin(2 * np.pi * (scan.lst_h / 24 + rng.random()) + np.log(scan.frequency_mhz))
    scan = replace(scan, temperature_k=scan.temperature_k * (1 + drift), noise_k=0.0005 * scan.temperature_k)
    return surveys.with_noise(replace(site, data=scan), rng)


def test_an_effect_is_weighed_at_the_sizes_that_a_fit_would_infer():
    rng = np.random.default_rng(0)
    problem = replace(mock(rng), references=tuple(drifting_site(site, rng) for site in SITES_DEG))
    without = infer(problem, OPTIONS)
    first = without.diagnosis[0]
    assert first.key == "correlated_error_fraction" and len(first.references) == len(SITES_DEG)
    advised = tuple(replace(own, correlated_error_fraction=first.value) for own in problem.references)
    gained = infer(replace(problem, references=advised), OPTIONS).evidence.log_evidence - without.evidence.log_evidence
    # The diagnosis takes the eight sizes at their best, and so leaves out a volume of about one for each.
    assert first.log_evidence_gain == pytest.approx(gained + 8, abs=8)
