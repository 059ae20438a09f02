"""Maps whose files say more than a plain HEALPix table does: extensions, cubes, flags, variances and images."""

import gzip
import pickle
import zipfile

import healpy as hp
import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.modeling.physical_models import BlackBody
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from input_examples import smooth_sky, write_analysis, write_fits
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.maps import read_map

CHANNELS_MHZ = (50, 75, 100, 125)
CUBE = np.array([smooth_sky(4) * (mhz / 408) ** -2.5 for mhz in CHANNELS_MHZ])
SKY, BAD = CUBE[1], np.arange(192) % 16 == 3
HEALPIX = {"PIXTYPE": "HEALPIX", "ORDERING": "RING", "COORDSYS": "G", "NSIDE": 4}
BARE = {"unit": "K", "frame": "galactic", "ordering": "ring"}


def read(path, **keys):
    return read_map(path, **{"frequency_mhz": 75} | keys)


def load(tmp_path, includes_cmb=False, **keys):
    """The channel of map.fits, and the warnings."""
    maps = [{"file": "map.fits", "frequency_mhz": 75, "noise_k": 1} | keys]
    analysis = load_analysis(write_analysis(tmp_path, reference={"maps": maps, "includes_cmb": includes_cmb}))
    return analysis.problem.references[0].data[0], analysis.warnings


def extensions(path, *tables):
    hdus = [
        fits.BinTableHDU.from_columns([fits.Column(name, "D", "K", array=values)], fits.Header(HEALPIX | cards))
        for name, values, cards in tables
    ]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path)
    return path


def thermodynamic_sky():
    """At 3150 MHz, and its Rayleigh-Jeans temperature by Astropy."""
    physical_k, frequency = 2.725 + (smooth_sky(4) - 2.7) * (3150 / 408) ** -2.7, 3150 * units.MHz
    return physical_k, BlackBody(physical_k * units.K)(frequency).to_value("K", units.brightness_temperature(frequency))


@pytest.mark.parametrize(
    ("cards", "keys"),
    [
        ({"unit": "K, thermodynamic"}, {}),
        ({"unit": "K_CMB"}, {}),
        ({"TEMPTYPE": "THERMO"}, {}),
        ({}, {"unit": "K_thermodynamic"}),
    ],
)
def test_absolute_thermodynamic_kelvin(tmp_path, cards, keys):
    physical_k, expected_k = thermodynamic_sky()
    write_fits(tmp_path / "map.fits", physical_k, **cards)
    channel, warnings = load(tmp_path, includes_cmb=True, frequency_mhz=3150, **keys)
    assert_allclose(channel.temperature_k, expected_k)
    assert warnings == ()


def test_a_thermodynamic_map_that_says_only_k_is_told_by_its_zero_level(tmp_path):
    physical_k, expected_k = thermodynamic_sky()
    write_fits(tmp_path / "map.fits", expected_k)
    assert_array_equal(load(tmp_path, includes_cmb=True, frequency_mhz=3150)[0].temperature_k, expected_k)
    write_fits(tmp_path / "map.fits", physical_k)
    with pytest.raises(InputError, match="absolute thermodynamic.*K_thermodynamic or K_RJ"):
        load(tmp_path, includes_cmb=True, frequency_mhz=3150)
    assert_array_equal(load(tmp_path, True, frequency_mhz=3150, unit="K_RJ")[0].temperature_k, physical_k)


@pytest.mark.parametrize(
    "card", [{"FREQ": (80, "[MHz]")}, {"RESTFRQ": 8e7}, {"FREQ": "0.08 GHz"}, {"EXTNAME": "80MHZ"}]
)
def test_another_frequency_in_the_header_warns(tmp_path, card):
    path = write_fits(tmp_path / "map.fits", SKY, **card)
    assert "gives 80 MHz" in read(path).warnings[0]
    assert read(path, frequency_mhz=80).warnings == ()


@pytest.mark.parametrize("card", [{"RADESYS": "FK4"}, {"EPOCH": 1950.0}, {"primary": {"RADECSYS": "FK4-NO-E"}}])
def test_healpix_in_b1950_is_refused(tmp_path, card):
    with pytest.raises(InputError, match="B1950"):
        read(write_fits(tmp_path / "map.fits", SKY, COORDSYS="C", **card))


@pytest.mark.parametrize(
    ("name", "value", "unit", "keys"),
    [
        ("VARIANCE", 9, None, {}),
        ("II_COV", 9e6, "mK^2", {}),
        ("DATA", 9, "K2", {}),
        ("IVAR", 1 / 9, None, {}),
        ("WEIGHT", 1 / 9, None, {"holds": "inverse_variance"}),
    ],
)
def test_variances_become_an_rms(tmp_path, name, value, unit, keys):
    write_fits(tmp_path / "map.fits", SKY)
    write_fits(tmp_path / "noise.fits", {name: np.full(192, value)}, unit=unit)
    assert_allclose(load(tmp_path, noise_k={"file": "noise.fits", **keys})[0].noise_k, 3)


def test_the_sky_and_its_noise_in_two_extensions(tmp_path):
    extensions(tmp_path / "map.fits", ("SIGMA", SKY / 100, {"EXTNAME": "NOISE"}), ("T", SKY, {"EXTNAME": "SKY"}))
    channel, warnings = load(tmp_path, noise_k="map.fits")
    assert_allclose([channel.temperature_k, 100 * channel.noise_k], [SKY, SKY])
    assert warnings == ()


def test_an_extension_for_each_channel(tmp_path):
    path = extensions(tmp_path / "a.fits", *(("T", v, {"FREQ": f}) for v, f in zip(CUBE, CHANNELS_MHZ, strict=True)))
    assert_array_equal(read(path).values, SKY)
    with pytest.raises(InputError, match="several HDUs.*`extension`"):
        read(path := extensions(tmp_path / "b.fits", *(("T", values, {}) for values in CUBE)))
    assert_array_equal(read(path, extension=2).values, SKY)


def test_channels_that_healpy_named_as_stokes_warn(tmp_path):
    hp.write_map(path := tmp_path / "map.fits", CUBE[:3], coord="G", column_units="K", dtype=float)
    assert "`column`" in read(path).warnings[0]
    assert_array_equal(read(path, column=1).values, SKY)


@pytest.mark.parametrize("axis", [1, 2])
def test_a_cube_with_a_frequency_axis(tmp_path, axis):
    cards = {f"CTYPE{axis}": "FREQ", f"CRPIX{axis}": 1, f"CRVAL{axis}": 50e6, f"CDELT{axis}": 25e6, "BUNIT": "K"}
    fits.writeto(path := tmp_path / "map.fits", CUBE if axis == 2 else CUBE.T, fits.Header(HEALPIX | cards))
    assert_array_equal(read(path).values, SKY)
    with pytest.raises(InputError, match="4 channels, at 50, 75, 100, 125 MHz"):
        read(path, frequency_mhz=80)


@pytest.mark.parametrize("nside", [4, None])
def test_a_spectrum_in_each_row_needs_a_channel(tmp_path, nside):
    """Without NSIDE, its values would fill a finer map."""
    path = write_fits(tmp_path / "map.fits", CUBE.T, form="4D", NSIDE=nside)
    with pytest.raises(InputError, match="cube of 4 channels"):
        read(path)
    assert_array_equal(read(path, channel=1).values, SKY)


def test_healsparse(tmp_path):
    """Two coarse pixels are stored, in reverse order, after the block of blanks."""
    nested, cards = hp.reorder(SKY, r2n=True), {"PIXTYPE": "HEALSPARSE", "SENTINEL": -1.0}
    starts = -16 * np.arange(12) + [0, 32, 0, 16, *[0] * 8]
    values = fits.ImageHDU(np.r_[[-1] * 16, nested[48:64], nested[16:32]], fits.Header(cards | {"NSIDE": 4}))
    fits.HDUList([fits.PrimaryHDU(starts, fits.Header(cards | {"NSIDE": 1})), values]).writeto(tmp_path / "map.hsp")
    expected = np.where(np.isin(np.arange(192) // 16, [1, 3]), nested, np.nan)
    assert_array_equal(read(tmp_path / "map.hsp", unit="K", frame="G").values, hp.reorder(expected, n2r=True))


def test_numpy_files_and_no_pickle(tmp_path, monkeypatch):
    monkeypatch.setattr(pickle, "load", pytest.fail)
    np.save(tmp_path / "map.npy", SKY)
    np.savez(tmp_path / "map.npz", noise=SKY / 9, temperature=SKY)
    np.save(tmp_path / "objects.npy", SKY.astype(object))
    np.savez(tmp_path / "objects.npz", SKY.astype(object))
    for suffix in ("npy", "npz"):
        assert_array_equal(read(tmp_path / f"map.{suffix}", **BARE).values, SKY)
        with pytest.raises(InputError, match="not a NumPy file of numbers"):
            read(tmp_path / f"objects.{suffix}", **BARE)


@pytest.mark.parametrize(
    "columns",
    [
        *({"T": np.where(BAD, fill, SKY)} for fill in (1e20, 9.96921e36, -999, -9999)),
        {"T": SKY * (1 + BAD), "FLAG": BAD * 4},
        {"T": SKY * ~BAD, "N_OBS": ~BAD * 7},
    ],
)
def test_fill_values_flags_and_counts(tmp_path, columns):
    result = read(write_fits(tmp_path / "map.fits", columns))
    assert_array_equal(result.values, np.where(BAD, np.nan, SKY))
    assert "12 pixels" in result.notes[-1]


@pytest.mark.parametrize(
    ("mask", "keys", "warns"), [({"MASK": ~BAD}, {}, 0), ({"FLAGGED": BAD}, {}, 1), ({"X": BAD}, {"holds": "flags"}, 0)]
)
def test_masks_of_either_sense_leave_zeros_out_quietly(tmp_path, mask, keys, warns):
    write_fits(tmp_path / "map.fits", SKY * ~BAD)
    write_fits(tmp_path / "mask.fits", mask, unit=None, form="L")
    channel, warnings = load(tmp_path, mask={"file": "mask.fits", **keys})
    assert_array_equal(channel.temperature_k, np.where(BAD, np.nan, SKY))
    assert len(warnings) == warns


@pytest.mark.parametrize(
    ("axes", "cards"),
    [
        (("RA---CAR", "DEC--CAR"), {"EQUINOX": 2000.0, "CRVAL1": 180.0}),
        (("RA---CAR", "DEC--CAR"), {"EQUINOX": 1950.0}),
        (("GLON-CAR", "GLAT-CAR"), {"CRPIX1": 1.0}),
        (("GLON-AIT", "GLAT-AIT"), {}),
        (("RA---SIN", "DEC--SIN"), {"RADESYS": "FK4", "CRVAL1": 30.0, "CRVAL2": -50.0, "CDELT1": -0.5, "CDELT2": 0.5}),
        (("RA---TAN", "DEC--TAN"), {"EQUINOX": 2000.0, "CRVAL2": 70.0, "CROTA2": 25.0, "CDELT1": -0.5, "CDELT2": 0.5}),
    ],
    ids=["J2000", "B1950", "from-an-edge", "Aitoff", "FK4-field", "turned-field"],
)
def test_images_fall_where_astropy_puts_them(tmp_path, axes, cards):
    """B1950 taken as J2000 would be wrong by 0.5%."""
    header = fits.Header({"CRPIX1": 90.5, "CRPIX2": 45.5, "CDELT1": -2.0, "CDELT2": 2.0, "BUNIT": "0.1 K"} | cards)
    header.update(CTYPE1=axes[0], CTYPE2=axes[1])
    turned = np.mgrid[:90, :180][::-1] - np.array([180 * ("CRPIX1" in cards), 0])[:, None, None] * (np.arange(180) > 90)
    x, y, z = WCS(header).pixel_to_world(*turned).galactic.cartesian.xyz.value
    fits.writeto(tmp_path / "map.fits", 10 * (25 + 6 * x + 3 * y + 2 * z + 4 * x * y), header)
    result = read_map(tmp_path / "map.fits", frequency_mhz=408, nside=32)
    error = np.abs(result.values / smooth_sky(hp.get_nside(result.values)) - 1)
    assert np.nanpercentile(error, 90) < 3e-4 and result.warnings == ()
    assert np.isfinite(error).mean() > (0.05 if "CRVAL2" in cards else 0.9)


@pytest.mark.parametrize("key", [b"NAXIS   =", b"TFIELDS ="])
@pytest.mark.parametrize("packing", ["", "gz", "zip"])
def test_a_count_that_would_make_astropy_loop_is_refused(tmp_path, key, packing):
    def packed(content):
        (path := tmp_path / "packed").write_bytes(gzip.compress(content) if packing else content)
        if packing == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("map.fits", content)
        return path

    whole = write_fits(tmp_path / "map.fits", SKY).read_bytes()
    assert_array_equal(read(packed(whole)).values, SKY)
    start = whole.rindex(key) + 10
    with pytest.raises(InputError, match=f"damaged: its header has {key[:5].decode()}"):
        read(packed(whole[:start] + b"1000000".rjust(20) + whole[start + 20 :]))


@pytest.mark.parametrize(("shape", "limit"), [((12 * 2**28,), "8 GiB"), ((10**4, 10**4), "pixels in a plane")])
def test_sizes_are_checked_before_any_data_are_read(tmp_path, shape, limit):
    cards = {"SIMPLE": True, "BITPIX": -32, "NAXIS": len(shape)} | {f"NAXIS{n}": s for n, s in enumerate(shape, 1)}
    fits.Header(cards | {"CTYPE1": "RA---CAR", "CTYPE2": "DEC--CAR"}).tofile(tmp_path / "map.fits")
    with pytest.raises(InputError, match=f"limit of.*{limit}"):
        read(tmp_path / "map.fits")


def whole_sky_image(path, values, unit):
    """In Galactic pixels of 2 degrees, with rows of latitude."""
    cards = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "CDELT1": -2, "CDELT2": 2, "CRPIX1": 90.5, "CRPIX2": 45.5}
    fits.writeto(path, np.broadcast_to(values, (90, 180)).astype(float), fits.Header(cards | {"BUNIT": unit}))


def test_images_serve_as_the_noise_and_the_mask(tmp_path):
    write_fits(tmp_path / "map.fits", SKY)
    whole_sky_image(tmp_path / "noise.fits", 3.0, "K")
    whole_sky_image(tmp_path / "mask.fits", np.arange(90)[:, None] >= 45, "")
    channel, _ = load(tmp_path, noise_k="noise.fits", mask="mask.fits")
    latitude_deg = hp.pix2ang(4, np.arange(192), lonlat=True)[1]
    assert_array_equal(np.isfinite(channel.temperature_k), latitude_deg > 1)
    # The mean of so many independent pixels of the image.
    counts = hp.nside2pixarea(4, degrees=True) / (4 * np.cos(np.radians(latitude_deg)))
    middle = (latitude_deg > 1) & (latitude_deg < 60)
    assert_allclose(channel.noise_k[middle], 3 / np.sqrt(counts[middle]), rtol=0.02)


def test_a_table_beside_a_cube_gives_its_frequencies(tmp_path):
    listed = fits.BinTableHDU.from_columns([fits.Column("FREQ", "D", "GHz", array=np.divide(CHANNELS_MHZ, 1000))])
    cube = fits.PrimaryHDU(CUBE, fits.Header(HEALPIX | {"BUNIT": "K"}))
    fits.HDUList([cube, listed]).writeto(tmp_path / "map.fits")
    assert_allclose(read(tmp_path / "map.fits", frequency_mhz=100).values, CUBE[2])
