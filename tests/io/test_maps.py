import gzip
import pickle

import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from input_examples import smooth_sky, write_fits
from skyrecal.errors import InputError
from skyrecal.io.maps import read_map, read_unitless_map
from skyrecal.io.units import kelvin_per_unit

SKY = smooth_sky(8)
NESTED = hp.reorder(SKY, r2n=True)


def read(path, **keys):
    return read_map(path, frequency_mhz=408, **keys)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (NESTED, {"ORDERING": "NESTED"}),
        (NESTED, {"ORDERING": "nest"}),
        (NESTED, {"ORDERING": None, "primary": {"ORDERING": "NESTED"}}),
        (SKY, {"COORDSYS": None, "SKYCOORD": "Galactic"}),
        (SKY, {"NSIDE": "8", "COORDSYS": "GAL"}),
        (SKY, {"form": "E"}),
        (SKY.reshape(-1, 64), {"form": "64D"}),
        (SKY, {"unit": None, "BUNIT": "K_RJ"}),
        (SKY * 1e3, {"unit": "mK"}),
        (SKY * 1e6, {"unit": "uK_RJ"}),
        (SKY * 0.1022874 / 20, {"unit": "MJy/sr"}),
        ({"Q_STOKES": -SKY, "I_STOKES": SKY}, {}),
        ({"PIXEL": np.arange(768)[::-1], "DATA": NESTED[::-1]}, {"NSIDE": 8, "ORDERING": "NESTED"}),
    ],
)
def test_other_spellings_give_the_clean_map(tmp_path, columns, options):
    result = read(write_fits(tmp_path / "map.fits", columns, **options))
    assert_allclose(result.values, SKY, rtol=1e-6)
    assert (result.frame, result.warnings, result.values.dtype) == ("G", (), np.float64)


def test_gzip_and_a_plain_image(tmp_path):
    fits.writeto(tmp_path / "image.fits", SKY, fits.Header({"BUNIT": "K", "ORDERING": "RING", "COORDSYS": "E"}))
    (tmp_path / "map.fits.gz").write_bytes(gzip.compress((tmp_path / "image.fits").read_bytes()))
    result = read(tmp_path / "map.fits.gz")
    assert_array_equal(result.values, SKY)
    assert result.frame == "E"


def test_healpy_partial_file(tmp_path):
    values = np.where(np.arange(768) % 3, SKY, hp.UNSEEN)
    hp.write_map(tmp_path / "map.fits", values, partial=True, coord="C", column_units="K", dtype=float)
    result = read(tmp_path / "map.fits", column=0)
    assert_array_equal(result.values, np.where(values > 0, SKY, np.nan))
    assert result.frame == "C"


@pytest.mark.parametrize("form", ["E", "D"])
@pytest.mark.parametrize("blank", [hp.UNSEEN, np.nan, -32768, -999.9])
def test_blanks_are_found_before_units_are_converted(tmp_path, blank, form):
    values = np.where(np.arange(768) < 100, blank, SKY * 1e3)
    result = read(write_fits(tmp_path / "map.fits", values, unit="mK", form=form, BAD_DATA=-999.9))
    assert_allclose(result.values, np.where(np.arange(768) < 100, np.nan, SKY), rtol=1e-6)


@pytest.mark.parametrize("frequency_mhz", [408, 30e3, 143e3])
def test_units_agree_with_astropy(frequency_mhz):
    frequency = frequency_mhz * units.MHz
    to_kelvin = units.brightness_temperature(frequency)
    cmb = (1 * units.K).to("MJy/sr", units.thermodynamic_temperature(frequency, 2.725 * units.K))
    assert kelvin_per_unit("K_CMB", frequency_mhz) == pytest.approx(cmb.to_value("K", to_kelvin))
    assert kelvin_per_unit("\u00b5K_CMB", frequency_mhz) == pytest.approx(cmb.to_value("MK", to_kelvin))
    for unit in ("MJy/sr", "mJy/sr", "Jy sr-1"):
        assert kelvin_per_unit(unit, frequency_mhz) == pytest.approx(units.Unit(unit).to("K", 1, to_kelvin))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (SKY, {"unit": None}, "no unit.*`unit`"),
        (SKY, {"unit": "Jy/beam"}, "Jy/beam.*no restoring beam"),
        (SKY, {"COORDSYS": None}, "no frame.*`frame`"),
        (SKY, {"COORDSYS": "C", "EQUINOX": 1950.0}, "B1950"),
        (SKY, {"ORDERING": None}, "no ordering.*`ordering`"),
        (SKY, {"NSIDE": 16}, "768 values"),
        (SKY[:-1], {}, "767 values"),
        (np.ones(108), {}, "power of two"),
        ({"A": SKY, "B": SKY}, {}, "A, B.*`column`"),
        ({"PIXEL": [0], "T": [1.0]}, {"NSIDE": 2**20}, "above the limit"),
        ({"PIXEL": [0, 0], "T": [1.0, 2.0]}, {"NSIDE": 8}, "twice"),
        ({"PIXEL": [-1], "T": [1.0]}, {"NSIDE": 8}, "index does not fit"),
    ],
)
def test_ambiguous_and_wrong_headers_are_refused(tmp_path, columns, options, message):
    with pytest.raises(InputError, match=f"map.fits: .*{message}"):
        read(write_fits(tmp_path / "map.fits", columns, **options))


def test_damaged_files_are_refused(tmp_path):
    whole = write_fits(tmp_path / "map.fits", SKY).read_bytes()
    for content in (b"", whole[:3000], whole[:8000], gzip.compress(whole)[:-2000], pickle.dumps(SKY)):
        (tmp_path / "map.fits").write_bytes(content)
        with pytest.raises(InputError, match="cut short"):
            read(tmp_path / "map.fits")


def test_keys_supply_and_overrule_the_header(tmp_path):
    bare = write_fits(tmp_path / "a.fits", {"A": -SKY, "B": NESTED}, unit=None, ORDERING=None, COORDSYS=None)
    for column in ("b", 1):
        result = read(bare, unit="K", frame="equatorial", ordering="nest", column=column)
        assert_array_equal(result.values, SKY)
        assert (result.frame, result.warnings) == ("C", ())
    result = read(write_fits(tmp_path / "b.fits", SKY, unit="mK"), unit="K", frame="ecliptic")
    assert_array_equal(result.values, SKY)
    assert (result.frame, len(result.warnings)) == ("E", 2)


@pytest.mark.parametrize(
    ("values", "options", "key"),
    [
        (SKY * 1e3, {}, "`unit`"),
        (SKY, {"unit": "mK"}, "`unit`"),
        (SKY, {"unit": "MJy/sr"}, "`unit`"),
        (NESTED, {}, "`ordering`"),
        (SKY, {"ORDERING": "NESTED"}, "`ordering`"),
    ],
)
def test_implausible_values_warn(tmp_path, values, options, key):
    (warning,) = read(write_fits(tmp_path / "map.fits", values, **options)).warnings
    assert key in warning


@pytest.mark.parametrize("nside", [1, 2, 4, 8, 32])
@pytest.mark.parametrize("noise_k", [0, 3, 30])
def test_clean_and_noisy_maps_do_not_warn(tmp_path, nside, noise_k):
    for seed in range(3):
        values = smooth_sky(nside) + np.random.default_rng(seed).normal(0, noise_k, 12 * nside**2)
        assert read(write_fits(tmp_path / "map.fits", values)).warnings == ()


def test_eight_bit_mask(tmp_path):
    mask = np.where(SKY > 25, 255, 0).astype(np.uint8)
    path = write_fits(tmp_path / "mask.fits", mask, unit=None, form="B", COORDSYS=None)
    result = read_unitless_map(path, default_frame="C", usual_columns=())
    assert_array_equal(result.values, mask)
    assert result.frame == "C"
