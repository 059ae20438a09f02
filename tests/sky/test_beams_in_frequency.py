"""Chromatic beams between their tabulated channels, and at many frequencies at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.data.drift_response import DriftResponse
from skyrecal.data.problem import DriftScan
from skyrecal.io.beams.reading import read_grid_beam
from skyrecal.simulate.builtin_sky import builtin_sky
from skyrecal.sky.beams import GaussianBeam, PowerLawWidth, TabulatedWidth, TiltedBeam, powers
from skyrecal.sky.distorted_beams import DistortedBeam
from skyrecal.sky.tabulated_beams import GridBeam

SKY_K = builtin_sky(16)
TABLE_MHZ = np.arange(50, 101, 2.0)


def width_deg(frequency_mhz):
    return 70 + 5 * np.sin(frequency_mhz / 8)


def tabulated():
    elevation_deg = np.arange(91.0)
    power = 0.5 ** ((2 * (90 - elevation_deg) / width_deg(TABLE_MHZ)[:, None, None]) ** 2)
    return GridBeam(TABLE_MHZ, np.arange(0, 360, 90.0), elevation_deg, np.repeat(power, 4, axis=1))


def spectra_k(beam, frequencies_mhz):
    """With the shape (frequency, LST)."""
    lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(np.arange(0, 24, 2.0), frequencies_mhz))
    scan = DriftScan(lst_h, frequency_mhz, lst_h, lst_h, -26.7)
    seen_k = DriftResponse(16, beam, "G", scan).apply(SKY_K[:, None])[:, 0] * (frequency_mhz / 408) ** -2.55
    return seen_k.reshape(len(frequencies_mhz), -1)


def ripple_k(beam, low_mhz, high_mhz, step_mhz):
    """The most that a quartic leaves of a spectrum, in any window that is as wide as the table's step."""
    frequencies_mhz = np.arange(low_mhz, high_mhz + 1e-6, step_mhz / 16)
    windows = np.lib.stride_tricks.sliding_window_view(spectra_k(beam, frequencies_mhz), 17, axis=0)
    quartics = np.linalg.qr(np.vander(np.linspace(-1, 1, 17), 5))[0]
    return abs(windows - windows @ quartics @ quartics.T).max()


@pytest.mark.parametrize(("band", "table_mhz"), [("low", (40, 100, 2)), ("high", (80, 200, 5))])
def test_the_edges_beams_leave_no_ripple(shared_data, band, table_mhz):
    beam = read_grid_beam(shared_data / f"edges/beam_{band}_band.txt.gz", None, {}, 0, True)[0]
    assert ripple_k(beam, *table_mhz) < 0.01


def test_sidelobes_of_a_tabulated_beam_leave_no_ripple():
    assert ripple_k(DistortedBeam(tabulated(), sidelobes=(0.1,)), 50, 60, 2) < 0.01


def test_tables_give_the_true_spectrum_between_their_channels():
    between_mhz = TABLE_MHZ[1:] - 1
    true_k = spectra_k(GaussianBeam(width_deg), between_mhz)
    widths = TabulatedWidth(tuple(TABLE_MHZ), tuple(width_deg(TABLE_MHZ)))
    assert_allclose(spectra_k(GaussianBeam(widths), between_mhz), true_k, atol=0.05)
    # A grid's own steps in angle change the spectrum smoothly, by up to 1e-4.
    assert_allclose(spectra_k(tabulated(), between_mhz), true_k, rtol=1e-4)


@pytest.mark.parametrize("stated", [tabulated(), TiltedBeam(GaussianBeam(PowerLawWidth(60, 75)), 10, 40)])
def test_many_frequencies_at_once_are_each_in_turn(stated):
    polar_rad, azimuth_rad = np.random.default_rng(0).uniform(0, [2, 7], (50, 2)).T
    frequencies_mhz = np.linspace(50, 100, 9)
    for beam in (stated, DistortedBeam(stated, 0.1, 2, 1, (0.02, 0, 0.03))):
        each = [beam.power(polar_rad, azimuth_rad, frequency_mhz) for frequency_mhz in frequencies_mhz]
        assert_allclose(powers(beam, polar_rad, azimuth_rad, frequencies_mhz).T, each)
