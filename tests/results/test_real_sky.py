"""Recovery of known gains on the real 408 MHz sky, from mocks that share no code with the fit's operators."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest

import surveys
from skyrecal.data.problem import GainModel, OffsetModel, Problem, SamplerOptions, SpectrumModel, Zones
from skyrecal.errors import InputError
from skyrecal.inference.infer import infer
from skyrecal.io.beams.reading import read_grid_beam
from skyrecal.simulate.skies import read_sky, without_cmb
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.zones import survey_zones
from surveys import drift_network, survey_trial

NSIDE, INDEX, GAIN_SIGMA = 64, -2.52, 0.05
FIXED, OPTIONS = SpectrumModel("fixed", INDEX), SamplerOptions(chains=2, draws=150)
VECTORS = np.array(hp.pix2vec(NSIDE, np.arange(hp.nside2npix(NSIDE))))


@pytest.fixture(scope="module")
def sky_k(shared_data):
    return without_cmb(read_sky(shared_data / "sky/haslam408_nside256.fits", NSIDE)[0])


@pytest.fixture(scope="module")
def maps(sky_k):
    return surveys.noiseless_maps(surveys.spectrum_of(sky_k, INDEX))


def trials(sky_k, references, count, **keywords):
    return [survey_trial(sky_k, references, FIXED, np.random.default_rng(seed), **keywords) for seed in range(count)]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def z_scores(draws, truth):
    return (draws.mean(axis=(0, 1)) - truth) / draws.std(axis=(0, 1))


def scores(results, gains):
    """The median gain error, and the rms of error over sigma. `pytest -s` shows them."""
    draws, truth = np.concatenate([result.draws["gain"] for result in results], axis=2), np.concatenate(gains)
    error, z_rms = np.median(abs(draws.mean(axis=(0, 1)) - truth)), rms(z_scores(draws, truth))
    print(f"median error {error:.3%}, rms of error/sigma {z_rms:.2f}")
    return error, z_rms


def recover(cases):
    results = [infer(case.problem, OPTIONS) for case in cases]
    return results, *scores(results, [case.gains for case in cases])


def misfits(*results):
    return [misfit for result in results for misfit in result.findings.misfits]


def warnings(*results):
    return misfits(*results) + [caution for result in results for caution in result.findings.cautions]


def test_maps_that_were_convolved_first(sky_k, maps):
    results, error, z_rms = recover(trials(sky_k, [maps], 4))
    assert error <= 0.003
    assert 0.7 <= z_rms <= 1.3
    for result in results:
        assert warnings(result) == []
        # The pixels' own noise dominates, so 49152 of them fix this to a few per cent.
        assert 0.9 <= rms((result.maps.temperature_k - sky_k - cmb_k(408)) / result.maps.sigma_k) <= 1.1


def test_a_network_of_drift_scans_finds_an_offset(sky_k):
    offset_k, cases = 2.0, []
    for case in trials(sky_k, drift_network(surveys.spectrum_of(sky_k, INDEX)), 3):
        target = replace(case.problem.target, temperature_k=case.problem.target.temperature_k + offset_k)
        offset = OffsetModel(surveys.zones_of(np.zeros(len(sky_k), int)))
        cases.append(replace(case, problem=replace(case.problem, target=target, offset=offset)))
    results, _, z_rms = recover(cases)
    assert 0.7 <= z_rms <= 1.3
    assert not misfits(*results)
    for result in results:
        print(f"offset {result.draws['offset_k'].mean():.3f} +- {result.draws['offset_k'].std():.3f} K")
        assert abs(z_scores(result.draws["offset_k"], offset_k)) < 4
        assert result.draws["offset_k"].std() < offset_k / 4


def test_the_edges_beam(sky_k, shared_data):
    beam = read_grid_beam(shared_data / "edges/beam_low_band.txt.gz", None, {}, 0, True)[0]
    scan = surveys.noiseless_scan(surveys.spectrum_of(sky_k, INDEX), beam, -26.7, (55, 75, 95), n_lst=24)
    cases = trials(sky_k, [scan], 3)
    results, _, z_rms = recover(cases)
    assert 0.7 <= z_rms <= 1.3
    assert not misfits(*results)
    # One site leaves most gains to their prior, so look also at the combinations that it does measure.
    measured = []
    for result, case in zip(results, cases, strict=True):
        # One chain picks them and the other judges them: on its own axes a sample's variance is biased.
        variance, axes = np.linalg.eigh(np.cov(result.draws["gain"][0].T))
        axes = axes[:, variance < (GAIN_SIGMA / 4) ** 2]
        measured += list(z_scores(result.draws["gain"][1:] @ axes, case.gains @ axes))
    print(f"{len(measured)} measured combinations, rms of error/sigma {rms(measured):.2f}")
    assert len(measured) >= 15
    assert abs(rms(measured) - 1) < 4 / np.sqrt(2 * len(measured))


def with_holes(case, holes):
    problem, zones = case.problem, case.problem.gain.zones
    kept, index = np.unique(zones.index[~holes], return_inverse=True)
    index_map = np.full(len(holes), -1)
    index_map[~holes] = index
    target = replace(problem.target, temperature_k=np.where(holes, np.nan, problem.target.temperature_k))
    gain = replace(problem.gain, zones=Zones(index_map, zones.labels[kept]))
    return replace(case, problem=replace(problem, target=target, gain=gain), gains=case.gains[kept])


@pytest.mark.parametrize(
    "holes",
    [
        abs(VECTORS[2]) < np.sin(np.radians(4)),
        pytest.param(
            (hp.ang2vec([300, 30, 150], [-30, 10, 60], lonlat=True) @ VECTORS).max(axis=0) > np.cos(np.radians(12)),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["galactic plane", "discs"],
)
def test_a_target_with_holes(sky_k, maps, holes):
    results, _, z_rms = recover([with_holes(case, holes) for case in trials(sky_k, [maps], 1)])
    assert 0.7 <= z_rms <= 1.3
    assert not misfits(*results)
    assert np.array_equal(np.isnan(results[0].maps.temperature_k), holes)


@pytest.mark.slow
def test_the_noise_fit_mends_noise_that_was_understated(sky_k, maps):
    def understated(case, fit_noise):
        target = replace(case.problem.target, noise_k=case.problem.target.noise_k / 2)
        return replace(case, problem=replace(case.problem, target=target, fit_noise=fit_noise))

    cases = trials(sky_k, [maps], 1)
    results, _, z_rms = recover([understated(case, False) for case in cases])
    assert z_rms > 1.5
    assert all(misfits(result) for result in results)
    results, _, z_rms = recover([understated(case, True) for case in cases])
    assert 0.7 <= z_rms <= 1.3
    assert not misfits(*results)
    for result in results:
        assert np.all(abs(z_scores(result.draws["noise_scale"], [2, 1])) < 4)


@pytest.mark.slow
def test_gains_in_harmonics(sky_k, maps):
    lmax, zones, z = 4, surveys.zones_of(survey_zones(NSIDE, "G", 1)), []
    for rng in map(np.random.default_rng, range(4)):
        coefficients = rng.standard_normal((hp.Alm.getsize(lmax), 2)).view(complex)[:, 0]
        gain = 1 + 0.025 * hp.alm2map(coefficients, NSIDE)
        target = surveys.observe_target(sky_k, gain, rng)
        problem = Problem(
            target, (surveys.with_noise(maps, rng),), GainModel(zones, 0.1, lmax), None, FIXED, ideal=True
        )
        result = infer(problem, OPTIONS)
        assert warnings(result) == []
        assert np.median(abs(result.maps.gain - gain)) <= 0.003
        assert np.all(
            abs(z_scores(result.draws["gain"], np.bincount(zones.index, gain) / np.bincount(zones.index))) < 4.5
        )
        z.append((result.maps.gain - gain) / result.maps.gain_sigma)
    print(f"median error {np.median(abs(result.maps.gain - gain)):.3%}, rms of error/sigma {rms(z):.2f}")
    assert 0.7 <= rms(z) <= 1.3


def gsm_index(shared_data):
    """GSM2016's index between 45 and 408 MHz, in every pixel."""
    components = np.loadtxt(shared_data / "gsm2016/lowres_maps.txt")
    spectra = np.loadtxt(shared_data / "gsm2016/spectra.txt")

    def sky_at(frequency_mhz):
        (column,) = spectra.T[np.isclose(spectra[0], frequency_mhz / 1000)]
        megajansky = hp.reorder(column[1] * column[2:] @ components, n2r=True)
        return megajansky * (20 / 0.1022878) * (408 / frequency_mhz) ** 2 - cmb_k(frequency_mhz)

    return np.log(sky_at(45) / sky_at(408)) / np.log(45 / 408)


def compact_zones(count=70):
    """The pixels nearest to each point of a Fibonacci lattice."""
    steps = np.arange(count) + 0.5
    centres = hp.ang2vec(np.arccos(1 - 2 * steps / count), np.pi * (1 + np.sqrt(5)) * steps % (2 * np.pi))
    return np.argmax(centres @ VECTORS, axis=0)


def real_spectra(sky_k, shared_data, shape, curvature, seed=0):
    rng = np.random.default_rng(seed)
    zones = surveys.zones_of(compact_zones() if shape == "compact" else survey_zones(NSIDE, "G", 10))
    gains = rng.normal(1, GAIN_SIGMA, len(zones.labels))
    maps = surveys.noiseless_maps(surveys.spectrum_of(sky_k, gsm_index(shared_data), curvature))
    target = surveys.observe_target(sky_k, gains[zones.index], rng)
    return Problem(target, (surveys.with_noise(maps, rng),), GainModel(zones), ideal=True), gains


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "curvature"), [("thin", -0.03), ("compact", 0.03)])
def test_smooth_holds_with_real_spectra_where_fixed_warns(sky_k, shared_data, shape, curvature):
    problem, gains = real_spectra(sky_k, shared_data, shape, curvature)
    assert misfits(infer(replace(problem, spectrum=FIXED), OPTIONS))
    result = infer(problem, OPTIONS)
    error, z_rms = scores([result], [gains])
    assert error <= 0.006
    assert 0.6 <= z_rms <= 1.4
    assert not misfits(result)


@pytest.mark.slow
@pytest.mark.parametrize("offset", [False, True], ids=["no offset", "offset"])
@pytest.mark.parametrize("shape", ["thin", "compact"])
def test_smooth_holds_with_real_spectra_over_many_seeds(sky_k, shared_data, shape, offset):
    model = OffsetModel(surveys.zones_of(np.zeros(len(sky_k), int))) if offset else None
    curvatures = enumerate((-0.03, 0.0, 0.03) * 2, start=1000 + 6 * offset)
    cases = [real_spectra(sky_k, shared_data, shape, curvature, seed) for seed, curvature in curvatures]
    results = [infer(replace(problem, offset=model), OPTIONS) for problem, _ in cases]
    for result, (_, gains) in zip(results, cases, strict=True):
        scores([result], [gains])
    error, z_rms = scores(results, [gains for _, gains in cases])
    assert error <= 0.006
    assert 0.6 <= z_rms <= 1.4
    assert warnings(*results) == []


@pytest.fixture(scope="module")
def unseen_zone(sky_k, maps):
    """The references stop at latitude -10 degrees, and zone 1 lies below -70."""
    zones = surveys.zones_of((VECTORS[2] < -np.sin(np.radians(70))).astype(int))
    rng, north = np.random.default_rng(0), hp.pix2ang(8, np.arange(768), lonlat=True)[1] > -10
    channels = surveys.with_noise(maps, rng).data
    channels = tuple(replace(one, temperature_k=np.where(north, one.temperature_k, np.nan)) for one in channels[::10])
    target = surveys.observe_target(sky_k, np.array([1.05, 0.95])[zones.index], rng)
    return Problem(target, (replace(maps, data=channels),), GainModel(zones, 0.1), None, FIXED, ideal=True)


def test_an_unseen_zone_is_reported_as_prior_dominated(unseen_zone):
    result = infer(unseen_zone, SamplerOptions(chains=2, draws=1000))
    print(f"prior fractions {result.prior_fraction}")
    assert result.prior_fraction[0] < 0.01
    assert result.prior_fraction[1] > 0.8
    assert any("(1)" in warning and "prior-dominated" in warning for warning in warnings(result))


def test_a_flat_prior_on_an_unseen_zone_is_refused(unseen_zone):
    with pytest.raises(InputError, match="gain.prior_sigma.*do not constrain 1 "):
        infer(replace(unseen_zone, gain=replace(unseen_zone.gain, prior_sigma=None)), OPTIONS)
