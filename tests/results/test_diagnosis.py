"""The diagnosis against a dense Gaussian model, written from the docs."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from scipy import linalg

import surveys
from four_sites import INDEX, NSIDE, SITES_DEG, SKY_K, ZONES, mock
from skyrecal.data.problem import SamplerOptions
from skyrecal.inference.infer import infer
from skyrecal.sky.beams import GaussianBeam
from skyrecal.sky.spectra import cmb_k

OPTIONS = SamplerOptions(chains=2, draws=200)
FWHM_DEG = 40.0
PARTS = ((1.0, 0.35), (3.0, 0.7))  # the correlation lengths of a scan's errors, in hours and in ln(frequency)


def drifting_site(latitude_deg, rng):
    """Its drift is slow, so the usual size of the prior's quick part only costs evidence."""
    site = surveys.noiseless_scan(surveys.spectrum_of(SKY_K, INDEX), GaussianBeam(FWHM_DEG), latitude_deg, (60, 120))
    scan = site.data
    drift = 0.005 * np.sin(2 * np.pi * (scan.lst_h / 24 + rng.random()) + np.log(scan.frequency_mhz))
    scan = replace(scan, temperature_k=scan.temperature_k * (1 + drift), noise_k=0.0005 * scan.temperature_k)
    return surveys.with_noise(replace(site, data=scan), rng)


def response(scan):
    """From the sky at 408 MHz to the scan, with shape (datum, pixel)."""
    directions = hp.Rotator(coord="GC").mat @ hp.pix2vec(NSIDE, np.arange(len(SKY_K)))
    cosine = hp.ang2vec(15 * scan.lst_h, np.full(len(scan.lst_h), scan.latitude_deg), lonlat=True) @ directions
    power = (cosine > 0) * 0.5 ** (2 * np.degrees(np.arccos(cosine.clip(-1, 1))) / FWHM_DEG) ** 2
    return power / power.sum(axis=1, keepdims=True) * (scan.frequency_mhz[:, None] / 408) ** INDEX


def without_drifts(problem, gains, offset_k):
    """The scans' departure from their prior mean, and its covariance, in a model that is linear about these values."""
    scans = [reference.data for reference in problem.references]
    seen = np.vstack([response(scan) for scan in scans]) / gains[ZONES.index]
    above_offset_k = problem.target.temperature_k - offset_k
    model_k = seen @ (above_offset_k - gains[ZONES.index] * cmb_k(408.0))
    by_gain = -seen @ (above_offset_k[:, None] * np.eye(len(gains))[ZONES.index]) / gains
    by_offset = -seen.sum(axis=1)
    data_k = np.concatenate([scan.temperature_k - cmb_k(scan.frequency_mhz) for scan in scans])
    residual_k = data_k - model_k - by_gain @ (1 - gains) + by_offset * offset_k
    covariance = np.diag(np.concatenate([scan.noise_k for scan in scans]) ** 2)
    covariance += seen * problem.target.noise_k**2 @ seen.T
    covariance += problem.gain.prior_sigma**2 * by_gain @ by_gain.T
    covariance += problem.offset.prior_sigma_k**2 * np.outer(by_offset, by_offset)
    return residual_k, covariance


def drift_covariance(scan, rms):
    apart_h = 24 / np.pi * np.sin(np.pi / 24 * np.subtract.outer(scan.lst_h, scan.lst_h))
    apart_x = np.log(np.divide.outer(scan.frequency_mhz, scan.frequency_mhz))
    covariance = 0.0
    for hours, length_x in PARTS:
        in_time = np.exp(-0.5 * (apart_h / hours) ** 2)
        covariance += rms**2 * in_time * np.exp(-0.5 * (apart_x / length_x) ** 2)
    without_mean_k = scan.temperature_k[:, None] * (np.eye(len(apart_h)) - 1 / len(apart_h))
    return without_mean_k @ covariance @ without_mean_k.T


def log_density(residual_k, covariance):
    lower = linalg.cholesky(covariance, lower=True)
    return -0.5 * np.sum(linalg.solve_triangular(lower, residual_k, lower=True) ** 2) - np.log(lower.diagonal()).sum()


def dense_gain(problem, result, fraction):
    """What drifts of this rms add to the log evidence."""
    gains = result.draws["gain"].mean(axis=(0, 1))
    residual_k, covariance = without_drifts(problem, gains, result.draws["offset_k"].mean())
    drifts = [drift_covariance(site.data, fraction / np.sqrt(len(PARTS))) for site in problem.references]
    return log_density(residual_k, covariance + linalg.block_diag(*drifts)) - log_density(residual_k, covariance)


def test_an_effect_whose_size_would_be_inferred_is_weighed_at_a_smaller_one_too():
    rng = np.random.default_rng(0)
    problem = replace(mock(rng), references=tuple(drifting_site(site, rng) for site in SITES_DEG))
    result = infer(problem, OPTIONS)
    first = result.findings.diagnosis[0]
    assert first.key == "correlated_error_fraction"
    assert len(first.references) == len(SITES_DEG)
    at_usual = dense_gain(problem, result, first.value)
    at_smaller = dense_gain(problem, result, 0.3 * first.value) - 3
    assert at_smaller - at_usual > 50
    assert first.log_evidence_gain == pytest.approx(at_smaller, rel=0.01)
