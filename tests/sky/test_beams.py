import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, RegularGridInterpolator

from skyrecal.errors import InputError
from skyrecal.io.beams.reading import read_cuts_beam, read_grid_beam, read_radial_beam
from skyrecal.sky.beams import EllipticalBeam, GaussianBeam, PowerLawWidth, TabulatedWidth, TiltedBeam
from skyrecal.sky.tabulated_beams import CutsBeam, GridBeam, RadialBeam

POLAR, AZIMUTH = np.random.default_rng(1).uniform([0, -7], [np.pi / 2, 7], (500, 2)).T
ANGLE_DEG = np.arange(0, 91, 2.0)


def at(beam, polar_deg, azimuth_deg, frequency_mhz=100):
    return beam.power(np.radians(np.atleast_1d(polar_deg)), np.radians(np.atleast_1d(azimuth_deg)), frequency_mhz)


def gaussian(angle_deg, fwhm_deg):
    return 0.5 ** ((2 * angle_deg / fwhm_deg) ** 2)


def write_table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def test_gaussians_have_half_power_at_half_their_width():
    assert_allclose(at(GaussianBeam(30), [0, 15], 0), [1, 0.5])
    for width in (PowerLawWidth(30, 50), TabulatedWidth((50, 200), (30, 7.5))):
        assert_allclose(at(GaussianBeam(width), 7.5, 0), 0.5)
        assert GaussianBeam(width).chromatic
    assert_allclose(at(EllipticalBeam(40, 20, 30), [20, 20, 10, 10], [30, 210, 120, -60]), 0.5)
    assert len({GaussianBeam(30), GaussianBeam(30.0)}) == 1


@given(st.floats(0, 80), st.floats(0, 360))
def test_a_tilted_gaussian_is_a_gaussian_about_the_new_axis(tilt_deg, heading_deg):
    tilt, heading = np.radians([tilt_deg, heading_deg])
    cosine = np.cos(POLAR) * np.cos(tilt) + np.sin(POLAR) * np.sin(tilt) * np.cos(AZIMUTH - heading)
    tilted = TiltedBeam(GaussianBeam(30), tilt_deg, heading_deg)
    assert_allclose(tilted.power(POLAR, AZIMUTH, 100), gaussian(np.degrees(np.arccos(cosine)), 30), atol=1e-9)


def test_a_tilt_keeps_the_orientation():
    assert_allclose(at(TiltedBeam(EllipticalBeam(40, 20, 90), 25, 90), [5, 25, 45], 90), [0.5, 1, 0.5])
    assert_allclose(at(TiltedBeam(EllipticalBeam(40, 20, 0), 25, 90), [15, 35], 90), 0.5)


def test_tables_of_a_gaussian_give_that_gaussian():
    radial = RadialBeam(ANGLE_DEG, gaussian(ANGLE_DEG, 30))
    cuts = CutsBeam(ANGLE_DEG, gaussian(ANGLE_DEG, 20), gaussian(ANGLE_DEG, 30), 7)
    for table, formula in ((radial, GaussianBeam(30)), (cuts, EllipticalBeam(20, 30, 7))):
        assert_allclose(table.power(POLAR, AZIMUTH, 100), formula.power(POLAR, AZIMUTH, 100), atol=2e-3)
        assert table.fwhm_deg(100) == pytest.approx(formula.fwhm_deg(100), abs=0.2)
        assert at(table, 91, 0) == 0


@pytest.mark.parametrize("elevation_deg", [np.arange(0, 91, 10.0), np.array([0, 5, 30, 70, 90.0])])
def test_a_grid_interpolates_as_scipy_does(elevation_deg):
    frequency_mhz, azimuth_deg = np.array([50, 60, 90.0]), np.arange(15, 360, 30.0)
    power = np.random.default_rng(0).uniform(size=(3, 12, len(elevation_deg)))
    beam = GridBeam(frequency_mhz, azimuth_deg, elevation_deg, power)
    wrapped = np.concatenate([power[:, -1:], power, power[:, :1]], axis=1)
    for frequency in (50, 71, 90):
        plane = CubicSpline(frequency_mhz, wrapped)(frequency) / power.max()
        expected = RegularGridInterpolator((np.arange(-15, 376, 30), elevation_deg), plane)
        points = (np.degrees(AZIMUTH) % 360, 90 - np.degrees(POLAR))
        assert_allclose(beam.power(POLAR, AZIMUTH, frequency), expected(points).clip(0))
    assert at(beam, 100, 0, 60) == 0
    with pytest.raises(InputError, match="from 50 to 90 MHz"):
        at(beam, 0, 0, 91)


@pytest.mark.parametrize(("zero_deg", "clockwise"), [(0, True), (0, False), (90, False), (180, True)])
def test_the_declared_azimuth_convention_is_followed(tmp_path, zero_deg, clockwise):
    true = TiltedBeam(GaussianBeam(40), 20, 60)
    azimuth, elevation = (a.ravel() for a in np.meshgrid(np.arange(0, 361, 5.0), ANGLE_DEG))
    power = at(true, 90 - elevation, zero_deg + (azimuth if clockwise else -azimuth))
    path = write_table(tmp_path / "grid.csv", "Az,El,Gain (dBi)", azimuth, elevation, 7 + 10 * np.log10(power))
    beam, doubts = read_grid_beam(path, None, {}, zero_deg, clockwise)
    assert_allclose(beam.power(POLAR, AZIMUTH, 1234), true.power(POLAR, AZIMUTH, 0), atol=0.01)
    assert beam.fwhm_deg(100) == pytest.approx(40, abs=2)
    assert (doubts, beam.chromatic) == ([], False)


def test_profiles_in_either_unit_and_on_both_sides(tmp_path):
    angle = np.arange(-90, 91, 2.0)
    for header, values in (("theta,power", gaussian(angle, 30)), ("", 10 * np.log10(gaussian(angle, 30)))):
        beam, doubts = read_radial_beam(write_table(tmp_path / "b.csv", header, angle, values), None, {})
        assert_allclose(at(beam, 15, 0), 0.5, rtol=1e-3)
        assert doubts == []


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("0 9\n10 6\n20 1\n", None, "linear or in dB; set `unit`"),
        ("0 inf\n10 0.6\n20 0.1\n", None, "an infinite power"),
        ("0 0\n10 -3\n20 -12\n", "linear", "`unit: db`"),
        ("angle,db\n0,nan\n10,-3\n20,-12\n30,-20\n", "db", "line 2.*blank"),
        ("40 1\n50 0.5\n60 0\n", None, "starting at 0"),
        ("-10 0.2\n0 1\n10 0.5\n20 0\n", None, "type: grid"),
    ],
)
def test_doubtful_profiles_are_refused(tmp_path, text, unit, message):
    (tmp_path / "b.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        read_radial_beam(tmp_path / "b.txt", unit, {})


def test_a_profile_cut_short_warns(tmp_path):
    (tmp_path / "b.txt").write_text("0 1\n10 0.7\n20 0.3\n")
    assert "30% of its peak" in read_radial_beam(tmp_path / "b.txt", None, {})[1][0]


def test_unnamed_cuts_need_columns(tmp_path):
    path = write_table(tmp_path / "b.csv", "", ANGLE_DEG, gaussian(ANGLE_DEG, 30), gaussian(ANGLE_DEG, 20))
    with pytest.raises(InputError, match="`columns"):
        read_cuts_beam(path, None, {}, 0)
    beam, _ = read_cuts_beam(path, None, {"angle": 0, "h_plane": 1, "e_plane": 2}, 0)
    assert_allclose(at(beam, [10, 15], [0, 90]), 0.5, rtol=1e-3)


def test_grids_with_gaps_are_refused(tmp_path):
    azimuth, elevation = (a.ravel() for a in np.meshgrid(np.arange(0, 360, 30.0), [0, 45, 90]))
    for keep, message in ((np.arange(36) != 7, "complete grid"), (azimuth <= 90, "all the way round")):
        path = write_table(tmp_path / "b.csv", "az,el,power", azimuth[keep], elevation[keep], elevation[keep] / 90)
        with pytest.raises(InputError, match=message):
            read_grid_beam(path, None, {}, 0, True)
