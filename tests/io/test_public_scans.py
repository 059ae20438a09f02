"""The public scans and spectra are read as their authors describe them, or refused with the way on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.errors import InputError
from skyrecal.io.scans.reading import read_drift_scan


@pytest.mark.parametrize(("band", "zero_level_k"), [("600", 0.066), ("820", 0.43)])
def test_tris_headers_give_the_zero_level_but_only_a_rough_frequency(shared_data, band, zero_level_k):
    path = shared_data / f"tris/TRIS_absolute_{band}.txt"
    with pytest.raises(InputError, match=f"`frequency_mhz` .it mentions about {band} MHz"):
        read_drift_scan(path)
    assert read_drift_scan(path, frequency_mhz=float(band)).header.zero_level_sigma_k == zero_level_k


def test_the_third_column_of_tris_at_2500_mhz_is_not_noise(shared_data):
    path = shared_data / "tris/TRIS_absolute_2500MHz.txt"
    with pytest.raises(InputError, match="all rows share.*`noise_k`.*`zero_level_sigma_k`"):
        read_drift_scan(path, frequency_mhz=2500)
    scan = read_drift_scan(path, frequency_mhz=2500, noise_k=0.1)
    assert_allclose(scan.temperature_k, np.loadtxt(path, usecols=1))
    assert_allclose(scan.lst_h[:2], [11 + 26 / 60 + 4 / 3600, 13 + 42 / 60 + 32 / 3600])
    assert (list(scan.noise_k), scan.header.zero_level_sigma_k, scan.warnings) == ([0.1] * 6, 0.284, ())


def test_the_nightly_edges_averages_need_their_span(shared_data):
    path = shared_data / "edges/edges_h2_nightly.gsh5"
    with pytest.raises(InputError, match="a night's average, but spans only 13 s.*`lst_width_h`"):
        read_drift_scan(path, noise_k=1)
    scan = read_drift_scan(path, noise_k=1, lst_h=5.8, lst_width_h=12)
    assert (set(scan.lst_h), set(scan.lst_width_h), len(set(scan.mjd))) == ({5.8}, {12}, 138)
    assert "check that each covers its whole span" in scan.warnings[0]
