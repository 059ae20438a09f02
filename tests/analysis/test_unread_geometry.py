"""What a table says of its geometry, and no reader takes in, is refused until a key settles it."""

import re

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose

from input_examples import SCAN, write_analysis
from skyrecal.analysis.beam_settings import BeamSettings
from skyrecal.analysis.load import load_analysis
from skyrecal.analysis.load_beams import load_beam, load_horizon
from skyrecal.analysis.reference_settings import HorizonFile
from skyrecal.analysis.sources import Sources
from skyrecal.errors import InputError
from skyrecal.io.source_tables import read_sources

AZIMUTH_DEG = np.array([0.0, 60, 150, 270])
ELEVATION_DEG = np.array([2.0, 25, 40, 8])
ZENITH = {"fwhm_deg": 20, "tilt_deg": 0}


def table(comment="", **columns):
    return f"# {comment}\n" + pd.DataFrame(columns).to_csv(index=False)


def rows(comment="", **columns):
    return table(comment, **columns, freq=150, temperature=300, sigma=0.1)


def scan(folder, text, beam=None, **keys):
    (folder / "scan.csv").write_text(text, encoding="utf-8")
    reference = {"drift_scan": {"file": "scan.csv"} | keys, "beam": beam or {"fwhm_deg": 20}}
    return load_analysis(write_analysis(folder, reference=reference)).problem.references[0].data


def horizon(folder, text, **keys):
    (folder / "hills.csv").write_text(text, encoding="utf-8")
    return load_horizon(HorizonFile(file=folder / "hills.csv", **keys), Sources(folder))


def assert_the_hills(found):
    assert_allclose(list(vars(found).values()), [AZIMUTH_DEG, ELEVATION_DEG], atol=1e-9)


def refused(line, key):
    return pytest.raises(InputError, match=f"{re.escape(line)}.*speaks of.*`{key}`")


@pytest.mark.parametrize(
    "line",
    [
        "lst_width_h: 4",
        "LST span = 2",
        "Each row is a 3-hour mean",
        "averaged over two hours",
        "hourly averages",
        "30 min bins",
        "bin width: 1h",
        "binsize = 0.5",
        "binned in LST",
        "in bins of 15 degrees",
        "Averaged over GHA 6 to 18",
        "Integration time = 1800 s",
        "integration time [h]: 2",
        "EXPTIME = 900.0 / seconds",
        "t_int=600",
        "10 s integrations, averaged to 20 minutes",
        "Each sample covers 2 h of sidereal time",
        "smoothed with a 45 min boxcar",
        "nightly averages",
        "time resolution: 2 h",
        "co-added over 4 h",
        "LSTWIDTH = 6",
        "each row spans 90 degrees of RA",
        "mean over the whole night",
        "means of 4 h, given every 4 h",
        "averaged every 2 h",
        "total power averaged over 2 h",
    ],
)
def test_a_span_in_words(tmp_path, line):
    with refused(line, "lst_width_h"):
        scan(tmp_path, f"# {line}\n{SCAN}")
    assert scan(tmp_path, f"# {line}\n{SCAN}", lst_width_h=0.5).lst_width_h == 0.5
    assert scan(tmp_path, f"# {line}\n{SCAN}", lst_width_h=0).lst_width_h == 0
    assert scan(tmp_path, rows(line, lst=[1, 2], lst_width=2)).lst_width_h == 2


@pytest.mark.parametrize(
    "line",
    [
        "az 135 el 60",
        "AZ=90, EL=45",
        "Elevation: 35 deg",
        "ELEVATIO = 55.0 / [deg]",
        "alt = 70",
        "za_deg: 20",
        "zenith angle of 30 degrees",
        "at 45\u00b0 elevation",
        "The horn is tilted 25 degrees to the north",
        "tilt_deg: 15",
        "TELALT = 50",
        "elevation was set to 50",
        "\u03b4 = -10\u00b0",
        "pointing: south",
        "the antenna points to the pole",
        "Dish aimed at the NCP",
        "20 degrees off zenith",
        "beam centre 30 deg south of the zenith",
        "Declination = +10 degrees",
        "drift scan at dec -5",
        "DEC_DEG: 12.5",
        "Site elevation 900 m, antenna elevation 50",
    ],
)
def test_a_pointing_in_words(tmp_path, line):
    with refused(line, "tilt_deg"):
        scan(tmp_path, f"# {line}\n{SCAN}")
    assert len(scan(tmp_path, f"# {line}\n{SCAN}", ZENITH).lst_h) == 3
    assert_allclose(scan(tmp_path, rows(line, lst=[1, 2], az=30, el=60), angle_from="horizon").elevation_deg, 60)


@pytest.mark.parametrize(
    "line",
    [
        "Zenith-pointing dipole",
        "The antenna points at the zenith",
        "pointing: zenith",
        "looking straight up",
        "az 0 el 90",
        "Pointing: az = 0, el = 90.0",
        "zenith angle = 0",
        "tilt = 0",
        "dipole azimuth 6 deg",
        "Declination = +40.3",
        "Observed on 12 Dec 2021, and Dec 14",
        "latitude 40 deg, longitude 12 deg, elevation 1200 m",
        "altitude: 377",
        "SITEELEV = 50",
        "Sun elevation below -10 deg",
        "The E-plane is tilted 5 degrees from the meridian",
        "Data points every 3 degrees in right ascension; the beam is 18 degrees wide",
        "one sample every 12 min",
        "integration time = 10 s",
        "EXPTIME = 30.0 / seconds",
        "LST bins of 39 seconds",
        "bin width = 0.39 MHz",
        "channel width: 6.1 kHz",
        "beam width = 20",
        "averaged over 30 nights",
        "Total integration time: 300 hours",
        "A 24 h drift scan",
        "Mean sky temperature against local mean sidereal time, in hours",
        "LST (h), mean temperature (K)",
        "LST in hours, latitude in degrees",
        "start time: 2020-01-01 10:00",
        "DATE-END = 2020-01-02 / end of the last integration",
        "\u03b4 = 40\u00b0",
        "Sun below -10 deg elevation",
        "receiver at 25 degrees C",
    ],
)
def test_words_that_leave_a_scan_as_it_is(tmp_path, line):
    data = scan(tmp_path, f"# {line}\n{SCAN}")
    assert (list(data.lst_h), data.lst_width_h, data.elevation_deg) == ([1, 2, 3], 0, None)


@pytest.mark.parametrize(
    "text",
    [
        f"Means over 2 h\n{SCAN}",
        f"{SCAN}\nNote: means over 2 h\n",
        SCAN.replace("0.1\n", "0.1 # means over 2 h\n", 1),
        rows(lst=[1, 2], remark="means over 2 h"),
    ],
    ids=["title", "footer", "after a row", "unused column"],
)
def test_wherever_the_words_stand(tmp_path, text):
    with refused("over 2 h", "lst_width_h"):
        scan(tmp_path, text)


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits"])
def test_keywords_and_descriptions(tmp_path, form):
    stored = Table({"lst": [1.0, 2], "freq": [150, 150], "T": [300, 310], "sigma": [1, 1]}, meta={"ELEV": 55})
    stored["T"].description = "mean of 2 hours"
    stored.write(tmp_path / "stored", format=form)
    with refused("mean of 2 hours", "lst_width_h"):
        scan(tmp_path, "", file="stored")
    with refused("ELEV = 55", "tilt_deg"):
        scan(tmp_path, "", file="stored", lst_width_h=2)
    assert scan(tmp_path, "", ZENITH, file="stored", lst_width_h=2).lst_width_h == 2


@pytest.mark.parametrize(
    ("name", "value", "key"),
    [
        ("duration_min", 30, "lst_width_h"),
        ("span", 2, "lst_width_h"),
        ("bin_h", 2, "lst_width_h"),
        ("int_time", 3600, "lst_width_h"),
        ("ra_max", 4, "lst_width_h"),
        ("el", 50, "tilt_deg"),
        ("za", 20, "tilt_deg"),
        ("az", 10, "tilt_deg"),
        ("dec", 10, "tilt_deg"),
        ("dish_elevation [deg]", 50, "tilt_deg"),
        ("tilt", 12, "tilt_deg"),
    ],
)
def test_a_column_that_is_not_used(tmp_path, name, value, key):
    text = rows(lst=[1, 2], **{name: value})
    with refused(f"{name} = {value}", key):
        scan(tmp_path, text)
    assert list(scan(tmp_path, text, ignore=[name]).lst_h) == [1, 2]


@pytest.mark.parametrize(
    "columns", [{"el": 90}, {"az": 5, "el": 90}, {"dec": 40.2}, {"alt [m]": 80}, {"int_time": 20}, {"sun_el": 20}]
)
def test_columns_that_leave_a_scan_as_it_is(tmp_path, columns):
    assert scan(tmp_path, rows(lst=[1, 2], **columns)).elevation_deg is None


@pytest.mark.parametrize("line", ["LST is that at the start of each integration", "TIMEPIXR = 0.0", "left edge of bin"])
def test_times_at_one_end_of_their_spans(tmp_path, line):
    text = rows(line, lst=[1, 23.5])
    with refused(line, "stamped_at"):
        scan(tmp_path, text, lst_width_h=2)
    with pytest.raises(InputError, match="one end of a span.*`lst_width_h`"):
        scan(tmp_path, text, stamped_at="start")
    for mark, lst_h in {"start": [2, 0.5], "centre": [1, 23.5], "end": [0, 22.5]}.items():
        assert_allclose(scan(tmp_path, text, lst_width_h=2, stamped_at=mark).lst_h, lst_h)
    assert_allclose(scan(tmp_path, rows(line, lst_centre=[1, 2]), lst_width_h=2).lst_h, [1, 2])


def test_spans_of_galactic_hour_angle(tmp_path):
    data = scan(tmp_path, rows(gha_start=[2, 23], gha_stop=[6, 3]))
    assert_allclose(data.lst_h, scan(tmp_path, rows(gha=[4, 1])).lst_h)
    assert data.lst_width_h == 4
    with pytest.raises(InputError, match="an LST and the other a GHA"):
        scan(tmp_path, rows(lst_start=[2, 23], gha_stop=[6, 3]))


@pytest.mark.parametrize(
    ("line", "unit", "values"),
    [
        ("sidereal angle (degrees)", "deg", [15, 30]),
        ("all angles in degrees", "deg", [15, 30]),
        ("all in radians", "rad", np.radians([15, 30])),
    ],
)
def test_the_unit_of_the_lst(tmp_path, line, unit, values):
    with refused(line, "lst_unit"):
        scan(tmp_path, rows(line, lst=values))
    assert_allclose(scan(tmp_path, rows(line, lst=values), lst_unit=unit).lst_h, [1, 2])


FROM_SOUTH = {"azimuth_zero": "south", "azimuth_direction": "clockwise"}
FROM_EAST = {"azimuth_zero": "east", "azimuth_direction": "ccw"}
BACKWARDS = {"azimuth_zero": "north", "azimuth_direction": "ccw"}
OTHER_ANGLES = [
    ("Azimuth is counted from the south", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("0 = S, 90 = W", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("azimuth: S 0, W 90, N 180, E 270", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("south = 0, north = 180", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("east = 0, north = 90", 90 - AZIMUTH_DEG, ELEVATION_DEG, FROM_EAST),
    ("zenith = 0, horizon = 90", AZIMUTH_DEG, 90 - ELEVATION_DEG, {"angle_from": "zenith"}),
    ("horizon = 90, zenith = 0", AZIMUTH_DEG, 90 - ELEVATION_DEG, {"angle_from": "zenith"}),
    ("north is 180", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("from the south: az, el", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("S=0, W=90", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("0\u00b0 is due south", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("AZ_ORIGIN = S", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("azimuth: degrees west of south", AZIMUTH_DEG - 180, ELEVATION_DEG, FROM_SOUTH),
    ("angles run from east to north", 90 - AZIMUTH_DEG, ELEVATION_DEG, FROM_EAST),
    ("measured anticlockwise from north", -AZIMUTH_DEG, ELEVATION_DEG, BACKWARDS),
    ("from north through west", -AZIMUTH_DEG, ELEVATION_DEG, BACKWARDS),
    ("magnetic bearings", AZIMUTH_DEG - 12, ELEVATION_DEG, BACKWARDS | {"azimuth_zero": 12, "azimuth_direction": "cw"}),
    ("heights are zenith distances", AZIMUTH_DEG, 90 - ELEVATION_DEG, {"angle_from": "zenith"}),
    ("measured down from the zenith", AZIMUTH_DEG, 90 - ELEVATION_DEG, {"angle_from": "zenith"}),
    ("0 = zenith, 90 = horizon", AZIMUTH_DEG, 90 - ELEVATION_DEG, {"angle_from": "zenith"}),
    ("units: rad", np.radians(AZIMUTH_DEG), np.radians(ELEVATION_DEG), {"angle_unit": "rad"}),
    ("heights are radians", AZIMUTH_DEG, np.radians(ELEVATION_DEG), {"angle_unit": {"elevation": "rad"}}),
    ("heights are arcminutes", AZIMUTH_DEG, 60 * ELEVATION_DEG, {"angle_unit": {"elevation": "arcmin"}}),
]


@pytest.mark.parametrize(("line", "azimuth", "elevation", "keys"), OTHER_ANGLES)
def test_a_horizon_s_other_angles(tmp_path, line, azimuth, elevation, keys):
    text = table(az=azimuth, el=elevation) + f"\n{line}\n"
    with refused(line, next(iter(keys))):
        horizon(tmp_path, text)
    assert_the_hills(horizon(tmp_path, text, **keys))


@pytest.mark.parametrize(("line", "azimuth", "elevation", "keys"), OTHER_ANGLES)
def test_a_scan_s_other_angles(tmp_path, line, azimuth, elevation, keys):
    text = rows(line, lst_h=[1, 2, 3, 4], az=azimuth, el=elevation)
    with refused(line, next(iter(keys))):
        scan(tmp_path, text)
    data = scan(tmp_path, text, **keys)
    assert_allclose([data.azimuth_deg % 360, data.elevation_deg], [AZIMUTH_DEG, ELEVATION_DEG], atol=1e-9)


@pytest.mark.parametrize(
    "line",
    [
        "azimuth from north through east, in degrees",
        "Azimuth: degrees east of north",
        "azimuth (0 = N, 90 = E, 180 = S, 270 = W)",
        "azimuth N=0, E=90",
        "azimuth: north = 0, east = 90, south = 180, west = 270",
        "elevation: 0 = horizon, 90 = zenith",
        "elevation: zenith = 90, horizon = 0",
        "azimuth: 0 is north, 90 is east",
        "azimuth clockwise from true north",
        "Azimuths are measured eastwards from north",
        "elevation above the horizon, good to 5 arcmin",
        "elevation = 90 - zenith angle",
        "Hills to the south and west",
        "Latitude 26.0 S, longitude 116.0 E",
    ],
)
def test_words_that_leave_a_horizon_as_it_is(tmp_path, line):
    assert_the_hills(horizon(tmp_path, table(line, az=AZIMUTH_DEG, el=ELEVATION_DEG)))


def test_a_horizon_s_columns_speak_by_their_names(tmp_path):
    assert_the_hills(horizon(tmp_path, "# " + table(az=AZIMUTH_DEG, za=90 - ELEVATION_DEG).partition("\n")[2]))
    assert_the_hills(horizon(tmp_path, table(az=AZIMUTH_DEG, el=ELEVATION_DEG, za=90 - ELEVATION_DEG)))
    with refused("az_from_south", "azimuth_zero"):
        horizon(tmp_path, table(az_from_south=AZIMUTH_DEG, el=ELEVATION_DEG), columns={"azimuth": 0})


def test_a_sheet_of_notes_beside_the_table(tmp_path):
    pytest.importorskip("python_calamine")
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Azimuths are from the south"])
    sheet = book.create_sheet("data")
    for row in (["lst", "az", "el", "freq", "T", "sigma"], [1, 20, 50, 150, 300, 1], [2, 40, 50, 150, 300, 1]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    with refused("from the south", "azimuth_zero"):
        scan(tmp_path, "", file="book.xlsx")
    with refused("from the south", "azimuth_zero"):
        load_horizon(HorizonFile(file="book.xlsx"), Sources(tmp_path))


def test_degrees_are_those_of_the_directions_where_there_are_any(tmp_path):
    assert list(scan(tmp_path, rows("angles in degrees", lst=[1, 2], az=20, el=50)).lst_h) == [1, 2]


def beam(folder, text, **keys):
    (folder / "beam.csv").write_text(text)
    return load_beam(BeamSettings(file=folder / "beam.csv", **keys), Sources(folder))


@pytest.mark.parametrize(
    ("line", "from_degrees", "keys"),
    [
        ("angles are radians", np.radians, {"angle_unit": "rad"}),
        ("offsets in arcmin", lambda angle: 60 * angle, {"angle_unit": "arcmin"}),
        ("theta is the elevation", lambda angle: 90 - angle, {"angle_from": "horizon"}),
    ],
)
@pytest.mark.parametrize("kind", ["radial", "cuts", "grid"])
def test_a_beam_s_other_angles(tmp_path, kind, line, from_degrees, keys):
    angle_deg, azimuth_deg = (axis.ravel() for axis in np.meshgrid(np.arange(0, 91, 5.0), range(0, 360, 30)))
    power = 0.5 ** (angle_deg / 20) ** 2
    columns = {"e_plane": power, "h_plane": power} if kind == "cuts" else {"power": power}
    columns |= {"phi [deg]": azimuth_deg} if kind == "grid" else {}
    text = table(line, theta=from_degrees(angle_deg), **columns)
    needed = {"type": kind} | (FROM_EAST if kind == "grid" else {})
    with refused(line, next(iter(keys))):
        beam(tmp_path, text, **needed)
    found = beam(tmp_path, text, **needed, **keys).power(np.radians([0, 20]), np.zeros(2), 100)
    assert found[1] / found[0] == pytest.approx(0.5)


def test_the_radius_of_a_source(tmp_path):
    (path := tmp_path / "sources.csv").write_text(table("sizes in arcmin", ra_deg=[50], dec_deg=10, radius=6))
    with pytest.raises(InputError, match="sizes in arcmin.*radius_deg"):
        read_sources(path)
    path.write_text(table("sizes in arcmin", ra_deg=[50], dec_deg=10, radius_arcmin=6))
    assert read_sources(path)[0][0].radius_deg == pytest.approx(0.1)
