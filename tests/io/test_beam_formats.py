"""One lopsided beam, as each simulator exports it, is read back the right way round, and as power."""

import sys

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

from input_examples import write_analysis
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.beams.reading import read_grid_beam, read_radial_beam

THETA_AXIS, PHI_AXIS = np.arange(0, 181, 10.0), np.arange(0, 360, 20.0)
THETA, PHI = (axis.ravel() for axis in np.meshgrid(THETA_AXIS, PHI_AXIS))
ZEROS = np.zeros(len(THETA))


def pattern(theta=THETA, phi=PHI, mhz=75):
    """Phi runs from east through north."""
    x, y = theta * np.cos(np.radians(phi)), theta * np.sin(np.radians(phi))
    return 0.5 ** ((((x - 8) / 30) ** 2 + ((y - 5) / 20) ** 2) * mhz / 75)


def db(power):
    return 12 + 10 * np.log10(power)


def check(path, channels=(75,), doubt=None, atol=1e-4, unit=None, columns=None, **keys):
    beam, doubts = read_grid_beam(path, unit, columns or {}, 90, False, **keys)
    above = THETA < 90
    for mhz in channels:
        power, expected = beam.power(np.radians(THETA), np.radians(90 - PHI), mhz)[above], pattern(mhz=mhz)[above]
        assert_allclose(power / power.max(), expected / expected.max(), atol=atol)
    assert len(doubts) == bool(doubt) and (not doubt or doubt in doubts[0])


def rows(*columns):
    return "".join("".join(f"{value:16.6E}" for value in row) + "\n" for row in np.transpose(columns))


def csv(tmp_path, columns, name="beam.csv"):
    pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
    return tmp_path / name


def cst(name, unit, values):
    names = (
        f"Abs({name:4})[{unit:6}]  Abs(Theta)[{unit:6}]  Phase(Theta)[deg.]  Abs(Phi  )[{unit:6}]  Phase(Phi  )[deg.]"
    )
    return f"Theta [deg.]  Phi   [deg.]  {names}\n{'-' * 99}\n" + rows(THETA, PHI, values, values, ZEROS, ZEROS, ZEROS)


def feko(gain=True):
    text = "##File Type: Far field\n##File Format: 8\n** exported\n"
    for mhz in (50, 100):
        power = pattern(mhz=mhz)
        columns = {"Theta": THETA, "Phi": PHI, "Re(Etheta)": 0.6 * power**0.5, "Im(Etheta)": ZEROS, "Re(Ephi)": ZEROS}
        columns |= {"Im(Ephi)": -0.8 * power**0.5} | ({"Gain(Theta)": ZEROS, "Gain(Total)": db(power)} if gain else {})
        text += f"\n#Frequency: {mhz}.0E+06\n#No. of Theta Samples: 19\n#No. of Phi Samples: 18\n#"
        text += "".join(f'  "{name}"' for name in columns) + "\n" + rows(*columns.values())
    return text


def cst_source():
    text = (
        "// CST Farfield Source File\n// Radiated/Accepted/Stimulated Power , Frequency\n1\n1\n1\n5e7\n\n1\n1\n1\n1e8\n"
    )
    for mhz in (50, 100):
        text += "// >> Total #phi samples, total #theta samples\n18 19\n// >> Phi, Theta, Re(E_Theta), ...\n"
        text += rows(PHI, THETA, ZEROS, pattern(mhz=mhz) ** 0.5, ZEROS, ZEROS)
    return text


TEXTS = {
    "CST in dBi": (cst("Dir.", "dBi", db(pattern())), [75]),
    "CST gain": (cst("Gain", "", 9 * pattern()), [75]),
    "CST in volts": (cst("V", "V", 90 * pattern() ** 0.5), [75]),
    "CST field": (cst("E", "V/m", pattern() ** 0.5), [75]),
    "CST field in dB": (cst("E", "dBV/m", db(pattern())), [75]),
    "CST source": (cst_source(), [50, 100]),
    "FEKO gain": (feko(), [50, 100]),
    "FEKO field": (feko(gain=False), [50, 100]),
}


@pytest.mark.parametrize("name", TEXTS)
def test_exports(tmp_path, name):
    (tmp_path / "beam").write_text(TEXTS[name][0])
    check(tmp_path / "beam", TEXTS[name][1])
    (tmp_path / "beam").write_text(TEXTS[name][0][:-3000])
    with pytest.raises(InputError, match="cut short|complete grid"):
        check(tmp_path / "beam")


@pytest.mark.parametrize(
    ("piece", "count", "limit"),
    [("\n", 7 * 10**6, "lines"), (" 11", 10**6, "in one line"), ("#Frequency: 11\n", 4097, "4096 frequencies")],
)
def test_the_limits_of_blocks(tmp_path, piece, count, limit):
    (tmp_path / "beam").write_text(feko() + piece * count)
    with pytest.raises(InputError, match=limit):
        check(tmp_path / "beam")


@pytest.mark.parametrize(
    ("name", "line", "plain", "other"),
    [
        ("FEKO gain", "#U-Vector: ", "(2, 0, 0)", "(0, 1, 0)"),
        ("FEKO gain", "#V-Vector: ", "(0.0E+00, 1.0E+00, 0.0E+00)", "(0, -1, 0)"),
        ("FEKO gain", "#Coordinate System: ", "Spherical", "Cartesian"),
        ("FEKO gain", "##File Format: ", "4", "12"),
        ("FEKO field", "#Result Type: ", "Far Field Values", "RCS"),
        ("FEKO field", "##File Type: ", "Far Field", "Electric near field"),
        ("CST source", "// zAxis\n", "0.0e+00 0.0e+00 1.0e+00", "1 0 0"),
        ("CST source", "// x-Axis\n", "1 0 0", "0.7 0.7 0"),
        ("CST source", "// Version:\n", "3.0", "4.0"),
        ("CST source", "// Data Type\n", "Farfield", "Multipoles"),
    ],
)
def test_a_header_that_changes_the_meaning_is_refused_by_name(tmp_path, name, line, plain, other):
    (tmp_path / "beam").write_text(f"{line}{plain}\n{TEXTS[name][0]}")
    check(tmp_path / "beam", TEXTS[name][1])
    (tmp_path / "beam").write_text(f"{line}{other}\n{TEXTS[name][0]}")
    with pytest.raises(InputError, match=f"beam: its {line.strip('#/: ' + chr(10))} is"):
        check(tmp_path / "beam")


def test_a_feko_gain_may_be_chosen_but_no_part_of_its_field(tmp_path):
    (tmp_path / "beam").write_text(feko())
    check(tmp_path / "beam", [50, 100], columns={"power": "Gain(Total)"})
    with pytest.raises(InputError, match="part of a complex field"):
        check(tmp_path / "beam", columns={"power": 2})


def test_volts_are_squared_whatever_names_their_column(tmp_path):
    (tmp_path / "beam").write_text(TEXTS["CST in volts"][0])
    check(tmp_path / "beam", columns={"zenith_angle": 0, "azimuth": 1, "power": 2})
    check(tmp_path / "beam", unit="linear", doubt="squared")
    path = csv(tmp_path, {"theta": THETA, "phi": PHI, "amplitude": pattern() ** 0.5})
    check(path, doubt="squared")
    check(path, unit="field")


@pytest.mark.parametrize(
    ("name", "values"), [("dB(GainTotal)", db(pattern())), ("GainTotal", 9 * pattern()), ("rETotal", pattern() ** 0.5)]
)
def test_hfss_reports(tmp_path, name, values):
    name += " [mV]" if name == "rETotal" else " []"
    check(csv(tmp_path, {"Freq [GHz]": 0.075, "Phi [deg]": PHI, "Theta [deg]": THETA, name: values}))
    cuts = {f"{name} - Freq='0.075GHz' Phi='{phi:g}deg'": values[phi == PHI] for phi in PHI_AXIS}
    check(csv(tmp_path, {"Theta [deg]": THETA_AXIS, **cuts}))


def test_cuts_through_the_zenith_and_radians(tmp_path):
    signed = {"theta": np.where(PHI >= 180, -THETA, THETA), "phi": PHI % 180, "power": pattern()}
    check(csv(tmp_path, signed))
    check(csv(tmp_path, {"theta": np.radians(THETA), "phi": np.radians(PHI), "power": pattern()}), doubt="radians")


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable"])
def test_tables_whose_units_are_not_in_their_names(tmp_path, form):
    angles = {"theta": np.radians(THETA), "phi": np.radians(PHI)}
    for values, unit in ((db(pattern()) + 400, "dB"), (pattern() ** 0.5, "V/m")):
        table = Table(angles | {"freq": ZEROS + 0.075, "pattern": values}, units=["rad", "rad", "GHz", unit])
        table.write(
            tmp_path / "beam", format=form.replace("fits", "ascii.ipac") if unit == "dB" else form, overwrite=True
        )
        check(tmp_path / "beam")
    Table({"angle": np.radians([0, 15, 90]), "power": [1, 0.5, 0]}, units=["rad", ""]).write(
        tmp_path / "b", format=form
    )
    assert read_radial_beam(tmp_path / "b", None, {})[0].fwhm_deg(75) == pytest.approx(30, abs=0.3)


def test_a_cube_with_its_axes(tmp_path):
    cube = [pattern(THETA_AXIS[:, None], PHI_AXIS, mhz) for mhz in (50, 100)]
    np.savez(tmp_path / "beam.npz", freq=[50, 100], theta=THETA_AXIS, phi=PHI_AXIS, power=cube)
    check(tmp_path / "beam.npz", [50, 100])


def test_a_file_for_each_frequency(tmp_path):
    for mhz in (50, 100):
        (tmp_path / f"beam_{mhz}MHz.txt").write_text(cst("V", "V", mhz * pattern(mhz=mhz) ** 0.5))
    check(tmp_path / "beam_50MHz.txt", [50, 100], others=[tmp_path / "beam_100MHz.txt"])
    beam = {"type": "grid", "file": "beam_50MHz.txt", "azimuth_zero": "east", "azimuth_direction": "clockwise"}
    mirrored, named = load_analysis(write_analysis(tmp_path, reference={"beam": beam})).warnings
    assert "mirrors the beam" in mirrored and "named for 50 MHz" in named


def uvbeam(path, **keys):
    """Written by pyuvdata: a field, in which the y feed is round."""
    library = pytest.importorskip("pyuvdata")
    polar, azimuth = np.radians(THETA_AXIS), np.radians(PHI_AXIS)
    axes, theta, phi = {"axis1_array": azimuth, "axis2_array": polar}, THETA_AXIS[:, None], PHI_AXIS
    if "nside" in keys:
        axes = {}
        theta, phi = np.degrees(
            hp.pix2ang(keys["nside"], np.arange(12 * keys["nside"] ** 2), keys["ordering"] != "ring")
        )
    field = np.array([[pattern(theta, phi * turn, mhz) ** 0.5 for mhz in (50, 100)] for turn in (1, 0)])
    beam = library.UVBeam.new(
        telescope_name="test",
        data_normalization="physical",
        freq_array=np.array([50e6, 100e6]),
        feed_array=["x", "y"],
        feed_angle=[np.pi / 2, 0],
        mount_type="fixed",
        data_array=np.array([0.6 * field, 0.8j * field]),
        **axes | keys,
    )
    beam.write_beamfits(path)
    return beam


def test_uvbeam_fields_and_powers(tmp_path):
    beam = uvbeam(path := tmp_path / "beam.beamfits")
    check(path, [50, 100], doubt="several feeds")
    with pytest.raises(InputError, match="no `feed: r`; it has x, y, both"):
        check(path, feed="r")
    for cross in (True, False):
        beam.efield_to_power(calc_cross_pols=cross, inplace=False).write_beamfits(path, clobber=True)
        check(path, [50, 100], feed="x")
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="damaged or cut"):
        check(path)


@pytest.mark.parametrize(("feeds", "x_towards", "feed"), [("[E, N]", "east", "x"), ("[e, n]", "NORTH", "y")])
def test_uvbeam_feeds_with_their_older_names(tmp_path, feeds, x_towards, feed):
    uvbeam(path := tmp_path / "beam.beamfits")
    with fits.open(path, mode="update") as file:
        file[0].header.update(FEEDLIST=feeds, XORIENT=x_towards)
        file[0].header.remove("FEEDANG")
    check(path, [50, 100], feed=feed)


@pytest.mark.parametrize("ordering", ["ring", "nested"])
def test_uvbeam_on_healpix_pixels(tmp_path, ordering):
    uvbeam(tmp_path / "beam.beamfits", nside=32, ordering=ordering)
    check(tmp_path / "beam.beamfits", [50, 100], feed="x", atol=0.01)


def bare_uvbeam(path):
    image = fits.PrimaryHDU(pattern(THETA_AXIS[:, None], PHI_AXIS)[None, None, None, None])
    image.header.update(BTYPE="power", NORMSTD="peak", COORDSYS="az_za")
    axes = [("AZIMUTH", 0, 20, "deg"), ("ZENANGLE", 0, 10, "deg"), ("FREQ", 75e6, 1e6, "Hz"), ("STOKES", -5, -1, "")]
    for number, axis in enumerate([*axes, ("IF", 1, 1, "Integer"), ("VECIND", 1, 1, "Integer")], start=1):
        keys = ("CTYPE", "CRVAL", "CDELT", "CUNIT", "CRPIX")
        image.header.update({f"{key}{number}": value for key, value in zip(keys, (*axis, 1), strict=True)})
    image.writeto(path)
    return path


def test_a_uvbeam_with_few_cards(tmp_path):
    pytest.importorskip("pyuvdata")
    check(bare_uvbeam(tmp_path / "beam.fits"))


def test_a_uvbeam_names_the_extra_and_is_measured_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyuvdata", None)
    with pytest.raises(InputError, match=r"skyrecal\[formats\]"):
        check(path := bare_uvbeam(tmp_path / "beam.fits"))
    path.write_bytes(path.read_bytes().replace(b"NAXIS3  =                    1", b"NAXIS3  =            100000000"))
    with pytest.raises(InputError, match="limit of 1 GiB"):
        check(path)


def test_a_field_is_squared_or_refused_but_never_taken_as_power(tmp_path):
    rows = "0,1\n10,0.8\n20,0.4\n90,0\n"
    (path := tmp_path / "beam.csv").write_text("Angle,Value\n(deg),(V/m)\n" + rows)
    assert read_radial_beam(path, None, {})[0].power(np.radians([10.0]), np.zeros(1), 75) == pytest.approx(0.64)
    path.write_text("# the amplitude against the angle from the axis\n" + rows)
    with pytest.raises(InputError, match="speaks of a field"):
        read_radial_beam(path, None, {})
    assert read_radial_beam(path, "field", {})[0].power(np.radians([10.0]), np.zeros(1), 75) == pytest.approx(0.64)
