"""The model's data against direct sums over the sky, with each error of an instrument set by hand."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from small_skies import INDEX, LATITUDE_DEG, LST_H, NSIDE, maps, model_of, plain_problem, scan, seen_k

from skyrecal.data.observations import Observations
from skyrecal.forward.physics import SIDELOBE_SLOTS
from skyrecal.simulate.observe import beam_map, drift_scan
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth, TiltedBeam
from skyrecal.sky.distorted_beams import DistortedBeam
from skyrecal.sky.site import Ground, Ionosphere
from skyrecal.sky.spectra import cmb_k
from skyrecal.sky.tabulated_beams import CutsBeam, GridBeam, RadialBeam

CHANNELS_MHZ = (60.0, 120.0)
ANGLE_DEG = np.arange(181.0)
AZIMUTH_DEG = np.arange(0, 360, 5.0)
SKY_K = plain_problem().target.temperature_k - cmb_k(408.0)


def beams(stretch=0.0):
    """Each is made anew from widths that are stretched."""
    narrow, wide = (1 + stretch) * np.array([50.0, 70.0])
    ellipse = EllipticalBeam(wide, narrow, 30)
    polar = np.radians(ANGLE_DEG)
    thin, thick = (GaussianBeam(width).power(polar, 0.0, 100) for width in (narrow, wide))
    grid = ellipse.power(polar[::-1], np.radians(AZIMUTH_DEG)[:, None], 100)
    return {
        "gaussian": GaussianBeam(narrow),
        "chromatic": GaussianBeam(PowerLawWidth(wide, 90)),
        "elliptical": ellipse,
        "radial": RadialBeam(ANGLE_DEG, thin + 0.1 * thick),
        "cuts": CutsBeam(ANGLE_DEG, thick, thin, 30),
        "grid": GridBeam(None, AZIMUTH_DEG, ANGLE_DEG - 90, grid[None]),
        "tilted": TiltedBeam(ellipse, 20, 70),
    }


def modelled_k(reference, values=None):
    return seen_k(model_of(plain_problem(reference)), values)


def summed_k(beam, sky_k=SKY_K, through=lambda frequency_mhz: None, **aim):
    """A scan's data by spherical trigonometry."""
    scans = []
    for mhz in CHANNELS_MHZ:
        whole_k = sky_k * (mhz / 408) ** INDEX + cmb_k(mhz)
        scans.append(drift_scan(whole_k, "G", beam, mhz, LATITUDE_DEG, LST_H, through=through(mhz), **aim))
    return np.concatenate(scans)


def mismatch(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def test_the_target_s_errors_are_undone_and_the_receiver_s_are_done():
    beam = beams()["elliptical"]
    problem = plain_problem(scan(beam, CHANNELS_MHZ, scale=1.1, zero_level_k=7.0))
    gains = np.array([0.8, 0.95, 1.1, 1.3])
    offsets_k = np.array([-2.0, 3.0])
    found_k = seen_k(model_of(problem), {"gain zones": np.log(gains), "offset zones": offsets_k})
    sky_k = (problem.target.temperature_k - offsets_k[problem.offset.zones.index]) / gains[problem.gain.zones.index]
    assert_allclose(found_k, 1.1 * summed_k(beam, sky_k - cmb_k(408.0)) + 7.0, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "kind"), [(name, kind) for name in beams() for kind in (scan, maps) if (name, kind) != ("tilted", maps)]
)
def test_a_stretch_is_a_wider_beam(name, kind):
    model = model_of(plain_problem(kind(beams()[name], CHANNELS_MHZ, width_sigma=0.03)))
    found_k = seen_k(model, {f"{kind.__name__}: stretch": 0.06})
    expected_k = modelled_k(kind(beams(0.06)[name], CHANNELS_MHZ))
    assert mismatch(found_k - seen_k(model), expected_k - seen_k(model)) < 0.01


@pytest.mark.parametrize("name", beams())
def test_a_pointing_error_tips_a_scan(name):
    """The model has no term in the product of the two angles, which is of the order of the tilt over the width."""
    stated = beams()[name]
    model = model_of(plain_problem(scan(stated, CHANNELS_MHZ, pointing_sigma_deg=1.0)))
    level_k = summed_k(stated)
    for north_deg, east_deg, tolerance in ((2.0, 0.0, 0.005), (1.0, -np.sqrt(3), 2 / 50)):
        found_k = seen_k(model, {"scan: north_deg": north_deg, "scan: east_deg": east_deg})
        tipped_k = summed_k(stated, azimuth_deg=np.degrees(np.arctan2(east_deg, north_deg)), elevation_deg=88.0)
        assert mismatch(found_k - seen_k(model), tipped_k - level_k) < tolerance


def test_a_pointing_error_shifts_a_map_in_its_own_frame():
    """On a dipole, which the beam scales by its b_1, and whose interpolation is good."""
    dipole = np.array([1.0, -2.0, 1.5])
    in_galactic, in_equatorial = (
        vector @ np.array(hp.pix2vec(nside, np.arange(12 * nside**2)))
        for vector, nside in ((hp.Rotator(coord="CG").mat @ dipole, NSIDE), (dipole, 32))
    )
    stated = GaussianBeam(30.0)
    moved, still = (
        Observations(plain_problem(maps(beam, [100.0]))).apply(in_galactic[:, None])[:, 0]
        for beam in (DistortedBeam(stated, north_deg=1.0, east_deg=-2.0), stated)
    )
    tilted = TiltedBeam(stated, np.hypot(1.0, -2.0), np.degrees(np.arctan2(-2.0, 1.0)))
    shifted, level = (hp.ud_grade(beam_map(in_equatorial, beam, 100.0, 32), 1) for beam in (tilted, stated))
    assert mismatch(moved - still, shifted - level) < 0.03


def test_a_sidelobe_holds_its_share_of_the_power():
    stated = GaussianBeam(30.0)
    shares = {f"scan: {slot}": 0.2 * (slot == "30 deg") for slot in SIDELOBE_SLOTS}
    found_k = modelled_k(scan(stated, CHANNELS_MHZ, sidelobe_sigma=0.1), shares)
    assert_allclose(found_k, 0.8 * summed_k(stated) + 0.2 * summed_k(GaussianBeam(np.hypot(30, 30))), rtol=1e-6)


def test_the_ionosphere_acts_in_each_direction_and_the_ground_after_it():
    def through(frequency_mhz):
        def arriving_k(sky_k, sin_elevation):
            cos_incidence = np.cos(np.arcsin(np.sqrt(1 - sin_elevation**2) * 6371 / (6371 + 75)))
            passed = np.exp(-0.03 * (frequency_mhz / 100) ** -2 / cos_incidence)
            return passed * sky_k + (1 - passed) * 600

        return arriving_k

    beam = GaussianBeam(80.0)
    reference = scan(beam, CHANNELS_MHZ, ionosphere=Ionosphere(0.03, 0.01, 600))
    assert mismatch(modelled_k(reference) - summed_k(beam), summed_k(beam, through=through) - summed_k(beam)) < 0.005
    found_k = modelled_k(replace(reference, ground=Ground(0.05, 0.01, 280)))
    assert_allclose(found_k, 0.95 * modelled_k(reference) + 0.05 * 280)
