"""Two sources, as catalogues and people list them."""

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose

from input_examples import write_analysis
from skyrecal.analysis.load import load_analysis
from skyrecal.errors import InputError
from skyrecal.io.source_tables import read_sources
from skyrecal.sky.bright_sources import BrightSource

WHERE = SkyCoord(["23h23m24s", "09h18m06s"], ["+58d48m54s", "-00d30m00s"])
PLAIN = "name,ra_deg,dec_deg,index,flux_jy\nCas A,350.85,58.815,-2.76,4500\n3C 218,139.525,-0.5,-2.87,130\n"


def read(tmp_path, text):
    (tmp_path / "sources.txt").write_text(text)
    return read_sources(tmp_path / "sources.txt")


def check(sources, doubts):
    found = [[source.ra_deg, source.dec_deg, source.index, source.flux_jy] for source in sources]
    assert_allclose(found, np.transpose([WHERE.ra.deg, WHERE.dec.deg, [-2.76, -2.87], [4500, 130]]), atol=1e-4)
    assert ([source.name for source in sources], doubts) == (["Cas A", "3C 218"], [])


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ","),
        "Source,RA,Dec,alpha,S408\nCas A,23:23:24,+58:48:54,-0.76,4500\n3C 218,09:18:06,-00:30:00,-0.87,130\n",
        "name|RA (J2000)|DE|beta|flux\nCas A|23 23 24|+58 48 54|-2.76|4500\n3C 218|09 18 06|-00 30 00|-2.87|130\n",
        '# name ra dec index flux_mjy\n"Cas A" 23h23m24s 58d48m54s -2.76 4.5e6\n"3C 218" 139.525 -0.5 -2.87 1.3e5\n',
        "name,ra,dec,index,flux\n,hours,deg,,Jy\nCas A,23.39,58.815,-2.76,4500\n3C 218,9.3016667,-0.5,-2.87,130\n",
    ],
    ids=range(6),
)
def test_text(tmp_path, text):
    check(*read(tmp_path, text))


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "votable"])
@pytest.mark.parametrize("frame", ["equatorial", "galactic", "journal"])
def test_catalogues_with_their_units(tmp_path, form, frame):
    place = {
        "equatorial": {"RAJ2000": WHERE.ra.to("rad"), "DEJ2000": WHERE.dec.to("rad")},
        "galactic": {"GLON": WHERE.galactic.l, "GLAT": WHERE.galactic.b},
        "journal": {"RAh": [23, 9], "RAm": [23, 18], "RAs": [24, 6], "DE-": ["+", "-"]}
        | {"DEd": [58, 0], "DEm": [48, 30], "DEs": [54, 0]},
    }[frame]
    table = Table({"Name": ["Cas A", "3C 218"], "alpha": [-0.76, -0.87], "flux": [4.5e6, 1.3e5], **place})
    table["flux"].unit = "mJy"
    table.write(tmp_path / "sources", format=form)
    check(*read_sources(tmp_path / "sources"))


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits"])
def test_the_frame_of_a_coordinate_column(tmp_path, form):
    table = Table({"name": ["Cas A", "3C 218"], "index": [-2.76, -2.87], "flux": [4500, 130], "at": WHERE.fk5})
    table.write(tmp_path / "sources", format=form)
    check(*read_sources(tmp_path / "sources"))
    for frame, words in (("fk4", "FK4"), (FK5(equinox="J2025"), "2025"), ("cirs", "CIRS")):
        table["at"] = SkyCoord(WHERE.ra, WHERE.dec, frame=frame)
        table.write(tmp_path / "sources", format=form, overwrite=True)
        with pytest.raises(InputError, match=words):
            read_sources(tmp_path / "sources")


def test_the_system_of_a_votable_unless_the_columns_name_theirs(tmp_path):
    Table.read(PLAIN, format="ascii.csv").write(tmp_path / "plain", format="votable")
    system = '<COOSYS ID="old" system="eq_FK4" equinox="B1950"/><TABLE'
    text = (tmp_path / "plain").read_text().replace("<TABLE>", system + ">")
    with pytest.raises(InputError, match="FK4"):
        read(tmp_path, text)
    check(*read(tmp_path, text.replace("ra_deg", "RAJ2000").replace("dec_deg", "DEJ2000")))
    check(
        *read(tmp_path, "# Brighter than PKS B1934-638, with fluxes at the epoch 1965; precessed from B1950\n" + PLAIN)
    )


def test_a_flux_that_is_described_as_at_another_frequency(tmp_path):
    table = Table.read(PLAIN, format="ascii.csv")
    table["flux_jy"].description = "Flux density at 1.4 GHz"
    table.write(tmp_path / "sources.ecsv")
    with pytest.raises(InputError, match="at 1400 MHz"):
        read_sources(tmp_path / "sources.ecsv")


def test_blanks_take_the_defaults(tmp_path):
    sources, _ = read(tmp_path, "ra_deg,dec_deg,fading [%],radius_arcmin\n-10,20,30,\n50,-37,,30\n")
    assert sources == (BrightSource("source 1", 350, 20, fading=0.3), BrightSource("source 2", 50, -37, radius_deg=0.5))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (PLAIN.replace("index", "slope"), "not used: slope; if one is the index"),
        ("name ra_deg dec_deg\n3C218 139.5 -12\n3C353 260.1 -1\nCas A 350.8 58.8\n", "line 4 has more cells"),
    ],
)
def test_what_is_passed_over_reaches_the_warnings(tmp_path, text, warning):
    (tmp_path / "sources.txt").write_text(text)
    analysis = load_analysis(write_analysis(tmp_path, spectrum={"bright_sources": "sources.txt"}))
    assert len(analysis.problem.spectrum.bright_sources) == 2 and warning in analysis.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("350.85 58.8\n139.5 -12\n", "needs the columns ra_deg and dec_deg"),
        ("name ra dec\nCas A 350.85 58.8\nHyd A 139.5 -12\n", "in quotes"),
        ("ra,dec\n23.39,58.8\n9.3,-12\n", "hours or in degrees"),
        (PLAIN.replace("ra_deg", "RA (B1950)"), "B1950"),
        ("# Positions are for B1950.0\n" + PLAIN, "B1950.*RAJ2000"),
        ("ra_deg,dec_deg,equinox\n350,58,2000\n139,-12,1975\n", "EQUINOX = 1975"),
        ("# Equinox: 1975\n" + PLAIN, "EQUINOX: 1975"),
        ("# RADESYS = GAPPT\n" + PLAIN, "GAPPT"),
        (PLAIN.replace("ra_deg", "ra_h"), "line 2: '350.85'.*out of range"),
        (PLAIN.replace("58.815", ""), "line 2.*is blank"),
        (PLAIN.replace("-2.", "-0."), "`alpha` that of the flux"),
        (PLAIN.replace("-2.", "2."), "`index` is that of the brightness"),
        (PLAIN.replace("index", "alpha"), "`index` is that of the brightness"),
        (PLAIN.replace("index", "alpha").replace("-2.", "0."), "near -0.7"),
        (PLAIN.replace("flux_jy", "flux [K]"), "not one of jy"),
        (PLAIN.replace("3C 218", "Cas A"), "list each once"),
        (PLAIN + "3C 461,350.85,58.815,-2.7,1\n", "'3C 461' has the name or the position"),
        ("ra_deg,dec_deg\n" + "".join(f"{n},1\n" for n in range(301)), "limit of 300"),
    ],
    ids=lambda value: value[:12],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=f"sources.txt.*{message}"):
        read(tmp_path, text)


def test_a_row_of_units_is_read_beside_an_equinox(tmp_path):
    rows = "Cas A,350.85,58.81,2500,3\nTau A,83.63,22.01,3000,6\n"
    (path := tmp_path / "sources.csv").write_text("name,RA,Dec,flux,radius\n,(J2000),(J2000),(mJy),(')\n" + rows)
    assert [(own.flux_jy, own.radius_deg) for own in read_sources(path)[0]] == [(2.5, 0.05), (3, 0.1)]
    path.write_text("# Flux [mJy]\nname,RA,Dec,flux,radius\n" + rows)
    with pytest.raises(InputError, match="unit other than Jy"):
        read_sources(path)
