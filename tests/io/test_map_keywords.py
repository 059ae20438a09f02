"""Each keyword that changes the meaning of a map is honoured, or refused by name."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import FK4, FK5, ICRS, SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose

from input_examples import smooth_sky, write_analysis, write_fits
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.maps import origin_cards, read_map, write_map

FIELD = {"CTYPE1": "GLON-ARC", "CTYPE2": "GLAT-ARC", "CRPIX1": 12.5, "CRPIX2": 12.5, "CRVAL1": 40.0, "CRVAL2": 20.0}
STEPS = {"CDELT1": -1.0, "CDELT2": 1.0}
EQUATORIAL = {"CTYPE1": "RA---ARC", "CTYPE2": "DEC--ARC"}
COSINE, SINE = np.cos(0.5), np.sin(0.5)
TURN = {(1, 1): COSINE, (1, 2): SINE, (2, 1): -SINE, (2, 2): COSINE}
CHANNELS = {"CTYPE3": "FREQ", "CRVAL3": 60e6, "CDELT3": 15e6, "CRPIX3": 1}
WIDTHS_DEG = np.array([[5.0, 4.0], [3.0, 2.0], [2.0, 1.5]])


def matrix(spelling, steps=(1, 1)):
    return {spelling.format(*place): value * steps[place[0] - 1] for place, value in TURN.items()}


def field(cards=STEPS, frame="galactic"):
    longitude, latitude = WCS(fits.Header(FIELD | cards)).wcs_pix2world(*np.mgrid[:24, :24][::-1], 0)
    x, y, z = SkyCoord(longitude, latitude, unit="deg", frame=frame).galactic.cartesian.xyz.value
    return 25 + 6 * x + 3 * y + 2 * z + 4 * x * y


def read(tmp_path, values, cards, *extensions, **keys):
    image = fits.PrimaryHDU(values)
    image.header.update({"BUNIT": "K"} | FIELD | cards)
    fits.HDUList([image, *extensions]).writeto(tmp_path / "map.fits")
    return read_map(tmp_path / "map.fits", frequency_mhz=75, **keys)


def assert_is_the_sky(result):
    error = np.abs(result.values / smooth_sky(64) - 1)
    assert np.isfinite(error).sum() > 400 and np.nanmedian(error) < 5e-5


def stokes(code, axis=3):
    return {f"CTYPE{axis}": "STOKES", f"CRVAL{axis}": code, f"CRPIX{axis}": 1, f"CDELT{axis}": np.sign(code)}


@pytest.mark.parametrize(
    "cards",
    [
        STEPS | matrix("PC00{}00{}"),
        STEPS | matrix("PC0{}_0{}"),
        matrix("CD00{}00{}", (-1, 1)),
        matrix("CD{}_{}", (-1, 1)) | CHANNELS | {"CRPIX3": 0, "CD3_3": 0.0},
        STEPS | matrix("PC{}_{}") | {"CTYPE3": "FREQ", "CRVAL3": 75.0, "CTYPE4": "", "CRVAL4": ""},
        STEPS | {"CROTA2": str(np.degrees(0.5))},
    ],
)
def test_every_spelling_of_a_rotation(tmp_path, cards):
    result = read(tmp_path, field(STEPS | matrix("PC{}_{}")), cards)
    assert_is_the_sky(result)
    assert "header gives" not in str(result.warnings)


@pytest.mark.parametrize(
    ("cards", "frame"),
    [
        ({"EPOCH": 1975.0}, FK4(equinox="B1975")),
        ({"EQUINOX": 1900.0}, FK4(equinox="B1900")),
        ({"EQUINOX": "J2025"}, FK5(equinox="J2025")),
        ({"EPOCH": 2025.0, "RADESYS": "FK5"}, FK5(equinox="J2025")),
        ({"EPOCH": 2025.0, "EQUINOX": 2000.0}, ICRS()),
        ({"EQUINOX": 2025.0, "RADESYS": "ICRS"}, ICRS()),
    ],
)
def test_any_equinox_of_an_image(tmp_path, cards, frame):
    result = read(tmp_path, field(frame=frame), STEPS | EQUATORIAL | cards)
    assert_is_the_sky(result)
    assert ("EPOCH is read" in str(result.warnings)) == ("EQUINOX" not in cards)


def test_the_epoch_of_a_healpix_map_may_be_a_date(tmp_path):
    path = write_fits(tmp_path / "map.fits", smooth_sky(4), COORDSYS="C", EPOCH=1975.0)
    assert "equinox B1975" in read_map(path, frequency_mhz=408).warnings[0]
    assert read_map(path, frequency_mhz=408, frame="equatorial").warnings == ()


@pytest.mark.parametrize("shape", [(24, 24), (1, 24, 24), (1, 1, 24, 24)])
def test_axes_count_whether_or_not_the_array_has_them(tmp_path, shape):
    result = read(tmp_path, field().reshape(shape), STEPS | CHANNELS | stokes(-6, 4))
    assert_is_the_sky(result)
    assert "gives 60 MHz" in result.warnings[0]


def test_stokes_i_of_a_healpix_array(tmp_path):
    cards = {"ORDERING": "RING", "COORDSYS": "G", "BUNIT": "K"} | stokes(2, 2) | {"CDELT2": -1}
    fits.writeto(tmp_path / "map.fits", np.outer([0.1, 1], smooth_sky(4)), fits.Header(cards))
    assert_allclose(read_map(tmp_path / "map.fits", frequency_mhz=408).values, smooth_sky(4))


@pytest.mark.parametrize(
    ("cards", "message"),
    [
        (stokes(-7), "STOKES axis holds XY"),
        (stokes(-4), "STOKES axis holds LR"),
        (stokes(4), "STOKES axis holds V"),
        ({"STOKES": "Q"}, "STOKES = Q"),
        ({"BTYPE": "Polarized Intensity"}, "POLARIZED INTENSITY"),
        (EQUATORIAL | {"RADESYS": "GAPPT"}, "RADESYS = GAPPT"),
        ({"CROTA1": 30.0}, "CROTAn"),
        ({"A_ORDER": 2}, "distortions .A_ORDER"),
        ({"CPDIS1": "LOOKUP"}, "distortions .CPDIS1"),
        (CHANNELS | {"PC1_3": 0.5}, "WCS.*off-diagonal"),
        ({"BUNIT": "Jy/beam"}, "no restoring beam.*BMAJ"),
        ({"BUNIT": "Jy/beam", "BMAJ": 3.0, "BMAJ1": 3.0, "BMAJ2": 2.0}, "no restoring beam.*BMAJn"),
    ],
)
def test_refusals_of_an_image(tmp_path, cards, message):
    with pytest.raises(InputError, match=f"map.fits: .*{message}"):
        read(tmp_path, field(), STEPS | cards)


@pytest.mark.parametrize(("name", "keys"), [("U_STOKES", {}), ("XY", {}), ("Q_POLARISATION", {"column": 0})])
def test_a_polarised_column_is_refused(tmp_path, name, keys):
    path = write_fits(tmp_path / "map.fits", {name: smooth_sky(4) - 25})
    with pytest.raises(InputError, match=f"{name}, which is neither total intensity"):
        read_map(path, frequency_mhz=408, **keys)


def numbered(first):
    names = [f"{key}{number + first}" for number in range(3) for key in ("BMAJ", "BMIN")]
    return {"BMAJ": 5.0, "BMIN": 4.0} | dict(zip(names, WIDTHS_DEG.ravel(), strict=True))


def casa_table(unit, per_deg):
    """Backwards, and with a second polarisation."""
    major, minor = np.r_[WIDTHS_DEG, 2 * WIDTHS_DEG][::-1].T * per_deg
    columns = {"BMAJ": major, "BMIN": minor, "CHAN": [2, 1, 0] * 2, "POL": [1, 1, 1, 0, 0, 0]}
    return fits.BinTableHDU(Table(columns, units={"BMAJ": unit, "BMIN": unit}), name="BEAMS")


@pytest.mark.parametrize(
    ("cards", "extensions"),
    [
        (numbered(1), []),
        (numbered(0), []),
        ({"BMAJ": 5.0, "BMIN": 4.0}, [casa_table(None, 3600)]),
        ({"CASAMBM": True}, [casa_table("deg", 1)]),
        ({"BMAJ": (180.0, "[arcmin]"), "BMIN": "7200 arcsec"}, []),
        ({"HISTORY": "AIPS   CLEAN BMAJ=  3.0000E+00 BMIN=  2.0000E+00 BPA=  12.00"}, []),
    ],
)
def test_the_restoring_beam_of_the_channel(tmp_path, cards, extensions):
    beam = 2 * np.pi * np.prod(WIDTHS_DEG[1]) / (8 * np.log(2)) * units.deg**2
    jansky = (field() * units.K).to_value("Jy", units.brightness_temperature(75 * units.MHz, beam))
    cube = np.array([9 * jansky, jansky, jansky / 9])
    assert_is_the_sky(read(tmp_path, cube, STEPS | CHANNELS | cards | {"BUNIT": "JY/BEAM"}, *extensions))


def test_a_cube_that_has_lost_its_table_of_beams(tmp_path):
    with pytest.raises(InputError, match="no restoring beam.*BEAMS"):
        read(tmp_path, np.array([field()] * 3), STEPS | CHANNELS | {"BUNIT": "Jy/beam", "BMAJ": 3.0, "CASAMBM": True})


@pytest.mark.parametrize("included", [True, False])
def test_our_own_card_must_agree_about_the_cmb(tmp_path, included):
    header = origin_cards("predict", 408, included)
    write_map(tmp_path / "sky.fits", {"T": smooth_sky(4)}, frame="G", units={"T": "K"}, header=header)
    assert load_analysis(write_analysis(tmp_path, target={"includes_cmb": included})).warnings == ()
    with pytest.raises(InputError, match=f"target: .*sky.fits.*INCL_CMB = {str(included)[0]}.*`includes_cmb"):
        load_analysis(write_analysis(tmp_path, target={"includes_cmb": not included}))


def test_the_mean_of_the_sky_s_prior_has_no_cmb(tmp_path):
    write_fits(tmp_path / "mean.fits", smooth_sky(16), INCL_CMB=True)
    prior = {"model": "gaussian", "width_k": 5, "mean_k": "mean.fits"}
    with pytest.raises(InputError, match="sky_prior.mean_k: .*INCL_CMB = T"):
        load_analysis(write_analysis(tmp_path, sky_prior=prior, offset="none"))
