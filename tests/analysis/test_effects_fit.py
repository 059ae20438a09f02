"""The keys for real instruments and real skies, from files through `skyrecal fit`, on mocks made pixel by pixel."""

import contextlib
import io
from dataclasses import dataclass
from math import isqrt

import healpy as hp
import numpy as np
import pandas as pd
import pytest
import yaml

from fitting import summary_of, vary
from skyrecal import cli, draw_skies, open_posterior
from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.report import describe_fit
from skyrecal.checks.trials import make_trial
from skyrecal.data.observations import Observations
from skyrecal.forward.assemble import forward_model
from skyrecal.io.maps import write_map
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.simulate.network import network_trial
from skyrecal.simulate.templates import load_templates
from skyrecal.sky.harmonics import real_harmonic_matrix
from skyrecal.sky.pixels import parent_pixels
from skyrecal.solve.mode import find_posterior

NSIDE = 8
FAULTS = ("beam_width", "pointing", "sidelobes", "drifts", "gain_field", "offset_field", "free_free", "background")
BEAM_ERRORS = {"width_sigma": 0.03, "pointing_sigma_deg": 0.5, "sidelobe_sigma": 0.03}
REAL_SKY = {"free_free": {"emission_measure": "em.fits"}, "bright_sources": True, "background": True}


def write_mock(folder, faults, sites=slice(None), beam=(), reference=(), **sections):
    """The files of a network, and its truth. The first site reads 20% high, and the analysis file says so."""
    templates = load_templates(NSIDE)
    trial = network_trial(builtin_sky(NSIDE) - 2.7, templates, faults, np.random.default_rng(0), n_lst=12)
    write_map(folder / "target.fits", {"T": trial.problem.target.temperature_k}, frame="G", units={"T": "K"})
    write_map(folder / "em.fits", {"EM": templates.emission_measure}, frame="G", units={"EM": "pc cm-6"})
    write_map(folder / "zones.fits", {"ZONE": parent_pixels(NSIDE, 2)}, frame="G", units={})
    references = []
    for number, site in enumerate(trial.problem.references[sites]):
        scan, name, scale = site.data, f"site{number}", 1.0 if number else 1.2
        columns = {"lst_h": scan.lst_h, "frequency_mhz": scan.frequency_mhz, "sigma_k": scale * scan.noise_k}
        pd.DataFrame(columns | {"temperature_k": scale * scan.temperature_k}).to_csv(
            folder / f"{name}.csv", index=False
        )
        own = {"name": name, "includes_cmb": True, "latitude_deg": scan.latitude_deg, "scale": scale}
        own |= {"beam": {"fwhm_deg": 35, **dict(beam)}, "drift_scan": {"file": f"{name}.csv", "epoch": 2000}}
        references.append(own | dict(reference))
    target = {"file": "target.fits", "frequency_mhz": 408, "includes_cmb": True, "noise_k": 0.8}
    settings = {"target": target, "references": references, "gain": {"zones": "zones.fits", "prior_sigma": 0.05}}
    settings |= {"spectrum": {"model": "zones", "zones": 1, "fit_curvature": True}}
    settings |= {"ideal": True, "sampler": {"chains": 2, "draws": 300}}
    (folder / "analysis.yaml").write_text(yaml.safe_dump(settings | sections))
    return folder / "analysis.yaml", trial


@dataclass
class Run:
    status: int
    printed: str
    errors: str
    out: object

    @property
    def summary(self):
        return summary_of(self.out)


def fit(analysis, *flags):
    out, printed, errors = analysis.with_suffix(""), io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(errors):
        status = cli.main(["fit", str(analysis), "--out", str(out), *flags])
    return Run(status, printed.getvalue(), errors.getvalue(), out)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    analysis, trial = write_mock(
        tmp_path_factory.mktemp("everything"),
        FAULTS,
        slice(1, None, 3),
        BEAM_ERRORS,
        {"correlated_error_fraction": 0.005},
        gain={"zones": "single", "prior_sigma": 0.05, "field_sigma": 0.04},
        offset={"zones": "single", "field_sigma_k": 1},
        spectrum={"model": "smooth", **REAL_SKY},
    )
    return fit(analysis), trial


def test_a_fit_with_every_key_is_trusted_and_reports_each_size(everything):
    run, _ = everything
    assert run.status == 0
    assert run.printed.startswith("Trusted"), run.errors
    assert run.summary["trusted"] and run.summary["diagnosis"] == []
    sizes = {"beam_stretch": 2, "beam_pointing_deg": 4, "sidelobe_share": 8, "correlated_error_rms": 2}
    sizes |= {"gain_field_rms": 1, "offset_field_rms_k": 1, "free_free": 2, "background_change": 2, "mean_spectrum": 2}
    effects = run.summary["effects"]
    assert {name: len(effects[name]) for name in sizes} == sizes
    assert "Cas A" in effects["source_flux_change"]
    assert any("by brightness" in label for label in effects["prior_width"])
    assert all(np.isfinite(size["mean"]) and size["sd"] > 0 for own in effects.values() for size in own.values())
    assert {"effects.png", "offset.png"} <= {path.name for path in (run.out / "plots").iterdir()}


def drawn_maps(out):
    """For each of the fit's draws, its sky, its gain and its offset."""
    posterior = open_posterior(out)["posterior"]
    draws = {name: np.concatenate(values.to_numpy()) for name, values in posterior.data_vars.items()}
    harmonics = real_harmonic_matrix(NSIDE, isqrt(posterior.sizes["field_harmonic"]), slice(None))[:, 1:]
    return {
        "sky": np.array(list(draw_skies(out, len(draws["gain"]), threads=1))),
        "gain": draws["zone_gain"] * np.exp(draws["gain_field"] @ harmonics.T),
        "offset": draws["zone_offset_k"] + draws["offset_field_k"] @ harmonics.T,
    }


def in_pixels(error, departures):
    """The mean square of error over sigma, and the same for each draw's departure from the mean."""
    variance = departures.var(axis=0)
    return np.mean(error**2 / variance), np.mean(departures**2 / variance, axis=1)


def in_regions(error, departures):
    """Likewise the chi-square of 48 regions, over 48. Their covariance brings out what the data measure well."""
    regions = np.eye(48)[parent_pixels(NSIDE, 2)]
    sums = np.vstack([error, departures]) @ regions
    chi_square = np.sum(sums * np.linalg.solve(np.cov(sums[1:].T), sums.T).T, axis=1)
    of_draws = chi_square[1:] / (1 - chi_square[1:] / len(departures))  # as if each were left out of the covariance
    return chi_square[0] / 48, of_draws / 48


def test_the_maps_of_a_fit_with_every_key_hold_the_truth(everything):
    """If the posterior is right, the truth is like one more of its draws.

    So the draws give the upper bound, since inferred widths make the tails far heavier than chi-square's. The mock's
    fields are smoother than the priors allow, so the errors may be too wide, but not by a factor of 2.
    """
    run, trial = everything
    columns = hp.read_map(run.out / "recalibrated.fits", field=None)
    truths = {"sky": trial.target_sky_k, "gain": trial.gain_map, "offset": trial.offset_map_k}
    drawn = drawn_maps(run.out)
    monte_carlo_error = 1 / np.sqrt(2 * run.summary["min_ess"])
    for (name, true), found, sigma in zip(truths.items(), columns[::2], columns[1::2], strict=True):
        np.testing.assert_allclose(sigma, drawn[name].std(axis=0), rtol=5 * monte_carlo_error, err_msg=name)
        for statistic in (in_pixels, in_regions):
            of_truth, of_draws = statistic(found - true, drawn[name] - drawn[name].mean(axis=0))
            assert np.median(of_draws) / 4 < of_truth < np.quantile(of_draws, 0.995), f"{name}, {statistic.__name__}"


def test_a_gain_field_reaches_the_map_its_error_and_the_drawn_skies(tmp_path):
    gain = {"zones": "single", "prior_sigma": 0.05, "field_sigma": 0.04}
    analysis, trial = write_mock(tmp_path, ["gain_field"], gain=gain)
    out = fit(analysis, "--no-plots").out
    sky_k, sigma_k, gain = hp.read_map(out / "recalibrated.fits", field=(0, 1, 2))
    # One zone holds none of the gain's pattern, and only in bright pixels does that stand above the noise of 0.8 K.
    bright, pattern = np.argsort(sky_k)[-40:], np.std(trial.gain_map)
    assert np.std(gain - trial.gain_map) < 0.6 * pattern
    assert np.std((sky_k / trial.target_sky_k)[bright]) < 0.6 * np.std(trial.gain_map[bright])
    # The skies take the field in its exact form, and the map in its linear one. Both use the same 600 draws.
    unit = (np.array(list(draw_skies(out, 600, threads=1))) - sky_k) / sigma_k
    assert abs(unit.mean(axis=0)).max() < 0.05 and abs(unit.std(axis=0) - 1).max() < 0.02


def with_line(analysis, line):
    """Put a printed line where its comment says, as a user would."""
    settings = yaml.safe_load(analysis.read_text())
    names = line.split("# ")[1].split(";")[0].removeprefix("in the reference ").split(", ")
    ((key, value),) = yaml.safe_load(line).items()
    for block in [own for own in settings["references"] if own["name"] in names] or [settings]:
        block[key] = block.get(key, {}) | value if isinstance(value, dict) else value
    return vary(analysis, "mended.yaml", **settings)


def test_a_fit_that_leaves_a_fault_out_says_so_first_and_its_advice_mends_it(tmp_path):
    analysis, _ = write_mock(tmp_path, ["beam_width"])
    run = fit(analysis, "--no-plots")
    verdict, _, _, line, *_ = run.printed.splitlines()
    assert run.status == 0 and verdict.startswith("DO NOT USE") and not run.summary["trusted"]
    first, *others = run.summary["diagnosis"]
    assert first["key"] == "beam.width_sigma" and set(first["references"]) <= {f"site{n}" for n in range(6)}
    assert all(first["log_evidence_gain"] > other["log_evidence_gain"] > 0 for other in others)
    mended = fit(with_line(analysis, line), "--no-plots")
    assert mended.summary["trusted"], mended.errors
    gained = mended.summary["log_evidence"] - run.summary["log_evidence"]
    assert gained == pytest.approx(first["log_evidence_gain"], rel=0.1)


def test_every_line_that_a_diagnosis_may_advise_loads_and_switches_its_effect_on(tmp_path):
    analysis, _ = write_mock(tmp_path, [], slice(2))
    summary = fit(analysis, "--no-plots").summary | {"trusted": False, "model_fits": False}
    problem = load_analysis(analysis).problem
    observations = Observations(problem)
    model = forward_model(problem, observations)
    candidates = make_trial(model, observations, find_posterior(model)).candidates
    fitted = [own for own in candidates if not own.key.startswith("drift_scan.")]
    assert len(fitted) == 16
    for candidate in fitted:
        names = ["site1"] * bool(candidate.reference.max() >= 0)
        suspect = {"key": candidate.key, "references": names, "value": candidate.value, "log_evidence_gain": 20}
        line = describe_fit(summary | {"diagnosis": [suspect]}).splitlines()[3]
        problem = load_analysis(with_line(analysis, line)).problem
        mended = forward_model(problem, Observations(problem))
        keys = {own.key for own in mended.unknowns.values() if np.any(own.prior.sigma)}
        assert candidate.key.replace("spectrum.model", "spectrum.variation_scale") in keys


PAPER = {"offset": "none", "spectrum": {"model": "fixed"}, "sampler": {"method": "gibbs"}}
GAUSSIAN = {"offset": "none", "sky_prior": {"model": "gaussian", "width_k": 50}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain": {"field_sigma": 3}}, "gain.field_sigma"),
        ({"offset": {"field_sigma_k": -1}}, "offset.field_sigma_k"),
        ({"beam": {"width_sigma": 3}}, "beam.width_sigma"),
        ({"beam": {"pointing_sigma_deg": -1}}, "beam.pointing_sigma_deg"),
        ({"beam": {"sidelobe_sigma": 10}}, "beam.sidelobe_sigma"),
        ({"reference": {"correlated_error_fraction": 2}}, "correlated_error_fraction"),
        ({"reference": {"scale": 0}}, "references[0].scale"),
        ({"reference": {"width_sigma": 0.03}}, "width_sigma"),
        ({"spectrum": {"background": 11}}, "spectrum.background"),
        ({"spectrum": {"free_free": {}}}, "emission_measure"),
        ({"spectrum": {"free_free": {"emission_measure": "absent.fits"}}}, "absent.fits"),
        ({"spectrum": {"free_free": {"emission_measure": "target.fits"}}}, "spectrum.free_free.emission_measure"),
        ({"spectrum": {"bright_sources": "site0.csv"}}, "ra_deg"),
        ({"gain": {"field_sigma": 0.03, "harmonic_lmax": 2}}, "gain.harmonic_lmax"),
        (GAUSSIAN | {"gain": {"zones": "single", "field_sigma": 0.03}}, "field"),
        (PAPER | {"gain": {"zones": "single", "field_sigma": 0.03}}, "gain.field_sigma"),
        (PAPER | {"beam": BEAM_ERRORS}, "beam.width_sigma, beam.pointing_sigma_deg, beam.sidelobe_sigma"),
        (PAPER | {"reference": {"correlated_error_fraction": 0.01}}, "correlated_error_fraction"),
        (
            PAPER | {"spectrum": {"model": "fixed", **REAL_SKY}},
            "free_free, spectrum.bright_sources, spectrum.background",
        ),
    ],
)
def test_a_bad_value_or_combination_is_refused_by_name(tmp_path, changes, message):
    run = fit(write_mock(tmp_path, [], slice(1), **changes)[0])
    assert run.status == 2 and message in run.errors


def test_the_real_sky_goes_with_zones_and_a_table_of_sources(tmp_path):
    (tmp_path / "sources.csv").write_text("name,ra_deg,dec_deg,index,flux_jy\nmine,83.6,22,-2.2,1000\n")
    spectrum = REAL_SKY | {"model": "zones", "zones": 2, "bright_sources": "sources.csv"}
    sampler = {"maximum_only": True}
    summary = fit(write_mock(tmp_path, [], slice(2), spectrum=spectrum, sampler=sampler)[0], "--no-plots").summary
    assert list(summary["effects"]["source_flux_change"]) == ["mine"]
    assert {"free_free", "background_change"} <= set(summary["effects"])
