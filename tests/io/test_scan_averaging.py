"""Binned rows equal what the model predicts for them, in closed form, and scatter as their errors say."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skyrecal.io.scans.averaging import average_in_frequency, average_in_lst
from skyrecal.io.scans.scan import Samples

CHANNELS_MHZ = np.arange(50.05, 70, 0.1)
MINUTES_H = np.arange(1 / 24, 24, 1 / 12)


def sky_k(lst_h, width_h, frequency_mhz):
    """The mean over a span, of a sky whose two parts have different curved spectra."""
    x = np.log(frequency_mhz / 75)
    waves = ((0.5, 1, 18), (0.25, 2, 17), (0.1, 3, 18.5), (0.03, 4, 17))
    turning = sum(a * np.cos(m * np.pi * (lst_h - peak) / 12) * np.sinc(m * width_h / 24) for a, m, peak in waves)
    return 2500 * (np.exp(-2.58 * x - 0.1 * x**2) + turning * np.exp(-2.45 * x - 0.15 * x**2)) + 2.7


def night(times_h, width_h=0.0, channels_mhz=CHANNELS_MHZ, noise_share=1e-4):
    lst_h, frequency_mhz = (axis.ravel() for axis in np.meshgrid(times_h, channels_mhz, indexing="ij"))
    true_k = sky_k(lst_h, width_h, frequency_mhz)
    widths_h = np.full(len(lst_h), width_h)
    return Samples(lst_h, widths_h, frequency_mhz, true_k, noise_share * true_k, np.arange(len(lst_h)), *[None] * 4)


def bias_in_sigma(binned):
    return (binned.temperature_k - sky_k(binned.lst_h, binned.lst_width_h, binned.frequency_mhz)) / binned.noise_k


def test_even_rows_give_the_plain_mean_over_the_whole_bin():
    rows = night(MINUTES_H, 1 / 12, CHANNELS_MHZ[:3])
    binned, _ = average_in_lst(replace(rows, noise_k=np.ones(len(rows.lst_h))), 0.5, 0)
    assert_allclose(binned.lst_h[::3], np.arange(0.25, 24, 0.5))
    assert_allclose(binned.lst_width_h, 0.5)
    assert_allclose(binned.temperature_k, rows.temperature_k.reshape(48, 6, 3).mean(axis=1).ravel())
    assert_allclose(binned.noise_k, 6**-0.5)
    assert list(binned.file_row[:4]) == [0, 1, 2, 18]


@pytest.mark.parametrize("bin_h", [0.5, 4, 24])
def test_flags_and_uneven_nights_leave_no_bias(bin_h):
    rows = night(np.concatenate([MINUTES_H, MINUTES_H[40:150] + 0.03, MINUTES_H[100:130] - 0.02]))
    rows = rows.take(np.random.default_rng(1).random(len(rows.lst_h)) > 0.1)
    binned, _ = average_in_frequency(average_in_lst(rows, bin_h, 0)[0], 1)
    assert len(set(zip(binned.lst_h, binned.lst_width_h, strict=True))) == 24 / bin_h
    assert len(set(binned.frequency_mhz)) == 20
    assert np.abs(bias_in_sigma(binned)).max() < 0.5
    ideal_k = 1e-4 * binned.temperature_k * np.sqrt(len(binned.lst_h) / len(rows.lst_h))
    assert 0.9 < np.median(binned.noise_k / ideal_k) < 1.3


def test_the_steep_spectrum_leaves_no_bias():
    rows = night([3.0, 18.0], noise_share=1e-5)
    binned, _ = average_in_frequency(rows, 2)
    assert_allclose(binned.frequency_mhz[:10], np.arange(51, 70, 2))
    assert np.abs(bias_in_sigma(binned)).max() < 0.1
    assert np.abs(rows.temperature_k.reshape(-1, 20).mean(axis=1) / binned.temperature_k - 1).min() > 1e-4


def test_the_errors_are_the_scatter():
    random = np.random.default_rng(2)
    rows = night(MINUTES_H)
    noise_k = rows.noise_k * random.uniform(1, 4, len(rows.lst_h))
    rows = replace(rows, noise_k=noise_k, temperature_k=random.normal(rows.temperature_k, noise_k))
    rows = rows.take(random.random(len(noise_k)) > 0.2)
    binned, _ = average_in_frequency(average_in_lst(rows, 0.5, 0)[0], 0.5)
    assert np.std(bias_in_sigma(binned)) == pytest.approx(1, abs=3 / np.sqrt(2 * len(binned.lst_h)))


def test_a_channel_seen_once_at_a_bin_s_edge_is_not_believed():
    rows = night(MINUTES_H[168:180], channels_mhz=[50.0, 60.0])
    binned, share = average_in_lst(rows.take((rows.frequency_mhz == 50) | (rows.file_row == 1)), 1, 0)
    assert share[0] < 0.01 and share[1] > 0.99
    assert np.abs(bias_in_sigma(binned)).max() < 3


def test_a_bin_passes_through_midnight_and_keeps_pointings_apart():
    rows = night([23.75, 0.25, 23.75, 0.25], 0.5, [50.0])
    rows = replace(rows, azimuth_deg=np.array([0.0, 0, 90, 90]), elevation_deg=np.full(4, 60.0))
    binned, _ = average_in_lst(rows, 1, 23.5)
    assert_allclose([binned.lst_h, binned.lst_width_h, binned.azimuth_deg], [[0, 0], [1, 1], [0, 90]])
